"""The answers for a whole model, put together from the states in which its components left their ladders."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.groups import GroupState
from colour_ptas.ladder.ladder import Ladder
from colour_ptas.ladder.state import State
from colour_ptas.methods.dp.units import RELATIVE_ROUNDING
from colour_ptas.model.components import Component
from colour_ptas.model.error_sets import total_flips, total_weights
from colour_ptas.model.shots import ShotWeights
from colour_ptas.rewriting.rewritten import RewrittenModel, Shots
from colour_ptas.runtime import portable_math

# One unproved shot is enough for a warning. So provers first take this many, and then four times as many.
_FIRST_SLICE = 64


class Climbed(NamedTuple):
    component: Component
    ladder: Ladder
    state: State


class Answers(NamedTuple):
    """Only what the question asked for may be read. No prover has run until a ``prove`` method is called."""

    rewritten: RewrittenModel
    shots: Shots
    epsilon: float
    weights: ShotWeights
    climbed: list[Climbed]
    groups: list[GroupState]
    gaps: NDArray[np.float64]

    @property
    def num_shots(self) -> int:
        return len(self.shots.packed)

    def flips(self) -> NDArray[np.bool_]:
        if self.rewritten.hides_observables:
            return total_flips(self.corrections(), self.rewritten.written.flips)
        flips = self._default_flips()
        for component, _, state in self.climbed:
            flips[:, component.place_of_observables(flips)] ^= state.flips()
        return flips[:, : self.rewritten.num_free_observables]

    def corrections(self) -> NDArray[np.bool_]:
        chosen = np.zeros((self.num_shots, self.rewritten.plain.num_mechanisms), dtype=bool)
        for component, _, state in self.climbed:
            chosen[:, component.place_of_mechanisms(chosen)] = state.chosen[:, : len(component.mechanisms)]
        return self.rewritten.corrections(self.shots, chosen)

    def probabilities(self) -> NDArray[np.float64]:
        """Return the chance of each pattern of flips, indexed with observable ``i`` as bit ``i``."""
        shots = self.num_shots
        patterns, chances = np.zeros((shots, 1), dtype=np.int64), np.ones((shots, 1))
        for group in self.groups:
            own, surprisals = group.patterns_and_surprisals()
            odds = portable_math.exp(surprisals.min(axis=1, keepdims=True) - surprisals)
            odds /= odds.sum(axis=1, keepdims=True)
            patterns = (patterns[:, :, None] | own[:, None]).reshape(shots, -1)
            chances = (chances[:, :, None] * odds[:, None]).reshape(shots, -1)
        observables = self.rewritten.num_free_observables
        probabilities = np.zeros((shots, 1 << observables))
        patterns ^= (self._default_flips()[:, :observables] @ (1 << np.arange(observables)))[:, None]
        np.put_along_axis(probabilities, patterns, chances, axis=1)
        return probabilities

    def prove(
        self, chosen: NDArray[np.bool_]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
        """Run every prover. Return the weights of the `corrections`, their bounds, and which are proved."""
        totals = np.zeros((2, self.num_shots))
        if self.shots.conditioned:
            totals[0] = self.shots.conditioned.offsets()
        for _, ladder, state in self.climbed:
            ladder.prove(state, state.with_defects, thoroughly=True)
            with np.errstate(over="ignore"):
                totals += state.weight_and_excess()
        weights = self.rewritten.written.weights if self.weights is None else self.weights
        total = weight = total_weights(chosen, weights)
        excess = totals[1]
        if self.rewritten.plain.disjoint is not None:  # Two Paulis may have stood for a heavier third.
            excess += np.where(weight > totals[0] * (1 + RELATIVE_ROUNDING), weight - totals[0], 0)
        # A sum of finite weights can overflow. Such a shot is judged in a larger unit.
        unit = np.where(weight > 2.0**1000, 2.0**32, 1)
        if (unit > 1).any():
            total, excess = total_weights(chosen, weights / unit[:, None]), excess / unit
        bound = np.clip(total - excess, 0, np.finfo(np.float64).max / unit) * unit
        return weight, bound, is_proved(total, excess, self.epsilon)

    def prove_until_one_fails(self) -> bool:
        """Run the cheap provers, and stop at a shot that stays unproved. Return whether none did.

        The weight that heralds fix is left out, so that it is as hard to pass with them as with a mask.
        """
        is_open = np.zeros(self.num_shots, dtype=bool)
        for _, _, state in self.climbed:
            is_open[state.needing_proof(state.with_defects)] = True
        shots, size = np.flatnonzero(is_open), _FIRST_SLICE
        while len(shots):
            # A component that is proved with room to spare can make up for one that is not.
            some = shots[:size]
            totals = np.zeros((2, self.num_shots))
            for _, ladder, state in self.climbed:
                ladder.prove(state, some, thoroughly=False)
                totals += state.weight_and_excess()
            if not is_proved(totals[0, some], totals[1, some], self.epsilon).all():
                return False
            shots, size = shots[size:], 4 * size
        return True

    def _default_flips(self) -> NDArray[np.bool_]:
        flips = np.zeros((self.num_shots, self.rewritten.plain.num_observables), dtype=bool)
        if self.shots.conditioned:
            flips[:, : self.rewritten.num_free_observables] = self.shots.conditioned.flips
        return flips


def is_proved(weight: NDArray[np.float64], excess: NDArray[np.float64], epsilon: float) -> NDArray[np.bool_]:
    return weight <= (1 + epsilon) * (weight - excess)
