"""Whole passes of the DP over a batch: fill the leaves, run the joins, read the root or walk back.

``errors`` holds each shot's starting error set, bit-sliced as `Explainer.explain` returns it. ``costs``
has shape ``(1 or shots, columns, 2)``: what each column costs when it is off and when it is on.
"""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.kernels import has_close_rival, run_joins, walk_back
from colour_ptas.methods.dp.program import LEAF_BYTES, Program, Trail
from colour_ptas.methods.dp.rounding import SATURATED_STEPS, Slack, ceiling
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, kernel
from colour_ptas.runtime.lanes import Semiring, pick, store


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
