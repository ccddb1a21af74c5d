"""A lower bound above a correction's weight is a bug. It must raise, and never pass for a proof."""

import numpy as np
import pytest

from colour_ptas import Decoder
from colour_ptas.ladder import last_resort
from colour_ptas.ladder.schedule import PlanLimits
from colour_ptas.ladder.state import State
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.matching.bounds import MatchingBounds
from colour_ptas.methods.windows.multipliers import Scale
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import as_chosen, dp_held_back, use_windows_before_the_dp
from support.random_models import colour_code, model_from


def reported():
    return pytest.raises(RuntimeError, match="above the weight of its correction")


@pytest.mark.parametrize("weight", [1e-200, 3.0, 1e300])
def test_only_rounding_may_lift_a_bound_above_the_weight(weight):
    one = np.ones((1, 1), dtype=bool)
    known = State(
        Structure(model_from(np.ones((1, 1), dtype=np.uint8), np.array([weight]))), pack(one), None, 0
    )
    known.take(np.arange(1), one)
    known.bound = known.weight * (1 + 1e-13)
    assert known.weight_and_excess()[1].tolist() == [0]
    for factor in (1 + 1e-11, np.inf):
        known.bound = known.weight * factor
        with reported():
            known.weight_and_excess()


@pytest.mark.parametrize("before_the_dp", [False, True])
def test_a_false_bound_from_windows(before_the_dp, monkeypatch):
    model, round_up = colour_code(13), Scale.round_up
    syndromes = oracles.sample_syndromes(model.checks, 0.03, 20, 0)[1]
    use_windows_before_the_dp(monkeypatch)
    monkeypatch.setattr(Scale, "round_up", lambda self, steps: 1.001 * round_up(self, steps))
    route = as_chosen(model) if before_the_dp else dp_held_back(model)
    with reported():
        route.solve(syndromes, None)


def test_a_false_bound_in_the_papers_scheme(monkeypatch):
    decoder = Decoder.from_check_matrix(triangle(9).check_matrix, portals=1, offsets=1)
    monkeypatch.setattr(MatchingBounds, "lower_bounds", lambda _, syndromes: np.full(len(syndromes), 100.0))
    with reported():
        decoder.solve(np.ones(decoder.num_detectors))


@pytest.mark.parametrize(("surplus", "is_false"), [(1e-10, False), (1e-3, True)])
def test_highs_may_miss_the_minimum_only_by_its_tolerance(surplus, is_false, monkeypatch):
    # Either half of these errors gives the syndrome, and HiGHS is made to return the heavier half.
    checks, shot = triangle(3).check_matrix, np.arange(1)
    stabiliser = np.flatnonzero(checks.toarray()[0])
    light, heavy = (np.isin(np.arange(7), half) for half in np.split(stabiliser, 2))
    weights = np.select([light, heavy], [1, 1 + surplus], 9)
    known = State(
        Structure(model_from(checks, weights)),
        pack(oracles.syndromes_of(checks, light[None])),
        None,
        0,
    )
    known.offer(shot, light[None])
    monkeypatch.setattr(last_resort, "lightest_below", lambda *_: heavy)
    arguments = known, shot, np.zeros((2, 7))
    if is_false:
        with reported():
            last_resort.close_gap(*arguments, PlanLimits(0.01, 1, 0), at_any_cost=True)
    else:
        last_resort.close_gap(*arguments, PlanLimits(0.01, 1, 0), at_any_cost=True)
        assert (known.bound[0], known.unproved(shot)[0]) == (2, False)
