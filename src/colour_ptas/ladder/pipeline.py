"""A model split into components, each of which climbs its own ladder to answer a question."""

import dataclasses
import functools
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from colour_ptas.ladder.answers import Answers, Climbed
from colour_ptas.ladder.choice import Ladders
from colour_ptas.ladder.groups import Group
from colour_ptas.ladder.ladder import Question
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.structure import Structure
from colour_ptas.model import Model
from colour_ptas.model.components import Component, split_model
from colour_ptas.model.composites import dominated
from colour_ptas.model.error_lines import ErrorLines
from colour_ptas.model.shots import ShotWeights


class Pipeline:
    """Syndromes are taken relative to the model's default syndrome, and have no idle detectors."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self._options = model, options
        self._components: list[Component] = []
        self._places: list[range] = []  # Each range is a group of components that share observables.
        for components in split_model(model):
            self._places.append(range(len(self._components), len(self._components) + len(components)))
            self._components += components
        self._ladders = [Ladders(Structure(component.model), options) for component in self._components]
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
        for component, ladders in zip(self._components, self._ladders, strict=True):
            own, ladder = component.own_bits(packed, self.model.num_detectors), ladders[question]
            climbed.append(Climbed(component, ladder, ladder.climb(own, component.own_weights(weights))))
        for group in groups:
            group.choose_jointly([climbed[place].known for place in group.places])
        return Answers(self.model, self._options.epsilon, len(packed), weights, climbed, groups)

    def compile(self, question: Question) -> None:
        for ladders in self._ladders:
            ladders[question].compile(thoroughly=Question.CORRECTION in question)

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
        if options.seeks_proofs and (dropped := dominated(model)).any():
            model = model.without(dropped)
        self.main = Pipeline(model, options).prepare(Question.FLIPS)

    def for_question(self, question: Question, *, reweighted: bool) -> Pipeline:
        if reweighted:
            return self._for_any_weights.prepare(question)
        return (self._with_dominated if Question.LIKELIHOODS in question else self.main).prepare(question)

    @functools.cached_property
    def _with_dominated(self) -> Pipeline:
        is_main = self._without_idle is self.main.model
        return self.main if is_main else Pipeline(self._without_idle, self._options)

    @functools.cached_property
    def _for_any_weights(self) -> Pipeline:
        """A shot's weights can bring back an error that is dominated, or has p = 0 or 1."""
        if self._options.portals is not None:
            raise ValueError("The paper's proof needs equal weights, so portals take no weights or erasures.")
        if not np.isinf(self._lines.log_odds).any():
            return self._with_dominated
        uncertain = dataclasses.replace(self._lines, log_odds=np.ones(len(self._lines.log_odds)))
        return Pipeline(Model.from_lines(uncertain).without_idle_detectors(), self._options)
