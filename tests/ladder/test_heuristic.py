"""Models on which only small windows fit, so that the ensemble gives the correction."""

import pickle
import warnings
from unittest import mock

import numpy as np
import pytest

from colour_ptas import Decoder, UnprovedWarning
from colour_ptas.decoder import model_of
from colour_ptas.ladder import choice, schedule, window_rungs
from colour_ptas.ladder.class_rungs import EnsembleGap
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.model import Model

from support import oracles
from support.ladders import dp_alone, dp_held_back
from support.random_models import colour_code, noisy_circuit, random_weights, reweighted, sampled

pytestmark = pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning", "error::RuntimeWarning")

CIRCUIT = noisy_circuit(5, 5, 0.001)
SHOTS = sampled(noisy_circuit(5, 5, 0.004), 24)[0]


@pytest.fixture(scope="module")
def decoder():
    return Decoder.from_stim_circuit(CIRCUIT)


def ensemble_first(model, **options):
    with mock.patch.object(schedule, "WINDOW_SIZES", {}):
        return dp_held_back(model, strips=NotPlanar(""), **options)


def test_every_single_fault_of_stims_colour_code_is_corrected(decoder):
    model = Model.from_dem(CIRCUIT.detector_error_model())
    assert (decoder.decode_batch(model.checks.T.toarray()) == model.flips.T.toarray()).all()


def test_decode_batch_gives_solve_batchs_answer_with_no_bound_work(decoder, monkeypatch):
    weights = np.random.default_rng(0).uniform(-1, 9, (len(SHOTS), decoder.num_errors))
    calls = [{}, {"weights": weights}, {"erasures": weights < -0.8}]
    expected = [decoder.solve_batch(SHOTS, **call).observables for call in calls]
    monkeypatch.setattr(window_rungs, "DualAscent", None)
    copy = pickle.loads(pickle.dumps(decoder))
    for call, flips in zip(calls, expected, strict=True):
        assert (copy.decode_batch(SHOTS, **call) == flips).all()


def test_quiet_and_empty_batches(decoder):
    for shots in (SHOTS[:0], SHOTS & False):
        found = decoder.solve_batch(shots)
        assert found.proved.all()
        assert not found.errors.any()
        assert (decoder.complementary_gap(shots, exact=False) > 0).all()


@pytest.mark.parametrize("never", [1e3, 1e308, np.inf])
def test_erased_and_ruled_out_errors(decoder, never):
    model, rng = model_of(decoder), np.random.default_rng(0)
    assert model.num_mechanisms == decoder.num_errors
    checks = model.checks[:, np.argsort(model.lines)]
    errors, syndromes = oracles.sample_syndromes(checks, 0.002, 12, 1)
    weights = np.where(~errors & (rng.random(errors.shape) < 0.5), never, 6.0)
    erased = errors & (rng.random(errors.shape) < 0.5)
    found = decoder.solve_batch(syndromes, weights=weights, erasures=erased)
    assert (oracles.syndromes_of(checks, found.errors) == syndromes).all()
    planted = 6 * (errors & ~erased).sum(axis=1)
    assert (found.lower_bound <= planted * (1 + 1e-12)).all()
    assert found.weight.sum() <= 1.1 * planted.sum()


def test_the_shot_that_its_weights_leave_unexplained_is_named(decoder):
    shots, weights = SHOTS[SHOTS.any(axis=1)][:9], np.full((9, decoder.num_errors), 5.0)
    shots[:3], weights[7] = False, np.inf
    for method in (decoder.decode_batch, decoder.solve_batch):
        with pytest.raises(ValueError, match=r"shot 7\."):
            method(shots, weights=weights)
    with pytest.raises(ValueError, match=r"shot 7\."):
        decoder.complementary_gap(shots, weights=weights, exact=False)


