"""A robot with a camera and a target, and mirrors held before it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Ints, dot, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import height, plane_through, reflect, reflection
from mirror_calibration.mirror.problem import Arrangement
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME, Result, Transform
from mirror_calibration.model.target import (
    Aprilgrid,
    Charuco,
    Chessboard,
    Features,
    Marker,
    Markers,
    Pattern,
    Target,
)

Motion = Literal["free", "wall", "hinged", "parallel"]

CAMERA = Camera(1024, 768, 820.0, 818.0, 515.3, 380.6, "plumb_bob", (-0.12, 0.05, 4e-4, -3e-4, 0.0))
BOARD = Charuco(9, 6, 0.025, 0.018, "DICT_5X5_100")
PATTERNS: dict[str, Pattern] = {
    "charuco": BOARD,
    "chessboard": Chessboard(9, 6, 0.025),
    "markers": Markers(
        "DICT_APRILTAG_36h11",
        {
            i: Marker(
                0.06, Pose.from_rpy([0.09 * (i % 3), 0.09 * (i // 3), -0.01 * (i % 2)], [0, 0, 0])
            )
            for i in range(6)
        },
        "opencv",
    ),
    "aprilgrid": Aprilgrid(12, 8, 0.028, 0.3),
}
# The axes of an optical frame, and of a print, that look along the base's x.
LOOKING_AHEAD = Pose.from_rpy([0, 0, 0], [-np.pi / 2, 0, -np.pi / 2])
FACING_AHEAD = Pose.from_rpy([0, 0, 0], [-np.pi / 2, 0, np.pi / 2])


@dataclass(frozen=True, eq=False)
class MirrorScene:
    """`planes` (V, N, 4) are in the camera's frame; `body` points are in the base frame."""

    camera: Camera
    target: Target
    base_T_camera: Pose
    planes: Floats
    placements: list[str]
    body: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [f"view_{view:03d}" for view in range(len(self.planes))]

    @property
    def arrangement(self) -> Arrangement:
        return Arrangement(self.base_T_camera.inverse() @ self.target.parent_T_target, self.planes)

    @property
    def truth(self) -> Result:
        transform = Transform(BASE_FRAME, CAMERA_FRAME, self.base_T_camera, np.zeros((6, 6)))
        return Result("mirror", "good", transforms=[transform], points=self.body)

    def with_planes(self, planes: Floats) -> "MirrorScene":
        return replace(self, planes=planes, placements=[""] * len(planes))

    def observe(self, rng: np.random.Generator, noise: float, warp: float = 0.0) -> Observations:
        """Every point in sight, with pixel noise and a random affine `warp` (relative) per view."""
        target_T_base = self.target.parent_T_target.inverse()
        points = {**self.target.points, **{k: target_T_base.apply(p) for k, p in self.body.items()}}
        ids, coordinates = np.array(list(points)), np.array(list(points.values()))
        parts = []
        for view, (name, placement) in enumerate(zip(self.names, self.placements, strict=True)):
            seen = self.arrangement.only(np.array([view])).images()[0].apply(coordinates)
            visible = self.camera.sees(seen)
            pixels = self.camera.project(seen[visible])
            if warp and len(pixels):
                pixels = pixels + (pixels - pixels.mean(axis=0)) @ rng.normal(0, warp, (2, 2))
            pixels = pixels + rng.normal(0, noise, pixels.shape)
            parts.append(Observations.of_image(name, ids[visible], pixels, placement=placement))
        return Observations.concatenate(parts)


