"""The directions of a rectangular corner's three edges, from one image (Chang and Aggarwal)."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.noise import MIN_NOISE_PX, OUTLIER_SIGMAS, noise_level
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    group_medians,
    group_sums,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.rotations import nearest_rotation

_TRIED_PAIRS = 12


@dataclass(frozen=True, eq=False)
class EdgeLines:
    """Straight edges, each as the plane through it and the camera's centre.

    For another unit normal n, `levers @ n` (E, 2) has the squared length by which the squared
    pixel distances grow. `middle` is a ray to the edge's middle, and `inliers` says which pixels count.
    """

    normal: Floats
    levers: Floats
    middle: Floats
    inliers: Mask
    noise: float


def fit_lines(camera: Camera, pixels: Floats, edge: Ints, count: int) -> EdgeLines:
    """Row i lies on `edge[i]`. Every edge has two distinct pixels or more."""
    rays, sizes = camera.rays(pixels), np.bincount(edge, minlength=count)
    normal = _least_median_normals(rays, edge, sizes)
    gain = pixels_across(camera, rays, normal[edge])[0]
    outer = (gain**2)[:, None, None] * rays[:, :, None] * rays[:, None, :]
    few = (sizes < 5)[edge]
    for _ in range(3):
        distance = gain * dot(rays, normal[edge])
        noise = noise_level(distance[~few, None], 2 * int((sizes >= 5).sum()))
        usual = np.maximum(group_medians(np.abs(distance), edge, count), MIN_NOISE_PX)
        inliers = few | (np.abs(distance) <= OUTLIER_SIGMAS * np.maximum(usual[edge], noise))
        spreads, axes = np.linalg.eigh(group_sums(outer[inliers], edge[inliers], count))
        normal = axes[..., 0]
    levers = transposed(axes[..., 1:] * np.sqrt(spreads[:, None, 1:] - spreads[:, None, :1]))
    return EdgeLines(
        normal, levers, group_sums(rays[inliers], edge[inliers], count), inliers, noise
    )


def pixels_across(camera: Camera, rays: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """At rays on lines: pixels off the line per radian, and the unit pixel direction off it."""
    jacobian = camera.project_with_jacobian(rays)[1]
    along = unit(times(jacobian, cross(normals, rays)))
    across = along[:, ::-1] * [1, -1]
    return dot(across, times(jacobian, normals)), across


def corner_rotations(normals: Floats, middles: Floats) -> tuple[Floats, Floats]:
    """From three lines a view (V, 3, 3): both `camera_R_corner` (2, V, 3, 3), and the vertex's ray.

    A box's corner and a room's look alike (the Necker reversal). Edges that point away from the
    vertex are right-handed in one hypothesis and left-handed in the other, so each can be followed
    through a drive. The second has all its edges reversed, to make a rotation.
    """
    vertex = np.linalg.eigh(transposed(normals) @ normals)[1][..., 0]
    vertex = vertex * np.where(dot(vertex, middles.sum(axis=1)) < 0, -1, 1)[:, None]
    outward = unit(cross(normals, vertex[:, None]))
    outward = outward * np.where(dot(outward, middles) < 0, -1, 1)[..., None]
    # Edge i runs along outward[i] + slope[i] * vertex, and slope[i] * slope[j] = -cosine[k].
    cosine = dot(np.roll(outward, 1, axis=1), np.roll(outward, 2, axis=1))
    cosine = np.where(np.abs(cosine) < 1e-9, 1e-9, cosine)
    slope = np.sqrt(np.abs(cosine.prod(axis=1, keepdims=True))) / cosine
    edges = np.stack([unit(outward + s * slope[..., None] * vertex[:, None]) for s in (1, -1)])
    edges = np.where((np.linalg.det(edges[0]) > 0)[:, None, None], edges, edges[::-1])
    edges[1] *= -1
    return nearest_rotation(transposed(edges)), vertex


def _least_median_normals(rays: Floats, edge: Ints, sizes: Ints) -> Floats:
    """Least median of squares, per edge: of the line through all pixels and some through two."""
    rng, count = np.random.default_rng(0), len(sizes)
    order, starts = np.argsort(edge, kind="stable"), np.cumsum(sizes) - sizes
    scatter = group_sums(rays[:, :, None] * rays[:, None, :], edge, count)
    best = np.linalg.eigh(scatter)[1][..., 0]
    # A pair must do clearly better, since it fits two pixels exactly.
    least = np.where(sizes >= 5, group_medians(np.abs(dot(rays, best[edge])), edge, count) / 2, 0)
    for _ in range(_TRIED_PAIRS):
        normal = unit(cross(*rays[order[starts + rng.integers(sizes, size=(2, count))]]))
        misfit = group_medians(np.abs(dot(rays, normal[edge])), edge, count)
        better = (misfit < least) & normal.any(axis=1)
        best[better], least[better] = normal[better], misfit[better]
    return best
