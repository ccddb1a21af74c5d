"""The weights and flips of error sets, which are held as rows of bools or as short lists."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.tanner import list_differences
from colour_ptas.runtime.jit import helper, kernel

# A row for each shot, which lists its mechanisms in any order. The number of mechanisms is the padding.
ErrorLists = NDArray[np.uint32]


def as_lists(chosen: NDArray[np.bool_]) -> ErrorLists:
    sizes = np.count_nonzero(chosen, axis=1)
    lists = np.full((len(chosen), sizes.max(initial=0)), chosen.shape[1], dtype=np.uint32)
    lists[np.arange(lists.shape[1]) < sizes[:, None]] = np.flatnonzero(chosen) % max(chosen.shape[1], 1)
    return lists


def as_matrix(lists: ErrorLists, mechanisms: int) -> scipy.sparse.csr_array:
    is_listed = lists < mechanisms
    starts = np.append(0, is_listed.sum(axis=1).cumsum())
    entries = np.ones(starts[-1], dtype=np.uint8), lists[is_listed].astype(np.int32), starts.astype(np.int32)
    return scipy.sparse.csr_array(entries, shape=(len(lists), mechanisms))


def with_rows(lists: ErrorLists, shots: NDArray[np.intp], rows: ErrorLists, mechanisms: int) -> ErrorLists:
    """Return a copy in which some shots have other lists."""
    result = np.full((len(lists), max(lists.shape[1], rows.shape[1])), mechanisms, dtype=np.uint32)
    result[:, : lists.shape[1]] = lists
    result[shots, : rows.shape[1]], result[shots, rows.shape[1] :] = rows, mechanisms
    return result


def listed_weights(lists: ErrorLists, weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """As `total_weights`, to the last bit."""
    totals = np.empty(len(lists))
    _listed_weights(np.sort(lists, axis=1), np.ascontiguousarray(weights), totals)
    return totals


def listed_parities(lists: ErrorLists, matrix: scipy.sparse.csc_array) -> NDArray[np.bool_]:
    """Return the rows of ``matrix``, such as observables, that each shot's mechanisms flip."""
    return (as_matrix(lists, matrix.shape[1]) @ matrix.T).toarray() % 2 == 1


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
def _listed_weights(lists: ErrorLists, weights: NDArray[np.float64], totals: NDArray[np.float64]) -> None:
    for shot, members in enumerate(lists):
        count = 0
        for member in members:
            count += member < weights.shape[1]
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
