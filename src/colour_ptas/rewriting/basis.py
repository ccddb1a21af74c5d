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
from colour_ptas.model.bit_maps import BitMap
from colour_ptas.rewriting.sets import times

# A round costs the sum over errors of the square of their number of detectors. This limits all rounds
# together.
MAX_WORK = 2**30
_WORK_AT_ONCE = 2**24


def with_sparse_detectors(model: Model) -> tuple[Model, BitMap] | None:
    """Return the model in a sparser basis, and the map of its syndromes, or None if none is found."""
    if np.diff(model.checks.indptr).max(initial=0) <= 3:  # No colour code is sparser than this.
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
    while True:
        sizes = np.bincount(rows.indices, minlength=rows.shape[1])
        if (work := work + int((sizes**2).sum())) > MAX_WORK:
            return basis
        columns_of, terms_of = _Rows(rows), _Rows(basis)
        for row, other in _promising_pairs(rows, sizes):
            added = columns_of[other]
            change = np.where(np.isin(added, columns_of[row], assume_unique=True, kind="sort"), -1, 1)
            if change.sum() < 0 and ((sizes[added] + change) ** 3 - sizes[added] ** 3).sum() <= 0:
                sizes[added] += change
                columns_of.add(other, to=row)
                terms_of.add(other, to=row)
        if not terms_of.changed:
            return basis
        rows, basis = columns_of.matrix(), terms_of.matrix()


def _promising_pairs(
    rows: scipy.sparse.csr_array, column_sizes: NDArray[np.int64]
) -> Iterator[tuple[int, int]]:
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
        yield from zip(block[places[pairs]].tolist(), others[pairs].tolist(), strict=True)


@dataclasses.dataclass
class _Rows:
    """The rows of a 0/1 matrix, as arrays of columns, with some rows added to others."""

    start: scipy.sparse.csr_array
    changed: dict[int, NDArray[np.int64]] = dataclasses.field(default_factory=dict)

    def __getitem__(self, row: int) -> NDArray[np.int64]:
        if row in self.changed:
            return self.changed[row]
        return self.start.indices[self.start.indptr[row] : self.start.indptr[row + 1]]

    def add(self, row: int, *, to: int) -> None:
        self.changed[to] = np.setxor1d(self[to], self[row], assume_unique=True)

    def matrix(self) -> scipy.sparse.csr_array:
        rows = [self[row] for row in range(self.start.shape[0])]
        starts = list(itertools.accumulate(map(len, rows), initial=0))
        entries = np.ones(starts[-1], dtype=np.uint8), np.concatenate(rows), starts
        return scipy.sparse.csr_array(entries, shape=self.start.shape)
