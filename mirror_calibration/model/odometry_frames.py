"""What the robot's tf adds to its odometry, live or from a bag."""

from collections.abc import Callable
from dataclasses import replace

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.model.transform_tree import TransformUnavailableError

ODOMETRY_FRAME = "odom"
FLOOR_FRAME = "base_footprint"  # by REP 120
FROM_TF = "the existing tf"  # as the source of a height

Lookup = Callable[[str, str], Pose]  # gives the newest `parent_T_child`


def of_base(
    odometry: Trajectory, moving: str, base_frame: str, lookup: Lookup
) -> tuple[Trajectory, str]:
    """The odometry of the frame `moving` as the base frame's, and that frame's name.

    Where tf does not relate the two, `moving` stands for the base.
    """
    if not moving or moving == base_frame:
        return odometry, base_frame
    try:
        return replace(odometry, poses=odometry.poses @ lookup(moving, base_frame)), base_frame
    except TransformUnavailableError:
        return odometry, moving


def height_in(parent: str, child: str, lookup: Lookup) -> float | None:
    try:
        return float(lookup(parent, child).xyz[2])
    except TransformUnavailableError:
        return None
