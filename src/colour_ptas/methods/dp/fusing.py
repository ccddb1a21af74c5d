"""Small joins written out as lists of terms, since their loops would cost more than their sums.

A *term* is one product that a join adds to an entry of its table, and is held as one row of offsets. The
terms of an entry follow one another. Joins with equally many terms for each entry share a list, so that a
pass has few loops.
"""

import bisect
from typing import Any

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.kernels import run_joins
from colour_ptas.methods.dp.program import (
    BLOCK_START,
    INNER_START,
    INNER_STOP,
    KIND,
    LISTED,
    OUTER_START,
    OUTER_STOP,
    Program,
)
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper
from colour_ptas.runtime.lanes import Semiring, load, plus, store, times

# Past this many terms, a join's own loops are quicker, since they share loads.
MAX_LISTED_TERMS = 64


def fuse(program: Program) -> Program:
    """Return a program that fills the same tables, but only `run_fused` can run, and none can walk back.

    Joins change their order, so no two of them may write to the same place.
    """
    steps = program.steps
    terms = steps[:, INNER_STOP] - steps[:, INNER_START]
    outputs = steps[:, OUTER_STOP] - steps[:, OUTER_START] << steps[:, INNER_START] - steps[:, BLOCK_START]
    small = terms * outputs <= MAX_LISTED_TERMS
    order, runs = _runs_of_a_kind(steps, np.where(small, terms, 0).tolist())
    steps, terms, small = steps[order], terms[order], small[order]
    counts = np.where(small, terms * outputs[order], 0)
    owner = np.repeat(np.arange(len(steps)), counts)
    output, term = np.divmod(np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner], terms[owner])
    start = _first_terms(program._replace(steps=steps), owner, output)
    listed = steps[owner, :3] + (start ^ program.offsets[steps[owner, INNER_START] + term])

    # Each run of small joins becomes one step, whose terms lie after the old offsets.
    leaders = np.flatnonzero(~small | (np.diff(runs, prepend=-1) > 0))
    rows = len(program.offsets) + np.append(0, np.cumsum(counts))
    fused, lists = steps[leaders], small[leaders]
    fused[lists, KIND] = LISTED
    fused[lists, OUTER_START] = rows[leaders[lists]]
    fused[lists, OUTER_STOP] = rows[np.append(leaders[1:], len(steps))[lists]]
    return program._replace(steps=fused, offsets=np.concatenate([program.offsets, listed], dtype=np.int32))


def _runs_of_a_kind(steps: NDArray[np.int64], kinds: list[int]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Order the steps in few runs, each of one kind. Return that order, and the run at each place in it."""
    tables = steps[:, :3].tolist()
    depths: dict[int, int] = {}
    for a, b, c in tables:
        depths[c] = 1 + max(depths.get(a, 0), depths.get(b, 0))
    # Joins of one depth do not wait for each other.
    by_depth = np.argsort([depths[c] for _, _, c in tables], kind="stable")
    runs_by_kind: dict[int, list[int]] = {kind: [] for kind in kinds}
    run_of_table: dict[int, int] = {}
    count = 0
    for step in by_depth:
        (a, b, c), own = tables[step], runs_by_kind[kinds[step]]
        first_ready = bisect.bisect_left(own, max(run_of_table.get(a, 0), run_of_table.get(b, 0)))
        if first_ready == len(own):
            own.append(count)
            count += 1
        run_of_table[c] = own[first_ready]
    runs = np.array([run_of_table[c] for c in steps[by_depth, 2].tolist()], dtype=np.intp)
    order = np.argsort(runs, kind="stable")
    return by_depth[order], runs[order]


@helper
def run_fused(small: Semiring, large: Semiring, program: Program, first: int, last: int, arena: int) -> None:
    """Run some steps. The listed terms take one semiring, and the joins that are left another."""
    steps, offsets = program.steps, program.offsets
    for step in range(first, last):
        if steps[step, KIND] != LISTED:
            run_joins(large, Program(steps[step : step + 1], offsets, program.root, program.size), arena)
            continue
        start, stop = steps[step, OUTER_START], steps[step, OUTER_STOP]
        terms = steps[step, INNER_STOP] - steps[step, INNER_START]  # a power of two
        allow_interrupt(stop - start)
        if terms == 1:
            for row in range(start, stop):
                store(arena + offsets[np.uint64(row), 2], _term(small, offsets, row, arena))
        elif terms == 2:
            for row in range(start, stop, 2):
                store(arena + offsets[np.uint64(row), 2], _two_terms(small, offsets, row, arena))
        else:
            row = start
            while row < stop:
                end, total = row + terms, _two_terms(small, offsets, row, arena)
                total = _add_two_terms(small, total, offsets, row + 2, arena)
                while (row := row + 4) < end:
                    total = _add_two_terms(small, total, offsets, row, arena)
                    total = _add_two_terms(small, total, offsets, row + 2, arena)
                store(arena + offsets[np.uint64(row - 1), 2], total)


@helper
def _term(semiring: Semiring, offsets: NDArray[np.int32], row: int, arena: int) -> Any:
    a, b = offsets[np.uint64(row), 0], offsets[np.uint64(row), 1]
    return times(semiring, load(semiring, arena + a), load(semiring, arena + b))


@helper
def _two_terms(semiring: Semiring, offsets: NDArray[np.int32], row: int, arena: int) -> Any:
    return plus(semiring, _term(semiring, offsets, row, arena), _term(semiring, offsets, row + 1, arena))


@helper
def _add_two_terms(semiring: Semiring, total: Any, offsets: NDArray[np.int32], row: int, arena: int) -> Any:
    total = plus(semiring, total, _term(semiring, offsets, row, arena))
    return plus(semiring, total, _term(semiring, offsets, row + 1, arena))


def _first_terms(program: Program, owner: NDArray[np.intp], output: NDArray[np.intp]) -> NDArray[np.int32]:
    """The offsets of the first term of some outputs, each numbered within the step that owns it."""
    steps = program.steps[owner]
    block_bits = steps[:, INNER_START] - steps[:, BLOCK_START]
    start = program.offsets[steps[:, OUTER_START] + (output >> block_bits)]
    for bit in range(block_bits.max(initial=0)):
        moved = (bit < block_bits) & (output >> bit & 1 == 1)
        start[moved] ^= program.offsets[steps[moved, BLOCK_START] + bit]
    return start
