"""The map from a flat target to its image, lens included."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, transposed
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.reflection import bisector, reflection


@dataclass(frozen=True, eq=False)
class IdealView:
    """A distortion-free camera that looks straight at some pixels, in which lines are straight."""

    camera: Camera
    turn: Floats

    @classmethod
    def towards(cls, camera: Camera, pixels: Floats) -> "IdealView":
        ray = camera.rays(pixels.reshape(-1, 2).mean(axis=0))
        return cls(camera, -reflection(bisector(ray, np.array([0, 0, -1.0]))).rotation)

    def flatten(self, pixels: Floats) -> Floats:
        rays = self.camera.rays(pixels) @ self.turn.T
        return self.camera.focal * rays[..., :2] / np.maximum(rays[..., 2:], 0.05)

    def pixels(self, flat: Floats) -> Floats:
        return self.camera.project(homogeneous(flat / self.camera.focal) @ self.turn)

    def predict(self, matrices: Floats, places: Floats) -> tuple[Floats, Floats, Mask]:
        """The pixels of places (N, 2), each under its homography into this view; the plane's x and
        y there as columns (N, 2, 2), in pixels per metre; and which are anywhere near the image."""
        mapped = self.pixels(apply_homography(matrices, places[:, None] + 1e-4 * np.eye(3, 2, -1)))
        axes = np.swapaxes(mapped[:, 1:] - mapped[:, :1], 1, 2) / 1e-4
        return mapped[:, 0], axes, np.abs(mapped).max(axis=(1, 2)) < 1e5


def homogeneous(points: Floats) -> Floats:
    return np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)


def apply_homography(matrices: Floats, points: Floats) -> Floats:
    """Matrices (..., 3, 3) on points (..., N, 2)."""
    mapped = homogeneous(points) @ transposed(matrices)
    return mapped[..., :2] / mapped[..., 2:]


def fit_homographies(sources: Floats, targets: Floats, weights: Floats) -> Floats:
    """One homography per row of `weights` (H, N), from `sources` to `targets`, both (N, 2)."""
    frames = []
    for points in (sources, targets):
        centre, scale = points.mean(axis=0), 1 / (points.std(axis=0).max() + 1e-12)
        frames.append(
            np.array([[scale, 0, -scale * centre[0]], [0, scale, -scale * centre[1]], [0, 0, 1]])
        )
    a, b = homogeneous(apply_homography(frames[0], sources)), apply_homography(frames[1], targets)
    rows = np.zeros((len(a), 2, 9))
    rows[:, 0, :3] = rows[:, 1, 3:6] = a
    rows[:, :, 6:8], rows[:, :, 8] = -b[:, :, None] * a[:, None, :2], b
    normal = (weights @ (transposed(rows) @ rows).reshape(-1, 81)).reshape(-1, 9, 9)
    entries = np.linalg.solve(normal[:, :8, :8] + 1e-12 * np.eye(8), normal[:, :8, 8:])[..., 0]
    return np.linalg.inv(frames[1]) @ homogeneous(entries).reshape(-1, 3, 3) @ frames[0]
