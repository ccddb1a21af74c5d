"""The connected components of a model, each on a route of its own."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.route import Answer, Prediction, Proving, Route
from colour_ptas.model import Model
from colour_ptas.model.components import split_model
from colour_ptas.model.shots import ShotWeights, unpack
from colour_ptas.model.weight_range import WeightRange


class ComponentsRoute(Route):
    def __init__(self, model: Model, epsilon: float, route_of: Callable[[Model], Route]) -> None:
        super().__init__(model)
        self._epsilon = epsilon
        self._routes = [
            (each, route_of(WeightRange.in_range(each.model)))
            for group in split_model(model)
            for each in group
        ]

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        chosen = np.zeros((len(syndromes), self.model.num_mechanisms), dtype=bool)
        excess = np.zeros(len(syndromes))
        for component, route in self._routes:
            scaled = WeightRange(component.model, component.own_weights(weights))
            answer = route.solve(component.own_defects(syndromes), scaled.weights, proving)
            chosen[:, component.place(chosen)] = answer.chosen
            excess += scaled.unscaled_excess(answer.excess)
        return Answer(chosen, excess)

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        flips, unproved = np.zeros((len(packed), self.model.num_observables), dtype=bool), []
        for component, route in self._routes:
            own_weights = WeightRange.of_shots(component.model, component.own_weights(weights))
            prediction = route.predict(component.own_bits(packed, self.model.num_detectors), own_weights)
            flips[:, component.observables] ^= prediction.flips
            unproved.append(prediction.unproved)
        shots = itertools.chain.from_iterable(unproved)
        return Prediction(
            flips, self._unproved_as_a_whole(packed, weights, shots) if len(unproved) > 1 else shots
        )

    def _unproved_as_a_whole(
        self, packed: NDArray[np.uint8], weights: ShotWeights, shots: Iterable[int]
    ) -> Iterator[int]:
        """A component that is proved with room to spare can make up for one that is not."""
        for shot in shots:
            own = None if weights is None else weights[[shot]]
            answer = self.solve(unpack(packed[[shot]], self.model.num_detectors), own, Proving.CHEAP)
            if not self.appraise(answer, own, self._epsilon)[2][0]:
                yield shot

    def compile(self, proving: Proving, *, flips_only: bool) -> None:
        for _, route in self._routes:
            route.compile(proving, flips_only=flips_only)

    def describe(self) -> list[str]:
        if not self._routes:
            return ["Route: none needed, since no error is uncertain", "Guarantee: the exact minimum weight"]
        if len(self._routes) == 1:
            return self._routes[0][1].describe()
        lines = [f"Components: {len(self._routes):,}, solved apart"]
        kinds = Counter(
            (component.model.num_mechanisms, *route.describe()) for component, route in self._routes
        )
        for (size, *description), count in kinds.items():
            lines += [f"{count:,} with {size:,} mechanisms:", *(f"  {line}" for line in description)]
        return lines
