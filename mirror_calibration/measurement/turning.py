"""Matching the turns that a camera saw to the odometry's, which gives their axis and time offset."""

from typing import Any

import numpy as np

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS
from mirror_calibration.estimation.regression import robust_regression
from mirror_calibration.geometry.arrays import Floats, norm, unit
from mirror_calibration.measurement.odometry import Odometry

MAX_TURN = 2.5  # radians in a step; nearer to pi, a rotation no longer shows its sense
_OFFSETS = np.linspace(-2, 2, 201)
_MAX_SCORED = 1000


def axis_and_offset(
    odometry: Odometry, since: Floats, until: Floats, seen: Floats, offset: float, *, search: bool
) -> tuple[Floats, float]:
    """The camera's rotation vector per radian of odometry, and the time offset.

    `seen` (M, 3) are its rotation vectors from the stamps `since` to `until`.
    """

    def turns_at(offsets: Any, rows: slice = slice(None)) -> Floats:
        return odometry.headings(until[rows] + offsets) - odometry.headings(since[rows] + offsets)

    def fit(at: float) -> tuple[Floats, Floats]:
        turns = turns_at(at)[:, None]
        clear = np.abs(turns) < MAX_TURN
        axis = robust_regression(turns * clear, seen * clear)[0][0]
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
