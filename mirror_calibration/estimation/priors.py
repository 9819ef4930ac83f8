"""Priors that give way when the data reject them.

Each group of unknowns has its prior widened by one of a few scales, chosen by the marginal
likelihood (MacKay's evidence, Neural Computation 4, 1992). The unknowns must be nearly linear.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.causes import (
    LOG_ODDS,
    MIN_PROBABILITY,
    SCALES,
    Causes,
    scales_of,
    weigh_causes,
)
from mirror_calibration.estimation.problem import State, Term, Vectors, prior_term
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats, Ints

__all__ = ["SCALES", "Evidence", "Prior", "solve_under_priors"]

_MAX_ENUMERATED = 7  # groups


@dataclass(frozen=True, eq=False)
class Prior:
    """A block of one `Vectors` is `mean + root @ z`, with z independent and of the scale of its group.

    A group with no name is never widened.
    """

    block: str
    mean: Floats
    root: Floats
    groups: Sequence[str]

    def followed_by(self, other: "Prior") -> "Prior":
        """Of one block that has these unknowns and then the other's."""
        mean, first = np.append(self.mean, other.mean), len(self.mean)
        root = np.zeros((len(mean), len(mean)))
        root[:first, :first], root[first:, first:] = self.root, other.root
        return Prior(self.block, mean, root, [*self.groups, *other.groups])

    def term(self, scales: Mapping[str, float]) -> Term:
        root = self.root * scales_of(self.groups, scales)
        return prior_term(self.block, self.mean, root @ root.T)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data alone say of all the z: their `information` and its product with the estimate.

    `determined` is how many of them the data fix in effect, and not the priors.
    """

    groups: Sequence[str]
    information: Floats
    pull: Floats
    determined: float = 0.0

    @classmethod
    def of(cls, fit: Fit, priors: Sequence[Prior], scales: Mapping[str, float]) -> "Evidence":
        """The fit has the priors' terms at those scales, and residuals of unit noise."""
        groups = [group for prior in priors for group in prior.groups]
        root, start = np.zeros((len(groups), len(groups))), 0
        for prior in priors:
            own = slice(start, start := start + len(prior.mean))
            root[own, own] = prior.root
        whiten = np.linalg.inv(root)
        covariance = whiten @ fit.joint_covariance(*((p.block, 0) for p in priors)) @ whiten.T
        step = fit.step()[0]  # what is left of the search would pass for evidence
        values = [fit.state[p.block].value[0] + step[p.block][0] - p.mean for p in priors]
        z = whiten @ np.concatenate(values)
        of_priors = scales_of(groups, scales) ** -2
        posterior = np.linalg.inv(covariance)
        strengths, axes = np.linalg.eigh(posterior - np.diag(of_priors))
        determined = len(groups) - float(of_priors @ np.diag(covariance))
        return cls(groups, axes * strengths.clip(0) @ axes.T, posterior @ z, determined)

    def scales(self, least: Mapping[str, float], weight: float = 1.0) -> dict[str, float]:
        """For each named group. `weight` is a factor on the data's information."""
        names = sorted(set(self.groups) - {""})
        if len(names) > _MAX_ENUMERATED or any("/" in name for name in names):
            return self.causes(least, weight).scales
        lowest = np.searchsorted(SCALES, [least.get(name, 1.0) for name in names])
        # Nearly always, widening no single group helps, and the other choices need no look.
        singles = [np.eye(len(names), dtype=int) * level for level in range(len(SCALES))]
        levels = (
            np.unique(np.maximum(np.vstack(singles), lowest), axis=0) if names else lowest[None]
        )
        if self._probabilities(names, levels, weight)[0] < 1 - MIN_PROBABILITY:
            levels = np.array(list(product(*(range(low, len(SCALES)) for low in lowest))))
            chances = self._probabilities(names, levels, weight)
            at_least = np.tensordot(chances, levels[..., None] >= np.arange(len(SCALES)), 1)
            lowest = (at_least >= MIN_PROBABILITY).sum(axis=1) - 1
        return dict(zip(names, SCALES[lowest].tolist(), strict=True))

    def causes(self, least: Mapping[str, float], weight: float = 1.0) -> Causes:
        return weigh_causes(self.groups, weight * self.information, weight * self.pull, least)

    def posterior(self, scales: Floats, weight: float = 1.0) -> tuple[Floats, Floats, float]:
        """With a scale for each z: their mean, their covariance, and the log evidence."""
        square = np.outer(scales, scales)
        normal = np.eye(len(scales)) + weight * self.information * square
        covariance = np.linalg.inv(normal) * square
        mean = covariance @ (weight * self.pull)
        return mean, covariance, float(weight * self.pull @ mean - np.linalg.slogdet(normal)[1]) / 2

    def _probabilities(self, names: list[str], levels: Ints, weight: float) -> Floats:
        """Of each row of `levels`, which has an index into `SCALES` for each name."""
        places = [names.index(group) if group else len(names) for group in self.groups]
        scales = SCALES[np.pad(levels, ((0, 0), (0, 1)))[:, places]]
        normal = (
            np.eye(len(places)) + weight * self.information * scales[:, None] * scales[..., None]
        )
        pull = weight * self.pull * scales
        gain = (pull * np.linalg.solve(normal, pull[..., None])[..., 0]).sum(axis=1)
        logs = (gain - np.linalg.slogdet(normal)[1]) / 2 + LOG_ODDS[levels].sum(axis=1)
        odds = np.exp(logs - logs.max())
        return odds / odds.sum()


def solve_under_priors(
    state: State,
    terms: Sequence[Term],
    priors: Sequence[Prior],
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    weight: Callable[[Fit], float] = lambda fit: 1.0,
    tied: Callable[[dict[str, float]], dict[str, float]] = dict,
) -> tuple[Fit, dict[str, float]]:
    """The fit and the priors' scales, in turn until they agree.

    The `terms` have residuals of unit noise, and lack the priors' own. Blocks that `state` lacks
    start at their priors' means. `weight` is below 1 where the data say less than independent rows
    would. `tied` widens the groups that go with others.
    """
    state = {**{prior.block: Vectors(prior.mean[None]) for prior in priors}, **state}
    chosen = {group: 1.0 for prior in priors for group in prior.groups if group}
    for _ in range(len(SCALES)):
        scales = chosen
        every = [*terms, *(prior.term(scales) for prior in priors)]
        fit = solve(state, every, fixed=fixed, tolerance=0.05)
        state, chosen = fit.state, tied(Evidence.of(fit, priors, scales).scales({}, weight(fit)))
        if chosen == scales:
            break
    return fit, scales
