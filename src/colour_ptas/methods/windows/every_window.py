"""Kernels that run every window, with one shot in each lane.

Arrays of lanes have shape ``(groups, slots or columns, LANES)``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.windows.cover import FIRST_SLOT, LAST_SLOT, ROOT, Cover
from colour_ptas.methods.windows.multipliers import (
    LANES,
    MAX_INT16,
    Decomposition,
    filled,
    find_min_marginals,
    move_multiplier,
    run_upward,
    set_leaf,
)
from colour_ptas.model.tanner import list_differences
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import (
    SoftMin,
    add,
    at_least,
    at_most,
    difference,
    fraction,
    load,
    row_address,
    store,
    subtract,
    times,
)

_NO_BOUND = -(2**40)


@kernel
def fill_costs(chosen: NDArray[np.bool_], steps: NDArray[np.int16], costs: NDArray[np.int16]) -> None:
    """Write what flipping each column adds to the weight of ``chosen``."""
    nothing, members = np.zeros(chosen.shape[1], np.bool_), np.empty(chosen.shape[1], np.uint32)
    for group in range(len(costs)):
        for column in range(costs.shape[1]):
            store(row_address(costs[group], column), filled(steps[0, column]))
        for shot in range(group * LANES, min((group + 1) * LANES, len(chosen))):
            lane = shot - group * LANES
            if len(steps) > 1:
                for column in range(costs.shape[1]):
                    costs[group, column, lane] = steps[shot, column]
            for column in members[: list_differences(chosen[shot], nothing, members)]:
                costs[group, column, lane] = -costs[group, column, lane]


@kernel
def share_equally(cover: Cover, costs: NDArray[np.int16], multipliers: NDArray[np.int16]) -> None:
    for group in range(len(costs)):
        for column in range(costs.shape[1]):
            first, last = cover.slot_starts[column], cover.slot_starts[column + 1]
            share = fraction(
                load(SoftMin(0), row_address(costs[group], column)), MAX_INT16 // max(last - first, 1)
            )
            for entry in range(first, last):
                store(row_address(multipliers[group], cover.slots[entry]), share)


@kernel
def raise_bound(
    cover: Cover,
    arena: int,
    schedule: NDArray[np.int64],
    costs: NDArray[np.int16],
    multipliers: NDArray[np.int16],
    velocity: NDArray[np.int16],
    min_marginals: NDArray[np.int16],
    beliefs: NDArray[np.int16],
) -> None:
    """Move multipliers towards agreement, by gradient ascent with momentum on the softened bound.

    Each row of ``schedule`` is one round's softness, step, momentum and clip. ``min_marginals`` is scratch
    for one group. ``beliefs`` gets each column's mean min-marginal: what a flip costs its windows.
    """
    for group in range(len(multipliers)):
        own = multipliers[group], velocity[group], min_marginals
        for softness, step, momentum, clip in schedule:
            _every_window(cover, arena, SoftMin(softness), momentum, clip, *own)
            _move_multipliers(cover, step, momentum, costs[group], beliefs[group], *own)


@kernel
def exact_min_marginals(
    cover: Cover, arena: int, multipliers: NDArray[np.int16], min_marginals: NDArray[np.int16]
) -> None:
    """Write how much more each window of one group costs with a column flipped than with it kept."""
    _every_window(
        cover, arena, SoftMin(0), np.int64(0), np.int64(MAX_INT16), multipliers, multipliers, min_marginals
    )


@helper
def _every_window(
    cover: Cover,
    arena: int,
    semiring: SoftMin,
    momentum: int,
    clip: int,
    multipliers: NDArray[np.int16],
    velocity: NDArray[np.int16],
    min_marginals: NDArray[np.int16],
) -> None:
    for index in range(len(cover.windows)):
        window = cover.windows[index]
        rows = slice(window[FIRST_SLOT], window[LAST_SLOT])
        own = multipliers[rows], velocity[rows], min_marginals[rows]
        find_min_marginals(cover, window, arena, semiring, momentum, clip, *own)


@helper
def _move_multipliers(
    cover: Cover,
    step: int,
    momentum: int,
    costs: NDArray[np.int16],
    beliefs: NDArray[np.int16],
    multipliers: NDArray[np.int16],
    velocity: NDArray[np.int16],
    min_marginals: NDArray[np.int16],
) -> None:
    lanes = SoftMin(0)
    for column in range(len(costs)):
        slots = cover.slots[cover.slot_starts[column] : cover.slot_starts[column + 1]]
        mean, residual = filled(0), load(lanes, row_address(costs, column))
        for slot in slots:
            mean = add(mean, load(lanes, row_address(min_marginals, slot)))
        mean = fraction(mean, MAX_INT16 // max(len(slots), 1))
        store(row_address(beliefs, column), mean)
        for slot in slots:
            moved = move_multiplier(multipliers, velocity, min_marginals, slot, mean, step, momentum)
            residual = subtract(residual, moved)
        if len(slots):  # what rounding left over
            first = row_address(multipliers, slots[0])
            store(first, add(load(lanes, first), residual))


@kernel
def read_log_ratios(
    beliefs: NDArray[np.int16],
    start: NDArray[np.bool_],
    shots: NDArray[np.intp],
    log_ratios: NDArray[np.int16],
) -> None:
    """Copy some shots' beliefs out of their lanes, and make them relative to the empty error set."""
    for index, shot in enumerate(shots):
        for column in range(start.shape[1]):
            log_ratios[index, column] = beliefs[shot // LANES, column, shot % LANES] * (
                1 - 2 * start[shot, column]
            )


