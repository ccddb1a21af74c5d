"""A light correction in each class, from runs at a low temperature.

At small enough odds, the likeliest error set of a class is nearly always its lightest. Each run errs in a few
places of its own, so runs are merged piece by piece, until merging gains nothing. Then the lightest class is
challenged, in case every run of another was stuck. Where weights are uneven and the sectors nearly
independent, the first run starts from what the sectors find apart, since their chains are longer.

A run treats an error of infinite weight as merely rare, so `AllowedErrors` removes those by elimination.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.search.merging import Pieces, lighten_within_class, new_pieces
from colour_ptas.methods.search.ordered_statistics import solve_from_ratios
from colour_ptas.methods.strips.nets import Challengers, Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.runs import Odds, Run, Sweeper, seeded
from colour_ptas.methods.strips.sectors import Sectors
from colour_ptas.model import parities
from colour_ptas.model.error_sets import sum_of, total_weights
from colour_ptas.model.shots import pack
from colour_ptas.model.tanner import TannerGraph, column_hashes, list_differences, tanner_graph
from colour_ptas.runtime.jit import kernel

# What a typical error weighs in the last sweep.
COLD = 4.0
# The runs under bit flips, where a spin has 2 values, and with Y errors, where it has 4.
RUNS = {
    2: (
        *[Run((2, 2, 3, 3, 3), (1.1, 1.25, 1.8, 3.2))] * 2,
        *[Run((2, 3, 3, 3, 4, 4), (1.15, 1.35, 1.7, 2.4, 3.5))] * 2,
    ),
    4: (Run((1, 2, 2, 2), (1.5, 2.0, 3.0)),) * 4,
}
# If runs agree on the lightest class within this many typical weights, a class that trails it by more than
# that gets no further runs.
CLOSE = 2.5
_POLISH = seeded(2)


class Lightest(NamedTuple):
    """The lightest correction found in each class of each shot.

    Attributes:
        chosen: The mechanisms, shape ``(shots, classes, mechanisms)``.
        totals: Their weights, shape ``(shots, classes)``. That of an impossible class is infinite.
    """

    chosen: NDArray[np.bool_]
    totals: NDArray[np.float64]


class AllowedErrors:
    """Error sets of finite weight in each class of a code. Weights have one row, or one for each shot."""

    def __init__(self, code: PlanarCode) -> None:
        self._code = code
        # A *target* is a syndrome, followed by the parities that name a class.
        self._checks = checks = scipy.sparse.vstack([code.qubits.model.checks, code.class_checks()], "csc")
        self._explainer_without = functools.lru_cache(1)(
            lambda ruled_out: Explainer(checks[:, ~np.frombuffer(ruled_out, dtype=bool)])
        )

    def possible_classes(self, errors: NDArray[np.uint8], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Say which classes have such a set, given qubit values in class 0 of each shot."""
        code, ruled_out = self._code, np.isinf(weights)
        is_possible = np.ones((len(errors), len(code.logicals)), dtype=bool)
        if not ruled_out.any():
            return is_possible
        shots = np.flatnonzero(np.broadcast_to(ruled_out.any(axis=1), len(errors)))
        ruled_out = ruled_out[shots % len(ruled_out)]
        in_class_0, moves = (
            parities(self._checks, code.mechanisms_of(values, np.ones((1, weights.shape[1]))))
            for values in (errors[shots], code.logicals)
        )
        for number, move in enumerate(moves):
            if (ruled_out == ruled_out[0]).all():  # One elimination then serves every shot.
                explainer = self._explainer_without(ruled_out[0].tobytes())
                is_possible[shots, number] = explainer.explains(pack(in_class_0 ^ move))
            else:
                found = self._solve(in_class_0 ^ move, np.zeros_like(ruled_out), ruled_out)
                is_possible[shots, number] = ~(found & ruled_out).any(axis=1)
        return is_possible

    def mended(self, chosen: NDArray[np.bool_], weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Replace each set of infinite weight by a finite one nearby. Its class must be a possible one."""
        ruled_out = np.broadcast_to(is_infinite := np.isinf(weights), chosen.shape)
        if is_infinite.any() and len(rows := np.flatnonzero((chosen & ruled_out).any(axis=1))):
            chosen[rows] = self._solve(parities(self._checks, chosen[rows]), chosen[rows], ruled_out[rows])
        return chosen

    def _solve(
        self, targets: NDArray[np.bool_], near: NDArray[np.bool_], ruled_out: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Return a set for each target that is close to ``near``, and avoids what is ruled out if it can."""
        graph, found = tanner_graph(self._checks), np.ones(near.shape, dtype=bool)
        ratios = np.where(ruled_out, 2**15 - 1, np.where(near, -1, 1)).astype(np.int16, order="C")
        solve_from_ratios(graph, targets, ratios, found)
        # Ordered statistics leaves a row as it was if the elimination fills in too much.
        for row in np.flatnonzero(found.all(axis=1)):
            explainer, target = self._explainer_without(ruled_out[row].tobytes()), pack(targets[[row]])
            if explainer.explains(target)[0]:
                found[row] = False
                found[row, ~ruled_out[row]] = by_shot(explainer.explain(target), 1)[0]
        return found


class ColdRuns:
    def __init__(
        self, code: PlanarCode, sweeper: Sweeper, nets: Nets, sectors: Sectors | None, allowed: AllowedErrors
    ) -> None:
        self._code, self._sweeper, self._nets = code, sweeper, nets
        self._sectors, self._allowed = sectors, allowed
        self._graph = tanner_graph(code.qubits.model.checks)
        self._class_hashes = column_hashes(code.class_checks())

    def lightest(
        self, errors: NDArray[np.uint8], weights: NDArray[np.float64], is_possible: NDArray[np.bool_]
    ) -> Lightest:
        """Search the possible classes. ``errors`` is an error set of class 0 in each shot.

        ``weights`` has a row for each shot, or just one.
        """
        code, ruled_out = self._code, np.isinf(weights)
        odds = Odds.of(value_weights := code.value_weights(weights, summed=False), COLD, COLD)
        close = CLOSE * (odds.typical * odds.stretch)[:, None]
        # A ruled-out error costs more than all others together, so that merging gets rid of those one by one.
        dearest = 2 * np.maximum(weights.sum(axis=1, where=~ruled_out, keepdims=True), 1)
        prices = np.ascontiguousarray(np.where(ruled_out, dearest, weights))
        best = Lightest(
            np.zeros((*is_possible.shape, weights.shape[1]), dtype=bool), np.full(is_possible.shape, np.inf)
        )
        if self._sectors and odds.is_uneven.any():
            shots, seeds = self._sectors.corrections(errors, value_weights, odds.is_uneven)
            rows, classes = np.nonzero(is_possible[shots])
            shots, seeds = shots[rows], seeds[rows, classes]
            for found in seeds, self._sweeper.run(_POLISH, 1, seeds, odds, shots)[1]:
                self._merge(best, shots, classes, found, prices)
        wanted = is_possible
        for number, run in enumerate(RUNS[code.values]):
            if not wanted.any():
                break
            shots, classes = np.nonzero(wanted)
            found = self._sweeper.run(run, number, errors[shots] ^ code.logicals[classes], odds, shots)[1]
            gain = np.zeros(wanted.shape)
            gain[wanted] = self._merge(best, shots, classes, found, prices)
            least = best.totals.min(axis=1, keepdims=True)
            is_clear = np.take_along_axis(gain, best.totals.argmin(axis=1, keepdims=True), axis=1) < close
            wanted = (gain > RELATIVE_ROUNDING * least) & ~(is_clear & (best.totals > least + close))
        self._challenge(best, odds, prices, is_possible)
        if ruled_out.any():
            own = weights[np.nonzero(is_possible)[0] % len(weights)]
            best.chosen[is_possible] = mended = self._allowed.mended(best.chosen[is_possible], own)
            best.totals[is_possible] = total_weights(mended, own)
        return best

    def _challenge(
        self, best: Lightest, odds: Odds, weights: NDArray[np.float64], is_possible: NDArray[np.bool_]
    ) -> None:
        """Challenge each shot's lightest class, and then any class that takes the lead."""
        shots = np.flatnonzero(np.isfinite(best.totals).any(axis=1))
        while len(shots):
            leaders = best.totals[shots].argmin(axis=1)
            corrections = self._code.values_of(best.chosen[shots, leaders])
            found = Challengers(self._nets, corrections, leaders, odds, shots)
            rows, classes = np.nonzero(np.isfinite(found.excess) & is_possible[shots])
            self._merge(best, shots[rows], classes, found.seeds(rows, classes), weights)
            rows, classes = np.nonzero(found.is_close & is_possible[shots])
            run, seeds = self._sweeper.cheapest_seeded, found.seeds(rows, classes)
            polished = self._sweeper.run(run, 1, seeds, odds, shots[rows])[1]
            self._merge(best, shots[rows], classes, polished, weights)
            shots = shots[best.totals[shots].argmin(axis=1) != leaders]

    def _merge(
        self,
        best: Lightest,
        shots: NDArray[np.intp],
        classes: NDArray[np.intp],
        found: NDArray[np.uint8],
        weights: NDArray[np.float64],
    ) -> NDArray[np.float64]:
        """Merge rows of qubit values into their classes. Return each one's gain on its heavier source."""
        own = weights if len(weights) == 1 else weights[shots]
        offered = self._code.mechanisms_of(found, own)
        before, alone = best.totals[shots, classes], total_weights(offered, own)
        is_first = np.isinf(before)
        places = shots[is_first], classes[is_first]
        best.chosen[places], best.totals[places] = offered[is_first], alone[is_first]
        graph, places = self._graph, shots * best.totals.shape[1] + classes
        _merge_pieces(
            graph, new_pieces(graph), self._class_hashes, weights, places, offered, alone < before, best
        )
        return np.maximum(before, alone) - best.totals[shots, classes]


@kernel
def _merge_pieces(
    graph: TannerGraph,
    pieces: Pieces,
    hashes: NDArray[np.uint64],
    weights: NDArray[np.float64],
    places: NDArray[np.intp],
    found: NDArray[np.bool_],
    is_lighter: NDArray[np.bool_],
    best: Lightest,
) -> None:
    """Give every class of a shot the pieces of each new correction that lighten it within that class."""
    classes, columns = best.totals.shape[1], pieces.columns
    nothing = np.zeros(found.shape[1], dtype=np.bool_)
    for job, place in enumerate(places):
        shot, its_class = divmod(place, classes)
        own, offered, held = (
            weights[shot if len(weights) > 1 else 0],
            found[job],
            best.chosen[shot, its_class],
        )
        if is_lighter[job]:
            for column in range(len(held)):
                held[column], offered[column] = offered[column], held[column]
        lighten_within_class(graph, pieces, own, hashes, offered, held)
        for other in range(classes):
            if other != its_class:
                if best.totals[shot, other] == np.inf:  # That class has no correction yet.
                    continue
                lighten_within_class(graph, pieces, own, hashes, held, best.chosen[shot, other])
            count = list_differences(best.chosen[shot, other], nothing, columns)
            best.totals[shot, other] = sum_of(own, columns[:count])
