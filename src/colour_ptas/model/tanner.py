"""A check matrix as adjacency lists (its Tanner graph), for kernels that walk it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.jit import helper, view
from colour_ptas.runtime.lanes import lowest_one, unequal_bytes


class TannerGraph(NamedTuple):
    """The columns of each row, fullest first, and the rows of each column."""

    row_starts: NDArray[np.uint32]
    row_columns: NDArray[np.uint32]
    column_starts: NDArray[np.uint32]
    column_rows: NDArray[np.uint32]


def tanner_graph(checks: scipy.sparse.csc_array) -> TannerGraph:
    fullest_first = np.argsort(-np.diff(checks.indptr), kind="stable")
    rows = checks[:, fullest_first].tocsr()
    arrays = rows.indptr, fullest_first[rows.indices], checks.indptr, checks.indices
    return TannerGraph(*(array.astype(np.uint32) for array in arrays))


@view
def columns_of(graph: TannerGraph, row: int) -> NDArray[np.uint32]:
    return graph.row_columns[graph.row_starts[row] : graph.row_starts[row + 1]]


@view
def rows_of(graph: TannerGraph, column: int) -> NDArray[np.uint32]:
    return graph.column_rows[graph.column_starts[column] : graph.column_starts[column + 1]]


@view
def entries_of(starts: NDArray[np.uint32], index: int) -> range:
    """The places of a row's or a column's entries. In a hot loop, this is quicker than a slice of them."""
    return range(np.uint64(starts[index]), np.uint64(starts[np.uint64(index) + np.uint64(1)]))


@helper
def list_differences(a: NDArray[np.bool_], b: NDArray[np.bool_], out: NDArray[np.uint32]) -> int:
    """Write where two contiguous error sets differ, and return in how many places."""
    count, whole = 0, len(a) - len(a) % 64
    for start in range(0, whole, 64):
        bits = unequal_bytes(np.int64(a.ctypes.data) + start, np.int64(b.ctypes.data) + start)
        while bits:
            out[count] = start + lowest_one(bits)
            count, bits = count + 1, bits & bits - 1
    for column in range(whole, len(a)):
        if a[column] != b[column]:
            out[count] = column
            count += 1
    return count


@helper
def list_ones(packed: NDArray[np.uint8], out: NDArray[np.uint32]) -> int:
    """Write the places of the set bits of a bit-packed row, such as its defects, and return how many."""
    count = 0
    for byte in range(len(packed)):
        bits = np.int64(packed[byte])
        while bits:
            out[count], count, bits = 8 * byte + lowest_one(bits), count + 1, bits & bits - 1
    return count
