"""Minimal solvers for many draws at once: generalised P3P, P3L, their mixes, and a circle.

A line or a point puts two points of the target into planes through the camera. Each such
incidence reads `normal . (R point + t) = offset` (Ramalingam, Bouaziz and Sturm, ICRA 2011).
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from mirror_calibration.geometry.arrays import (
    Floats,
    Mask,
    cross,
    dot,
    norm,
    tangent_basis,
    times,
    transposed,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import exp, from_quaternion

_ROOTS = 8
_NEARLY_REAL = 0.2  # noise turns a near-double root complex, and it is often the true pose


def from_incidences(points: Floats, normals: Floats, offsets: Floats) -> Pose:
    """The poses, up to eight a draw, from six incidences each: (N, 6, 3), (N, 6, 3) and (N, 6).

    So from three lines, three points, or any mix. Degenerate draws give arbitrary poses.
    """
    middle = points.mean(axis=1, keepdims=True)
    points = points - middle
    along = dot(normals, points)
    forms = np.empty((*offsets.shape, 4, 4))  # normal . R point - offset, in R's quaternion
    outer = normals[..., :, None] * points[..., None, :]
    forms[..., :3, :3] = outer + transposed(outer) - (along + offsets)[..., None, None] * np.eye(3)
    forms[..., 3, :3] = forms[..., :3, 3] = cross(points, normals)
    forms[..., 3, 3] = along - offsets
    left, spreads, right = np.linalg.svd(normals)
    without_shift = transposed(left[..., 3:]) @ forms.reshape(-1, 6, 16)
    quaternions, real = _common_zeros(without_shift)

    draw = np.nonzero(real)[0]
    rotation = from_quaternion(quaternions[real])
    gaps = offsets[draw] - dot(normals[draw], points[draw] @ transposed(rotation))
    inverse = transposed(right) @ (transposed(left[..., :3]) / np.maximum(spreads, 1e-9)[..., None])
    return Pose(rotation, times(inverse[draw], gaps) - times(rotation, middle[draw, 0]))


def from_circle(
    centre: Floats,
    axis: Floats,
    seen_centre: Floats,
    seen_axis: Floats,
    incidence: tuple[Floats, Floats, Floats],
) -> Pose:
    """Two poses a draw: a circle (N, 3) put where it is seen, and turned to meet one incidence."""
    point, normal, offset = incidence
    frame, seen_frame = (
        np.concatenate([tangent_basis(n), n[:, None]], axis=1) for n in (axis, seen_axis)
    )
    upright = transposed(seen_frame) @ frame
    spoke = times(upright, point - centre)
    rise = dot(spoke, seen_axis)[:, None] * seen_axis
    cosine, sine = dot(normal, spoke - rise), dot(normal, cross(seen_axis, spoke))
    needed = (offset - dot(normal, rise + seen_centre)) / (np.hypot(cosine, sine) + 1e-12)
    turns = np.arctan2(sine, cosine) + np.array([[1], [-1]]) * np.arccos(needed.clip(-1, 1))
    rotation = exp(turns[..., None] * seen_axis) @ upright
    return Pose(rotation.reshape(-1, 3, 3), (seen_centre - times(rotation, centre)).reshape(-1, 3))


def _common_zeros(forms: Floats) -> tuple[Floats, Mask]:
    """The eight zeros (N, 8, 4) of three quadratic forms (N, 3, 16), and which are worth trying.

    The Macaulay matrix, the forms times every monomial of degree 2, annihilates the zeros' monomials
    of degree 4. In that null space, multiplying by a ratio of linear forms is an 8x8 eigenproblem.
    """
    expand, mixing, filler, shifts, cubes = _macaulay()
    count = len(forms)
    # The nudge gives a degenerate draw eight zeros too.
    forms = forms / (norm(forms)[..., None] + 1e-300) + 1e-10 * filler[:3, :16]
    multiples = mixing @ (forms.reshape(-1, 16) @ expand).reshape(count, 30, 35)
    square = np.concatenate([multiples, np.broadcast_to(filler, (count, _ROOTS, 35))], axis=1)
    try:
        null = np.linalg.solve(
            square, np.broadcast_to(np.eye(35)[:, -_ROOTS:], (count, 35, _ROOTS))
        )
        vectors = np.linalg.eig(np.linalg.solve(shifts[0] @ null, shifts[1] @ null))[1]
    except np.linalg.LinAlgError:
        return np.zeros((count, _ROOTS, 4)), np.zeros((count, _ROOTS), dtype=bool)
    scaled = transposed(null @ vectors)[..., cubes]  # q_i^3 q_j
    largest = np.abs(np.einsum("...ii->...i", scaled)).argmax(axis=-1)[..., None]
    zeros = np.take_along_axis(scaled, largest[..., None], axis=2)[:, :, 0]
    zeros = zeros / (np.take_along_axis(zeros, largest, axis=2) + 1e-300)
    one_of_a_pair = zeros.imag.sum(axis=-1) >= 0
    return zeros.real, (norm(zeros.imag) < _NEARLY_REAL) & one_of_a_pair


@cache
def _macaulay() -> tuple[Floats, Floats, Floats, Floats, list[list[int]]]:
    """Constant matrices. The random ones stand for any in general position."""
    quartics = {m: k for k, m in enumerate(combinations_with_replacement(range(4), 4))}

    def place(*factors: int) -> int:
        return quartics[tuple(sorted(factors))]  # type: ignore[index]

    expand, shift = np.zeros((4, 4, 10, 35)), np.zeros((4, 20, 35))
    for i in range(4):
        for j in range(4):
            for row, square in enumerate(combinations_with_replacement(range(4), 2)):
                expand[i, j, row, place(i, j, *square)] = 1
        for row, cube in enumerate(combinations_with_replacement(range(4), 3)):
            shift[i, row, place(i, *cube)] = 1
    draw = np.random.default_rng(0).standard_normal
    shifts = draw((_ROOTS, 20)) @ np.tensordot(draw((2, 4)), shift, 1)
    cubes = [[place(i, i, i, j) for j in range(4)] for i in range(4)]
    return expand.reshape(16, 350), draw((35 - _ROOTS, 30)), draw((_ROOTS, 35)), shifts, cubes
