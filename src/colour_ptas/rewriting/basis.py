"""A sparse basis of detectors. A sum of detectors is a detector too, but only sparse ones show what is local.

While a detector holds two thirds of another's errors, the sum of the two replaces it. The largest go first,
so that raw check values become their differences in time. Half would be enough to gain, but the X and the Z
check of one face share about that many, and their sum would hide the sectors.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.gf2 import times
from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import lowest_one

# A round costs the sum over errors of the square of their number of detectors, and a step of Python for each
# detector and for each pair that it tries. This limits all rounds together.
MAX_WORK, _WORK_PER_STEP = 2**30, 2**11
_WORK_AT_ONCE = 2**24


class BitMap:
    """Multiplies each shot by a 0/1 matrix, mod 2."""

    def __init__(self, matrix: scipy.sparse.sparray) -> None:
        columns = scipy.sparse.csc_array(matrix)
        self._width = (columns.shape[0] + 7) // 8
        self._starts, self._rows = columns.indptr.astype(np.uint32), columns.indices.astype(np.uint32)

    def __call__(self, packed: NDArray[np.uint8]) -> NDArray[np.uint8]:
        mapped = np.zeros((len(packed), self._width), dtype=np.uint8)
        _map_bits(self._starts, self._rows, packed, mapped)
        return mapped


@kernel
def _map_bits(
    starts: NDArray[np.uint32], rows: NDArray[np.uint32], packed: NDArray[np.uint8], mapped: NDArray[np.uint8]
) -> None:
    shots, width = packed.shape
    for shot in range(shots):
        for start in range(0, width, 8):
            bits = np.int64(0)
            for byte in range(min(8, width - start)):
                bits |= np.int64(packed[shot, start + byte]) << 8 * byte
            while bits:
                column = 8 * start + lowest_one(bits)
                for entry in range(starts[column], starts[column + 1]):
                    mapped[shot, rows[entry] >> 3] ^= 1 << (rows[entry] & 7)
                bits &= bits - 1


def with_sparse_detectors(model: Model) -> tuple[Model, BitMap] | None:
    """Return the model in a sparser basis, and the map of its syndromes, or None if none is found."""
    # No colour code is sparser than 3. A single error with thousands of detectors would use up the work.
    if not 3 < np.diff(model.checks.indptr).max(initial=0) <= _WORK_AT_ONCE**0.5:
        return None
    basis = sparser_basis(model.checks)
    if basis.nnz == model.num_detectors:
        return None
    # A detector that becomes empty was a sum of others. It stays, so that a shot that fires it is refused.
    dropped = None if model.dropped_checks is None else times(basis, model.dropped_checks)
    return dataclasses.replace(model, checks=times(basis, model.checks), dropped_checks=dropped), BitMap(
        basis
    )


def sparser_basis(checks: scipy.sparse.csc_array) -> scipy.sparse.csr_array:
    """Return an invertible matrix whose product with ``checks`` is sparser, or else the identity.

    No step may pile detectors on one error, as the sum of the cubes of the columns' sizes would show.
    """
    rows, work = scipy.sparse.csr_array(checks), 0
    basis = scipy.sparse.eye_array(rows.shape[0], dtype=np.uint8, format="csr")
    changes = np.ones(rows.shape[1], dtype=np.int64)  # -1 on the errors of the row at hand
    while True:
        sizes = np.bincount(rows.indices, minlength=rows.shape[1])
        if (work := work + int((sizes**2).sum()) + basis.nnz + _WORK_PER_STEP * rows.shape[0]) > MAX_WORK:
            return basis
        columns_of, terms_of = _Rows(rows), _Rows(basis)
        for row, others in _promising_sums(rows, sizes):
            if (work := work + _WORK_PER_STEP * len(others)) > MAX_WORK:
                break
            changes[columns_of[row]], useful = -1, []
            for other in others:
                change = changes[added := columns_of[other]]
                if change.sum() < 0 and ((sizes[added] + change) ** 3 - sizes[added] ** 3).sum() <= 0:
                    sizes[added] += change
                    changes[added] = -change
                    useful.append(other)
            if useful:
                columns_of.add(useful, to=row)
                terms_of.add(useful, to=row)
            changes[columns_of[row]] = 1
        if not terms_of.changed:
            return basis
        rows, basis = columns_of.matrix(), terms_of.matrix()


def _promising_sums(
    rows: scipy.sparse.csr_array, column_sizes: NDArray[np.int64]
) -> Iterator[tuple[int, list[int]]]:
    """Yield rows, the largest first, each with those others whose addition would shrink it most."""
    sizes, ones = np.diff(rows.indptr), rows.astype(np.int32)
    order, by_column = np.argsort(-sizes, kind="stable"), ones.T.tocsr()
    blocks = (ones @ column_sizes)[order].cumsum() // _WORK_AT_ONCE
    for block in np.split(order, np.flatnonzero(np.diff(blocks)) + 1):
        shared = (ones[block] @ by_column).tocoo()
        gains = 2 * shared.data - sizes[shared.col]
        (useful,) = np.nonzero((3 * gains >= sizes[shared.col]) & (block[shared.row] != shared.col))
        places, others, gains = shared.row[useful], shared.col[useful], gains[useful]
        best = np.zeros(len(block), dtype=np.int64)
        np.maximum.at(best, places, gains)
        pairs = np.lexsort((-others, places))
        pairs = pairs[gains[pairs] == best[places[pairs]]]
        for place, own in itertools.groupby(pairs.tolist(), places.__getitem__):
            yield block[place], others[list(own)].tolist()


@dataclasses.dataclass
class _Rows:
    """The rows of a 0/1 matrix, as arrays of columns, with some rows added to others."""

    start: scipy.sparse.csr_array
    changed: dict[int, NDArray[np.int64]] = dataclasses.field(default_factory=dict)

    def __getitem__(self, row: int) -> NDArray[np.int64]:
        if row in self.changed:
            return self.changed[row]
        return self.start.indices[self.start.indptr[row] : self.start.indptr[row + 1]]

    def add(self, rows: list[int], *, to: int) -> None:
        columns, counts = np.unique(np.concatenate([self[row] for row in (to, *rows)]), return_counts=True)
        self.changed[to] = columns[counts % 2 == 1]

    def matrix(self) -> scipy.sparse.csr_array:
        rows = [self[row] for row in range(self.start.shape[0])]
        starts = list(itertools.accumulate(map(len, rows), initial=0))
        entries = np.ones(starts[-1], dtype=np.uint8), np.concatenate(rows), starts
        return scipy.sparse.csr_array(entries, shape=self.start.shape)
