"""Columns looked up by their symptom, by Zobrist hashing: a sum's hash is the XOR of its terms' hashes."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.tanner import TannerGraph, rows_of
from colour_ptas.runtime.hashing import scramble
from colour_ptas.runtime.jit import helper, kernel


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
