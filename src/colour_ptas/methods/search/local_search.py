"""Local search: replace two chosen mechanisms by none, one or two others that have their syndrome."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.symptoms import SymptomTable, cancel, look_up
from colour_ptas.model.tanner import TannerGraph, columns_of, list_differences, rows_of
from colour_ptas.runtime.jit import helper

_MAX_PASSES = 4
# A move must gain more than rounding could.
_LIGHTER = 1 - 1e-12


class Neighbourhood(NamedTuple):
    """Scratch space for `replace_pairs`.

    Attributes:
        nothing: An empty error set.
        members: The chosen columns.
        owners: For each row, a chosen column that flips it, or -1.
        marks: False for each row.
        searched: For each column, the last call in which moves started from it.
        call: The number of calls so far.
    """

    nothing: NDArray[np.bool_]
    members: NDArray[np.uint32]
    owners: NDArray[np.int64]
    marks: NDArray[np.bool_]
    searched: NDArray[np.int64]
    call: NDArray[np.int64]


def new_neighbourhood(graph: TannerGraph) -> Neighbourhood:
    rows, columns = len(graph.row_starts) - 1, len(graph.column_starts) - 1
    return Neighbourhood(
        np.zeros(columns, bool),
        np.empty(columns + 1, np.uint32),
        np.full(rows, -1),
        np.zeros(rows, bool),
        np.zeros(columns, np.int64),
        np.zeros(1, np.int64),
    )


@helper
def replace_pairs(
    graph: TannerGraph,
    table: SymptomTable,
    work: Neighbourhood,
    weights: NDArray[np.float64],
    tried: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
) -> None:
    """Make ``chosen`` lighter. No move starts from the columns in ``tried``, which were searched before."""
    work.call[0] += 1
    for _ in range(_MAX_PASSES):
        members = work.members[: list_differences(chosen, work.nothing, work.members)]
        for column in members:
            for row in rows_of(graph, column):
                work.owners[row] = column
        moved = False
        for column in members:
            if chosen[column] and not tried[column] and work.searched[column] != work.call[0]:
                work.searched[column] = work.call[0]
                moved |= _move_from(graph, table, work, weights, np.int64(column), chosen)
        for column in members:
            for row in rows_of(graph, column):
                work.owners[row] = -1
        if not moved:
            return


@helper
def _move_from(
    graph: TannerGraph,
    table: SymptomTable,
    work: Neighbourhood,
    weights: NDArray[np.float64],
    old: int,
    chosen: NDArray[np.bool_],
) -> bool:
    """Make the best move that removes ``old``. A new column must take over one of its rows."""
    candidates = graph.row_columns[:0]
    for row in rows_of(graph, old):
        if not len(candidates) or len(columns_of(graph, row)) < len(candidates):
            candidates = columns_of(graph, row)
    best_gain, best = 0.0, (old, old, old, old)
    for candidate in candidates:
        new, last = int(np.int64(candidate)), -1
        strays = 0
        for row in rows_of(graph, new):
            strays += work.owners[row] < 0
        # Both new columns would have to flip each stray row. That seldom pays for more than one.
        if strays > 1 or (chosen[new] and new != old):
            continue
        for row in rows_of(graph, new):
            partner = work.owners[row]
            if partner < 0 or partner in (old, last) or not chosen[partner]:
                continue
            last, key = partner, table.hashes[old] ^ table.hashes[partner]
            # The candidate that is `old` itself stands for no column, so that a pair can become one.
            first = -1 if new == old else new
            key ^= np.uint64(0) if first < 0 else table.hashes[first]
            second = int(look_up(table, key))
            if key and (second < 0 or chosen[second] or second == first):
                continue
            second = second if key else -1
            added = (weights[first] if first >= 0 else 0.0) + (weights[second] if second >= 0 else 0.0)
            gain = (weights[old] + weights[partner]) * _LIGHTER - added
            if gain > best_gain and cancel(graph, (old, partner, first, second), work.marks):
                best_gain, best = gain, (old, partner, first, second)
    if best_gain > 0:
        for column in best:
            if column >= 0:
                chosen[column] ^= True
    return best_gain > 0
