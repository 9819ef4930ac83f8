"""A covariance that allows for errors shared by the pixels of one view.

The textbook formula takes every pixel as independent, so it shrinks with the number of corners.
A bent mirror or imperfect intrinsics move a whole view together and do not average out that way.
docs/mathematics.md gives the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.robust import kept_rows
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, padded_groups, transposed

# Assumed of a detector until the residuals have enough freedom to say otherwise.
_PRIOR_NOISE_PX = 0.5
# Warps are relative to the size of the target in the image. Three views can absorb a warp without
# a trace, so this much is assumed of them; the floor fades as more views would expose it.
_WARP_FLOOR = 1e-3
_WARPS = np.geomspace(1e-5, 3e-2, 64)
_LEAST_VIEWS_TO_RESAMPLE = 6


@dataclass(frozen=True, eq=False)
class ViewInfluence:
    """How the views (V,) that have rows bear on the estimate, to first order and at unit noise.

    `shares` (V, d, d) sum to the textbook covariance; `drags` (V, d) sum to zero.
    """

    index: Ints
    shares: Floats
    drags: Floats

    def leave_out(self, shares: Floats, drags: Floats, trust: float = 1.0) -> tuple[Floats, Floats]:
        """Without some views, given by their summed shares and drags (..., d): how far the
        estimate moves, and how much the cost of the others falls."""
        information = np.linalg.pinv(self.shares.sum(axis=0), rcond=1e-15, hermitian=True)
        rest = np.eye(len(information)) - trust * (1 - 1e-6) * shares @ information
        shifts = np.linalg.solve(rest, drags[..., None])[..., 0]
        return shifts, dot(drags @ information, shifts)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`noise` is the sigma of independent pixel errors, and `warp` the relative size of shared ones.

    `excess` is how many times the variance of a view's errors, taken as a whole, exceeds `noise`
    squared. A chi-square between two models must be divided by both. `reach` is the length, over
    all of a usual view's pixels, of a warp of size 1.
    """

    covariance: Floats
    noise: float
    warp: float
    excess: float
    views: ViewInfluence
    reach: float

    @property
    def least_view_variance(self) -> float:
        """What `view_variance` may well be on real images, however clean these views look."""
        return self.noise**2 + (_WARP_FLOOR * self.reach) ** 2

    @property
    def view_variance(self) -> float:
        return self.noise**2 * self.excess


def fit_uncertainty(
    fit: Fit, members: Sequence[tuple[str, int]], pixels: Floats, view: Ints
) -> Uncertainty:
    """`view_uncertainty` of some (block, index), where the fit has one term, in pixels."""
    kept = kept_rows(fit)
    influence, residuals = fit.influence(*members)[0][kept], fit.residuals[0][kept]
    of_points = fit.unknowns_in("points") if "points" in fit.state else 0
    return view_uncertainty(influence, residuals, pixels[kept], view[kept], fit.unknowns, of_points)


