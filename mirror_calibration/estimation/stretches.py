"""The covariance of a mounting that a drive gave, by stretches of that drive."""

import numpy as np

from mirror_calibration.estimation.influence import MIN_JACKKNIFE_GROUPS, GroupInfluence
from mirror_calibration.estimation.noise import VarianceComponents
from mirror_calibration.estimation.robust import RobustFit
from mirror_calibration.geometry.arrays import Floats

HEIGHT_FIXED = np.array([False, False, True, False, False, False])
STRETCHES = 16
_MIN_STRETCH = 4  # views
_CHANGE_SIGMAS = 6.0  # wide, since the largest of many splits and axes is tested


def mount_covariance(
    found: RobustFit, stamps: Floats, overlap: float = 1.0
) -> tuple[Floats, float | None]:
    """The 6x6 covariance of the block `mount`, and the stamp of a change in it.

    Real errors persist from step to step, so the covariance also covers a block jackknife over
    stretches of the drive. `overlap` is how many rows count the same motion.
    """
    covariance, influence = _by_stretches(found, "mount", len(stamps), overlap)
    if influence is not None:
        weights = np.einsum("sii->si", influence.contributions)
        if first := _first_after_change(weights, influence.influences, overlap):
            return covariance, float(stamps[first * len(stamps) // len(influence)])
    return covariance, None


def corrections_sigma(found: RobustFit, stamps: Floats, overlap: float = 1.0) -> Floats:
    """Of the block `odometry`, in the same way."""
    return np.sqrt(np.diag(_by_stretches(found, "odometry", len(stamps), overlap)[0]))


def _by_stretches(
    found: RobustFit, block: str, views: int, overlap: float
) -> tuple[Floats, GroupInfluence | None]:
    """The covariance of a block of one, and the stretches' influence on what is free of it."""
    covariance = overlap * found.fit.covariance(block)[0]
    free, count = np.flatnonzero(np.diag(covariance)), min(STRETCHES, views // _MIN_STRETCH)
    if count < MIN_JACKKNIFE_GROUPS or not len(free):
        return covariance, None
    stretches = {
        name: noise.moment * count // views
        for name, noise in found.noise.items()
        if isinstance(noise, VarianceComponents) and noise.moment.min() >= 0
    }
    influence = GroupInfluence.of(found.fit, [(block, 0)], stretches, count).of_axes(free)
    covariance[np.ix_(free, free)] = influence.with_jackknife(covariance[np.ix_(free, free)])
    return covariance, influence


def _first_after_change(weights: Floats, influences: Floats, min_variance: float) -> int:
    """The stretch from which one axis (S, 5) is steadily drawn elsewhere; 0 if there is none.

    Unlike `GroupInfluence.change_gains`, each axis is measured by its own scatter between stretches,
    since drift inflates the axes unequally.
    """
    weights = weights + 1e-9 * weights.sum(axis=0)
    early, pull = np.cumsum(weights, axis=0)[:-1], np.cumsum(influences, axis=0)[:-1]
    gains = pull**2 / early + (influences.sum(axis=0) - pull) ** 2 / (weights.sum(axis=0) - early)
    scatter = ((influences**2 / weights).sum(axis=0) - gains) / (len(weights) - 2)
    ratios = (gains / np.maximum(scatter, min_variance / 2)).max(axis=1)
    return int(ratios.argmax()) + 1 if ratios.max() > _CHANGE_SIGMAS**2 else 0
