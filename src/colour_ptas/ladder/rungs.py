"""The rungs that each run one method. Those that compare classes or use windows have files of their own."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.ladder import Rung
from colour_ptas.ladder.sectors import SectorsInTurn
from colour_ptas.ladder.state import State, class_corrections, class_weights, flips_of
from colour_ptas.methods.dp.exact import ExactSolver, has_tie
from colour_ptas.methods.search.packing import solve_by_packing
from colour_ptas.methods.search.quiet import QuietSearch
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.shots import renumbered
from colour_ptas.scheme.solver import SchemeSolver


class ExactDp(Rung):
    """With ``tabulates``, flips always come from each class's exact weight, which a later rung needs."""

    looks_for_ties = True

    def __init__(self, solver: ExactSolver, *, tabulates: bool = False) -> None:
        self._solver, self._tabulates = solver, tabulates

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        packed, weights = state.packed.take(shots, axis=0), state.own_weights(shots)
        may_tie = state.may_tie[shots]
        wants_flips = state.flips_only and state.structure.has_few_observables
        # Ties need that table too, and with whole units it costs no more.
        if wants_flips and (self._tabulates or (weights is None and self._solver.unit and may_tie.any())):
            totals = class_weights(state, self._solver, shots)
            state.settle(shots, flips_of(self._solver, packed, totals.argmin(axis=1)))
            is_tied = has_tie(totals)
        elif wants_flips:
            flips, is_tied = self._solver.predict(packed, weights)
            state.settle(shots, flips)
        else:
            chosen, is_tied = self._solver.lightest(packed, weights)
            state.take(shots, chosen)
            state.bound[shots] = state.weight[shots]
        state.may_tie[shots] = may_tie & is_tied

    def compile(self, state: State) -> None:
        super().compile(state)
        self._solver.compile(corrections=not state.flips_only)

    def describe(self) -> str:
        return "the exact DP"


class Quiet(Rung):
    """Settle the *quiet* shots: those with a correction lighter than half of ``distance()``."""

    takes_shot_weights = False

    def __init__(self, model: Model, distance: Callable[[], float], steps: int) -> None:
        self._model, self._distance, self._steps = model, distance, steps

    @functools.cached_property
    def _search(self) -> QuietSearch:
        return QuietSearch(self._model.checks, self._model.flips, self._model.weights, self._distance())

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if state.flips_only:
            self._settle(state, shots, self._steps)
            return
        # Later finders can only lighten these corrections, which keeps them in the same class.
        found = np.zeros((len(shots), self._model.num_mechanisms), dtype=bool)
        is_quiet, flips = self._search.settle(state.packed[shots], self._steps, found)
        state.settle(shots[is_quiet], flips[is_quiet])
        state.offer(shots[is_quiet], found[is_quiet])

    def _settle(self, state: State, shots: NDArray[np.intp], steps: int) -> NDArray[np.intp]:
        packed, weights = state.packed.take(shots, axis=0), state.own_weights(shots)
        is_quiet, flips = self._search.settle(packed, steps, weights=weights)
        state.settle(shots[is_quiet], flips.compress(is_quiet, axis=0))
        return shots[~is_quiet]

    def describe(self) -> str:
        return "a short search that settles quiet shots"


