"""A check matrix in the forms that kernels read: as a Tanner graph, and as a table of its columns.

A column's *symptom* is the set of rows that it flips. The table finds a column from its symptom by Zobrist
hashing, in which the hash of a sum of columns is the XOR of their hashes.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.jit import helper, inlined, kernel
from colour_ptas.runtime.lanes import lowest_one, scramble, unequal_bytes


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


@inlined
def columns_of(graph: TannerGraph, row: int) -> NDArray[np.uint32]:
    return graph.row_columns[graph.row_starts[row] : graph.row_starts[row + 1]]


@inlined
def rows_of(graph: TannerGraph, column: int) -> NDArray[np.uint32]:
    return graph.column_rows[graph.column_starts[column] : graph.column_starts[column + 1]]


@inlined
def entries_of(starts: NDArray[np.uint32], index: int) -> range:
    """The places of a row's or a column's entries. In a hot loop, this is quicker than a slice of them."""
    return range(np.uint64(starts[index]), np.uint64(starts[np.uint64(index) + np.uint64(1)]))


@helper
def list_differences(a: NDArray[np.bool_], b: NDArray[np.bool_], out: NDArray[np.uint32]) -> int:
    """Write where two error sets of one length differ, and return in how many places."""
    # The fast loop reads 64 bytes at a time from raw memory, which is right only for contiguous arrays.
    count, whole = 0, len(a) - len(a) % 64 if a.strides[0] == b.strides[0] == 1 else 0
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


class SymptomTable(NamedTuple):
    """An open-addressed hash table.

    Attributes:
        hashes: Each column's hash.
        slots: The lightest column with each hash, or -1.
        filter: One bit for each pattern of a hash's high bits. It settles most misses within the cache.
    """

    hashes: NDArray[np.uint64]
    slots: NDArray[np.int32]
    filter: NDArray[np.uint8]


def symptom_table(matrix: scipy.sparse.csc_array, weights: NDArray[np.float64]) -> SymptomTable:
    size = 4 << matrix.shape[1].bit_length()
    table = SymptomTable(column_hashes(matrix), np.full(size, -1, np.int32), np.zeros(size // 2, np.uint8))
    _insert(table, np.argsort(weights, kind="stable"))
    return table


def column_hashes(matrix: scipy.sparse.csc_array) -> NDArray[np.uint64]:
    hashes = np.zeros(matrix.shape[1], dtype=np.uint64)
    _hash_columns(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint64), hashes)
    return hashes


@kernel
def _hash_columns(starts: NDArray[np.int64], rows: NDArray[np.uint64], hashes: NDArray[np.uint64]) -> None:
    for column in range(len(hashes)):
        for entry in range(starts[column], starts[column + 1]):
            hashes[column] ^= scramble(rows[entry])


@helper
def _filter_place(table: SymptomTable, key: np.uint64) -> tuple[np.uint64, np.uint64]:
    return key >> np.uint64(32) & np.uint64(len(table.filter) - 1), np.uint64(1) << (key >> np.uint64(61))


@helper
def _slot(table: SymptomTable, key: np.uint64) -> np.uint64:
    mask = np.uint64(len(table.slots) - 1)
    slot = key & mask
    while table.slots[slot] >= 0 and table.hashes[table.slots[slot]] != key:
        slot = slot + np.uint64(1) & mask
    return slot


@kernel
def _insert(table: SymptomTable, lightest_first: NDArray[np.int64]) -> None:
    for column in lightest_first:
        key = table.hashes[column]
        byte, bit = _filter_place(table, key)
        table.filter[byte] |= bit
        slot = _slot(table, key)
        if table.slots[slot] < 0:
            table.slots[slot] = column


@helper
def look_up(table: SymptomTable, key: np.uint64) -> int:
    """Return the lightest column with this hash, or -1. Hashes can collide, so callers check the rows."""
    byte, bit = _filter_place(table, key)
    return table.slots[_slot(table, key)] if table.filter[byte] & bit else -1


@helper
def cancel(graph: TannerGraph, columns: tuple[int, ...], marks: NDArray[np.bool_]) -> bool:
    """Say whether columns sum to zero. -1 stands for none. ``marks`` has a false entry for each row."""
    for column in columns:
        if column >= 0:
            for row in rows_of(graph, column):
                marks[row] ^= True
    left_over = False
    for column in columns:
        if column >= 0:
            for row in rows_of(graph, column):
                left_over |= marks[row]
                marks[row] = False
    return not left_over
