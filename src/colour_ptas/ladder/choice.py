"""Which route a call takes, and which rungs its ladders have. No other module chooses."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from colour_ptas.ladder import rungs, schedule
from colour_ptas.ladder.classes import ClassRoute, ClassSolver, exact_solver
from colour_ptas.ladder.components import ComponentsRoute
from colour_ptas.ladder.gaps import GapEstimator
from colour_ptas.ladder.ladder import Ladder, Rung
from colour_ptas.ladder.last_resort import LastResort
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.route import Route
from colour_ptas.ladder.sectors import SectorsInTurn
from colour_ptas.ladder.window_rungs import Covers, Windows, WindowsBeforeDp, WindowsOverParts
from colour_ptas.methods.dp.plan import TooWide, describe_plans
from colour_ptas.methods.dp.units import whole_units
from colour_ptas.methods.search.quiet import MAX_OBSERVABLES
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.composites import dominated
from colour_ptas.model.distance import distance_bound, lightest_logical
from colour_ptas.model.error_lines import ErrorLines, check_sparse
from colour_ptas.model.lattice import recognise
from colour_ptas.runtime.jit import VECTOR_BYTES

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
        if options.seeks_proofs and (dropped := dominated(model)).any():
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

    def for_estimated_gaps(self, reweighted: bool) -> GapEstimator:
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
            route = self._classes_of(model, _cheapest if self._options.approximate else _exact)
            route.predict(np.zeros((1, (model.num_detectors + 7) // 8), np.uint8), None)  # refuses early
            return route
        if self._options.portals is None:
            return self._lightest(model)
        from colour_ptas.ladder.portals import PortalRoute

        return PortalRoute(model, self._options, self._lightest(model) if self._options.strict else None)

    def _lightest(self, model: Model) -> Route:
        return ComponentsRoute(
            model, self._options.epsilon, functools.partial(ladder_for, options=self._options)
        )


def ladder_for(model: Model, options: Options) -> Ladder:
    """Return the ladder of one connected model."""
    try:
        return exact_ladder(model)
    except TooWide as reason:
        return ladder_past_the_dp(model, options, str(reason))


def exact_ladder(model: Model) -> Ladder:
    """Where the DP is dear, cheaper rungs first take the shots that they can prove minimal."""
    dp, finders = rungs.ExactDp(model), list[Rung]()
    additions = cheapest = dp.solver.plan.additions
    has_unit = bool(whole_units(model.weights)[0])
    if has_unit and additions >= schedule.MIN_ADDITIONS_FOR_WINDOWS:
        covers = Covers(model.checks)
        if (windows := _window_sizes(model, covers)) and (first := covers.cover(windows.cheap[0])):
            proof = schedule.PROOF_ADDITIONS_PER_MECHANISM * model.num_mechanisms
            if (proof := proof + schedule.PROOF_ADDITIONS_PER_ADDITION * first.additions) < additions:
                sizes = windows.cheap[: 2 if additions >= schedule.MIN_ADDITIONS_FOR_LARGER_WINDOWS else 1]
                finders.append(
                    WindowsBeforeDp(covers, sizes, finds=True, max_density=schedule.MAX_DENSITY_BEFORE_DP)
                )
                cheapest = proof
    if dp.has_classes and additions >= schedule.MIN_ADDITIONS_FOR_QUIET_SEARCH:
        lanes = VECTOR_BYTES if has_unit else VECTOR_BYTES // 2
        steps = cheapest // lanes // schedule.ADDITIONS_PER_QUIET_STEP
        finders.insert(0, rungs.QuietBeforeDp(model, dp.solver.distance, steps))
    summary = [*describe_plans([dp.solver.plan]), "Guarantee: the exact minimum weight"]
    return Ladder(model, 0, summary, [*finders, dp])


def ladder_past_the_dp(model: Model, options: Options, reason: str = "") -> Ladder:
    check_sparse(model.checks)
    lattice, covers, strips = recognise(model), Covers(model.checks), None
    with contextlib.suppress(NotPlanar):
        strips = StripSolver(dataclasses.replace(model, flips=model.flips[:0]))
    windows = _window_sizes(model, covers, at_any_cost=strips is not None)
    sectors = _sectors(model, options, is_planar=strips is not None)
    finders: list[Rung] = []
    cheap: list[Rung] = []
    dear: list[Rung] = []

    if lattice and model.num_observables <= MAX_OBSERVABLES:
        steps = schedule.QUIET_STEPS_PER_DETECTOR * model.num_detectors
        finders.append(rungs.Quiet(model, lambda: distance_bound(model, lattice), steps))
    if sectors:
        finders.append(sectors)
    if strips:
        if windows:
            finders.append(
                Windows(covers, windows.cheap[:1], finds=True, max_density=schedule.MAX_DENSITY_BEFORE_STRIPS)
            )
            cheap.append(Windows(covers, windows.cheap, finds=options.strict))
        finders.append(rungs.ColdStrips(strips, lightest_logical(model, lattice) if lattice else 0))
    elif windows:
        finders += [Windows(covers, windows.cheap, finds=True), rungs.BeliefEnsemble(model)]
    else:
        finders.append(rungs.EnsembleIfRuledOut(model) if sectors else rungs.BeliefEnsemble(model))
    if lattice:
        cheap.append(rungs.MatchingBound(model, lattice))
    if not windows:
        dear.append(WindowsOverParts(model))
    elif windows.dear:
        dear.append(Windows(covers, windows.cheap + windows.dear, finds=options.strict))

    within = f"within 1 + {options.epsilon:g} of the minimum weight"
    if options.strict:  # the last resort may change a correction, so every rung before it counts as a finder
        summary = [reason, f"Guarantee: every shot proved {within}, if need be by an integer program"]
        return Ladder(model, options.epsilon, summary, [*finders, *cheap, *dear, LastResort(model.checks)])
    summary = [reason, f"Guarantee: a true lower bound for every shot; a shot marked proved is {within}"]
    if not windows:
        summary.append(
            "Caution: few shots with many errors can be proved, and their corrections are heuristic"
        )
    return Ladder(model, options.epsilon, summary, finders, cheap, dear)


def _sectors(model: Model, options: Options, *, is_planar: bool) -> rungs.Sectors | None:
    """Sectors go first under strong bias, and on any model that strips cannot take if windows fit them."""
    lenient = Options(options.epsilon)
    if sectors := SectorsInTurn.of(model, functools.partial(ladder_for, options=lenient)):
        if sectors.loss <= schedule.MAX_LOSS_APART:
            return rungs.Sectors(sectors, with_bound=True)
        if not is_planar and all(_window_sizes(each, Covers(each.checks)) for each in sectors.sectors):
            # Here every pass has weights of its own, which would send each shot to the DP, however dear.
            sectors.route_of = functools.partial(ladder_past_the_dp, options=lenient)
            return rungs.Sectors(sectors, with_bound=False)
    return None


def _window_sizes(model: Model, covers: Covers, *, at_any_cost: bool = False) -> schedule.WindowSizes | None:
    """Return None if windows do not fit, or cost more than the ensemble would."""
    fitting = None
    for most, windows in schedule.WINDOW_SIZES.items():
        if first := covers.cover(windows.cheap[0]):
            if first.additions <= most * model.num_mechanisms:
                return windows
            fitting = windows
    return fitting if at_any_cost else None


def _exact(component: Model) -> ClassSolver:
    try:
        return exact_solver(component)
    except TooWide as reason:
        raise TooWide(
            f"Exact likelihoods and gaps need the exact DP over all logical classes. {reason} "
            "For a planar colour code of any size, use 'ptas-approx-ml' (maximum_likelihood='approximate'), "
            "or pass exact=False. The default decoder, 'ptas', takes any larger model."
        ) from None


def _exact_or_strips(component: Model) -> ClassSolver:
    try:
        return exact_solver(component)
    except TooWide:
        return StripSolver(component)


def _cheapest(component: Model) -> ClassSolver:
    try:
        strips = StripSolver(component)
    except NotPlanar as refusal:
        try:
            return exact_solver(component)
        except TooWide:
            raise refusal from None
    try:
        return exact_solver(component, _STRIP_ADDITIONS[strips.code.values] * strips.code.checks.shape[1])
    except TooWide:
        return strips
