"""Rounds of dual ascent on a few windows of each shot, with one such pair of shot and window in each lane.

Windows of one shape share a program, so any of their pairs can share a vector. Each error's multipliers move
only among those of its windows that run, and keep their sum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.windows.cover import FIRST_JOIN, FIRST_SLOT, LAST_SLOT, ROOT, Cover
from colour_ptas.methods.windows.multipliers import (
    LANES,
    Decomposition,
    find_min_marginals,
    move_multiplier,
    run_upward,
    set_leaf,
    window_arena,
    zero_lanes,
)
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import SoftMin, load, row_address

# Rounding makes the sum of a column's multipliers drift, so it is set right this often.
_ROUNDS_PER_CORRECTION = 6
# Columns of `_Layout.groups` and of `_Layout.pairs`.
_WINDOW, _FIRST_ROW = range(2)
_INDEX, _OWN_WINDOW, _GROUP, _LANE = range(4)


class _Layout(NamedTuple):
    """Where pairs lie. A group of them has a row of lanes for each leaf of its shape.

    Attributes:
        groups: A window of each group's shape, and its first row.
        pairs: In order of shot: the shot's index, the window, the group and the lane.
        variables: For each row and lane, a number for the shot's column. Idle lanes have 0.
    """

    groups: NDArray[np.int64]
    pairs: NDArray[np.int64]
    variables: NDArray[np.uint32]


def run_pairs(
    cover: Cover,
    schedule: NDArray[np.int64],
    state: Decomposition,
    shots: NDArray[np.intp],
    chosen: NDArray[np.bool_],
    active: NDArray[np.bool_],
) -> None:
    """Run rounds on the active windows of some shots, and bring their part of ``state`` up to date."""
    indices, windows = np.nonzero(active)
    sizes = cover.windows[:, LAST_SLOT] - cover.windows[:, FIRST_SLOT]
    shapes = cover.windows[windows, FIRST_JOIN] * 2 + (sizes[windows] > 1)  # one leaf has no join
    order = np.argsort(shapes, kind="stable")
    lanes = (np.arange(len(order)) - np.searchsorted(shapes[order], shapes[order])) % LANES
    pairs = np.column_stack([indices, windows, indices, indices])
    pairs[order, _GROUP], pairs[order, _LANE] = np.cumsum(lanes == 0) - 1, lanes
    leaders = windows[order[lanes == 0]]
    groups, rows = (
        np.column_stack([leaders, np.cumsum(sizes[leaders]) - sizes[leaders]]),
        int(sizes[leaders].sum()),
    )
    layout = _Layout(groups, pairs, np.zeros((rows, LANES), dtype=np.uint32))
    _run(cover, window_arena(cover), schedule, layout, tuple(zero_lanes(4, rows)), state, shots, chosen)


@kernel
def _run(
    cover: Cover,
    arena: NDArray[np.uint16],
    schedule: NDArray[np.int64],
    layout: _Layout,
    arrays: tuple[NDArray[np.int16], ...],
    state: Decomposition,
    shots: NDArray[np.intp],
    chosen: NDArray[np.bool_],
) -> None:
    multipliers, velocity, min_marginals, mean = arrays
    variables, address = layout.variables, np.int64(arena.ctypes.data)
    numbers = np.zeros(chosen.shape[1], dtype=np.uint32)
    totals, counts = np.empty(variables.size + 1, np.int32), np.empty(variables.size + 1, np.int32)
    count = _load(cover, layout, state, shots, chosen, multipliers, numbers, totals, counts)
    sums, means = np.zeros(count, np.int32), np.zeros(count, np.int16)
    for variable in range(count):
        counts[variable] = 2**12 // max(counts[variable], 1)  # from here on, its reciprocal
    for round_, (softness, step, momentum, clip) in enumerate(schedule):
        if (len(schedule) - round_) % _ROUNDS_PER_CORRECTION == 2:
            _add_by_variable(variables, multipliers, sums)
            for variable in range(count):
                means[variable] = ((totals[variable] - sums[variable]) * counts[variable] + 2**11) >> 12
                sums[variable] = 0
            for row in range(len(variables)):
                for lane in range(LANES):
                    multipliers[row, lane] += means[variables[row, lane]]
        for group in range(len(layout.groups)):
            window, first = cover.windows[layout.groups[group, _WINDOW]], layout.groups[group, _FIRST_ROW]
            rows = slice(first, first + window[LAST_SLOT] - window[FIRST_SLOT])
            own = multipliers[rows], velocity[rows], min_marginals[rows]
            find_min_marginals(cover, window, address, SoftMin(softness), momentum, clip, *own)
            _add_by_variable(variables[rows], min_marginals[rows], sums)
        for variable in range(count):
            means[variable], sums[variable] = (sums[variable] * counts[variable] + 2**11) >> 12, 0
        means[0] = 0
        for row in range(len(variables)):
            for lane in range(LANES):
                mean[row, lane] = means[variables[row, lane]]
        for row in range(len(variables)):  # a vector's load would stall just after its lanes' stores
            towards = load(SoftMin(0), row_address(mean, row))
            move_multiplier(multipliers, velocity, min_marginals, row, towards, step, momentum)
    _add_by_variable(variables, multipliers, sums)
    for variable in range(count):
        totals[variable] -= sums[variable]  # what rounding left over
    _save(cover, layout, state, shots, chosen, multipliers, totals, means)
    roots = np.empty((len(layout.groups), LANES), dtype=np.int32)
    for group in range(len(roots)):
        window, first = cover.windows[layout.groups[group, _WINDOW]], layout.groups[group, _FIRST_ROW]
        for leaf in range(window[LAST_SLOT] - window[FIRST_SLOT]):
            set_leaf(address, leaf, load(SoftMin(0), row_address(multipliers, first + leaf)), 0)
        run_upward(cover, window, address)
        for lane in range(LANES):
            roots[group, lane] = arena[window[ROOT] // VECTOR_BYTES, lane]
    for index, window, group, lane in layout.pairs:
        state.minima[shots[index], window] += roots[group, lane]


@helper
def _add_by_variable(
    variables: NDArray[np.uint32], values: NDArray[np.int16], sums: NDArray[np.int32]
) -> None:
    for row in range(len(variables)):
        for lane in range(LANES):
            sums[variables[row, lane]] += values[row, lane]


@helper
def _load(
    cover: Cover,
    layout: _Layout,
    state: Decomposition,
    shots: NDArray[np.intp],
    chosen: NDArray[np.bool_],
    multipliers: NDArray[np.int16],
    numbers: NDArray[np.uint32],
    totals: NDArray[np.int32],
    counts: NDArray[np.int32],
) -> int:
    """Fill the lanes, relative to ``chosen``. Number the variables, sum and count each, and say how many."""
    count, shot_start, previous, totals[0], counts[0] = 1, 1, -1, 0, 0
    for pair in range(len(layout.pairs)):
        index, window, lane = (
            layout.pairs[pair, _INDEX],
            layout.pairs[pair, _OWN_WINDOW],
            layout.pairs[pair, _LANE],
        )
        if index != previous:
            shot_start, previous = count, index
        first, row = cover.windows[window, FIRST_SLOT], layout.groups[layout.pairs[pair, _GROUP], _FIRST_ROW]
        for leaf in range(cover.windows[window, LAST_SLOT] - first):
            column = cover.columns[first + leaf]
            if numbers[column] < shot_start:
                numbers[column], totals[count], counts[count] = count, 0, 0
                count += 1
            value = state.multipliers[shots[index], first + leaf] * (1 - 2 * chosen[index, column])
            multipliers[row + leaf, lane], layout.variables[row + leaf, lane] = value, numbers[column]
            totals[numbers[column]] += value
            counts[numbers[column]] += 1
    return count


@helper
def _save(
    cover: Cover,
    layout: _Layout,
    state: Decomposition,
    shots: NDArray[np.intp],
    chosen: NDArray[np.bool_],
    multipliers: NDArray[np.int16],
    left_over: NDArray[np.int32],
    means: NDArray[np.int16],
) -> None:
    """Write the lanes back. Each window's minimum gets the part that its leaves' shift takes off the root."""
    for pair in range(len(layout.pairs)):
        index, window, lane = (
            layout.pairs[pair, _INDEX],
            layout.pairs[pair, _OWN_WINDOW],
            layout.pairs[pair, _LANE],
        )
        first, row = cover.windows[window, FIRST_SLOT], layout.groups[layout.pairs[pair, _GROUP], _FIRST_ROW]
        shot, shift = shots[index], 0
        for leaf in range(cover.windows[window, LAST_SLOT] - first):
            column, variable = cover.columns[first + leaf], layout.variables[row + leaf, lane]
            value = min(max(multipliers[row + leaf, lane] + left_over[variable], -(2**15 - 1)), 2**15 - 1)
            multipliers[row + leaf, lane], left_over[variable] = value, 0
            sign = 1 - 2 * chosen[index, column]
            state.multipliers[shot, first + leaf], state.log_ratios[shot, column] = (
                sign * value,
                sign * means[variable],
            )
            shift += min(sign * value, 0)
        state.minima[shot, window] = shift
