"""Block coordinate descent: a correction made lighter one window at a time."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.methods.dp.kernels import walk_back
from colour_ptas.methods.dp.program import LEAF_BYTES, Program, Trail
from colour_ptas.methods.windows.cover import FIRST_JOIN, FIRST_SLOT, LAST_SLOT, ROOT, Cover
from colour_ptas.methods.windows.multipliers import BARRED, LANES, filled, run_upward, set_leaf
from colour_ptas.runtime.jit import VECTOR_BYTES, kernel
from colour_ptas.runtime.lanes import SoftMin, load, row_address, store, times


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
                    store(arena + leaf * LEAF_BYTES + VECTOR_BYTES, filled(BARRED))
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
