"""The stages of a measurement chain: the target's shape, rigid motions and mirrors."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Link, State
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    cross,
    dot,
    rows_of,
    tangent_basis,
    times,
    transposed,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp
from mirror_calibration.measurement.chain import Backward


@dataclass(frozen=True, eq=False)
class _OfBlock:
    """Row i uses member `index[i]` of `block`."""

    block: str
    index: Ints

    @property
    def links(self) -> list[Link]:
        return [(self.block, self.index)]


class FreePoints(_OfBlock):
    """The target's shape as unknowns: `Vectors` (N, 3) take the place of the points given."""

    def apply(self, state: State, _: Floats) -> tuple[Floats, Backward]:
        return rows_of(state[self.block].value, self.index), lambda by_out, _: (by_out, [by_out])


@dataclass(frozen=True, eq=False)
class Displacement(_OfBlock):
    """A small effect, to first order: `Vectors` (N, d) move each point by its `basis` (M, 3, d)."""

    basis: Floats

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]:
        moved = points + times(self.basis, rows_of(state[self.block].value, self.index))
        return moved, lambda by_out, _: (by_out, [_after(by_out, self.basis)])


@dataclass(frozen=True, eq=False)
class FixedRigid:
    """One known pose, or one for each row."""

    pose: Pose
    links = ()

    def apply(self, _: State, points: Floats) -> tuple[Floats, Backward]:
        return self.pose.apply(points), lambda by_out, _: (_after(by_out, self.pose.rotation), [])


@dataclass(frozen=True, eq=False)
class Rigid(_OfBlock):
    """`Poses` carry points from their child frames to their parent, or with `inverse` back."""

    inverse: bool = False

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]:
        poses = self.poses(state)
        rotation, xyz = poses.rotation[0], poses.xyz[0]
        if len(poses) > 1:
            rotation, xyz = rows_of(poses.rotation, self.index), rows_of(poses.xyz, self.index)
        arms = points - xyz if self.inverse else _turned(rotation, points)  # in the parent

        def backward(by_out: Floats, upstream: bool) -> tuple[Floats, list[Floats]]:
            if self.inverse:
                by_in = _after(by_out, transposed(rotation))
                by_pose = [-by_in, cross(by_in, arms[:, None])]
            else:
                by_in = _after(by_out, rotation) if upstream else by_out
                by_pose = [by_out, cross(arms[:, None], by_out)]
            return by_in, [self.by_step(state, *by_pose)]

        return _turned(transposed(rotation), arms) if self.inverse else arms + xyz, backward

    def poses(self, state: State) -> Pose:
        return state[self.block].value

    def by_step(self, _: State, by_shift: Floats, by_turn: Floats) -> Floats:
        return np.concatenate([by_shift, by_turn], axis=2)


class EulerRigid(Rigid):
    """For `Vectors` of x, y, z, roll, pitch and yaw, on which a floor is a linear constraint."""

    def poses(self, state: State) -> Pose:
        values = state[self.block].value
        return Pose.from_rpy(values[:, :3], values[:, 3:])

    def by_step(self, state: State, by_shift: Floats, by_turn: Floats) -> Floats:
        angles = state[self.block].value[:, 3:]
        yawed = exp(angles * [0, 0, 1])
        pitched = yawed @ exp(angles * [0, 1, 0])
        axes = np.stack([pitched[..., 0], yawed[..., 1], yawed[..., 2]], axis=-1)
        return np.concatenate([by_shift, _after(by_turn, rows_of(axes, self.index))], axis=2)


class Reflection(_OfBlock):
    """`Planes` as flat mirrors: `x - 2 (n . x - d) n`."""

    def apply(self, state: State, points: Floats) -> tuple[Floats, Backward]:
        planes = state[self.block].value
        normals = rows_of(planes[:, :3], self.index)
        heights = dot(normals, points) - planes[self.index, 3]

        def backward(by_out: Floats, _: bool) -> tuple[Floats, list[Floats]]:
            tangents = rows_of(tangent_basis(planes[:, :3]), self.index)
            by_plane = np.empty_like(by_out)
            by_plane[:, :, 2] = by_offset = 2 * dot(by_out, normals[:, None])
            for axis in range(2):
                tangent = tangents[:, axis]
                across = 2 * heights[:, None] * dot(by_out, tangent[:, None])
                by_plane[:, :, axis] = -by_offset * dot(tangent, points)[:, None] - across
            return by_out - by_offset[:, :, None] * normals[:, None], [by_plane]

        return points - 2 * heights[:, None] * normals, backward


def _turned(rotation: Floats, points: Floats) -> Floats:
    """By one rotation or one a row; like `_after`, it keeps the layout of `rows_of`."""
    return (rotation @ points.T).T if rotation.ndim == 2 else times(rotation, points)


def _after(jacobian: Floats, matrix: Floats) -> Floats:
    """`jacobian @ matrix`."""
    if matrix.ndim == 2:
        return np.tensordot(matrix.T, jacobian.T, axes=1).T
    return np.einsum("mki,mij->mkj", jacobian, matrix)
