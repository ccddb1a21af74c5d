import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

from colour_ptas import Decoder
from colour_ptas.model import Model
from colour_ptas.model.composites import dominated, find_sectors, split_into_parts

from support import oracles
from support.lattice_models import bitflip, depolarising
from support.random_models import model_from, noisy_circuit, random_checks, random_weights, seeds


def groups(labels):
    return {frozenset(np.flatnonzero(labels == label)) for label in set(labels)}


@given(seeds)
def test_dropping_dominated_mechanisms_keeps_the_minimum_of_every_class(seed):
    rng = np.random.default_rng(seed)
    symptoms = oracles.dense(random_checks(rng, max_rows=4))
    weights = random_weights(rng, symptoms.shape[1])
    dropped = dominated(model_from(symptoms[:-1], weights, symptoms[-1:]))
    everything = list(itertools.product([0, 1], repeat=len(symptoms)))
    np.testing.assert_allclose(
        oracles.brute_force_minimum(symptoms[:, ~dropped], weights[~dropped], everything),
        oracles.brute_force_minimum(symptoms, weights, everything),
        rtol=1e-14,
    )
    keys = oracles.as_integers(symptoms.T)
    for column, weight in enumerate(weights):
        pairs = itertools.combinations(np.flatnonzero(weights < weight), 2)
        sums = (weights[a] + weights[b] for a, b in pairs if keys[a] ^ keys[b] == keys[column])
        assert dropped[column] == (min(sums, default=np.inf) <= weight)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [([1, 1, 2], [2]), ([1, 1, 1.999], []), ([0, 0, 0], []), ([0, 1, 1], []), ([0, 0, 1], [2])],
)
def test_ties_never_drop_both_sides(weights, expected):
    assert np.flatnonzero(dominated(model_from([[1, 0, 1], [0, 1, 1]], weights))).tolist() == expected


def test_likelihoods_and_a_shots_weights_still_see_a_dropped_mechanism():
    checks, flips, weights = [[1, 0, 1, 1], [0, 1, 1, 1]], [[0, 0, 0, 1]], np.array([1, 1, 2.1, 1.9])
    decoder = Decoder.from_check_matrix(checks, weights=weights, faults_matrix=flips)
    assert "Dominated: 1 mechanism left out" in decoder.describe()
    symptoms, totals = oracles.every_error_set(np.vstack([checks, flips]), weights)
    odds = np.bincount(symptoms, np.exp(-totals))[[3, 7]]
    np.testing.assert_allclose(decoder.class_probabilities([[1, 1]])[0], odds / odds.sum(), rtol=1e-5)
    likeliest = Decoder.from_check_matrix(
        checks, weights=weights, faults_matrix=flips, maximum_likelihood=True
    )
    assert (decoder.decode([1, 1])[0], likeliest.decode([1, 1])[0]) == (1, 0)
    assert decoder.solve([1, 1]).errors.tolist() == [0, 0, 0, 1]
    for cheap in ({"weights": [1, 1, 0, 1.9]}, {"erasures": [0, 0, 1, 0]}):
        assert decoder.solve([1, 1], **cheap).errors.tolist() == [0, 0, 1, 0]
        for exact in (True, False):
            assert decoder.complementary_gap([[1, 1]], exact=exact, **cheap) == pytest.approx(1.9)
    assert decoder.complementary_gap([[1, 1]]) == pytest.approx(0.1)


def test_no_sector_of_stims_surface_code_mixes_its_two_kinds_of_check():
    circuit = noisy_circuit(5, 3, 0.001, "surface_code:rotated_memory_z")
    kinds = np.array([(x + y) % 4 for x, y, _ in circuit.get_detector_coordinates().values()])
    sectors = find_sectors(Model.from_dem(circuit.detector_error_model()))
    assert all(len(set(kinds[list(sector)])) == 1 for sector in groups(sectors))
    # The X checks have so few rounds that each edge is the sum of two at the boundary, and links nothing.
    assert frozenset(np.flatnonzero(kinds == 0)) in groups(sectors)


@pytest.mark.parametrize("distance", [5, 9])
def test_the_sectors_of_depolarising_noise_are_the_two_triangles(distance):
    checks = depolarising(bitflip(distance))
    sectors = find_sectors(model_from(checks, np.ones(checks.shape[1])))
    assert groups(sectors) == groups(np.arange(len(checks)) < len(checks) // 2)


def test_sectors_outlast_the_dropping_of_the_parts_that_show_them():
    # With Z and Y light, X is dropped, and Y is then no sum of two mechanisms that remain.
    model = model_from(depolarising(bitflip(5)), np.repeat([9, 1, 2], 19))
    dropped = dominated(model)
    assert np.flatnonzero(dropped).tolist() == list(range(19))
    assert frozenset(range(9, 18)) in groups(find_sectors(model.without(dropped)))


def test_each_herald_is_a_sector():
    checks, heralds = bitflip(5), np.eye(19)
    model = model_from(np.block([[checks, checks, 0 * checks], [0 * heralds, heralds, heralds]]), np.ones(57))
    assert groups(find_sectors(model)) == groups(np.maximum(np.arange(28), 8))


@given(seeds)
def test_parts_are_distinct_and_sum_to_their_mechanism(seed):
    rng = np.random.default_rng(seed)
    checks = scipy.sparse.csc_array(random_checks(rng))
    sectors = rng.integers(rng.integers(1, 7), size=checks.shape[0]).astype(np.int32)
    parts = split_into_parts(checks, sectors)
    padded = np.pad(oracles.dense(parts.checks), ((0, 0), (0, 1)))
    assert (padded[:, parts.of_mechanism].sum(axis=2) == oracles.dense(checks)).all()
    assert len(set(oracles.as_integers(padded.T))) == padded.shape[1]
    for column, own in zip(oracles.dense(checks).T, parts.of_mechanism, strict=True):
        spread = len(set(sectors[column == 1]))
        assert (own < parts.checks.shape[1]).sum() == (spread if spread <= 3 else 1)
