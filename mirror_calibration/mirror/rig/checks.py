"""The checks of a rig as a whole. Each gives findings, or nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.estimation.convergence import convergence_findings, has_converged
from mirror_calibration.estimation.plausibility import mounted_target_findings, target_notes
from mirror_calibration.estimation.significance import LIKELY, is_significant
from mirror_calibration.estimation.uncertainty import scaled_inverse
from mirror_calibration.estimation.upright import check_way_up
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.measurement.ruler import ruler_notes, with_ruler
from mirror_calibration.mirror.equipment_found import WORSE_THAN_EXPECTED, intrinsics_findings
from mirror_calibration.mirror.rig.graph import CAMERAS, TARGETS, Part, Place
from mirror_calibration.mirror.rig.model import Rig
from mirror_calibration.mirror.rig.problem import Share
from mirror_calibration.mirror.rig.solution import RigSolution
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.target import Target


def unconnected(rig: Rig, places: Mapping[Part, Place], base_frame: str) -> list[Finding]:
    kind, root = next(iter(places), ("", ""))
    goal = {TARGETS: base_frame, CAMERAS: root}.get(kind, "another camera or a target with a pose")
    findings = [
        Finding(
            "not_connected",
            f"Nothing connects {name} to {goal}, so it has no pose. "
            + (
                "It needs a usable recording of a target that a connected camera sees too, or of "
                "one that has a pose."
                if any(recording.camera == name for recording in rig.recordings)
                else "No recording is of that camera."
            ),
        )
        for name in rig.cameras
        if (CAMERAS, name) not in places
    ]
    if kind == CAMERAS and any(target.pose for target in rig.targets.values()):
        sentence = (
            f"No usable recording shows a target that has a pose, so the cameras are given in "
            f"{rig.frame(root)}, and not in {base_frame}."
        )
        findings.append(Finding("not_connected", sentence))
    return findings


def misplaced(rig: Rig, solution: RigSolution, name: str) -> list[Finding]:
    """Whether a target's measured pose contradicts where the views and another's put it."""
    target, root = with_ruler(rig.targets[name]), solution.places[TARGETS, name].root[1]
    pose, parts = solution.between(None, (TARGETS, name))
    apart, covariance = (
        pose.minus(target.parent_T_target),
        sum(parts.values(), target.pose_covariance),
    )
    if not is_significant(float(apart @ scaled_inverse(covariance) @ apart), 6, LIKELY):
        return []
    sentence = (
        f"The poses of the targets {root} and {name} disagree with the views, by "
        f"{norm(apart[:3]) * 1e3:.1f} mm and {np.degrees(norm(apart[3:])):.2f} degrees. That of "
        f"{name} was not used, but either may be the wrong one. Measure both again, and the size of "
        "each print. The poses between cameras do not rest on them."
    )
    return [Finding("inconsistent_poses", sentence)]


def of_the_joint_fit(rig: Rig, solution: RigSolution) -> list[Finding]:
    advice = "Check that each recording names the right camera and target."
    findings = convergence_findings(has_converged(solution.fit), advice)
    pairs = zip(solution.problem.shares, solution.alone, strict=True)
    if labels := [rig.label(share.link.number) for share, alone in pairs if alone.disagrees]:
        sentence = (
            f"The recordings do not fit together: {shortlist(labels)} would put things elsewhere. "
            "Check that nothing moved between them, that each names the right camera and target, "
            "and the size of each print. If they used different mirrors, name each in `glass`."
        )
        findings.append(Finding("recordings_disagree", sentence))
    return findings


def of_recording(
    rig: Rig, solution: RigSolution, share: Share, seen: Mapping[int, MirrorSolution]
) -> list[Finding]:
    """Its own findings, and those of its target."""
    link, own = share.link, seen[share.link.number]
    camera, target = rig.cameras[link.recording.camera], rig.targets[link.recording.target]
    of_target = mounted_target_findings(target)
    of_pattern = mounted_target_findings(Target(target.pattern))
    if target.pose:
        of_target += check_way_up(target, own.target_T_camera.rotation).findings
    findings = [finding for finding in link.findings if finding not in of_pattern]
    findings += _repeated(rig, link.number)
    if not link.recording.mirrors and link.solution.equipment:
        findings += intrinsics_findings(camera, own)
    for shift in link.alternatives[:1] if solution.is_in_tree(share) else ():
        sentence = (
            f"Another pose, {norm(shift[:3]) * 1e3:.0f} mm and {np.degrees(norm(shift[3:])):.0f} "
            "degrees away, fits about as well, as with any flat target that is small in the image. "
            "Bring it closer, or use a larger one."
        )
        findings.append(Finding("ambiguous_pose", sentence))
    return [
        *(finding.amended(f"Target {link.recording.target}:") for finding in of_target),
        *(finding.amended(f"In {rig.label(link.number)}:") for finding in findings),
    ]


def _repeated(rig: Rig, number: int) -> list[Finding]:
    pixels = rig.recordings[number].rows.pixel
    return [
        Finding(
            "repeated_views",
            f"Its pixels are the very same as those of {rig.label(other)}. Check that each names "
            "its own file.",
        )
        for other, recording in enumerate(rig.recordings)
        if other != number and np.array_equal(recording.rows.pixel, pixels)
    ][:1]


def notes(rig: Rig, solution: RigSolution, posed: Sequence[str]) -> list[str]:
    """`posed` are the targets whose poses were used."""
    lines = [
        f"Target {name}: {note}"
        for name in posed
        for note in (*ruler_notes(rig.targets[name]), *target_notes(rig.targets[name]))
    ]
    return lines + [
        f"{note} The sigmas allow for that."
        for group, note in WORSE_THAN_EXPECTED.items()
        if any(scales.get(group, 1.0) > 1 for scales in solution.problem.scales.values())
    ]
