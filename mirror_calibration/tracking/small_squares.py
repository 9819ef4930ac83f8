"""Squares only a few pixels wide, placed by fitting their blurred picture to the grey levels.

At that size an edge is never alone, and ink that spreads or paper that blooms by a tenth of a
pixel is a percent of the distance. Blur and spread are therefore fitted with the homography.
"""

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import Floats, Ints, dot, norm, unit
from mirror_calibration.tracking.detection import Image
from mirror_calibration.tracking.plane_map import IdealView, apply_homography

_BAND_PX = 3.5
_MIN_LIKENESS = 0.6  # correlation before the fit
_MAX_UNEXPLAINED = 0.01  # of the variance of the grey levels near the edges
_MAX_SPREAD_PX = 1.0
_STEP = 1e-3


def fit_squares(grey: Image, view: IdealView, rough: Floats) -> Floats | None:
    """Corners (N, 4, 2) in the view, a homography away from `rough`; None if the image is unlike."""
    centre = rough.mean(axis=(0, 1))
    size = float(np.abs(rough - centre).max())
    offsets = (rough - centre) / size

    def placed(numbers: Floats) -> Floats:
        """Per row of eight numbers, which move the corners by about as many pixels."""
        changes = np.pad(numbers[:, :8], ((0, 0), (0, 1))).reshape(-1, 1, 3, 3) / size
        return centre + size * apply_homography(np.eye(3) + changes, offsets)

    # Then the logarithm of the blur, and the spread, which one square cannot tell from its size.
    numbers = np.zeros((1, 10))
    fixed = np.arange(12) == (9 if len(rough) == 1 else -1)
    for attempt in range(2):  # the pixels near the edges are chosen again once they are known
        pixels = _near_edges(grey, view, placed(numbers)[0])
        spots, levels = view.flatten(pixels.astype(float)), grey[pixels[:, 1], pixels[:, 0]] * 1.0

        def ink(numbers: Floats, spots: Floats = spots) -> Floats:
            depths = _depths(placed(numbers), spots) + numbers[:, 9, None, None, None]
            x = depths * np.exp(-numbers[:, 8, None, None, None].clip(-1.5, 1.5))
            return (0.5 + 0.5 * np.tanh(x * (0.8 + 0.036 * x * x))).prod(axis=2).sum(axis=1)

        def evaluate(state: State, levels: Floats = levels) -> Linearization:
            values = state["picture"].value
            inks = ink(values[:, :10] + _STEP * np.eye(11, 10, -1))
            paper, contrast = values[0, 10:]
            slopes = -contrast * (inks[1:] - inks[0]) / _STEP
            jacobian = np.column_stack([slopes.T, np.ones_like(levels), -inks[0]])
            return (paper - contrast * inks[0] - levels)[:, None], [jacobian[:, None]]

        start = ink(numbers)[0]
        if len(levels) < 30 or _correlation(start, -levels) < _MIN_LIKENESS:
            return None
        slope, paper = np.polyfit(start, levels, 1)
        fit = solve(
            {"picture": Vectors(np.append(numbers, [paper, -slope])[None])},
            [Term([("picture", np.zeros(len(levels), dtype=np.intp))], evaluate)],
            fixed={"picture": fixed}, max_iterations=12, tolerance=0.3 if attempt else 2.0,
        )  # fmt: skip
        numbers = fit.state["picture"].value[:, :10]
        if not np.abs(placed(numbers)[0] - rough).max() < size:
            return None
    corners = placed(numbers)[0]
    # Any two smudges look like squares that are blurred enough.
    sharp = np.exp(numbers[0, 8]) < 0.4 * norm(corners - np.roll(corners, 1, axis=1)).min()
    left = fit.residuals[0][:, 0]  # neighbours share a misfit, but not noise
    alike = max(np.mean(left[1:] * left[:-1]), 0.1 * left.var()) < _MAX_UNEXPLAINED * levels.var()
    return corners if sharp and alike and abs(numbers[0, 9]) < _MAX_SPREAD_PX else None


def _depths(quads: Floats, spots: Floats) -> Floats:
    """How far the spots (M, 2) are inside each side (..., N, 4, M) of the quads (..., N, 4, 2)."""
    inward = unit((np.roll(quads, -1, axis=-2) - quads)[..., ::-1] * [1, -1])
    inward *= np.sign(dot(inward, quads.mean(axis=-2, keepdims=True) - quads))[..., None]
    return inward @ spots.T - dot(inward, quads)[..., None]


def _near_edges(grey: Image, view: IdealView, quads: Floats) -> Ints:
    raw = view.pixels(quads)
    low = (raw.min(axis=(0, 1)) - _BAND_PX).clip(0, grey.shape[::-1]).astype(int)
    high = (raw.max(axis=(0, 1)) + _BAND_PX + 1).clip(0, grey.shape[::-1]).astype(int)
    grid = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
    return grid[(np.abs(_depths(raw, grid * 1.0).min(axis=1)) < _BAND_PX).any(axis=0)]


def _correlation(a: Floats, b: Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / (norm(a) * norm(b) + 1e-12))
