"""A 3D picture as plain shapes, drawn once and shown both in rviz and in the report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Transform
from mirror_calibration.model.target import Chessboard, Features, Markers, Target, datum_marks

Colour = tuple[float, float, float]
BLUE, ORANGE, GREEN = (0.0, 0.45, 0.7), (0.9, 0.55, 0.0), (0.0, 0.62, 0.45)
RED, SKY, GREY = (0.84, 0.25, 0.1), (0.34, 0.7, 0.91), (0.5, 0.5, 0.5)


@dataclass(frozen=True, eq=False)
class Lines:
    """Segments (N, 2, 3)."""

    name: str
    segments: Floats
    colour: Colour


@dataclass(frozen=True, eq=False)
class Points:
    name: str
    points: Floats
    colour: Colour


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The 3 sigma surface of a position's covariance (3, 3)."""

    name: str
    centre: Floats
    covariance: Floats
    colour: Colour = RED

    def axes(self) -> tuple[Pose, Floats]:
        """Its frame, and its radii along that frame's axes."""
        variances, vectors = np.linalg.eigh(self.covariance)
        rotation = vectors * np.sign(np.linalg.det(vectors))
        return Pose(rotation, self.centre), 3 * np.sqrt(variances.clip(0))

    def rings(self) -> Floats:
        """The segments of its three principal sections."""
        pose, radii = self.axes()
        angles = np.linspace(0, 2 * np.pi, 33)
        ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        sections = np.array([np.roll(ring, k, axis=1) for k in range(3)])
        return path_segments(pose.apply(sections * radii))


@dataclass(frozen=True, eq=False)
class Label:
    name: str
    position: Floats
    text: str
    colour: Colour = GREY


Shape = Lines | Points | Ellipsoid | Label


@dataclass(frozen=True, eq=False)
class Drawing:
    """Shapes in one frame. Those that share a name share a legend entry and an rviz namespace.

    An `optical` frame has y down, where any other has z up.
    """

    frame: str
    shapes: Sequence[Shape]
    optical: bool = False

    @property
    def places(self) -> Floats:
        """Of all its lines and points (N, 3)."""
        ends = [s.segments.reshape(-1, 3) for s in self.shapes if isinstance(s, Lines)]
        points = [s.points for s in self.shapes if isinstance(s, Points)]
        return np.vstack([np.zeros((0, 3)), *ends, *points])


def path_segments(points: Floats, *, closed: bool = False) -> Floats:
    """The segments along paths (..., N, 3)."""
    segments = np.stack([points, np.roll(points, -1, axis=-2)], axis=-2)
    return (segments if closed else segments[..., :-1, :, :]).reshape(-1, 2, 3)


def heading_arrow(pose: Pose, size: float) -> Floats:
    """The outline of an arrow along a base's x, which leaves its origin clear."""
    corners = np.array([[1.5, 0, 0], [-1, 0.9, 0], [-0.6, 0, 0], [-1, -0.9, 0]])
    return path_segments(pose.apply(size * corners), closed=True)


def frustum(camera: Camera | None, pose: Pose, depth: float, name: str = "camera") -> Lines:
    """A pyramid for the field of view, with a peak on the image's top edge."""
    outline = np.array([[0, 0], [0.4, 0], [0.5, -0.15], [0.6, 0], [1, 0], [1, 1], [0, 1]])
    camera = camera or Camera(4, 3, 4, 4, 2, 1.5)
    rim = pose.apply(depth * camera.rays(outline * camera.size))
    spokes = np.stack([np.tile(pose.xyz, (4, 1)), rim[[0, 4, 5, 6]]], axis=1)
    return Lines(name, np.concatenate([spokes, path_segments(rim, closed=True)]), BLUE)


def uncertainty(transform: Transform) -> Ellipsoid:
    """Of its position, flat along an axis that was not observed."""
    observed = transform.observed[:3]
    covariance = np.where(np.outer(observed, observed), transform.covariance[:3, :3], 0)
    return Ellipsoid("uncertainty (3 sigma)", transform.pose.xyz, covariance)


def target_shapes(target: Target, pose: Pose) -> list[Shape]:
    pattern, outlines = target.pattern, []
    if isinstance(pattern, Chessboard):
        outlines = [path_segments(np.array(list(datum_marks(pattern).values())), closed=True)]
    elif isinstance(pattern, Markers):
        outlines = [path_segments(c, closed=True) for c in pattern.marker_corners.values()]
    elif isinstance(pattern, Features):
        outlines = [ends[None] for ends in pattern.lines.values()]
        outlines += [
            path_segments(circle.rim(36), closed=True) for circle in pattern.circles.values()
        ]
    shapes: list[Shape] = []
    if outlines:
        shapes.append(Lines("target", pose.apply(np.concatenate(outlines)), ORANGE))
    if target.points:
        shapes.append(Points("target", pose.apply(np.array(list(target.points.values()))), ORANGE))
    return shapes
