"""The simulation of Chang and Aggarwal's section 4.1, as far as the paper describes it.

It gives the cameras, the number of views, the edges' lengths in the image and the size of a step.
The corners and the paths are drawn here.
"""

from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp, wrap
from mirror_calibration.measurement.floor_path import FloorPath, in_space, on_floor
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.simulation.scene import MotionScene

FOOT = 0.3048
_CAMERA = Camera(512, 480, 400.0, 400.0, 256.0, 240.0)
_STEP = 0.35  # the mean size of each part of a step, in feet and radians
# Table 1: yaw, pitch and roll, the translation in feet; then the edges' mean length in pixels.
_SETUPS = (
    ((-0.6, 1.0, -0.2), (1.0, -0.4, 1.1), 107),
    ((-0.3, -0.9, -0.2), (7.0, -1.3, 0.6), 72),
    ((-0.3, -0.8, 0.0), (7.0, -0.2, 1.0), 87),
)
# The paper's robot has x up and z ahead.
_BASE_T_PAPER = Pose(np.array([[0, 0, 1.0], [0, -1, 0], [1, 0, 0]]), np.zeros(3))


@dataclass(frozen=True, eq=False)
class PaperTrial:
    scene: MotionScene
    observations: Observations
    odometry: Trajectory

    def errors(self, mount: Pose) -> Floats:
        """The paper's three measures: of the axis, the pan and the translation."""
        truth = self.scene.base_T_camera
        pans = [np.arctan2(pose.rotation[1, 2], pose.rotation[0, 2]) for pose in (mount, truth)]
        return np.array(
            [
                norm(mount.rotation[2] - truth.rotation[2]),
                abs(wrap(pans[0] - pans[1]) / pans[1]),
                norm((mount.xyz - truth.xyz)[:2]) / norm(truth.xyz[:2]),
            ]
        )


def paper_trial(
    rng: np.random.Generator, setup: int, noise: float, decibels: float, views: int = 20
) -> PaperTrial:
    """`noise` is on every pixel of the edges; `decibels` is the odometry's signal to noise ratio,
    and sets the floor's roughness too."""
    scene, sigma = _scene(rng, setup, views), _STEP * 10 ** (-decibels / 20)
    shifts, turns = FloorPath.flattened(scene.bases.poses).steps()
    wrong = rng.normal(0, sigma, (views - 1, 3))
    reported = FloorPath.of_steps(shifts + FOOT * on_floor(wrong), turns + wrong[:, 2])
    bumps = FOOT * rng.normal(0, sigma, (views, 1)) * [0, 0, 1, 0, 0, 0]
    rough = replace(scene, bases=Trajectory(scene.stamps, scene.bases.poses.perturbed(bumps)))
    observations = rough.observe(rng, noise, _SETUPS[setup][2])
    return PaperTrial(scene, observations, Trajectory(scene.stamps, reported.poses))


def _scene(rng: np.random.Generator, setup: int, views: int) -> MotionScene:
    angles, feet, length = _SETUPS[setup]
    yaw, pitch, roll = exp(np.diag(angles))
    mount = _BASE_T_PAPER @ Pose(yaw @ pitch @ roll, FOOT * np.array(feet))
    distance = 6 * FOOT
    edge = length * distance / (_CAMERA.focal * np.sqrt(2 / 3))
    # Seen along its diagonal, give or take, with no edge vertical.
    diagonal = np.linalg.qr(np.column_stack([np.ones(3), rng.normal(size=(3, 2))]))[0]
    corner = mount @ Pose(
        exp(rng.normal(0, 0.1, 3)) @ diagonal.T[[1, 2, 0]], np.array([0, 0, distance])
    )
    ends = corner.apply(edge * np.vstack([np.zeros(3), np.eye(3)]))
    path = [Pose.identity()]
    while len(path) < views:
        size = rng.uniform(0.5, 1.5, 3) * rng.choice([-1, 1], 3) * _STEP
        base = path[-1] @ Pose.from_planar(in_space(FOOT * on_floor(size), size[2]))
        seen = (base @ mount).inverse()
        sight = np.abs(unit(seen.apply(corner.xyz)) @ seen.rotation @ corner.rotation)
        if _CAMERA.sees(seen.apply(ends)).all() and sight.min() > 0.2:
            path.append(base)
        elif rng.random() < 0.02 and len(path) > 1:  # a dead end
            path.pop()
    stamps = np.arange(views, dtype=float)
    bases = Trajectory(stamps, Pose.stack(path))
    return MotionScene(_CAMERA, Target(Corner()), corner, mount, bases, stamps, edge)
