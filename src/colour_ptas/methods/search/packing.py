"""The minimum of a sparse shot with its proof, in time that grows with its defects alone.

A correction must flip each defect. So give each defect a value, such that no error weighs less than the
values of its defects together. The sum of all values is then a lower bound, by the duality of linear
programs. It meets the minimum where errors lie alone or in pairs, but falls short along a string.

An error's *slack* is what it weighs beyond its defects' values. A correction that flips each defect once
weighs the bound plus its errors' slack. So a search for one that meets the bound has few errors to try.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.model.tanner import TannerGraph, entries_of, list_ones
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, kernel

_UNLIMITED = 2**15
_STEPS_PER_CLUSTER = 100
# A detector is on or off, and was a defect or not. Flipping it changes the lowest bit.
_STRAY, _CLEARED, _DEFECT = 1, 2, 3


class _Scratch(NamedTuple):
    """``waiting`` counts each error's defects that have no value yet. ``cursors`` go with the ``path``."""

    slack: NDArray[np.uint32]
    waiting: NDArray[np.uint32]
    defects: NDArray[np.uint32]
    state: NDArray[np.uint8]
    path: NDArray[np.uint32]
    cursors: NDArray[np.int64]


def solve_by_packing(
    graph: TannerGraph, weights: NDArray[np.int16], unit: int, packed: NDArray[np.uint8]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Return each shot's bound, whether a correction meets it, and those corrections.

    The minimum must be a whole multiple of ``unit``, so the bounds are rounded up to one.
    """
    rows, columns = len(graph.row_starts), len(weights)
    work = _Scratch(
        weights.astype(np.uint32),
        np.zeros(columns, np.uint32),
        np.empty(rows, np.uint32),
        np.zeros(rows, np.uint8),
        np.empty(_STEPS_PER_CLUSTER, np.uint32),
        np.empty((_STEPS_PER_CLUSTER + 1, 2), np.int64),
    )
    bounds, is_solved = np.empty(len(packed), dtype=np.int64), np.ones(len(packed), dtype=bool)
    chosen = np.zeros((len(packed), columns), dtype=bool)
    _solve(graph, weights, unit, work, packed, bounds, is_solved, chosen)
    return bounds, is_solved, chosen[is_solved]


@kernel
def _solve(
    graph: TannerGraph,
    weights: NDArray[np.int16],
    unit: int,
    work: _Scratch,
    packed: NDArray[np.uint8],
    bounds: NDArray[np.int64],
    is_solved: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
) -> None:
    for shot in range(len(packed)):
        allow_interrupt(len(weights))
        defects = work.defects[: list_ones(packed[shot], work.defects)]
        total = _give_values(graph, work, defects)
        spare = -total % unit
        bounds[shot] = total + spare
        for seed in defects:
            if work.state[seed] == _DEFECT and is_solved[shot]:
                # The spare weight is kept for the clusters that cannot do without it.
                size = _clear_cluster(graph, work, seed, np.int64(0))
                if size == 0:
                    size = _clear_cluster(graph, work, seed, spare)
                is_solved[shot] = size > 0
                for column in work.path[:size]:
                    chosen[shot, column], spare = True, spare - work.slack[column]
        for row in defects:
            work.state[row] = 0
            for entry in entries_of(graph.row_starts, row):
                work.slack[graph.row_columns[entry]] = weights[graph.row_columns[entry]]


@helper
def _give_values(graph: TannerGraph, work: _Scratch, defects: NDArray[np.uint32]) -> int:
    """Each defect in turn takes an equal share of its errors' slack. A second pass takes what is left."""
    starts, columns, total = graph.row_starts, graph.row_columns, 0
    for row in defects:
        work.state[row] = _DEFECT
        for entry in entries_of(starts, row):
            work.waiting[columns[entry]] += 1
    for is_first in (True, False):
        for row in defects:
            value = _UNLIMITED
            for entry in entries_of(starts, row):
                sharing = max(work.waiting[columns[entry]], np.uint32(1))
                value = min(value, work.slack[columns[entry]] // sharing)
            for entry in entries_of(starts, row):
                work.slack[columns[entry]] -= value
                work.waiting[columns[entry]] -= is_first
            total += value
    return total


@helper
def _clear_cluster(graph: TannerGraph, work: _Scratch, seed: int, spare: int) -> int:
    """Search depth first for errors with at most ``spare`` slack, which clear a defect and those beside it.

    Returns how many ``work.path`` then holds, or 0 with the state as it was.
    """
    path, cursors, level, steps, left = work.path, work.cursors, 0, _STEPS_PER_CLUSTER, spare
    cursors[0, 0], cursors[0, 1] = graph.row_starts[seed], graph.row_starts[seed + 1]
    while level > 0 or (cursors[0, 0] < cursors[0, 1] and steps > 0):
        if cursors[level, 0] == cursors[level, 1] or not steps:
            level -= 1
            left += _flip(graph, work, path[level])
            continue
        column = graph.row_columns[cursors[level, 0]]
        cursors[level, 0] += 1
        if work.slack[column] <= left and _flips_only_new_defects(graph, work, column):
            path[level] = column
            level, steps, left = level + 1, steps - 1, left - _flip(graph, work, column)
            row = _next_row(graph, work, path[:level], spare)
            if row < 0:
                return level
            cursors[level, 0], cursors[level, 1] = graph.row_starts[row], graph.row_starts[row + 1]
    return 0


@helper
def _flip(graph: TannerGraph, work: _Scratch, column: int) -> int:
    """Flip an error's detectors, and return its slack."""
    for entry in entries_of(graph.column_starts, column):
        work.state[graph.column_rows[entry]] ^= 1
    return np.int64(work.slack[column])  # type: ignore[return-value]


@helper
def _flips_only_new_defects(graph: TannerGraph, work: _Scratch, column: int) -> bool:
    """Say whether an error flips some defect, and none that is cleared. So no error is taken twice."""
    has_defect = has_cleared = False
    for entry in entries_of(graph.column_starts, column):
        has_defect |= work.state[graph.column_rows[entry]] == _DEFECT
        has_cleared |= work.state[graph.column_rows[entry]] == _CLEARED
    return has_defect and not has_cleared


@helper
def _next_row(graph: TannerGraph, work: _Scratch, path: NDArray[np.uint32], spare: int) -> int:
    """Return a stray detector, or else a defect that shares a usable error with a cleared one, or else -1."""
    rows, beside = graph.column_rows, -1
    for column in path:
        for entry in entries_of(graph.column_starts, column):
            if work.state[rows[entry]] == _STRAY:
                return np.int64(rows[entry])  # type: ignore[return-value]
            for place in entries_of(graph.row_starts, rows[entry]):
                if beside < 0 and work.slack[graph.row_columns[place]] <= spare:
                    for other in entries_of(graph.column_starts, graph.row_columns[place]):
                        beside = rows[other] if work.state[rows[other]] == _DEFECT else beside
    return beside
