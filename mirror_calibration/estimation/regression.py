"""Linear regression despite wrong rows, for initial estimates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.estimation.noise import CAUCHY_SIGMAS, OUTLIER_SIGMAS
from mirror_calibration.geometry.arrays import Mask

_MAX_SCORED = 1000
_DRAWS = 100


def robust_regression(design: NDArray[Any], values: NDArray[Any]) -> tuple[NDArray[Any], Mask]:
    """`design @ solution = values`, by RANSAC and then reweighted least squares (Cauchy)."""
    count, width = design.shape
    # Most of a drive may be straight or still: rows with more to tell are drawn more often.
    chance = np.square(np.abs(design).argsort(axis=0).argsort(axis=0) + 1.0).sum(axis=1)
    sets = np.random.default_rng(0).choice(count, (_DRAWS, width), p=chance / chance.sum())
    trials = np.linalg.pinv(design[sets]) @ values[sets]
    rows = slice(None, None, 1 + count // _MAX_SCORED)
    errors = np.linalg.norm(design[rows] @ trials - values[rows], axis=2)
    size = np.linalg.norm(values, axis=1)
    least = 0.01 * np.quantile(size, 0.9) + 1e-12
    scale = CAUCHY_SIGMAS * np.quantile(errors, 0.6, axis=1).min() + least
    solution = trials[np.log1p(np.square(errors / scale)).sum(axis=1).argmin()]
    for _ in range(6):
        error = np.linalg.norm(design @ solution - values, axis=1)
        usual = np.median(error) + least
        root = (1 + np.square(error / (CAUCHY_SIGMAS * usual)))[:, None] ** -1.0
        solution = np.linalg.lstsq(design * root, values * root, rcond=1e-9)[0]
    return solution, error <= OUTLIER_SIGMAS * usual + 0.2 * size
