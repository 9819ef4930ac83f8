"""Each feature's pixels boiled down, with no pose: a ray, a plane, or a circle's two places."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import (
    Floats,
    Mask,
    dot,
    masked_quantile,
    tangent_basis,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.conics import circle_poses, conic_distances, fit_ellipses
from mirror_calibration.measurement.feature_rows import CIRCLE, LINE, FeatureRows

_DRAWS = 12


@dataclass(frozen=True, eq=False)
class Outlines:
    """`features` has a row for each. Two `points` (F, 2, 3) of the target lie in the two planes
    through its origin with these `normals`; a circle stands for its centre there.

    `circles` are the features with an ellipse, and `centres` and `facing` (C, 2, 3) their two
    places and normals in the rig's frame.
    """

    features: FeatureRows
    points: Floats
    normals: Floats
    circles: FeatureRows
    centres: Floats
    facing: Floats

    @property
    def offsets(self) -> Floats:
        """The planes' distances (F, 2) from the rig's origin."""
        return dot(self.normals, self.features.origin[:, None])


def outlines(rows: FeatureRows, rng: np.random.Generator) -> Outlines:
    """A line with one pixel has none."""
    table, present = rows.table
    usable = (rows.kind[table[:, 0]] != LINE) | (present.sum(axis=1) > 1)
    table, present = table[usable], present[usable]
    features, rays = rows[table[:, 0]], rows.ray[table]
    middles = unit((rays * present[..., None]).sum(axis=1))

    elliptic = (features.kind == CIRCLE) & (present.sum(axis=1) >= 5)
    centres: Floats = np.zeros((0, 2, 3))
    facing = centres
    if elliptic.any():
        centres, facing = _circles(
            rays[elliptic], present[elliptic], middles[elliptic], features.size[elliptic], rng
        )
        middles[elliptic] = unit(centres.sum(axis=1))
    normals, straight = tangent_basis(middles), features.kind == LINE
    if straight.any():
        normals[straight] = _robustly(_planes, rays[straight], present[straight], 2, rng)[:, None]
    half = features.axis * (features.size * straight)[:, None]
    points = np.stack([features.anchor - half, features.anchor + half], axis=1)
    circles = features[elliptic]
    return Outlines(features, points, normals, circles, centres + circles.origin[:, None], facing)


def _circles(
    rays: Floats, present: Mask, middles: Floats, radii: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fitted in a view that looks straight at each, where any lens shows it as an ellipse."""
    frames = np.concatenate([tangent_basis(middles), middles[:, None]], axis=1)
    turned = rays @ transposed(frames)
    flat = turned[..., :2] / np.maximum(turned[..., 2:], 0.05)
    centres, facing = circle_poses(_robustly(_ellipses, flat, present, 5, rng), radii)
    return centres @ frames, facing @ frames


def _planes(rays: Floats, weights: Floats) -> tuple[Floats, Floats]:
    normals = np.linalg.eigh(transposed(rays * weights[..., None]) @ rays)[1][..., 0]
    return normals, times(rays, normals)


def _ellipses(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    conics = fit_ellipses(points, weights)
    return conics, conic_distances(conics, points)


def _robustly(
    fit: Callable[[Floats, Floats], tuple[Floats, Floats]],
    samples: Floats,
    present: Mask,
    needed: int,
    rng: np.random.Generator,
) -> Floats:
    """RANSAC per feature: `fit` to those samples (F, L, d) near the best fit to `needed` of them."""
    counts = present.sum(axis=1)
    spare = counts >= 2 * needed + 1
    if spare.any():
        some, there = samples[spare, None], present[spare, None]
        keys = rng.random((len(some), _DRAWS, there.shape[2])) + ~there
        subsets = keys.argsort(axis=2).argsort(axis=2) < needed
        subsets[:, 0] = there[:, 0]
        distances = np.abs(fit(some, subsets.astype(float))[1])
        levels = masked_quantile(distances, there, 0.7)
        best = np.arange(len(some)), levels.argmin(axis=1)
        present = present.copy()
        present[spare] &= distances[best] <= 4 * levels[best][:, None] + 1e-9
    return fit(samples, present.astype(float))[0]
