"""A model split into components, each of which climbs its own ladder to answer a question."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.answers import Answers, Climbed
from colour_ptas.ladder.choice import Ladders, plainest
from colour_ptas.ladder.groups import Group, GroupState
from colour_ptas.ladder.ladder import Question
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.state import ClassSolver, State
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.search.quiet import FEW_OBSERVABLES
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model import Model
from colour_ptas.model.components import Component, split_model
from colour_ptas.model.composites import dominated
from colour_ptas.model.error_lines import ErrorLines
from colour_ptas.model.shots import ShotWeights, pack
from colour_ptas.rewriting.conditioning import Conditioning
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.rewritten import RewrittenModel, Shots, likely_observables


class Pipeline:
    """Syndromes are taken relative to the written model's default syndrome, and have no idle detectors.

    Attributes:
        model: The written model.
        weights_per_shot: How many weights its heralds give each shot.
        unforced: The pipeline in which any forced observables are still detectors.
    """

    def __init__(
        self, rewritten: RewrittenModel, options: Options, unforced: "Pipeline | None" = None
    ) -> None:
        self.rewritten, self.model, self._options = rewritten, rewritten.written, options
        self.unforced = unforced
        self.weights_per_shot = rewritten.plain.num_mechanisms if rewritten.conditioning else 0
        self._components: list[Component] = []
        self._places: list[range] = []  # Each range is a group of components that share observables.
        for components in split_model(rewritten.plain):
            self._places.append(range(len(self._components), len(self._components) + len(components)))
            self._components += components
        self.structures = [Structure(component.model) for component in self._components]
        self._ladders = [Ladders(structure, options) for structure in self.structures]
        # For each question, the groups that compare likelihoods, and those that compare weights.
        self._groups: dict[Question, tuple[list[Group], list[Group]]] = {}

    def prepare(self, question: Question) -> "Pipeline":
        """Build the ladders, so that a model is refused whether or not there are shots."""
        if question not in self._groups:
            ladders = [each[question] for each in self._ladders]
            joint = [places for places in self._places if len(places) > 1 or self._is_forced(places)]
            self._groups[question] = (
                self._grouped(self._places, [ladder.likelihood_solver for ladder in ladders]),
                self._grouped(
                    filter(self._has_few_observables, joint), [each.weight_solver for each in ladders]
                ),
            )
        return self

    def cells_per_shot(self, question: Question) -> int:
        """Return the bytes that a shot needs for a dense correction, or for the weights that heralds give."""
        is_listed = Question.CORRECTION not in question and not self.rewritten.hides_observables
        if is_listed and all(each[question].keeps_lists for each in self._ladders):
            return 8 * self.weights_per_shot
        return max(len(self.model.default_lines), 8 * self.weights_per_shot)

    def ask(self, question: Question, packed: NDArray[np.uint8], weights: ShotWeights) -> Answers:
        """``weights`` has a row for each shot, or is None for the model's own."""
        if self.rewritten.hides_observables:
            question = Question.CORRECTION
        (by_likelihood, by_weight), climbed = self.prepare(question)._groups[question], []
        asks_likelihoods = Question.LIKELIHOODS in question or bool(self._options.maximum_likelihood)
        exact = Question.EXACT in question or (asks_likelihoods and not self._options.approximate)
        shots = self.rewritten.shots(packed, weights, exact=exact)
        for component, ladders in zip(self._components, self._ladders, strict=True):
            own = component.own_bits(shots.packed, self.rewritten.plain.num_detectors)
            ladder = ladders[question]
            state = ladder.climb(own, *map(component.own_weights, (shots.weights, shots.log_odds)))
            climbed.append(Climbed(component, ladder, state))
        states = [each.state for each in climbed]
        gaps = _gaps(states, by_weight, shots) if Question.GAP in question else np.empty(0)
        for group in by_weight if question & (Question.FLIPS | Question.CORRECTION) else []:
            if all(judges := [climbed[place].ladder.tie_judge for place in group.places]):
                GroupState(group, states, shots.forced).choose_lightest(list(filter(None, judges)))
        groups = [GroupState(group, states, shots.forced) for group in by_likelihood]
        for each in groups:
            each.choose_likeliest()
        return Answers(self.rewritten, shots, self._options.epsilon, weights, climbed, groups, gaps)

    def compile(self, question: Question) -> None:
        for ladders in self._ladders:
            ladders[question].compile(
                thoroughly=Question.CORRECTION in question, reweighted=self.weights_per_shot > 0
            )
        self.ask(question, pack(np.zeros((1, self.model.num_detectors), dtype=bool)), None)

    def describe(self) -> list[str]:
        ladders = [each[Question.FLIPS] for each in self._ladders]
        if not ladders:
            return ["Route: none needed, since no error is uncertain", "Guarantee: the exact minimum weight"]
        if len(ladders) == 1:
            return ladders[0].describe()
        lines = [f"Components: {len(ladders):,}, solved apart"]
        kinds = Counter((ladder.structure.model.num_mechanisms, *ladder.describe()) for ladder in ladders)
        for (size, *description), count in kinds.items():
            lines += [f"{count:,} with {size:,} mechanisms:", *(f"  {line}" for line in description)]
        return lines

    def with_forced_observables(self) -> "Pipeline":
        """Return a pipeline that reads a few detectors as observables, if that makes the model planar."""
        options = self._options
        # Strict proofs, portals and exact likelihoods keep their guarantees only on the model as written.
        if options.strict or not (options.seeks_proofs or options.approximate):
            return self
        for is_forced in likely_observables(self.rewritten.plain):
            if not any(isinstance(each.strips, NotPlanar) for each in self._large_structures()):
                break
            rewritten = self.rewritten.with_forced(is_forced)
            if rewritten.hides_observables and options.approximate:
                break
            if (forced := Pipeline(rewritten, options, self))._can_force():
                return forced
        return self

    def _can_force(self) -> bool:
        """Say if every component is planar or small, and has a solver that tells its classes apart."""
        return (
            all(map(self._has_few_observables, filter(self._is_forced, self._places)))
            and not any(isinstance(each.class_strips, NotPlanar) for each in self._large_structures())
            and not any(isinstance(each.class_dp, TooWide) for each in self.structures if _is_small(each))
        )

    def _large_structures(self) -> list[Structure]:
        large = itertools.filterfalse(_is_small, self.structures)
        return [plainest(each, self._options, wants_dp=False) for each in large]

    def _observables(self, places: range) -> NDArray[np.intp]:
        return np.unique(np.concatenate([self._components[place].observables for place in places]))

    def _has_few_observables(self, places: range) -> bool:
        return len(self._observables(places)) <= FEW_OBSERVABLES

    def _is_forced(self, places: range) -> bool:
        return bool((self._observables(places) >= self.rewritten.num_free_observables).any())

    def _grouped(self, groups: Iterable[range], solvers: list[ClassSolver | None]) -> list[Group]:
        """Leave out the groups in which some component has no solver."""
        found = []
        for places in groups:
            members = {place: (self._components[place], own) for place in places if (own := solvers[place])}
            if len(members) == len(places):
                found.append(Group(members, self.rewritten.num_free_observables))
        return found


