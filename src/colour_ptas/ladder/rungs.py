"""The rungs that each wrap one engine. Those of windows and of the last resort have files of their own."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.ladder import Rung
from colour_ptas.ladder.progress import Progress
from colour_ptas.ladder.sectors import SectorsInTurn
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.matching.bounds import MatchingBounds
from colour_ptas.methods.search.ensemble import Ensemble
from colour_ptas.methods.search.quiet import MAX_OBSERVABLES, QuietSearch
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice
from colour_ptas.model.shots import renumbered
from colour_ptas.runtime.jit import VECTOR_BYTES


class ExactDp(Rung):
    """Raises `TooWide` if the DP does not fit."""

    def __init__(self, model: Model) -> None:
        # The root has an entry for each class. With many, walking back to the errors is the cheaper way.
        self.has_classes = model.num_observables <= MAX_OBSERVABLES
        flips = model.flips if self.has_classes else model.flips[:0]
        self.solver = ExactSolver(model.checks, flips, model.weights, find_plan(model.checks, flips))

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        if known.flips_only and self.has_classes and known.shot_weights is None:
            known.settle(shots, self.solver.predict(known.packed[shots]))
        else:
            known.take_minimum(shots, self.solver.solve(known.syndromes(shots), known.own_weights(shots)))

    def compile(self, known: Progress) -> None:
        super().compile(known)
        self.solver.compile()
        # The DP takes a few shots on doubles, and rounds the weights of more.
        for shots in () if known.flips_only else (1, VECTOR_BYTES // 2):
            for weights in (None, np.tile(known.model.weights, (shots, 1))):
                self.solver.solve(known.syndromes(np.zeros(shots, dtype=np.intp)), weights)

    def describe(self) -> str:
        return "the exact DP"


class Quiet(Rung):
    """A search of so many steps for each shot. ``distance`` gives a bound on the weight of every logical."""

    takes_shot_weights = False

    def __init__(self, model: Model, distance: Callable[[], float], steps: int) -> None:
        self._model, self._distance, self._steps = model, distance, steps

    @functools.cached_property
    def _search(self) -> QuietSearch:
        return QuietSearch(self._model.checks, self._model.flips, self._model.weights, self._distance())

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        if known.flips_only:
            self._settle(known, shots, self._steps)
            return
        # Later finders can only lighten these corrections, which keeps them in the class that `_settle`
        # gives.
        found = np.zeros((len(shots), self._model.num_mechanisms), dtype=bool)
        is_quiet = self._search.settle(known.packed[shots], self._steps, found)[0]
        known.offer(shots[is_quiet], found[is_quiet])

    def _settle(self, known: Progress, shots: NDArray[np.intp], steps: int) -> NDArray[np.intp]:
        is_quiet, flips = self._search.settle(known.packed[shots], steps)
        known.settle(shots[is_quiet], flips[is_quiet])
        return shots[~is_quiet]

    def describe(self) -> str:
        return "a short search that settles quiet shots"


class QuietBeforeDp(Quiet):
    """Every later rung is exact here, so the effort may depend on the batch without changing an answer."""

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        if known.flips_only:
            short = min(self._steps, max(schedule.SHORT_QUIET_STEPS, self._steps // schedule.FEW_SHOTS))
            # The DP costs as much for one shot as for a vector, so a long search pays only if it may leave
            # none.
            if (
                0 < len(left := self._settle(known, shots, short)) <= schedule.FEW_SHOTS
                and short < self._steps
            ):
                self._settle(known, left, self._steps)


class ColdStrips(Rung):
    """``distance`` is at most the weight of any logical operator, or 0."""

    def __init__(self, solver: StripSolver, distance: float) -> None:
        self._solver, self._distance = solver, distance

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        chosen, runner_up = self._solver.lightest(known.syndromes(shots), known.own_weights(shots))
        known.offer(shots, chosen)
        if known.shot_weights is None:
            # Corrections in different classes add up to a logical, so the two lightest bound every class.
            known.raise_to(shots, self._distance * (1 - 2.0**-50) - runner_up)

    def compile(self, known: Progress) -> None:
        super().compile(known)
        self._solver.compile()

    def describe(self) -> str:
        return "cold strips, in each logical class"


class Sectors(Rung):
    def __init__(self, sectors: SectorsInTurn, *, with_bound: bool) -> None:
        self._sectors, self._with_bound = sectors, with_bound

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        if self._with_bound and known.shot_weights is None:
            chosen, bounds = self._sectors.solve(known.syndromes(shots))
            known.raise_to(shots, bounds)
        else:
            chosen = self._sectors.correct(known.syndromes(shots), known.own_weights(shots))
        known.offer(shots, chosen)

    def compile(self, known: Progress) -> None:
        super().compile(known)
        self._sectors.compile()

    def describe(self) -> str:
        return "the two sectors in turn" + (
            ", with a bound from the sectors apart" if self._with_bound else ""
        )


class BeliefEnsemble(Rung):
    def __init__(self, model: Model) -> None:
        self._model = model

    @functools.cached_property
    def _ensemble(self) -> Ensemble:
        return Ensemble(self._model, schedule.ENSEMBLE)

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        known.offer(shots, self._ensemble.correct(known.syndromes(shots), known.own_weights(shots)))

    def describe(self) -> str:
        return "an ensemble of belief propagation"


class EnsembleIfRuledOut(BeliefEnsemble):
    """The ensemble, only for corrections that hold an error which the shot's own weights rule out."""

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        if len(rows := np.flatnonzero(np.isinf(known.weight[shots]))):
            with renumbered(rows):
                super().run(known, shots[rows])

    def describe(self) -> str:
        return f"{super().describe()}, if a correction holds an impossible error"


class MatchingBound(Rung):
    takes_shot_weights = False

    def __init__(self, model: Model, lattice: Lattice) -> None:
        self._model, self._lattice = model, lattice

    @functools.cached_property
    def _bounds(self) -> MatchingBounds:
        return MatchingBounds(self._model, self._lattice)

    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        known.raise_to(shots, self._bounds.lower_bounds(known.syndromes(shots)))

    def describe(self) -> str:
        return "the matching bound, which sees strings longer than a window"
