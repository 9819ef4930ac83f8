"""Solving the normal equations: by the Schur complement where it is small, else by sparse LU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask

Solver = Callable[[Floats], Floats]


class Matrix(Protocol):
    """A symmetric positive semi-definite matrix H."""

    @property
    def diagonal(self) -> Floats: ...

    def solver(self, added_diagonal: Floats) -> Solver:
        """A function from B (n, m) to the X with `(H + diag(added_diagonal)) X = B`."""


def _pairs(columns: Ints) -> tuple[Ints, Ints]:
    return columns[:, :, None], columns[:, None, :]


@dataclass(frozen=True, eq=False)
class _SchurMatrix:
    """`[[dense, coupling'], [coupling, blocks]]`, the last being block-diagonal."""

    dense: Floats
    coupling: Floats
    blocks: Floats

    @property
    def diagonal(self) -> Floats:
        return np.concatenate([np.diag(self.dense), np.einsum("nii->ni", self.blocks).ravel()])

    def solver(self, added_diagonal: Floats) -> Solver:
        kept, (count, width, _) = len(self.dense), self.blocks.shape
        added = added_diagonal[kept:].reshape(count, width, 1) * np.eye(width)
        inverse = np.linalg.inv(self.blocks + added)

        def eliminate(rows: Floats) -> Floats:
            return (inverse @ rows.reshape(count, width, rows.shape[1])).reshape(rows.shape)

        gain = eliminate(self.coupling)
        reduced = self.dense + np.diag(added_diagonal[:kept]) - self.coupling.T @ gain

        def solve(right: Floats) -> Floats:
            head = np.linalg.solve(reduced, right[:kept] - gain.T @ right[kept:])
            return np.vstack([head, eliminate(right[kept:]) - gain @ head])

        return solve


class SchurPattern:
    """Where each entry goes when the last `count * width` unknowns are block-diagonal."""

    def __init__(self, groups: Sequence[Ints], free: Mask, count: int, width: int) -> None:
        kept = len(free) - count * width
        self._kept, self._count, self._width = kept, count, width
        self._blocks_start = len(free) * kept
        self._unused = self._blocks_start + count * width * width
        places = []
        for row, column in map(_pairs, groups):
            in_blocks = self._blocks_start + (row - kept) * width + (column - kept) % width
            place = np.where(column < kept, row * kept + column, in_blocks)
            wanted = free[row] & free[column] & ((column < kept) | (row >= kept))
            places.append(np.where(wanted, place, self._unused).ravel())
        self._places = np.concatenate(places)

    def fill(self, entries: Floats) -> Matrix:
        flat = np.bincount(self._places, entries, self._unused + 1).astype(float, copy=False)
        kept, count, width = self._kept, self._count, self._width
        left = flat[: self._blocks_start].reshape(kept + count * width, kept)
        blocks = flat[self._blocks_start : self._unused].reshape(count, width, width)
        return _SchurMatrix(left[:kept], left[kept:], blocks)


@dataclass(frozen=True, eq=False)
class _SparseMatrix:
    entries: Any  # scipy.sparse.csc_matrix

    @property
    def diagonal(self) -> Floats:
        return self.entries.diagonal()

    def solver(self, added_diagonal: Floats) -> Solver:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        try:
            factors = splu(
                (self.entries + sparse.diags(added_diagonal)).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return factors.solve


class SparsePattern:
    """Where each entry goes in a compressed sparse matrix."""

    def __init__(self, groups: Sequence[Ints], free: Mask) -> None:
        size = self._size = len(free)
        keys = [(column * size + row).ravel() for row, column in map(_pairs, groups)]
        distinct, self._places = np.unique(np.concatenate(keys), return_inverse=True)
        column, self._row = np.divmod(distinct, size)
        self._free = free[self._row] & free[column]
        self._starts = np.searchsorted(column, np.arange(size + 1))

    def fill(self, entries: Floats) -> Matrix:
        from scipy import sparse

        data = np.bincount(self._places, entries, len(self._row)) * self._free
        shape = (self._size, self._size)
        return _SparseMatrix(sparse.csc_matrix((data, self._row, self._starts), shape=shape))
