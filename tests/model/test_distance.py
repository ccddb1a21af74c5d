import numpy as np
import pytest
from hypothesis import given, settings

from colour_ptas.ladder.structure import plan_dp
from colour_ptas.model.lattice import distance_bound, recognise
from colour_ptas.model.shots import pack

from support import oracles
from support.lattice_models import bitflip, depolarising
from support.random_models import colour_code, model_from, random_weights, reweighted, seeds


def bound(model):
    return distance_bound(model, recognise(model))


def lightest_logical(model):
    nothing = pack(np.zeros((1, model.num_detectors), dtype=bool))
    return plan_dp(model).class_weights(nothing)[0, 1:].min()


@pytest.mark.parametrize(("distance", "noise"), [(3, "bitflip"), (11, "bitflip"), (7, "depolarising")])
def test_with_equal_weights_the_bound_is_the_distance(distance, noise):
    model = colour_code(distance, noise=noise)
    assert bound(model) == pytest.approx(lightest_logical(model), rel=1e-12)


@settings(max_examples=30)
@given(seeds)
def test_no_logical_is_lighter_for_any_weights(seed):
    model = colour_code(7) if seed % 2 else colour_code(5, noise="depolarising")
    model = reweighted(model, 0.01 + random_weights(np.random.default_rng(seed), model.num_mechanisms))
    assert 0 < bound(model) <= lightest_logical(model) * (1 + 1e-12)


def test_light_y_errors_make_a_light_logical():
    model = model_from(depolarising(bitflip(5)), np.repeat([9, 7, 1], 19), depolarising(np.ones((1, 19))))
    assert bound(model) == lightest_logical(model) == 5


@pytest.mark.parametrize("flips", [np.eye(19), np.eye(1, 19), np.vstack([np.ones(19), np.arange(19) == 7])])
def test_observables_that_a_stabiliser_flips_have_no_bound(flips):
    assert bound(model_from(bitflip(5), np.ones(19), flips)) == 0


@pytest.mark.parametrize("extra", ["twin", "unseen", "y"])
def test_an_error_that_flips_other_observables_than_its_faces_leaves_no_bound(extra):
    checks, flips = depolarising(bitflip(3)), depolarising(np.ones((1, 7)))
    if extra == "y":
        flips[0, -1] = 0
    else:
        checks = np.column_stack([checks, checks[:, 0] * (extra == "twin")])
        flips = np.column_stack([flips, [0, 1]])
    weights = np.where(np.arange(checks.shape[1]) % 7 == 6, 0.1, 1) if extra == "y" else np.ones(22)
    rivals = np.column_stack([np.zeros((3, 6)), [[0, 1], [1, 0], [1, 1]]])
    assert oracles.trellis_minimum(np.vstack([checks, flips]), weights, rivals).min() < 2.1
    assert bound(model_from(checks, weights, flips)) == 0
