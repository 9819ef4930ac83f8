"""A rig from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Term
from mirror_calibration.estimation.verdict import judge, overall
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.ruler import with_ruler
from mirror_calibration.mirror.budget import Budget
from mirror_calibration.mirror.rig import checks
from mirror_calibration.mirror.rig.details import rig_details, transform_entry
from mirror_calibration.mirror.rig.graph import CAMERAS, TARGETS, Part, Place, ends, spanning_tree
from mirror_calibration.mirror.rig.links import Link, fit_recording
from mirror_calibration.mirror.rig.model import METHOD, Rig, view_name
from mirror_calibration.mirror.rig.options import RigOptions
from mirror_calibration.mirror.rig.problem import RigProblem, block_of, relative, ruler_term
from mirror_calibration.mirror.rig.solution import RigSolution
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.result import Residuals, Result, Transform

_SINGULAR = Finding(
    "unobservable",
    "The recordings cannot be fitted together. Check that each names the right camera and target.",
)
_OF_DIRECT_VIEWS = (
    "A direct view cannot check its camera's intrinsics, and more of them add little: bring the "
    "target closer and turn it by about 30 degrees, or add a recording of that camera in the mirror."
)


@dataclass(frozen=True, eq=False)
class RigCalibration:
    """`pairs` has each camera in the frame of each one before it. `cameras` are the intrinsics as
    fitted, and `targets` the poses in the result's parent frame, both by name.

    `solutions` are the joint fit as each recording has it, by its place (their form is not public).
    """

    result: Result
    pairs: Sequence[Transform] = ()
    cameras: Mapping[str, Camera] = field(default_factory=dict)
    targets: Mapping[str, Pose] = field(default_factory=dict)
    solutions: Mapping[int, MirrorSolution] = field(default_factory=dict)


def calibrate_rig(rig: Rig, options: RigOptions | None = None) -> RigCalibration:
    """Each camera in the base frame, or without a target's pose in the first camera's frame.

    The number of mirrors and the cameras' frames are the rig's, whatever the options say. Raises
    InputError for observations that contradict their target or their camera.
    """
    options = options or RigOptions()
    rig = replace(rig, targets={n: t.in_frame(options.base_frame) for n, t in rig.targets.items()})
    if options.base_frame in map(rig.frame, rig.cameras):
        raise InputError(f"a camera's frame cannot be the base frame, {options.base_frame!r}")
    links, findings = [], []
    rejected: dict[str, str] = {}
    with np.errstate(all="ignore"):
        for number in range(len(rig.recordings)):
            left_out: dict[str, str] = {}
            found = fit_recording(rig, number, options, left_out)
            rejected |= {view_name(number, image): cause for image, cause in left_out.items()}
            if isinstance(found, Link):
                links.append(found)
            else:
                findings += [f.amended(f"Left out {rig.label(number)}:") for f in found]
        places = spanning_tree(rig, links)
        findings += checks.unconnected(rig, places, options.base_frame)
        links = _with_one_lens_each(rig, [link for link in links if ends(link)[0] in places])
        calibration = RigCalibration(Result.failed(METHOD, *findings))
        try:
            calibration = _solve(rig, links, places, findings, options) if links else calibration
        except np.linalg.LinAlgError:
            calibration = RigCalibration(Result.failed(METHOD, *findings, _SINGULAR))
    return replace(calibration, result=replace(calibration.result, rejected=rejected))


def _with_one_lens_each(rig: Rig, links: Sequence[Link]) -> list[Link]:
    """A recording that found the intrinsics far off has started again from better ones."""
    lenses = dict(rig.cameras)
    for link in links:
        if (lens := link.solution.views.camera) != rig.cameras[link.recording.camera]:
            lenses[link.recording.camera] = lens
    return [link.through(lenses[link.recording.camera]) for link in links]


def _solve(
    rig: Rig,
    links: Sequence[Link],
    places: Mapping[Part, Place],
    findings: Sequence[Finding],
    options: RigOptions,
) -> RigCalibration:
    """A further target's measured pose joins the fit only once the views have confirmed it."""

    def ruler(name: str) -> Term:
        target = with_ruler(rig.targets[name])
        return ruler_term(block_of((TARGETS, name)), target.parent_T_target, target.pose_covariance)

    posed = [n for n, target in rig.targets.items() if target.pose and (TARGETS, n) in places]
    used = [name for name in posed if not places[TARGETS, name].path]
    solution = RigSolution.of(RigProblem.of(links), places, [*map(ruler, used)])
    misplaced = {n: checks.misplaced(rig, solution, n) for n in posed if n not in used}
    if confirmed := [name for name, found in misplaced.items() if not found]:
        used += confirmed
        solution = RigSolution.of(solution.problem, places, [*map(ruler, used)], solution.fit.state)
    of_all = [finding for found in misplaced.values() for finding in found]
    return _assess(rig, solution, used, findings, of_all, options)


