"""How noisy the pixels and the localisation are, measured from the drive itself.

This is restricted maximum likelihood by Fisher scoring. Its traces come from passing simulated
noise through the fit. docs/mathematics/network.md derives it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.network.path import PER_AXIS, Knots
from mirror_calibration.network.response import Response

# The settings are logarithms. Each pair is for position and for yaw.
_PIXEL, _INNOVATION, _FADE, _WANDER = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 7)
_LEAST = np.array([0.01, 1e-6, 1e-6, 0, 0, 1e-4, 1e-4])
# Localisation forgets an error within some metres of travel; the data decide within these bounds.
_USUAL_MEMORY, _LONGEST_MEMORY = 2.5, 25.0
_USUAL_DRIFT = np.array([0.03, 0.015])
_USUAL_WANDER = 0.02
_POOLED_FREEDOM = 10  # a camera with few rows is taken to be as noisy as the others


@dataclass(frozen=True, eq=False)
class Noise:
    """`relative` is each observer's pixel noise over the common one, and `step` the usual travel
    between spots. If a covariance was `stated`, drift is in its units, else in metres and radians.
    `doubt` is the covariance of the settings."""

    settings: Floats
    relative: Floats
    step: float
    stated: bool
    doubt: Floats = field(default_factory=lambda: np.zeros((7, 7)))

    @classmethod
    def first_guess(cls, pixels: Floats, step: float, stated: bool, fade: float = 0) -> "Noise":
        """Too much correlation would let the first fit's scale run off, so `fade` only adds."""
        fade = min(max(step / _USUAL_MEMORY, fade), 1.0)
        innovation = (np.ones(2) if stated else _USUAL_DRIFT) * np.sqrt(fade * (2 - fade))
        pixels = np.maximum(pixels, _LEAST[0])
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
        """Variances averaged over the doubt in the settings, which matters on short drives."""
        # What does not average out along the path goes with innovation over fade.
        lasting, shift = np.eye(7)[_INNOVATION] - np.eye(7)[_FADE], np.zeros(7)
        shift[_PIXEL], shift[_FADE] = self.doubt[0, 0], -np.diag(lasting @ self.doubt @ lasting.T)
        return replace(self, settings=self._bounded(self.settings + shift.clip(-0.5, 0.5)))

    def improved(
        self, knots: Knots, response: Response, trials: Floats, observer: Ints
    ) -> tuple["Noise", bool]:
        """One step, and whether it was small. The terms are pixels, drift, bridge and any others.

        `trials` are what the fit leaves of unit noise, and `observer` is that of each pixel.
        """
        actual = response.leftover(response.residuals)
        expected, found = (self._energies(knots, response, values) for values in (trials, actual))
        changes = self._changes(knots, response, trials[:, : 1 + trials.shape[1] // 8])
        left = response.leftover(np.hstack(changes))
        flat = np.array(changes).reshape(7, -1)
        information = (
            flat @ np.array(np.hsplit(left, 7)).reshape(7, -1).T / (2 * changes[0].shape[1])
        )
        values, axes = np.linalg.eigh(information)  # rounding can leave it indefinite
        pull, stiffness = self._prior()
        covariance = np.linalg.inv(axes * values.clip(0) @ axes.T + stiffness)
        step = covariance @ (found - expected + pull)
        # Scoring is near exact for variances, not for their logarithms.
        scaled = 0.5 * np.log((1 + 2 * step).clip(0.03, 30))
        scaled[_FADE] = step[_FADE].clip(-1, 1)
        settings = self._bounded(self.settings + scaled)

        squares = [
            np.square(response.by_term(v)[0]).mean(axis=2).sum(axis=1) for v in (trials, actual)
        ]
        freedom, energy = (np.bincount(observer, rows, len(self.relative)) for rows in squares)
        common = energy.sum() / max(freedom.sum(), 1e-9)
        own = (energy * self.relative**2 + _POOLED_FREEDOM * common) / (freedom + _POOLED_FREEDOM)
        relative = np.sqrt(np.maximum(own, (_LEAST[0] / np.exp(self.settings[0])) ** 2))
        relative /= np.median(relative[freedom > 0]) if freedom.any() else 1
        small = np.abs(settings - self.settings) < np.maximum(
            0.1, 0.5 * np.sqrt(np.diag(covariance))
        )
        settled = small.all() and np.abs(np.log(relative / self.relative)).max() < 0.2
        return Noise(settings, relative, self.step, self.stated, covariance), bool(settled)

    def _bounded(self, settings: Floats) -> Floats:
        least, most = _LEAST.copy(), np.full(7, 1e4)
        least[_FADE], most[_FADE] = min(self.step / _LONGEST_MEMORY, 0.1), 1.0
        return settings.clip(np.log(least), np.log(most))

    def _prior(self) -> tuple[Floats, Floats]:
        """Its pull on the settings and its stiffness. Heavy tails let clear data overrule it."""
        by_settings = np.eye(7)
        by_settings[_INNOVATION, _FADE] = -np.diag(self.correlation / (1 + self.correlation))
        values = self.settings.copy()
        values[_INNOVATION] = np.log(self.drift)
        fade = min(self.step / _USUAL_MEMORY, 0.5)
        drift, doubt = (np.ones(2), 0.3) if self.stated else (_USUAL_DRIFT, 1.5)
        sigma = np.array([2, doubt, doubt, 1, 1, 1.5, 1.5])
        miss = (np.log([1, *drift, fade, fade, _USUAL_WANDER, _USUAL_WANDER]) - values) / sigma
        weights = 1 / (1 + miss**2 / 4)
        rows = by_settings / sigma[:, None]
        return rows.T @ (weights * miss), rows.T @ (weights[:, None] * rows)

    def _energies(self, knots: Knots, response: Response, values: Floats) -> Floats:
        """Per setting, the mean over the trials of what its likelihood compares."""
        pixels, drift, bridge, *_ = response.by_term(values)
        squares = [np.square(part).sum(axis=(0, 2)) for part in (drift, bridge)]
        fade = (drift * knots.faded(drift, self.correlation)).sum(axis=(0, 2))
        pairs = [np.bincount(PER_AXIS, sums) for sums in (squares[0], fade, squares[1])]
        return np.concatenate([[np.square(pixels).sum()], *pairs]) / values.shape[1]

    def _changes(self, knots: Knots, response: Response, values: Floats) -> list[Floats]:
        """Per setting, the derivative by it of the residuals' covariance, times `values`."""
        parts = response.by_term(values)
        faded = np.add(*(knots.faded(parts[1], self.correlation, adjoint=a) for a in (False, True)))
        changes: list[Floats] = [np.zeros(values.shape) for _ in range(7)]
        response.by_term(changes[0])[0][:] = 2 * parts[0]
        for first, term, change in ((1, 1, 2 * parts[1]), (3, 1, faded), (5, 2, 2 * parts[2])):
            for axis, setting in enumerate(PER_AXIS):
                response.by_term(changes[first + setting])[term][:, axis] = change[:, axis]
        return changes
