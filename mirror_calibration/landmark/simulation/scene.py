"""Known objects before a camera, with the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, norm, tangent_basis, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.result import CAMERA_FRAME, Result, Transform
from mirror_calibration.model.target import (
    UNIT_SQUARE,
    Aprilgrid,
    Charuco,
    Chessboard,
    Circle,
    Features,
    Target,
)

CAMERA = Camera(1280, 960, 1000.0, 1000.0, 645.0, 476.0, distortion=(-0.12, 0.05, 0.0005, 0.0, 0.0))
# On a wall that faces the map's -x, half a metre up.
ON_THE_WALL = Pose.from_rpy([4.0, 1.0, 0.5], [-np.pi / 2, 0, -np.pi / 2])
HAND_T_CAMERA = Pose.from_rpy([0.06, -0.03, 0.04], [0.01, -0.02, np.pi / 2])
ARC = np.radians(280)


@dataclass(frozen=True, eq=False)
class LandmarkScene:
    """With `map_T_base`, the camera is on an arm of a base that stands there."""

    camera: Camera
    target: Target
    target_T_camera: Pose
    map_T_base: Pose | None = None

    @property
    def names(self) -> list[str]:
        return [f"view_{number:03d}.png" for number in range(len(self.target_T_camera))]

    @property
    def map_T_camera(self) -> Pose:
        return self.target.parent_T_target @ self.target_T_camera

    @property
    def base_T_hand(self) -> Pose:
        assert self.map_T_base
        return self.map_T_base.inverse() @ self.map_T_camera @ HAND_T_CAMERA.inverse()

    @property
    def truth(self) -> Result:
        child = "base_link" if self.map_T_base else CAMERA_FRAME
        transforms = [
            Transform(
                "map", child, self.map_T_base or self.map_T_camera[k], np.zeros((6, 6)), image=name
            )
            for k, name in enumerate(self.names)
        ]
        return Result("landmark", "good", transforms=transforms)

    def observe(
        self,
        rng: np.random.Generator,
        noise: float,
        *,
        per_line: int = 2,
        per_circle: int = 60,
        arc: float = ARC,
    ) -> Observations:
        """Pixels spread along every feature in the image, with `noise` pixels on each axis."""
        pattern = self.target.pattern
        curves = pattern if isinstance(pattern, Features) else Features()
        views = []
        for number, name in enumerate(self.names):
            samples = {feature: point[None] for feature, point in self.target.points.items()}
            samples |= {k: np.linspace(a, b, per_line) for k, (a, b) in curves.lines.items()}
            for feature, circle in curves.circles.items():
                angles = rng.uniform(0, 2 * np.pi) + np.linspace(0, arc, per_circle)
                turns = np.column_stack([np.cos(angles), np.sin(angles)])
                spokes = turns @ tangent_basis(circle.normal)
                samples[feature] = circle.center + circle.radius * spokes
            features = np.repeat(list(samples), [len(points) for points in samples.values()])
            seen = self.target_T_camera[number].inverse().apply(np.vstack(list(samples.values())))
            pixels = self.camera.project(seen) + rng.normal(0, noise, (len(seen), 2))
            views.append(Observations.of_image(name, features, pixels)[self.camera.sees(seen)])
        return Observations.concatenate(views)

    def on_an_arm(self) -> "LandmarkScene":
        below = self.map_T_camera.xyz.mean(axis=0)
        return replace(self, map_T_base=Pose.from_planar([below[0] - 0.3, below[1] + 0.1, 0.2]))


def with_wrong_features(
    observations: Observations, share: float, rng: np.random.Generator
) -> Observations:
    """That share of the features is some 40 pixels off, each as a whole, as a mismatch would be."""
    names, feature = factorize(observations.feature)
    wrong = rng.permutation(len(names)) < share * len(names)
    shifts = rng.normal(0, 40, (len(names), 2)) * wrong[:, None]
    return replace(observations, pixel=observations.pixel + shifts[feature])


def looking_at(
    rng: np.random.Generator, centre: Floats, distances: Floats, tilt: float = 0.6
) -> Pose:
    """Cameras in front of a target, up to `tilt` radians off its z axis and aimed near `centre`."""
    count = len(distances)
    headings, tilts = rng.uniform(0, 2 * np.pi, count), tilt * np.sqrt(rng.random(count))
    axes = np.column_stack([np.cos(headings), np.sin(headings), np.zeros(count)])
    turned = exp(axes * tilts[:, None])
    aim = exp(rng.uniform(-1, 1, (count, 3)) * [0.1, 0.1, 0.3])
    return Pose(turned @ aim, centre - distances[:, None] * turned[..., 2])


def two_squares() -> Features:
    """The paper's landmark: a 10 cm square, and a 5 cm one beside it with their tops level."""
    squares = {"large": 0.1 * UNIT_SQUARE, "small": 0.05 * UNIT_SQUARE + [0.125, -0.025, 0]}
    return Features(
        {f"{name}{k}": corner for name, four in squares.items() for k, corner in enumerate(four)}
    )


