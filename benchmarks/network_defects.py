"""The network method on sites where nothing is quite as its files say.

The world here shares no code with the solver's model of it: OpenCV projects, SciPy turns, the floor
and the map's warp are sums of waves, and the robot stands on three wheels.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from benchmarks.tools import table
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.result import Result
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import ROBOT, NetworkOptions, Survey, calibrate_network
from mirror_calibration.network.simulation.scene import (
    MARKER,
    POINT,
    NetworkScene,
    network_scene,
    robot_with,
)

FAULTY = "camera_0"
_WHEELS = np.array([[0.2, 0], [-0.1, 0.2], [-0.1, -0.2]])
_REACH = 10.0


@dataclass(frozen=True)
class Gross:
    """What is added to the ordinary defects. Those of a fixed camera are `FAULTY`'s."""

    focal: float = 0.0
    centre: float = 0.0
    k1: float = 0.0
    bump: float = 0.0
    marker_offset: float = 0.0
    target_shift: float = 0.0
    target_turn: float = 0.0
    target_size: float = 0.0
    camera_turn: float = 0.0
    floor: float = 0.0
    warp: float = 0.0


def waves(
    rng: np.random.Generator, rms: float, shortest: float, longest: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A random function of places (..., 2)."""
    heading, phase = rng.uniform(0, 2 * np.pi, (2, 8))
    numbers = 2 * np.pi / np.exp(rng.uniform(np.log(shortest), np.log(longest), 8))
    vectors = numbers * [np.cos(heading), np.sin(heading)]
    return lambda places: rms / 2 * np.sin(places @ vectors + phase).sum(axis=-1)


def turned(vector: np.ndarray) -> np.ndarray:
    return Rotation.from_rotvec(vector).as_matrix()


class World:
    """What a scene really is, and a drive through it."""

    def __init__(self, scene: NetworkScene, rng: np.random.Generator, gross: Gross) -> None:
        self.scene, self.rng, self.gross = scene, rng, gross
        self.floor = waves(rng, rng.uniform(0.002, 0.007) + gross.floor, 3, 20)
        warp = rng.uniform(0.005, 0.02) + gross.warp
        self.warp = [waves(rng, warp, 8, 40) for _ in range(2)]
        self.noise, self.calibration = rng.uniform(0.3, 1.2), rng.uniform(0.003, 0.008)

        target = scene.site.robot.target
        points = target.parent_T_target.apply(np.array(list(target.points.values())))
        middle = points.mean(axis=0)
        stretch = 1 + gross.target_size + rng.normal(0, 0.004) + rng.normal(0, 0.002, 3)
        arms = (points - middle) * stretch + rng.normal(0, 0.0003, points.shape)
        turn = turned(rng.normal(0, 0.015, 3) + np.array([0, 0, gross.target_turn]))
        middle += rng.normal(0, 0.005, 3) + np.array([gross.target_shift, 0, 0])
        self.points = dict(zip(target.points, middle + arms @ turn.T, strict=True))

    def survey(self) -> Survey:
        rng, path = self.rng, self.scene.path
        stamps = np.arange(path.stamps[0] + 1, path.stamps[-1] - 1, 0.5)
        between = rng.random() < 0.3
        parts = []
        for name in self.scene.site.observers:
            times = stamps[:-1] + between * rng.uniform(0, 0.5)
            parts += self._sightings(name, times, self._base(times - between * rng.normal(0, 0.01)))
        odometry = path if between else None
        return Survey(
            self.scene.site, self._poses(stamps), Observations.concatenate(parts), odometry
        )

    def _poses(self, stamps: np.ndarray) -> Trajectory:
        rng, planar = self.rng, self.scene.path.at(stamps).planar
        nose = planar[:, :2] + np.column_stack([np.cos(planar[:, 2]), np.sin(planar[:, 2])])
        here, ahead = (
            p + np.column_stack([w(p) for w in self.warp]) for p in (planar[:, :2], nose)
        )
        planar = np.column_stack([here, np.arctan2(*(ahead - here).T[::-1])])
        sigma, rho = rng.uniform(0.015, 0.05) * np.array([1, 1, 0.4]), rng.uniform(0.7, 0.95)
        white = rng.normal(size=(len(stamps) + 100, 3)) * sigma * np.sqrt(1 - rho**2)
        planar += lfilter([1], [1, -rho], white, axis=0)[100:]
        stated = np.tile(np.diag(sigma**2) * rng.uniform(0.5, 3), (len(stamps), 1, 1))
        return Trajectory(stamps, Pose.from_planar(planar), stated if rng.random() < 0.7 else None)

    def _base(self, times: np.ndarray) -> Pose:
        level = self.scene.path.at(times)
        wheels = level.xyz[:, None, :2] + _WHEELS @ level.rotation[:, :2, :2].swapaxes(1, 2)
        plane = np.linalg.solve(np.column_stack([np.ones(3), _WHEELS]), self.floor(wheels).T)
        tilt = np.column_stack([plane[2], -plane[1], 0 * times])
        tilt += self.rng.normal(0, 0.001, tilt.shape)  # it shakes
        return Pose(level.rotation @ turned(tilt), level.xyz + np.outer(plane[0], [0, 0, 1]))

    def _lens(self, name: str, given: Camera) -> tuple[np.ndarray, np.ndarray]:
        rng, gross = self.rng, self.gross if name == FAULTY else Gross()
        off = self.calibration * rng.normal(size=9)
        matrix = np.array(given.matrix)
        matrix[[0, 1], [0, 1]] *= 1 + gross.focal + off[0] + [0, 0.1 * off[1]]
        matrix[:2, 2] += given.focal * 0.9 * off[2:4] + gross.centre
        distortion = given.distortion + off[4:] * [1.3, 1.3, 0.04, 0.04, 0.6]
        return matrix, distortion + np.array([gross.k1, 0, 0, 0, 0])

    def _sightings(self, name: str, times: np.ndarray, base: Pose) -> Iterator[Observations]:
        rng, site, gross = self.rng, self.scene.site, self.gross
        if name == ROBOT:
            given = site.robot.base_T_camera
            turn = turned(rng.normal(0, 0.015, 3) + np.array([0, gross.camera_turn, 0]))
            to_eye = (base @ Pose(turn @ given.rotation, rng.normal(given.xyz, 0.005))).inverse()
            offsets = {n: rng.normal(0, 0.01, 3) for n in site.cameras}
            offsets[FAULTY][1] += gross.marker_offset
            local = {n: to_eye.apply(self.scene.cameras[n].apply(o)) for n, o in offsets.items()}
        else:
            to_eye = self.scene.cameras[name].inverse() @ base
            local = {feature: to_eye.apply(point) for feature, point in self.points.items()}
            late = (times > np.quantile(times, 0.6))[:, None] & (name == FAULTY)
            bumped = turned(np.array([gross.bump, 0, 0]))
            local = {f: np.where(late, points @ bumped, points) for f, points in local.items()}

        lens = site.observers[name].intrinsics
        matrix, distortion = self._lens(name, lens)
        shared = rng.normal(0, self.noise / 3, (len(times), 2))  # by an image's pixels
        for feature, points in local.items():
            pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), matrix, distortion)[0][
                :, 0
            ]
            pixels += shared + rng.normal(0, self.noise, pixels.shape)
            seen = lens.sees(points) & (np.linalg.norm(points, axis=1) < _REACH)
            seen &= ((pixels > 0) & (pixels < np.array(lens.size) - 1)).all(axis=1)
            false = rng.random(len(pixels)) < 0.02
            pixels[false] = rng.uniform(0, np.array(lens.size) - 1, (false.sum(), 2))
            rows = Observations.of_image("", [feature] * seen.sum(), pixels[seen], camera=name)
            images = np.array([image_name(stamp, name) for stamp in times[seen]], dtype=str)
            yield replace(rows, image=images, stamp=times[seen])


def imperfect_site(
    rng: np.random.Generator,
    gross: Gross | None = None,
    *,
    marker: bool | None = None,
    two_way: bool | None = None,
    cameras: int | None = None,
) -> tuple[NetworkScene, Survey]:
    """What is not given is drawn."""
    marker, two_way = (
        rng.random() < 0.5 if given is None else given for given in (marker, two_way)
    )
    robot = robot_with(MARKER if marker else POINT, two_way=two_way)
    scene = network_scene(rng, cameras or int(rng.integers(3, 7)), robot=robot)
    return scene, World(scene, rng, gross or Gross()).survey()


def ordinary(count: int, options: NetworkOptions) -> list[object]:
    ratios, good, total, named = [], [], 0, 0
    for seed in range(count):
        scene, survey = imperfect_site(np.random.default_rng(seed))
        result = calibrate_network(survey, options).result
        ratios += list(np.abs(np.divide(*scene.errors(result))))
        good += [transform.verdict == "good" for transform in result.transforms]
        total, named = total + len(scene.cameras), named + bool(set(result.codes) - {"uncertain"})
    z = np.array(ratios)
    return [
        f"{len(z)} of {total}",
        f"{sum(good) / total:.1%}",
        f"{(z < 3).mean():.1%}",
        f"{np.sqrt(np.square(z).mean()):.2f}",
        f"{z[good].max():.1f}",
        named,
    ]


def with_robot(survey: Survey, **changes: object) -> Survey:
    return replace(survey, site=replace(survey.site, robot=replace(survey.site.robot, **changes)))


def slipped(survey: Survey, where: str, kind: str) -> Survey:
    def wrong(pose: Pose) -> Pose:
        if kind == "wxyz":
            return Pose.from_quaternion(pose.xyz, np.roll(pose.quaternion, 1, axis=-1))
        return pose.inverse() if kind == "inverted" else replace(pose, xyz=100 * pose.xyz)

    robot = survey.site.robot
    if where == "poses":
        return replace(survey, poses=replace(survey.poses, poses=wrong(survey.poses.poses)))
    if where == "target":
        return with_robot(survey, target=replace(robot.target, pose=wrong(robot.target.pose)))
    return with_robot(survey, base_T_camera=wrong(robot.base_T_camera))


# What is wrong, what the robot needs for it to show, and the code and the words that name it.
_MARKER, _TWO_WAY, _MOUNTING = {"marker": True}, {"two_way": True}, "wrong_mounting"
DEFECTS = {
    "A focal length 8% off": (Gross(focal=0.08), {}, "wrong_intrinsics", FAULTY),
    "A principal point 40 px off": (Gross(centre=40), {}, "wrong_intrinsics", FAULTY),
    "k1 0.15 off": (Gross(k1=-0.15), {}, "wrong_intrinsics", FAULTY),
    "A camera knocked by 2 degrees": (Gross(bump=0.035), {}, "moved", FAULTY),
    "A camera's marker 20 cm off": (Gross(marker_offset=0.2), _TWO_WAY, _MOUNTING, FAULTY),
    "The target 10 cm off": (Gross(target_shift=0.1), {}, _MOUNTING, "robot's target"),
    "The target 10 degrees off": (Gross(target_turn=0.175), _MARKER, _MOUNTING, "robot's target"),
    "The target 8% too large": (Gross(target_size=0.08), _MARKER, "wrong_target_size", ""),
    "The robot's camera 10 degrees off": (
        Gross(camera_turn=0.175),
        _TWO_WAY,
        _MOUNTING,
        "robot's camera",
    ),
    "A floor uneven by 3 cm": (Gross(floor=0.03), {}, "uneven_floor", ""),
    "A map warped by 15 cm": (Gross(warp=0.15), {}, "warped_map", ""),
}
SLIPS = {
    "centimetres": "implausible_scale",
    "wxyz": "scalar_first_quaternion",
    "inverted": "inverted_pose",
}


def names(result: Result, code: str, words: str) -> bool:
    """Whether the first reason is that one."""
    return result.codes[:1] == [code] and words in result.reasons[0]


def gross_defects(count: int) -> Iterator[list[object]]:
    for name, (gross, needs, code, words) in DEFECTS.items():
        right, worst = 0, 0.0
        for seed in range(count):
            scene, survey = imperfect_site(np.random.default_rng(seed), gross, **needs)
            result = calibrate_network(survey).result
            right += names(result, code, words)
            good = [t for t in result.transforms if t.verdict == "good"]
            ratios = np.divide(*scene.errors(replace(result, transforms=good)))
            worst = max(worst, np.abs(ratios).max(initial=0))
        yield [name, f"{right} of {count}", f"{worst:.1f}" if worst else "none is good"]


def slips(count: int) -> Iterator[list[object]]:
    for where, words in (("poses", "poses"), ("target", "target"), ("camera", "robot's camera")):
        right = dict.fromkeys(SLIPS, 0)
        for seed in range(count):
            survey = imperfect_site(
                np.random.default_rng(seed), marker=True, two_way=True, cameras=3
            )[1]
            for kind, code in SLIPS.items():
                right[kind] += names(
                    calibrate_network(slipped(survey, where, kind)).result, code, words
                )
        yield [where, *(f"{n} of {count}" for n in right.values())]


def main() -> None:
    header = ["solved", "good", "within 3 sigma", "error / sigma", "worst good", "false alarms"]
    cases = {"100 scenes": NetworkOptions(), "the same, `--ideal`": NetworkOptions(ideal=True)}
    table(["", *header], ([name, *ordinary(100, options)] for name, options in cases.items()))
    table(["defect", "named first", "worst good (sigma)"], gross_defects(10))
    table(["slip in", *SLIPS], slips(2))
