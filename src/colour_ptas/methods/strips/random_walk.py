"""The walk back through strips, at random: each row is drawn exactly, given its message and the row after it.

Whatever the messages are, the chance of the spins that come out is known exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.strips.layout import FACTOR, LAST, LOWER, NEW, PREVIOUS, SPIN, Layout
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel


class Chains(NamedTuple):
    """What the last sweep of some runs left behind, with a row for each run.

    Attributes:
        bits: A spin has 2 to this power values.
        order: That of the messages.
        down: The direction of the sweep.
    """

    bits: int
    order: int
    down: bool
    odds: NDArray[np.float32]
    messages: NDArray[np.float32]


@kernel
def walk_at_random(
    layout: Layout,
    chains: Chains,
    runs: NDArray[np.intp],
    uniforms: NDArray[np.float64],
    spins: NDArray[np.uint8],
    chances: NDArray[np.float64],
) -> None:
    """Draw each walk's spins, or follow those that it has if its first uniform is negative.

    Each walk's chance is written as a mantissa and a power of two.
    """
    strips, longest = len(layout.strip_starts) - 1, 0
    for strip in range(strips):
        longest = max(longest, layout.strip_starts[strip + 1] - layout.strip_starts[strip])
    states = 1 << chains.bits * chains.order
    terms, sums = np.empty((longest, states << chains.bits)), np.empty(states)
    for walk in range(len(runs)):
        allow_interrupt(8 * states * len(layout.steps))
        mantissa, exponent, own = 1.0, 0, spins[walk]
        for index in range(strips):
            strip = strips - 1 - index if chains.down else index
            steps = layout.steps[layout.strip_starts[strip] : layout.strip_starts[strip + 1]]
            count = _filter(chains, runs[walk], steps, own, terms, sums)
            chance = _walk_row(chains, steps, terms[:count], sums, uniforms[walk], own)
            mantissa, doublings = math.frexp(mantissa * chance)
            exponent += doublings
        chances[walk, 0], chances[walk, 1] = mantissa, exponent


@helper
def _filter(
    chains: Chains,
    run: int,
    steps: NDArray[np.int64],
    spins: NDArray[np.uint8],
    terms: NDArray[np.float64],
    sums: NDArray[np.float64],
) -> int:
    """For each near spin, write the chance of each history with that spin, given the steps so far.

    ``sums`` ends with that of each last history. Returns the number of near spins.
    """
    bits, states, count, far_spin = chains.bits, len(sums), 0, 0
    mask, odds = (1 << bits) - 1, chains.odds[run]
    sums[:] = 1
    for index in range(len(steps)):
        factor, previous, new, last = (
            steps[index, FACTOR] // VECTOR_BYTES,
            steps[index, PREVIOUS] // VECTOR_BYTES,
            steps[index, NEW] // VECTOR_BYTES,
            steps[index, LAST] // VECTOR_BYTES,
        )
        spin = steps[index, SPIN]
        if steps[index, LOWER] == chains.down:
            fixed, far_spin = previous * far_spin ^ new * spins[spin], int(spins[spin])
            for value in range(mask + 1):
                chance = odds[factor + (fixed ^ last * value)]
                for state in range(value, states, mask + 1):
                    sums[np.uint64(state)] *= chance
        else:
            own, message = terms[count], chains.messages[run, spin * (states << bits) :]
            for pair in range(1 << 2 * bits):
                chance = odds[factor + (previous * (pair >> bits) ^ new * (pair & mask) ^ last * far_spin)]
                for entry in range(pair, len(own), 1 << 2 * bits):
                    own[np.uint64(entry)] = (
                        chance * sums[np.uint64(entry >> bits)] * message[np.uint64(entry)]
                    )
            for state in range(states):
                sums[state] = own[state]
            for oldest in range(1, mask + 1):
                for state in range(states):
                    sums[state] += own[np.uint64(oldest * states + state)]
            count += 1
        # No step shrinks a sum by more than 2^-80, so doubles last for several.
        if index % 4 == 3:
            total = 0.0
            for state in range(states):
                total += sums[state]
            scale = 1 / total
            for state in range(states):
                sums[state] *= scale
    return count


@helper
def _walk_row(
    chains: Chains,
    steps: NDArray[np.int64],
    terms: NDArray[np.float64],
    sums: NDArray[np.float64],
    uniforms: NDArray[np.float64],
    spins: NDArray[np.uint8],
) -> float:
    """Go back along the near row, and return the chance of its spins.

    A history holds spins from before the row's start, on which nothing depends, so those are summed over.
    """
    bits, count, chance = chains.bits, len(terms), 1.0
    mask, known, depth = (1 << bits) - 1, 0, 0
    for index in range(len(steps) - 1, -1, -1):
        if steps[index, LOWER] == chains.down:
            continue
        count -= 1
        # The last `order` spins come from the final sums, and each earlier one from the step that dropped it.
        table = sums if depth < chains.order else terms[count + chains.order]
        shift, total, spin = bits * min(depth, chains.order), 0.0, steps[index, SPIN]
        for entry in range(known, len(table), 1 << shift):
            total += table[entry]
        rest, share, value = total * uniforms[spin], 0.0, 0
        for candidate in range(mask + 1):
            own = 0.0
            for entry in range(known | candidate << shift, len(table), 1 << shift + bits):
                own += table[entry]
            if (candidate == spins[spin]) if uniforms[0] < 0 else (rest >= 0 and own > 0):
                share, value = own, candidate
            rest -= own
        spins[spin], chance = value, chance * share / total
        known = (known | value << shift) >> (bits if depth >= chains.order else 0)
        depth += 1
    return chance