def mirror_scene(
    rng: np.random.Generator,
    views: int = 20,
    *,
    pattern: Pattern = BOARD,
    camera: Camera = CAMERA,
    mirrors: int = 1,
    motion: Motion = "free",
    distance: float = 0.4,
    tilt: float = np.radians(15),
    body_points: int = 0,
    spread: float = 0.25,
) -> MirrorScene:
    """A random scene with `views` poses of each mirror for every placement of the one before.

    The last mirror is `distance` away, give or take the share `spread`, and turned by up to `tilt`
    either way about both axes. Mirrors alternate between ahead of the camera and behind it.
    """
    base_T_camera = Pose(LOOKING_AHEAD.rotation, np.array([0.2, 0.0, 0.45]))
    base_T_camera = base_T_camera.perturbed(rng.normal(0, [0.01] * 3 + [0.04] * 3))
    corners = np.array(list(Target(pattern).points.values()))
    facing = FACING_AHEAD if mirrors % 2 else LOOKING_AHEAD
    middle = np.array([0.17, 0.0, 0.33])
    target = Target(pattern, Pose(facing.rotation, middle - facing.apply(corners.mean(axis=0))))
    camera_T_base = base_T_camera.inverse()
    points = (camera_T_base @ target.parent_T_target).apply(corners)
    sampler = Sampler(rng, camera, motion, distance, spread, tilt, camera_T_base.rotation[:, 2])
    paths = list(sampler.tree(points, mirrors, views))
    body = middle + rng.uniform([-0.1, -0.15, -0.1], [0.03, 0.15, 0.15], (body_points, 3))
    return MirrorScene(
        camera,
        target,
        base_T_camera,
        np.array([planes for planes, _ in paths]),
        ["/".join(f"p{number}" for number in numbers[:-1]) for _, numbers in paths],
        {f"body_{i}": point for i, point in enumerate(body)},
    )


def three_points(side: float = 0.2) -> Features:
    """The papers' minimal target: three corners of a square."""
    return Features(
        dict(zip("abc", np.array([[0, 0, 0], [side, 0, 0], [0, side, 0]]), strict=True))
    )


def spoil(
    observations: Observations, rng: np.random.Generator, corners: float, views: float, count: int
) -> tuple[Observations, Ints]:
    """Move a share of the corners by 8 to 60 px, and label a share of the views end for end.

    The board has `count` corners. Also returns the rows that are still right.
    """
    names = np.unique(observations.image)
    turned = np.isin(
        observations.image, rng.choice(names, round(views * len(names)), replace=False)
    )
    moved = rng.random(len(observations)) < corners
    jumps = unit(rng.normal(size=(len(moved), 2))) * rng.uniform(8, 60, (len(moved), 1))
    ids = observations.feature.astype(int)
    spoiled = replace(
        observations,
        pixel=observations.pixel + jumps * moved[:, None],
        feature=np.where(turned, count - 1 - ids, ids).astype(str),
    )
    return spoiled, np.flatnonzero(~moved & ~turned)


@dataclass(frozen=True, eq=False)
class Sampler:
    rng: np.random.Generator
    camera: Camera
    motion: Motion
    distance: float
    spread: float
    tilt: float
    up: Floats

    def tree(
        self, points: Floats, mirrors: int, branches: int
    ) -> list[tuple[list[Floats], list[int]]]:
        """Each view's planes, and the number of its placement of each mirror."""
        paths = []
        for number in range(branches):
            plane = self._last(points) if mirrors == 1 else self._inner(points, mirrors)
            rest = (
                self.tree(reflect(plane, points), mirrors - 1, branches)
                if mirrors > 1
                else [([], [])]
            )
            paths += [([plane, *planes], [number, *numbers]) for planes, numbers in rest]
        return paths

    def _inner(self, points: Floats, mirrors: int) -> Floats:
        ahead = np.array([0.0, 0.0, 1.0 if mirrors % 2 else -1.0])
        turn = rotations.exp(self.rng.uniform(-self.tilt, self.tilt, 3) * [1, 1, 0])
        return plane_through(turn @ ahead, ahead * self.distance * self.rng.uniform(0.6, 0.9))

    def _last(self, points: Floats) -> Floats:
        centre = points.mean(axis=0)
        # The mirror that shows the target on the optical axis.
        square_on = unit(np.array([0, 0, 2 * self.distance - centre[2]]) - centre)
        for _ in range(1000):
            plane = self._draw(square_on)
            seen = reflection(plane).apply(points)
            if (
                self.camera.sees(seen, margin=10).mean() > 0.75
                and (height(plane, points) < 0).all()
            ):
                return plane
        raise InputError("no mirror pose shows the target: make it smaller or the mirror farther")

    def _draw(self, square_on: Floats) -> Floats:
        turn = self.rng.uniform(-self.tilt, self.tilt, 3) * [1, 1, 0]
        pivot = np.array([0, 0, self.distance * self.rng.uniform(1 - self.spread, 1 + self.spread)])
        if self.motion in ("wall", "hinged"):
            square_on, turn = unit(square_on - dot(square_on, self.up) * self.up), turn[0] * self.up
        if self.motion == "hinged":
            pivot = np.array([0.15, 0, self.distance])
        elif self.motion == "parallel":
            turn = np.zeros(3)
        return plane_through(rotations.exp(turn) @ square_on, pivot)
