"""Dual ascent: Nesterov's accelerated gradient on a softened Lagrangian dual, cooled as it goes.

The method is that of Jojic, Gould and Koller, "Accelerated dual decomposition for MAP inference" (2010).
The same windows can also *polish* a correction, by solving one at a time with all outside it held fixed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.kernels import walk_back
from colour_ptas.methods.dp.program import LEAF_BYTES, Program, Trail
from colour_ptas.methods.windows.cover import FIRST_JOIN, FIRST_SLOT, LAST_SLOT, ROOT, Cover
from colour_ptas.methods.windows.every_window import (
    exact_min_marginals,
    fill_costs,
    raise_bound,
    read_log_ratios,
    read_multipliers,
    share_equally,
    sum_minima,
)
from colour_ptas.methods.windows.multipliers import (
    INFINITE_COST,
    LANES,
    MAX_INT16,
    TYPICAL_STEPS,
    Decomposition,
    empty_lanes,
    filled,
    run_upward,
    set_leaf,
    window_arena,
    zero_lanes,
)
from colour_ptas.runtime.jit import VECTOR_BYTES, kernel
from colour_ptas.runtime.lanes import SoftMin, load, row_address, store, times
from colour_ptas.runtime.portable_math import LN2, exp, log

# Min-marginals are cut off here, in typical weights, so that no one window can throw the others far off.
_CLIP = 2.0


class Cooling(NamedTuple):
    """Over a run, the temperature (in typical weights) and the step fall geometrically."""

    hot: float
    cold: float
    long_step: float
    short_step: float
    momentum: float

    def schedule(self, rounds: int, radius: int) -> NDArray[np.int64]:
        """Return a row for each round: its softness, step, momentum and clip, as whole numbers."""
        longest = self.long_step * min(1, 4 / (radius + 1))  # in a large window, more marginals move together
        starts, ends = np.array([[self.hot, longest], [self.cold, self.short_step]])
        temperature, step = (starts * exp(np.arange(rounds)[:, None] / rounds * log(ends / starts))).T
        columns = (
            temperature * LN2 * TYPICAL_STEPS,
            step * MAX_INT16,
            self.momentum * MAX_INT16,
            _CLIP * TYPICAL_STEPS,
        )
        return np.rint(np.column_stack(np.broadcast_arrays(*columns))).astype(np.int64)


class DualAscent:
    """The Lagrange multipliers of some shots, relative to a correction ``start`` of each."""

    def __init__(self, cover: Cover, start: NDArray[np.bool_], steps: NDArray[np.int16]) -> None:
        self._cover, self._start = cover, start
        self._arena = window_arena(cover)
        self._costs = _costs(start, steps)
        self._multipliers = empty_lanes(len(self._costs), len(cover.columns))
        self._velocity = zero_lanes(len(self._costs), len(cover.columns))
        share_equally(cover, self._costs, self._multipliers)

    def advance(self, schedule: NDArray[np.int64]) -> NDArray[np.int64]:
        """Run some rounds of a `Cooling`, and return each shot's bound in steps."""
        cover, costs = self._cover, self._costs
        min_marginals, self._beliefs = empty_lanes(1, len(cover.columns))[0], empty_lanes(*costs.shape[:2])
        state = self._multipliers, self._velocity, min_marginals, self._beliefs
        raise_bound(cover, self._arena.ctypes.data, schedule, costs, *state)
        return self._bounds()

    def log_ratios(self, shots: NDArray[np.intp]) -> NDArray[np.int16]:
        """Return each column's log-likelihood ratio in some shots, just after `advance`."""
        log_ratios = np.empty((len(shots), self._start.shape[1]), dtype=np.int16)
        read_log_ratios(self._beliefs, self._start, shots, log_ratios)
        return log_ratios

    def decomposition(self, shots: NDArray[np.intp]) -> Decomposition:
        """Return the state of some shots, just after `advance`."""
        multipliers = np.empty((len(shots), len(self._cover.columns)), dtype=np.int16)
        minima = np.empty((len(shots), len(self._cover.windows)), dtype=np.int32)
        state = Decomposition(multipliers, minima, self.log_ratios(shots))
        read_multipliers(self._cover, self._multipliers, self._roots, self._start, shots, state)
        return state

    def conditional_bounds(self) -> Iterator[NDArray[np.int64]]:
        """Yield each shot's bounds in steps if a column is held off, and if on: shape ``(2, columns)``."""
        cover, bounds = self._cover, self._bounds()
        min_marginals = zero_lanes(1, len(cover.columns))[0]
        for shot, start in enumerate(self._start):
            group, lane = divmod(shot, LANES)
            if lane == 0:
                exact_min_marginals(cover, self._arena.ctypes.data, self._multipliers[group], min_marginals)
            # Each window that wants the other value adds what it would lose.
            losses = (np.maximum(sign * min_marginals[:, lane].astype(np.int64), 0) for sign in (-1, 1))
            kept, flipped = (np.bincount(cover.columns, loss, len(start)).astype(np.int64) for loss in losses)
            yield bounds[shot] + np.where(start, [flipped, kept], [kept, flipped])

    def keep(self, staying: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Close up the lanes of the shots that stay, and return where each of them was."""
        order = np.arange(staying.sum())
        holes = np.flatnonzero(~staying[: len(order)])
        order[holes] = moved = len(order) + np.flatnonzero(staying[len(order) :])
        arrays = self._costs, self._multipliers, self._velocity
        for array in arrays:
            array[holes // LANES, :, holes % LANES] = array[moved // LANES, :, moved % LANES]
        self._costs, self._multipliers, self._velocity = (
            array[: -(-len(order) // LANES)] for array in arrays
        )
        self._start = self._start[order]
        return order

    def _bounds(self) -> NDArray[np.int64]:
        bounds = np.empty(len(self._costs) * LANES, dtype=np.int64)
        self._roots = np.empty((len(self._costs), len(self._cover.windows), LANES), dtype=np.uint16)
        sum_minima(self._cover, self._arena, self._costs, self._multipliers, self._roots, bounds)
        return bounds[: len(self._start)]


def polish_in_place(cover: Cover, chosen: NDArray[np.bool_], steps: NDArray[np.int16]) -> None:
    polish(cover, window_arena(cover), _costs(chosen, steps), chosen)


def _costs(chosen: NDArray[np.bool_], steps: NDArray[np.int16]) -> NDArray[np.int16]:
    costs = empty_lanes(-(-len(chosen) // LANES), chosen.shape[1])
    fill_costs(np.ascontiguousarray(chosen), np.ascontiguousarray(steps), costs)
    return costs


@kernel
def polish(
    cover: Cover, lanes: NDArray[np.uint16], costs: NDArray[np.int16], chosen: NDArray[np.bool_]
) -> None:
    """Solve each window in turn exactly, with all outside it held. ``costs`` are relative to ``chosen``."""
    semiring, arena = SoftMin(0), np.int64(lanes.ctypes.data)
    states = np.empty(len(lanes), dtype=np.int64)
    for group in range(len(costs)):
        own = costs[group]
        for index in range(len(cover.windows)):
            window = cover.windows[index]
            first, count = window[FIRST_SLOT], window[LAST_SLOT] - window[FIRST_SLOT]
            as_it_is = filled(0)
            for leaf in range(count):
                if cover.inside[first + leaf]:
                    set_leaf(arena, leaf, load(semiring, row_address(own, cover.columns[first + leaf])), 0)
                else:
                    store(arena + leaf * LEAF_BYTES, filled(0))
                    store(arena + leaf * LEAF_BYTES + VECTOR_BYTES, filled(INFINITE_COST))
                as_it_is = times(semiring, as_it_is, load(semiring, arena + leaf * LEAF_BYTES))
            run_upward(cover, window, arena)
            store(row_address(lanes, len(lanes) - 1), as_it_is)  # free, since the pass is over
            joins = slice(window[FIRST_JOIN], window[FIRST_JOIN] + count - 1)
            program = Program(cover.up.steps[joins], cover.up.offsets, window[ROOT], cover.up.size)
            for lane in range(min(LANES, len(chosen) - group * LANES)):
                if lanes[window[ROOT] // VECTOR_BYTES, lane] < lanes[-1, lane]:
                    states[2 * count - 2] = 0
                    walk_back(
                        program, Trail(cover.trail.tree[joins], cover.trail.lifts[joins]), lanes, lane, states
                    )
                    for leaf in range(count):
                        if states[leaf]:
                            column = cover.columns[first + leaf]
                            own[column, lane] = -own[column, lane]
                            chosen[group * LANES + lane, column] ^= True
