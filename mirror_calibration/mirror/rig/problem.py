"""The joint problem: each recording's own term, over unknowns that the recordings share.

Each camera has a pose, `intrinsics` and a `readout`; each target a pose, a `print` and a `scale`; each
mirror its `glass`. Those are blocks of one member, named for their owners. The planes of all views lie in
one block, with their `motion` beside it, which the solver eliminates. A recording's own lengths are in
units of its print, so a `scale` acts only between its camera's pose and its target's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mirror_calibration.estimation.priors import Prior
from mirror_calibration.estimation.problem import (
    Linearization,
    Planes,
    Poses,
    State,
    Term,
    Vectors,
    prior_term,
)
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.measurement.chain import only_member
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.mirror.equipment import GLASS, MOTION, Equipment
from mirror_calibration.mirror.problem import mirror_block
from mirror_calibration.mirror.rig.graph import Part, Place, ends
from mirror_calibration.mirror.rig.links import Link

PLANES, SCALE = "planes", "scale"
EXACT = 1e-7  # the sigma of what the user knows
_OF_VIEWS = (PLANES, MOTION)  # the blocks that have a member for each view


def block_of(part: Part) -> str:
    """The block of its pose."""
    return " ".join(part)


def relative(parent: Pose, child: Pose) -> tuple[Pose, Floats]:
    """The child in the parent, and its derivative (6, 12) by steps of the two."""
    back = parent.rotation.T
    by_child = np.kron(np.eye(2), back)
    by_parent = -by_child
    by_parent[:3, 3:] = back @ skew(child.xyz - parent.xyz)
    return parent.inverse() @ child, np.hstack([by_parent, by_child])


def ruler_term(block: str, pose: Pose, covariance: Floats) -> Term:
    """A measurement of a block of one pose."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + EXACT**2 * np.eye(6)))

    def evaluate(state: State) -> Linearization:
        error, jacobian = state[block].value[0].minus(pose), np.eye(6)
        turn = skew(error[3:])
        jacobian[3:, 3:] += turn @ turn / 12 - turn / 2  # the inverse left Jacobian's series
        return (whiten @ error)[None], [(whiten @ jacobian)[None]]

    return Term([(block, only_member(1))], evaluate, name=f"{block} prior")


@dataclass(frozen=True, eq=False)
class Share:
    """How one recording's own blocks follow from the rig's. Its views begin at `first_view`."""

    link: Link
    first_view: int

    @property
    def equipment(self) -> Equipment | None:
        return self.link.solution.equipment

    @cached_property
    def owners(self) -> dict[str, list[str]]:
        """For each block of its equipment, the rig's blocks that make it up."""
        recording = self.link.recording
        # Counted from the camera, so that the mirror in the hand is the same in every recording.
        glasses = [f"{GLASS} {recording.glass} {n}" for n in range(recording.mirrors, 0, -1)]
        named = {GLASS: glasses, PRINT: [f"{PRINT} {recording.target}"]}
        blocks = [prior.block for prior in self.equipment.priors] if self.equipment else []
        return {block: named.get(block, [f"{block} {recording.camera}"]) for block in blocks}

    @property
    def pose_blocks(self) -> list[str]:
        """Those that its `camera` depends on."""
        scale = [f"{SCALE} {self.link.recording.target}"] if self.equipment else []
        return [*map(block_of, ends(self.link)), *scale]

    @property
    def shared_blocks(self) -> list[str]:
        return [*self.pose_blocks, *(name for names in self.owners.values() for name in names)]

    def target_T_camera(self, state: State) -> tuple[Pose, Floats]:
        """In units of the print, and its derivative by the `pose_blocks`."""
        target, camera, *scale = (state[name].value[0] for name in self.pose_blocks)
        pose, jacobian = relative(target, camera)
        if not self.equipment:
            return pose, jacobian
        size, anchor = 1 + scale[0][0], self.equipment.shape.anchor
        arm = (pose.xyz - anchor) / size
        jacobian[:3] /= size
        by_scale = np.append(-arm / size, np.zeros(3))
        return Pose(pose.rotation, anchor + arm), np.column_stack([jacobian, by_scale])

    def own_state(self, state: State) -> State:
        own: dict[str, Any] = {"camera": Poses(self.target_T_camera(state)[0][None])}
        for block, names in self.owners.items():
            own[block] = Vectors(np.hstack([state[name].value for name in names]))
        rows = slice(self.first_view, self.first_view + len(self.link.solution.views))
        for block, name in self.unshared.items():
            whole = state[name]
            own[block] = replace(whole, value=whole.value[rows]) if name in _OF_VIEWS else whole
        return own

    @cached_property
    def unshared(self) -> dict[str, str]:
        """The rig's block for each of its mirrors' planes, and for the last one's motion."""
        *inner, last = [mirror_block(m) for m in range(self.link.recording.mirrors)] or [""]
        names = {block: f"{block} {self.link.number}" for block in inner}
        names |= {last: PLANES, MOTION: MOTION}
        return {
            block: name for block, name in names.items() if block in self.link.solution.fit.state
        }

    def term(self, state: State) -> Term:
        """With the light's paths at that state."""
        own = self.link.term(self.own_state(state))
        links = []
        for block, index in own.links:
            if name := self.unshared.get(block):
                links.append((name, index + self.first_view * (name in _OF_VIEWS)))
            else:
                links += [(name, index) for name in self.owners.get(block, self.pose_blocks)]

        def evaluate(state: State) -> Linearization:
            residuals, jacobians = own.evaluate(self.own_state(state))
            parts = []
            for (block, _), jacobian in zip(own.links, jacobians, strict=True):
                if block == "camera":
                    chained = np.tensordot(self.target_T_camera(state)[1].T, jacobian.T, 1).T
                    parts += np.split(chained, [6, 12], axis=2)[: len(self.pose_blocks)]
                else:
                    parts += np.split(jacobian, len(self.owners.get(block, [block])), axis=2)
            return residuals, parts

        return Term(links, evaluate, own.weights, name=f"recording {self.link.number}")


