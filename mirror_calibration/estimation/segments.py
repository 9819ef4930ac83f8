"""The normal equations of a long chain whose residuals each touch many other unknowns.

`linear.ChainPattern` keeps a place for each entry of each residual's J'J, and every segment's dense
coupling. That is quicker for narrow residuals, but grows with the square of their width. Here sparse
products do the sums, and one segment at a time is dense.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mirror_calibration.estimation.linear import Matrix, Solver
from mirror_calibration.geometry.arrays import Floats, Ints

_MIN_SEGMENT = 150  # members of the chain
_CUT_UNKNOWNS = 400
_ROWS_AT_ONCE = 512
_NOT_SUBNORMAL = 1e-100  # a gain fades along the chain, and subnormal numbers are slow
_RIDGES = (0.0, 1e-10, 1e-7, 1e-4)  # rounding can tip a free direction below zero


class Segments:
    """The last `count * width` of `size` unknowns are a chain, with no ties longer than `span`.

    `outer` are the runs of members that cut it, and then the unknowns ahead of it. `bounds` are those
    of the segments among the `inner` ones.
    """

    def __init__(self, size: int, count: int, width: int, span: int) -> None:
        kept = size - count * width
        length = width * max(_MIN_SEGMENT, count * span * width // _CUT_UNKNOWNS)
        inside = np.arange(count * width) % (length + span * width) < length
        self.inner = kept + np.flatnonzero(inside)
        self.outer = np.append(kept + np.flatnonzero(~inside), np.arange(kept))
        self.bounds = _bounds(len(self.inner), length)
        self.band = (span + 1) * width

    def normal_matrix(self, batches: Iterable[Any]) -> Matrix:
        """J'J, from batches of J's rows as scipy.sparse.csr_matrix."""
        products, coupling = [], None
        band = np.zeros((self.band, len(self.inner)), order="F")
        for jacobian in batches:
            outer, inner = jacobian[:, self.outer], jacobian[:, self.inner]
            blocks = _dense_blocks(outer, _bounds(outer.shape[0], _ROWS_AT_ONCE))
            products += [(near, rows.T @ rows) for _, near, rows in blocks]
            across = inner.T.tocsr()
            chain = (across @ inner).tocoo()
            lower = chain.row >= chain.col
            band[(chain.row - chain.col)[lower], chain.col[lower]] += chain.data[lower]
            coupling = across @ outer if coupling is None else coupling + across @ outer
        diagonal = np.zeros(len(self.outer) + len(self.inner))
        diagonal[self.inner] = band[0]
        for near, product in products:
            diagonal[self.outer[near]] += np.diag(product)
        return _SegmentedMatrix(self, diagonal, products, band, coupling)


@dataclass(frozen=True, eq=False)
class _SegmentedMatrix:
    """The outer unknowns' part is the sum of the `products`, each over some of them."""

    segments: Segments
    diagonal: Floats
    products: Sequence[tuple[Ints, Floats]]
    band: Floats
    coupling: Any  # scipy.sparse.csr_matrix, inner by outer

    def solver(self, added_diagonal: Floats) -> Solver:
        for ridge in _RIDGES[:-1]:
            try:
                return SegmentSolver(self, added_diagonal + ridge * self.diagonal)
            except np.linalg.LinAlgError:
                continue
        return SegmentSolver(self, added_diagonal + _RIDGES[-1] * self.diagonal)


class SegmentSolver:
    def __init__(self, matrix: _SegmentedMatrix, added_diagonal: Floats) -> None:
        from scipy.linalg import lapack

        segments = self._segments = matrix.segments
        self._lapack, self._coupling, band = lapack, matrix.coupling, matrix.band.copy(order="F")
        band[0] += added_diagonal[segments.inner]
        self._band, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the chain is not positive definite")
        reduced = np.diag(added_diagonal[segments.outer])
        for near, product in matrix.products:
            reduced[near[:, None], near] += product
        for rows, near, coupling in _dense_blocks(matrix.coupling, segments.bounds):
            coupling += _NOT_SUBNORMAL
            gain = lapack.dtbtrs(self._band[:, rows], coupling, uplo="L", overwrite_b=1)[0]
            reduced[near[:, None], near] -= gain.T @ gain
        self._root, failed = lapack.dpotrf(reduced.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def __call__(self, right: Floats) -> Floats:
        outer, inner = self._segments.outer, self._segments.inner
        pull = right[outer] - self._coupling.T @ self._along_chain(right[inner])
        result = np.empty(right.shape)
        result[outer] = head = self._lapack.dpotrs(self._root, pull, lower=1)[0]
        result[inner] = self._along_chain(right[inner] - self._coupling @ head)
        return result

    def holds(self, columns: Ints) -> bool:
        """Whether they are all ahead of the chain."""
        return bool(columns.max() <= self._segments.outer[-1])

    def inverse(self, columns: Ints) -> Floats:
        """These rows and columns of the inverse. The later they come, the less it costs."""
        first = int(columns.min()) - int(self._segments.outer[-1]) - 1  # counted from the end
        own = columns - columns.min()
        picks = np.zeros((-first, len(columns)), order="F")
        picks[own, np.arange(len(columns))] = 1
        half = self._lapack.dtrtrs(self._root[first:, first:], picks, lower=1, overwrite_b=1)[0]
        return half.T @ half

    def _along_chain(self, right: Floats) -> Floats:
        return self._lapack.dpbtrs(self._band, right, lower=1)[0]


def _bounds(count: int, length: int) -> list[int]:
    return [*range(0, count, length), count]


def _dense_blocks(matrix: Any, bounds: list[int]) -> Iterator[tuple[slice, Ints, Floats]]:
    """Between each two bounds, if they hold anything: the rows, their columns, and those entries."""
    for first, last in pairwise(bounds):
        starts = matrix.indptr[first : last + 1]
        if starts[0] == starts[-1]:
            continue
        columns, touched = matrix.indices[starts[0] : starts[-1]], np.zeros(matrix.shape[1], bool)
        touched[columns] = True
        near = np.flatnonzero(touched)
        places = np.repeat(np.arange(last - first), np.diff(starts))
        places += (last - first) * (np.cumsum(touched) - 1)[columns]
        flat = np.bincount(places, matrix.data[starts[0] : starts[-1]], len(near) * (last - first))
        yield slice(first, last), near, flat.astype(float, copy=False).reshape(len(near), -1).T
