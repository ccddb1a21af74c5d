import itertools
import math

import numpy as np
import pytest
import scipy.special
import stim
from hypothesis import given

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.model.triangle import triangle

from support import oracles
from support.random_models import colour_code, random_checks, sampled, seeds


def brute_force_classes(checks, flips, log_odds, syndromes):
    """Return each class's probability and minimum weight, shape ``(shots, 2 ** observables)``."""
    both = np.vstack([oracles.dense(flips), oracles.dense(checks)])
    symptoms, weights = oracles.every_error_set(both, log_odds)
    lightest, sums = np.full(1 << len(both), np.inf), np.zeros(1 << len(both))
    np.minimum.at(lightest, symptoms, weights)
    np.add.at(sums, symptoms, np.exp(lightest[symptoms] - weights))
    with np.errstate(divide="ignore"):
        log_sums = np.log(sums) - lightest
    rows, shape = oracles.as_integers(syndromes), (-1, 1 << flips.shape[0])
    return scipy.special.softmax(log_sums.reshape(shape)[rows], axis=1), lightest.reshape(shape)[rows]


@pytest.mark.parametrize(("distance", "noise"), [(3, "bitflip"), (5, "bitflip"), (3, "depolarising")])
@pytest.mark.parametrize("p", [1e-6, 0.1, 0.4])
def test_maximum_likelihood_equals_brute_force(distance, noise, p):
    model = colour_code(distance, p, noise)
    syndromes = np.array(list(itertools.product([False, True], repeat=model.num_detectors)))
    expected, _ = brute_force_classes(model.checks, model.flips, model.weights, syndromes)
    circuit = colour_ptas.code_capacity_circuit(distance, p, noise=noise)
    decoder = Decoder.from_stim_circuit(circuit, maximum_likelihood=True)
    np.testing.assert_allclose(decoder.class_probabilities(syndromes), expected, rtol=1e-9)
    predicted = oracles.as_integers(decoder.decode_batch(syndromes))
    np.testing.assert_allclose(expected[np.arange(len(expected)), predicted], expected.max(axis=1), rtol=1e-9)


@given(seeds)
def test_soft_output_on_any_matrix_with_any_signs(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng, max_columns=10)
    flips = rng.integers(0, 2, (3, checks.shape[1])) * rng.integers(0, 2, checks.shape[1])
    log_odds = rng.uniform(-2, 4, checks.shape[1])
    _, syndromes = oracles.sample_syndromes(checks, 0.3, 12, seed)
    expected, lightest = brute_force_classes(checks, flips, log_odds, syndromes)
    decoder = Decoder.from_check_matrix(
        checks, weights=log_odds, faults_matrix=flips, maximum_likelihood=True
    )
    np.testing.assert_allclose(decoder.class_probabilities(syndromes), expected, rtol=1e-8)
    found = decoder.solve_batch(syndromes)
    assert (oracles.syndromes_of(checks, found.errors) == syndromes).all()
    assert (found.observables == decoder.decode_batch(syndromes)).all()
    if np.unique(np.vstack([checks.toarray(), flips]), axis=1).shape[1] == checks.shape[1]:  # nothing merges
        ordered, shift = np.sort(lightest, axis=1), np.minimum(log_odds, 0).sum()
        np.testing.assert_allclose(
            decoder.complementary_gap(syndromes), ordered[:, 1] - ordered[:, 0], atol=1e-9
        )
        np.testing.assert_allclose(found.lower_bound, ordered[:, 0] - shift, atol=1e-9)
        np.testing.assert_allclose(found.weight, found.errors @ log_odds - shift, atol=1e-9)


def test_no_underflow_when_a_syndrome_is_wildly_unlikely():
    length, p = 201, 1e-6
    checks = np.eye(length - 1, length) + np.eye(length - 1, length, k=1)
    errors = (np.arange(length) < np.array([[0], [90], [100], [103]])).astype(bool)
    decoder = Decoder.from_check_matrix(
        checks, error_probabilities=p, faults_matrix=np.eye(1, length, length - 1)
    )
    probabilities = decoder.class_probabilities(oracles.syndromes_of(checks, errors))
    expected = scipy.special.expit((2 * errors.sum(axis=1) - length) * math.log((1 - p) / p))
    np.testing.assert_allclose(probabilities[:, 1], expected, rtol=1e-9)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.parametrize(("distance", "published"), [(9, 0.1246), (13, 0.1194)])
def test_failure_rates_match_those_published_with_the_frontier_decoder(distance, published):
    circuit = colour_ptas.code_capacity_circuit(distance, 0.1)
    shots, flips = sampled(circuit, 200_000)
    predicted = Decoder.from_stim_circuit(circuit, maximum_likelihood=True).decode_batch(shots)
    assert (predicted != flips).mean() == pytest.approx(published, abs=0.004)


def test_the_gap_of_the_steane_code():
    decoder = Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(3, 0.1))
    gaps = decoder.complementary_gap(list(itertools.product([0, 1], repeat=3)))
    np.testing.assert_allclose(gaps, np.array([3] + [1] * 7) * math.log(9))


