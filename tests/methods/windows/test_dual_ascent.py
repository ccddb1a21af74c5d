import numpy as np
import pytest
from hypothesis import given

from colour_ptas import Decoder
from colour_ptas.ladder.schedule import COOLING
from colour_ptas.methods.windows.cover import FIRST_SLOT, LAST_SLOT, build_cover
from colour_ptas.methods.windows.dual_ascent import DualAscent
from colour_ptas.methods.windows.multipliers import TYPICAL_STEPS, Scale
from colour_ptas.model.triangle import triangle

from support import oracles
from support.random_models import model_from, random_checks, random_weights, seeds


@given(seeds)
def test_single_check_windows_bound_any_matrix(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    weights = random_weights(rng, checks.shape[1])
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 20, seed)
    scale = Scale.of(weights[None])
    bounds = scale.round_up(
        DualAscent(build_cover(checks, 0), errors, scale.steps).advance(COOLING.schedule(30, 2))
    )
    assert (bounds <= oracles.brute_force_minimum(checks, weights, syndromes) * (1 + 1e-12)).all()


@pytest.mark.parametrize("spread", [300, 9_000, 32_000])
def test_the_bound_is_the_plain_sum_of_minima_and_holds_for_any_shares(spread):
    checks, rng = triangle(5).check_matrix, np.random.default_rng(spread)
    cover, steps = build_cover(checks, 0), rng.integers(0, 2000, (1, 19)).astype(np.int16)
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 16, 0)
    ascent = DualAscent(cover, errors, steps)
    ascent._multipliers += rng.integers(-spread, spread, ascent._multipliers.shape).astype(np.int16)
    bounds = ascent.advance(COOLING.schedule(1, 2))
    assert (bounds <= oracles.brute_force_minimum(checks, steps[0], syndromes)).all()
    for shot, start in enumerate(errors):
        multipliers = ascent._multipliers[0, :, shot].astype(int)
        residual = np.where(start, -steps[0], steps[0]) - np.bincount(cover.columns, multipliers)
        plain = steps[0, start].sum() + np.minimum(residual, 0).sum()
        for window in cover.windows:
            own = multipliers[window[FIRST_SLOT] : window[LAST_SLOT]]
            plain += oracles.brute_force_minimum(np.ones((1, len(own))), own, [[0]])[0]
        assert bounds[shot] <= plain
        if spread < 10_000:  # the three multipliers of a column cannot saturate their sum
            assert bounds[shot] == plain


@given(seeds)
def test_conditional_bounds_hold_with_each_column_off_and_on(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    steps = rng.integers(0, 3000, (1, checks.shape[1])).astype(np.int16)
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 3, seed)
    ascent = DualAscent(build_cover(checks, 0), errors, steps)
    plain = ascent.advance(COOLING.schedule(20, 2))
    symptoms, totals = oracles.every_error_set(checks, steps[0])
    members = np.arange(len(totals))[:, None] >> np.arange(checks.shape[1]) & 1
    for shot, bounds in enumerate(ascent.conditional_bounds()):
        fits = (symptoms == oracles.as_integers(syndromes[shot]))[:, None]
        for value in (0, 1):
            minima = np.where(fits & (members == value), totals[:, None], np.inf).min(axis=0)
            assert (plain[shot] <= bounds[value]).all()
            assert (bounds[value] <= minima).all()


def test_windows_of_one_shape_share_a_plan():
    cover = build_cover(triangle(61).check_matrix, 2)
    assert len(cover.up.steps) < (len(cover.columns) - len(cover.windows)) / 10


def test_overlapping_and_hard_windows_give_true_bounds_and_overlap_tightens_them():
    checks, steps = triangle(11).check_matrix, np.full((1, 91), TYPICAL_STEPS, dtype=np.int16)
    errors, syndromes = oracles.sample_syndromes(checks, 0.12, 32, 0)
    exact = TYPICAL_STEPS * Decoder.from_check_matrix(checks).solve_batch(syndromes).errors.sum(axis=1)
    plain, overlapping, hard = (
        DualAscent(build_cover(checks, 2, **kind), errors, steps).advance(COOLING.schedule(150, 2))
        for kind in ({}, {"overlap": 1}, {"soft": False})
    )
    assert (np.array([plain, overlapping, hard]) <= exact).all()
    assert overlapping.sum() > plain.sum()
    assert hard.sum() > 0.98 * plain.sum()


def test_one_long_check_is_bounded_by_its_lightest_column():
    model = model_from(np.ones((1, 900)), np.random.default_rng(0).integers(2, 6, 900))
    odd_and_even, scale = (
        np.arange(900) < np.array([[1], [7], [301], [2], [300]]),
        Scale.of(model.weights[None]),
    )
    ascent = DualAscent(build_cover(model.checks, 0), odd_and_even, scale.steps)
    bounds = scale.round_up(ascent.advance(COOLING.schedule(70, 2)))
    assert (bounds <= [2, 2, 2, 0, 0]).all()
    assert bounds[0] > 1.99
