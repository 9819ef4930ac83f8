"""Naming what the fit found far from what the site says: which part, and by how much."""

import numpy as np

from mirror_calibration.estimation.widening import Cause
from mirror_calibration.findings import Finding, Move
from mirror_calibration.geometry.arrays import Floats, group_medians, norm
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.measurement.intrinsics import wrong_intrinsics
from mirror_calibration.network.equipment import MARKER_OFFSETS, MOUNTS, PLACE, SIZE, TARGET, Group
from mirror_calibration.network.field import FLOOR
from mirror_calibration.network.refine import Refinement

EVERYONE = -1  # in place of an observer's number
# A cause is named if it is this many ordinary sigmas large, and has these odds: higher for one camera
# among many. Less only widens a sigma.
_LARGE, _SURE, _SURE_OF_ONE = 3.0, np.log(20), np.log(1000)
_MIN_VIEWS_EACH_SIDE = 8
_MIN_JUMP_PX, _MIN_JUMP_RATIO = 2.0, 2.5  # the second to the errors' usual length on either side

_MOUNTING = Finding(
    "wrong_mounting",
    "{} is not where the site puts it: the sightings fit with it {}. Measure {} again.",
)
_SIZE = Finding(
    "wrong_target_size",
    "The robot's target looks {:.1%} {} than its file says, by the distances that localisation "
    "reports. Measure it again, and check the map's resolution.",
)
_SHAPE = Finding(
    "wrong_target_shape",
    "The robot's target is stretched or bent. Measure it both ways, and fix it to a flat board.",
)
_UNEVEN_FLOOR = Finding(
    "uneven_floor",
    "The floor is uneven by about {:.0f} mm where the cameras saw the robot. Keep off ramps and "
    "thresholds, or give that as the floor's sigma.",
)
_WARPED_MAP = Finding(
    "warped_map",
    "The map is warped by about {:.0f} mm: localisation makes the same error whenever the robot "
    "comes back to a place. Map the building again, or give that as the map's sigma.",
)
_MOVED = Finding(
    "moved",
    "{} seems to have moved {:.0f} s into the drive: its sightings jump by {:.0f} px. Fix it "
    "firmly, and drive through its view again.",
)


def defect_findings(refinement: Refinement) -> dict[int, list[Finding]]:
    """By the observer whose defect it is, or `EVERYONE`."""
    findings = {number: [finding] for number, finding in _moves(refinement).items()}
    equipment, named = refinement.problem.equipment, set()
    moved, robot = set(findings), len(refinement.problem.site.cameras)
    for cause in equipment.causes if equipment else ():
        assert equipment
        block, member, _ = group = equipment.groups[cause.group]
        owner = member if block in (INTRINSICS, MARKER_OFFSETS) else EVERYONE
        owner = robot if block == MOUNTS and member != TARGET else owner
        part = _part(refinement, group)
        sure = cause.log_odds >= (_SURE if owner == EVERYONE else _SURE_OF_ONE)
        if cause.size < _LARGE or not sure or owner in moved or part in named:
            continue
        named.add(part)
        finding = _finding(refinement, group, cause)
        rivals = {_part(refinement, equipment.groups[rival.group]) for rival in cause.rivals}
        if others := sorted(rivals - {part})[:2]:
            finding = finding.amended(after=f"The fault may instead be in {' or '.join(others)}.")
        findings.setdefault(owner, []).append(finding)
    return findings


def _part(refinement: Refinement, group: Group) -> str:
    if group.block == MOUNTS:
        return "the target's pose" if group.member == TARGET else "the robot's camera_pose"
    if group.block in (INTRINSICS, MARKER_OFFSETS):
        what = "intrinsics" if group.block == INTRINSICS else "marker_offset"
        return f"the {what} of {refinement.problem.site.names[group.member]}"
    return {PRINT: "the target's print", FLOOR: "the floor"}.get(group.block, "the map")


def _finding(refinement: Refinement, group: Group, cause: Cause) -> Finding:
    site, equipment = refinement.problem.site, refinement.problem.equipment
    value = refinement.state[group.block].value[group.member]
    name, part = site.names[group.member], _part(refinement, group)
    if group.block == INTRINSICS and (given := site.lenses[group.member]):
        covariance = refinement.lens_covariances[group.member]
        return wrong_intrinsics(given, given.corrected(value), covariance, whose=name, used=True)
    if group.block == MARKER_OFFSETS:
        return _MOUNTING.format(
            f"The marker of {name}", f"moved by {_listed(1e3 * value)} mm", part
        )
    if group.block == MOUNTS:
        what = "The robot's target" if group.member == TARGET else "The robot's camera"
        change = f"turned by {_listed(np.degrees(value[3:]))} degrees about"
        if group.kind == PLACE:
            change = f"moved by {_listed(1e3 * value[:3])} mm along"
        return _MOUNTING.format(what, f"{change} the base's x, y and z", part)
    if group.block == PRINT:
        size = _SIZE.format(abs(value[0]), "larger" if value[0] > 0 else "smaller")
        return size if group.kind == SIZE else _SHAPE
    assert equipment
    template = _UNEVEN_FLOOR if group.block == FLOOR else _WARPED_MAP
    return template.format(1e3 * equipment.field_sigma(cause))


def _listed(values: Floats) -> str:
    return "(" + ", ".join(f"{value + 0.0:.0f}" for value in values.round()) + ")"


def _moves(refinement: Refinement) -> dict[int, Finding]:
    """A step in a fixed camera's errors, rejected ones too, where the sum of their directions peaks."""
    problem, findings = refinement.problem, {}
    seen = problem.sightings
    rows = np.flatnonzero(problem.possible & ~seen.by_robot)
    seen, errors = seen[rows], refinement.errors[rows]
    for number, own in seen.of_observers().items():
        _, first, view = np.unique(seen.view[own], return_index=True, return_inverse=True)
        if (count := len(first)) <= 2 * _MIN_VIEWS_EACH_SIDE:
            continue
        series = np.column_stack([group_medians(axis, view, count) for axis in errors[own].T])
        centred = series - np.median(series, axis=0)
        signs = centred / np.maximum(norm(centred), _MIN_JUMP_PX)[:, None]
        splits = np.arange(_MIN_VIEWS_EACH_SIDE, count - _MIN_VIEWS_EACH_SIDE)
        sums = np.cumsum(signs - signs.mean(axis=0), axis=0)[splits - 1]
        split = int(splits[(norm(sums) / np.sqrt(splits * (count - splits))).argmax()])
        sides = np.split(series, [split])
        before, after = middles = [np.median(side, axis=0) for side in sides]
        scatter = max(float(np.median(norm(s - m))) for s, m in zip(sides, middles, strict=True))
        if (jump := float(norm(after - before))) > max(_MIN_JUMP_PX, _MIN_JUMP_RATIO * scatter):
            name, stamp = problem.site.names[number], float(seen.stamp[own][first[split]])
            sentence = _MOVED.format(name, stamp - problem.sightings.stamp.min(), jump)
            findings[number] = Finding(_MOVED.code, sentence, Move(stamp=stamp, camera=name))
    return findings
