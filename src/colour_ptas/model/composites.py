"""Mechanisms that are the sum of two others, as a Y error is of an X and a Z error.

If the two weigh no more together, the mechanism is *dominated*, and can be dropped. The mechanisms that are
no such sum show a model's *sectors*: its X detectors, its Z detectors, and any heralds.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model import Model
from colour_ptas.model.tanner import (
    SymptomTable,
    TannerGraph,
    cancel,
    column_hashes,
    columns_of,
    look_up,
    rows_of,
    symptom_table,
    tanner_graph,
)
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import kernel

MAX_PARTS = 3  # an X part, a Z part and a herald
# A column's possible summands are those of one of its rows. A row with more is too dense to be local noise.
_MAX_SUMMANDS = 4096


def dominated(model: Model) -> NDArray[np.bool_]:
    """Mark mechanisms with the detectors and observables of two lighter ones that weigh no more together.

    Replacing such a mechanism by the two never adds weight, and ends, since each step uses lighter ones. So
    without them every logical class keeps its minimum weight, though not its likelihood.
    """
    if not model.num_mechanisms or model.weights.max() / 2 < model.weights.min():
        return np.zeros(model.num_mechanisms, dtype=bool)
    symptoms = scipy.sparse.vstack([model.checks, model.flips], format="csc")
    return _summands(symptoms, model.weights) >= 0


class Parts(NamedTuple):
    """Each mechanism cut into what it flips in each sector, such as an X part and a Z part.

    Attributes:
        checks: 0/1, shape ``(detectors, parts)``. Parts are distinct.
        of_mechanism: Shape ``(mechanisms, MAX_PARTS)``: its parts, then the number of parts as padding.
        sectors: The sector of each part's first detector, which never falls.
    """

    checks: scipy.sparse.csc_array
    of_mechanism: NDArray[np.uint32]
    sectors: NDArray[np.int32]


def find_sectors(model: Model) -> NDArray[np.int32]:
    """Label the sets of detectors that are linked by whole mechanisms."""
    from scipy.sparse.csgraph import connected_components

    whole = model.checks[:, are_whole(model)].astype(bool)
    return connected_components(whole @ whole.T, directed=False)[1]


def are_whole(model: Model) -> NDArray[np.bool_]:
    """Mark the mechanisms whose detectors are no disjoint union of those of two others."""
    checks = model.checks
    if model.dropped_checks is not None:
        checks = scipy.sparse.hstack([checks, model.dropped_checks], format="csc")
    sizes = np.diff(checks.indptr).astype(np.float64)
    # With sizes as weights, two summands weigh no more than their sum just when they are disjoint.
    return _summands(checks, sizes)[: model.num_mechanisms] < 0


def split_into_parts(checks: scipy.sparse.csc_array, sector_of_row: NDArray[np.int32]) -> Parts:
    """A mechanism in more than `MAX_PARTS` sectors stays whole."""
    columns = np.repeat(np.arange(checks.shape[1]), np.diff(checks.indptr))
    sectors, count = sector_of_row[checks.indices].astype(np.int64), int(sector_of_row.max(initial=0)) + 1
    spread = np.bincount(np.unique(columns * count + sectors) // count, minlength=checks.shape[1])
    keys, piece = np.unique(columns * count + sectors * (spread <= MAX_PARTS)[columns], return_inverse=True)
    pieces = scipy.sparse.csc_array(
        (checks.data, (checks.indices, piece)), shape=(checks.shape[0], len(keys))
    )
    _, first, part = np.unique(column_hashes(pieces), return_index=True, return_inverse=True)
    if (pieces != pieces[:, first[part]]).nnz:  # two hashes collide, so keep every piece apart
        first = part = np.arange(len(keys))
    # Number parts by sector and then by first detector, so that those of one check lie close in memory.
    first_rows = pieces.indices[pieces.indptr[first]]
    order = np.lexsort((first, first_rows, sector_of_row[first_rows]))
    owners = keys // count
    of_mechanism = np.full((checks.shape[1], MAX_PARTS), len(first), dtype=np.uint32)
    place = np.arange(len(keys)) - np.searchsorted(owners, owners)
    of_mechanism[owners, place] = np.argsort(order, kind="stable")[part]
    return Parts(pieces[:, first[order]], of_mechanism, sector_of_row[first_rows[order]])


def _summands(matrix: scipy.sparse.csc_array, weights: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each column, return one of two lighter ones that sum to it and weigh no more together, or -1."""
    found, marks = np.full(matrix.shape[1], -1), np.zeros(matrix.shape[0], dtype=bool)
    _find_summands(tanner_graph(matrix), symptom_table(matrix, weights), weights, marks, found)
    return found


@kernel
def _find_summands(
    graph: TannerGraph,
    table: SymptomTable,
    weights: NDArray[np.float64],
    marks: NDArray[np.bool_],
    found: NDArray[np.int64],
) -> None:
    for column in range(len(weights)):
        candidates, fewest = graph.row_columns[:0], _MAX_SUMMANDS
        for row in rows_of(graph, column):
            if len(columns_of(graph, row)) < fewest:
                candidates = columns_of(graph, row)
                fewest = len(candidates)
        allow_interrupt(10 * len(candidates))
        for first in candidates:
            if weights[first] < weights[column]:
                second = look_up(table, table.hashes[column] ^ table.hashes[first])
                if (
                    second >= 0
                    and weights[second] < weights[column]
                    and weights[first] + weights[second] <= weights[column]
                    and cancel(graph, (column, np.int64(first), np.int64(second)), marks)
                ):
                    found[column] = first
                    break
