"""Trajectories: TUM text, or a table of poses by stamp."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mirror_calibration.formats.pose_header import QUATERNION, VARIANCES, XYZ
from mirror_calibration.formats.pose_table import read_poses
from mirror_calibration.formats.tables import table_text
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory


def read_trajectory(path: Path) -> Trajectory:
    """The content decides the form, not the file's extension."""
    trajectory = read_poses(path, by_image=False)
    assert isinstance(trajectory, Trajectory)
    return trajectory


def trajectory_text(trajectory: Trajectory) -> str:
    """The simplest form that loses nothing, except variances that could not be read back."""
    poses, declared = trajectory.poses, trajectory.covariance
    if declared is not None:
        variances = np.diagonal(declared, axis1=1, axis2=2)
        if not np.isfinite(declared).all() or (variances < 0).any():
            trajectory = replace(trajectory, covariance=None)
    if np.abs(poses.minus(Pose.from_planar(poses.planar))).max() < 1e-6:
        return planar_text(trajectory)
    if trajectory.covariance is None:
        return tum_text(trajectory)
    return _table(trajectory, (*XYZ, *QUATERNION), np.hstack([poses.xyz, poses.quaternion]))


def tum_text(trajectory: Trajectory) -> str:
    rows = np.column_stack([trajectory.stamps, trajectory.poses.xyz, trajectory.poses.quaternion])
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())


def planar_text(trajectory: Trajectory) -> str:
    return _table(trajectory, ("x", "y", "yaw"), trajectory.poses.planar)


def _table(trajectory: Trajectory, names: tuple[str, ...], values: Floats) -> str:
    columns = {
        "stamp": trajectory.stamps.tolist(),
        **dict(zip(names, values.T.tolist(), strict=True)),
    }
    if trajectory.covariance is not None:
        for name, (row, column) in VARIANCES.items():
            columns[name] = trajectory.covariance[:, row, column].tolist()
    return table_text(columns)
