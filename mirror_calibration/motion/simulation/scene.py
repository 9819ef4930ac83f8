"""Drives with a known mounting: what the odometry reports, and what the camera sees."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mirror_calibration.geometry.arrays import Floats, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp
from mirror_calibration.measurement.floor_path import FloorPath, in_space
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME, Result, Transform
from mirror_calibration.model.target import Charuco, Corner, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.views import EDGES

Drive = Literal["varied", "straight", "spot", "circle"]
Sight = Literal["box", "room", "board", "floor"]

CAMERA = Camera(640, 480, 420.0, 419.0, 322.4, 237.1, "plumb_bob", (-0.1, 0.03, 3e-4, -2e-4, 0.0))
BOARD = Charuco(7, 4, 0.07, 0.052, "DICT_4X4_50")
FIRST_STAMP = 100.0
ODOMETRY_RATE = 50.0
EDGE_LENGTH = 0.4


@dataclass(frozen=True)
class OdometryErrors:
    """True turns and distances are `turn` and `distance` times those reported, and the robot veers
    `drift` radians a metre. `noise` is the relative error of a second's driving."""

    noise: float = 0.01
    turn: float = 1.0
    distance: float = 1.0
    drift: float = 0.0
    time_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class MotionScene:
    """`bases` is the true drive, and `stamps` those of the views.

    A corner's edges run from the origin of `world_T_target` along its axes, which may be
    left-handed.
    """

    camera: Camera
    target: Target
    world_T_target: Pose
    base_T_camera: Pose
    bases: Trajectory
    stamps: Floats
    edge_length: float = EDGE_LENGTH

    @property
    def truth(self) -> Result:
        transform = Transform(BASE_FRAME, CAMERA_FRAME, self.base_T_camera, np.zeros((6, 6)))
        return Result("motion", "good", transforms=[transform])

    @property
    def cameras(self) -> Pose:
        return self.bases.at(self.stamps) @ self.base_T_camera

    def observe(self, rng: np.random.Generator, noise: float, per_edge: int = 30) -> Observations:
        names, points = list(self.target.points), np.array(list(self.target.points.values()))
        if not names:
            along = np.linspace(0, self.edge_length, per_edge + 1)[1:, None]
            names = np.repeat(EDGES, per_edge).tolist()
            points = np.concatenate([along * axis for axis in np.eye(3)])
        seen = (self.cameras.inverse() @ self.world_T_target)[:, None].apply(points)
        pixels = self.camera.project(seen) + rng.normal(0, noise, (*seen.shape[:2], 2))
        return Observations.concatenate(
            [
                Observations.of_image(f"{stamp:.3f}", names, view, stamp=stamp)[inside]
                for stamp, view, inside in zip(
                    self.stamps, pixels, self.camera.sees(seen), strict=True
                )
            ]
        )

    def odometry(self, rng: np.random.Generator, errors: OdometryErrors) -> Trajectory:
        shifts, turns = FloorPath.flattened(self.bases.poses).steps()
        shifts = shifts / errors.distance
        turns = (turns - errors.drift * shifts.real) / errors.turn
        wrong = errors.noise * rng.normal(size=(3, len(turns))) / np.diff(self.bases.stamps) ** 0.5
        shifts = shifts * (1 + wrong[0] + 0.3j * wrong[1])
        turns = turns + wrong[2] * np.hypot(turns, 0.5 * np.abs(shifts))
        stamps = self.bases.stamps + errors.time_offset
        return Trajectory(stamps, FloorPath.of_steps(shifts, turns).poses)

    def camera_poses(
        self, rng: np.random.Generator, noise: Floats, scale: float = 1.0, jumps: float = 0.0
    ) -> Trajectory:
        """As visual odometry gives them: each step errs by `noise` (metres, radians), and a share
        `jumps` of them by a hundred times that."""
        steps = self.cameras[:-1].inverse() @ self.cameras[1:]
        size = np.where(rng.random((len(steps), 1)) < jumps, 100, 1) * np.repeat(noise, 3)
        steps, poses = steps.perturbed(rng.normal(0, size)), [Pose.identity()]
        for index in range(len(steps)):
            poses.append(poses[-1] @ steps[index])
        stacked = Pose.stack(poses)
        return Trajectory(self.stamps, replace(stacked, xyz=scale * stacked.xyz))


def motion_scene(
    rng: np.random.Generator,
    views: int = 60,
    *,
    sight: Sight = "box",
    drive: Drive = "varied",
    seconds: float = 30.0,
) -> MotionScene:
    """A robot with two driven wheels shuffles before something 1.3 m away, keeping it in sight."""
    times = np.arange(round((seconds + 2) * ODOMETRY_RATE) + 1) / ODOMETRY_RATE
    slow, quick = (2 * np.pi * times / (period * rng.uniform(0.95, 1.05)) for period in (10, 4.3))
    heading, driven = 0.3 * np.sin(quick), 0.3 * np.sin(slow)
    heading, driven = {
        "varied": (heading, driven),
        "straight": (0 * heading, driven),
        "spot": (heading, 0 * driven),
        "circle": (heading, 0.6 * heading),
    }[drive]
    turns = np.diff(heading)
    path = FloorPath.of_steps(np.diff(driven) * np.exp(0.5j * turns), turns)
    pitch = {"box": 0.45, "room": 0.4, "board": 0.1, "floor": 0.65}[sight]
    mount = Pose.from_rpy(
        np.array([0.2, -0.08, 0.8]) + rng.uniform(-0.04, 0.04, 3),
        np.array([0, pitch, 0]) + rng.uniform(-0.05, 0.05, 3),
    )
    target = Target(Corner() if sight in ("box", "room") else BOARD)
    turned = exp([0, 0, rng.uniform(-0.1, 0.1) - np.pi / 4])
    world_T_target = {
        "box": Pose(turned * [1, 1, -1], np.array([1.3, -0.08, EDGE_LENGTH])),
        "room": Pose(turned * [-1, -1, 1], np.array([1.9, -0.08, 0])),
        "board": Pose(exp([0, 0.2, 0.3]) @ BODY_T_OPTICAL.rotation, np.array([1.3, 0.1, 0.8])),
        "floor": Pose.from_rpy([1.25, 0.1, 0], [np.pi, 0, -np.pi / 2]),
    }[sight]
    stamps = (FIRST_STAMP + np.linspace(1, seconds + 1, views)).round(3)
    bases = Trajectory(FIRST_STAMP + times, path.poses)
    return MotionScene(CAMERA, target, world_T_target, mount @ BODY_T_OPTICAL, bases, stamps)


def roaming_scene(
    rng: np.random.Generator, steps: int = 600, shift: float = 0.03, turn: float = 0.05
) -> MotionScene:
    """For `camera_poses`: steps of up to `shift` and `turn`, ten a second, in runs of straight
    driving, turning and both. The sensor sits five shifts from the centre, any way up."""
    runs = rng.uniform(0.3, 1, (steps // 10 + 1, 2)) * rng.integers(-1, 2, (steps // 10 + 1, 2))
    driven, turns = (np.repeat(runs, 10, axis=0)[:steps] * [shift, turn]).T
    path = FloorPath.of_steps(driven * np.exp(0.5j * turns), turns)
    stamps = FIRST_STAMP + np.arange(steps + 1) / 10
    place = in_space(np.array(5 * shift * np.exp(2j * np.pi * rng.random())), 5 * shift)
    mount = Pose.from_quaternion(place, unit(rng.normal(size=4)))
    bases = Trajectory(stamps, path.poses)
    return MotionScene(CAMERA, Target(Corner()), Pose.identity(), mount, bases, stamps)
