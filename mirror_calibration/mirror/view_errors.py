"""How large the errors are that no equipment common to all views explains.

Beyond its plane, a view has six smooth modes: three that a motion of the mirror during the readout
gives, and three more of a rigid motion of the image. Their sizes are found by maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    group_sums,
    padded_groups,
    times,
    transposed,
)

_MIN_POINTS = 7  # of a view, for its nine modes to leave something to measure the noise by
_MIN_VIEWS = 3
_EXCESSES = np.geomspace(1, 1e5, 26)
_MOTIONS = np.append(0, np.geomspace(1e-4, 0.2, 17))  # radians in one readout
_MIN_LOG_ODDS = 4.0  # for a motion against none
_STRETCHES = 10  # of a video, each longer than a hand holds a mirror one way


@dataclass(frozen=True, eq=False)
class ViewErrors:
    """`noise` is of one pixel, and the smooth modes have `excess` times its variance.

    `motion` (V,) is the sigma of each view's unknown motion, which takes `motion_dof` in effect.
    `persistence` is for how many frames of a video an error lasts.
    """

    noise: float
    motion: Floats
    excess: float = 1.0
    motion_dof: float = 0.0
    persistence: float = 1.0

    @property
    def held(self) -> float:
        """How many unknowns of the motion its prior fixes, in effect."""
        return 3 * len(self.motion) - self.motion_dof if self.motion.any() else 0.0

    @property
    def weight(self) -> float:
        """Of a squared pixel, against the priors."""
        return 1 / (self.noise**2 * self.excess * self.persistence)


def measure_view_errors(
    errors: Floats, modes: Floats, motion: Floats, view: Ints, in_video: Mask, common: float
) -> ViewErrors | None:
    """None where views have too few points to tell.

    `errors` (M, 2) are the fit's, in which each view had a `motion` (V, 3) and all had `common`
    unknowns. `modes` (M, 2, 12) are by the view's plane, its motion, and a rigid motion of its image.
    """
    table, present = padded_groups(view, len(motion))
    rich = present.sum(axis=1) >= _MIN_POINTS
    if rich.sum() < _MIN_VIEWS:
        return None
    rows = np.concatenate([modes, errors[..., None]], axis=2)[table[rich]]
    rows = (rows * present[rich, :, None, None]).reshape(rich.sum(), -1, 13)
    gram = transposed(rows) @ rows
    scale = np.sqrt(np.einsum("vii->vi", gram)[:, 3:12]) + 1e-30
    gram = gram[:, 3:, 3:] - gram[:, 3:, :3] @ np.linalg.solve(gram[:, :3, :3], gram[:, :3, 3:])
    values, axes = np.linalg.eigh(gram[:, :9, :9] / (scale[:, None] * scale[..., None]))
    whiten = transposed(axes[..., 3:] / np.sqrt(values[:, None, 3:].clip(1e-12))) / scale[:, None]
    left, by_motion = times(whiten, gram[:, :9, 9]), whiten @ gram[:, :9, :3]
    rest = float(gram[:, 9, 9].sum() - np.square(left).sum())
    variance = pooled_variance(max(rest, 0), 2 * present[rich].sum() - 9 * rich.sum())

    # Along these axes the modes are independent, each with its gain on the motion.
    axes, singular = np.linalg.svd(by_motion)[:2]
    gains = np.pad(singular**2, ((0, 0), (0, 3))) / variance
    squares = np.square(times(transposed(axes), left - times(by_motion, motion[rich]))) / variance
    squares /= max(1 - common / squares.size, 0.25)
    kinds = in_video[rich], ~in_video[rich]
    excess, sigmas = _likeliest([(gains[kind], squares[kind]) for kind in kinds])
    sigma = np.where(in_video, *sigmas)
    moved = gains * sigma[rich, None] ** 2
    persistence = _persistence(gram[kinds[0], 3:9, 9] / scale[kinds[0], 3:])
    return ViewErrors(
        float(variance) ** 0.5, sigma, excess, float((moved / (moved + excess)).sum()), persistence
    )


def _likeliest(kinds: list[tuple[Floats, Floats]]) -> tuple[float, list[float]]:
    """The excess, and the sigma of the motion in each kind of view, from its gains and squares."""
    costs = []
    for gains, squares in kinds:
        # Modes of like gain are pooled, so that the grid's cost does not grow with the views.
        bins = np.unique(np.round(4 * np.log(gains.ravel() + 1e-9)), return_inverse=True)
        variances = _EXCESSES[:, None, None] + _MOTIONS[:, None] ** 2 * np.exp(bins[0] / 4)
        counts, sums = np.bincount(bins[1]), np.bincount(bins[1], squares.ravel())
        cost = (counts * np.log(variances) + sums / variances).sum(axis=2)
        costs.append(cost + np.where(_MOTIONS > 0, 2 * _MIN_LOG_ODDS, 0))
    best = int(np.sum([cost.min(axis=1) for cost in costs], axis=0).argmin())
    return float(_EXCESSES[best]), [float(_MOTIONS[cost[best].argmin()]) for cost in costs]


def _persistence(pulls: Floats) -> float:
    """The integrated autocorrelation time of a series (V, d), by batch means."""
    if len(pulls) < 2 * _STRETCHES:
        return 1.0
    sums = group_sums(pulls, np.arange(len(pulls)) * _STRETCHES // len(pulls), _STRETCHES)
    ratios = np.square(sums).sum(axis=0) / (np.square(pulls).sum(axis=0) + 1e-300)
    return max(float(ratios.mean()) * _STRETCHES / (_STRETCHES - 1), 1.0)