class Pipelines:
    """A decoder's pipelines. There is just one, unless some calls need mechanisms that others can leave out.

    Attributes:
        model: Every mechanism and detector.
        main: The pipeline for the model's own weights. A decoder that seeks the minimum drops the dominated
            mechanisms from it.
    """

    def __init__(self, lines: ErrorLines, options: Options) -> None:
        self._lines, self._options, self.model = lines, options, Model.from_lines(lines)
        self._without_idle = model = self.model.without_idle_detectors()
        main = self._given_heralds(model, any_weights=False)
        if main is None and options.seeks_proofs and (dropped := dominated(model)).any():
            model = model.without(dropped)
        self.main = (main or self._pipeline(model)).prepare(Question.FLIPS)

    def for_question(self, question: Question, *, reweighted: bool) -> Pipeline:
        if reweighted:
            pipeline = self._for_any_weights
        else:
            pipeline = self._with_dominated if Question.LIKELIHOODS in question else self.main
        if Question.GAP in question and pipeline.unforced and pipeline.rewritten.hides_observables:
            pipeline = pipeline.unforced
        return pipeline.prepare(question)

    def _pipeline(self, model: Model, conditioning: Conditioning | None = None) -> Pipeline:
        return Pipeline(RewrittenModel(model, conditioning), self._options).with_forced_observables()

    @functools.cached_property
    def _with_dominated(self) -> Pipeline:
        is_main = self._without_idle is self.main.model
        return self.main if is_main else self._pipeline(self._without_idle)

    @functools.cached_property
    def _for_any_weights(self) -> Pipeline:
        """A shot's weights can bring back an error that is dominated, or has p = 0 or 1."""
        if self._options.portals is not None:
            raise ValueError("The paper's proof needs equal weights, so portals take no weights or erasures.")
        model = self._without_idle
        if np.isinf(self._lines.log_odds).any():
            uncertain = dataclasses.replace(self._lines, log_odds=np.ones(len(self._lines.log_odds)))
            model = Model.from_lines(uncertain).without_idle_detectors()
        elif not self.main.rewritten.conditioning:
            return self._with_dominated
        return self._given_heralds(model, any_weights=True) or self._pipeline(model)

    def _given_heralds(self, model: Model, *, any_weights: bool) -> Pipeline | None:
        """Return None if there are no heralds, or if they are better left as detectors."""
        options = self._options
        if options.portals is not None or not (qubits := find_heralded_qubits(model)):
            return None
        conditioning = Conditioning(model, qubits, any_weights=any_weights)
        if conditioning.model.disjoint is None:
            pipeline = self._pipeline(model, conditioning)
            return None if options.seeks_proofs and all(map(_has_small_dp, pipeline.structures)) else pipeline
        # Only strips take disjoint Paulis, and they prove nothing.
        written = Pipeline(RewrittenModel(model), options).structures
        if options.strict or not any(isinstance(structure.dp, TooWide) for structure in written):
            return None
        pipeline = self._pipeline(model, conditioning)
        with_disjoint = (each for each in pipeline.structures if np.any(each.model.disjoint))
        is_refused = (
            isinstance(plainest(each, options, wants_dp=False).strips, NotPlanar) for each in with_disjoint
        )
        return None if any(is_refused) else pipeline


def _gaps(states: list[State], groups: list[Group], shots: Shots) -> NDArray[np.float64]:
    """Other flips need another class in some component, and one is enough unless some flips are forced."""
    forced = [group for group in groups if group.is_forced.any()]
    free = set(range(len(states))).difference(*(group.places for group in forced))
    gaps = [GroupState(group, states, shots.forced).gaps() for group in forced]
    gaps += [states[place].weight_range.unscaled(states[place].gap) for place in free]
    return functools.reduce(np.minimum, gaps, np.full(len(shots.packed), np.inf))


def _is_small(structure: Structure) -> bool:
    return structure.model.num_mechanisms < schedule.MIN_MECHANISMS_TO_RESTORE


def _has_small_dp(structure: Structure) -> bool:
    dp = structure.dp
    return not isinstance(dp, TooWide) and dp.plan.additions < schedule.MIN_ADDITIONS_FOR_HERALD_WEIGHTS