class QuietBeforeDp(Quiet):
    """Every later rung is exact here, so the effort may depend on the batch without changing an answer."""

    takes_shot_weights = True

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if state.flips_only:
            short = min(self._steps, max(schedule.SHORT_QUIET_STEPS, self._steps // schedule.FEW_SHOTS))
            left = self._settle(state, shots, short)
            # The DP costs as much for one shot as for a vector, so a long search must be able to leave none.
            if 0 < len(left) <= schedule.FEW_SHOTS and short < self._steps:
                self._settle(state, left, self._steps)


class Packing(Rung):
    """For a model whose weights are whole units."""

    takes_shot_weights = False

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        densities = state.densities(shots)
        crowding = state.model.num_detectors * densities * densities * densities
        shots = shots[crowding <= schedule.MAX_CROWDING_FOR_PACKING]
        graph, (steps, _, per_unit) = state.structure.graph, state.scale
        bounds, is_solved, chosen = solve_by_packing(graph, steps[0], per_unit[0], state.packed[shots])
        state.raise_to_steps(shots, bounds)
        state.offer(shots[is_solved], chosen)

    def describe(self) -> str:
        return "a packing bound on sparse shots, and a search for a correction that meets it"


class NoCloseRival(Rung):
    """A proved correction can tie only if a logical operator lies half on it. Others need no strips."""

    looks_for_ties = True

    def __init__(self, solver: StripSolver) -> None:
        self._solver = solver

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if len(shots := shots[state.may_tie[shots] & ~state.unproved(shots)]):
            state.may_tie[shots] = self._solver.has_close_rival(state.chosen[shots], state.own_weights(shots))

    def describe(self) -> str:
        return "a search for a rival class, on proved shots"


class ColdStrips(Rung):
    """``distance`` is at most the weight of any logical operator, or 0."""

    looks_for_ties = True

    def __init__(self, solver: StripSolver, distance: float) -> None:
        self._solver, self._distance = solver, distance

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        totals = class_weights(state, self._solver, shots)
        state.offer(shots, class_corrections(state, self._solver, shots, totals.argmin(axis=1)))
        state.may_tie[shots] &= has_tie(totals)
        state.is_past_strips |= self._solver.is_past_its_range(state.own_weights(shots[:1]))
        if state.shot_weights is None and self._solver.tells_classes_apart:
            # Corrections in different classes add up to a logical, so the two lightest bound every class.
            runner_up = np.sort(totals, axis=1)[:, 1:].min(axis=1, initial=np.inf)
            state.raise_to(shots, self._distance * (1 - 2.0**-50) - runner_up)

    def describe(self) -> str:
        return "cold strips, in each logical class"


class BothSectors(Rung):
    def __init__(self, sectors: SectorsInTurn, *, with_bound: bool) -> None:
        self._sectors, self._with_bound = sectors, with_bound

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if self._with_bound and state.shot_weights is None:
            chosen, bounds = self._sectors.solve(state.syndromes(shots))
            state.raise_to(shots, bounds)
        else:
            chosen = self._sectors.correct(state.syndromes(shots), state.own_weights(shots))
        state.offer(shots, chosen)

    def compile(self, state: State) -> None:
        super().compile(state)
        self._sectors.compile()

    def describe(self) -> str:
        bound = ", with a bound from the sectors apart" if self._with_bound else ""
        return f"the two sectors in turn{bound}"


class BeliefEnsemble(Rung):
    """With ``in_doubt``, its shots are those that windows could not prove, so each gets more members."""

    def __init__(self, *, in_doubt: bool = False) -> None:
        self._in_doubt = in_doubt

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        ensemble, weights = state.structure.ensemble, state.own_weights(shots)
        found = ensemble.correct(state.packed[shots], weights, in_doubt=self._in_doubt)
        state.offer_lists(shots, found if state.flips_only else ensemble.lighten(weights, found))
        state.may_tie[shots] = False

    def describe(self) -> str:
        return "an ensemble of belief propagation"


class Votes(Rung):
    """Windows cannot see a tie. So the class that most members find takes over, if it is no heavier."""

    takes_shot_weights, looks_for_ties = False, True

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if len(shots := shots[state.may_tie[shots]]):
            state.offer_lists(shots, state.structure.ensemble.correct(state.packed[shots], None))
            state.may_tie[shots] = False

    def describe(self) -> str:
        return "ties between classes, broken by the ensemble's votes"


class EnsembleIfRuledOut(BeliefEnsemble):
    """The ensemble, only for corrections that hold an error which the shot's own weights rule out."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if len(rows := np.flatnonzero(np.isinf(state.weight[shots]))):
            with renumbered(rows):
                super().run(state, shots[rows])

    def describe(self) -> str:
        return f"{super().describe()}, if a correction holds an impossible error"


class MatchingBound(Rung):
    takes_shot_weights = False

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        state.raise_to(shots, state.structure.matching_bounds.lower_bounds(state.syndromes(shots)))

    def describe(self) -> str:
        return "the matching bound, which sees strings longer than a window"


class Portals(Rung):
    def __init__(self, scheme: SchemeSolver) -> None:
        self._scheme = scheme

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        state.take(shots, self._scheme.corrections(state.syndromes(shots)))

    def describe(self) -> str:
        return "the lightest error set that respects the portals"


class PortalBound(Portals):
    """It must be the first rung to follow `Portals`, since the paper's factor holds for that correction."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        state.raise_to(shots, self._scheme.lower_bounds(state.syndromes(shots), state.chosen[shots]))

    def describe(self) -> str:
        return "the scheme's own factor, and the matching bound"
