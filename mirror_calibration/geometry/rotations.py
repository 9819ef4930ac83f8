"""Batched rotation matrices.

SciPy has these too, but the solvers call them thousands of times on small batches, where its
checks cost more than the arithmetic. The tests hold each function against SciPy's.
"""

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.geometry.arrays import Floats, norm, transposed, unit


def skew(vectors: Floats) -> Floats:
    """Matrices (..., 3, 3) with `skew(a) @ b == cross(a, b)`."""
    result = np.zeros((*vectors.shape, 3))
    result[..., 2, 1], result[..., 0, 2], result[..., 1, 0] = np.moveaxis(vectors, -1, 0)
    return result - transposed(result)


def exp(rotation_vectors: ArrayLike) -> Floats:
    """Rotation vectors (..., 3) to matrices."""
    vectors = np.asarray(rotation_vectors, dtype=float)
    turns = norm(vectors)[..., None, None] / (2 * np.pi)
    generator = skew(vectors)
    second_order = 0.5 * np.sinc(turns) ** 2 * (generator @ generator)
    return np.eye(3) + np.sinc(2 * turns) * generator + second_order


def log(rotations: Floats) -> Floats:
    """Matrices (..., 3, 3) to rotation vectors no longer than pi."""
    quaternions = to_quaternion(rotations)
    axes = quaternions[..., :3]
    return unit(axes) * (2 * np.arctan2(norm(axes), quaternions[..., 3]))[..., None]


def angle_between(a: Floats, b: Floats) -> Floats:
    """The angle that turns one orthogonal matrix into another of the same handedness."""
    chord = np.sqrt(np.square(a - b).sum(axis=(-1, -2)) / 8)
    return 2 * np.arcsin(np.minimum(chord, 1.0))


def to_quaternion(rotations: Floats) -> Floats:
    """Hamilton `xyzw` with w >= 0."""
    trace = np.trace(rotations, axis1=-2, axis2=-1)
    outer = np.empty((*rotations.shape[:-2], 4, 4))  # 4 q q^T
    outer[..., :3, :3] = (
        rotations + transposed(rotations) + (1 - trace)[..., None, None] * np.eye(3)
    )
    odd = (rotations - transposed(rotations))[..., [2, 0, 1], [1, 2, 0]]
    outer[..., 3, :3] = outer[..., :3, 3] = odd
    outer[..., 3, 3] = 1 + trace
    best = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    quaternions = unit(np.take_along_axis(outer, best[..., None, None], axis=-2)[..., 0, :])
    return np.where(quaternions[..., 3:] < 0, -quaternions, quaternions)


def from_quaternion(xyzw: ArrayLike) -> Floats:
    """Quaternions (..., 4) of any non-zero length to matrices."""
    quaternions = unit(np.asarray(xyzw, dtype=float))
    generator = skew(quaternions[..., :3])
    return np.eye(3) + 2 * quaternions[..., 3, None, None] * generator + 2 * generator @ generator


def from_rpy(rpy: ArrayLike) -> Floats:
    """URDF's roll, pitch and yaw (..., 3): about the parent's fixed x, then y, then z."""
    angles = np.moveaxis(np.asarray(rpy, dtype=float), -1, 0)
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    entries = [
        *(cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        *(sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        *(-sp, cp * sr, cp * cr),
    ]
    return np.stack(entries, axis=-1).reshape(*angles.shape[1:], 3, 3) + 0.0


def to_rpy(rotations: Floats) -> Floats:
    """The inverse of `from_rpy`. At a pitch of 90 degrees, yaw is 0."""
    level = np.hypot(rotations[..., 0, 0], rotations[..., 1, 0])
    yaw = np.where(level > 1e-12, np.arctan2(rotations[..., 1, 0], rotations[..., 0, 0]), 0.0)
    pitch = np.arctan2(-rotations[..., 2, 0], level)
    row = np.cos(yaw)[..., None] * rotations[..., 1, :]
    row = row - np.sin(yaw)[..., None] * rotations[..., 0, :]
    return np.stack([np.arctan2(-row[..., 2], row[..., 1]), pitch, yaw], axis=-1)


def nearest_rotation(matrices: Floats) -> Floats:
    """The rotation closest to each matrix (..., 3, 3) in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def wrap(angles: ArrayLike) -> Floats:
    """Angles brought into [-pi, pi)."""
    return (np.asarray(angles, dtype=float) + np.pi) % (2 * np.pi) - np.pi
