"""Covers of several sizes as one set of windows, and how those windows lie over each other."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.windows.cover import FIRST_SLOT, LAST_SLOT, Cover, stack_covers

# A stuck window gives way to the larger windows that hold this share of its columns.
_MIN_SHARED = 0.6


class Hierarchy:
    """Windows are numbered from the smallest cover to the largest. Each matrix is windows by windows.

    Attributes:
        cover: All the windows.
        in_largest: Which of them belong to the largest cover.
        window_of_slot: The window that each slot lies in.
        neighbours: Whether two windows share a column.
        replacements: For a smaller window, the largest cover's windows that hold enough of its columns.
    """

    def __init__(self, checks: scipy.sparse.csc_array, covers: list[Cover]) -> None:
        self.cover = cover = stack_covers(covers)
        count, sizes = len(cover.windows), cover.windows[:, LAST_SLOT] - cover.windows[:, FIRST_SLOT]
        self.in_largest = np.arange(count) >= count - len(covers[-1].windows)
        self.window_of_slot = np.repeat(np.arange(count, dtype=np.int32), sizes)
        entries = np.ones(len(cover.columns), dtype=np.int32), (self.window_of_slot, cover.columns)
        columns = scipy.sparse.csr_array(entries, shape=(count, checks.shape[1]))
        self.neighbours, shared = (columns @ columns.T).astype(bool), (columns @ columns.T).tocoo()
        upwards = ~self.in_largest[shared.row] & self.in_largest[shared.col]
        most = np.zeros(count, dtype=np.int64)
        np.maximum.at(most, shared.row[upwards], shared.data[upwards])
        enough = shared.data >= np.minimum(_MIN_SHARED * sizes, most)[shared.row]
        self.replacements = _where(shared, upwards & enough)


def _where(matrix: scipy.sparse.coo_array, kept: NDArray[np.bool_]) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((kept[kept], (matrix.row[kept], matrix.col[kept])), shape=matrix.shape)
