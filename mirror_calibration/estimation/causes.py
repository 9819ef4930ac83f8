"""Rival causes of a misfit, weighed by the marginal likelihood of wider priors.

A group named `whole/part` is widened by its own scale times that of `whole`. So one marker may be
far off, or all of them rougher or finer than was thought.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints

SCALES = np.array([1.0, 4.0, 16.0, 64.0])
# Of each scale beforehand: about one set-up in fifteen has something worse than ordinary.
LOG_ODDS = np.log([1, 0.04, 0.02, 0.01])
_OF_A_WHOLE = 2.0 ** np.arange(-2, 5), np.log([0.2, 0.3, 1, 0.2, 0.05, 0.02, 0.01])
# A scale is taken if it or a wider one is this probable, so that two rival causes both get room.
MIN_PROBABILITY = 0.25
_MAX_STEPS = 40
_MIN_SURPRISE = 2.0  # a chi-square of one unknown; a group with none so large is not worth widening


def scales_of(groups: Sequence[str], scales: Mapping[str, float]) -> Floats:
    """The factor on the sigma of each unknown, by its group."""
    return np.array(
        [
            scales.get(group, 1.0) * (scales.get(group.split("/")[0], 1.0) if "/" in group else 1)
            for group in groups
        ]
    )


@dataclass(frozen=True, eq=False)
class Causes:
    """Each row of `table` has a scale for each of the `names`, and one of the `probabilities`."""

    names: Sequence[str]
    table: Floats
    probabilities: Floats

    @property
    def scales(self) -> dict[str, float]:
        steps = np.union1d(SCALES, _OF_A_WHOLE[0])
        at_least = np.tensordot(self.probabilities, self.table[..., None] >= steps, 1)
        chosen = steps[(at_least >= MIN_PROBABILITY).sum(axis=1) - 1]
        return dict(zip(self.names, chosen.tolist(), strict=True))

    def probability(self, groups: Collection[str]) -> float:
        """That one of these at least is worse than ordinary."""
        columns = [k for k, name in enumerate(self.names) if name in groups]
        return float(self.probabilities @ (self.table[:, columns] > 1).any(axis=1))


def weigh_causes(
    groups: Sequence[str], information: Floats, pull: Floats, least: Mapping[str, float]
) -> Causes:
    """A greedy search from `Evidence`, for groups that are too many to try in every combination.

    At the best choice each widened group is reset in turn, so that its rivals are looked at.
    """
    search = _Search(groups, information, pull, least)
    for _ in range(_MAX_STEPS):
        best = max(search.logs, key=search.logs.__getitem__)
        resets = [
            (*best[:k], usual, *best[k + 1 :])
            for k, usual in enumerate(search.usual)
            if best[k] > usual
        ]
        waiting = [choice for choice in (best, *resets) if choice not in search.expanded]
        if not waiting:
            break
        search.expand(waiting[0])
    logs = np.array(list(search.logs.values()))
    near = logs > logs.max() - 15
    odds = np.exp(logs[near] - logs.max())
    table = np.array([choice for choice, kept in zip(search.logs, near, strict=True) if kept])
    return Causes(search.names, table, odds / odds.sum())


class _Search:
    """`logs` are the log probabilities of the choices met so far, each a scale for every name."""

    def __init__(
        self, groups: Sequence[str], information: Floats, pull: Floats, least: Mapping[str, float]
    ) -> None:
        self._groups, self._information, self._pull = groups, information, pull
        members: dict[str, list[int]] = {}
        for place, group in enumerate(groups):
            for name in dict.fromkeys([group, group.split("/")[0]] if group else []):
                members.setdefault(name, []).append(place)
        self.names = list(members)
        self._members: list[Ints] = [np.array(places) for places in members.values()]
        self._wholes, self._ladders = members.keys() - set(groups), []
        for name in self.names:
            steps, log_odds = _OF_A_WHOLE if name in self._wholes else (SCALES, LOG_ODDS)
            allowed = steps >= least.get(name, 0)
            self._ladders.append((steps[allowed], log_odds[allowed]))
        self.usual = tuple(float(steps[odds.argmax()]) for steps, odds in self._ladders)
        self.logs = {self.usual: 0.0}
        self.expanded: set[tuple[float, ...]] = set()

    def expand(self, choice: tuple[float, ...]) -> None:
        """Every change of one scale, by the Savage-Dickey ratio from the posterior at `choice`."""
        self.expanded.add(choice)
        scales = scales_of(self._groups, dict(zip(self.names, choice, strict=True)))
        # In units of the priors at `choice`.
        covariance = np.linalg.inv(
            np.eye(len(scales)) + self._information * np.outer(scales, scales)
        )
        mean = covariance @ (self._pull * scales)
        surprise = mean**2 / np.maximum(1 - np.diag(covariance), 1e-12)
        for k, (own, (steps, log_odds)) in enumerate(
            zip(self._members, self._ladders, strict=True)
        ):
            quiet = choice[k] == 1 and surprise[own].max() < _MIN_SURPRISE
            if quiet and self.names[k] not in self._wholes:
                continue
            variances, axes = np.linalg.eigh(covariance[own[:, None], own])
            precision = (choice[k] / steps[:, None]) ** 2
            stiffness = 1 + (precision - 1) * variances.clip(0, 1)
            misfit = (precision - 1) * (mean[own] @ axes) ** 2 / stiffness
            logs = (np.log(precision / stiffness) - misfit).sum(axis=1) / 2 + log_odds
            logs += self.logs[choice] - logs[steps == choice[k]]
            for step, log in zip(steps.tolist(), logs.tolist(), strict=True):
                self.logs.setdefault((*choice[:k], step, *choice[k + 1 :]), log)
