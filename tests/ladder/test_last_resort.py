import pathlib
import sys

import highspy
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings

from colour_ptas.ladder.last_resort import close_gap
from colour_ptas.ladder.schedule import COOLING, LAST_RESORT, PlanLimits
from colour_ptas.ladder.state import State
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods import one_shot
from colour_ptas.methods.one_shot import lightest_below
from colour_ptas.methods.windows.cover import build_cover
from colour_ptas.methods.windows.dual_ascent import DualAscent
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.random_models import model_from, random_checks, random_weights, seeds


@given(seeds)
def test_the_integer_program_matches_brute_force(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    weights = random_weights(rng, checks.shape[1])
    syndrome = oracles.sample_syndromes(checks, 0.4, 1, seed)[1]
    minimum = oracles.brute_force_minimum(checks, weights, syndrome)[0]
    for cutoff in (np.inf, minimum + 0.01):
        assert lightest_below(checks, syndrome[0], weights, cutoff) @ weights == pytest.approx(minimum, 1e-8)
    assert lightest_below(checks, syndrome[0], weights, minimum - 0.01) is None


@pytest.mark.parametrize("by_highs", [False, True])
@settings(max_examples=20)
@given(seeds)
def test_the_last_resort_proves_a_shot_from_any_start(by_highs, seed):
    rng = np.random.default_rng(seed)
    checks, epsilon = triangle(5).check_matrix, [0, 0.01, 0.3][seed % 3]
    weights = random_weights(rng, 19)
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 1, seed)
    known, shot = (
        State(Structure(model_from(checks, weights)), pack(syndromes), None, epsilon),
        np.arange(1),
    )
    known.offer(shot, errors)
    ascent = DualAscent(build_cover(checks, 0), errors, known.scale.steps)
    ascent.advance(COOLING.schedule(int(rng.integers(1, 30)), 0))
    bounds = known.scale.round_up(next(ascent.conditional_bounds()))
    limits = PlanLimits(0.01, 1, 0) if by_highs else LAST_RESORT[6]
    close_gap(known, shot, bounds, limits, at_any_cost=True)
    assert not known.unproved(shot)[0]
    assert (oracles.syndromes_of(checks, known.chosen) == syndromes).all()
    assert known.bound[0] <= oracles.brute_force_minimum(checks, weights, syndromes)[0] * (1 + 1e-9)


@pytest.mark.parametrize("huge", [1e6, 1e12, 1e300])
@settings(max_examples=15)
@given(seeds)
def test_huge_weights_neither_stop_highs_nor_hide_light_ones(huge, seed):
    rng, checks = np.random.default_rng(seed), triangle(5).check_matrix
    weights = np.where(rng.random(19) < 0.25, huge, rng.uniform(1, 2, 19) if seed % 2 else 1)
    errors, syndrome = oracles.sample_syndromes(checks, 0.3, 1, seed)
    minimum = oracles.brute_force_minimum(checks, weights, syndrome)[0]
    found = lightest_below(checks, syndrome[0], weights, 1.01 * weights[errors[0]].sum() + 0.01)
    assert weights[found].sum() == pytest.approx(minimum, 1e-9)


def test_a_model_error_is_not_taken_for_infeasibility():
    one, past_the_largest_coefficient = np.ones(1), scipy.sparse.csc_array([[1e20]])
    with pytest.raises(RuntimeError, match="HiGHS refused"):
        one_shot.minimise(one, one, past_the_largest_coefficient, one, one)


def solve_with_ties():
    checks = triangle(9).check_matrix
    syndrome = oracles.sample_syndromes(checks, 0.3, 1, 0)[1][0]
    return lightest_below(checks, syndrome, np.ones(checks.shape[1]), np.inf).tolist()


def test_an_unfinished_search_is_not_taken_for_a_proof(monkeypatch):
    monkeypatch.setitem(one_shot._OPTIONS, "mip_max_nodes", 0)
    with pytest.raises(RuntimeError, match="did not solve"):
        solve_with_ties()


def test_highs_is_silent_and_repeatable_whatever_else_the_process_has_done(monkeypatch, capfd):
    first = solve_with_ties()
    monkeypatch.setattr(sys, "path", [*sys.path, pathlib.Path("elsewhere")])
    users = highspy.Highs()
    users.silent()
    users.setOptionValue("threads", 2)
    users.minimize(users.addIntegral(lb=1.5))
    assert users.getObjectiveValue() == 2
    assert solve_with_ties() == first
    assert capfd.readouterr() == ("", "")
