"""The complementary gap on any model: exact for each component whose DP fits, and otherwise estimated."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.classes import ClassSolver, exact_gap
from colour_ptas.ladder.route import Proving, Route
from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.search.ensemble import MAX_FORCED_OBSERVABLES, Ensemble
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model import Model
from colour_ptas.model.components import split_model
from colour_ptas.model.shots import ShotWeights, pack, unpack
from colour_ptas.model.weight_range import WeightRange


class GapEstimator:
    """An estimate starts from the correction of ``route``, so that it speaks of that route's prediction."""

    def __init__(self, route: Route, solver_of: Callable[[Model], ClassSolver]) -> None:
        self.model, self._route = route.model, route
        self._components = [
            (each, _method(WeightRange.in_range(each.model), solver_of))
            for group in split_model(route.model)
            for each in group
        ]

    def gap(self, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.float64]:
        syndromes = unpack(packed, self.model.num_detectors)
        gap, chosen = np.full(len(syndromes), np.inf), None
        for component, method in self._components:
            own = component.own_defects(syndromes)
            scaled = WeightRange(component.model, component.own_weights(weights))
            if isinstance(method, ExactSolver):
                found = exact_gap(method, pack(own), scaled.weights)
            else:
                chosen = (
                    self._route.solve(syndromes, weights, Proving.NONE).chosen if chosen is None else chosen
                )
                found = method.estimate_gap(own, scaled.weights, chosen[:, component.mechanisms])
            gap = np.minimum(gap, scaled.unscaled(found))
        return gap

    def compile(self) -> None:
        """Build and compile now whatever a later shot could need."""
        self.gap(pack(np.zeros((1, self.model.num_detectors), dtype=bool)), None)
        for _, method in self._components:
            if not isinstance(method, Ensemble):
                method.compile()
            if not isinstance(method, ExactSolver):
                self._route.compile(Proving.NONE, flips_only=False)


def _method(model: Model, solver_of: Callable[[Model], ClassSolver]) -> ClassSolver | Ensemble:
    try:
        return solver_of(model)
    except NotPlanar:
        if model.num_observables > MAX_FORCED_OBSERVABLES:
            raise ValueError(
                f"The model has {model.num_observables:,} linked observables; the limit for a gap is "
                f"{MAX_FORCED_OBSERVABLES}. With a check matrix, pass the logical operators as faults_matrix."
            ) from None
        return Ensemble(model, ENSEMBLE)
