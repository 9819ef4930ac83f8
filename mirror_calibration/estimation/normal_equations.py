"""Assembling J'J and J'r, in time linear in the number of residuals."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.linear import ChainPattern, Matrix, SchurPattern, SparsePattern
from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.estimation.segments import Segments
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, transposed

# Past either size, sparse factorisation beats the dense Schur complement.
_MAX_DENSE_UNKNOWNS = 1500
_MAX_COUPLING_ENTRIES = 20_000_000
# A block whose members are tied to near neighbours only is eliminated as a chain.
_MIN_CHAIN_UNKNOWNS = 300
_MAX_CHAIN_SPAN = 8
_MAX_BESIDE_CHAIN = 4000
# A chain is assembled from the sparse Jacobian if a residual touches this many other unknowns and
# adds this many entries to J'J, or if all together add too many and the rest is large.
_WIDE_UNKNOWNS, _WIDE_ENTRIES, _MAX_ENTRIES = 20, 250, 8_000_000
_MAX_BESIDE_SEGMENTS = 12_000
BATCH_ENTRIES = 1_000_000  # of a sparse Jacobian at a time, which bounds the memory


def _changes(term: Term) -> Mask:
    """Which rows have other links than the row before."""
    changes = np.arange(len(term.links[0][1])) == 0
    for _, index in term.links:
        changes[1:] |= index[1:] != index[:-1]
    return changes


class _Chunks:
    """A term's rows, cut into equal chunks that each touch one set of unknowns.

    One batched matrix product then sums each chunk, and little is left to scatter.
    """

    def __init__(self, term: Term, columns: Mapping[str, Ints]) -> None:
        changes = _changes(term)
        count, starts = len(changes), np.flatnonzero(changes)
        run = np.cumsum(changes) - 1
        length = -(-count // max(len(starts), 1)) if count >= 2 * len(starts) > 0 else 1
        longest = int(np.diff(starts, append=count).max(initial=1))
        length = longest if longest * len(starts) < 1.5 * count else length
        place = (np.arange(count) - starts[run]) % length
        first = np.flatnonzero(place == 0)
        self.shape = len(first), length
        self.slots = (np.cumsum(place == 0) - 1) * length + place
        self.columns = np.hstack([columns[name][index[first]] for name, index in term.links])

    def products(self, linearization: Linearization, weights: Floats | None) -> Floats:
        """Per chunk, `[J r]' W [J r]`."""
        residuals, jacobians = linearization
        rows = np.concatenate([*jacobians, residuals[..., None]], axis=2)
        if weights is not None:
            rows *= np.sqrt(weights)[:, None, None]
        count, length = self.shape
        if count * length != len(rows):
            padded = np.zeros((count * length, *rows.shape[1:]))
            padded[self.slots] = rows
            rows = padded
        elif rows.flags.f_contiguous and length > rows.shape[2]:  # as chains give them: no copy
            planes = rows.T.reshape(*rows.shape[:0:-1], count, length).transpose(1, 2, 0, 3)
            return (planes @ transposed(planes)).sum(axis=0)
        stacked = np.ascontiguousarray(rows).reshape(count, length * rows.shape[1], rows.shape[2])
        return transposed(stacked) @ stacked


class NormalEquations:
    """The layout of a problem's unknowns, worked out once and filled at every iteration."""

    def __init__(self, state: State, terms: Sequence[Term], fixed: Mapping[str, ArrayLike]) -> None:
        self.fixed = fixed
        last, span, segmented = _block_to_eliminate(state, terms)
        self.columns: dict[str, Ints] = {}
        self.size = 0
        eliminated = [] if last is None else _alongside(last, state, terms)
        for names in [*([name] for name in state if name not in eliminated), eliminated]:
            widths = [state[name].shape[1] for name in names]
            count, width = (state[names[0]].shape[0], sum(widths)) if names else (0, 1)
            table = self.size + np.arange(count * width).reshape(count, width)
            self.columns |= zip(names, np.split(table, np.cumsum(widths), axis=1), strict=False)
            self.size += count * width
        self.free = np.ones(self.size, dtype=bool)
        for name, mask in fixed.items():
            self.free[self.columns[name]] = np.logical_not(mask)

        self.segmented = segmented
        self._links = [term.links for term in terms]
        self._segments = Segments(self.size, count, width, span) if segmented else None
        if segmented:
            return
        self._chunks = [_Chunks(term, self.columns) for term in terms]
        self._touched = np.concatenate([chunks.columns.ravel() for chunks in self._chunks])
        kept = self.size - count * width
        groups = [chunks.columns for chunks in self._chunks]
        self._pattern: ChainPattern | SchurPattern | SparsePattern
        if span:
            self._pattern = ChainPattern(groups, self.free, count, width, span)
        elif kept <= _MAX_DENSE_UNKNOWNS and kept * count * width <= _MAX_COUPLING_ENTRIES:
            self._pattern = SchurPattern(groups, self.free, count, width)
        else:
            self._pattern = SparsePattern(groups, self.free)

    def assemble(
        self, linearizations: Sequence[Linearization], weights: Sequence[Floats | None]
    ) -> tuple[Matrix, Floats]:
        """J'WJ and J'Wr, with nothing in the rows and columns of fixed unknowns."""
        if self._segments:
            return self._by_segments(self._segments, linearizations, weights)
        products = [
            chunks.products(linearization, weight)
            for chunks, linearization, weight in zip(
                self._chunks, linearizations, weights, strict=True
            )
        ]
        entries = np.concatenate([product[:, :-1, :-1].ravel() for product in products])
        pulls = np.concatenate([product[:, :-1, -1].ravel() for product in products])
        gradient = np.bincount(self._touched, pulls, self.size) * self.free
        return self._pattern.fill(entries), gradient.astype(float)

    def jacobian(self, linearizations: Sequence[Linearization]) -> Iterator[tuple[slice, Any]]:
        """In batches of rows, as scipy.sparse.csr_matrix. There is a row for each number of each
        residual, term after term."""
        from scipy import sparse

        entries: list[Floats] = []
        columns: list[Any] = []
        lengths: list[Ints] = []
        first = 0

        def batch() -> tuple[slice, Any]:
            starts = np.append(0, np.cumsum(np.concatenate(lengths)))
            arrays = np.concatenate(entries), np.concatenate(columns), starts
            for parts in (entries, columns, lengths):
                parts.clear()
            count = len(starts) - 1
            return slice(first, first + count), sparse.csr_matrix(arrays, shape=(count, self.size))

        for links, (residuals, jacobians) in zip(self._links, linearizations, strict=True):
            width, numbers = sum(part.shape[2] for part in jacobians), residuals.shape[1]
            step = max(BATCH_ENTRIES // (width * numbers), 1)
            for own in (slice(row, row + step) for row in range(0, len(residuals), step)):
                if sum(map(len, entries)) > BATCH_ENTRIES // 2:
                    yield (done := batch())
                    first = done[0].stop
                touched = np.hstack([self.columns[name][index[own]] for name, index in links])
                entries.append(np.concatenate([part[own] for part in jacobians], axis=2).ravel())
                columns.append(np.repeat(touched.astype(np.int32), numbers, axis=0).ravel())
                lengths.append(np.full(len(touched) * numbers, width))
        yield batch()

    def _by_segments(
        self,
        segments: Segments,
        linearizations: Sequence[Linearization],
        weights: Sequence[Floats | None],
    ) -> tuple[Matrix, Floats]:
        roots, gradient = np.sqrt(row_weights(linearizations, weights)), np.zeros(self.size)
        residuals = roots * np.concatenate([residuals.ravel() for residuals, _ in linearizations])

        def weighted() -> Iterator[Any]:
            for rows, jacobian in self.jacobian(linearizations):
                jacobian.data *= np.repeat(roots[rows], np.diff(jacobian.indptr))
                if not self.free.all():
                    jacobian.data *= self.free[jacobian.indices]
                gradient[:] += jacobian.T @ residuals[rows]
                yield jacobian

        return segments.normal_matrix(weighted()), gradient


def row_weights(
    linearizations: Sequence[Linearization], weights: Sequence[Floats | None]
) -> Floats:
    """For each row of `NormalEquations.jacobian`."""
    return np.concatenate(
        [
            np.ones(residuals.size) if own is None else np.repeat(own, residuals.shape[1])
            for (residuals, _), own in zip(linearizations, weights, strict=True)
        ]
    )


def _alongside(block: str, state: State, terms: Sequence[Term]) -> list[str]:
    """It, and each block whose member i is only ever tied to its member i, as of the same view."""
    names = [block]
    for name in state:
        if name != block and state[name].shape[0] == state[block].shape[0] > 1:
            linking = [term for term in terms if name in dict(term.links)]
            tied = ([i for linked, i in term.links if linked in (*names, name)] for term in linking)
            if all(np.array_equal(index, indices[0]) for indices in tied for index in indices):
                names.append(name)
    return names


def _block_to_eliminate(state: State, terms: Sequence[Term]) -> tuple[str | None, int, bool]:
    """The largest block if it is a long chain, with how far apart its tied members can be, and
    whether its residuals call for `Segments`.

    Otherwise the largest block of which no residual ties two members together, and 0.
    """
    spans: dict[str, int] = {}
    for term in terms:
        for name in {name for name, _ in term.links}:
            indices = [index for linked, index in term.links if linked == name]
            if len(indices) > 1:
                span = int(np.ptp(indices, axis=0).max(initial=1))
                spans[name] = max(spans.get(name, 1), span)
    sizes = {name: int(np.prod(block.shape)) for name, block in state.items()}
    for name, span in sorted(spans.items(), key=lambda pair: -sizes[pair[0]]):
        beside = sum(sizes.values()) - sum(sizes[n] for n in _alongside(name, state, terms))
        long = sizes[name] >= max(_MIN_CHAIN_UNKNOWNS, beside)
        if span > _MAX_CHAIN_SPAN:
            continue
        fits = (
            sizes[name] == max(sizes.values()) and _WIDE_UNKNOWNS <= beside <= _MAX_BESIDE_SEGMENTS
        )
        if fits and _is_wide(name, state, terms, beside):
            return name, span, True
        if long and beside <= _MAX_BESIDE_CHAIN:
            return name, span, False
    untied = [name for name in sizes if name not in spans]
    return max(untied, key=sizes.__getitem__, default=None), 0, False


def _is_wide(chain: str, state: State, terms: Sequence[Term], others: int) -> bool:
    total = 0
    for term in terms:
        widths = [state[name].shape[1] for name, _ in term.links]
        beside = sum(state[name].shape[1] for name, _ in term.links if name != chain)
        rows = len(term.links[0][1])
        total += (entries := int(_changes(term).sum()) * sum(widths) ** 2)
        if sum(widths) > beside >= _WIDE_UNKNOWNS and entries > _WIDE_ENTRIES * rows:
            return True
    return total > _MAX_ENTRIES and others > _MIN_CHAIN_UNKNOWNS