@dataclass(frozen=True, eq=False)
class RigProblem:
    """`priors` are of the shared equipment, by block. `scales` widen each one's groups as far as any
    recording that has a share in it found needful."""

    shares: Sequence[Share]
    priors: Mapping[str, Prior]
    scales: Mapping[str, Mapping[str, float]]

    @classmethod
    def of(cls, links: Sequence[Link]) -> "RigProblem":
        counts = [len(link.solution.views) * bool(link.recording.mirrors) for link in links]
        shares = list(map(Share, links, np.cumsum([0, *counts]).tolist()))
        priors: dict[str, Prior] = {}
        scales: dict[str, dict[str, float]] = {}
        for share in shares:
            if not (equipment := share.equipment):
                continue
            for prior in _owned_priors(share, equipment):
                priors.setdefault(prior.block, prior)
                widest = scales.setdefault(prior.block, {})
                for group in {*prior.groups, *(own.split("/")[0] for own in prior.groups)} - {""}:
                    widest[group] = max(widest.get(group, 0.0), equipment.scales.get(group, 1.0))
        return cls(shares, priors, scales)

    def initial_state(self, places: Mapping[Part, Place]) -> State:
        state: dict[str, Any] = {block_of(p): Poses(at.pose[None]) for p, at in places.items()}
        state |= {name: Vectors(prior.mean[None]) for name, prior in self.priors.items()}
        planes = []
        for share in self.shares:
            own = share.link.solution.fit.state
            for block, name in share.unshared.items():
                if name == PLANES:
                    planes.append(own[block].value)
                elif name != MOTION:
                    state[name] = own[block]
        if planes:
            state[PLANES] = Planes(np.vstack(planes))
        if self._motion.any():
            state[MOTION] = Vectors(np.zeros((len(self._motion), 3)))
        return state

    def prior_terms(self) -> list[Term]:
        return [prior.term(self.scales[name]) for name, prior in self.priors.items()]

    def terms(self, state: State) -> list[Term]:
        terms = [*(share.term(state) for share in self.shares), *self.prior_terms()]
        if self._motion.any():
            term = prior_term(MOTION, np.zeros((len(self._motion), 3)), np.eye(3))
            terms.append(replace(term, sigma=np.maximum(self._motion, EXACT)[:, None]))
        return terms

    def equipment_of(self, share: Share) -> Equipment | None:
        """Under the scales of the whole rig."""
        if not share.equipment:
            return None
        scales: dict[str, float] = {}
        for name in share.shared_blocks:
            for group, scale in self.scales.get(name, {}).items():
                scales[group] = max(scales.get(group, 0.0), scale)
        return replace(share.equipment, scales=scales)

    @cached_property
    def _motion(self) -> Floats:
        """The sigma of each view's."""
        sigmas = [
            share.equipment.errors.motion
            if share.equipment
            else np.zeros(len(share.link.solution.views))
            for share in self.shares
            if share.link.recording.mirrors
        ]
        return np.concatenate([np.zeros(0), *sigmas])


def _owned_priors(share: Share, equipment: Equipment) -> list[Prior]:
    """Its equipment's priors, under the names of the rig's blocks."""
    priors = []
    for prior in equipment.priors:
        names = share.owners[prior.block]
        size = len(prior.mean) // len(names)
        own = prior.mean[:size], prior.root[:size, :size], prior.groups[:size]
        priors += [Prior(name, *own) for name in names]
        if prior.block == PRINT:  # the mean of two stretches, of which the print has the difference
            root = prior.root[:1, :1] / 2
            priors.append(Prior(share.pose_blocks[-1], np.zeros(1), root, prior.groups[:1]))
    return priors
