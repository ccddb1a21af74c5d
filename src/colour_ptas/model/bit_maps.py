"""A linear map on packed syndromes, in time that grows with their defects."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.lanes import lowest_one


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
