"""Odometry with its systematic errors taken out, at any stamp."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.estimation.problem import Term, prior_term
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.low_pass import low_pass
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.spline import cubic_hermite
from mirror_calibration.measurement.floor_path import FloorPath, in_space, levelling, running_sum
from mirror_calibration.model.trajectory import Trajectory

# The block `odometry` (1, 5). True distance and turn are DISTANCE and TURN times those reported,
# and unequal wheels add DRIFT radians a metre. SLANT is how much of a sample's turn error came
# before its shift, which matters only where samples are far apart. OFFSET is the time offset.
DISTANCE, TURN, DRIFT, SLANT, OFFSET = range(5)
_USUAL = np.array([1.0, 1.0, 0.0, 0.25, 0.0])
_USUAL_SIGMA = np.array([1.0, 0.5, 0.2, 0.25, 0.05])
_GAP_PERIODS = 10
_LONG_STEP = 4  # widths of a filter


def corrections(turn: float = 1.0, offset: float = 0.0) -> Floats:
    values = _USUAL.copy()
    values[[TURN, OFFSET]] = turn, offset
    return values


def fixed_corrections(*, ideal: bool, distance: bool) -> Mask:
    """Which a solve holds. `distance` is said apart, since it may stand for a camera's scale."""
    return np.where(np.arange(5) == DISTANCE, distance, ideal)


def corrections_prior(start: Floats) -> Term:
    """It holds what the drive does not determine where it started, with its doubt."""
    sigma = _USUAL_SIGMA * np.where(np.arange(5) == DISTANCE, start, 1)
    return prior_term("odometry", start, np.diag(sigma**2))


