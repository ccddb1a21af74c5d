"""The ladder: a list of rungs, which each shot climbs until its correction is proved.

A *finder* may change a shot's correction. A *prover* only raises its lower bound, so no prediction depends on
whether provers run. `choice` builds the list.
"""

import abc
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.progress import Progress
from colour_ptas.ladder.route import Answer, Prediction, Proving, Route
from colour_ptas.model import Model
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack, renumbered
from colour_ptas.model.tally import total_flips
from colour_ptas.model.tanner import tanner_graph

# To decide on a warning, provers take this many shots, and then four times as many each time.
_FIRST_SLICE = 64


class Rung(abc.ABC):
    # If false, shots that come with their own weights pass it by.
    takes_shot_weights = True

    @abc.abstractmethod
    def run(self, known: Progress, shots: NDArray[np.intp]) -> None:
        """Work on some open shots. An `UnexplainedShot` is numbered among those."""

    @abc.abstractmethod
    def describe(self) -> str:
        """Say in a phrase what the rung does."""

    def compile(self, known: Progress) -> None:
        """Build and compile whatever a later shot could need, given one shot with no defect."""
        self.run(known, np.arange(1))


class Ladder(Route):
    """The rungs of one connected model.

    Args:
        model: The model.
        epsilon: A shot leaves once its correction is within 1 + epsilon of its bound.
        summary: Lines for `describe` that follow the rungs.
        finders: The last of them takes every shot that is left.
        cheap_provers: These are worth running just to avoid a warning.
        dear_provers: These run only where bounds are asked for.
    """

    def __init__(
        self,
        model: Model,
        epsilon: float,
        summary: Sequence[str],
        finders: Sequence[Rung],
        cheap_provers: Sequence[Rung] = (),
        dear_provers: Sequence[Rung] = (),
    ) -> None:
        super().__init__(model)
        self._epsilon, self._summary, self._graph = epsilon, summary, tanner_graph(model.checks)
        self.rungs = finders, cheap_provers, dear_provers

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        known = self._start(pack(syndromes), weights, flips_only=False)
        _climb(self._rungs_for(proving)[len(self.rungs[Proving.NONE]) :], known, self._find(known))
        return Answer.of(known.chosen, known.weight, known.bound)

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        known = self._start(packed, weights, flips_only=True)
        shots = self._find(known)
        if len(rest := known.with_defects[~known.settled[known.with_defects]]):
            known.flips[rest] = total_flips(known.chosen[rest], self.model.flips)
        return Prediction(known.flips, self._unproved(known, shots))

    def compile(self, proving: Proving, *, flips_only: bool) -> None:
        nothing = pack(np.zeros((1, self.model.num_detectors), dtype=bool))
        for rung in self._rungs_for(proving):
            rung.compile(known := self._start(nothing, None, flips_only=flips_only))
        total_flips(known.chosen, self.model.flips)
        self.weigh(known.chosen, None)

    def describe(self) -> list[str]:
        roles = "Finder", "Prover", "Prover, not in decode_batch"
        lines = [
            f"{role}: {rung.describe()}"
            for role, rungs in zip(roles, self.rungs, strict=True)
            for rung in rungs
        ]
        return [
            "Route: each shot takes these rungs in turn, until it is proved",
            *(f"  {line}" for line in lines),
            *self._summary,
        ]

    def _start(self, packed: NDArray[np.uint8], weights: ShotWeights, *, flips_only: bool) -> Progress:
        return Progress(self.model, self._graph, packed, weights, self._epsilon, flips_only=flips_only)

    def _find(self, known: Progress) -> NDArray[np.intp]:
        shots = _climb(self.rungs[Proving.NONE], known, known.with_defects)
        # The last finder chooses an error that a shot's weights rule out only if nothing else explains the
        # shot.
        UnexplainedShot.raise_first(np.isinf(known.weight) & ~known.settled)
        return shots

    def _rungs_for(self, proving: Proving) -> list[Rung]:
        return [rung for rungs in self.rungs[: proving + 1] for rung in rungs]

    def _unproved(self, known: Progress, shots: NDArray[np.intp]) -> Iterator[int]:
        size = _FIRST_SLICE
        while len(shots):
            yield from _climb(self.rungs[Proving.CHEAP], known, shots[:size]).tolist()
            shots, size = shots[size:], 4 * size


def _climb(rungs: Sequence[Rung], known: Progress, shots: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the shots that are still open after the last rung."""
    for rung in rungs:
        if len(shots) and (known.shot_weights is None or rung.takes_shot_weights):
            with renumbered(shots):
                rung.run(known, shots)
            shots = shots[~known.settled[shots]]
            shots = shots[known.unproved(shots)] if len(shots) else shots
    return shots
