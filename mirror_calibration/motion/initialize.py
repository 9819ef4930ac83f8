"""An initial estimate from the whole drive at once, despite wrong steps and a time offset."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, OUTLIER_SIGMAS
from mirror_calibration.geometry.arrays import Floats, Mask, norm, transposed, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp, log
from mirror_calibration.measurement.floor_path import FloorPath, in_space, lags
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.motion.degeneracy import Evidence, weigh_evidence

MAX_TURN = 2.5  # radians in a step; nearer to pi, a rotation no longer shows its sense
_OFFSETS = np.linspace(-2, 2, 201)
_MAX_SCORED = 1000
_DRAWS = 100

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
) -> MotionEstimate:
    """`rotations` are the camera's, in any fixed frame. `ideal` odometry is not corrected.

    Noise can swamp single steps, and jumps spoil long ones, so steps of every length are tried.
    """
    found = [
        _at_lag(odometry, stamps, rotations, flatten, offset, n, ideal) for n in lags(len(stamps))
    ]
    return max(found, key=lambda estimate: estimate.evidence.strength)


def _at_lag(
    odometry: Odometry,
    stamps: Floats,
    rotations: Floats,
    flatten: Flatten,
    offset: float,
    lag: int,
    ideal: bool,
) -> MotionEstimate:
    first = np.arange(0, len(stamps) - lag, 1 + len(stamps) // (4 * _MAX_SCORED))
    last = first + lag
    seen = log(transposed(rotations[first]) @ rotations[last])
    axis, offset = _axis_and_offset(
        odometry, stamps[first], stamps[last], seen, offset, search=not ideal
    )
    level, camera = flatten(unit(axis) if axis.any() else np.array([0, 0, 1.0]))
    values = corrections(1.0 if ideal else float(np.clip(norm(axis), 0.5, 2)), offset)
    reported = odometry.path(stamps, values)
    shifts, turns = reported.between(first, last)
    seen_shifts, seen_turns = camera.between(first, last)
    design = np.column_stack([shifts, np.exp(1j * turns) - 1])
    solution, inliers = _robust_regression(design, seen_shifts[:, None])
    gain, lever = solution[:, 0]
    pan = 1 / gain if abs(gain) > 1e-12 else 1.0 + 0j
    position, heading = lever * pan, camera.heading - np.angle(pan)
    turned = np.unwrap(heading - reported.heading) + reported.heading
    steps = (len(stamps) - 1) / lag
    return MotionEstimate(
        mount=Pose(exp([0, 0, np.angle(pan)]) @ level, in_space(position)),
        scale=float(abs(pan)),
        path=FloorPath(abs(pan) * camera.position - np.exp(1j * heading) * position, turned),
        corrections=values,
        evidence=weigh_evidence((shifts, turns), (seen_shifts, seen_turns), inliers, steps),
    )


def _axis_and_offset(
    odometry: Odometry, since: Floats, until: Floats, seen: Floats, offset: float, *, search: bool
) -> tuple[Floats, float]:
    """The camera's rotation vector per radian of odometry, and the time offset."""

    def turns_at(offsets: Any, rows: slice = slice(None)) -> Floats:
        return odometry.headings(until[rows] + offsets) - odometry.headings(since[rows] + offsets)

    def fit(at: float) -> tuple[Floats, Floats]:
        turns = turns_at(at)[:, None]
        clear = np.abs(turns) < MAX_TURN
        axis = _robust_regression(turns * clear, seen * clear)[0][0]
        return axis, norm(seen - turns * axis)

    axis, misfit = fit(offset)
    if not search:
        return axis, offset
    rows = slice(None, None, 1 + len(seen) // _MAX_SCORED)
    tried, about = (
        unit(v.clip(-(top := np.quantile(np.abs(v), 0.95)), top))
        for v in (turns_at(offset + _OFFSETS[:, None], rows), seen[rows] @ unit(axis))
    )
    unexplained = (1.001 - np.square(tried @ about)) * (1 + np.abs(_OFFSETS))
    other = offset + float(_OFFSETS[unexplained.argmin()])
    other_axis, other_misfit = fit(other)
    scale = CAUCHY_SIGMAS * np.median(other_misfit) + 1e-9
    costs = [np.log1p(np.square(errors / scale)).sum() for errors in (misfit, other_misfit)]
    return (other_axis, other) if costs[1] < 0.8 * costs[0] - 3 else (axis, offset)


def _robust_regression(design: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], Mask]:
    """`design @ solution = values`, by RANSAC and then reweighted least squares (Cauchy)."""
    count, width = design.shape
    # Most of a drive may be straight or still: rows with more to tell are drawn more often.
    chance = np.square(np.abs(design).argsort(axis=0).argsort(axis=0) + 1.0).sum(axis=1)
    sets = np.random.default_rng(0).choice(count, (_DRAWS, width), p=chance / chance.sum())
    trials = np.linalg.pinv(design[sets]) @ values[sets]
    rows = slice(None, None, 1 + count // _MAX_SCORED)
    errors = np.linalg.norm(design[rows] @ trials - values[rows], axis=2)
    size = np.linalg.norm(values, axis=1)
    least = 0.01 * np.quantile(size, 0.9) + 1e-12
    scale = CAUCHY_SIGMAS * np.quantile(errors, 0.6, axis=1).min() + least
    solution = trials[np.log1p(np.square(errors / scale)).sum(axis=1).argmin()]
    for _ in range(6):
        error = np.linalg.norm(design @ solution - values, axis=1)
        usual = np.median(error) + least
        root = (1 + np.square(error / (CAUCHY_SIGMAS * usual)))[:, None] ** -1.0
        solution = np.linalg.lstsq(design * root, values * root, rcond=1e-9)[0]
    return solution, error <= OUTLIER_SIGMAS * usual + 0.2 * size
