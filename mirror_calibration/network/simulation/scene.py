"""A building with fixed cameras, a drive through it, and what would be recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.result import MAP_FRAME, Result, Transform
from mirror_calibration.model.target import Features, Marker, Markers, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import ROBOT, FixedCamera, Grid, Robot, Site, Survey

LENS = Camera(960, 600, 700, 700, 479.5, 299.5, distortion=(-0.08, 0.02, 0, 0, 0))
DICTIONARY = "DICT_4X4_1000"
POINT = Target(Features({"top": np.array([0.1, 0.0, 0.5])}))
MARKER = Target(
    Markers(DICTIONARY, {0: Marker(0.4, Pose.identity())}),
    Pose.from_rpy([0.1, 0, 0.5], [np.pi, 0, -np.pi / 2]),  # face up
)
_FINE = 0.02  # seconds between the true poses, and between odometry messages


def looking(eye: Sequence[float] | Floats, at: Sequence[float] | Floats) -> Pose:
    """An upright optical frame."""
    ahead = unit(np.subtract(at, eye, dtype=float))
    right = unit(cross(ahead, np.array([0.0, 0.0, 1.0])))
    return Pose(np.column_stack([right, cross(ahead, right), ahead]), np.array(eye, dtype=float))


def robot_with(target: Target, *, two_way: bool = False) -> Robot:
    if not two_way:
        return Robot(target)
    return Robot(target, LENS, looking([0.2, 0, 0.4], [1.2, 0, 0.85]))


def room(width: float, depth: float, resolution: float = 0.05) -> Grid:
    """Free from (0, 0) to (width, depth), inside walls two cells thick."""
    free = np.zeros((round(depth / resolution), round(width / resolution)), np.int8)
    corner = Pose.from_planar([-2 * resolution, -2 * resolution, 0])
    return Grid(np.pad(free, 2, constant_values=100), resolution, corner)


def on_walls(rng: np.random.Generator, count: int, width: float, depth: float) -> dict[str, Pose]:
    """Cameras spaced around a `room`, each looking down into it."""
    corners = np.array([[0, 0], [width, 0], [width, depth], [0, depth], [0, 0]])
    ends = np.append(0, np.cumsum(norm(np.diff(corners, axis=0))))
    poses = {}
    for number, along in enumerate((np.arange(count) + 0.4) / count * ends[-1]):
        side = int(np.searchsorted(ends, along)) - 1
        heading = unit(corners[side + 1] - corners[side])
        inward = np.array([-heading[1], heading[0]])
        eye = corners[side] + (along - ends[side]) * heading + rng.uniform(0.05, 0.15) * inward
        aim = (eye + 3.5 * inward + rng.uniform(-1, 1) * heading).clip(2, [width - 2, depth - 2])
        poses[f"camera_{number}"] = looking([*eye, rng.uniform(2.5, 3.2)], [*aim, 0.5])
    return poses


def along_curve(points: Floats, seconds: float) -> Trajectory:
    """A smooth drive by way of points (N, 2), at a speed that varies a little."""
    from scipy.interpolate import CubicSpline

    ends = np.append(0, np.cumsum(norm(np.diff(points, axis=0))))
    curve, fine = CubicSpline(ends, points), np.linspace(0, ends[-1], 200 * len(points))
    heading = np.unwrap(np.arctan2(*curve(fine, 1).T[::-1]))
    effort = np.append(
        0, np.cumsum(norm(np.diff(curve(fine), axis=0)) + 0.4 * np.abs(np.diff(heading)))
    )
    stamps = np.arange(0, seconds + 2, _FINE)
    clock = stamps + 0.6 * np.sin(stamps / 3)
    place = np.interp(clock / clock[-1] * effort[-1], effort, fine)
    planar = np.column_stack([curve(place), np.interp(place, fine, heading)])
    return Trajectory(1000 + stamps, Pose.from_planar(planar))


def tour(rng: np.random.Generator, cameras: Mapping[str, Pose], seconds: float) -> Trajectory:
    """A loop in front of each camera in turn, there and back."""
    points = []
    for sense, poses in ((1, list(cameras.values())), (-1, list(cameras.values())[::-1])):
        for pose in poses:
            ahead = pose.rotation[:, 2]
            middle = pose.xyz + ahead * (0.5 - pose.xyz[2]) / ahead[2]
            angles = rng.uniform(0, 2 * np.pi) + sense * np.array([0, 1.7, 3.4])
            radii = rng.uniform(0.9, 1.5, (3, 1))
            points.append(middle[:2] + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    return along_curve(np.vstack(points), seconds)


@dataclass(frozen=True)
class Conditions:
    """How the drive is recorded. Without an `image_interval`, images are taken at the poses."""

    noise: float = 1.0
    false_share: float = 0.0
    drift: tuple[float, float] = (0.05, 0.02)
    correlation: float = 0.9
    stated: bool = True
    pose_interval: float = 0.5
    image_interval: float | None = None
    odometry: bool = False
    delays: Mapping[str, float] = field(default_factory=dict)
    reach: float = 10.0


@dataclass(frozen=True, eq=False)
class NetworkScene:
    site: Site
    cameras: Mapping[str, Pose]
    path: Trajectory

    @classmethod
    def of(
        cls,
        cameras: Mapping[str, Pose],
        path: Trajectory,
        robot: Robot | None = None,
        grid: Grid | None = None,
        lens: Camera = LENS,
    ) -> "NetworkScene":
        fixed = {name: FixedCamera(lens) for name in cameras}
        return cls(Site(robot or Robot(POINT), fixed, grid), cameras, path)

    @property
    def truth(self) -> Result:
        zero = np.zeros((6, 6))
        transforms = [Transform(MAP_FRAME, name, pose, zero) for name, pose in self.cameras.items()]
        return Result("network", "good", transforms=transforms)

    def errors(self, result: Result) -> tuple[Floats, Floats]:
        """Of the cameras solved (N, 6), and their sigmas."""
        errors = [t.pose.minus(self.cameras[t.child]) for t in result.transforms]
        return np.array(errors), np.array([t.sigma for t in result.transforms])

    def record(self, rng: np.random.Generator, conditions: Conditions) -> Survey:
        first, last = self.path.stamps[[0, -1]] + [1, -1]
        stamps = np.arange(first, last + _FINE / 2, conditions.pose_interval)
        sigma, rho = np.array(conditions.drift)[[0, 0, 1]], conditions.correlation
        errors = rng.normal(size=(len(stamps), 3)) * sigma
        for row in range(1, len(stamps)):
            errors[row] = rho * errors[row - 1] + np.sqrt(1 - rho**2) * errors[row]
        covariance = np.tile(np.diag(sigma**2), (len(stamps), 1, 1)) if conditions.stated else None
        poses = Trajectory(
            stamps, Pose.from_planar(self.path.at(stamps).planar + errors), covariance
        )

        parts, at_poses = [], self.path.at(stamps)
        for name in self.site.observers:
            times, delay = stamps, conditions.delays.get(name, 0.0)
            if interval := conditions.image_interval:
                times = np.arange(first + rng.uniform(0, interval), last, interval)
            map_T_base = self.path.at(times - delay) if interval or delay else at_poses
            parts += self._sightings(name, times, map_T_base, rng, conditions)
        odometry = self._odometry(rng) if conditions.odometry else None
        return Survey(self.site, poses, Observations.concatenate(parts), odometry)

    def _sightings(
        self,
        name: str,
        times: Floats,
        map_T_base: Pose,
        rng: np.random.Generator,
        conditions: Conditions,
    ) -> list[Observations]:
        robot, lens, parts = self.site.robot, self.site.observers[name].intrinsics, []
        assert lens
        if name == ROBOT and robot.base_T_camera:
            eyes = map_T_base @ robot.base_T_camera
            offsets = {n: camera.marker_offset for n, camera in self.site.cameras.items()}
            points = {
                n: np.tile(self.cameras[n].apply(o), (len(times), 1)) for n, o in offsets.items()
            }
        else:
            eyes = self.cameras[name][None][np.zeros(len(times), int)]
            on_base = robot.target.parent_T_target
            points = {n: map_T_base.apply(on_base.apply(p)) for n, p in robot.target.points.items()}
        for feature, places in points.items():
            sight = places - eyes.xyz
            rows = np.flatnonzero(dot(sight, sight) < conditions.reach**2)
            local = eyes[rows].inverse().apply(places[rows])
            visible = lens.sees(local, 2) & self._in_plain_view(eyes.xyz[rows], places[rows])
            pixels = lens.project(local[visible]) + rng.normal(
                0, conditions.noise, (visible.sum(), 2)
            )
            false = rng.random(len(pixels)) < conditions.false_share
            pixels[false] = rng.uniform(0, np.array(lens.size) - 1, (false.sum(), 2))
            stamps = times[rows[visible]]
            seen = Observations.of_image("", [feature] * len(pixels), pixels, camera=name)
            images = np.array([image_name(stamp, name) for stamp in stamps.tolist()], dtype=str)
            parts.append(replace(seen, image=images, stamp=stamps))
        return parts

    def _in_plain_view(self, eyes: Floats, points: Floats) -> Mask:
        """No wall is between them, but for what either hangs on."""
        if not self.site.grid:
            return np.ones(len(eyes), dtype=bool)
        margin = 0.4 * unit(points - eyes)
        line = np.linspace(eyes + margin, points - margin, 200)
        return self.site.grid.occupied_at(line).sum(axis=0) == 0

    def _odometry(self, rng: np.random.Generator) -> Trajectory:
        """Wheels that are 1% too large and slip a little."""
        steps = (self.path.poses[:-1].inverse() @ self.path.poses[1:]).planar
        driven = np.sqrt(norm(steps))[:, None]
        steps = 1.01 * steps + driven * rng.normal(0, [0.003, 0.001, 0.003], steps.shape)
        yaw = np.append(0, np.cumsum(steps[:, 2]))
        moves = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * yaw[:-1])
        place = np.append(0, np.cumsum(moves))
        return Trajectory(
            self.path.stamps, Pose.from_planar(np.column_stack([place.real, place.imag, yaw]))
        )


def network_scene(
    rng: np.random.Generator,
    cameras: int = 4,
    *,
    robot: Robot | None = None,
    size: tuple[float, float] | None = None,
    seconds: float | None = None,
    lens: Camera = LENS,
) -> NetworkScene:
    """A hall with cameras on its walls, and a tour of them at about half a metre a second."""
    width, depth = size or (max(2.0 * cameras, 8.0), 7.0)
    poses = on_walls(rng, cameras, width, depth)
    path = tour(rng, poses, seconds or 40.0 * cameras)
    return NetworkScene.of(poses, path, robot, room(width, depth), lens)


def single_pass(
    rng: np.random.Generator, robot: Robot | None = None, depth: float = 9.0, sway: float = 0.0
) -> NetworkScene:
    """One camera on a wall, and a drive along that wall which is straight but for `sway` metres."""
    stamps = np.arange(0, 50, _FINE)
    heading = np.arctan(1.5 * sway * np.cos(0.3 * stamps))
    planar = np.column_stack([1 + stamps / 5, 2 + sway * np.sin(0.3 * stamps), heading])
    pose = looking([rng.uniform(7, 10), 0.08, 2.7], [6, rng.uniform(2, 3), 0.5])
    path = Trajectory(1000 + stamps, Pose.from_planar(planar))
    return NetworkScene.of({"hall": pose}, path, robot, room(12, depth))
