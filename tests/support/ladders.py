"""Ladders with chosen rungs, for models so small that the decoder would give them to the DP."""

import dataclasses
from typing import NamedTuple
from unittest import mock

import numpy as np

from colour_ptas.ladder import rungs, schedule
from colour_ptas.ladder.choice import ladder_past_the_dp, lightest_ladder
from colour_ptas.ladder.ladder import Ladder
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.schedule import WindowSize, WindowSizes
from colour_ptas.ladder.structure import Structure, plan_dp
from colour_ptas.ladder.views import ThreeViews
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model.error_sets import total_weights
from colour_ptas.model.shots import pack


class Answer(NamedTuple):
    chosen: np.ndarray
    excess: np.ndarray


class Climber:
    """One ladder, run on unpacked syndromes."""

    def __init__(self, ladder):
        self.ladder, self.model = ladder, ladder.structure.model
        self.for_flips = dataclasses.replace(ladder, flips_only=True)

    def solve(self, syndromes, weights, provers="all"):
        known = self.ladder.climb(pack(syndromes), weights)
        if provers:
            self.ladder.prove(known, known.with_defects, thoroughly=provers == "all")
        return Answer(known.chosen, known.weight_and_excess()[1])

    def predict(self, syndromes, weights=None):
        return self.for_flips.climb(pack(syndromes), weights).flips()

    def settled_by(self, rung, syndromes):
        """Return which shots the finder of this number settles by itself, and their flips."""
        known = self.for_flips.start(pack(syndromes), None)
        self.ladder.finders[rung].run(known, np.arange(len(syndromes)))
        return known.settled, known.flips()

    def weigh(self, chosen, weights):
        return total_weights(chosen, self.model.weights if weights is None else weights)


def dp_ladder(structure):
    """The DP with no other rung, so that it breaks ties by its own fixed rule."""
    return Ladder(structure, [rungs.ExactDp(structure.dp)])


def dp_alone(model):
    return Climber(dp_ladder(Structure(model)))


def as_chosen(model):
    return Climber(lightest_ladder(Structure(model), Options()))


def dp_held_back(model, epsilon=0.01, strict=False, with_views=False, view_dps=True, **replaced):
    """``replaced`` sets attributes of the structure. The three views would leave little to later rungs."""
    structure = Structure(model)
    vars(structure).update(replaced)
    most = schedule.MAX_VIEW_ADDITIONS_PER_QUBIT if with_views and view_dps else 1
    with mock.patch.object(schedule, "MAX_VIEW_ADDITIONS_PER_QUBIT", most):
        ladder = ladder_past_the_dp(structure, Options(epsilon, strict=strict))
    finders = [rung for rung in ladder.finders if with_views or not isinstance(rung, ThreeViews)]
    return Climber(dataclasses.replace(ladder, finders=finders))


def hold_back_the_dp(monkeypatch):
    """Only errors that flip no detector, such as readout errors, are left to it."""
    monkeypatch.setattr(
        "colour_ptas.ladder.structure.plan_dp",
        lambda model, *_: TooWide("The DP is held back.") if model.num_detectors else plan_dp(model),
    )


def use_small_windows(monkeypatch):
    """These are quick to plan, and weak enough to leave work for the rungs after them."""
    sizes = WindowSizes(cheap=(WindowSize(1), WindowSize(2)), dear=(WindowSize(3),))
    monkeypatch.setattr(schedule, "WINDOW_SIZES", {2**30: sizes})


def use_windows_before_the_dp(monkeypatch):
    use_small_windows(monkeypatch)
    for name in dir(schedule):
        if name.startswith(("PROOF_ADDITIONS", "MIN_ADDITIONS")):
            monkeypatch.setattr(schedule, name, 0)
    monkeypatch.setattr(schedule, "MIN_ADDITIONS_FOR_VIEWS", 2**60)
    monkeypatch.setattr(schedule, "MAX_DENSITY_BEFORE_DP", 0.45)