def view_uncertainty(
    influence: Floats,
    residuals: Floats,
    pixels: Floats,
    view: Ints,
    unknowns: int,
    point_unknowns: int = 0,
) -> Uncertainty:
    """The uncertainty of some estimated numbers, from the rows of a fit that were kept.

    `influence` (M, 2, d) is from `Fit.influence`, `residuals` and `pixels` are (M, 2), `view` says
    which rows share their errors, and `unknowns` counts all the numbers fitted. Of those,
    `point_unknowns` belong to single points and so cannot absorb a warp.
    """
    index, view = np.unique(view, return_inverse=True)
    table, present = padded_groups(view, int(view.max()) + 1)
    count, width = len(table), influence.shape[2]
    errors = residuals[table] * present[..., None]
    pulls = influence[table] * present[..., None, None]
    modes, reach = _warp_modes(pixels[table], present)

    # Per view and mode: the residual's share of it, and how far it would move the estimate.
    shares = modes @ errors
    moves = (modes @ pulls.reshape(count, -1, 2 * width)).reshape(count, 6, 2, width)
    exists = 2 * (np.square(modes).sum(axis=2) > 0.5)
    total = float(np.square(errors).sum())
    rest_freedom = residuals.size - int(exists.sum()) - point_unknowns
    # With few points a view, a warp cannot be told from noise, and the noise stands for both.
    separable = rest_freedom >= max(20, exists.sum() // 4)
    rest = total - float(np.square(shares).sum()) if separable else total
    freedom = rest_freedom if separable else residuals.size - unknowns
    variance = (rest + 2 * _PRIOR_NOISE_PX**2) / max(freedom, 1)

    flat = pulls.reshape(count, -1, width)
    per_view = transposed(flat) @ flat
    covariance = variance * per_view.sum(axis=0)
    mean_reach2 = float(np.mean(reach**2))
    floor2 = (_WARP_FLOOR * min(3 / count, 1.0) ** 2) ** 2
    warps2 = []
    for order, absorbed in ((slice(0, 3), unknowns - point_unknowns), (slice(3, 6), 0)):
        warp2 = floor2
        if separable:
            freedom = max(int(exists[:, order].sum()) - absorbed, 1)
            energy = float(np.square(shares[:, order]).sum())
            warp2 += _expected_warp2(energy, freedom, variance, mean_reach2)
        scaled = (moves[:, order] * reach[:, None, None, None]).reshape(-1, width)
        covariance = covariance + warp2 * scaled.T @ scaled
        warps2.append(warp2)

    views = ViewInfluence(index, per_view, (errors.reshape(count, 1, -1) @ flat)[:, 0])
    if count >= _LEAST_VIEWS_TO_RESAMPLE:
        # Not fully trusted: where one view alone fixes a direction, its residual there is zero.
        shifts = views.leave_out(views.shares, views.drags, trust=0.9)[0]
        covariance = cover_both(covariance, (count - 1) / count * shifts.T @ shifts)
    warp2 = max(warps2)
    excess = 1 + warp2 * mean_reach2 / variance
    return Uncertainty(covariance, variance**0.5, warp2**0.5, excess, views, mean_reach2**0.5)


def cover_both(a: Floats, b: Floats) -> Floats:
    """A covariance that is, in every direction, at least the larger of `a` (definite) and `b`."""
    scale = np.sqrt(np.maximum(np.diag(a), 1e-300))
    values, vectors = np.linalg.eigh(a / np.outer(scale, scale))
    root = np.sqrt(np.maximum(values, 1e-15))
    whiten, colour = (vectors / root).T / scale, scale[:, None] * vectors * root
    ratios, axes = np.linalg.eigh(whiten @ b @ whiten.T)
    factor = colour @ axes * np.sqrt(np.maximum(ratios, 1.0))
    return factor @ factor.T


def _warp_modes(pixels: Floats, present: Mask) -> tuple[Floats, Floats]:
    """Per view, orthonormal polynomials (V, 6, L) up to order two, and a unit warp's length."""
    size = present.sum(axis=1)
    centre = (pixels * present[..., None]).sum(axis=1) / size[:, None]
    offsets = (pixels - centre[:, None]) * present[..., None]
    reach = np.sqrt(np.square(offsets).sum(axis=(1, 2)) / 2)
    x, y = np.moveaxis(offsets / np.maximum(reach, 1e-9)[:, None, None], 2, 0)
    modes = np.stack([present.astype(float), x, y, x * x, x * y, y * y], axis=1)
    for k in range(6):
        length = np.sqrt(np.square(modes[:, k]).sum(axis=1, keepdims=True))
        modes[:, k] *= (length > 1e-7) / np.maximum(length, 1e-7)
        modes[:, k + 1 :] -= modes[:, k + 1 :] @ modes[:, k, :, None] * modes[:, k, None]
    return modes, reach


def _expected_warp2(energy: float, freedom: int, variance: float, reach2: float) -> float:
    """The posterior mean of the squared warp, every order of magnitude being equally likely."""
    spread = variance + _WARPS**2 * reach2
    log_likelihood = -0.5 * (freedom * np.log(spread) + energy / spread)
    weights = np.exp(log_likelihood - log_likelihood.max())
    measured = (energy / freedom - variance) / max(reach2, 1e-9)
    return max(float(weights @ _WARPS**2 / weights.sum()), measured)
