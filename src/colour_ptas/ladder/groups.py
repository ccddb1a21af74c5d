"""Components that share observables, and the choices between their classes that none can make alone.

Those are the likeliest joint class, the winner of a tie, and the best class that forced observables allow.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.class_rungs import LightestInClass
from colour_ptas.ladder.joint_classes import Costs, JointClasses
from colour_ptas.ladder.state import (
    ClassSolver,
    State,
    class_weights,
    classes_of,
    flips_of,
    judged_surprisals,
    likeliest_of_lightest,
    surprisals,
)
from colour_ptas.methods.dp.exact import ExactSolver, has_tie
from colour_ptas.model.components import Component
from colour_ptas.model.shots import UnexplainedShot, renumbered


class Group:
    """Takes components by their ``places`` in the pipeline, each with the solver that numbers its classes.

    The observables from ``num_free`` on are forced.
    """

    def __init__(self, members: dict[int, tuple[Component, ClassSolver]], num_free: int) -> None:
        self.places, self.solvers = list(members), [solver for _, solver in members.values()]
        self.classes = JointClasses(
            [(own.observables, solver.class_flips) for own, solver in members.values()]
        )
        observables = self.classes.observables
        self._columns = [np.searchsorted(observables, own.observables) for own, _ in members.values()]
        self.is_forced = observables >= num_free
        self.forced_columns = observables[self.is_forced] - num_free

    def total(self, flips: Sequence[NDArray[np.bool_]]) -> NDArray[np.bool_]:
        """Add up the components' flips, on the group's observables."""
        total = np.zeros((len(flips[0]), len(self.classes.observables)), dtype=bool)
        for columns, own in zip(self._columns, flips, strict=True):
            total[:, columns] ^= own
        return total


class GroupState:
    """A group in a batch of shots. It takes every component's state after the climb, and `Shots.forced`."""

    def __init__(self, group: Group, states: Sequence[State], forced: NDArray[np.bool_] | None) -> None:
        self._group, self._classes = group, group.classes
        self._members = [
            (states[place], solver) for place, solver in zip(group.places, group.solvers, strict=True)
        ]
        self._every_shot, self._flips_only = np.arange(len(states[0].packed)), states[0].flips_only
        self._forced = (
            np.zeros((len(self._every_shot), 0), bool) if forced is None else forced[:, group.forced_columns]
        )

    def patterns_and_surprisals(self) -> tuple[NDArray[np.int64], Costs]:
        """Return the flips of each shot's allowed classes, as numbers, and -ln of their likelihoods."""
        shots, bits = self._every_shot, ~self._group.is_forced << self._classes.observables
        patterns = (self._base_flips(shots) @ bits)[:, None] ^ self._classes.class_flips @ bits
        costs, is_allowed = self._classes.surprisals(self._own_surprisals(shots)), self._allowed(shots)
        return patterns[is_allowed].reshape(len(shots), -1), costs[is_allowed].reshape(len(shots), -1)

    def choose_likeliest(self) -> None:
        """Move the components to classes that together have the likeliest allowed flips."""
        barred = np.flatnonzero(self._is_barred())
        if not len(shots := self._every_shot if len(self._members) > 1 else barred):
            return
        with renumbered(barred):
            self._compare_other_classes(barred)
        with renumbered(shots):
            costs = self._own_surprisals(shots)
            likeliest = self._restricted(self._classes.surprisals(costs), shots).argmin(axis=1)
            if not self._flips_only:
                costs = [_true_weights(state, solver, shots) for state, solver in self._members]
        choices = self._classes.lightest_classes(costs, likeliest)
        for (state, solver), classes in zip(self._members, choices, strict=True):
            state.settle(shots, flips_of(solver, state.packed[shots], classes))
            if not self._flips_only:
                LightestInClass(solver).run(state, shots)

    def choose_lightest(self, judges: Sequence[ClassSolver]) -> None:
        """Move the components to the lightest allowed joint class, and to the likeliest if several tie."""
        is_open = self._is_barred()
        if len(self._members) > 1:
            is_open |= np.any([state.was_tied for state, _ in self._members], axis=0)
        if not len(shots := np.flatnonzero(is_open)):
            return
        tables, totals = self._weights(shots)
        best = totals.argmin(axis=1)
        if len(tied := np.flatnonzero(has_tie(totals))):
            costs = [
                judged_surprisals(state, solver, judge, shots[tied])
                for (state, solver), judge in zip(self._members, judges, strict=True)
            ]
            best[tied] = likeliest_of_lightest(totals[tied], self._classes.surprisals(costs))
        is_exact = all(isinstance(solver, ExactSolver) for _, solver in self._members)
        choices = self._classes.lightest_classes(tables, best)
        for (state, solver), classes in zip(self._members, choices, strict=True):
            flips = flips_of(solver, state.packed[shots], classes)
            moves = (flips != state.flips()[shots]).any(axis=1)
            if is_exact and self._flips_only:
                state.settle(shots, flips)
            elif len(moved := shots[moves]):
                state.change_class(solver, moved, classes[moves])
                # Otherwise the bound stays that of all classes, which holds for the allowed ones too.
                if is_exact:
                    state.raise_to(moved, state.weight[moved])

    def gaps(self) -> NDArray[np.float64]:
        """Return how much heavier the second-lightest allowed class is. Call this before any choice."""
        totals = np.sort(self._weights(self._every_shot)[1], axis=1)
        return totals[:, 1:].min(axis=1, initial=np.inf) - totals[:, 0]

    def _compare_other_classes(self, barred: NDArray[np.intp]) -> None:
        """Fill in the surprisals of shots whose likeliest class is ruled out. Quiet ones have none yet.

        Strips give up on the likelihoods of classes that trail, so if several are allowed, weights stand in.
        """
        has_choice = (~self._classes.class_flips[:, self._group.is_forced].any(axis=1)).sum() > 1
        for state, solver in self._members if len(barred) else []:
            surprisals(state, solver, barred)
            if has_choice and not isinstance(solver, ExactSolver):
                log_odds = state.log_odds if state.shot_weights is None else state.log_odds[barred]
                state.tables_of(solver).surprisals[barred] = solver.lightest(
                    state.packed[barred], log_odds
                ).totals

    def _base_flips(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Return the flips of each shot's joint class 0."""
        return self._group.total([solver.base_flips(state.packed[shots]) for state, solver in self._members])

    def _is_barred(self) -> NDArray[np.bool_]:
        """Say of each shot whether its flips so far give a forced observable the wrong value."""
        if not self._forced.size:
            return np.zeros(len(self._every_shot), dtype=bool)
        flips = self._group.total([state.flips() for state, _ in self._members])
        return (flips[:, self._group.is_forced] != self._forced).any(axis=1)

    def _allowed(self, shots: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Mark the joint classes that give the forced observables their values."""
        is_forced = self._group.is_forced
        wanted = self._forced[shots] ^ self._base_flips(shots)[:, is_forced]
        return (self._classes.class_flips[:, is_forced] == wanted[:, None]).all(axis=2)

    def _restricted(self, costs: Costs, shots: NDArray[np.intp]) -> Costs:
        costs = np.where(self._allowed(shots), costs, np.inf)
        UnexplainedShot.raise_first(np.isinf(costs).all(axis=1))
        return costs

    def _weights(self, shots: NDArray[np.intp]) -> tuple[list[Costs], Costs]:
        """Return the least weight found in each component's classes, and in each allowed joint class."""
        with renumbered(shots):
            tables = [_true_weights(state, solver, shots) for state, solver in self._members]
            return tables, self._restricted(self._classes.least_weights(tables), shots)

    def _own_surprisals(self, shots: NDArray[np.intp]) -> list[Costs]:
        """A quiet shot has no likelihoods, and its class counts as certain."""
        tables = []
        for state, solver in self._members:
            table = state.tables_of(solver).surprisals
            if len(quiet := shots[np.isnan(table[shots, 0])]):
                table[quiet] = np.inf
                table[quiet, classes_of(solver, state.packed[quiet], state.flips()[quiet])] = 0
            tables.append(table[shots])
        return tables


def _true_weights(state: State, solver: ClassSolver, shots: NDArray[np.intp]) -> Costs:
    """Return `class_weights`, unscaled. A shot's correction can be lighter than what strips found."""
    table = np.zeros((len(state.packed), len(solver.class_flips)))
    table[shots] = class_weights(state, solver, shots)
    if not isinstance(solver, ExactSolver):
        own = classes_of(solver, state.packed[shots], state.flips()[shots])
        table[shots, own] = np.minimum(table[shots, own], state.weight[shots])
    return state.weight_range.unscaled(table)[shots]
