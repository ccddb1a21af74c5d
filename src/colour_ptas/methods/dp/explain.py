"""A fixed linear map from a syndrome to some error set that produces it. It takes 64 shots in each word."""

import heapq

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.shots import UnexplainedShot
from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import lowest_one

MAX_ELIMINATION_WORK = 30_000_000


class Explainer:
    """Sparse Gaussian elimination of a check matrix, recorded as a list of row additions."""

    def __init__(self, checks: scipy.sparse.csc_array) -> None:
        self._num_rows = checks.shape[0]
        self._additions, self._row_of_column = _eliminate(checks)
        self._spare_rows = np.setdiff1d(np.arange(self._num_rows), self._row_of_column)

    def explain(self, packed: NDArray[np.uint8]) -> NDArray[np.uint64]:
        """Return shape ``(words, columns)``: bit ``s % 64`` of row ``s // 64`` is shot ``s``'s error."""
        rows = self._reduced(packed)
        if rows[self._spare_rows].any():
            UnexplainedShot.raise_first(~self.explains(packed))
        return np.ascontiguousarray(rows[self._row_of_column].T)

    def explains(self, packed: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """Return whether any error set produces each shot's syndrome."""
        left_over = np.bitwise_or.reduce(self._reduced(packed)[self._spare_rows], axis=0)
        return ~by_shot(left_over[:, None], len(packed))[:, 0]

    def _reduced(self, packed: NDArray[np.uint8]) -> NDArray[np.uint64]:
        # The extra row stays zero, for the columns that are never used.
        rows = np.zeros((self._num_rows + 1, (len(packed) + 63) // 64), dtype=np.uint64)
        _reduce(packed, self._additions, rows)
        return rows


def by_shot(words: NDArray[np.uint64], shots: int) -> NDArray[np.bool_]:
    """Turn ``(words, columns)`` of 64 shots each into ``(shots, columns)``."""
    bits = np.empty((shots, words.shape[1]), dtype=bool)
    _spread_words(np.ascontiguousarray(words), bits)
    return bits


@kernel
def _spread_words(words: NDArray[np.uint64], bits: NDArray[np.bool_]) -> None:
    for shot in range(len(bits)):
        lane = np.uint64(1) << np.uint64(shot & 63)
        for column in range(bits.shape[1]):
            bits[shot, column] = words[shot >> 6, column] & lane != 0


def sliced_parities(matrix: scipy.sparse.csr_array, words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Multiply bit-sliced error sets by a matrix, mod 2."""
    running = np.zeros((len(words), matrix.nnz + 1), dtype=np.uint64)
    np.bitwise_xor.accumulate(words[:, matrix.indices], axis=1, out=running[:, 1:])
    return running.take(matrix.indptr[1:], axis=1) ^ running.take(matrix.indptr[:-1], axis=1)


def _eliminate(checks: scipy.sparse.csc_array) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Pivot on the emptiest column first, which on a lattice peels it with little fill-in."""
    indices, starts = checks.indices.tolist(), checks.indptr.tolist()
    columns = [set(indices[starts[i] : starts[i + 1]]) for i in range(checks.shape[1])]
    rows: list[set[int]] = [set() for _ in range(checks.shape[0])]
    for column, members in enumerate(columns):
        for row in members:
            rows[row].add(column)
    queue = sorted((len(members), column) for column, members in enumerate(columns))
    additions, pivots, work = [], [], 0
    while queue:
        size, column = heapq.heappop(queue)
        if size == 0 or size != len(columns[column]):
            continue
        pivot = min(columns[column], key=lambda row: (len(rows[row]), row))
        pivots.append((column, pivot))
        touched = set(columns[column])
        work += len(touched) * len(rows[pivot])
        if work > MAX_ELIMINATION_WORK:
            raise ValueError(
                f"The model's {checks.shape[1]:,} errors are too densely linked: elimination needs over "
                f"{MAX_ELIMINATION_WORK:,} steps. This decoder is built for local noise."
            )
        for row in sorted(touched - {pivot}):
            rows[row] ^= rows[pivot]
            additions.append((row, pivot))
        for other in rows[pivot]:
            columns[other] ^= touched
            columns[other].discard(pivot)
            heapq.heappush(queue, (len(columns[other]), other))
    row_of_column = dict(pivots)
    for column, pivot in reversed(pivots):
        additions += [(pivot, row_of_column[c]) for c in rows[pivot] if c != column and c in row_of_column]
    placed = [row_of_column.get(column, len(rows)) for column in range(len(columns))]
    return np.array(additions, dtype=np.int32).reshape(-1, 2), np.array(placed, dtype=np.int64)


@kernel
def _reduce(packed: NDArray[np.uint8], additions: NDArray[np.int32], rows: NDArray[np.uint64]) -> None:
    shots, width = packed.shape
    for shot in range(shots):
        lane = np.uint64(1) << np.uint64(shot & 63)
        for start in range(0, width, 8):
            bits = np.int64(0)
            for byte in range(min(8, width - start)):
                bits |= np.int64(packed[shot, start + byte]) << 8 * byte
            while bits:
                rows[8 * start + lowest_one(bits), shot >> 6] |= lane
                bits &= bits - 1
    for i in range(len(additions)):
        target, source = np.uint32(additions[i, 0]), np.uint32(additions[i, 1])
        for word in range(rows.shape[1]):
            rows[target, word] ^= rows[source, word]
