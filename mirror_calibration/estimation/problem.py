"""How a method states its least-squares problem: blocks of unknowns, and terms over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    tangent_basis,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.pose import Pose


class Block(Protocol):
    """Many unknowns of one kind."""

    @property
    def shape(self) -> tuple[int, int]:
        """How many there are, and the degrees of freedom of each."""

    def plus(self, step: Floats) -> "Block":
        """The unknowns after a step of that shape."""


@dataclass(frozen=True, eq=False)
class Vectors:
    """Plain numbers (N, d): points, planar poses, delays, scales."""

    value: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.value.shape[0], self.value.shape[1]

    def plus(self, step: Floats) -> "Vectors":
        return Vectors(self.value + step)


@dataclass(frozen=True, eq=False)
class Poses:
    """A batch of poses that steps by `Pose.perturbed`, so covariances come out in ROS order."""

    value: Pose

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.value), 6

    def plus(self, step: Floats) -> "Poses":
        return Poses(self.value.perturbed(step))


@dataclass(frozen=True, eq=False)
class Planes:
    """Planes (N, 4). A step moves the normal along its `tangent_basis`, then the offset."""

    value: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.value), 3

    def plus(self, step: Floats) -> "Planes":
        normals = self.value[:, :3]
        moved = unit(normals + times(transposed(tangent_basis(normals)), step[:, :2]))
        return Planes(np.column_stack([moved, self.value[:, 3] + step[:, 2]]))


State = Mapping[str, Any]  # each value is a Block
Linearization = tuple[Floats, Sequence[Floats]]
Link = tuple[str, Ints]  # a block, and the member of it for each row
Member = tuple[str, int]  # a block, and one member of it


@dataclass(frozen=True, eq=False)
class Term:
    """M residuals of k numbers each, all of one form.

    `links` names, for each unknown that a residual depends on, its block and its index (M,) there.
    `evaluate` gives the residuals (M, k) and a Jacobian (M, k, d) per link. They are divided by
    `sigma`, which broadcasts to (M, k). Then `weights` (M,) multiply the squared residuals; 0 leaves a
    row out. With `cauchy`, rows much longer than that scale lose their pull. Assembly is quickest when
    rows with equal links are adjacent.
    """

    links: Sequence[Link]
    evaluate: Callable[[State], Linearization]
    weights: Floats | None = None
    cauchy: float | Floats | None = None
    sigma: Floats | None = None
    name: str = ""

    @property
    def used(self) -> Mask:
        return np.ones(len(self.links[0][1]), bool) if self.weights is None else self.weights > 0

    def place(self, block: str) -> int:
        """Of its first link to that block."""
        return [name for name, _ in self.links].index(block)

    def whitened(self, state: State) -> Linearization:
        residuals, jacobians = self.evaluate(state)
        if self.sigma is None:
            return residuals, jacobians
        return residuals / self.sigma, [jacobian / self.sigma[..., None] for jacobian in jacobians]


def linear_term(parts: Sequence[tuple[Link, Floats]]) -> Term:
    """The sum of matrices (M, k, d) times the members of `Vectors` that their links name."""

    def evaluate(state: State) -> Linearization:
        products = [times(each, state[block].value[index]) for (block, index), each in parts]
        return np.sum(products, axis=0), [matrices for _, matrices in parts]

    return Term([link for link, _ in parts], evaluate)


def prior_term(block: str, mean: Floats, covariance: Floats) -> Term:
    """A Gaussian prior on a block of `Vectors`: the `mean` (d,) of one, or (N, d) of each."""
    means = np.atleast_2d(mean)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    jacobian = np.tile(-whiten, (len(means), 1, 1))
    return Term(
        [(block, np.arange(len(means)))],
        lambda state: ((means - state[block].value) @ whiten.T, [jacobian]),
        name=f"{block} prior",
    )


def with_linear_effect(term: Term, block: str, slopes: Floats) -> Term:
    """With a block of one `Vectors` more, which adds to the residuals by `slopes` (M, k, d)."""

    def evaluate(state: State) -> Linearization:
        residuals, jacobians = term.evaluate(state)
        return residuals + slopes @ state[block].value[0], [*jacobians, slopes]

    link = block, np.zeros(len(slopes), dtype=np.intp)
    return replace(term, links=[*term.links, link], evaluate=evaluate)
