"""An initial estimate from the whole drive at once, despite wrong steps and a time offset."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.regression import robust_regression
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, norm, transposed, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp, log
from mirror_calibration.measurement.floor_path import FloorPath, in_space, lags
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.measurement.turning import axis_and_offset
from mirror_calibration.motion.degeneracy import Evidence, weigh_evidence

_MIN_STEPS, _MAX_STEPS = 3, 4000
_SEEN_ONCE = Finding(
    "too_few_views",
    "Too few markers were seen from more than one place. Keep each in sight while driving past it.",
)

# From a rough axis of turning to `level_R_camera`, with any pan, and the path of that level frame.
Flatten = Callable[[Floats], tuple[Floats, FloorPath]]


@dataclass(frozen=True, eq=False)
class MotionEstimate:
    """`scale` takes the camera's lengths to the odometry's, in which `mount` and `path` are.

    `path` is the base's, as the camera saw it. `corrections` are the odometry's.
    """

    mount: Pose
    scale: float
    path: FloorPath
    corrections: Floats
    evidence: Evidence


def initial_estimate(
    odometry: Odometry,
    stamps: Floats,
    rotations: Floats,
    flatten: Flatten,
    offset: float,
    *,
    ideal: bool = False,
    frame: Ints | None = None,
) -> MotionEstimate:
    """`rotations` are the camera's, in any fixed frame, or in several: the rows of each `frame` are
    then together. `ideal` odometry is not corrected.

    Noise can swamp single steps, and jumps spoil long ones, so steps of every length are tried.
    """
    frame = np.zeros(len(stamps), dtype=np.intp) if frame is None else frame
    found = []
    for lag in lags(min(len(stamps), 3 * np.bincount(frame).max())):
        first = np.flatnonzero(frame[:-lag] == frame[lag:])
        if len(first) >= _MIN_STEPS:
            found.append(_at_lag(odometry, stamps, rotations, flatten, offset, first, lag, ideal))
    if not found:
        raise UndeterminedError(_SEEN_ONCE)
    return max(found, key=lambda estimate: estimate.evidence.strength)


def _at_lag(
    odometry: Odometry,
    stamps: Floats,
    rotations: Floats,
    flatten: Flatten,
    offset: float,
    starts: Ints,
    lag: int,
    ideal: bool,
) -> MotionEstimate:
    first = starts[:: 1 + len(starts) // _MAX_STEPS]
    last = first + lag
    seen = log(transposed(rotations[first]) @ rotations[last])
    axis, offset = axis_and_offset(
        odometry, stamps[first], stamps[last], seen, offset, search=not ideal
    )
    level, camera = flatten(unit(axis) if axis.any() else np.array([0, 0, 1.0]))
    values = corrections(1.0 if ideal else float(np.clip(norm(axis), 0.5, 2)), offset)
    reported = odometry.path(stamps, values)
    shifts, turns = reported.between(first, last)
    seen_shifts, seen_turns = camera.between(first, last)
    design = np.column_stack([shifts, np.exp(1j * turns) - 1])
    solution, inliers = robust_regression(design, seen_shifts[:, None])
    gain, lever = solution[:, 0]
    pan = 1 / gain if abs(gain) > 1e-12 else 1.0 + 0j
    position, heading = lever * pan, camera.heading - np.angle(pan)
    turned = np.unwrap(heading - reported.heading) + reported.heading
    steps = (len(starts) + lag - 1) / lag
    return MotionEstimate(
        mount=Pose(exp([0, 0, np.angle(pan)]) @ level, in_space(position)),
        scale=float(abs(pan)),
        path=FloorPath(abs(pan) * camera.position - np.exp(1j * heading) * position, turned),
        corrections=values,
        evidence=weigh_evidence((shifts, turns), (seen_shifts, seen_turns), inliers, steps),
    )
