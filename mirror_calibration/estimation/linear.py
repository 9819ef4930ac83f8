"""Solving the normal equations: by a Schur complement where the structure allows, else by sparse LU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, group_sums, transposed

Solver = Callable[[Floats], Floats]

_MIN_SEGMENT = 48  # members of a chain
_CUT_UNKNOWNS = 400  # more, only where the rest is large anyway


class Matrix(Protocol):
    """A symmetric positive semi-definite matrix H."""

    @property
    def diagonal(self) -> Floats: ...

    def solver(self, added_diagonal: Floats) -> Solver:
        """A function from B (n, m) to the X with `(H + diag(added_diagonal)) X = B`."""


def leading_inverse(solver: Solver, size: int, columns: Ints) -> Floats:
    """These rows and columns of the inverse; quick for those ahead of a chain."""
    rows = size
    if isinstance(solver, _ChainSolver) and columns.max() < solver.pattern.kept:
        rows, solver = len(solver.pattern.outer), solver.solve_outer
    picks = np.zeros((rows, len(columns)))
    picks[columns, np.arange(len(columns))] = 1
    return solver(picks)[columns]


def damped_solver(matrix: Matrix, damping: float = 0.0) -> Solver:
    """A little ridge is always added: a free direction gets a huge variance, not an exception."""
    diagonal = matrix.diagonal
    return matrix.solver(np.where(diagonal > 0, diagonal * (damping + 1e-12), 1e-12))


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


class ChainPattern:
    """Where each entry goes when the last `count * width` unknowns form a chain, such as a path.

    No residual ties members more than `span` apart. The chain is cut into segments by short runs of
    members that join the `outer` unknowns. Each segment is then banded and touches few of those.
    """

    def __init__(
        self, groups: Sequence[Ints], free: Mask, count: int, width: int, span: int
    ) -> None:
        self.kept = len(free) - count * width
        cut_unknowns = max(_CUT_UNKNOWNS, min(_CUT_UNKNOWNS * span, self.kept))
        self.length = width * max(_MIN_SEGMENT, count * span * width // cut_unknowns)
        segment, offset = np.divmod(np.arange(count * width), self.length + span * width)
        segment = np.concatenate([np.zeros(self.kept, np.intp), segment])
        inside = np.concatenate([np.zeros(self.kept, bool), offset < self.length])
        self.outer, self.inner = np.flatnonzero(~inside), np.flatnonzero(inside)
        rank = np.where(inside, np.cumsum(inside), np.cumsum(~inside)) - 1
        self.segments, self.band = int(segment[-1]) + 1, (span + 1) * width

        owners = [np.where(inside[g], segment[g], -1).max(axis=1, keepdims=True) for g in groups]
        outers = [np.where(inside[g] | ~free[g], -1, rank[g]) for g in groups]
        touches = np.zeros((self.segments + 1, len(self.outer) + 1), dtype=bool)  # -1 is "none"
        for owner, outer in zip(owners, outers, strict=True):
            touches[owner, outer] = True
        slots = np.cumsum(touches, axis=1) - 1
        self.breadth = max(int(touches[:-1, :-1].sum(axis=1).max()), 1)
        self.neighbours = np.argsort(~touches[:-1, :-1], axis=1, kind="stable")[:, : self.breadth]

        rows = self.segments * self.length
        self._ends = np.cumsum([len(self.outer) ** 2, rows * self.band, rows * self.breadth])
        places, never = [], np.int64(-(2**42))  # stays negative whatever is added to it
        for group, owner, outer in zip(groups, owners, outers, strict=True):
            ranks = np.where(outer >= 0, outer, never)
            place = ranks[:, :, None] * len(self.outer) + ranks[:, None, :]
            slot = np.where(outer >= 0, self._ends[1] + slots[owner, outer] * rows, never)
            within = np.where(inside[group] & free[group], rank[group], never)
            banded = self._ends[0] + within * (self.band - 1)
            for link in np.flatnonzero(inside[group].any(axis=0)):
                row = within[:, link, None]
                start = np.where((within >= 0) & (within <= row), banded, slot)
                np.maximum(place[:, link], row + start, out=place[:, link])
            place[place < 0] = self._ends[2]
            places.append(place.ravel())
        self._places = np.concatenate(places)

    def fill(self, entries: Floats) -> Matrix:
        flat = np.bincount(self._places, entries, self._ends[2] + 1).astype(float, copy=False)
        dense, band, coupling, _ = np.split(flat, self._ends)
        return _ChainMatrix(
            self,
            dense.reshape(len(self.outer), -1),
            band.reshape(-1, self.band).T,
            coupling.reshape(self.breadth, -1).T,
        )


@dataclass(frozen=True, eq=False)
class _ChainMatrix:
    """`band` is in LAPACK's lower form. A segment's rows of `coupling` refer to its neighbours."""

    pattern: ChainPattern
    dense: Floats
    band: Floats
    coupling: Floats

    @property
    def diagonal(self) -> Floats:
        outer, inner = self.pattern.outer, self.pattern.inner
        result = np.empty(len(outer) + len(inner))
        result[outer], result[inner] = np.diag(self.dense), self.band[0, : len(inner)]
        return result

    def solver(self, added_diagonal: Floats) -> Solver:
        return _ChainSolver(self, added_diagonal)


class _ChainSolver:
    def __init__(self, matrix: _ChainMatrix, added_diagonal: Floats) -> None:
        from scipy.linalg import lapack

        pattern = self.pattern = matrix.pattern
        self._lapack, band, count = lapack, matrix.band.copy(order="F"), len(pattern.inner)
        band[0, :count] += added_diagonal[pattern.inner]
        band[0, count:] = 1  # the last segment's padding
        self._band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the chain is not positive definite")
        self._gain = self._by_segment(self._substitute(matrix.coupling, "N"))
        reduced = matrix.dense.copy()
        reduced[np.diag_indices_from(reduced)] += added_diagonal[pattern.outer]
        for near, gain in zip(pattern.neighbours, self._gain, strict=True):
            reduced[near[:, None], near] -= gain.T @ gain
        self._root, failed = lapack.dpotrf(reduced.T, lower=1, clean=0)
        self._singular = reduced if failed else None  # rounding can tip a free direction below zero

    def solve_outer(self, right: Floats) -> Floats:
        if self._singular is not None:
            return np.linalg.solve(self._singular, right)
        return self._lapack.dpotrs(self._root, right, lower=1)[0]

    def __call__(self, right: Floats) -> Floats:
        pattern, count = self.pattern, len(self.pattern.inner)
        inner = np.zeros((self._band.shape[1], right.shape[1]), order="F")
        inner[:count] = right[pattern.inner]
        inner, outer = self._substitute(inner, "N"), right[pattern.outer]
        pulls = transposed(self._gain) @ self._by_segment(inner)
        outer = self.solve_outer(
            outer
            - group_sums(pulls.reshape(-1, right.shape[1]), pattern.neighbours.ravel(), len(outer))
        )
        inner -= (self._gain @ outer[pattern.neighbours]).reshape(inner.shape)
        result = np.empty(right.shape)
        result[pattern.outer], result[pattern.inner] = outer, self._substitute(inner, "T")[:count]
        return result

    def _substitute(self, rows: Floats, transpose: str) -> Floats:
        return self._lapack.dtbtrs(self._band, rows, uplo="L", trans=transpose)[0]

    def _by_segment(self, rows: Floats) -> Floats:
        return rows.T.reshape(-1, self.pattern.segments, self.pattern.length).transpose(1, 2, 0)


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
