"""Sums over each shot's chosen mechanisms, in time that grows with how many are chosen."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.tanner import list_differences
from colour_ptas.runtime.jit import helper, kernel


def total_weights(chosen: NDArray[np.bool_], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """``weights`` has one row for each shot, or one for all."""
    totals = np.empty(len(chosen))
    _total_weights(np.ascontiguousarray(chosen), np.ascontiguousarray(np.atleast_2d(weights)), totals)
    return totals


def total_flips(chosen: NDArray[np.bool_], flips: scipy.sparse.csc_array) -> NDArray[np.bool_]:
    totals = np.zeros((len(chosen), flips.shape[0]), dtype=bool)
    _total_flips(
        np.ascontiguousarray(chosen), flips.indptr.astype(np.int64), flips.indices.astype(np.int64), totals
    )
    return totals


@helper
def sum_of(weights: NDArray[np.float64], columns: NDArray[np.uint32]) -> float:
    """Kahan's sum, since a proof at epsilon 0 compares it with a bound."""
    total = lost = 0.0
    for column in columns:
        term = weights[column] - lost
        lost = (total + term - total) - term if total + term < np.inf else 0.0
        total += term
    return total


@kernel
def _total_weights(
    chosen: NDArray[np.bool_], weights: NDArray[np.float64], totals: NDArray[np.float64]
) -> None:
    nothing, members = np.zeros(chosen.shape[1], np.bool_), np.empty(chosen.shape[1], np.uint32)
    for shot in range(len(chosen)):
        count = list_differences(chosen[shot], nothing, members)
        totals[shot] = sum_of(weights[shot if len(weights) > 1 else 0], members[:count])


@kernel
def _total_flips(
    chosen: NDArray[np.bool_], starts: NDArray[np.int64], rows: NDArray[np.int64], totals: NDArray[np.bool_]
) -> None:
    nothing, members = np.zeros(chosen.shape[1], np.bool_), np.empty(chosen.shape[1], np.uint32)
    for shot in range(len(chosen)):
        for index in range(list_differences(chosen[shot], nothing, members)):
            for entry in range(starts[members[index]], starts[members[index] + 1]):
                totals[shot, rows[entry]] ^= True
