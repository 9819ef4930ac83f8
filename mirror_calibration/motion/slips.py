"""Which usual slip in the odometry or in the camera's poses would account for a poor fit."""

from collections.abc import Callable

import numpy as np

from mirror_calibration.estimation.slips import INVERTED, KINDS, SCALAR_FIRST, UNITS, usual_slips
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.odometry import DISTANCE, Odometry
from mirror_calibration.measurement.odometry_checks import mismatch
from mirror_calibration.measurement.odometry_slips import fitting_slip, odometry_slip
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.view_estimate import estimate_from_views
from mirror_calibration.motion.views import SceneViews


def slip_with_views(
    views: SceneViews, given: Trajectory, stamps: Floats, offset: float
) -> list[Finding]:
    """Each reading of the odometry is judged by its initial estimate."""
    view, body = views.sightings

    def misfit(trajectory: Trajectory) -> float:
        odometry, found = Odometry(trajectory), []
        for initial, _ in estimate_from_views(views, odometry, stamps, offset).values():
            reported, values = (
                odometry.path(stamps[view], initial.corrections),
                initial.corrections.copy(),
            )
            values[DISTANCE] = 1 / initial.scale if views.metric else 1.0
            found.append(mismatch(initial.path, reported, np.diff(body) == 0, values))
        return min(found)

    return odometry_slip(given, misfit)


def slip_with_poses(
    camera: Trajectory,
    odometry: Trajectory,
    misfit: Callable[[Trajectory, Trajectory], float],
    as_given: float,
    *,
    poor: bool,
    metric: bool,
) -> list[Finding]:
    """`misfit` takes the camera's poses and the odometry. Unless the fit is `poor`, only the slips
    that can come near to fitting are tried."""
    kinds = set(KINDS if poor else (SCALAR_FIRST, INVERTED)) - (set() if metric else {UNITS})
    # Inverting either fits as well as inverting the other, but wheels roll only one way.
    of_odometry = kinds - {INVERTED} if poor else set()
    if _sideways(odometry.poses.inverse()) < _sideways(odometry.poses) / 2:
        kinds, of_odometry = kinds - {INVERTED}, of_odometry | {INVERTED}
    return fitting_slip(
        usual_slips(camera.poses, "the camera's poses", kinds),
        camera,
        lambda poses: misfit(poses, odometry),
        as_given,
    ) or fitting_slip(
        usual_slips(odometry.poses, "the odometry", of_odometry),
        odometry,
        lambda poses: misfit(camera, poses),
        as_given,
    )


def _sideways(poses: Pose) -> float:
    """The share of the shifts, in the moving frame, that lies off their main direction."""
    sizes = np.linalg.svd((poses[:-1].inverse() @ poses[1:]).xyz, compute_uv=False)
    return float(sizes[1:].sum() / (sizes.sum() + 1e-12))
