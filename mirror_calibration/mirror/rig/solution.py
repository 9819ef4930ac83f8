"""The joint fit of a rig, and its covariance.

The weights take a view's pixels as independent. Each recording's own `Uncertainty` knows better, and
what it adds to the covariance of that recording's gradient is carried through the joint fit as in a
sandwich estimator. So no step handles every pixel for every camera.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.problem import State, Term
from mirror_calibration.estimation.significance import is_significant
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.estimation.uncertainty import scaled_inverse
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import INTRINSICS
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.mirror.equipment import GLASS, READOUT
from mirror_calibration.mirror.problem import CAMERA
from mirror_calibration.mirror.rig.graph import CAMERAS, TARGETS, Part, Place
from mirror_calibration.mirror.rig.problem import SCALE, RigProblem, Share, block_of, relative
from mirror_calibration.mirror.solution import MirrorSolution

_SOURCES = {
    INTRINSICS: "lens", GLASS: "mirror", PRINT: "print", SCALE: "print", TARGETS: "ruler",
    READOUT: "views",
}  # fmt: skip
_DEVIATE = 4.0  # one test in 30,000 fires by chance, and a large rig makes a hundred
_PATH_ROUNDS = 2  # the light's paths are first those of the initial estimate


@dataclass(frozen=True, eq=False)
class Alone:
    """What one recording says by itself, under the rig's priors, of its pose and its equipment.

    `excess` is what its gradient's covariance has beyond what the weights imply. It `disagrees` if
    the joint fit lies further from its own than its covariance allows, in all or in one block.
    """

    excess: Floats
    disagrees: bool


@dataclass(frozen=True, eq=False)
class RigSolution:
    """`rulers` are the fit's terms for the targets' measured poses."""

    problem: RigProblem
    places: Mapping[Part, Place]
    rulers: Sequence[Term]
    fit: Fit

    @classmethod
    def of(
        cls,
        problem: RigProblem,
        places: Mapping[Part, Place],
        rulers: Sequence[Term],
        state: State | None = None,
    ) -> "RigSolution":
        state = state or problem.initial_state(places)
        fixed = {block_of(at.root): True for at in places.values() if at.root[0] == CAMERAS}
        for _ in range(_PATH_ROUNDS):
            fit = solve(state, [*problem.terms(state), *rulers], fixed=fixed, tolerance=0.02)
            state = fit.state
        return cls(problem, places, rulers, fit)

    def pose(self, part: Part) -> Pose:
        return self.fit.state[block_of(part)].value[0]

    def between(self, parent: Part | None, child: Part) -> tuple[Pose, dict[str, Floats]]:
        """The child in the parent, or in the fit's frame, and its covariance by source."""
        pose, parts = self.pose(child), [child]
        jacobian: Floats = np.eye(6)
        if parent:
            (pose, jacobian), parts = relative(self.pose(parent), pose), [parent, child]
        columns = self._columns_of([block_of(part) for part in parts])
        square = np.ix_(columns, columns)
        return pose, {name: jacobian @ of[square] @ jacobian.T for name, of in self._parts.items()}

    def sigma(self, block: str) -> Floats:
        """Of a block that recordings share."""
        columns = self._columns[block]
        return np.sqrt(np.sum([of[columns, columns] for of in self._parts.values()], 0).clip(0))

    def seen_by(self, share: Share) -> MirrorSolution:
        """The joint fit as a solution of one recording."""
        return self._own_solution(share, max_iterations=0)

    @cached_property
    def alone(self) -> list[Alone]:
        """For each share."""
        return [self._alone(share) for share in self.problem.shares]

    def is_in_tree(self, share: Share) -> bool:
        """Whether the initial estimate rests on it, so that no surer link vouches for its pose."""
        return any(
            share.link.number == at.path[-1].number for at in self.places.values() if at.path
        )

    def _own_solution(self, share: Share, max_iterations: int) -> MirrorSolution:
        state, equipment = share.own_state(self.fit.state), self.problem.equipment_of(share)
        terms = [share.link.term(state), *(equipment.prior_terms() if equipment else ())]
        fit = solve(state, terms, max_iterations=max_iterations, tolerance=0.05)
        return replace(share.link.solution, fit=fit, equipment=equipment)

    def _alone(self, share: Share) -> Alone:
        link, own = share.link, self._own_solution(share, max_iterations=30)
        modelled = own.fit.joint_covariance(CAMERA, *((block, 0) for block in share.owners))
        covariance = (own.uncertainty.joint if link.recording.mirrors else modelled).copy()
        covariance[:6, :6] += link.widening
        for shift in link.alternatives if self.is_in_tree(share) else ():
            covariance[:6, :6] += np.outer(shift, shift)
        joint = share.own_state(self.fit.state)
        shifts = [
            joint["camera"].value[0].minus(own.target_T_camera),
            *(joint[block].value[0] - own.fit.state[block].value[0] for block in share.owners),
        ]
        apart, information = np.concatenate(shifts), scaled_inverse(modelled)
        every = np.arange(len(apart))
        disagrees = any(
            is_significant(
                apart[rows] @ scaled_inverse(covariance[np.ix_(rows, rows)]) @ apart[rows],
                len(rows),
                _DEVIATE,
            )
            for rows in (every, *np.split(every, np.cumsum([*map(len, shifts)])[:-1]))
        )
        if disagrees:  # it may well be the one that is right
            covariance += np.outer(apart, apart)
        return Alone(information @ (covariance - modelled) @ information, disagrees)

    @cached_property
    def _columns(self) -> dict[str, Ints]:
        """Of each shared block, in the `_parts`."""
        blocks = [*map(block_of, self.places), *self.problem.priors]
        sizes = [self.fit.state[block].shape[1] for block in blocks]
        return dict(zip(blocks, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False))

    def _columns_of(self, blocks: Sequence[str]) -> Ints:
        return np.concatenate([self._columns[block] for block in blocks])

    @cached_property
    def _parts(self) -> dict[str, Floats]:
        """The covariance of all the shared blocks, by source."""
        modelled = self.fit.joint_covariance(*((block, 0) for block in self._columns))
        excess = np.zeros_like(modelled)
        for share, alone in zip(self.problem.shares, self.alone, strict=True):
            columns = self._columns_of(share.shared_blocks)
            by_poses = share.target_T_camera(self.fit.state)[1]
            jacobian = np.eye(len(alone.excess), len(columns), len(columns) - len(alone.excess))
            jacobian[:6, : by_poses.shape[1]] = by_poses
            excess[np.ix_(columns, columns)] += jacobian.T @ alone.excess @ jacobian
        parts = {name: np.zeros_like(modelled) for name in ("views", *_SOURCES.values())}
        for term in (*self.problem.prior_terms(), *self.rulers):
            block = term.links[0][0]
            pulls = modelled[:, self._columns[block]] @ term.evaluate(self.fit.state)[1][0][0].T
            parts[_SOURCES[block.split()[0]]] += pulls @ pulls.T
        parts["views"] += modelled + modelled @ excess @ modelled - sum(parts.values())
        return parts
