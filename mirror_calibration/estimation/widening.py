"""Which of hundreds of priors the data reject, by forward selection on the evidence.

The group that gains most is widened, the posterior is updated (Woodbury), and so on: a fault is blamed
on its own group, and not on every one that shares its data. `causes.weigh_causes` keeps every choice
that it meets and inverts the whole problem at each step, which thousands of unknowns do not allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.causes import LOG_ODDS, MIN_PROBABILITY, SCALES
from mirror_calibration.geometry.arrays import Floats, Ints

# The wider scales, and those halfway to them: a group of many unknowns tells its own finely.
_WIDER = np.sort(np.append(SCALES[1:], np.sqrt(SCALES[1:] * SCALES[:-1])))
_LOG_ODDS = np.interp(np.log(_WIDER), np.log(SCALES[1:]), LOG_ODDS[1:])
_WORTH_WIDENING = np.log(4)  # among so many groups, chance alone gives some even odds
_RIVAL = np.log(10)  # a cause that is less probable by no more than this is not ruled out
_MAX_CAUSES = 60  # which bounds the time


@dataclass(frozen=True)
class Cause:
    """A `group` that is better off at `scale`, by `log_odds`.

    `size` is the RMS of what the data determine of it, in ordinary sigmas. Its `rivals` would explain
    the same residuals.
    """

    group: int
    scale: float
    log_odds: float
    size: float
    rivals: tuple["Cause", ...] = ()


class _Posterior:
    def __init__(self, z: Floats, covariance: Floats, groups: Sequence[Ints], scales: Floats):
        self._z, self._covariance = z.copy(), covariance
        self._groups, self._scales = groups, scales.copy()

    def rescale(self, group: int, scale: float) -> None:
        own, change = self._groups[group], scale**-2.0 - self._scales[group] ** -2.0
        self._scales[group] = scale
        if change:
            rows = self._covariance[own]
            gain = np.linalg.solve(np.eye(len(own)) / change + rows[:, own], rows).T
            self._z -= gain @ self._z[own]
            self._covariance -= gain @ rows

    def cause(self, group: int) -> Cause:
        """For a group that is now at its ordinary scale."""
        own = self._groups[group]
        variances, axes = np.linalg.eigh(self._covariance[own[:, None], own])
        squares, change = np.square(self._z[own] @ axes), _WIDER[:, None] ** -2.0 - 1
        left = 1 + change * variances.clip(0, 1)
        logs = -(change * squares / left + np.log(left)).sum(axis=1) / 2
        logs += _LOG_ODDS - len(own) * np.log(_WIDER)
        at_least = np.logaddexp.accumulate(logs[::-1])[::-1]
        level = int((at_least >= at_least[0] + np.log(MIN_PROBABILITY)).sum()) - 1
        determined = (1 - variances.clip(0, 1) / left[level] / _WIDER[level] ** 2).sum()
        size = np.sqrt((squares / left[level] ** 2).sum() / max(determined, 1))
        return Cause(group, float(_WIDER[level]), float(at_least[0]), float(size))

    def causes(self) -> list[Cause]:
        """Those worth widening, the most probable first."""
        found = map(self.cause, np.flatnonzero(self._scales == 1).tolist())
        return sorted((c for c in found if c.log_odds > _WORTH_WIDENING), key=lambda c: -c.log_odds)


def causes_of_misfit(
    z: Floats, covariance: Floats, groups: Sequence[Ints], scales: Floats
) -> list[Cause]:
    """`z` and its `covariance`, which is overwritten, are the posterior of unknowns whose ordinary
    prior is standard normal, from a fit that had each of the `groups` of them at its scale."""
    posterior = _Posterior(z, covariance, groups, scales)
    chosen: list[int] = []
    for group in range(len(groups)):
        posterior.rescale(group, 1.0)
    while len(chosen) < _MAX_CAUSES and (found := posterior.causes()):
        chosen.append(found[0].group)
        posterior.rescale(found[0].group, found[0].scale)

    causes = []
    for group in chosen:  # a later one may have made it needless
        posterior.rescale(group, 1.0)
        if (own := posterior.cause(group)).log_odds > _WORTH_WIDENING:
            near = (c for c in posterior.causes() if c.log_odds > own.log_odds - _RIVAL)
            causes.append(replace(own, rivals=tuple(c for c in near if c.group != group)))
            posterior.rescale(group, own.scale)
    return causes
