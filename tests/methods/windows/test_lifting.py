import numpy as np
from hypothesis import given

from colour_ptas.ladder.schedule import COOLING
from colour_ptas.methods.windows.dual_ascent import DualAscent
from colour_ptas.methods.windows.lifting import LiftedCover
from colour_ptas.methods.windows.scale import Scale

from support import oracles
from support.lattice_models import bitflip, depolarising
from support.random_models import model_from, random_checks, random_weights, seeds


def lifted_bounds(checks, sectors, radius, weights, errors):
    lifted, scale = LiftedCover(checks, sectors.astype(np.int32), radius, 2**15), Scale.of(weights[None])
    ascent = DualAscent(lifted.cover, *lifted.lift(errors, scale.steps))
    return scale.round_up(ascent.advance(COOLING.schedule(70, 2)))


@given(seeds)
def test_lifted_bounds_hold_for_any_matrix_and_any_sectors(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    weights, sectors = random_weights(rng, checks.shape[1]), rng.integers(1 + seed % 5, size=checks.shape[0])
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 20, seed)
    bounds = lifted_bounds(checks, sectors, rng.integers(3), weights, errors)
    assert (bounds <= oracles.brute_force_minimum(checks, weights, syndromes) * (1 + 1e-12)).all()


def test_lifted_bounds_meet_the_minimum_of_every_single_error():
    model = model_from(depolarising(bitflip(5)), np.ones(57))
    bounds = lifted_bounds(model.checks, np.arange(18) // 9, 2, model.weights, np.eye(57, dtype=bool))
    np.testing.assert_allclose(bounds, 1)


def test_one_long_check_is_bounded_by_its_lightest_column():
    model = model_from(np.ones((1, 900)), np.random.default_rng(0).integers(2, 6, 900))
    odd_and_even = np.arange(900) < np.array([[1], [7], [301], [2], [300]])
    bounds = lifted_bounds(model.checks, np.zeros(1), 0, model.weights, odd_and_even)
    assert (bounds <= [2, 2, 2, 0, 0]).all()
    assert bounds[0] > 1.99
