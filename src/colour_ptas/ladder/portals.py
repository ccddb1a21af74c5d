"""The paper's scheme at a chosen number of portals."""

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.options import Options
from colour_ptas.ladder.route import Answer, Prediction, Proving, Route, is_proved
from colour_ptas.model import Model, parities
from colour_ptas.model.lattice import recognise
from colour_ptas.model.shots import ShotWeights, unpack
from colour_ptas.scheme.solver import SchemeSolver


class PortalRoute(Route):
    """A shot that the scheme leaves unproved goes to ``last_resort``, if there is one."""

    def __init__(self, model: Model, options: Options, last_resort: Route | None) -> None:
        super().__init__(model)
        assert options.portals is not None
        self._solver = SchemeSolver(model, recognise(model), portals=options.portals, offsets=options.offsets)
        self._epsilon = options.epsilon
        self._last_resort = last_resort

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        chosen, bound = self._solver.solve(syndromes)
        answer = Answer.of(chosen, weight := self.weigh(chosen, None), bound)
        if self._last_resort:
            unproved = ~is_proved(weight, answer.excess, self._epsilon)
            chosen[unproved], answer.excess[unproved] = self._last_resort.solve(syndromes[unproved], None)
        return answer

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        syndromes = unpack(packed, self.model.num_detectors)
        chosen = (
            self.solve(syndromes, None).chosen if self._last_resort else self._solver.corrections(syndromes)
        )
        return Prediction(parities(self.model.flips, chosen))

    def describe(self) -> list[str]:
        strict = ["Strict: a shot that the scheme leaves unproved is solved again without portals"]
        return self._solver.describe() + (strict if self._last_resort else [])
