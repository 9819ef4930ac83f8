"""Rigid transforms. `a_T_b` maps points of frame b into frame a: it is b's pose in a."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, times, transposed


@dataclass(frozen=True, eq=False)
class Pose:
    """One transform, or a batch that broadcasts: `rotation` (..., 3, 3), `xyz` (..., 3).

    The image of a frame in a mirror is a Pose too, whose `rotation` has determinant -1.
    A small change is six numbers in ROS order: a shift, then a turn about the parent's axes.
    """

    rotation: Floats
    xyz: Floats

    @classmethod
    def identity(cls) -> "Pose":
        return cls(np.eye(3), np.zeros(3))

    @classmethod
    def from_quaternion(cls, xyz: ArrayLike, xyzw: ArrayLike) -> "Pose":
        return cls(rotations.from_quaternion(xyzw), np.array(xyz, dtype=float))

    @classmethod
    def from_rpy(cls, xyz: ArrayLike, rpy: ArrayLike) -> "Pose":
        return cls(rotations.from_rpy(rpy), np.array(xyz, dtype=float))

    @classmethod
    def from_rotation_vector(cls, xyz: ArrayLike, rotation_vector: ArrayLike) -> "Pose":
        return cls(rotations.exp(rotation_vector), np.array(xyz, dtype=float))

    @classmethod
    def from_planar(cls, x_y_yaw: ArrayLike) -> "Pose":
        """Poses on the floor from (..., 3)."""
        planar = np.asarray(x_y_yaw, dtype=float)
        return cls(rotations.exp(planar * [0, 0, 1]), planar * [1, 1, 0])

    @classmethod
    def stack(cls, poses: Sequence["Pose"]) -> "Pose":
        return cls(np.stack([p.rotation for p in poses]), np.stack([p.xyz for p in poses]))

    @classmethod
    def concatenate(cls, batches: Sequence["Pose"]) -> "Pose":
        return cls(
            np.concatenate([p.rotation for p in batches]), np.concatenate([p.xyz for p in batches])
        )

    def __len__(self) -> int:
        return len(self.xyz[..., 0])

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Pose":
        """Index the batch axes; `pose[None]` makes a batch of one."""
        return Pose(self.rotation[index], self.xyz[index])

    def __matmul__(self, other: "Pose") -> "Pose":
        return Pose(self.rotation @ other.rotation, self.apply(other.xyz))

    @property
    def quaternion(self) -> Floats:
        return rotations.to_quaternion(self.rotation)

    @property
    def rpy(self) -> Floats:
        return rotations.to_rpy(self.rotation)

    @property
    def planar(self) -> Floats:
        """x, y and yaw."""
        return np.concatenate([self.xyz[..., :2], self.rpy[..., 2:]], axis=-1)

    def inverse(self) -> "Pose":
        back = transposed(self.rotation)
        return Pose(back, -times(back, self.xyz))

    def apply(self, points: Floats) -> Floats:
        """Points (..., 3) of the child frame, in the parent frame."""
        return times(self.rotation, points) + self.xyz

    def perturbed(self, change: Floats) -> "Pose":
        return Pose(rotations.exp(change[..., 3:]) @ self.rotation, self.xyz + change[..., :3])

    def minus(self, other: "Pose") -> Floats:
        """The change (..., 6) with `other.perturbed(change) == self`."""
        turn = rotations.log(self.rotation @ transposed(other.rotation))
        return np.concatenate([self.xyz - other.xyz, turn], axis=-1)

    def towards(self, other: "Pose", fraction: ArrayLike) -> "Pose":
        """Interpolate along the straight line and the shortest turn."""
        return self.perturbed(other.minus(self) * np.asarray(fraction, dtype=float)[..., None])


def composed_covariance(
    a_T_b: Pose, covariance_ab: Floats, b_T_c: Pose, covariance_bc: Floats
) -> Floats:
    """The 6x6 covariance of `a_T_b @ b_T_c`, the two being independent."""
    by_outer = np.eye(6)
    by_outer[:3, 3:] = -rotations.skew(a_T_b.rotation @ b_T_c.xyz)
    by_inner = np.kron(np.eye(2), a_T_b.rotation)
    return by_outer @ covariance_ab @ by_outer.T + by_inner @ covariance_bc @ by_inner.T


def inverse_covariance(a_T_b: Pose, covariance: Floats) -> Floats:
    """The 6x6 covariance of `a_T_b.inverse()`."""
    jacobian = -np.kron(np.eye(2), a_T_b.rotation.T)
    jacobian[:3, 3:] = -a_T_b.rotation.T @ rotations.skew(a_T_b.xyz)
    return jacobian @ covariance @ jacobian.T


def align(source: Floats, destination: Floats, *, scaled: bool = False) -> tuple[Pose, Floats]:
    """The least-squares `pose, scale` with `destination = pose.apply(scale * source)`.

    Both are (..., N, 3). The scale is 1 unless `scaled`. Umeyama, IEEE TPAMI 13(4), 1991.
    """
    source_mean, destination_mean = source.mean(axis=-2), destination.mean(axis=-2)
    centred = source - source_mean[..., None, :]
    moment = transposed(destination - destination_mean[..., None, :]) @ centred
    rotation = rotations.nearest_rotation(moment)
    scale = np.ones(moment.shape[:-2])
    if scaled:
        scale = (rotation * moment).sum(axis=(-1, -2)) / np.square(centred).sum(axis=(-1, -2))
    return Pose(rotation, destination_mean - scale[..., None] * times(rotation, source_mean)), scale
