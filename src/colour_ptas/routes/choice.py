"""Which route a call takes. No other module chooses one."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from colour_ptas.dp.plan import TooWide
from colour_ptas.error_lines import ErrorLines
from colour_ptas.model import Model
from colour_ptas.options import Options
from colour_ptas.routes.classes import ClassRoute, ClassSolver, exact_solver
from colour_ptas.routes.exact import ExactRoute
from colour_ptas.routes.parts import PartsRoute
from colour_ptas.routes.route import Route
from colour_ptas.search.composites import dominated

if TYPE_CHECKING:
    from colour_ptas.routes.gaps import GapEstimator

# Strips take about as long as this many of the DP's additions for each qubit, with 2 and with 4 values.
_STRIP_ADDITIONS = {2: 1500, 4: 12_000}


class Routes:
    """A decoder's main route, and those that only some calls need, each built once.

    Attributes:
        model: Every mechanism and detector. A route's own model lacks the idle detectors, and the main
            route's may lack the dominated mechanisms.
    """

    def __init__(self, lines: ErrorLines, options: Options) -> None:
        self._lines, self._options = lines, options
        self.model = Model.from_lines(lines)
        self._without_idle = model = self.model.without_idle_detectors()
        minimum_weight = not options.maximum_likelihood and options.portals is None
        if minimum_weight and (dropped := dominated(model)).any():
            model = model.without(dropped)
        self._by_class: dict[tuple[Model, Callable[[Model], ClassSolver]], ClassRoute] = {}
        self.main = self._build(model)
        self._gap_estimators: dict[Route, GapEstimator] = {}

    def for_decoding(self, reweighted: bool) -> Route:
        return self._for_any_weights if reweighted else self.main

    def for_gaps(self, reweighted: bool) -> ClassRoute:
        return self._classes_of(self._widened if reweighted else self.main.model, _exact)

    def for_likelihoods(self, reweighted: bool, *, exact: bool) -> ClassRoute:
        solver_of = _exact if exact else _cheapest if self._options.approximate else _exact_or_strips
        return self._classes_of(self._widened if reweighted else self._without_idle, solver_of)

    def for_estimated_gaps(self, reweighted: bool) -> "GapEstimator":
        from colour_ptas.routes.gaps import GapEstimator

        route = self.for_decoding(reweighted)
        if route not in self._gap_estimators:
            self._gap_estimators[route] = GapEstimator(route, _exact_or_strips)
        return self._gap_estimators[route]

    @functools.cached_property
    def _widened(self) -> Model:
        """A shot's weights can bring back an error that is dominated, or has p = 0 or 1."""
        if self._options.portals is not None:
            raise ValueError("The paper's proof needs equal weights, so portals take no weights or erasures.")
        if not np.isinf(self._lines.log_odds).any():
            return self._without_idle
        uncertain = dataclasses.replace(self._lines, log_odds=np.ones(len(self._lines.log_odds)))
        return Model.from_lines(uncertain).without_idle_detectors()

    @functools.cached_property
    def _for_any_weights(self) -> Route:
        return self.main if self._widened is self.main.model else self._build(self._widened)

    def _classes_of(self, model: Model, solver_of: Callable[[Model], ClassSolver]) -> ClassRoute:
        if (model, solver_of) not in self._by_class:
            self._by_class[model, solver_of] = ClassRoute(model, solver_of)
        return self._by_class[model, solver_of]

    def _build(self, model: Model) -> Route:
        if self._options.maximum_likelihood:
            return self._classes_of(model, _cheapest if self._options.approximate else _exact)
        if self._options.portals is None:
            return PartsRoute(model, self._lightest)
        from colour_ptas.routes.portals import PortalRoute

        last_resort = PartsRoute(model, self._lightest) if self._options.strict else None
        return PortalRoute(model, self._options, last_resort)

    def _lightest(self, part: Model) -> Route:
        try:
            return ExactRoute(part, cheap_windows=True)
        except TooWide as reason:
            from colour_ptas.routes.ladder import Ladder

            return Ladder(part, self._options, str(reason), self._lightest)


def _exact(part: Model) -> ClassSolver:
    try:
        return exact_solver(part)
    except TooWide as reason:
        raise TooWide(
            f"Exact likelihoods and gaps need the exact DP over all logical classes. {reason} "
            "For a planar colour code of any size, use 'ptas-approx-ml' (maximum_likelihood='approximate'), "
            "or pass exact=False. The default decoder, 'ptas', takes any larger model."
        ) from None


def _exact_or_strips(part: Model) -> ClassSolver:
    from colour_ptas.strips.solver import StripSolver

    try:
        return exact_solver(part)
    except TooWide:
        return StripSolver(part)


def _cheapest(part: Model) -> ClassSolver:
    from colour_ptas.strips.planar import NotPlanar
    from colour_ptas.strips.solver import StripSolver

    try:
        strips = StripSolver(part)
    except NotPlanar as refusal:
        try:
            return exact_solver(part)
        except TooWide:
            raise refusal from None
    try:
        return exact_solver(part, _STRIP_ADDITIONS[strips.code.values] * strips.code.checks.shape[1])
    except TooWide:
        return strips
