"""A light correction in each class, from runs at a low temperature.

At small enough odds, the likeliest error set of a class is nearly always its lightest. Each run errs in a few
places of its own, so runs are merged piece by piece, until merging gains nothing.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.dp.units import RELATIVE_ROUNDING
from colour_ptas.model import Model, parities
from colour_ptas.model.symptoms import column_hashes
from colour_ptas.model.tally import total_weights
from colour_ptas.model.tanner import tanner_graph
from colour_ptas.runtime.jit import kernel
from colour_ptas.search.ordered_statistics import new_elimination, solve_from_ratios
from colour_ptas.search.rivals import Merger, absorb, new_merger
from colour_ptas.strips.runs import Odds, Run, Sweepers

# What a typical error weighs in the last sweep.
COLD = 4.0
# For spins of 2 and of 4 values.
RUNS = {
    2: (
        *[Run((2, 2, 3, 3, 3), (1.1, 1.25, 1.8, 3.2))] * 2,
        *[Run((2, 3, 3, 3, 4, 4), (1.15, 1.35, 1.7, 2.4, 3.5))] * 2,
    ),
    4: (Run((1, 2, 2, 2), (1.5, 2.0, 3.0)),) * 4,
}
# In typical weights. Once runs are this close on the lightest class, a class this far behind it gets no more.
CLOSE = 2.5


class Corrections:
    def __init__(self, model: Model, sweepers: Sweepers) -> None:
        self._code, self._sweeper = sweepers.code, sweepers.whole
        self._graph, class_checks = tanner_graph(model.checks), self._code.class_checks(model.num_mechanisms)
        self._class_hashes = column_hashes(class_checks)
        self._with_classes = scipy.sparse.vstack([model.checks, class_checks], format="csc")

    def lightest(
        self, errors: NDArray[np.uint8], weights: NDArray[np.float64], known: NDArray[np.bool_] | None = None
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return mechanisms, shape ``(shots, classes, mechanisms)``, and their weights.

        ``errors`` is an error set of class 0 in each shot, and ``weights`` has a row for each or one for all.
        Only the classes marked in ``known`` are sought. The weight of an impossible class is infinite.
        """
        code, weights = self._code, np.ascontiguousarray(weights)
        odds = Odds.of(code.value_weights(weights, summed=False), COLD, COLD)
        close = CLOSE * (odds.typical * odds.stretch)[:, None]
        wanted = known = np.ones((len(errors), len(code.logicals)), dtype=bool) if known is None else known
        best, totals = np.zeros((*known.shape, weights.shape[1]), dtype=bool), np.full(known.shape, np.inf)
        merger = new_merger(self._graph, self._class_hashes)
        for number, run in enumerate(RUNS[code.values]):
            if not wanted.any():
                break
            own = _rows_of(weights, wanted)
            found = code.mechanisms_of(
                self._sweeper.run(run, number, errors, odds, wanted, walk_back=True)[1], own
            )
            found = self._without_ruled_out(found, own)
            before, alone = totals[wanted], total_weights(found, own)
            if number == 0:
                best[wanted] = found
            _merge(merger, weights, np.flatnonzero(wanted), found, alone < before, known, best)
            changed = known & wanted.any(axis=1, keepdims=True)
            totals[changed] = total_weights(best[changed], _rows_of(weights, changed))

            # How much the merged correction gains on the heavier of its two sources.
            gain, least = np.zeros(known.shape), totals.min(axis=1, keepdims=True)
            gain[wanted] = np.maximum(before, alone) - np.nan_to_num(totals[wanted], posinf=0)
            is_clear = np.take_along_axis(gain, totals.argmin(axis=1, keepdims=True), axis=1) < close
            wanted = (
                np.isfinite(totals)
                & (gain > RELATIVE_ROUNDING * least)
                & ~(is_clear & (totals > least + close))
            )
        return best, totals

    def _without_ruled_out(self, found: NDArray[np.bool_], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Replace a correction of infinite weight by a finite one of its class, if there is one."""
        ruled_out = np.broadcast_to(np.isinf(weights), found.shape)
        if np.isinf(weights).any() and len(rows := np.flatnonzero((found & ruled_out).any(axis=1))):
            mended, graph = found[rows], tanner_graph(self._with_classes)
            ratios = np.where(ruled_out[rows], 2**15 - 1, np.where(mended, -1, 1)).astype(np.int16, order="C")
            solve_from_ratios(
                graph, new_elimination(graph), parities(self._with_classes, mended), ratios, mended
            )
            found[rows] = mended
        return found


def _rows_of(weights: NDArray[np.float64], marked: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the weights of each marked class's shot, or the one row that all shots share."""
    return weights if len(weights) == 1 else weights[np.nonzero(marked)[0]]


@kernel
def _merge(
    merger: Merger,
    weights: NDArray[np.float64],
    places: NDArray[np.intp],
    found: NDArray[np.bool_],
    is_lighter: NDArray[np.bool_],
    known: NDArray[np.bool_],
    best: NDArray[np.bool_],
) -> None:
    """Give every class of a shot the pieces of each new correction that lighten it within that class."""
    for job, place in enumerate(places):
        shot, its_class = divmod(place, best.shape[1])
        own, offered, held = weights[shot if len(weights) > 1 else 0], found[job], best[shot, its_class]
        for column in range(len(held) if is_lighter[job] else 0):
            held[column], offered[column] = offered[column], held[column]
        absorb(merger, own, offered, held, True, merger.logicals[0])
        for other in range(best.shape[1]):
            if known[shot, other] and other != its_class:
                absorb(merger, own, held, best[shot, other], True, merger.logicals[0])
