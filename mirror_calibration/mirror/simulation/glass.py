"""Exact rays through curved, back-silvered glass. None of this is the solver's code."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mirror_calibration.geometry.arrays import Floats, dot, times, transposed, unit
from mirror_calibration.geometry.pose import Pose

# Newton's method on a surface this nearly flat is at rounding after two steps.
_NEWTON_STEPS = 2


@dataclass(frozen=True, eq=False)
class Glass:
    """A mirror in its own frame: z points into it, and the silver is near z = 0.

    The silver's depth is `x' curvature x / 2`, so positive is convex, plus `ripples` (amplitude,
    wave vector, phase) and Gaussian `dents` (depth, place, radius). The front face has the same
    shape, `thickness` nearer.
    """

    thickness: float = 0.0
    index: float = 1.52
    curvature: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    ripples: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    dents: Floats = field(default_factory=lambda: np.zeros((0, 4)))

    def sag(self, places: Floats) -> tuple[Floats, Floats]:
        """The silver's depth at places (..., 2), and its gradient."""
        slope = places @ self.curvature
        depth = dot(slope, places) / 2
        for ripple in self.ripples:
            phase = places @ ripple[1:3] + ripple[3]
            depth = depth + ripple[0] * np.sin(phase)
            slope = slope + ripple[0] * np.cos(phase)[..., None] * ripple[1:3]
        for dent in self.dents:
            away = (places - dent[1:3]) / dent[3]
            bump = dent[0] * np.exp(-dot(away, away) / 2)
            depth, slope = depth + bump, slope - bump[..., None] * away / dent[3]
        return depth, slope

    def bounce(
        self, origins: Floats, rays: Floats, *, ghost: bool = False
    ) -> tuple[Floats, Floats]:
        """Where unit rays leave the glass, and which way. A `ghost` turns at the front face."""
        points, normals = self._meet(origins, rays, -self.thickness)
        if ghost or not self.thickness:
            return points, _reflected(rays, normals)
        rays = _refracted(rays, normals, 1 / self.index)
        points, normals = self._meet(points, rays, 0.0)
        rays = _reflected(rays, normals)
        points, normals = self._meet(points, rays, -self.thickness)
        return points, _refracted(rays, -normals, self.index)

    def _meet(self, origins: Floats, rays: Floats, level: float) -> tuple[Floats, Floats]:
        """The points on a face, and its normals there, which point into the mirror."""
        points = origins + ((level - origins[..., 2]) / rays[..., 2])[..., None] * rays
        for _ in range(_NEWTON_STEPS):
            depth, slope = self.sag(points[..., :2])
            step = (level + depth - points[..., 2]) / (rays[..., 2] - dot(slope, rays[..., :2]))
            points = points + step[..., None] * rays
        slope = self.sag(points[..., :2])[1]
        return points, unit(np.concatenate([-slope, np.ones_like(slope[..., :1])], axis=-1))


def trace(
    glasses: Sequence[Glass], poses: Sequence[Pose], rays: Floats, *, ghost: bool = False
) -> tuple[Floats, Floats]:
    """Follow unit rays from the camera back through mirrors that are listed target side first.

    `poses` are in the camera's frame. Returns where the rays leave the first mirror, and which
    way. A `ghost` is that of the last mirror.
    """
    points = np.zeros_like(rays)
    for glass, pose in zip(glasses[::-1], poses[::-1], strict=True):
        inward = transposed(pose.rotation)
        points, rays = glass.bounce(
            times(inward, points - pose.xyz), times(inward, rays), ghost=ghost
        )
        points, rays = times(pose.rotation, points) + pose.xyz, times(pose.rotation, rays)
        ghost = False
    return points, rays


def _reflected(rays: Floats, normals: Floats) -> Floats:
    return rays - 2 * dot(rays, normals)[..., None] * normals


def _refracted(rays: Floats, normals: Floats, ratio: float) -> Floats:
    """Snell's law. Normals point the way the rays go; `ratio` is the index before over after."""
    before = dot(rays, normals)
    after = np.sqrt(np.maximum(1 - ratio**2 * (1 - before**2), 0))
    return ratio * rays + (after - ratio * before)[..., None] * normals
