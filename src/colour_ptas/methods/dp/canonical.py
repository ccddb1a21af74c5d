"""An order of rows and columns that depends on a matrix's shape and not on its labels.

It lets one plan serve every labelling of a lattice, and every window of one shape. Colour refinement
can fail to give equal shapes one order; that costs a second plan, and nothing else.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import scramble

_MAX_TIE_BREAKS = 8


def canonical_order(matrix: scipy.sparse.csc_array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the rows and the columns in canonical order."""
    num_rows, num_columns = matrix.shape
    columns = np.repeat(np.arange(num_columns), np.diff(matrix.indptr)) + num_rows
    rows = matrix.indices.astype(np.int64)
    labels = np.repeat(np.array([1, 2], dtype=np.uint64), matrix.shape)
    for _ in range(_MAX_TIE_BREAKS):
        _refine(rows, columns, labels)
        values, first, counts = np.unique(labels[:num_rows], return_index=True, return_counts=True)
        if len(values) == num_rows:
            break
        labels[first[np.argmax(counts)]] ^= np.uint64(1)  # tied rows are mirror images: single one out
    return np.argsort(labels[:num_rows], kind="stable"), np.argsort(labels[num_rows:], kind="stable")


def shape_key(matrix: scipy.sparse.csc_array) -> bytes:
    """Return bytes that are equal exactly for equal matrices."""
    matrix = matrix.sorted_indices()
    return np.concatenate([matrix.shape, matrix.indptr, matrix.indices]).astype("<i4").tobytes()


def from_shape_key(key: bytes) -> scipy.sparse.csc_array:
    numbers = np.frombuffer(key, dtype="<i4")
    shape, starts, rows = np.split(numbers.copy(), [2, numbers[1] + 3])
    return scipy.sparse.csc_array((np.ones(len(rows), dtype=np.uint8), rows, starts), shape=tuple(shape))


@kernel
def _refine(rows: NDArray[np.int64], columns: NDArray[np.int64], labels: NDArray[np.uint64]) -> None:
    """Hash each label with its neighbours' until no class splits."""
    sums = np.empty(len(labels), dtype=np.uint64)
    table = np.empty(2 * len(labels) + 1, dtype=np.uint64)
    classes, previous = 0, -1
    while classes > previous:
        for i in range(len(labels)):
            sums[i] = scramble(labels[i])
        for edge in range(len(rows)):
            sums[rows[edge]] += labels[columns[edge]]
            sums[columns[edge]] += labels[rows[edge]]
        table[:] = 0
        classes, previous = 0, classes
        for i in range(len(labels)):
            labels[i] = scramble(sums[i])
            slot = np.int64(labels[i] % np.uint64(len(table)))
            while table[slot] != 0 and table[slot] != labels[i]:
                slot = (slot + 1) % len(table)
            classes += table[slot] == 0
            table[slot] = labels[i]