class Odometry:
    """The motion of the *level* frame: the base frame, turned so that z is the axis of turning."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.base_R_level = _level_frame(trajectory.poses.rotation)
        poses = trajectory.poses @ Pose(self.base_R_level, np.zeros(3))
        self.trajectory = Trajectory(trajectory.stamps, poses, trajectory.covariance)
        self._times = trajectory.stamps - trajectory.stamps[0]
        self._samples = FloorPath.flattened(poses)
        self._follow(self._samples)

    def smoothed(self, of_heading: float, of_position: float) -> "Odometry":
        """Through low-pass filters of these widths, in samples. `trajectory` stays as it came."""
        if not (of_heading or of_position):
            return self
        # Each step as it lies half way through its turn, which for a wheeled robot is straight ahead.
        # In any other frame, filtering the shifts apart from the turns makes it slide sideways.
        other, (shifts, turns) = copy(self), self._samples.steps()
        moved = _filtered(self._times, running_sum(shifts * np.exp(-0.5j * turns)), of_position)
        turns = np.diff(_filtered(self._times, self._samples.heading, of_heading))
        other._follow(FloorPath.of_steps(np.diff(moved) * np.exp(0.5j * turns), turns))
        return other

    def _follow(self, path: FloorPath) -> None:
        self._shifts, self._turns = path.steps()
        self._turned, self._driven = running_sum(self._turns), running_sum(self._shifts.real)

    def covers(self, stamps: Floats) -> Mask:
        """Whether each stamp has samples close enough around it."""
        times = stamps - self.trajectory.stamps[0]
        after = np.searchsorted(self._times, times).clip(1, len(self._times) - 1)
        since, until = times - self._times[after - 1], self._times[after] - times
        period = float(np.quantile(np.diff(self._times), 0.9))  # some drivers publish in bursts
        bridged = (since + until <= _GAP_PERIODS * period) & (since >= 0) & (until >= 0)
        return bridged | (np.minimum(np.abs(since), np.abs(until)) <= 0.1 * period)

    def headings(self, stamps: Floats) -> Floats:
        """As reported, at stamps of any shape."""
        return np.interp(stamps - self.trajectory.stamps[0], self._times, self._turned)

    def path(self, stamps: Floats, values: Floats) -> FloorPath:
        return self._path_with_slopes(stamps, values)[0]

    def steps(
        self, stamps: Floats, first: Ints, last: Ints, values: Floats
    ) -> tuple[Floats, Floats]:
        """x, y and turn (M, 3) between pairs of stamps, and derivatives (M, 3, 5) by `values`."""
        path, slopes = self._path_with_slopes(stamps, values)
        shifts, turns = path.between(first, last)
        by_shift = (slopes.position[last] - slopes.position[first]) * np.exp(
            -1j * path.heading[first, None]
        ) - 1j * shifts[:, None] * slopes.heading[first]
        by_values = in_space(by_shift, slopes.heading[last] - slopes.heading[first])
        return in_space(shifts, turns), np.swapaxes(by_values, 1, 2)

    def noise_basis(self, stamps: Floats, first: Ints, last: Ints) -> Floats:
        """What the variance of each step (M, C) may be proportional to.

        That is a constant, the squares of the distance and of the turn, and the variances that the
        odometry declares. These give only proportions: few drivers get their size right.
        """
        times = stamps - self.trajectory.stamps[0]

        def growth(totals: Floats) -> Floats:
            reached = np.interp(times, self._times, totals)
            return reached[last] - reached[first]

        moved = [growth(running_sum(np.abs(size))) for size in (self._shifts, self._turns)]
        columns = [np.ones(len(first)), *np.square(moved)]
        if (covariance := self.trajectory.covariance) is not None:
            for declared in (covariance[:, 0, 0] + covariance[:, 1, 1], covariance[:, 2, 2]):
                if np.isfinite(declared).all() and np.ptp(declared) > 0:
                    at = np.interp(times, self._times, declared)
                    accumulated = (np.diff(declared) >= 0).all()
                    columns.append(growth(declared) if accumulated else at[first] + at[last])
        return np.abs(np.column_stack(columns))

    def _path_with_slopes(self, stamps: Floats, values: Floats) -> tuple[FloorPath, FloorPath]:
        """The samples are summed again with corrected turns: a wrong turn bends all that follows."""
        heading = values[TURN] * self._turned + values[DRIFT] * self._driven
        added = np.diff(heading) - self._turns
        moves = self._shifts * np.exp(1j * (heading[:-1] + values[SLANT] * added))
        swings = [
            self._turned[:-1] + values[SLANT] * self._turns,
            self._driven[:-1] + values[SLANT] * self._shifts.real,
            added,
        ]
        sums = running_sum(
            np.column_stack([moves, *(1j * values[DISTANCE] * moves * swing for swing in swings)])
        )
        times = stamps - self.trajectory.stamps[0] + values[OFFSET]
        places, velocity = _spline(self._times, sums, times)
        angles, rate = _spline(self._times, np.column_stack([self._turned, self._driven]), times)
        gains, zero = values[[TURN, DRIFT]], np.zeros(len(stamps))
        return FloorPath(values[DISTANCE] * places[:, 0], angles @ gains), FloorPath(
            np.column_stack([places, values[DISTANCE] * velocity[:, 0]]),
            np.column_stack([zero, angles, zero, rate @ gains]),
        )


def _filtered(times: Floats, values: NDArray[Any], width: float) -> NDArray[Any]:
    """With the little motion that the filter takes put back, or it would pass for an error of scale.

    That loss is measured over steps so long that the jitter hardly counts in them.
    """
    smooth, lag = low_pass(times, values, width), round(_LONG_STEP * max(width, 1))
    if not width or len(values) < 2 * lag:
        return smooth
    kept, given = smooth[lag:] - smooth[:-lag], values[lag:] - values[:-lag]
    return smooth * (np.vdot(kept, given).real / (np.vdot(kept, kept).real + 1e-300))


def _spline(knots: Floats, values: NDArray[Any], times: Floats) -> tuple[Any, Any]:
    """A Catmull-Rom spline and its slope. Straight pieces would put a kink in the cost at every
    sample, and pull the time offset to half way between, where they average the noise."""
    start = np.searchsorted(knots, times).clip(1, len(knots) - 1) - 1
    span = (knots[start + 1] - knots[start])[:, None]
    place = (times - knots[start])[:, None] / span
    inside = place.clip(0, 1)

    def tangent(at: Ints) -> Any:
        before, after = np.maximum(at - 1, 0), np.minimum(at + 1, len(knots) - 1)
        return span * (values[after] - values[before]) / (knots[after] - knots[before])[:, None]

    rise = values[start + 1] - values[start]
    value, slope = cubic_hermite(inside, rise, tangent(start), tangent(start + 1))
    return values[start] + value + (place - inside) * slope, slope / span


def _level_frame(rotations: Floats) -> Floats:
    """The identity, unless another of the base's directions is far steadier than its z."""
    mean = rotations.mean(axis=0)
    _, steadiness, directions = np.linalg.svd(mean)
    wander, across, of_z = 1 - steadiness[0], 1 - steadiness[1], 1 - np.linalg.norm(mean[:, 2])
    if min(of_z / 4, across / 100) <= wander + 1e-12:
        return np.eye(3)
    up = directions[0]
    return levelling(up * np.sign(up[np.abs(up).argmax()])).T
