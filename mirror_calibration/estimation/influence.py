"""How groups of residuals bear on an estimate: the jackknife, and tests for a change part way.

All is to first order, from one fit (Pregibon's one-step approximation, Annals of Statistics 9, 1981).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.problem import Member
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, group_sums, times

# Fewer groups give too rough a scatter for six unknowns.
MIN_JACKKNIFE_GROUPS = 6
# Where one group alone fixes a direction, its leverage is 1 and its residual there is zero.
_LEVERAGE_SHRINKAGE = 0.9


@dataclass(frozen=True, eq=False)
class GroupInfluence:
    """With `G` a group's rows of `Fit.influence` and `r` their residuals, both at unit noise:

    `contributions` (N, d, d) are each group's `G' G`, `influences` (N, d) its `G' r`, and
    `covariance` is the estimate's: the sum of the contributions, and of any other terms'.
    """

    contributions: Floats
    influences: Floats
    covariance: Floats

    @classmethod
    def of(
        cls, fit: Fit, members: Sequence[Member], groups: Mapping[str, Ints], count: int
    ) -> "GroupInfluence":
        """`groups` gives the group of each row of some terms, by name. Their noise must be 1."""
        covariance, influence = fit.joint_covariance(*members), fit.influence(*members)
        contributions = np.zeros((count, *covariance.shape))
        influences = np.zeros((count, len(covariance)))
        for name, group in groups.items():
            pulls = influence[fit.place(name)].swapaxes(1, 2)
            contributions += group_sums(pulls @ pulls.swapaxes(1, 2), group, count)
            influences += group_sums(times(pulls, fit.residuals_of(name)), group, count)
        return cls(contributions, influences, covariance)

    def __len__(self) -> int:
        return len(self.influences)

    def of_axes(self, axes: Ints) -> "GroupInfluence":
        square = (..., axes[:, None], axes)
        return GroupInfluence(
            self.contributions[square], self.influences[:, axes], self.covariance[square]
        )

    def jackknife_scatter(self) -> Floats:
        """The sum of the squares (d, d) of the estimate's shifts when each group is left out."""
        shifts = self._without(_LEVERAGE_SHRINKAGE * self.contributions, self.influences)[0]
        return shifts.T @ shifts

    def with_jackknife(self, covariance: Floats) -> Floats:
        """`covariance`, widened to the jackknife's wherever that is the larger."""
        if len(self) < MIN_JACKKNIFE_GROUPS:
            return covariance
        return covariance_union(covariance, (len(self) - 1) / len(self) * self.jackknife_scatter())

    def deletion_gains(self) -> Floats:
        """By how much the cost of the others falls when each group (N,) is left out."""
        return self._without(self.contributions, self.influences)[1]

    def split_gains(self, parts: Mask) -> Floats:
        """For each of `parts` (S, N): the fall in cost if it and the rest had an estimate each."""
        both = np.stack([parts, ~parts]).astype(float)
        sums = np.tensordot(both, self.contributions, 1), both @ self.influences
        return self._without(*sums)[1].sum(axis=0)

    def change_gains(self) -> Floats:
        """As `split_gains`, for the first 1, 2, ... N - 1 groups against the rest."""
        early, pull = self.contributions.cumsum(axis=0), self.influences.cumsum(axis=0)
        gains = self._without(early[:-1], pull[:-1])[1]
        return gains + self._without(early[-1] - early[:-1], pull[-1] - pull[:-1])[1]

    @cached_property
    def _information(self) -> Floats:
        return np.linalg.pinv(self.covariance, rcond=1e-15, hermitian=True)

    def _without(self, contributions: Floats, influences: Floats) -> tuple[Floats, Floats]:
        """The estimate's shift, and the fall in the others' cost."""
        rest = np.eye(len(self.covariance)) - (1 - 1e-6) * contributions @ self._information
        shifts = np.linalg.solve(rest, influences[..., None])[..., 0]
        return shifts, dot(influences @ self._information, shifts)


def covariance_union(a: Floats, b: Floats) -> Floats:
    """A covariance that is, in every direction, at least the larger of `a` (definite) and `b`."""
    scale = np.sqrt(np.maximum(np.diag(a), 1e-300))
    values, vectors = np.linalg.eigh(a / np.outer(scale, scale))
    root = np.sqrt(np.maximum(values, 1e-15))
    whiten, colour = (vectors / root).T / scale, scale[:, None] * vectors * root
    ratios, axes = np.linalg.eigh(whiten @ b @ whiten.T)
    factor = colour @ axes * np.sqrt(np.maximum(ratios, 1.0))
    return factor @ factor.T
