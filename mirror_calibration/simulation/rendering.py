"""Images of flat, textured surfaces through a real lens model, with blur and noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Chessboard, Markers, Target
from mirror_calibration.tracking.artwork import board_ink, placed_marker_ink
from mirror_calibration.tracking.detection import Image

PAPER, INK = 225.0, 25.0
_SUBSAMPLES = 2
_TEXELS = 900


@dataclass(frozen=True, eq=False)
class Surface:
    """A rectangle in the plane z = 0 of `pose`, seen from negative z, over `extent`.

    `extent` is left, top, right and bottom in metres, and `texture` holds grey levels.
    """

    pose: Pose
    extent: Floats
    texture: Floats

    def seen_from(self, frame_T_parent: Pose) -> "Surface":
        return replace(self, pose=frame_T_parent @ self.pose)


def printed_surface(pose: Pose, ink: Floats, margin: float) -> Surface:
    """Paper with black rectangles (N, 4); a texel that is partly covered is grey."""
    extent = np.concatenate([ink[:, :2].min(axis=0) - margin, ink[:, 2:].max(axis=0) + margin])
    counts = np.ceil((extent[2:] - extent[:2]) / np.max(extent[2:] - extent[:2]) * _TEXELS).astype(
        int
    )
    cover = []
    for axis in range(2):
        edges = np.linspace(extent[axis], extent[axis + 2], counts[axis] + 1)
        reached = np.clip(edges, ink[:, axis, None], ink[:, axis + 2, None])
        cover.append(np.diff(reached, axis=1) / (edges[1] - edges[0]))
    return Surface(pose, extent, (PAPER + (INK - PAPER) * cover[1].T @ cover[0]).astype(np.float32))


def target_surfaces(target: Target) -> list[Surface]:
    """In the target's frame. A plain point is drawn as a small cross of four squares."""
    pattern = target.pattern
    if isinstance(pattern, Chessboard):
        return [printed_surface(Pose.identity(), board_ink(pattern), 0.6 * pattern.square)]
    if isinstance(pattern, Markers):
        return [
            printed_surface(
                m.target_T_marker, placed_marker_ink(pattern, n, np.zeros(2)), m.size / 4
            )
            for n, m in pattern.markers.items()
        ]
    cross = np.array([[-1, -1, 0, 0], [0, 0, 1, 1]]) * 0.008
    return [printed_surface(Pose(np.eye(3), p), cross, 0.012) for p in target.points.values()]


def speckled_texture(rng: np.random.Generator, size: int = 256, contrast: float = 45.0) -> Floats:
    """Blotches at several scales, rich in natural features."""
    layers = [
        cv2.resize(
            rng.normal(size=(size // grain,) * 2), (size, size), interpolation=cv2.INTER_CUBIC
        )
        for grain in (4, 8, 16)
    ]
    return np.clip(128 + contrast * np.sum(layers, axis=0) / 1.5, 10, 245).astype(np.float32)


@lru_cache(maxsize=4)
def _sample_rays(camera: Camera) -> Floats:
    fine = camera.resized(_SUBSAMPLES)
    grid = np.stack(np.meshgrid(np.arange(fine.width), np.arange(fine.height)), axis=-1)
    bands = np.array_split(grid.astype(float), 1 + grid.size // 100_000)
    return np.concatenate([fine.rays(band).astype(np.float32) for band in bands])


class Canvas:
    """One image in the making. Surfaces are given in the camera's frame, and the nearest wins."""

    def __init__(self, camera: Camera, background: float = 110.0) -> None:
        self._camera, self._rays = camera.resized(_SUBSAMPLES), _sample_rays(camera)
        self._grey = np.full(self._rays.shape[:2], background, dtype=np.float32)
        self._depth = np.full(self._rays.shape[:2], np.inf, dtype=np.float32)

    def draw(
        self, surfaces: Sequence[Surface], through: Callable[[Floats], Mask] | None = None
    ) -> "Canvas":
        """`through` says of rays (..., 3) whether they can reach the surfaces, as by a mirror."""
        for surface in surfaces:
            eye = surface.pose.inverse().xyz.astype(np.float32)
            box = self._bounds(surface)
            if eye[2] >= 0 or box is None:
                continue
            rays = self._rays[box] @ surface.pose.rotation.astype(np.float32)
            depth = -eye[2] / np.maximum(rays[..., 2], np.float32(1e-6))
            corner, size = surface.extent[:2], surface.extent[2:] - surface.extent[:2]
            x, y = (
                (eye[axis] + depth * rays[..., axis] - np.float32(corner[axis]))
                / np.float32(size[axis])
                for axis in range(2)
            )
            hit = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1) & (depth < self._depth[box])
            if through:
                hit &= through(self._rays[box])
            if not hit.any():
                continue
            texture = self._filtered(surface, float(np.median(depth[hit][::17])))
            height, width = texture.shape
            grey = cv2.remap(
                texture, x.clip(0, 1) * width - 0.5, y.clip(0, 1) * height - 0.5,
                cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE,
            )  # fmt: skip
            np.copyto(self._grey[box], grey, where=hit)
            np.copyto(self._depth[box], depth, where=hit)
        return self

    def develop(self, blur: float = 0.7) -> Floats:
        """Grey levels at the camera's resolution, blurred by `blur` pixels (1 sigma)."""
        soft = cv2.GaussianBlur(self._grey, (0, 0), blur * _SUBSAMPLES) if blur else self._grey
        return cv2.resize(
            soft, None, fx=1 / _SUBSAMPLES, fy=1 / _SUBSAMPLES, interpolation=cv2.INTER_AREA
        )

    def _filtered(self, surface: Surface, depth: float) -> Floats:
        """The texture, smoothed so that it does not alias at this distance."""
        texel = (surface.extent[2] - surface.extent[0]) / surface.texture.shape[1]
        sigma = 0.5 * depth / self._camera.focal / texel
        return (
            cv2.GaussianBlur(surface.texture, (0, 0), min(sigma, 30))
            if sigma > 0.4
            else surface.texture
        )

    def _bounds(self, surface: Surface) -> tuple[slice, slice] | None:
        left, top, right, bottom = surface.extent
        grid = np.meshgrid(np.linspace(left, right, 9), np.linspace(top, bottom, 9), [0.0])
        points = surface.pose.apply(np.stack(grid, axis=-1).reshape(-1, 3))
        if (points[:, 2] < 0).all():
            return None
        if not self._camera.sees(points).all():
            return slice(None), slice(None)
        pixels = self._camera.project(points)
        low = (pixels.min(axis=0) - 8).clip(0).astype(int)
        high = (pixels.max(axis=0) + 9).astype(int)
        return slice(low[1], high[1]), slice(low[0], high[0])


def with_noise(grey: Floats, rng: np.random.Generator, noise: float = 2.0) -> Image:
    """An 8-bit image with sensor noise of `noise` grey levels."""
    return (
        np.rint(grey + noise * rng.standard_normal(grey.shape, np.float32))
        .clip(0, 255)
        .astype(np.uint8)
    )
