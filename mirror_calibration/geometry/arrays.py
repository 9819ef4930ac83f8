"""Array types and the small batched operations that the package shares."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.integer[Any]]
else:  # NumPy 1.21 cannot subscript its scalar types
    Floats, Ints = NDArray[np.floating], NDArray[np.integer]
Mask = NDArray[np.bool_]


def dot(a: Floats, b: Floats) -> Floats:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def norm(a: Floats) -> Floats:
    """Lengths along the last axis."""
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """Unit vectors along the last axis; a zero vector stays zero."""
    return a / np.maximum(norm(a), 1e-300)[..., None]


def cross(a: Floats, b: Floats) -> Floats:
    """Cross products along the last axis, several times quicker than `np.cross`."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    x = ay * bz - az * by
    result = np.empty((*x.shape, 3), order="F")
    result[..., 0], result[..., 1], result[..., 2] = x, az * bx - ax * bz, ax * by - ay * bx
    return result


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Matrices (..., m, n) times vectors (..., n)."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def rows_of(table: Floats, index: Ints) -> Floats:
    """`table[index]`, laid out with the first axis contiguous.

    NumPy is slow along axes of length 2 or 3. Arithmetic keeps this layout, in which its inner
    loops run along the long axis instead.
    """
    return np.take(table.T, index, axis=-1).T


def tangent_basis(directions: Floats) -> Floats:
    """Two unit rows (..., 2, 3) perpendicular to each unit direction (..., 3)."""
    first = unit(cross(directions, np.eye(3)[np.abs(directions).argmin(axis=-1)]))
    return np.stack([first, cross(directions, first)], axis=-2)


def group_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Sums of the rows of `values` (M, ...) in each of `count` groups."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = np.array([np.bincount(groups, column, count) for column in columns], dtype=float)
    return sums.T.reshape(count, *values.shape[1:])


def padded_groups(groups: Ints, count: int) -> tuple[Ints, Mask]:
    """The rows of each group as a (count, longest) table, and which entries are not padding."""
    sizes = np.bincount(groups, minlength=count)
    valid = np.arange(sizes.max(initial=1)) < sizes[:, None]
    table = np.zeros(valid.shape, dtype=np.intp)
    table[valid] = np.argsort(groups, kind="stable")
    return table, valid


def masked_quantile(values: Floats, valid: Mask, fraction: float | Floats = 0.5) -> Floats:
    """The quantile along the last axis of the valid entries; infinite where there are none."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=-1)
    rank = np.ceil(fraction * (valid.sum(axis=-1) - 1)).astype(np.intp).clip(0)
    rank = np.broadcast_to(rank, ordered.shape[:-1])
    return np.take_along_axis(ordered, rank[..., None], axis=-1)[..., 0]


def group_medians(values: Floats, groups: Ints, count: int) -> Floats:
    """The median of each group; infinite for an empty one."""
    table, valid = padded_groups(groups, count)
    return masked_quantile(values[table], valid)
