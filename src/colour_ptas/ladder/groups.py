"""Components that share observables. Their lightest classes can be found apart, but not their likeliest."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.class_rungs import LightestInClass
from colour_ptas.ladder.class_tables import ClassSolver, class_weights, classes_of, flips_of
from colour_ptas.ladder.joint_classes import JointClasses
from colour_ptas.ladder.state import State
from colour_ptas.model.components import Component


class Group:
    """Takes components by their ``places`` in the pipeline, each with the solver of its likelihoods.

    Methods take those components' states, once they have climbed.
    """

    def __init__(self, members: dict[int, tuple[Component, ClassSolver]]) -> None:
        self.places, self._members = list(members), list(members.values())
        self.classes = JointClasses([(own.observables, solver.class_flips) for own, solver in self._members])

    def base_flips(self, states: list[State]) -> NDArray[np.bool_]:
        """Return the flips of each shot's joint class 0, on the group's observables."""
        base = np.zeros((len(states[0].packed), len(self.classes.observables)), dtype=bool)
        for (component, solver), known in zip(self._members, states, strict=True):
            places = np.searchsorted(self.classes.observables, component.observables)
            base[:, places] ^= solver.base_flips(known.packed)
        return base

    def surprisals(self, states: list[State]) -> NDArray[np.float64]:
        return self.classes.surprisals(self._own_surprisals(states))

    def choose_jointly(self, states: list[State]) -> None:
        """Move the components to classes that together have the likeliest flips."""
        if len(states) == 1:
            return
        shots, solvers = np.arange(len(states[0].packed)), [solver for _, solver in self._members]
        costs = self._own_surprisals(states)
        likeliest = self.classes.surprisals(costs).argmin(axis=1)
        if not states[0].flips_only:
            costs = [
                known.weight_range.unscaled(class_weights(known, solver, shots))
                for known, solver in zip(states, solvers, strict=True)
            ]
        choices = self.classes.lightest_classes(costs, likeliest)
        for known, solver, classes in zip(states, solvers, choices, strict=True):
            known.settle(shots, flips_of(solver, known.packed, classes))
            if not known.flips_only:
                LightestInClass(solver).run(known, shots)

    def _own_surprisals(self, states: list[State]) -> list[NDArray[np.float64]]:
        """A quiet shot has no likelihoods, and its class counts as certain."""
        tables = []
        for (_, solver), known in zip(self._members, states, strict=True):
            if known.surprisals is None:
                known.surprisals = np.full((len(known.packed), len(solver.class_flips)), np.nan)
            if len(quiet := np.flatnonzero(np.isnan(known.surprisals[:, 0]))):
                known.surprisals[quiet] = np.inf
                known.surprisals[quiet, classes_of(solver, known.packed[quiet], known.flips()[quiet])] = 0
            tables.append(known.surprisals)
        return tables
