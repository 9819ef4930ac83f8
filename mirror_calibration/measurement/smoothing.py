"""Taking the jitter out of odometry, as far as the camera confirms that it is jitter.

Least squares takes its regressors as exact. Noise in the odometry's steps would shrink the scales,
the drift and the lever arm that are fitted to them (regression dilution), and draw the time offset
to half way between samples. So the steps are replaced by their expectation given their neighbours:
regression calibration, as in Carroll, Ruppert and Stefanski, "Measurement Error in Nonlinear Models".
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.estimation.noise import OUTLIER_SIGMAS
from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.floor_path import Complexes, FloorPath
from mirror_calibration.measurement.odometry import Odometry

_WIDTHS = 2 ** np.arange(-1.5, 6, 0.5)  # in samples
_MIN_STEPS = 10
_STRETCH, _LEAST_SHARE = 20, 1e-3  # steps, and their least variance against the whole drive's
_HARMLESS_SIGMAS = 0.5  # of dilution; a filter has small errors of its own
_PATIENCE = 3  # widths past the best


def denoised(
    odometry: Odometry,
    stamps: Floats,
    values: Floats,
    seen: FloorPath,
    along: Complexes | None = None,
) -> Odometry:
    """`seen` is the base's path at `stamps`, to compare with the odometry corrected by `values`.

    Where the camera shows only one part of each shift, `along` is its direction in the moving frame.
    """
    if min(len(seen), len(odometry.trajectory)) <= _MIN_STEPS:
        return odometry

    def shifts(path: FloorPath) -> NDArray[Any]:
        return path.steps()[0] if along is None else (path.steps()[0] * along.conj()).real

    def reported(*widths: float) -> FloorPath:
        return odometry.smoothed(*widths).path(stamps, values)

    of_turns = _best_width(seen.steps()[1], lambda width: reported(width, 0).steps()[1])
    of_shifts = _best_width(shifts(seen), lambda width: shifts(reported(of_turns, width)))
    return odometry.smoothed(of_turns, of_shifts)


def _best_width(seen: NDArray[Any], reported: Callable[[float], NDArray[Any]]) -> float:
    """The least that predicts the steps `seen` about as well as any. It is 0 for clean odometry."""
    raw = reported(0)
    sizes = np.abs(seen - raw)
    inliers = sizes <= OUTLIER_SIGMAS * np.quantile(sizes, 0.9)
    seen, raw = seen[inliers], raw[inliers]
    # With errors of a share e of the steps, a scale shrinks by e squared, and its sigma is e / sqrt(n).
    errors = seen - raw * (np.vdot(raw, seen) / (np.vdot(raw, raw) + 1e-300))
    if np.linalg.norm(errors) * np.sqrt(len(seen)) <= _HARMLESS_SIGMAS * np.linalg.norm(raw):
        return 0.0
    stretch = np.arange(len(seen)) * max(len(seen) // _STRETCH, 1) // len(seen)
    least = _LEAST_SHARE * _STRETCH * np.square(sizes[inliers]).mean() + 1e-300

    def cost(steps: NDArray[Any]) -> float:
        """Twice the negative log likelihood, with a noise level for each stretch."""
        # The steps are only the instrument of the gain, which so cannot make up for lost motion.
        gain = np.vdot(steps, seen) / (np.vdot(steps, raw) + 1e-300)
        squares = np.bincount(stretch, np.square(np.abs(seen - gain * steps)))
        return float(np.bincount(stretch) @ np.log(squares + least))

    costs = [cost(raw)]
    for width in _WIDTHS:
        costs.append(cost(reported(width)[inliers]))
        if len(costs) - 1 - np.argmin(costs) >= _PATIENCE:
            break
    return float(np.append(0, _WIDTHS)[np.argmax(np.array(costs) <= min(costs) + LIKELY**2)])
