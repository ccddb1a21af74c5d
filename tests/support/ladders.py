"""Ladders with chosen rungs, for models so small that the decoder would give them to the DP."""

from colour_ptas.ladder import schedule
from colour_ptas.ladder.choice import ladder_past_the_dp
from colour_ptas.ladder.ladder import Ladder
from colour_ptas.ladder.options import Options
from colour_ptas.ladder.rungs import ExactDp
from colour_ptas.ladder.schedule import WindowSize, WindowSizes


def dp_alone(model):
    return Ladder(model, 0, [], [ExactDp(model)])


def dp_held_back(model, epsilon=0.01, strict=False):
    return ladder_past_the_dp(model, Options(epsilon, strict=strict))


def use_small_windows(monkeypatch):
    """These are quick to plan, and weak enough to leave work for the rungs after them."""
    sizes = WindowSizes(cheap=(WindowSize(1), WindowSize(2)), dear=(WindowSize(3),))
    monkeypatch.setattr(schedule, "WINDOW_SIZES", {2**30: sizes})


def use_windows_before_the_dp(monkeypatch):
    use_small_windows(monkeypatch)
    for name in dir(schedule):
        if name.startswith(("PROOF_ADDITIONS", "MIN_ADDITIONS")):
            monkeypatch.setattr(schedule, name, 0)
    monkeypatch.setattr(schedule, "MAX_DENSITY_BEFORE_DP", 0.45)
