"""No floor is flat. It tips the base by noise, and by waves that are the same at every visit."""

import numpy as np

from mirror_calibration.estimation.problem import Term, with_linear_effect
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.floor_path import FloorPath

FLOOR = "floor"  # the term's name
WAVES = "waves"  # a block (1, 3 n): the base's height, roll and pitch in each of n modes
_BUMPS = [2, 3, 4]  # of a base's x, y, z, roll, pitch and yaw
# Metres: how far a wheel rolls before the floor's slope is another, and how far it is from the centre.
WAVE_LENGTH, _WHEEL_ARM = 0.3, 0.25
_MAX_MODES, _MAX_KNOTS = 12, 150


def floor_term(count: int, modes: Floats | None = None) -> Term:
    """The base's height, roll and pitch in each view, less the waves if there are `modes` (V, n)."""
    by_base, links = np.tile(np.eye(6)[_BUMPS], (count, 1, 1)), [("bases", np.arange(count))]
    term = Term(links, lambda state: (state["bases"].value[:, _BUMPS], [by_base]), name=FLOOR)
    if modes is None:
        return term
    return with_linear_effect(term, WAVES, -np.kron(modes[:, None], np.eye(3)))


def wave_modes(path: FloorPath) -> Floats:
    """The leading modes (V, n) of a Gaussian process over where the wheels stand (Nystroem's method).

    A short drive meets few waves, which do not average out, and which can pass for another mounting.
    """
    stands = np.column_stack([path.position, _WHEEL_ARM * np.exp(1j * path.heading)]) / WAVE_LENGTH
    knots = slice(None, None, 1 + len(path) // _MAX_KNOTS)
    kernel = np.exp(-np.square(np.abs(stands[:, None] - stands[knots])).sum(axis=2) / 2)
    variances, axes = np.linalg.eigh(kernel[knots])
    leading = np.flatnonzero(variances > 1e-6 * variances[-1])[-_MAX_MODES:]
    return kernel @ (axes[:, leading] / np.sqrt(variances[leading]))