def dot_grid(
    columns: int = 6, rows: int = 5, pitch: float = 0.05, radius: float = 0.014
) -> Features:
    normal = np.array([0.0, 0.0, -1.0])
    return Features(
        circles={
            str(k): Circle(np.array([k % columns, k // columns, 0.0]) * pitch, normal, radius)
            for k in range(columns * rows)
        }
    )


def staggered_dots() -> Features:
    """Every other dot of a grid, which leaves no turn under which it looks the same."""
    grid = dot_grid(9, 6, 0.035, 0.012).circles
    return Features(circles={name: dot for name, dot in grid.items() if int(name) % 2 == 0})


BOX_SIZE = np.array([0.4, 0.3, 0.25])


def box() -> Features:
    """The twelve edges of a box, and a round label on its front."""
    corners = np.array([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)]) * BOX_SIZE
    edges = {
        f"edge{k}{k | bit}": corners[[k, k | bit]]
        for k in range(8)
        for bit in (1, 2, 4)
        if ~k & bit
    }
    label = Circle(np.array([0.13, 0.12, 0.0]), np.array([0.0, 0.0, -1.0]), 0.06)
    return Features(lines=edges, circles={"label": label})


def corridor(rng: np.random.Generator, views: int = 1, lines: int = 40) -> LandmarkScene:
    """Segments 30 to 150 px long on the walls, floor and ceiling; half run along the corridor."""
    poses = Pose(exp(rng.normal(0, 0.08, (views, 3))), rng.normal(0, 0.1, (views, 3)))
    eye, half = poses[0], np.array([1.2, 1.3])
    segments: dict[str, Floats] = {}
    while len(segments) < lines:
        ray = eye.rotation @ CAMERA.rays(rng.random(2) * CAMERA.size)
        reach = (half * np.sign(ray[:2]) - eye.xyz[:2]) / ray[:2]
        middle = eye.xyz + reach.min() * ray
        direction = np.eye(3)[2 if rng.random() < 0.5 else 1 - reach.argmin()]
        length = rng.uniform(30, 150) / CAMERA.focal * reach.min() / norm(cross(ray, direction))
        ends = middle + np.outer([-0.5, 0.5], length * direction)
        if reach.min() < 10 and CAMERA.sees(eye.inverse().apply(ends), 3).all():
            segments[f"line{len(segments)}"] = ends
    return LandmarkScene(CAMERA, Target(Features(lines=segments), ON_THE_WALL), poses)


def three_circles(rng: np.random.Generator, views: int = 1) -> LandmarkScene:
    """Radii of 5 to 12 cm, on differently tilted faces of an object 1.3 m away."""
    angles = rng.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3 + rng.uniform(-0.3, 0.3, 3)
    around = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.2, 0.3, (3, 1))
    centres = np.column_stack([around, rng.uniform(-0.15, 0.15, 3)])
    normals = unit(np.column_stack([rng.uniform(-0.6, 0.6, (3, 2)), -np.ones(3)]))
    circles = map(Circle, centres, normals, rng.uniform(0.05, 0.12, 3).tolist())
    target = Target(Features(circles=dict(zip("abc", circles, strict=True))), ON_THE_WALL)
    return LandmarkScene(CAMERA, target, looking_at(rng, np.zeros(3), np.full(views, 1.3), 0.4))


def before(
    pattern: Features | Chessboard,
    rng: np.random.Generator,
    views: int,
    distances: tuple[float, float],
    camera: Camera = CAMERA,
) -> LandmarkScene:
    """A pattern on the wall, seen from within a range of distances."""
    target = Target(pattern, ON_THE_WALL)
    places = list(target.points.values())
    if isinstance(pattern, Features):
        places += [ends.mean(axis=0) for ends in pattern.lines.values()]
        places += [circle.center for circle in pattern.circles.values()]
    poses = looking_at(rng, np.mean(places, axis=0), rng.uniform(*distances, views))
    return LandmarkScene(camera, target, poses)


def _box_scene(rng: np.random.Generator, views: int) -> LandmarkScene:
    """A camera that drifts past the box's corner, as in a video."""
    turned = exp(np.array([-0.35, 0.5, 0]) + np.outer(np.arange(views), [0.004, -0.006, 0.003]))
    poses = Pose(turned, BOX_SIZE / 2 - rng.uniform(1.1, 1.4) * turned[..., 2])
    return LandmarkScene(CAMERA, Target(box(), ON_THE_WALL), poses)


BOARD = Charuco(8, 6, 0.04, 0.03, "DICT_5X5_100")
SCENES: dict[str, Callable[[np.random.Generator, int], LandmarkScene]] = {
    "charuco": lambda rng, views: before(BOARD, rng, views, (0.7, 1.1)),
    "aprilgrid": lambda rng, views: before(Aprilgrid(12, 10, 0.045, 0.3), rng, views, (0.7, 1.1)),
    "squares": lambda rng, views: before(two_squares(), rng, views, (0.5, 0.9)),
    "dots": lambda rng, views: before(staggered_dots(), rng, views, (0.6, 1.0)),
    "box": _box_scene,
    "corridor": corridor,
    "circles": three_circles,
}
