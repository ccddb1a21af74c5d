"""A correction from the messages of a sweep: each row by Viterbi's algorithm, given the row after it.

Every lane has spins of its own. So a spin is a vector of small whole floats, and a table is read at a spin by
blending its entries.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.rows import FACTOR, LAST, LOWER, NEW, PREVIOUS, SPIN, Layout
from colour_ptas.methods.strips.tables import TABLE_FLOOR, TABLE_TOP
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper
from colour_ptas.runtime.lanes import Singles, load, row_address, store
from colour_ptas.runtime.singles import filled, inverse_power_of_two, maximum, where_greater


@helper
def walk_back(
    values: tuple[int, ...],
    order: int,
    layout: Layout,
    down: bool,
    odds: int,
    messages: NDArray[np.float32],
    scratch: NDArray[np.float32],
    spins: NDArray[np.float32],
) -> None:
    """Write the likeliest ``spins`` after a sweep. ``odds`` is the address of the qubits' odds."""
    strips = len(layout.strip_starts) - 1
    for index in range(strips):
        strip = strips - 1 - index if down else index
        steps = layout.steps[layout.strip_starts[strip] : layout.strip_starts[strip + 1]]
        _fix_near_row(values, order, steps, down, odds, messages, scratch, spins)


@helper
def _fix_near_row(
    values: tuple[int, ...],
    order: int,
    steps: NDArray[np.int64],
    down: bool,
    odds: int,
    messages: NDArray[np.float32],
    scratch: NDArray[np.float32],
    spins: NDArray[np.float32],
) -> None:
    """``scratch`` holds two tables of each state's best chance, then each near spin's best earlier states."""
    count, lanes = len(values), Singles()
    states = 1 << order * (count // 2)
    allow_interrupt(8 * states * count * len(steps))
    best, renewed, origins, far_spin, scale = 0, states, 2 * states, filled(0), filled(TABLE_TOP)
    for state in range(states):
        store(row_address(scratch, best + state), filled(1))
    for index in range(len(steps)):
        step, largest = steps[index], filled(0)
        factor, is_far = odds + step[FACTOR], step[LOWER] == down
        new_far_spin = load(lanes, row_address(spins, step[SPIN])) if is_far else far_spin
        for state in range(states):
            if is_far:
                entry = filled(0)
                for new in range(count):
                    fixed = step[LAST] * (state % count) ^ step[NEW] * new
                    chance = _odds_at(values, factor, fixed, step[PREVIOUS], far_spin)
                    entry = where_greater(new_far_spin, new - 0.5, chance, entry)
                entry = entry * scale * load(lanes, row_address(scratch, best + state))
            else:
                entry, origin = filled(0), filled(0)
                for oldest in range(count):
                    extended = oldest * states + state
                    earlier = extended // count
                    fixed = step[PREVIOUS] * (earlier % count) ^ step[NEW] * (state % count)
                    chance = (
                        load(lanes, row_address(messages, step[SPIN] * states * count + extended)) * scale
                    )
                    chance = chance * _odds_at(values, factor, fixed, step[LAST], far_spin)
                    chance = chance * load(lanes, row_address(scratch, best + earlier))
                    entry, origin = maximum(chance, entry), where_greater(chance, entry, earlier, origin)
                store(row_address(scratch, origins + state), origin)
            entry = maximum(entry, TABLE_FLOOR)
            store(row_address(scratch, renewed + state), entry)
            largest = maximum(largest, entry)
        best, renewed, far_spin = renewed, best, new_far_spin
        origins, scale = origins + states * (not is_far), inverse_power_of_two(largest, TABLE_TOP)

    largest, likeliest = filled(0), filled(0)
    for state in range(states):
        entry = load(lanes, row_address(scratch, best + state))
        largest, likeliest = maximum(entry, largest), where_greater(entry, largest, state, likeliest)
    for index in range(len(steps) - 1, -1, -1):
        if steps[index, LOWER] != down:
            origins, spin, origin = origins - states, filled(0), filled(0)
            for state in range(states):
                spin = where_greater(likeliest, state - 0.5, state % count, spin)
                own_origin = load(lanes, row_address(scratch, origins + state))
                origin = where_greater(likeliest, state - 0.5, own_origin, origin)
            store(row_address(spins, steps[index, SPIN]), spin)
            likeliest = origin


@helper
def _odds_at(values: tuple[int, ...], factor: int, fixed: int, stride: int, spin: Any) -> Any:
    """Read a step's odds, where two of its spins give the offset ``fixed``, and one differs between lanes."""
    chance = load(Singles(), factor + fixed)
    for value in range(1, len(values)):
        chance = where_greater(spin, value - 0.5, load(Singles(), factor + (fixed ^ stride * value)), chance)
    return chance
