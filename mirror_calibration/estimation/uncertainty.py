"""A covariance that allows for errors shared by the pixels of one view.

The textbook formula takes every pixel as independent, so it shrinks with the number of corners.
A bent mirror or imperfect intrinsics move a whole view together and do not average out that way.
docs/mathematics/uncertainty.md gives the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.influence import GroupInfluence
from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.estimation.problem import Member, Term
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, padded_groups, transposed

# Warps are relative to the size of the target in the image. Three views can absorb a warp without
# a trace, so this much is assumed of them; the floor fades as more views would expose it.
_WARP_FLOOR = 1e-3
_MIN_NOISE_DOF = 20  # with fewer left over beside the warps, the noise is not known to 15%
# A rippled mirror warps views that look through the same glass alike, and free equipment absorbs that
# without a trace. So of any warp beyond doubt, this share is taken to be common to all views.
_COMMON_WARP = 0.5
_WARPS = np.geomspace(1e-5, 3e-2, 64)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`noise` is the sigma of independent pixel errors, and `warp` the relative size of shared ones.

    `excess` is how many times the variance of a view's errors, taken as a whole, exceeds `noise`
    squared. A chi-square between two models must be divided by both. `reach` is the length, over
    all of a usual view's pixels, of a warp of size 1. `views` are at a noise of one pixel, and are
    those in `index`: the ones that have inliers. `joint` is the covariance of the member and the
    nuisance after it, and `parts` are the shares of that which more views would not average out.
    """

    joint: Floats
    parts: Mapping[str, Floats]
    noise: float
    warp: float
    excess: float
    views: GroupInfluence
    index: Ints
    reach: float

    @property
    def covariance(self) -> Floats:
        """Of the member alone."""
        return self.joint[: len(self.views.covariance), : len(self.views.covariance)]

    @property
    def least_view_variance(self) -> float:
        """What `view_variance` may well be on real images, however clean these views look."""
        return self.noise**2 + (_WARP_FLOOR * self.reach) ** 2

    @property
    def view_variance(self) -> float:
        return self.noise**2 * self.excess

    def persisting(self, views: float) -> "Uncertainty":
        """If each error lasts for that many views, as in a video, and so counts that many times."""
        joint = self.joint + (views - 1) * (self.joint - sum(self.parts.values()))
        return replace(self, joint=joint, excess=self.excess * views)


