"""Rungs that compare a shot's logical classes: to find the likeliest, to break a tie, or to give the gap."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.ladder import Rung
from colour_ptas.ladder.state import (
    ClassSolver,
    State,
    class_corrections,
    class_weights,
    classes_of,
    flips_of,
    judged_surprisals,
    likeliest_of_lightest,
    surprisals,
)
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model.shots import renumbered


class ClassRung(Rung):
    def __init__(self, solver: ClassSolver) -> None:
        self.solver = solver


class LikeliestClass(ClassRung):
    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        if len(rows := np.flatnonzero(~state.settled[shots])):
            with renumbered(rows):
                likeliest = surprisals(state, self.solver, shots := shots[rows]).argmin(axis=1)
            state.settle(shots, flips_of(self.solver, state.packed[shots], likeliest))
            if isinstance(self.solver, StripSolver):
                state.is_past_strips |= self.solver.is_past_its_range(state.own_weights(shots[:1]))

    def compile(self, state: State) -> None:
        super().compile(state)
        self.solver.compile_likelihoods()

    def describe(self) -> str:
        return "the likeliest class"


class LightestInClass(ClassRung):
    """A correction for flips that are settled. Only the DP can say how far it is from the minimum."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        classes = classes_of(self.solver, state.packed[shots], state.flips()[shots])
        state.take(shots, class_corrections(state, self.solver, shots, classes))
        if isinstance(self.solver, ExactSolver):
            state.raise_to(shots, class_weights(state, self.solver, shots).min(axis=1))

    def describe(self) -> str:
        return "the lightest correction in that class"


class Ties(ClassRung):
    """Of the classes that ``solver`` finds lightest, take the one that ``judge`` finds likeliest."""

    looks_for_ties = True

    def __init__(self, solver: ClassSolver, judge: ClassSolver) -> None:
        self.solver, self._judge = solver, judge

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        shots = shots[state.may_tie[shots]]
        state.may_tie[shots], state.was_tied[shots] = False, True
        if not len(shots):
            return
        totals, packed = class_weights(state, self.solver, shots), state.packed[shots]
        winners = likeliest_of_lightest(totals, judged_surprisals(state, self.solver, self._judge, shots))
        if state.flips_only and isinstance(self.solver, ExactSolver):
            state.settle(shots, flips_of(self.solver, packed, winners))
        else:
            # Pieces from several finders can together be lighter than anything that strips found.
            is_best = totals.min(axis=1) <= state.weight[shots] * (1 + 2 * RELATIVE_ROUNDING)
            shots, winners = shots[is_best], winners[is_best]
            state.take(shots, class_corrections(state, self.solver, shots, winners))

    def compile(self, state: State) -> None:
        if state.may_tie[0]:
            super().compile(state)
            self._judge.compile_likelihoods()

    def describe(self) -> str:
        by = "exact likelihoods" if isinstance(self._judge, ExactSolver) else "the likelihoods from strips"
        return f"ties between classes, broken by {by}"


class ExactGap(Rung):
    def __init__(self, solver: ExactSolver) -> None:
        self.solver = solver

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        totals = np.sort(class_weights(state, self.solver, shots), axis=1)
        state.gap[shots] = totals[:, 1] - totals[:, 0] if totals.shape[1] > 1 else np.inf

    def compile(self, state: State) -> None:
        super().compile(state)
        self.solver.compile()

    def describe(self) -> str:
        return "the exact gap"


class StripsGap(ClassRung):
    """An estimate speaks of the predicted class, so it is 0 if another class was found to be lighter."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        totals = class_weights(state, self.solver, shots)
        predicted = classes_of(self.solver, state.packed[shots], state.flips()[shots])
        is_own = predicted[:, None] == np.arange(totals.shape[1])
        own = np.minimum(totals[is_own], state.weight[shots])
        state.gap[shots] = np.maximum(totals.min(axis=1, where=~is_own, initial=np.inf) - own, 0)

    def describe(self) -> str:
        return "the gap, estimated by cold strips"


class EnsembleGap(Rung):
    """The search for another class may find a lighter correction, which is then kept."""

    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        packed, weights = state.packed[shots], state.own_weights(shots)
        state.gap[shots], lightest = state.structure.ensemble.estimate_gap(
            packed, weights, state.lists(shots)
        )
        state.settled[shots] = False
        state.take_lists(shots, lightest)

    def describe(self) -> str:
        return "the gap, estimated by the ensemble"