def test_describe_and_one_warning_say_that_corrections_are_heuristic(decoder):
    assert "corrections are heuristic" in decoder.describe()
    unproved = SHOTS[~decoder.solve_batch(SHOTS).proved]
    calls = {"decode": unproved[0], "solve": unproved[0], "decode_batch": unproved, "solve_batch": unproved}
    for method, shots in calls.items():
        decoder._warned.clear()
        with warnings.catch_warnings(record=True, action="always") as caught:
            getattr(decoder, method)(shots)
            getattr(decoder, method)(shots)
        assert [(warning.category, warning.filename) for warning in caught] == [(UnprovedWarning, __file__)]
        assert "heuristic" in str(caught[0].message)
    # qLDPC's names for the methods share the decoder's one warning, whichever is called first.
    for order in (1, -1):
        decoder._warned.clear()
        with warnings.catch_warnings(record=True, action="always") as caught:
            for method in (decoder.decode_batch, decoder.decode_observables_batch)[::order]:
                method(unproved)
        assert [(warning.category, warning.filename) for warning in caught] == [(UnprovedWarning, __file__)]


@pytest.mark.parametrize("seed", range(6))
def test_bounds_never_pass_the_exact_minimum(seed):
    rng = np.random.default_rng(seed)
    circuit_level = Model.from_dem(noisy_circuit(3, 3, 0.01).detector_error_model())
    model = colour_code(7, noise="depolarising") if seed % 2 else circuit_level
    model = reweighted(model, random_weights(rng, model.num_mechanisms))
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.04, 24, seed)
    route, exact = ensemble_first(model), dp_alone(model)
    for weights in (None, np.array([random_weights(rng, model.num_mechanisms) for _ in errors])):
        chosen, excess = route.solve(syndromes, weights)
        minimum = route.weigh(exact.solve(syndromes, weights).chosen, weights)
        assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
        bound = route.weigh(chosen, weights) - excess
        assert (bound <= minimum * (1 + 1e-12)).all()


def test_bounds_prove_most_shots_of_depolarising_noise():
    model = colour_code(7, noise="depolarising")
    excess = ensemble_first(model).solve(oracles.sample_syndromes(model.checks, 0.02, 64, 0)[1], None).excess
    assert (excess == 0).mean() > 0.8


def test_strict_proves_the_minimum():
    circuit = noisy_circuit(3, 3, 0.03)
    model, shots = Model.from_dem(circuit.detector_error_model()), sampled(circuit, 12)[0]
    assert ensemble_first(model, epsilon=0).solve(shots, None).excess.any()
    route = ensemble_first(model, epsilon=0, strict=True)
    chosen, excess = route.solve(shots, None)
    assert not excess.any()
    assert "heuristic" not in " ".join(route.ladder.describe())
    assert (oracles.syndromes_of(model.checks, chosen) == shots).all()
    minimum = dp_alone(model).solve(shots, None).chosen @ model.weights
    np.testing.assert_allclose(chosen @ model.weights, minimum)


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_the_gap_is_exact_where_the_dp_fits_and_tracks_it_where_it_is_held_back(noise, monkeypatch):
    model = colour_code(7, noise=noise)
    shots = oracles.sample_syndromes(model.checks, 0.04, 1000, 0)[1]
    weights = np.random.default_rng(0).uniform(2, 4, (1000, model.num_mechanisms))

    def gaps_of(exact):
        decoder = Decoder.from_check_matrix(model.checks, weights=weights[0], faults_matrix=model.flips)
        return np.array([decoder.complementary_gap(shots, weights=w, exact=exact) for w in (None, weights)])

    true = gaps_of(exact=True)
    assert (gaps_of(exact=False) == true).all()
    monkeypatch.setattr(choice, "_gap_rung", lambda *_, **__: EnsembleGap())
    estimate = gaps_of(exact=False)
    # The correction is a minimum, so no rival can be nearer than the true one.
    assert (estimate >= true - 1e-9).all()
    assert np.corrcoef(estimate.ravel(), true.ravel())[0, 1] > 0.8
    # A small gap is the one that matters.
    assert np.isclose(estimate, true)[true < 6].mean() > 0.4


def test_an_estimated_gap_for_too_many_observables_is_refused(decoder):
    wide = Decoder.from_check_matrix(model_of(decoder).checks)
    with pytest.raises(ValueError, match="the limit for a gap is 12"):
        wide.complementary_gap(SHOTS, exact=False)
