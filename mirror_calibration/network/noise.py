"""How noisy the pixels and the localisation are, measured from the drive itself.

REML (Patterson and Thompson, Biometrika 58, 1971) by Fisher scoring, with Hutchinson's stochastic
traces; docs/mathematics/network.md derives it. `VarianceComponents` takes rows as independent, and
cannot estimate the correlation of the AR(1) drift.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.geometry.arrays import Floats, Ints, dot, group_sums
from mirror_calibration.network.path import PER_AXIS, Knots
from mirror_calibration.network.sightings import SightingTable

# The settings are logarithms: of the pixel noise, then for position and for yaw, of the drift's
# innovation, of its fade `1 - correlation`, and of the Brownian bridge's sigma per metre.
_PIXEL, _INNOVATION, _FADE, _WANDER = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 7)
_MIN_SETTINGS = np.array([0.01, 1e-6, 1e-6, 0, 0, 1e-4, 1e-4])
# Localisation forgets an error within some metres of travel; the data decide within these bounds.
_USUAL_MEMORY, _MAX_MEMORY = 2.5, 25.0
_USUAL_DRIFT = np.array([0.03, 0.015])
_USUAL_WANDER = 0.02
_POOLED_DOF = 10  # a camera with few rows is taken to be as noisy as the others
_BATCH = 8  # images


def persistence(seen: SightingTable, errors: Floats, observers: int) -> Floats:
    """For each observer, how many of its errors (M, 2) say as much as one that is independent.

    By batch means, less their standard error: so it counts what an image's pixels share, too.
    """
    view = np.unique(seen.view, return_inverse=True)[1]
    changes = (np.diff(view // _BATCH, prepend=-1) != 0) | (np.diff(seen.observer, prepend=-1) != 0)
    sums, owner = group_sums(errors, np.cumsum(changes) - 1, changes.sum()), seen.observer[changes]
    together = np.bincount(owner, dot(sums, sums), observers)
    apart = np.bincount(seen.observer, dot(errors, errors) + _MIN_SETTINGS[0] ** 2, observers)
    batches = np.bincount(owner, minlength=observers).clip(1)
    return np.maximum(together / np.maximum(apart, 1e-12) / (1 + batches**-0.5), 1.0)


@dataclass(frozen=True, eq=False)
class Noise:
    """`relative` is each observer's pixel noise over the common one, and `step` the usual travel
    between spots. If a covariance was `stated`, drift is in its units, else in metres and radians.
    `covariance` is that of the settings."""

    settings: Floats
    relative: Floats
    step: float
    stated: bool
    covariance: Floats = field(default_factory=lambda: np.zeros((7, 7)))

    @classmethod
    def first_guess(cls, pixels: Floats, step: float, stated: bool, fade: float = 0) -> "Noise":
        """Too much correlation would let the first fit's scale run off, so `fade` only adds."""
        fade = min(max(step / _USUAL_MEMORY, fade), 1.0)
        innovation = (np.ones(2) if stated else _USUAL_DRIFT) * np.sqrt(fade * (2 - fade))
        pixels = np.maximum(pixels, _MIN_SETTINGS[0])
        common = float(np.median(pixels))
        values = [common, *innovation, fade, fade, _USUAL_WANDER, _USUAL_WANDER]
        return cls(np.log(values), pixels / common, step, stated)

    @property
    def pixels(self) -> Floats:
        return np.exp(self.settings[_PIXEL]) * self.relative

    @property
    def innovation(self) -> Floats:
        return np.exp(self.settings[_INNOVATION])

    @property
    def correlation(self) -> Floats:
        return 1 - np.exp(self.settings[_FADE])

    @property
    def drift(self) -> Floats:
        return self.innovation / np.sqrt(1 - self.correlation**2)

    @property
    def wander(self) -> Floats:
        return np.exp(self.settings[_WANDER])

    def cautious(self) -> "Noise":
        """Variances averaged over the settings' uncertainty, which matters on short drives."""
        # What does not average out along the path goes with innovation over fade.
        lasting, shift = np.eye(7)[_INNOVATION] - np.eye(7)[_FADE], np.zeros(7)
        shift[_PIXEL] = self.covariance[0, 0]
        shift[_FADE] = -np.diag(lasting @ self.covariance @ lasting.T)
        return replace(self, settings=self._bounded(self.settings + shift.clip(-0.5, 0.5)))

    def improved(
        self, knots: Knots, hat: HatMatrix, trials: Floats, observer: Ints
    ) -> tuple["Noise", bool]:
        """One step, and whether it was small. The terms are pixels, drift, bridge and any others.

        `trials` are what the fit leaves of unit noise, and `observer` is that of each pixel.
        """
        actual = hat.leftover(hat.stacked)
        expected, found = (self._energies(knots, hat, values) for values in (trials, actual))
        changes = self._changes(knots, hat, trials[:, : 1 + trials.shape[1] // 8])
        left = hat.leftover(np.hstack(changes))
        flat = np.array(changes).reshape(7, -1)
        information = flat @ np.array(np.hsplit(left, 7)).reshape(7, -1).T
        information /= 2 * changes[0].shape[1]
        values, axes = np.linalg.eigh(information)  # rounding can leave it indefinite
        prior_score, prior_information = self._prior()
        covariance = np.linalg.inv(axes * values.clip(0) @ axes.T + prior_information)
        step = covariance @ (found - expected + prior_score)
        # Scoring is near exact for variances, not for their logarithms.
        scaled = 0.5 * np.log((1 + 2 * step).clip(0.03, 30))
        scaled[_FADE] = step[_FADE].clip(-1, 1)
        settings = self._bounded(self.settings + scaled)

        squares = [np.square(hat.by_term(v)[0]).mean(axis=2).sum(axis=1) for v in (trials, actual)]
        dof, energy = (np.bincount(observer, rows, len(self.relative)) for rows in squares)
        common = energy.sum() / max(dof.sum(), 1e-9)
        own = (energy * self.relative**2 + _POOLED_DOF * common) / (dof + _POOLED_DOF)
        relative = np.sqrt(np.maximum(own, (_MIN_SETTINGS[0] / np.exp(self.settings[0])) ** 2))
        relative /= np.median(relative[dof > 0]) if dof.any() else 1
        slight = np.maximum(0.1, 0.5 * np.sqrt(np.diag(covariance)))
        settled = (np.abs(settings - self.settings) < slight).all()
        settled &= np.abs(np.log(relative / self.relative)).max() < 0.2
        return Noise(settings, relative, self.step, self.stated, covariance), bool(settled)

    def _bounded(self, settings: Floats) -> Floats:
        least, most = _MIN_SETTINGS.copy(), np.full(7, 1e4)
        least[_FADE], most[_FADE] = min(self.step / _MAX_MEMORY, 0.1), 1.0
        return settings.clip(np.log(least), np.log(most))

    def _prior(self) -> tuple[Floats, Floats]:
        """Its score (7,) and information (7, 7). Student's t lets clear data overrule it."""
        by_settings = np.eye(7)
        by_settings[_INNOVATION, _FADE] = -np.diag(self.correlation / (1 + self.correlation))
        values = self.settings.copy()
        values[_INNOVATION] = np.log(self.drift)
        fade = min(self.step / _USUAL_MEMORY, 0.5)
        drift, width = (np.ones(2), 0.3) if self.stated else (_USUAL_DRIFT, 1.5)
        sigma = np.array([2, width, width, 1, 1, 1.5, 1.5])
        miss = (np.log([1, *drift, fade, fade, _USUAL_WANDER, _USUAL_WANDER]) - values) / sigma
        weights = 1 / (1 + miss**2 / 4)
        rows = by_settings / sigma[:, None]
        return rows.T @ (weights * miss), rows.T @ (weights[:, None] * rows)

    def _energies(self, knots: Knots, hat: HatMatrix, values: Floats) -> Floats:
        """Per setting, the mean over the trials of what its likelihood compares."""
        pixels, drift, bridge, *_ = hat.by_term(values)
        squares = [np.square(part).sum(axis=(0, 2)) for part in (drift, bridge)]
        fade = (drift * knots.faded(drift, self.correlation)).sum(axis=(0, 2))
        pairs = [np.bincount(PER_AXIS, sums) for sums in (squares[0], fade, squares[1])]
        return np.concatenate([[np.square(pixels).sum()], *pairs]) / values.shape[1]

    def _changes(self, knots: Knots, hat: HatMatrix, values: Floats) -> list[Floats]:
        """Per setting, the derivative by it of the residuals' covariance, times `values`."""
        parts = hat.by_term(values)
        faded = np.add(*(knots.faded(parts[1], self.correlation, adjoint=a) for a in (False, True)))
        changes: list[Floats] = [np.zeros(values.shape) for _ in range(7)]
        hat.by_term(changes[0])[0][:] = 2 * parts[0]
        for first, term, change in ((1, 1, 2 * parts[1]), (3, 1, faded), (5, 2, 2 * parts[2])):
            for axis, setting in enumerate(PER_AXIS):
                hat.by_term(changes[first + setting])[term][:, axis] = change[:, axis]
        return changes
