"""Logical classes compared: maximum likelihood, class probabilities and the complementary gap."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.dp.exact import ExactSolver
from colour_ptas.dp.plan import MAX_ADDITIONS, TooWide, describe_plans
from colour_ptas.dp.planner import find_plan
from colour_ptas.model import Model
from colour_ptas.model.components import Component, build_for_components
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack
from colour_ptas.model.tally import total_weights
from colour_ptas.model.weight_range import WeightRange
from colour_ptas.routes.route import Answer, Prediction, Proving, Route
from colour_ptas.runtime import portable_math
from colour_ptas.strips.solver import StripSolver

MAX_CLASS_OBSERVABLES = 12
_MAX_LOG_ODDS = 1e300

ClassSolver = ExactSolver | StripSolver
ClassSolvers = list[tuple[Component, ExactSolver]]


class ClassRoute(Route):
    """As a route, it gives the lightest error set in the likeliest class."""

    def __init__(self, model: Model, solver_of: Callable[[Model], ClassSolver]) -> None:
        super().__init__(model)
        self._components = build_for_components(model, solver_of, by_class=True)

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        chosen = np.zeros((len(syndromes), self.model.num_mechanisms), dtype=bool)
        excess = np.zeros(len(syndromes))
        for component, solver in self._components:
            packed = pack(own := component.own_defects(syndromes))
            scaled = WeightRange(component.model, component.own_weights(weights))
            surprisals = _possible(solver.class_surprisals(packed, _log_odds(component, weights)))
            likeliest = surprisals.argmin(axis=1)
            chosen[:, component.mechanisms] = solver.solve(own, scaled.weights, likeliest)
            if isinstance(solver, ExactSolver):
                lightest = solver.class_weights(packed, scaled.weights)
                excess += scaled.unscaled_excess(
                    lightest[np.arange(len(own)), likeliest] - lightest.min(axis=1)
                )
            else:  # strips give no lower bound
                own_weights = component.model.weights if weights is None else weights[:, component.mechanisms]
                excess += total_weights(chosen[:, component.mechanisms], own_weights)
        return Answer(chosen, excess)

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        flips = np.zeros((len(packed), self.model.num_observables), dtype=bool)
        for component, solver in self._components:
            base, surprisals = self._surprisals(component, solver, packed, weights)
            flips[:, component.observables] = base ^ solver.class_flips[surprisals.argmin(axis=1)]
        return Prediction(flips)

    def probabilities(self, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.float64]:
        """Return the chance of each pattern of flips, indexed with observable ``i`` as bit ``i``."""
        patterns, joint = np.zeros((len(packed), 1), dtype=np.int64), np.ones((len(packed), 1))
        for component, solver in self._components:
            base, surprisals = self._surprisals(component, solver, packed, weights)
            odds = portable_math.exp(surprisals.min(axis=1, keepdims=True) - surprisals)
            bits = 1 << component.observables
            own = (base @ bits)[:, None] ^ solver.class_flips @ bits
            patterns = (patterns[:, :, None] | own[:, None]).reshape(len(packed), -1)
            joint = (joint[:, :, None] * (odds / odds.sum(axis=1, keepdims=True))[:, None]).reshape(
                len(packed), -1
            )
        probabilities = np.zeros((len(packed), 1 << self.model.num_observables))
        np.put_along_axis(probabilities, patterns, joint, axis=1)
        return probabilities

    def gap(self, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.float64]:
        gap = np.full(len(packed), np.inf)
        for component, solver in self._components:
            own = component.own_bits(packed, self.model.num_detectors)
            scaled = WeightRange(component.model, component.own_weights(weights))
            gap = np.minimum(gap, scaled.unscaled(exact_gap(solver, own, scaled.weights)))
        return gap

    def compile(self, proving: Proving, *, flips_only: bool) -> None:
        for _, solver in self._components:
            solver.compile(likelihoods=True)

    def describe(self) -> list[str]:
        plans = [solver.plan for _, solver in self._components if isinstance(solver, ExactSolver)]
        if len(plans) < len(self._components):
            return [
                "Route: strips, estimating the likelihood of each logical class",
                "Guarantee: none; the class is nearly always the likeliest",
            ]
        return [
            "Route: exact DP, summing over each logical class",
            *describe_plans(plans),
            "Guarantee: the likeliest logical class",
        ]

    def _surprisals(
        self, component: Component, solver: ClassSolver, packed: NDArray[np.uint8], weights: ShotWeights
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        own = component.own_bits(packed, self.model.num_detectors)
        return solver.base_flips(own), _possible(solver.class_surprisals(own, _log_odds(component, weights)))


def class_solvers(model: Model) -> ClassSolvers:
    """Split a model where no detector or observable links it, and plan each component. Raises `TooWide`."""
    return build_for_components(model, exact_solver, by_class=True)


def exact_solver(model: Model, max_additions: int = MAX_ADDITIONS) -> ExactSolver:
    plan = find_plan(model.checks, model.flips, max_additions=max_additions)
    if len(plan.classes) > MAX_CLASS_OBSERVABLES:
        raise TooWide(
            f"The model has 2^{len(plan.classes)} linked classes; the limit is 2^{MAX_CLASS_OBSERVABLES}. "
            "With a check matrix, pass the logical operators as faults_matrix."
        )
    return ExactSolver(model.checks, model.flips, model.weights, plan)


def exact_gap(solver: ClassSolver, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.float64]:
    lightest = np.sort(_possible(solver.class_weights(packed, weights)), axis=1)
    return lightest[:, 1] - lightest[:, 0] if lightest.shape[1] > 1 else np.full(len(packed), np.inf)


def _log_odds(component: Component, weights: ShotWeights) -> NDArray[np.float64]:
    """Likelihoods cannot be scaled as weights can, so huge finite log odds are capped to keep sums finite."""
    own = component.model.weights[None] if weights is None else weights[:, component.mechanisms]
    return np.where(np.isinf(own), own, np.minimum(own, _MAX_LOG_ODDS))


def _possible(class_costs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Per-shot weights can rule out every class."""
    UnexplainedShot.raise_first(np.isinf(class_costs).all(axis=1))
    return class_costs
