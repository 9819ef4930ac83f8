"""How a method states its least-squares problem: blocks of unknowns, and terms over them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, tangent_basis, times, transposed, unit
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


@dataclass(frozen=True, eq=False)
class Term:
    """M residuals of k numbers each, all of one form.

    `links` names, for each unknown that a residual depends on, its block and its index (M,) there.
    `evaluate` gives the residuals (M, k) and a Jacobian (M, k, d) per link. `weights` (M,) multiply
    the squared residuals; 0 leaves a row out. With `cauchy`, rows much longer than that scale lose
    their pull. Assembly is quickest when rows with equal links are adjacent.
    """

    links: Sequence[tuple[str, Ints]]
    evaluate: Callable[[State], Linearization]
    weights: Floats | None = None
    cauchy: float | Floats | None = None


def numeric_jacobians(term: Term, state: State, step: float = 1e-6) -> list[Floats]:
    """Central differences in the shape of the term's Jacobians, to check them by."""
    result = []
    for name, index in term.links:
        block = state[name]
        jacobian = np.zeros((*term.evaluate(state)[0].shape, block.shape[1]))
        for element in np.unique(index):
            for axis in range(block.shape[1]):
                change = np.zeros(block.shape)
                change[element, axis] = step
                ahead = term.evaluate({**state, name: block.plus(change)})[0]
                behind = term.evaluate({**state, name: block.plus(-change)})[0]
                rows = index == element
                jacobian[rows, :, axis] = (ahead - behind)[rows] / (2 * step)
        result.append(jacobian)
    return result