def fit_uncertainty(
    fit: Fit,
    member: Member,
    name: str,
    pixels: Floats,
    view: Ints,
    nuisance: Sequence[Member] = (),
    held: float = 0.0,
) -> Uncertainty:
    """Of one member. The term `name` holds `pixels` (M, 2), whose rows share errors by `view`.

    Its inliers have equal weights. Any other terms count as their weights say. `nuisance` are further
    unknowns that all views share, under priors. Of the rest, priors fix `held` in effect.
    """
    term, influences = fit.term(name), fit.influence(member, *nuisance)
    inliers, weight = term.used, 1.0 if term.weights is None else term.weights.max()
    influence, residuals = influences[fit.place(name)][inliers], fit.residuals_of(name)[inliers]
    index, view = np.unique(view[inliers], return_inverse=True)
    table, present = padded_groups(view, len(index))
    count, width = len(table), influence.shape[2]
    errors = residuals[table] * present[..., None]
    pulls = (influence[table] * present[..., None, None]).reshape(count, -1, width)
    per_view = transposed(pulls) @ pulls
    parts = {
        t.name: _share(t, own)
        for t, own in zip(fit.terms, influences, strict=True)
        if t is not term
    }
    of_others = sum(parts.values(), np.zeros((width, width)))

    # Per view and mode: the residual's share of it, and how far it would move the estimate.
    modes, reach = _warp_modes(pixels[inliers][table], present)
    shares = modes @ errors
    moves = (modes @ pulls.reshape(count, -1, 2 * width)).reshape(count, 2, 6, width)
    mode_dof = np.where(np.square(modes).sum(axis=2) > 0.5, 2, 0)  # few points span fewer modes
    # Unknowns that belong to single points cannot absorb a warp, and a view's absorb an affine one.
    point_unknowns = fit.unknowns_in("points") if "points" in fit.state else 0
    unknowns, absorbed = fit.unknowns - held, np.array([fit.unknowns - held - point_unknowns, 0])
    if nuisance:  # their leverages, in all and on the modes of each order
        information = scaled_inverse(per_view.sum(axis=0) + of_others * weight)
        unknowns += np.sum(information * per_view.sum(axis=0)) - width
        absorbed += np.sum(moves @ information * moves, axis=(0, 2, 3)) - [width, 0]

    total = float(np.square(errors).sum())
    rest_dof = residuals.size - int(mode_dof.sum()) - point_unknowns
    # With few points a view, a warp cannot be told from noise, and the noise stands for both.
    separable = rest_dof >= max(_MIN_NOISE_DOF, mode_dof.sum() // 4)
    rest = total - float(np.square(shares).sum()) if separable else total
    variance = pooled_variance(rest, rest_dof if separable else residuals.size - unknowns)

    covariance = variance * per_view.sum(axis=0)
    mean_reach2 = float(np.mean(reach**2))
    warps2 = np.full(2, (_WARP_FLOOR * min(3 / count, 1.0) ** 2) ** 2)
    for order, own in enumerate((slice(0, 3), slice(3, 6))):
        if separable:
            dof = max(mode_dof[:, own].sum() - absorbed[order], 1)
            energy = float(np.square(shares[:, own]).sum())
            warps2[order] += _expected_warp2(energy, dof, variance, mean_reach2)
            if nuisance:
                proven = max(energy / chi_square_limit(dof, LIKELY) - variance, 0) / mean_reach2
                together = np.tensordot(reach, moves[:, order], 1)
                parts[f"warp {order}"] = _COMMON_WARP**2 * proven * together.T @ together
        scaled = (moves[:, order] * reach[:, None, None]).reshape(-1, width)
        covariance = covariance + warps2[order] * scaled.T @ scaled

    axes = np.arange(fit.state[member[0]].shape[1])
    square, pull = np.ix_(axes, axes), (errors.reshape(count, 1, -1) @ pulls)[:, 0]
    views = GroupInfluence(per_view, pull, per_view.sum(axis=0) + of_others * weight).of_axes(axes)
    covariance[square] = views.with_jackknife(covariance[square])
    return Uncertainty(
        joint=covariance + sum(parts.values()),
        parts=parts,
        noise=float(variance) ** 0.5,
        warp=warps2.max() ** 0.5,
        excess=1 + warps2.max() * mean_reach2 / variance,
        views=views,
        index=index,
        reach=mean_reach2**0.5,
    )


def _share(term: Term, influence: Floats) -> Floats:
    """Of the covariance, for a term whose weighted residuals have variance 1."""
    weights = 1.0 if term.weights is None else term.weights[term.used, None, None]
    return np.tensordot(influence[term.used] / weights, influence[term.used], ((0, 1), (0, 1)))


def scaled_inverse(covariance: Floats) -> Floats:
    """Of a covariance whose unknowns may be of very different sizes."""
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance))) + 1e-300
    return np.linalg.pinv(covariance / scale, rcond=1e-14, hermitian=True) / scale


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
        modes[:, k] /= np.where(length > 1e-7, length, np.inf)
        modes[:, k + 1 :] -= modes[:, k + 1 :] @ modes[:, k, :, None] * modes[:, k, None]
    return modes, reach


def _expected_warp2(energy: float, dof: float, variance: float, reach2: float) -> float:
    """The posterior mean of the squared warp, every order of magnitude being equally likely."""
    spread = variance + _WARPS**2 * reach2
    log_likelihood = -0.5 * (dof * np.log(spread) + energy / spread)
    weights = np.exp(log_likelihood - log_likelihood.max())
    measured = (energy / dof - variance) / max(reach2, 1e-9)
    return max(float(weights @ _WARPS**2 / weights.sum()), measured)
