"""What kind of code one component is, and the methods that fit it. Each is built when it is first needed."""

import contextlib
import dataclasses
import functools

import scipy.sparse

from colour_ptas.ladder import schedule
from colour_ptas.ladder.joint_classes import check_class_count
from colour_ptas.ladder.schedule import WindowSize
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.explain import Explainer
from colour_ptas.methods.dp.plan import MAX_ADDITIONS, TooWide
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.units import WeightRange
from colour_ptas.methods.matching.bounds import MatchingBounds
from colour_ptas.methods.search.ensemble import Ensemble
from colour_ptas.methods.search.quiet import FEW_OBSERVABLES
from colour_ptas.methods.strips.planar import NotPlanar, PlanarCode
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.methods.windows.cover import Cover, build_cover
from colour_ptas.methods.windows.local_ascent import Hierarchy
from colour_ptas.model import Model
from colour_ptas.model.lattice import Lattice, recognise
from colour_ptas.model.qubits import NotPauliNoise, Qubits
from colour_ptas.model.tanner import TannerGraph, tanner_graph
from colour_ptas.rewriting.restoration import Restoration, restore


class Covers:
    """A component's windows of each size, which its rungs share."""

    def __init__(self, checks: scipy.sparse.csc_array) -> None:
        self._checks = checks
        self._covers: dict[WindowSize, Cover | None] = {}
        self._largest: dict[tuple[int, int], Cover] = {}
        self._hierarchies: dict[tuple[WindowSize, ...], Hierarchy] = {}

    @functools.cached_property
    def explainer(self) -> Explainer:
        return Explainer(self._checks)

    def cover(self, size: WindowSize) -> Cover | None:
        """Return None for a size that does not fit."""
        if size not in self._covers:
            try:
                self._covers[size] = build_cover(
                    self._checks,
                    size.radius,
                    schedule.MAX_WINDOW_ADDITIONS,
                    overlap=size.overlap,
                    soft=size.overlap > 0,
                )
            except TooWide:
                self._covers[size] = None
        return self._covers[size]

    def largest(self, radius: int, max_additions: int) -> Cover:
        """Return the largest windows that fit, up to a radius. Single checks always do."""
        if (radius, max_additions) not in self._largest:
            cover = self.largest(radius - 1, max_additions) if radius else build_cover(self._checks, 0)
            if cover.radius == radius - 1:  # Every smaller radius has fitted.
                with contextlib.suppress(TooWide):
                    cover = build_cover(self._checks, radius, max_additions)
            self._largest[radius, max_additions] = cover
        return self._largest[radius, max_additions]

    def hierarchy(self, sizes: tuple[WindowSize, ...]) -> Hierarchy:
        if sizes not in self._hierarchies:
            self._hierarchies[sizes] = Hierarchy(self._checks, list(filter(None, map(self.cover, sizes))))
        return self._hierarchies[sizes]


class Structure:
    """Where an engine does not fit, its attribute holds the refusal, for `choice` to raise or to pass over.

    Attributes:
        model: The component, with its weights in range.
        restoration: What this component was restored by, if it was.
        has_few_observables: Whether `dp` tells the classes apart. Its root has an entry for each, so with
            many observables it is cheaper to walk back to the errors.
    """

    def __init__(self, model: Model, restoration: Restoration | None = None) -> None:
        self.restoration = restoration
        self.weight_range = WeightRange(model.weights[None])
        self.model = dataclasses.replace(model, weights=self.weight_range.scaled[0])
        self.covers = Covers(model.checks)
        self.has_few_observables = model.num_observables <= FEW_OBSERVABLES

    @functools.cached_property
    def restored(self) -> "Structure | None":
        """The component with its dead and noiseless qubits, if it has any and is then planar."""
        is_planar = isinstance(self.strips, StripSolver)
        if is_planar and self.lattice:
            return None
        restoration = restore(dataclasses.replace(self.model, weights=self.weight_range.true[0]))
        if restoration is None or (is_planar and restoration.model.checks.shape == self.model.checks.shape):
            return None
        whole = Structure(restoration.model, restoration)
        return whole if isinstance(whole.strips, StripSolver) else None

    @functools.cached_property
    def graph(self) -> TannerGraph:
        return tanner_graph(self.model.checks)

    @functools.cached_property
    def qubits(self) -> Qubits | NotPauliNoise:
        try:
            return Qubits(self.model)
        except NotPauliNoise as refusal:
            return refusal.with_traceback(None)

    @functools.cached_property
    def lattice(self) -> Lattice | None:
        return recognise(self.model)

    @functools.cached_property
    def dp(self) -> ExactSolver | TooWide:
        if self.has_few_observables:
            return self.class_dp
        return plan_dp(dataclasses.replace(self.model, flips=self.model.flips[:0]))

    @functools.cached_property
    def class_dp(self) -> ExactSolver | TooWide:
        return plan_dp(self.model)

    @functools.cached_property
    def strips(self) -> StripSolver | NotPlanar:
        if isinstance(self.qubits, NotPauliNoise):
            return NotPlanar(*self.qubits.args)
        try:
            return StripSolver(PlanarCode(self.qubits))
        except NotPlanar as refusal:
            return refusal.with_traceback(None)

    @functools.cached_property
    def class_strips(self) -> StripSolver | NotPlanar:
        """The same strips, if each class has one pattern of flips."""
        return self.strips if isinstance(self.strips, NotPlanar) else self.strips.refusal or self.strips

    @functools.cached_property
    def dp_or_cheaper_strips(self) -> ExactSolver | StripSolver | NotPlanar:
        if isinstance(strips := self.class_strips, NotPlanar):
            return strips if isinstance(self.class_dp, TooWide) else self.class_dp
        dp = plan_dp(self.model, cost_in_additions(strips))
        return strips if isinstance(dp, TooWide) else dp

    @functools.cached_property
    def ensemble(self) -> Ensemble:
        return Ensemble(self.model, schedule.ENSEMBLE)

    @functools.cached_property
    def matching_bounds(self) -> MatchingBounds:
        assert self.lattice
        return MatchingBounds(self.model, self.lattice)


def cost_in_additions(strips: StripSolver) -> int:
    """Return the size of a DP that takes about as long as these strips' likelihoods."""
    return schedule.STRIP_ADDITIONS_PER_QUBIT[strips.code.values] * strips.code.checks.shape[1]


def plan_dp(model: Model, max_additions: int = MAX_ADDITIONS) -> ExactSolver | TooWide:
    if model.disjoint is not None and model.disjoint.any():
        return TooWide("The exact DP does not fit this model with its heralds.")
    try:
        plan = find_plan(model.checks, model.flips, max_additions=max_additions)
        check_class_count(len(plan.classes))
    except TooWide as refusal:
        return refusal.with_traceback(None)  # The traceback would keep the whole search alive.
    return ExactSolver(model.checks, model.flips, model.weights, plan)
