"""The DP's compiled loops: fill the leaves, run a program's joins on every lane, and walk back to the errors.

In a pass over a batch, ``errors`` holds each shot's starting error set, with 64 shots in a word, as
`Explainer.explain` returns it. ``costs`` has shape ``(1 or shots, columns, 2)``: what each column costs when
it is off and when it is on.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.program import (
    BLOCK_START,
    BLOCKED,
    FOUR,
    INNER_START,
    INNER_STOP,
    KIND,
    LEAF_BYTES,
    OUTER_START,
    OUTER_STOP,
    SQUARE,
    STRAIGHT,
    Program,
    Trail,
)
from colour_ptas.methods.dp.rounding import SATURATED_STEPS, Slack, ceiling
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import Semiring, entry_bytes, load, lowest_one, pick, plus, store, times

# Steps with fewer rows of offsets are not worth counting one by one.
_SMALL_STEP = 128

_Four = tuple[Any, Any, Any, Any]


@helper
def _span(offsets: NDArray[np.int32], first: int, second: int, role: int) -> _Four:
    x, y = np.int64(offsets[first, role]), np.int64(offsets[second, role])
    return 0, x, y, x ^ y


@helper
def _load_four(semiring: Semiring, table: int, at: int, span: _Four) -> _Four:
    return (
        load(semiring, table + at),
        load(semiring, table + (at ^ span[1])),
        load(semiring, table + (at ^ span[2])),
        load(semiring, table + (at ^ span[3])),
    )


@helper
def _load_rows(semiring: Semiring, at: int, size: int) -> _Four:
    return (
        load(semiring, at),
        load(semiring, at + size),
        load(semiring, at + 2 * size),
        load(semiring, at + 3 * size),
    )


@helper
def _store_four(table: int, at: int, span: _Four, entries: _Four) -> None:
    store(table + at, entries[0])
    store(table + (at ^ span[1]), entries[1])
    store(table + (at ^ span[2]), entries[2])
    store(table + (at ^ span[3]), entries[3])


@helper
def _times_four(semiring: Semiring, x: _Four, y: _Four) -> _Four:
    return (
        times(semiring, x[0], y[0]),
        times(semiring, x[1], y[1]),
        times(semiring, x[2], y[2]),
        times(semiring, x[3], y[3]),
    )


@helper
def _plus_four(semiring: Semiring, x: _Four, y: _Four) -> _Four:
    return (
        plus(semiring, x[0], y[0]),
        plus(semiring, x[1], y[1]),
        plus(semiring, x[2], y[2]),
        plus(semiring, x[3], y[3]),
    )


@helper
def _scale_four(semiring: Semiring, x: _Four, y: Any) -> _Four:
    return _times_four(semiring, x, (y, y, y, y))


@helper
def _square(semiring: Semiring, a: int, right: int, b: int, size: int) -> tuple[_Four, _Four, _Four, _Four]:
    """The 16 products of four rows of the left table, from address ``a``, and four of the right."""
    x, y = _load_rows(semiring, a, size), _load_rows(semiring, right + b, size)
    first, second = _scale_four(semiring, x, y[0]), _scale_four(semiring, x, y[1])
    third, fourth = _scale_four(semiring, x, y[2]), _scale_four(semiring, x, y[3])
    for ahead in range(entry_bytes(semiring), size, entry_bytes(semiring)):
        x, y = _load_rows(semiring, a + ahead, size), _load_rows(semiring, right + (b ^ ahead), size)
        first = _plus_four(semiring, first, _scale_four(semiring, x, y[0]))
        second = _plus_four(semiring, second, _scale_four(semiring, x, y[1]))
        third = _plus_four(semiring, third, _scale_four(semiring, x, y[2]))
        fourth = _plus_four(semiring, fourth, _scale_four(semiring, x, y[3]))
    return first, second, third, fourth


@helper
def run_joins(semiring: Semiring, program: Program, arena: int) -> None:
    """Fill every table, given the leaves. ``arena`` is the address of ``program.size`` aligned bytes."""
    steps, offsets = program.steps, program.offsets
    allow_interrupt(_SMALL_STEP * len(steps))
    for step in range(len(steps)):
        left, right, out = arena + steps[step, 0], arena + steps[step, 1], arena + steps[step, 2]
        # Unsigned indices spare Numba's test for negative ones. The first inner row is all zero.
        inner = range(np.uint64(steps[step, INNER_START] + 1), np.uint64(steps[step, INNER_STOP]))
        outer = range(np.uint64(steps[step, OUTER_START]), np.uint64(steps[step, OUTER_STOP]))
        block = steps[step, BLOCK_START]
        if steps[step, OUTER_STOP] - steps[step, INNER_START] > _SMALL_STEP:
            allow_interrupt(8 * len(outer) * (len(inner) + 1))
        if steps[step, KIND] == STRAIGHT:
            c_span, c_next = _span(offsets, block, block + 2, 2), np.int64(offsets[block + 1, 2])
            size = np.int64(offsets[block, 0])
            for i in outer:
                a, b, c = left + offsets[i, 0], np.int64(offsets[i, 1]), np.int64(offsets[i, 2])
                x = _load_rows(semiring, a, size)
                row = _scale_four(semiring, x, load(semiring, right + b))
                next_row = _scale_four(semiring, x, load(semiring, right + size + b))
                for ahead in range(entry_bytes(semiring), size, entry_bytes(semiring)):
                    x, at = _load_rows(semiring, a + ahead, size), b ^ ahead
                    row = _plus_four(semiring, row, _scale_four(semiring, x, load(semiring, right + at)))
                    next_row = _plus_four(
                        semiring, next_row, _scale_four(semiring, x, load(semiring, right + size + at))
                    )
                _store_four(out, c, c_span, row)
                _store_four(out, c ^ c_next, c_span, next_row)
        elif steps[step, KIND] == SQUARE:
            c_span, row_span = _span(offsets, block, block + 2, 2), _span(offsets, block + 1, block + 3, 2)
            for i in outer:
                b, c = np.int64(offsets[i, 1]), np.int64(offsets[i, 2])
                rows = _square(semiring, left + offsets[i, 0], right, b, np.int64(offsets[block, 0]))
                _store_four(out, c, c_span, rows[0])
                _store_four(out, c ^ row_span[1], c_span, rows[1])
                _store_four(out, c ^ row_span[2], c_span, rows[2])
                _store_four(out, c ^ row_span[3], c_span, rows[3])
        elif steps[step, KIND] == BLOCKED:
            a_span, c_span = _span(offsets, block, block + 2, 0), _span(offsets, block, block + 2, 2)
            b_next, c_next = np.int64(offsets[block + 1, 1]), np.int64(offsets[block + 1, 2])
            for i in outer:
                a, b, c = np.int64(offsets[i, 0]), np.int64(offsets[i, 1]), np.int64(offsets[i, 2])
                x = _load_four(semiring, left, a, a_span)
                row = _scale_four(semiring, x, load(semiring, right + b))
                next_row = _scale_four(semiring, x, load(semiring, right + (b ^ b_next)))
                for k in inner:
                    x, at = _load_four(semiring, left, a ^ offsets[k, 0], a_span), b ^ offsets[k, 1]
                    row = _plus_four(semiring, row, _scale_four(semiring, x, load(semiring, right + at)))
                    terms = _scale_four(semiring, x, load(semiring, right + (at ^ b_next)))
                    next_row = _plus_four(semiring, next_row, terms)
                _store_four(out, c, c_span, row)
                _store_four(out, c ^ c_next, c_span, next_row)
        elif steps[step, KIND] == FOUR:
            a_span, b_span = _span(offsets, block, block + 1, 0), _span(offsets, block, block + 1, 1)
            c_span = _span(offsets, block, block + 1, 2)
            for i in outer:
                a, b = np.int64(offsets[i, 0]), np.int64(offsets[i, 1])
                row = _times_four(
                    semiring, _load_four(semiring, left, a, a_span), _load_four(semiring, right, b, b_span)
                )
                for k in inner:
                    x = _load_four(semiring, left, a ^ offsets[k, 0], a_span)
                    y = _load_four(semiring, right, b ^ offsets[k, 1], b_span)
                    row = _plus_four(semiring, row, _times_four(semiring, x, y))
                _store_four(out, np.int64(offsets[i, 2]), c_span, row)
        else:
            for i in outer:
                a, b = np.int64(offsets[i, 0]), np.int64(offsets[i, 1])
                entry = times(semiring, load(semiring, left + a), load(semiring, right + b))
                for k in inner:
                    first = load(semiring, left + (a ^ offsets[k, 0]))
                    entry = plus(
                        semiring, entry, times(semiring, first, load(semiring, right + (b ^ offsets[k, 1])))
                    )
                store(out + offsets[i, 2], entry)


@helper
def some_children(trail: Trail, step: int, state: int) -> tuple[int, int]:
    """One pair of states that a join combines into this one. Its inner offsets lead to all the others."""
    a, b, bits = 0, 0, state // VECTOR_BYTES
    while bits:
        bit = lowest_one(bits)
        a, b, bits = a ^ trail.lifts[step, bit, 0], b ^ trail.lifts[step, bit, 1], bits & bits - 1
    return a, b


@helper
def walk_back(program: Program, trail: Trail, lanes: NDArray, lane: int, states: NDArray[np.int64]) -> None:
    """Find a lightest state for every node of one lane, given the root's in the last node's place.

    ``lanes`` is the arena as ``(entries, lanes)``, after a minimising program that keeps its tables.
    States are byte offsets in a node's table, so a leaf is on where its state is not zero.
    """
    steps, offsets = program.steps, program.offsets
    for step in range(len(steps) - 1, -1, -1):
        state = states[len(steps) + 1 + step]
        target = lanes[np.uint64(steps[step, 2] + state) // VECTOR_BYTES, lane]
        a, b = some_children(trail, step, state)
        left, right = a, b
        for k in range(steps[step, INNER_START], steps[step, INNER_STOP]):
            left, right = a ^ offsets[k, 0], b ^ offsets[k, 1]
            first = lanes[np.uint64(steps[step, 0] + left) // VECTOR_BYTES, lane]
            if first + lanes[np.uint64(steps[step, 1] + right) // VECTOR_BYTES, lane] == target:
                break
        states[trail.tree[step, 0]], states[trail.tree[step, 1]] = left, right


@helper
def has_close_rival(
    program: Program,
    trail: Trail,
    lanes: NDArray,
    lane: int,
    states: NDArray[np.int64],
    slack: Slack,
    row: int,
) -> bool:
    """Whether rounding could have changed a choice of `walk_back`, given the states that it found."""
    steps, offsets = program.steps, program.offsets
    for step in range(len(steps)):
        at = np.uint64(steps[step, 2] + states[len(steps) + 1 + step]) // VECTOR_BYTES
        limit = ceiling(slack, row, lanes[at, lane])
        if limit < slack.lightest[row]:  # the choice is the empty set, and every rival holds a column
            continue
        left, right = states[trail.tree[step, 0]], states[trail.tree[step, 1]]
        for k in range(steps[step, INNER_START] + 1, steps[step, INNER_STOP]):
            first = lanes[np.uint64(steps[step, 0] + (left ^ offsets[k, 0])) // VECTOR_BYTES, lane]
            second = lanes[np.uint64(steps[step, 1] + (right ^ offsets[k, 1])) // VECTOR_BYTES, lane]
            if first + second <= limit:
                return True
    return False


@helper
def _run_lanes(
    semiring: Semiring,
    program: Program,
    lanes: NDArray,
    errors: NDArray[np.uint64],
    costs: NDArray,
    first: int,
) -> None:
    """Run the shots from ``first`` on, one in each lane."""
    arena = np.int64(lanes.ctypes.data)
    for column in range(errors.shape[1]):
        bits = errors[first >> 6, column] >> np.uint64(first & 63)
        off, on = costs[0, column, 0], costs[0, column, 1]
        store(arena + column * LEAF_BYTES, pick(semiring, bits, on, off))
        store(arena + column * LEAF_BYTES + VECTOR_BYTES, pick(semiring, bits, off, on))
    if len(costs) > 1:
        for shot in range(first, min(first + lanes.shape[1], len(costs))):
            for column in range(errors.shape[1]):
                bit = np.int64(errors[shot >> 6, column] >> np.uint64(shot & 63) & np.uint64(1))
                lanes[2 * column, shot - first] = costs[shot, column, bit]
                lanes[2 * column + 1, shot - first] = costs[shot, column, 1 - bit]
    run_joins(semiring, program, arena)


@kernel
def root_tables(
    semiring: Semiring,
    program: Program,
    lanes: NDArray,
    errors: NDArray[np.uint64],
    costs: NDArray,
    roots: NDArray,
) -> None:
    """Write each shot's root table to a row of ``roots``."""
    for first in range(0, len(roots), lanes.shape[1]):
        _run_lanes(semiring, program, lanes, errors, costs, first)
        for lane in range(min(lanes.shape[1], len(roots) - first)):
            for state in range(roots.shape[1]):
                roots[first + lane, state] = lanes[program.root // VECTOR_BYTES + state, lane]


@kernel
def lightest_sets(
    semiring: Semiring,
    program: Program,
    trail: Trail,
    lanes: NDArray,
    errors: NDArray[np.uint64],
    costs: NDArray,
    slack: Slack,
    wanted: NDArray[np.int64],
    num_classes: int,
    chosen: NDArray[np.bool_],
    weights: NDArray[np.float64],
) -> None:
    """Write a lightest error set in each shot's wanted class, or where that is -1 in the first lightest.

    A row of ``weights`` gets the set's weight, and then the least in any other class. Where rounding could
    have changed the set, its weight is written as `SATURATED_STEPS`.
    """
    states = np.empty(2 * errors.shape[1] - 1, dtype=np.int64)
    root = program.root // VECTOR_BYTES
    for first in range(0, len(chosen), lanes.shape[1]):
        _run_lanes(semiring, program, lanes, errors, costs, first)
        for lane in range(min(lanes.shape[1], len(chosen) - first)):
            shot, best = first + lane, 0
            for state in range(num_classes):
                if lanes[root + state, lane] < lanes[root + best, lane]:
                    best = state
            best = best if wanted[shot] < 0 else wanted[shot]
            weights[shot, 0], weights[shot, 1] = lanes[root + best, lane], np.inf
            for state in range(num_classes):
                if state != best:
                    weights[shot, 1] = min(weights[shot, 1], lanes[root + state, lane])
            states[-1] = best * VECTOR_BYTES
            walk_back(program, trail, lanes, lane, states)
            if len(slack.extra):
                row = min(shot, len(slack.extra) - 1)
                has_close_class = wanted[shot] < 0 and weights[shot, 1] <= ceiling(
                    slack, row, weights[shot, 0]
                )
                if has_close_class or has_close_rival(program, trail, lanes, lane, states, slack, row):
                    weights[shot, 0] = SATURATED_STEPS
            for column in range(errors.shape[1]):
                start = errors[shot >> 6, column] >> np.uint64(shot & 63) & np.uint64(1)
                chosen[shot, column] = (start != 0) != (states[column] != 0)