def test_a_model_too_wide_for_maximum_likelihood_is_sent_to_ptas():
    with pytest.raises(ValueError, match="'ptas'"):
        Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(51, 0.1), maximum_likelihood=True)


def test_too_many_classes_are_refused():
    decoder = Decoder.from_check_matrix(triangle(7).check_matrix)
    with pytest.raises(ValueError, match="limit is 12 observables"):
        decoder.class_probabilities(np.zeros((1, 18), dtype=bool))
    with pytest.raises(ValueError, match="faults_matrix"):
        decoder.complementary_gap(np.zeros((1, 18), dtype=bool))


@given(seeds)
def test_per_shot_weights_equal_a_decoder_built_for_each_shot(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    count = checks.shape[1]
    flips = rng.integers(0, 2, (1, count))
    weights = np.where(rng.random((5, count)) < 0.15, np.inf, rng.uniform(-1, 4, (5, count)))
    erasures = rng.random(weights.shape) < 0.2
    syndromes = oracles.syndromes_of(checks, (rng.random(weights.shape) < 0.4) & np.isfinite(weights))
    shared = Decoder.from_check_matrix(
        checks, error_probabilities=rng.choice([0, 0.1, 1], count), faults_matrix=flips
    )
    per_shot = {"weights": weights, "erasures": erasures}
    found = shared.solve_batch(syndromes, **per_shot)
    assert (oracles.syndromes_of(checks, found.errors) == syndromes).all()
    assert (oracles.syndromes_of(flips, found.errors) == found.observables).all()
    assert (shared.decode_batch(syndromes, **per_shot) == found.observables).all()
    gaps, probabilities = (
        soft(syndromes, **per_shot) for soft in (shared.complementary_gap, shared.class_probabilities)
    )
    for shot, own in enumerate(np.where(erasures, 0, weights)):
        alone, one = Decoder.from_check_matrix(checks, weights=own, faults_matrix=flips), syndromes[[shot]]
        assert found.weight[shot] == pytest.approx(alone.solve_batch(one).weight[0])
        assert gaps[shot] == pytest.approx(alone.complementary_gap(one)[0], abs=1e-9)
        np.testing.assert_allclose(probabilities[shot], alone.class_probabilities(one)[0], rtol=1e-8)


def test_heralded_erasures_agree_with_explicit_masks():
    checks = triangle(7).check_matrix.toarray()
    qubits, logical = range(checks.shape[1]), np.ones((1, checks.shape[1]))
    heralded = stim.Circuit()
    heralded.append("X_ERROR", qubits, 0.2)
    heralded.append("HERALDED_ERASE", qubits, 0.1)
    heralded.append("M", qubits)
    for row in checks:
        heralded.append("DETECTOR", [stim.target_rec(q - len(qubits)) for q in np.flatnonzero(row)])
    for qubit in qubits:
        heralded.append("DETECTOR", [stim.target_rec(qubit - 2 * len(qubits))])
    heralded.append("OBSERVABLE_INCLUDE", [stim.target_rec(q - len(qubits)) for q in qubits], 0)
    shots, _ = sampled(heralded, 500)
    syndromes, erased = np.split(shots, [len(checks)], axis=1)

    by_circuit = Decoder.from_stim_circuit(heralded)
    by_mask = Decoder.from_check_matrix(checks, error_probabilities=0.2, faults_matrix=logical)
    gaps = by_mask.complementary_gap(syndromes, erasures=erased)
    np.testing.assert_allclose(by_circuit.complementary_gap(shots), gaps, atol=1e-9)
    clear, predicted = gaps > 1e-9, by_mask.decode_batch(syndromes, erasures=erased)
    assert (by_circuit.decode_batch(shots) == predicted)[clear].all()
    assert (by_mask.decode_batch(syndromes) != predicted)[clear].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": np.ones((2, 2))}, r"\(2, 3\).*shape \(2, 2\)"),
        ({"weights": [[1, 1, 1], [1, math.nan, 1]]}, "shot 1 hold NaN"),
        ({"weights": [[1, 1, 1], [math.inf, math.inf, 1]]}, r"shot 1\."),
        ({"erasures": np.full((2, 3), 0.5)}, "0s and 1s"),
        ({"erasures": [0, 1, 2]}, "mask of 0s and 1s"),
    ],
)
@pytest.mark.parametrize("maximum_likelihood", [False, True])
def test_bad_per_shot_input_is_named(arguments, message, maximum_likelihood):
    decoder = Decoder.from_check_matrix([[1, 1, 0], [0, 1, 1]], maximum_likelihood=maximum_likelihood)
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch([[1, 0], [1, 0]], **arguments)


def test_portals_take_no_erasures():
    decoder = Decoder.from_check_matrix(triangle(5).check_matrix, portals=1)
    with pytest.raises(ValueError, match="equal weights"):
        decoder.decode(np.zeros(9, dtype=bool), erasures=np.zeros(19, dtype=bool))
