"""The unknown error of the path, as x, y and yaw at a chain of knots, and what is expected of it."""

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.problem import Term, linear_term
from mirror_calibration.geometry.arrays import Floats, Ints, transposed
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.measurement.path_correction import Places
from mirror_calibration.network.field import WARP

_PIECE = 0.06  # metres of travel between knots, where images fall between spots
_MAX_PIECES = 4
_LONG_DRIVE = 10_000  # spots; from there on it is half as many pieces, which bounds the memory
PER_AXIS = [0, 0, 1]  # x and y share a setting, and yaw has its own


class Knots:
    """One at each spot, and a few between two spots where an image falls between them."""

    def __init__(self, drive: Drive, progress: Floats) -> None:
        self._steps = drive.steps
        between = np.unique(progress[np.abs(progress - progress.round()) > 0.01].astype(np.intp))
        self._pieces = np.ones(len(drive.steps), dtype=np.intp)
        most = _MAX_PIECES if len(drive.spots) < _LONG_DRIVE else _MAX_PIECES // 2
        self._pieces[between] = np.ceil(drive.steps[between] / _PIECE).clip(1, most)
        self.of_spot = np.append(0, np.cumsum(self._pieces))
        self.count = int(self.of_spot[-1]) + 1
        self.stated = stated_roots(drive)
        roots = (
            np.tile(np.eye(3), (len(self.of_spot), 1, 1)) if self.stated is None else self.stated
        )
        # Where the stated covariance changes abruptly, the error may well jump with it.
        jumps = np.diff(roots, axis=0, prepend=roots[:1])
        self._colour = np.linalg.cholesky(roots @ transposed(roots) + jumps @ transposed(jumps))
        self._whiten = np.linalg.inv(self._colour)

    def places(self, progress: Floats) -> Places:
        along = np.interp(progress, np.arange(len(self.of_spot)), self.of_spot)
        return Places(along.astype(np.intp), along % 1, between=bool((along % 1).any()))

    def spread(self, at_spots: Floats) -> Floats:
        """Corrections at every knot from those at the spots."""
        knots = np.arange(self.count)
        return np.column_stack([np.interp(knots, self.of_spot, column) for column in at_spots.T])

    def drift_term(
        self, innovation: Floats, correlation: Floats, warp: tuple[Ints, Floats] | None = None
    ) -> Term:
        """AR(1): `correlation` times the last error, plus noise in units of the stated covariance.

        The error is what the map's `warp`, as `warp_at` gives it, leaves of the correction.
        """
        rho = correlation[PER_AXIS, None]
        by_own = self._whiten / innovation[PER_AXIS, None]
        by_last = -rho * by_own
        by_own[0] *= np.sqrt(1 - rho**2)
        by_last[0] = 0
        own = np.arange(len(self.of_spot))
        ends = (own, by_own), (np.abs(own - 1), by_last)
        parts = [(("path", self.of_spot[spot]), matrices) for spot, matrices in ends]
        if warp:
            for nodes, moves in zip(*warp, strict=True):
                parts += [((WARP, nodes[spot]), -by @ moves[spot]) for spot, by in ends]
        return linear_term(parts)

    def faded(self, residuals: Floats, correlation: Floats, *, adjoint: bool = False) -> Floats:
        """From the drift's residuals (S, 3, K), minus their derivative by log(1 - correlation)."""
        from scipy.linalg import lapack

        before, after = self._colour, self._whiten
        if adjoint:
            before, after = transposed(after), transposed(before)
        scaled, lagged = before @ residuals, np.zeros(residuals.shape)
        for axis, rho in enumerate(correlation[PER_AXIS]):
            band, own = np.tile([[1.0], [-rho]], len(residuals)), scaled[:, axis]
            band[0, 0] = np.sqrt(1 - rho**2)
            if adjoint:
                later = np.vstack([own[1:], 0 * own[:1]])
                lagged[:, axis] = (rho - 1) * lapack.dtbtrs(band, later, uplo="L", trans="T")[0]
            else:
                lagged[1:, axis] = (rho - 1) * lapack.dtbtrs(band, own, uplo="L")[0][:-1]
            lagged[0, axis] -= rho / (1 + rho) * own[0]
        return after @ lagged

    def bridge_term(self, wander: Floats) -> Term:
        """Between two spots the error is a Brownian bridge, of `wander` per metre."""
        knot = np.setdiff1d(np.arange(self.count), self.of_spot, assume_unique=True)
        step = np.searchsorted(self.of_spot, knot) - 1
        end = self.of_spot[step + 1]
        onward = 1 / (end - knot + 1)[:, None, None]
        sigma = self._steps[step, None, None] * np.sqrt(
            (1 - onward) / self._pieces[step, None, None]
        )
        scale = np.diag(1 / wander[PER_AXIS]) / sigma
        shares = (knot, 1), (knot - 1, onward - 1), (end, -onward)
        return linear_term([(("path", index), share * scale) for index, share in shares])


def stated_roots(drive: Drive) -> Floats | None:
    """Square roots (S, 3, 3) of the spots' covariances, made definite; None if none is stated."""
    if drive.poses.covariance is None:
        return None
    covariance = drive.poses.covariance[drive.spots]
    if not np.isfinite(covariance).all():
        raise InputError("a pose's covariance is not finite")
    variances = np.einsum("nii->ni", covariance)
    if not (stated := variances > 1e-12).any():
        return None
    # A zero, as in AMCL's first message, says nothing; it does not mean that the pose is exact.
    usual = [
        np.median(v[s]) if s.any() else 1e-6 for v, s in zip(variances.T, stated.T, strict=True)
    ]
    x, y, yaw = np.sqrt(np.where(stated, variances, usual)).T
    tie = (covariance[:, 0, 1] / (x * y)).clip(-0.98, 0.98)
    roots = np.zeros(covariance.shape)
    roots[:, 0, 0], roots[:, 2, 2] = x, yaw
    roots[:, 1, 0], roots[:, 1, 1] = y * tie, y * np.sqrt(1 - tie**2)
    return roots
