"""A short local search that settles *quiet* shots: those with a correction lighter than half the distance.

Two corrections in different classes differ by a logical operator, so their weights sum to at least the
distance. Any correction lighter than half the distance is therefore in the one lightest class, and however it
was found, it gives the exact prediction. A shot's own weights shorten the distance by at most the sum of
what they take off the model's.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.model.shots import ShotWeights, unpack
from colour_ptas.model.tanner import TannerGraph, tanner_graph
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.lanes import count_ones, lowest_one

_MAX_DEPTH = 5
_STEPS_PER_DEFECT = 3
# The flips of up to so many observables fit in a byte, which the fastest paths need.
FEW_OBSERVABLES = 8
# What the search knows of a detector: whether it is on now, and whether it may stay on.
_ON, _DEFECT = 1, 2


class QuietSearch:
    """For up to `FEW_OBSERVABLES`. ``distance`` is at most the weight of the lightest logical."""

    def __init__(
        self,
        checks: scipy.sparse.csc_array,
        flips: scipy.sparse.csc_array,
        weights: NDArray[np.float64],
        distance: float,
    ) -> None:
        self._graph, self._weights, self._observables = tanner_graph(checks), weights, flips.shape[0]
        self._flips = np.asarray(flips.T @ (1 << np.arange(flips.shape[0]))).astype(np.uint8)
        self._limit = distance / 2 * (1 - 1e-9)
        degrees = np.diff(checks.indptr)
        self._degree = int(degrees.max())
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            self._most_defects = float(np.nan_to_num(self._limit * np.fmax.reduce(degrees / weights), nan=0))

    def settle(
        self,
        packed: NDArray[np.uint8],
        budget: int,
        chosen: NDArray[np.bool_] | None = None,
        weights: ShotWeights = None,
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which shots are settled within a budget of steps each, and their flips.

        If ``chosen`` is given, with no error in it, the rows of settled shots get their corrections.
        """
        settled, flips = np.zeros(len(packed), dtype=bool), np.zeros((len(packed), 1), dtype=np.uint8)
        limits = self._limit, int(min(self._most_defects, budget / _STEPS_PER_DEFECT)), budget, self._degree
        own = np.zeros((0, 0)) if weights is None else weights
        chosen = np.zeros((0, 0), dtype=bool) if chosen is None else chosen
        _settle(self._graph, self._weights, own, self._flips, *limits, packed, settled, flips, chosen)
        return settled, unpack(flips, self._observables)


@kernel
def _settle(
    graph: TannerGraph,
    model_weights: NDArray[np.float64],
    shot_weights: NDArray[np.float64],
    column_flips: NDArray[np.uint8],
    model_limit: float,
    most_defects: int,
    budget: int,
    degree: int,
    packed: NDArray[np.uint8],
    settled: NDArray[np.bool_],
    flips: NDArray[np.uint8],
    chosen: NDArray[np.bool_],
) -> None:
    """Clear defects with single columns, then with pairs and so on, until none is left or effort runs out."""
    state = np.zeros(len(graph.row_starts), dtype=np.uint8)
    defects = np.empty(most_defects + 8, dtype=np.uint32)
    path, cursors = np.empty(_MAX_DEPTH, dtype=np.uint32), np.empty((_MAX_DEPTH + 1, 2), dtype=np.int64)
    for shot in range(len(packed)):
        count = 0
        for byte in range(packed.shape[1]):
            count += count_ones(packed[shot, byte])
        if count > most_defects:
            continue
        steps, weights, limit = budget, model_weights, model_limit
        if len(shot_weights):
            weights = shot_weights[shot]
            for column in range(len(weights)):
                if weights[column] < model_weights[column]:
                    limit -= (model_weights[column] - weights[column]) / 2
        allow_interrupt(budget)
        for backwards in (False, True):  # an unlucky first choice rarely recurs from the other end
            _list_defects(packed[shot], state, defects[:count], backwards)
            if backwards:
                for column in range(chosen.shape[1]):
                    chosen[shot, column] = False
            weight, depth, left, flips[shot, 0] = 0.0, 1, count, 0
            while left and depth <= _MAX_DEPTH and weight < limit and steps > 0:
                for index in range(left):
                    seed = defects[index]
                    if state[seed]:
                        size, steps = _clear(graph, state, seed, depth, degree, steps, path, cursors)
                        for level in range(size):
                            weight += weights[path[level]]
                            flips[shot, 0] ^= column_flips[path[level]]
                            if len(chosen):
                                chosen[shot, path[level]] ^= True
                kept = 0
                for index in range(left):
                    defects[kept] = defects[index]
                    kept += state[defects[index]] != 0
                left, depth = kept, depth + 1
            for index in range(left):
                state[defects[index]] = 0
            settled[shot] = left == 0 and weight < limit
            if settled[shot] or steps <= 0:
                break


@helper
def _list_defects(
    packed: NDArray[np.uint8], state: NDArray[np.uint8], defects: NDArray[np.uint32], backwards: bool
) -> None:
    count = 0
    for byte in range(len(packed)):
        bits = np.int64(packed[byte])
        while bits:
            defect = 8 * byte + lowest_one(bits)
            defects[len(defects) - 1 - count if backwards else count], state[defect] = defect, _ON | _DEFECT
            count, bits = count + 1, bits & bits - 1


@helper
def _clear(
    graph: TannerGraph,
    state: NDArray[np.uint8],
    seed: int,
    depth: int,
    degree: int,
    steps: int,
    path: NDArray[np.uint32],
    cursors: NDArray[np.int64],
) -> tuple[int, int]:
    """Apply at most ``depth`` columns that clear the seed and make no new defect, if there are any.

    Returns how many were written to ``path``, and the steps that are left.
    """
    starts, rows = graph.column_starts, graph.column_rows
    state[seed] = _ON
    level, strays = 0, 1
    cursors[0, 0], cursors[0, 1] = graph.row_starts[seed], graph.row_starts[seed + 1]
    while level >= 0:
        advancing = cursors[level, 0] < cursors[level, 1] and steps > 0
        if advancing:
            path[level] = graph.row_columns[cursors[level, 0]]
            cursors[level, 0] += 1
            steps -= 1
        elif level == 0:
            break
        column = path[level if advancing else level - 1]
        for entry in range(starts[column], starts[column + 1]):
            state[rows[entry]] ^= _ON
            strays += (state[rows[entry]] == _ON) - (state[rows[entry]] == 0)
        level += 1 if advancing else -1
        if strays == 0:
            for index in range(level):
                for entry in range(starts[path[index]], starts[path[index] + 1]):
                    state[rows[entry]] *= state[rows[entry]] & _ON
            return level, steps
        if advancing:
            cursors[level, 0] = cursors[level, 1] = 0
            if strays <= degree * (depth - level):
                stray = _a_stray(graph, state, path, level)
                cursors[level, 0], cursors[level, 1] = graph.row_starts[stray], graph.row_starts[stray + 1]
    state[seed] = _ON | _DEFECT
    return 0, steps


@helper
def _a_stray(graph: TannerGraph, state: NDArray[np.uint8], path: NDArray[np.uint32], size: int) -> int:
    """A detector that the path has turned on. There is one whenever this is called."""
    for index in range(size):
        for entry in range(graph.column_starts[path[index]], graph.column_starts[path[index] + 1]):
            if state[graph.column_rows[entry]] == _ON:
                return np.int64(graph.column_rows[entry])  # type: ignore[return-value]
    return 0
