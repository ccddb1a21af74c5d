"""Expectation propagation over strips, with one class of one shot in each lane.

Each stabiliser has a spin, which says whether it is added to the error set. A message into a row is a Markov
chain along it. A sweep takes each strip in turn, sums over it exactly, and replaces the far row's message by
the chain with the strip's marginals, divided by the message that came from beyond. The class's likelihood is
the product of the strips' sums, over the product of the rows' sums (Bethe's estimate). See Minka,
"Expectation Propagation for Approximate Bayesian Inference", and Yedidia, Freeman and Weiss, "Generalized
Belief Propagation".
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.rows import FACTOR, LAST, LOWER, NEW, PREVIOUS, SPIN, Layout
from colour_ptas.methods.strips.tables import (
    ODDS_FLOOR,
    TABLE_TOP,
    far_step,
    far_step_back,
    near_step,
    near_step_back,
    overlap_step,
    renew_message,
)
from colour_ptas.methods.strips.walk_back import walk_back
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import Singles, load, new_lanes, row_address, store
from colour_ptas.runtime.singles import (
    LANES,
    exp2,
    filled,
    inverse_power_of_two,
    log2,
    maximum,
    where_greater,
)

# Tables lie this many entries apart, since a load waits for any store whose address has the same low bits.
_PADDING = 6


class Jobs(NamedTuple):
    """Classes of shots, with one in each lane.

    Attributes:
        errors: Shape ``(jobs, qubits)``: an error set of each job's class. A run replaces it by a likely one.
        rows: Each job's row of the other arrays.
        odds: Shape ``(rows, qubits, values)``: the relative probability of each value, at most 1.
        powers: Shape ``(rows, sweeps)``: the power to which each sweep but the last raises the odds.
        floors: Shape ``(rows, sweeps)``: the least odds in those sweeps, once they are raised to the power.
        spin_odds: Shape ``(rows,)``: what the first messages give every value of a spin but 0.
    """

    errors: NDArray[np.uint8]
    rows: NDArray[np.intp]
    odds: NDArray[np.float32]
    powers: NDArray[np.float32]
    floors: NDArray[np.float32]
    spin_odds: NDArray[np.float32]


class Scratch(NamedTuple):
    """Arrays of lanes. A row holds one message at a time, since each sweep uses up the one that it meets."""

    odds: NDArray[np.float32]
    hot_odds: NDArray[np.float32]
    messages: NDArray[np.float32]
    forward: NDArray[np.float32]
    spare: NDArray[np.float32]
    sums: NDArray[np.float32]
    spins: NDArray[np.float32]
    whole_spins: NDArray[np.uint8]

    @classmethod
    def of(cls, layout: Layout, values: int, order: int) -> "Scratch":
        table, longest = values ** (2 * order) + _PADDING, int(np.diff(layout.strip_starts).max())
        messages = len(layout.steps) // 2 * values ** (order + 1)
        sizes = (
            layout.entries,
            layout.entries,
            messages,
            (longest + 2) * table,
            7 * table,
            3 * len(layout.strip_starts),
            len(layout.steps) // 2,
        )
        return cls._make([*map(new_lanes, sizes), np.zeros((LANES, len(layout.steps) // 2 + 1), np.uint8)])


@kernel
def run_sweeps(
    values: tuple[int, ...],
    layout: Layout,
    orders: NDArray[np.int64],
    downwards: bool,
    jobs: Jobs,
    work: Scratch,
    likelihoods: NDArray[np.float64],
) -> None:
    """Sweep to and fro, once for each of the rising ``orders``, and ``downwards`` first or not.

    Each job's likelihood is written as a mantissa and a power of two.
    """
    strips = len(layout.strip_starts) - 1
    for first in range(0, len(jobs.rows), LANES):
        _fill_odds(values, layout, jobs, first, work.odds)
        for lane in range(LANES):
            work.spare[0, lane] = jobs.spin_odds[jobs.rows[min(first + lane, len(jobs.rows) - 1)]]
        spin_odds = load(Singles(), row_address(work.spare, 0))
        for entry in range(len(layout.steps) // 2 * len(values) ** (orders[0] + 1)):
            store(row_address(work.messages, entry), spin_odds if entry % len(values) else filled(1))
        for sweep, order in enumerate(orders):
            is_last, odds = sweep == len(orders) - 1, row_address(work.odds, 0)
            if sweep and order > orders[sweep - 1]:
                _raise_order(work.messages, len(layout.steps) // 2, len(values), orders[sweep - 1], order)
            if not is_last and _heat(jobs, first, sweep, work):
                odds = row_address(work.hot_odds, 0)
            down = downwards != (sweep % 2 == 1)
            for index in range(strips):
                strip = index if down else strips - 1 - index
                steps = layout.steps[layout.strip_starts[strip] : layout.strip_starts[strip + 1]]
                _sweep_strip(
                    values, order, steps, down, odds, work, row_address(work.sums, 3 * strip) * is_last
                )
        for lane in range(min(LANES, len(jobs.rows) - first)):
            # The first histories of a strip or a row hold spins that do not exist, and were summed over.
            mantissa, exponent = 1.0, -float(strips * orders[-1] * (len(values) // 2))
            for strip in range(strips):
                ratio = np.float64(work.sums[3 * strip, lane]) / work.sums[3 * strip + 1, lane]
                mantissa, doublings = math.frexp(mantissa * ratio)
                exponent += doublings + np.float64(work.sums[3 * strip + 2, lane])
            likelihoods[first + lane, 0], likelihoods[first + lane, 1] = mantissa, exponent
        walk_back(values, orders[-1], layout, down, odds, work.messages, work.forward, work.spins)
        _add_spins(layout, work, jobs.errors[first : first + LANES])


@helper
def _fill(address: int, entries: int) -> None:
    for entry in range(entries):
        store(address + entry * VECTOR_BYTES, filled(1))


@helper
def _sum(address: int, entries: int) -> Any:
    total = filled(0)
    for entry in range(entries):
        total = total + load(Singles(), address + entry * VECTOR_BYTES)
    return total


@helper
def _fill_odds(
    values: tuple[int, ...], layout: Layout, jobs: Jobs, first: int, odds: NDArray[np.float32]
) -> None:
    """Write the odds of each qubit in each lane, if each value is added to the job's error set there."""
    count = len(values)
    for place in range(len(layout.qubits)):
        qubit = layout.qubits[place]
        for lane in range(LANES):
            job = np.uint64(min(first + lane, len(jobs.rows) - 1))
            row, error = np.uint64(jobs.rows[job]), jobs.errors[job, qubit]
            for value in range(count):
                odds[np.uint64(place * count + value), lane] = jobs.odds[row, qubit, np.uint8(error ^ value)]
    _fill(row_address(odds, count * len(layout.qubits)), layout.entries - count * len(layout.qubits))
    for product in range(len(layout.products)):
        table, start, previous, new, last = layout.products[product]
        for entry in range(count**3):
            value = previous * (entry % count) ^ new * (entry // count % count) ^ last * (entry // count**2)
            both = load(Singles(), row_address(odds, table + entry)) * load(
                Singles(), row_address(odds, start + value)
            )
            store(row_address(odds, table + entry), maximum(both, ODDS_FLOOR))


@helper
def _add_spins(layout: Layout, work: Scratch, errors: NDArray[np.uint8]) -> None:
    whole = work.whole_spins
    for spin in range(len(layout.steps) // 2):
        for lane in range(len(errors)):
            whole[lane, spin] = np.int32(work.spins[spin, lane])
    for lane in range(len(errors)):
        own, spins = errors[lane], whole[lane]
        for qubit in range(len(own)):
            own[qubit] ^= (
                spins[layout.spins[qubit, 0]] ^ spins[layout.spins[qubit, 1]] ^ spins[layout.spins[qubit, 2]]
            )


@helper
def _heat(jobs: Jobs, first: int, sweep: int, work: Scratch) -> bool:
    """Write a sweep's hot odds, roughly. Return False, and write nothing, if they are the true ones."""
    is_hot = False
    for lane in range(LANES):
        row = jobs.rows[min(first + lane, len(jobs.rows) - 1)]
        work.spare[0, lane], work.spare[1, lane] = jobs.powers[row, sweep], jobs.floors[row, sweep]
        is_hot |= jobs.powers[row, sweep] != 1 or jobs.floors[row, sweep] != 0
    power, floor = load(Singles(), row_address(work.spare, 0)), load(Singles(), row_address(work.spare, 1))
    if is_hot:
        for entry in range(len(work.odds)):
            odds = load(Singles(), row_address(work.odds, entry))
            # A lane whose power is 1 must get the same odds whether or not another lane is hot.
            heated = where_greater(1, power, exp2(log2(odds) * power), odds)
            store(row_address(work.hot_odds, entry), maximum(heated, floor))
    return is_hot


@helper
def _raise_order(messages: NDArray[np.float32], spins: int, values: int, low: int, high: int) -> None:
    """Rewrite each message as a chain of higher order, which ignores its oldest spins."""
    small, large = values ** (low + 1), values ** (high + 1)
    for spin in range(spins - 1, -1, -1):
        for entry in range(large - 1, -1, -1):
            chance = load(Singles(), row_address(messages, spin * small + (entry & small - 1)))
            store(row_address(messages, spin * large + entry), chance)


@helper
def _factor(step: NDArray[np.int64], odds: int) -> tuple[int, int, int, int]:
    return odds + step[FACTOR], step[PREVIOUS], step[NEW], step[LAST]


@helper
def _sweep_strip(
    values: tuple[int, ...],
    order: int,
    steps: NDArray[np.int64],
    down: bool,
    odds: int,
    work: Scratch,
    sums: int,
) -> None:
    """Renew the far row's message.

    At the address ``sums``, unless it is 0, write the strip's sum, the row's, and the exponent of their
    ratio.
    """
    histories = 1 << order * (len(values) // 2)
    table_bytes, message_bytes = (
        (histories * histories + _PADDING) * VECTOR_BYTES,
        histories * len(values) * VECTOR_BYTES,
    )
    allow_interrupt(8 * histories * histories * len(steps))
    messages, kept, spare = (
        row_address(work.messages, 0),
        row_address(work.forward, 0),
        row_address(work.spare, 0),
    )

    # Only the table before a far step is read again. The others take turns in two places, and stay in the
    # cache.
    table, other, scale, doublings = spare, spare + table_bytes, filled(TABLE_TOP), filled(0)
    source = kept if steps[0, LOWER] == down else table
    _fill(source, histories * histories)
    for index in range(len(steps)):
        step = steps[index]
        is_far = step[LOWER] == down
        kept += table_bytes * is_far
        table, other = other, table
        target = kept if index + 1 < len(steps) and steps[index + 1, LOWER] == down else table
        arguments = source, target, messages + step[SPIN] * message_bytes, scale, _factor(step, odds)
        largest = far_step(values, order, arguments) if is_far else near_step(values, order, arguments)
        source, scale, doublings = target, inverse_power_of_two(largest, TABLE_TOP), doublings - log2(scale)
    if sums:
        store(sums, _sum(source, histories * histories))

    history_bytes = histories * VECTOR_BYTES
    later, earlier = spare + 2 * table_bytes, spare + 2 * table_bytes + history_bytes
    overlap, next_overlap, sent = (
        earlier + history_bytes,
        earlier + 2 * history_bytes,
        earlier + 3 * history_bytes,
    )
    _fill(table, histories * histories)
    _fill(later, histories)
    _fill(overlap, histories)
    scale, later_scale, overlap_scale = filled(TABLE_TOP), filled(1), filled(TABLE_TOP)
    for index in range(len(steps) - 1, -1, -1):
        step = steps[index]
        message, factor = messages + step[SPIN] * message_bytes, _factor(step, odds)
        arguments = table, other, message, scale, factor
        if step[LOWER] == down:
            largest, kept = far_step_back(values, order, arguments), kept - table_bytes
            renewing = kept, table, message, sent if sums else message, later, earlier, later_scale, factor
            later_scale = inverse_power_of_two(renew_message(values, order, renewing), 1.0)
            later, earlier = earlier, later
            if sums:
                doublings = doublings + log2(overlap_scale)
                top = overlap_step(values, order, (message, sent, overlap, next_overlap, overlap_scale))
                overlap, next_overlap, overlap_scale = (
                    next_overlap,
                    overlap,
                    inverse_power_of_two(top, TABLE_TOP),
                )
        else:
            largest = near_step_back(values, order, arguments)
        table, other, scale = other, table, inverse_power_of_two(largest, TABLE_TOP)
    if sums:
        store(sums + VECTOR_BYTES, _sum(overlap, histories))
        store(sums + 2 * VECTOR_BYTES, doublings)
