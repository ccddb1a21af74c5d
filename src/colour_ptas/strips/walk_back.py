"""A correction from the messages of a sweep: each row by Viterbi's algorithm, given the row after it."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper
from colour_ptas.runtime.lanes import Singles, load, row_address, store
from colour_ptas.runtime.singles import filled, inverse_power_of_two, maximum
from colour_ptas.strips.layout import FACTOR, LAST, LOWER, NEW, PREVIOUS, SPIN, Layout
from colour_ptas.strips.tables import TABLE_FLOOR, TABLE_TOP


@helper
def walk_back(
    values: tuple[int, ...],
    order: int,
    layout: Layout,
    down: bool,
    odds: NDArray[np.float32],
    messages: NDArray[np.float32],
    scratch: NDArray[np.float32],
    spins: NDArray[np.uint8],
) -> None:
    """Write each lane's spins to a row of ``spins``, by their places in the layout, after a sweep."""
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
    odds: NDArray[np.float32],
    messages: NDArray[np.float32],
    scratch: NDArray[np.float32],
    spins: NDArray[np.uint8],
) -> None:
    """Each near spin has a block of ``scratch``: the best chance of every run before it, with every value."""
    count, lanes = len(values), Singles()
    runs = 1 << order * (count // 2)
    size, gathered = runs * count, len(scratch) - count * count
    allow_interrupt(8 * size * len(steps))
    best, block, far_spin, scale = gathered - runs, 0, -1, filled(TABLE_TOP)
    for run in range(runs):
        store(row_address(scratch, best + run), filled(1))
    for index in range(len(steps)):
        step = steps[index]
        is_far = step[LOWER] == down
        # The far row is fixed, but to other values in each lane. So gather the odds of the near row's values.
        for lane in range(len(spins)):
            last = spins[lane, far_spin] if far_spin >= 0 else 0
            if is_far:
                fixed = step[PREVIOUS] * last ^ step[NEW] * spins[lane, step[SPIN]]
                for value in range(count):
                    entry = step[FACTOR] + (fixed ^ step[LAST] * value)
                    scratch[gathered + value, lane] = odds[np.uint64(entry) // VECTOR_BYTES, lane]
            else:
                for pair in range(count * count):
                    entry = step[FACTOR] + (
                        step[LAST] * last ^ step[PREVIOUS] * (pair // count) ^ step[NEW] * (pair % count)
                    )
                    scratch[gathered + pair, lane] = odds[np.uint64(entry) // VECTOR_BYTES, lane]
        largest = filled(0)
        for run in range(0 if is_far else size):
            chance = load(lanes, row_address(messages, step[SPIN] * size + run)) * scale
            chance = chance * load(lanes, row_address(scratch, gathered + (run & count * count - 1)))
            store(
                row_address(scratch, block + run),
                chance * load(lanes, row_address(scratch, best + run // count)),
            )
        for run in range(runs):
            if is_far:
                entry = (
                    load(lanes, row_address(scratch, gathered + run % count))
                    * scale
                    * load(lanes, row_address(scratch, best + run))
                )
            else:
                entry = filled(0)
                for oldest in range(count):
                    entry = maximum(entry, load(lanes, row_address(scratch, block + oldest * runs + run)))
            entry = maximum(entry, TABLE_FLOOR)
            store(row_address(scratch, best + run), entry)
            largest = maximum(largest, entry)
        scale = inverse_power_of_two(largest, TABLE_TOP)
        far_spin, block = (step[SPIN], block) if is_far else (far_spin, block + size)
    for lane in range(len(spins)):
        run, at = _likeliest(scratch, best, 1, runs, lane), block
        for index in range(len(steps) - 1, -1, -1):
            if steps[index, LOWER] != down:
                spins[lane, steps[index, SPIN]], at = run % count, at - size
                run = (_likeliest(scratch, at + run, runs, count, lane) * runs + run) // count


@helper
def _likeliest(table: NDArray[np.float32], start: int, stride: int, count: int, lane: int) -> int:
    choice, largest = 0, np.float32(0)
    for index in range(count):
        entry = table[np.uint64(start + index * stride), lane]
        choice, largest = index if entry > largest else choice, max(entry, largest)
    return choice
