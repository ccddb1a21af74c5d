"""The ladder: the rungs that one component's shots climb to answer one question. `choice` builds it."""

import abc
import dataclasses
import enum
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.state import ClassSolver, State
from colour_ptas.ladder.structure import Structure
from colour_ptas.model.error_sets import total_flips, total_weights
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, renumbered


class Question(enum.Flag):
    """What a call asks of each shot. Without ``EXACT``, a gap or a likelihood may be an estimate.

    With ``TIES_DISCARDED``, the caller throws away each shot whose classes tie, so any of them will do.
    """

    FLIPS = enum.auto()
    CORRECTION = enum.auto()
    GAP = enum.auto()
    LIKELIHOODS = enum.auto()
    EXACT = enum.auto()
    TIES_DISCARDED = enum.auto()


class Rung(abc.ABC):
    # If false, shots that come with their own weights pass it by.
    takes_shot_weights = True
    # If true, a finder also takes the proved shots whose classes may tie.
    looks_for_ties = False

    @abc.abstractmethod
    def run(self, state: State, shots: NDArray[np.intp]) -> None:
        """Work on some shots. A `RefusedShot` is numbered among those."""

    @abc.abstractmethod
    def describe(self) -> str:
        """Say in a phrase what the rung does."""

    def compile(self, state: State) -> None:
        """Build and compile whatever a later shot could need, given one shot with no defect."""
        self.run(state, np.arange(1))


@dataclasses.dataclass(frozen=True)
class Ladder:
    """Four lists of rungs, which run in this order.

    Attributes:
        finders: These may change a correction. A shot leaves them once it is proved within 1 + ``epsilon``,
            and no tie is left to break. The last one that finds corrections must take every shot.
        surveys: These compare the classes of every shot.
        cheap_provers: A prover only raises lower bounds, so no prediction depends on whether it runs. These
            are worth running just to avoid a warning.
        dear_provers: These run only where bounds are asked for.
        flips_only: Whether no correction is wanted.
        keeps_lists: Whether its finders, surveys and cheap provers hold corrections only as short lists.
        breaks_ties: Whether the finders do so. With ``never_ties``, the model's own weights make no tie.
        likelihood_solver: The solver by which the surveys take the likeliest class, if they do.
        weight_solver: The solver that fills the table of class weights, if one can.
        tie_judge: The solver whose likelihoods break ties between those classes.
        heading: The line of `describe` that goes before the rungs. The ``summary`` follows them.
    """

    structure: Structure
    finders: Sequence[Rung] = ()
    surveys: Sequence[Rung] = ()
    cheap_provers: Sequence[Rung] = ()
    dear_provers: Sequence[Rung] = ()
    epsilon: float = 0
    flips_only: bool = False
    keeps_lists: bool = False
    breaks_ties: bool = False
    never_ties: bool = False
    likelihood_solver: ClassSolver | None = None
    weight_solver: ClassSolver | None = None
    tie_judge: ClassSolver | None = None
    heading: str = "each shot takes these rungs in turn, until it is proved"
    summary: Sequence[str] = ()

    def start(self, packed: NDArray[np.uint8], weights: ShotWeights, log_odds: ShotWeights = None) -> State:
        state = State(
            self.structure, packed, weights, self.epsilon, flips_only=self.flips_only, log_odds=log_odds
        )
        if self._has_ties_to_break(weights):
            state.may_tie[state.with_defects] = True
        return state

    def climb(self, packed: NDArray[np.uint8], weights: ShotWeights, log_odds: ShotWeights = None) -> State:
        """Run the finders and the surveys. Shots are those of the component before it was restored."""
        if restoration := self.structure.restoration:
            packed = restoration.syndromes(packed)
            weights, log_odds = restoration.weights(weights), restoration.weights(log_odds)
        state = self.start(packed, weights, log_odds)
        if self.finders:
            _take_rungs(self.finders, state, state.with_defects)
            # A finder chooses an error that a shot's weights rule out only if nothing else explains the shot.
            UnexplainedShot.raise_first(np.isinf(state.weight) & ~state.settled)
        for rung in self.surveys:
            _run(rung, state, np.arange(len(packed)))
        return state

    def prove(self, state: State, shots: NDArray[np.intp], *, thoroughly: bool) -> None:
        """Raise the bounds of some shots that have climbed."""
        _take_rungs(self._provers(thoroughly), state, state.needing_proof(shots[~state.is_unprovable[shots]]))

    def compile(self, *, thoroughly: bool, reweighted: bool = False) -> None:
        """Build and compile now whatever a later shot could need, with weights of its own or not."""
        model = self.structure.model
        weights = model.weights[None] if reweighted else None
        nothing = pack(np.zeros((1, model.num_detectors), dtype=bool))
        for rung in [*self.finders, *self.surveys, *self._provers(thoroughly)]:
            state = self.start(nothing, weights)
            state.may_tie[0] = self._has_ties_to_break(weights)
            if rung.takes_shot_weights or not reweighted:
                rung.compile(state)
        if self.finders or not self.flips_only:
            total_flips(no_errors := np.zeros((1, model.num_mechanisms), dtype=bool), model.flips)
            total_weights(no_errors, model.weights)

    def describe(self) -> list[str]:
        roles = {
            "Finder": self.finders,
            "Survey": self.surveys,
            "Prover": self.cheap_provers,
            "Prover, not in decode_batch": self.dear_provers,
        }
        lines = [f"  {role}: {rung.describe()}" for role, rungs in roles.items() for rung in rungs]
        restored = [self.structure.restoration.describe()] if self.structure.restoration else []
        return [*restored, f"Route: {self.heading}", *lines, *self.summary]

    def _has_ties_to_break(self, weights: ShotWeights) -> bool:
        return self.breaks_ties and not (self.never_ties and weights is None)

    def _provers(self, thoroughly: bool) -> Sequence[Rung]:
        return [*self.cheap_provers, *self.dear_provers] if thoroughly else self.cheap_provers


def _take_rungs(rungs: Sequence[Rung], state: State, unproved: NDArray[np.intp]) -> None:
    for rung in rungs:
        shots = unproved
        if rung.looks_for_ties and state.may_tie.any():
            is_taken = state.may_tie.copy()
            is_taken[unproved] = True
            shots = np.flatnonzero(is_taken)
        if len(shots):
            _run(rung, state, shots)
            unproved = state.needing_proof(unproved)


def _run(rung: Rung, state: State, shots: NDArray[np.intp]) -> None:
    if state.shot_weights is None or rung.takes_shot_weights:
        with renumbered(shots):
            rung.run(state, shots)
