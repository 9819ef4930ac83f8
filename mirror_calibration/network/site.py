"""What is known of a building and its robot, and what a drive adds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Transform
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory

ROBOT = "robot"  # the observer's name for the robot's own camera
_OCCUPIED_FROM = 65  # map_server's usual occupied_thresh


@dataclass(frozen=True, eq=False)
class Grid:
    """An occupancy grid as ROS has it: `cells[y, x]` from 0 (free) to 100, or -1 for unknown."""

    cells: NDArray[np.int8]
    resolution: float
    map_T_grid: Pose

    @property
    def occupied(self) -> Mask:
        return self.cells >= _OCCUPIED_FROM

    def centres(self, chosen: Mask) -> Floats:
        """The middles (N, 3) of some cells, in the map."""
        row, column = np.nonzero(chosen)
        return self.map_T_grid.apply(
            np.column_stack([column + 0.5, row + 0.5, 0 * row]) * self.resolution
        )

    def holds(self, points: Floats) -> Mask:
        """Whether points (..., 3) of the map are on the grid."""
        return self._cell_of(points)[1]

    def occupied_at(self, points: Floats) -> Mask:
        """For points (..., 3) of the map; nothing is occupied outside the grid."""
        cell, inside = self._cell_of(points)
        return (self.cells[cell[..., 1], cell[..., 0]] >= _OCCUPIED_FROM) & inside

    def _cell_of(self, points: Floats) -> tuple[Ints, Mask]:
        cell = np.floor(self.map_T_grid.inverse().apply(points)[..., :2] / self.resolution)
        nearest = cell.clip(0, np.array(self.cells.shape[::-1]) - 1).astype(np.intp)
        return nearest, np.asarray((nearest == cell).all(axis=-1))


@dataclass(frozen=True, eq=False)
class FixedCamera:
    """`marker_offset` is what the robot sees of it, in its optical frame. A `pose` is held fixed.

    `findings` are reasons to doubt how the site gave that pose. `camera_frame` is the frame that
    its images carry.
    """

    intrinsics: Camera | None = None
    marker: int | None = None
    marker_offset: Floats = field(default_factory=lambda: np.zeros(3))
    pose: Pose | None = None
    covariance: Floats = field(default_factory=lambda: np.zeros((6, 6)))
    namespace: str = ""
    image_topic: str = ""
    findings: tuple[Finding, ...] = ()
    camera_frame: str = ""


@dataclass(frozen=True, eq=False)
class Robot:
    """`target` is what fixed cameras see; `markers` is what the robot's camera looks for.

    `findings` are reasons to doubt how the site gave `base_T_camera`.
    """

    target: Target
    intrinsics: Camera | None = None
    base_T_camera: Pose | None = None
    covariance: Floats = field(default_factory=lambda: np.zeros((6, 6)))
    markers: Target | None = None
    namespace: str = ""
    image_topic: str = ""
    findings: tuple[Finding, ...] = ()


def lens_T_frame(observer: FixedCamera | Robot) -> Pose:
    return observer.intrinsics.lens_T_frame if observer.intrinsics else Pose.identity()


@dataclass(frozen=True, eq=False)
class Site:
    robot: Robot
    cameras: Mapping[str, FixedCamera]
    grid: Grid | None = None

    @property
    def observers(self) -> Mapping[str, FixedCamera | Robot]:
        """The fixed cameras, then the robot if the pose of its camera is known."""
        return {**self.cameras, **({ROBOT: self.robot} if self.robot.base_T_camera else {})}

    @property
    def names(self) -> list[str]:
        """By observer number."""
        return [*self.cameras, ROBOT]

    @property
    def lenses(self) -> list[Camera | None]:
        """By observer number: the fixed cameras', then the robot's."""
        return [*(camera.intrinsics for camera in self.cameras.values()), self.robot.intrinsics]

    def of_lenses(self) -> "Site":
        """With what it gives for the frames of stereo cameras given for their lenses instead."""

        def at_lens(entry: FixedCamera | Robot, pose: Pose) -> tuple[Pose, Floats]:
            given = Transform("", "", pose, entry.covariance)
            moved = given.moved_to(lens_T_frame(entry).inverse())
            return moved.pose, moved.covariance

        cameras, robot = {}, self.robot
        for name, camera in self.cameras.items():
            # The offset is measured from the lens, along the frame's axes.
            offset = lens_T_frame(camera).rotation @ camera.marker_offset
            cameras[name] = replace(camera, marker_offset=offset)
            if camera.pose:
                pose, covariance = at_lens(camera, camera.pose)
                cameras[name] = replace(cameras[name], pose=pose, covariance=covariance)
        if robot.base_T_camera:
            pose, covariance = at_lens(robot, robot.base_T_camera)
            robot = replace(robot, base_T_camera=pose, covariance=covariance)
        return replace(self, robot=robot, cameras=cameras)

    def with_intrinsics(self, intrinsics: Mapping[str, Camera]) -> "Site":
        cameras = {
            name: replace(camera, intrinsics=intrinsics.get(name, camera.intrinsics))
            for name, camera in self.cameras.items()
        }
        robot = replace(self.robot, intrinsics=intrinsics.get(ROBOT, self.robot.intrinsics))
        return replace(self, robot=robot, cameras=cameras)


@dataclass(frozen=True, eq=False)
class Survey:
    """All the input. `poses` are the base in the map, as localisation reported them."""

    site: Site
    poses: Trajectory
    observations: Observations
    odometry: Trajectory | None = None
