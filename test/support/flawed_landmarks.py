"""Landmark scenes with defects in every input. Pixels come from OpenCV and SciPy, not from the solver.

Its prints roll up as cylinders and ripple, and its shutter exposes each row at the pose of that moment.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import Chain, LandmarkOptions, locate
from mirror_calibration.landmark.chain import mount_of
from mirror_calibration.landmark.simulation.scene import HAND_T_CAMERA, SCENES, before
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Transform
from mirror_calibration.model.target import Charuco, Features, Marker, Markers

READOUT = 0.03  # seconds
PRINTS = ("charuco", "small board", "squares", "dots", "marker sheet")
KINDS = (*PRINTS, "wall markers", "box", "circles", "corridor")
ROBOTS = ("camera", "arm", "fused")


@dataclass(frozen=True)
class Flaws:
    """The sigma of each defect, in metres, radians and shares. The defaults are the ordinary ones."""

    focal: float = 0.005
    centre_px: float = 4.0
    distortion: float = 0.006
    stretch: float = 0.002
    bow: float = 0.0015  # of the diagonal
    feature: float = 0.001  # of the size, for a solid; a print's is a tenth
    tape: tuple = (0.003, 0.009)
    speed: float = 0.05  # metres and radians a second
    ruler: tuple = (0.002, 0.005)  # the target's pose, and the camera's
    arm: tuple = (0.0005, 0.001)
    outliers: float = 0.01


ORDINARY = Flaws()
FLAWLESS = Flaws(0, 0, 0, 0, 0, 0, (0, 0), 0, (0, 0), (0, 0), 0)


@dataclass(frozen=True)
class Gross:
    """One large defect, as a value and not a sigma."""

    focal: float = 0.0
    centre_px: float = 0.0
    k1: float = 0.0
    stretch: float = 0.0
    bow: float = 0.0
    speed: float = 0.0
    marker_shift: float = 0.0  # of marker 1
    marker_turn: float = 0.0
    marker_size: float = 0.0  # of all


NONE = Gross()


def scene_of(kind, rng, views):
    if kind == "small board":
        return before(Charuco(3, 4, 0.054, 0.04, "DICT_4X4_50"), rng, views, (0.4, 0.7))
    if kind == "marker sheet":
        places = [[0.09 * (k % 3), 0.11 * (k // 3), 0] for k in range(6)]
        return before(_markers(0.07, places, np.zeros((6, 3))), rng, views, (0.5, 0.9))
    if kind == "wall markers":
        count = rng.integers(4, 7)
        places = [[0.32 * (k % 3), 0.36 * (k // 3), 0] for k in range(count)]
        places = places + rng.uniform(-0.05, 0.05, (count, 3)) * [1, 1, rng.integers(2)]
        turns = np.outer(rng.uniform(-0.3, 0.3, count), [0, 0, 1])
        return before(_markers(0.14, places, turns), rng, views, (1.1, 1.6))
    return SCENES[kind](rng, views)


def _markers(size, places, turns):
    poses = Pose.from_rpy(np.array(places, float), turns)
    return Markers("DICT_5X5_100", {k: Marker(size, poses[k]) for k in range(len(poses))})


@dataclass(frozen=True)
class Recording:
    """The inputs as the user has them, and the true pose for each image."""

    camera: object
    target: object
    observations: Observations
    chain: object
    fuse: bool
    truth: dict

    def locate(self, **options):
        options = LandmarkOptions(fuse=self.fuse, **options)
        return locate(self.camera, self.target, self.observations, self.chain, options)

    def deviations(self, result):
        """Errors (N, 6) in sigmas."""
        return np.reshape(
            [self.truth[t.image].minus(t.pose) / t.sigma for t in result.transforms], (-1, 6)
        )


def record(kind, seed, views, robot="camera", flaws=ORDINARY, gross=NONE, noise=None):
    """The same seed gives the same geometry and noise level under any defects."""
    rng = np.random.default_rng(seed)
    scene = scene_of(kind, rng, views).on_an_arm()
    noise = rng.uniform(0.1, 0.5) if noise is None else noise
    names, points = _true_points(kind, scene.target, rng, flaws, gross)
    project = _true_lens(scene.camera, rng, flaws, gross)
    speed = gross.speed or flaws.speed * rng.integers(2)
    seen = []
    for number, image in enumerate(scene.names):
        still = scene.target_T_camera[number].inverse().apply(points)
        shift, turn = rng.normal(0, speed, (2, 3))
        pixels, middle = project(still), still.mean(axis=0)
        for _ in range(3):
            rows = pixels[:, 1].clip(0, scene.camera.height)
            times = READOUT * (rows - rows.mean())[:, None] / scene.camera.height
            turned = Rotation.from_rotvec(times * turn).apply(still - middle)
            pixels = project(middle + turned + times * shift)
        wrong = rng.random((len(pixels), 1)) < flaws.outliers
        pixels = pixels + rng.normal(size=pixels.shape) * np.where(wrong, 10, noise)
        inside = scene.camera.sees(still) & ((pixels > 0) & (pixels < scene.camera.size)).all(
            axis=1
        )
        seen.append(Observations.of_image(image, names, pixels)[inside])

    omitted = ("pose_sigma.xyz", "pose_sigma.rpy")
    target = replace(scene.target, pose=_off(scene.target.pose, rng, flaws.ruler), omitted=omitted)
    chain, truth = None, {name: scene.map_T_camera[k] for k, name in enumerate(scene.names)}
    if robot != "camera":
        typed = Transform("hand", "camera", _off(HAND_T_CAMERA, rng, flaws.ruler), np.zeros((6, 6)))
        hands = {n: _off(scene.base_T_hand[k], rng, flaws.arm) for k, n in enumerate(scene.names)}
        chain = Chain("base_link", mount_of(typed, "camera", None), hands)
        truth = dict.fromkeys(scene.names, scene.map_T_base)
    return Recording(
        scene.camera, target, Observations.concatenate(seen), chain, robot == "fused", truth
    )


def _off(pose, rng, sigmas):
    turn = Rotation.from_rotvec(rng.normal(0, sigmas[1], 3)).as_matrix()
    return Pose(turn @ pose.rotation, pose.xyz + rng.normal(0, sigmas[0], 3))


def _true_lens(camera, rng, flaws, gross):
    matrix, heading = camera.matrix, rng.uniform(0, 2 * np.pi)
    focal = 1 + gross.focal + rng.normal(0, flaws.focal)
    matrix[[0, 1], [0, 1]] *= focal + rng.normal(0, flaws.focal / 12, 2)
    matrix[:2, 2] += rng.normal(0, flaws.centre_px, 2)
    matrix[:2, 2] += gross.centre_px * np.array([np.cos(heading), np.sin(heading)])
    distortion = camera.distortion + rng.normal(0, flaws.distortion, 5) * [1, 1, 0.04, 0.04, 0.5]
    distortion[0] += gross.k1
    zero = np.zeros(3)
    return lambda points: cv2.projectPoints(points, zero, zero, matrix, distortion)[0][:, 0]


def _true_points(kind, target, rng, flaws, gross):
    """Points along every feature, with the feature's name for each."""
    samples = {name: point[None] for name, point in target.points.items()}
    if isinstance(target.pattern, Features):
        along = 2 if kind == "corridor" else 20
        samples |= {k: np.linspace(a, b, along) for k, (a, b) in target.pattern.lines.items()}
        around = 16 if kind == "dots" else 60
        samples |= {name: circle.rim(around) for name, circle in target.pattern.circles.items()}
    counts = [len(each) for each in samples.values()]
    names, points = np.repeat(list(samples), counts), np.vstack(list(samples.values()))
    size = np.linalg.norm(np.ptp(points, axis=0))
    if kind == "wall markers":
        factor = 1 + rng.normal(0, flaws.stretch) + gross.marker_size
        for number, corners in enumerate(points.reshape(-1, 4, 3)):
            centre, moved = corners.mean(axis=0), _off(Pose.identity(), rng, flaws.tape)
            heading = Rotation.from_rotvec(rng.normal(0, 3, 3)).apply([1.0, 0, 0])
            turn = Rotation.from_rotvec([0, 0, gross.marker_turn * (number == 1)])
            corners[:] = centre + moved.apply(turn.apply(factor * (corners - centre)))
            corners += gross.marker_shift * (number == 1) * heading
        return names, points
    sigma = flaws.feature * min(size, 2) / (10 if kind in PRINTS else 1)
    points = points + np.repeat(rng.normal(0, sigma, (len(counts), 3)), counts, axis=0)
    return names, _printed(points, size, rng, flaws, gross) if kind in PRINTS else points


