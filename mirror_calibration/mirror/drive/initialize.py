"""An initial mounting from the mirror's plane in each view, and which views are of the drive.

As the robot turns, a fixed mirror's normal runs round a cone about the vertical. As it drives, the
mirror's distance changes by the shift along that normal, which is linear in the mounting.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, OUTLIER_SIGMAS, noise_level
from mirror_calibration.estimation.regression import robust_regression
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, cross, dot, norm, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp, wrap
from mirror_calibration.measurement.floor_coverage import STEPS_COMPARED
from mirror_calibration.measurement.floor_path import FloorPath, in_space, levelling, on_floor
from mirror_calibration.measurement.odometry import DISTANCE, Odometry, corrections
from mirror_calibration.measurement.odometry_checks import covered_stamps
from mirror_calibration.measurement.turning import axis_and_offset
from mirror_calibration.mirror.drive.guidance import Coverage

MIN_VIEWS = 6
_MAX_SCORED, _DRAWS = 300, 200
_BUMP = np.radians(0.1)  # how far a floor usually tips a robot
_MAX_LEAN = np.radians(60)
# A mirror is in a hand if it moves this many times as far as the odometry allows, plus the noise.
_HAND_RATIO, _PLANE_NOISE = 3.0, np.array([0.005, 0.003])  # radians, metres


@dataclass(frozen=True, eq=False)
class DriveEstimate:
    """`mount` is the camera in the level frame, at a height of zero, and `lean` the z of the mirror's
    normal there. `fixed` (V,) marks the views of that mirror, and `chain` lists one at each place."""

    mount: Pose
    lean: float
    corrections: Floats
    fixed: Mask
    chain: Ints


def facing_away(planes: Floats) -> Floats:
    """With their normals away from the camera."""
    return planes * np.sign(planes[:, 3:])


def check_coverage(path: FloorPath) -> None:
    """Raises UndeterminedError with the motion to add."""
    if len(path) < MIN_VIEWS:
        sentence = (
            f"Too few views of the drive: {len(path)} have odometry and show one fixed mirror, and at "
            f"least {MIN_VIEWS} are needed. Drive on with the target in sight."
        )
        raise UndeterminedError(Finding("too_few_views", sentence))
    if missing := Coverage.of(path).missing:
        raise UndeterminedError(missing)


def initial_estimate(
    planes: Floats, stamps: Floats, odometry: Odometry, offset: float, *, ideal: bool
) -> DriveEstimate:
    """`planes` (V, 4) are in the camera's frame, in order of their `stamps`, with any NaN last."""
    planes = facing_away(planes)
    timed = covered_stamps(odometry, stamps[~np.isnan(stamps)], offset)
    reported = odometry.path(stamps[timed], corrections(offset=offset))
    check_coverage(reported)
    moving = timed[reported.spread(_MAX_SCORED)]
    up, on_cone = _cone(planes[:, :3], moving)
    moving = moving[on_cone[moving]]

    first, last = _pairs(moving)
    bearing = np.angle(on_floor(planes[:, :3] @ levelling(up).T))
    seen = wrap(bearing[first] - bearing[last])[:, None] * up
    axis, offset = axis_and_offset(
        odometry, stamps[first], stamps[last], seen, offset, search=not ideal
    )
    level = levelling(np.copysign(1, axis @ up) * up)
    values = corrections(1.0 if ideal else float(np.clip(norm(axis), 0.5, 2)), offset)

    timed = covered_stamps(odometry, stamps[~np.isnan(stamps)], offset)
    fixed = np.zeros(len(planes), dtype=bool)
    fixed[timed] = on_cone[timed] & ~_in_hand(planes[timed], odometry.path(stamps[timed], values))
    shifts, turns = odometry.path(stamps[fixed], values).steps()
    chain = np.delete(np.flatnonzero(fixed), np.flatnonzero(np.abs(shifts) + np.abs(turns) < 1e-6))

    normals = planes[chain, :3] @ level.T
    reported, across = odometry.path(stamps[chain], values), on_floor(normals)
    heading = np.unwrap(-np.angle(across) - reported.heading) + reported.heading
    check_coverage(FloorPath.of_steps(reported.steps()[0], np.diff(heading)))
    first, last = _pairs(np.arange(len(chain)))
    moved = across[first] * reported.between(first, last)[0].conj()
    turned = across[last] - across[first]
    design = np.column_stack([moved.real, moved.imag, turned.real, turned.imag])
    solution = robust_regression(design, planes[chain[first], 3:] - planes[chain[last], 3:])[0]
    gain, lever = solution[::2, 0] + 1j * solution[1::2, 0]
    values[DISTANCE] = 1.0 if ideal else max(abs(gain), 1e-3)
    pan = exp([0, 0, -np.angle(gain)])
    mount = Pose(pan @ level, pan @ in_space(lever))
    return DriveEstimate(mount, float(np.median(normals[:, 2])), values, fixed, chain)


def _pairs(views: Ints) -> tuple[Ints, Ints]:
    lag = max(len(views) // STEPS_COMPARED, 1)
    return views[:-lag], views[lag:]


def _cone(normals: Floats, sample: Ints) -> tuple[Floats, Mask]:
    """The axis of the cone that most of the `sample` lie on, by RANSAC, and all that lie on it."""
    some = normals[sample]
    a, b, c = some[np.random.default_rng(0).integers(len(some), size=(3, _DRAWS))]
    axes = unit(cross(b - a, c - a))
    leans = np.arcsin(dot(axes, a))
    costs = np.log1p(np.square((np.arcsin(axes @ some.T) - leans[:, None]) / _BUMP)).sum(axis=1)
    best = np.where(np.abs(leans) < _MAX_LEAN, np.nan_to_num(costs, nan=np.inf), np.inf).argmin()
    axis, lean, noise = axes[best], leans[best], _BUMP
    for _ in range(5):
        errors = np.nan_to_num(np.arcsin(some @ axis) - lean)
        noise = max(noise_level(errors[:, None]), _BUMP)
        roots = 1 / (1 + np.square(errors / (CAUCHY_SIGMAS * noise)))
        middle = np.average(some, axis=0, weights=roots**2)
        axis = np.linalg.svd((some - middle) * roots[:, None], full_matrices=False)[2][-1]
        lean = np.arcsin(middle @ axis)
    return axis, np.abs(np.arcsin(normals @ axis) - lean) <= OUTLIER_SIGMAS * noise


def _in_hand(planes: Floats, reported: FloorPath) -> Mask:
    """Views whose mirror moved by itself, both from the view before and to the one after."""
    change = np.diff(planes, axis=0)
    seen = np.column_stack([norm(change[:, :3]), np.abs(change[:, 3])])
    shifts, turns = np.abs(reported.steps())
    allowed = np.column_stack([turns, shifts + turns])  # for a camera up to a metre from the base
    alone = (seen > _HAND_RATIO * allowed + _PLANE_NOISE).any(axis=1)
    return np.append(True, alone) & np.append(alone, True)