@kernel
def read_multipliers(
    cover: Cover,
    multipliers: NDArray[np.int16],
    roots: NDArray[np.uint16],
    start: NDArray[np.bool_],
    shots: NDArray[np.intp],
    state: Decomposition,
) -> None:
    """Copy some shots' multipliers and minima out of their lanes, relative to the empty error set."""
    for index, shot in enumerate(shots):
        lane, own, out = multipliers[shot // LANES, :, shot % LANES], start[shot], state.multipliers[index]
        for window in range(len(cover.windows)):
            minimum = np.int64(roots[shot // LANES, window, shot % LANES])
            for slot in range(
                np.uint64(cover.windows[window, FIRST_SLOT]), np.uint64(cover.windows[window, LAST_SLOT])
            ):
                out[slot] = value = max(lane[slot], -MAX_INT16) * (
                    1 - 2 * own[np.uint32(cover.columns[slot])]
                )
                minimum += min(value, 0)
            state.minima[index, window] = minimum


@helper
def _uncovered_cost(cover: Cover, column: int, cost: Any, multipliers: NDArray[np.int16]) -> Any:
    """The least, over a column's two values, of its weight less what its windows' leaves charge for it.

    It is exact unless it is ``-WHOLE``.
    """
    lanes, if_flipped, if_kept = SoftMin(0), filled(0), filled(0)
    for slot in cover.slots[cover.slot_starts[column] : cover.slot_starts[column + 1]]:
        multiplier = load(lanes, row_address(multipliers, slot))
        charge = at_least(multiplier, 0)
        if_flipped, if_kept = (
            times(lanes, if_flipped, charge),
            times(lanes, if_kept, subtract(charge, multiplier)),
        )
    weight = at_least(cost, 0)
    return at_most(difference(weight, if_flipped), difference(subtract(weight, cost), if_kept))


@kernel
def sum_minima(
    cover: Cover,
    lanes: NDArray[np.uint16],
    costs: NDArray[np.int16],
    multipliers: NDArray[np.int16],
    roots: NDArray[np.uint16],
    bounds: NDArray[np.int64],
) -> None:
    """Write a lower bound on the weight of every error set with each lane's syndrome.

    It holds for any multipliers at all: cost that they fail to add up to is taken at its lowest. The sums are
    whole numbers, and saturation can only lower them. ``roots`` gets each window's root table.
    """
    semiring, arena = SoftMin(0), np.int64(lanes.ctypes.data)
    for group in range(len(multipliers)):
        total, own = np.zeros(LANES, dtype=np.int64), multipliers[group]
        for index in range(len(cover.windows)):
            window = cover.windows[index]
            for leaf in range(window[LAST_SLOT] - window[FIRST_SLOT]):
                set_leaf(arena, leaf, load(semiring, row_address(own, window[FIRST_SLOT] + leaf)), 0)
            run_upward(cover, window, arena)
            for lane in range(LANES):
                roots[group, index, lane] = lanes[window[ROOT] // VECTOR_BYTES, lane]
                total[lane] += roots[group, index, lane]
        # This reads slots out of order, so it waits until the windows have brought them into the cache.
        for column in range(costs.shape[1]):
            store(
                arena, _uncovered_cost(cover, column, load(semiring, row_address(costs[group], column)), own)
            )
            for lane in range(LANES):
                left = np.int64(np.int16(lanes[0, lane]))
                total[lane] += left if left > -MAX_INT16 else _NO_BOUND
        for lane in range(LANES):
            bounds[group * LANES + lane] = total[lane]
