"""Logical classes compared: maximum likelihood, class probabilities and the complementary gap."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.joint_classes import JointClasses, check_class_count
from colour_ptas.ladder.route import Answer, Prediction, Proving, Route
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import MAX_ADDITIONS, describe_plans
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.components import Component, linked_components, split_model
from colour_ptas.model.shots import ShotWeights, UnexplainedShot, pack
from colour_ptas.model.tally import total_weights
from colour_ptas.model.weight_range import WeightRange
from colour_ptas.runtime import portable_math

_MAX_LOG_ODDS = 1e300

ClassSolver = ExactSolver | StripSolver
ClassSolvers = list[tuple[Component, ExactSolver]]
Group = list[tuple[Component, ClassSolver]]


class ClassRoute(Route):
    """As a route, it gives the lightest error set in the likeliest class."""

    def __init__(self, model: Model, solver_of: Callable[[Model], ClassSolver]) -> None:
        super().__init__(model)
        self._groups = [
            [(component, solver_of(WeightRange.in_range(component.model))) for component in group]
            for group in split_model(model)
        ]
        self._components = [pair for group in self._groups for pair in group]

    @functools.cached_property
    def _joint(self) -> list[tuple[Group, JointClasses]]:
        return [
            (
                group,
                JointClasses([(component.observables, solver.class_flips) for component, solver in group]),
            )
            for group in self._groups
        ]

    def solve(
        self, syndromes: NDArray[np.bool_], weights: ShotWeights, proving: Proving = Proving.FULL
    ) -> Answer:
        chosen = np.zeros((len(syndromes), self.model.num_mechanisms), dtype=bool)
        excess = np.zeros(len(syndromes))
        for group, joint in self._joint:
            classes = [self._surprisals(group, joint, pack(syndromes), weights)[1].argmin(axis=1)]
            ranges = [WeightRange(component.model, component.own_weights(weights)) for component, _ in group]
            if len(group) > 1:
                tables = [
                    scaled.unscaled(
                        solver.class_weights(pack(component.own_defects(syndromes)), scaled.weights)
                    )
                    for (component, solver), scaled in zip(group, ranges, strict=True)
                ]
                classes = joint.lightest_classes(tables, classes[0])
            for (component, solver), scaled, likeliest in zip(group, ranges, classes, strict=True):
                own = component.own_defects(syndromes)
                chosen[:, component.mechanisms] = solver.solve(own, scaled.weights, likeliest)
                if isinstance(solver, ExactSolver):
                    lightest = solver.class_weights(pack(own), scaled.weights)
                    excess += scaled.unscaled_excess(
                        lightest[np.arange(len(own)), likeliest] - lightest.min(axis=1)
                    )
                else:  # strips give no lower bound
                    excess += total_weights(chosen[:, component.mechanisms], _log_odds(component, weights))
        return Answer(chosen, excess)

    def predict(self, packed: NDArray[np.uint8], weights: ShotWeights) -> Prediction:
        flips = np.zeros((len(packed), self.model.num_observables), dtype=bool)
        for group, joint in self._joint:
            base, surprisals = self._surprisals(group, joint, packed, weights)
            flips[:, joint.observables] = base ^ joint.class_flips[surprisals.argmin(axis=1)]
        return Prediction(flips)

    def probabilities(self, packed: NDArray[np.uint8], weights: ShotWeights) -> NDArray[np.float64]:
        """Return the chance of each pattern of flips, indexed with observable ``i`` as bit ``i``."""
        patterns, chances = np.zeros((len(packed), 1), dtype=np.int64), np.ones((len(packed), 1))
        for group, joint in self._joint:
            base, surprisals = self._surprisals(group, joint, packed, weights)
            odds = portable_math.exp(surprisals.min(axis=1, keepdims=True) - surprisals)
            bits = 1 << joint.observables
            own = (base @ bits)[:, None] ^ joint.class_flips @ bits
            patterns = (patterns[:, :, None] | own[:, None]).reshape(len(packed), -1)
            chances = (chances[:, :, None] * (odds / odds.sum(axis=1, keepdims=True))[:, None]).reshape(
                len(packed), -1
            )
        probabilities = np.zeros((len(packed), 1 << self.model.num_observables))
        np.put_along_axis(probabilities, patterns, chances, axis=1)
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
        self, group: Group, joint: JointClasses, packed: NDArray[np.uint8], weights: ShotWeights
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        base, tables = np.zeros((len(packed), self.model.num_observables), dtype=bool), []
        for component, solver in group:
            own = component.own_bits(packed, self.model.num_detectors)
            base[:, component.observables] ^= solver.base_flips(own)
            tables.append(_possible(solver.class_surprisals(own, _log_odds(component, weights))))
        return base[:, joint.observables], joint.surprisals(tables)


def class_solvers(model: Model) -> ClassSolvers:
    """Split a model where no detector or observable links it, and plan each component. Raises `TooWide`."""
    return [(each, exact_solver(WeightRange.in_range(each.model))) for each in linked_components(model)]


def exact_solver(model: Model, max_additions: int = MAX_ADDITIONS) -> ExactSolver:
    plan = find_plan(model.checks, model.flips, max_additions=max_additions)
    check_class_count(len(plan.classes))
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
