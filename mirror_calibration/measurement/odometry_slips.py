"""Naming the slip in a drive's trajectories that would account for a poor fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.slips import Slip, slip_that_fits, usual_slips
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.odometry_checks import MAX_DISAGREEMENT
from mirror_calibration.model.result import Result
from mirror_calibration.model.trajectory import Trajectory

_OF_MISFIT = {"poor_fit", "many_outliers", "implausible_scale", "moved", "not_converged"}


def fits_poorly(result: Result) -> bool:
    return not result.transforms or bool(_OF_MISFIT & set(result.codes))


def with_slip(result: Result, slip: Sequence[Finding]) -> Result:
    """It comes first, as the cause of the other findings."""
    if result.transforms:
        return result.doubted(*slip)
    return replace(result, reasons=[*slip, *result.findings])


def fitting_slip(
    slips: Sequence[Slip], given: Trajectory, misfit: Callable[[Trajectory], float], as_given: float
) -> list[Finding]:
    """The one of some slips in a trajectory that brings the `mismatch` down to that of a good answer.

    `misfit` may raise UndeterminedError.
    """

    def tried(poses: Pose) -> float:
        return _or_infinity(misfit, Trajectory(given.stamps, poses))

    slip = slip_that_fits(slips, tried, min(as_given, 2 * MAX_DISAGREEMENT[0]))
    return [slip.finding] if slip else []


def odometry_slip(odometry: Trajectory, misfit: Callable[[Trajectory], float]) -> list[Finding]:
    """As `fitting_slip`, of all the usual ones."""
    slips = usual_slips(odometry.poses, "the odometry")
    return fitting_slip(slips, odometry, misfit, _or_infinity(misfit, odometry))


def _or_infinity(misfit: Callable[[Trajectory], float], trajectory: Trajectory) -> float:
    try:
        return misfit(trajectory)
    except (UndeterminedError, InputError):  # a wild time offset leaves no stamps in common
        return np.inf