def _printed(points, size, rng, flaws, gross):
    stretch = 1 + rng.normal(0, flaws.stretch, 2) + gross.stretch * rng.permutation([0, 1])
    flat = points[:, :2] @ [[stretch[0], 0], [rng.normal(0, flaws.stretch / 4), stretch[1]]]
    middle = (flat.min(axis=0) + flat.max(axis=0)) / 2
    angle, ripple = rng.uniform(0, np.pi, 2)
    across = np.array([np.cos(angle), np.sin(angle)])
    arc = (flat - middle) @ across
    sag = size * (gross.bow * rng.choice([-1, 1]) + rng.normal(0, flaws.bow)) + 1e-12
    curvature = 2 * sag / np.abs(arc).max() ** 2
    depth = 2 * np.sin(curvature * arc / 2) ** 2 / curvature
    flat = flat + np.outer(np.sin(curvature * arc) / curvature - arc, across)
    phase = 2 * np.pi * (flat - middle) @ [np.cos(ripple), np.sin(ripple)] / size
    depth += size * rng.normal(0, flaws.bow / 6) * np.sin(phase + rng.uniform(0, 2 * np.pi))
    # A ruler finds the print by its outer corners.
    outer = np.argsort(-np.abs((flat - middle) / np.ptp(flat, axis=0)).sum(axis=1))[:4]
    plane = np.column_stack([flat, np.ones(len(flat))])
    depth -= (
        plane @ np.linalg.lstsq(plane[outer], depth[outer], rcond=None)[0] * _spans(flat[outer])
    )
    return np.column_stack([flat, points[:, 2] + depth])


def _spans(corners):
    return np.linalg.svd(corners - corners.mean(axis=0))[1][1] > 0.02
