"""A model split into components, each of which climbs its own ladder to answer a question."""

import dataclasses
import functools
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder import schedule
from colour_ptas.ladder.answers import Answers, Climbed
from colour_ptas.ladder.choice import Ladders, plainest
from colour_ptas.ladder.groups import Group
from colour_ptas.ladder.ladder import Question
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model import Model
from colour_ptas.model.components import Component, split_model
from colour_ptas.model.composites import dominated
from colour_ptas.model.error_lines import ErrorLines
from colour_ptas.model.shots import ShotWeights, pack
from colour_ptas.rewriting.conditioning import Conditioning
from colour_ptas.rewriting.heralds import find_heralded_qubits
from colour_ptas.rewriting.reading import Reading


class Pipeline:
    """Syndromes are taken relative to the written model's default syndrome, and have no idle detectors.

    Attributes:
        model: The written model.
        weights_per_shot: How many weights its heralds give each shot.
    """

    def __init__(self, reading: Reading, options: Options) -> None:
        self.reading, self.model, self._options = reading, reading.written, options
        self.weights_per_shot = reading.plain.num_mechanisms if reading.conditioning else 0
        self._components: list[Component] = []
        self._places: list[range] = []  # Each range is a group of components that share observables.
        for components in split_model(reading.plain):
            self._places.append(range(len(self._components), len(self._components) + len(components)))
            self._components += components
        self.structures = [Structure(component.model) for component in self._components]
        self._ladders = [Ladders(structure, options) for structure in self.structures]
        self._groups: dict[Question, list[Group]] = {}

    def prepare(self, question: Question) -> "Pipeline":
        """Build the ladders, so that a model is refused whether or not there are shots."""
        if question not in self._groups:
            solvers = [ladders[question].likelihood_solver for ladders in self._ladders]
            groups = [
                {place: (self._components[place], solver) for place in places if (solver := solvers[place])}
                for places in self._places
            ]
            self._groups[question] = [Group(members) for members in groups if members]
        return self

    def ask(self, question: Question, packed: NDArray[np.uint8], weights: ShotWeights) -> Answers:
        """``weights`` has a row for each shot, or is None for the model's own."""
        groups, climbed = self.prepare(question)._groups[question], []
        asks_likelihoods = Question.LIKELIHOODS in question or bool(self._options.maximum_likelihood)
        exact = Question.EXACT in question or (asks_likelihoods and not self._options.approximate)
        shots = self.reading.shots(packed, weights, exact=exact)
        for component, ladders in zip(self._components, self._ladders, strict=True):
            own = component.own_bits(shots.packed, self.reading.plain.num_detectors)
            ladder = ladders[question]
            known = ladder.climb(own, *map(component.own_weights, (shots.weights, shots.log_odds)))
            climbed.append(Climbed(component, ladder, known))
        for group in groups:
            group.choose_jointly([climbed[place].known for place in group.places])
        return Answers(self.reading, shots, self._options.epsilon, weights, climbed, groups)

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
        self.main = (main or Pipeline(Reading(model), options)).prepare(Question.FLIPS)

    def for_question(self, question: Question, *, reweighted: bool) -> Pipeline:
        if reweighted:
            return self._for_any_weights.prepare(question)
        return (self._with_dominated if Question.LIKELIHOODS in question else self.main).prepare(question)

    @functools.cached_property
    def _with_dominated(self) -> Pipeline:
        is_main = self._without_idle is self.main.model
        return self.main if is_main else Pipeline(Reading(self._without_idle), self._options)

    @functools.cached_property
    def _for_any_weights(self) -> Pipeline:
        """A shot's weights can bring back an error that is dominated, or has p = 0 or 1."""
        if self._options.portals is not None:
            raise ValueError("The paper's proof needs equal weights, so portals take no weights or erasures.")
        model = self._without_idle
        if np.isinf(self._lines.log_odds).any():
            uncertain = dataclasses.replace(self._lines, log_odds=np.ones(len(self._lines.log_odds)))
            model = Model.from_lines(uncertain).without_idle_detectors()
        elif not self.main.reading.conditioning:
            return self._with_dominated
        return self._given_heralds(model, any_weights=True) or Pipeline(Reading(model), self._options)

    def _given_heralds(self, model: Model, *, any_weights: bool) -> Pipeline | None:
        """Return None if there are no heralds, or if they are better left as detectors."""
        options = self._options
        if options.portals is not None or not (qubits := find_heralded_qubits(model)):
            return None
        conditioning = Conditioning(model, qubits, any_weights=any_weights)
        if conditioning.model.disjoint is None:
            pipeline = Pipeline(Reading(model, conditioning), options)
            return None if options.seeks_proofs and all(map(_has_small_dp, pipeline.structures)) else pipeline
        # Only strips take disjoint Paulis, and they prove nothing.
        written = Pipeline(Reading(model), options).structures
        if options.strict or not any(isinstance(structure.dp, TooWide) for structure in written):
            return None
        pipeline = Pipeline(Reading(model, conditioning), options)
        with_disjoint = (each for each in pipeline.structures if np.any(each.model.disjoint))
        is_refused = (
            isinstance(plainest(each, options, wants_dp=False).strips, NotPlanar) for each in with_disjoint
        )
        return None if any(is_refused) else pipeline


def _has_small_dp(structure: Structure) -> bool:
    dp = structure.dp
    return not isinstance(dp, TooWide) and dp.plan.additions < schedule.MIN_ADDITIONS_FOR_HERALD_WEIGHTS