def _assess(
    rig: Rig,
    solution: RigSolution,
    posed: Sequence[str],
    left_out: Sequence[Finding],
    of_all: Sequence[Finding],
    options: RigOptions,
) -> RigCalibration:
    shares = solution.problem.shares
    seen = {share.link.number: solution.seen_by(share) for share in shares}
    names = [name for name in rig.cameras if (CAMERAS, name) in solution.places]
    first = None if posed else names[0]
    of_all = [*of_all, *checks.of_the_joint_fit(rig, solution)]
    of_links = {s.link.number: checks.of_recording(rig, solution, s, seen) for s in shares}

    transforms, reasons, budgets = [], [*left_out, *of_all], []
    for name in names[not posed :]:
        transform, parts = _between(rig, solution, first, (CAMERAS, name), options.base_frame)
        relied_on = [
            *solution.places[CAMERAS, name].path,
            *(share.link for share in shares if share.link.recording.camera in (name, first)),
        ]
        own = [finding for link in relied_on for finding in of_links[link.number]]
        budget = Budget(parts, options.tolerance)
        direct = budget.largest in ("views", "lens") and any(
            not link.recording.mirrors for link in relied_on
        )
        advice = _OF_DIRECT_VIEWS if direct else budget.advice
        transform, found = judge(transform, options.tolerance, [*of_all, *own], advice)
        transforms.append(transform)
        budgets.append(budget.details)
        reasons += found
    reasons = list(dict.fromkeys([*reasons, *(f for found in of_links.values() for f in found)]))

    pairs = [_between(rig, solution, a, (CAMERAS, b))[0] for a, b in combinations(names, 2)]
    targets = {
        name: _between(rig, solution, first, (TARGETS, name), options.base_frame)[0]
        for name in rig.targets
        if (TARGETS, name) in solution.places
    }
    residuals = _residuals(seen)
    details: dict[str, Any] = {
        **(with_ruler(rig.targets[posed[0]]).pose_details if len(posed) == 1 else {}),
        "pairs": [transform_entry(pair) for pair in pairs],
        "targets": [transform_entry(target) for target in targets.values()],
        "budget": {
            source: {key: max(budget[source][key] for budget in budgets) for key in entry}
            for source, entry in budgets[0].items()
        },
        "ruler": {
            f"{pair.parent} to {pair.child}": round(float(norm(pair.pose.xyz)), 4)
            for pair in pairs[: len(names) - 1]
        },
        **rig_details(rig, solution, seen),
    }
    result = Result(
        METHOD, overall(transforms, reasons), reasons, residuals.rms, transforms,
        details=details, residuals=residuals,
    ).with_notes(*checks.notes(rig, solution, posed))  # fmt: skip
    fitted = {rig.recordings[n].camera: own.camera for n, own in seen.items() if own.equipment}
    return RigCalibration(result, pairs, fitted, {n: t.pose for n, t in targets.items()}, seen)


def _between(
    rig: Rig, solution: RigSolution, camera: str | None, child: Part, base_frame: str = ""
) -> tuple[Transform, dict[str, Floats]]:
    """A part in a camera's frame or in the base frame, and its covariance by source."""
    pose, parts = solution.between((CAMERAS, camera) if camera else None, child)
    is_camera = child[0] == CAMERAS
    parent_lens_T_frame = rig.cameras[camera].lens_T_frame if camera else Pose.identity()
    lens_T_frame = rig.cameras[child[1]].lens_T_frame if is_camera else Pose.identity()
    frames = (
        rig.frame(camera) if camera else base_frame,
        rig.frame(child[1]) if is_camera else child[1],
    )
    pose, by_poses = relative(parent_lens_T_frame, pose)
    turn = by_poses[:, 6:]
    moved = {
        source: Transform(*frames, pose, turn @ part @ turn.T).moved_to(lens_T_frame).covariance
        for source, part in parts.items()
    }
    total = np.sum(list(moved.values()), axis=0)
    return Transform(*frames, pose @ lens_T_frame, (total + total.T) / 2), moved


def _residuals(seen: Mapping[int, MirrorSolution]) -> Residuals:
    columns = [
        (
            np.array([view_name(number, name) for name in own.views.names])[own.views.view],
            own.views.pixels,
            own.errors,
            own.inliers,
        )
        for number, own in seen.items()
    ]
    return Residuals(*(np.concatenate(column) for column in zip(*columns, strict=True)))
