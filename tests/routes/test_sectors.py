import numpy as np
import pytest
from hypothesis import given, settings

from colour_ptas.options import Options
from colour_ptas.routes.ladder import Ladder
from colour_ptas.routes.sectors import SectorsApart

from support import oracles
from support.ladders import dp_alone
from support.lattice_models import bitflip, depolarising
from support.random_models import model_from, random_weights, seeds


def minimum(model, syndromes):
    return dp_alone(model).solve(syndromes, None).chosen @ model.weights


@settings(max_examples=15)
@given(seeds)
def test_the_bound_holds_for_any_weights_and_order(seed):
    rng = np.random.default_rng(seed)
    weights = random_weights(rng, 57) * np.repeat(rng.permutation([1, 3, 4]), 19)
    order = rng.permutation(57)
    model = model_from(depolarising(bitflip(5))[rng.permutation(18)][:, order], weights[order])
    syndromes = oracles.sample_syndromes(model.checks, 0.06, 40, seed)[1]
    chosen, bound = SectorsApart.if_close(model, np.inf, dp_alone).solve(syndromes)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    assert (bound <= minimum(model, syndromes) * (1 + 1e-12)).all()


@pytest.mark.parametrize("common", [0, 1])
def test_strong_bias_is_never_heavier_than_the_two_triangles_apart(common):
    triangle, weights = bitflip(7), np.where(np.arange(3) == common, 2.0, 9.0)
    model = model_from(depolarising(triangle), np.repeat(weights, 37))
    _, syndromes = oracles.sample_syndromes(model.checks, np.where(model.weights == 2, 0.1, 0.005), 100, 0)
    one = model_from(triangle, np.ones(37))
    apart = weights[0] * minimum(one, syndromes[:, :18]) + weights[1] * minimum(one, syndromes[:, 18:])
    route, lightest = Ladder(model, Options(), "", dp_alone), minimum(model, syndromes)
    assert "sectors apart" in route.describe()[0]
    chosen, excess = route.solve(syndromes, None)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    assert (chosen @ model.weights <= apart).all()
    assert (chosen @ model.weights - excess <= lightest * (1 + 1e-12)).all()
    bound = SectorsApart.if_close(model, 0.02, dp_alone).solve(syndromes)[1]
    no_rare = ~syndromes.reshape(100, 2, 18)[:, 1 - common].any(axis=1)
    np.testing.assert_allclose(bound[no_rare], lightest[no_rare])


def test_weak_bias_is_not_solved_apart():
    model = model_from(depolarising(bitflip(5)), np.repeat([2, 3.1, 3.1], 19))
    assert SectorsApart.if_close(model, 0.02, dp_alone) is None


def test_one_sector_is_not_solved_apart():
    assert SectorsApart.if_close(model_from(bitflip(5), np.linspace(1, 3, 19)), 0.02, dp_alone) is None
