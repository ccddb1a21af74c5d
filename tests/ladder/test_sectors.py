import numpy as np
import pytest
from hypothesis import given, settings

from colour_ptas import Decoder
from colour_ptas.ladder.sectors import SectorsInTurn
from colour_ptas.model import Model
from colour_ptas.model.qubits import NotPauliNoise, Qubits
from colour_ptas.model.shots import UnexplainedShot

from support import oracles
from support.ladders import dp_alone, dp_ladder
from support.lattice_models import bitflip, depolarising, hexagonal_torus
from support.random_models import model_from, noisy_circuit, random_weights, seeds


def sectors_of(model, ladder_of=dp_ladder):
    return SectorsInTurn.of(Qubits(model), ladder_of)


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
    sectors = sectors_of(model)
    chosen, bound = sectors.solve(syndromes)
    for found in (chosen, sectors.correct(syndromes, None)):
        assert (oracles.syndromes_of(model.checks, found) == syndromes).all()
    assert (bound <= minimum(model, syndromes) * (1 + 1e-12)).all()


@pytest.mark.parametrize("common", [0, 1])
def test_strong_bias_is_never_heavier_than_the_two_triangles_apart(common):
    triangle, weights = bitflip(7), np.where(np.arange(3) == common, 2.0, 9.0)
    model = model_from(depolarising(triangle), np.repeat(weights, 37))
    _, syndromes = oracles.sample_syndromes(model.checks, np.where(model.weights == 2, 0.1, 0.005), 100, 0)
    one = model_from(triangle, np.ones(37))
    apart = weights[0] * minimum(one, syndromes[:, :18]) + weights[1] * minimum(one, syndromes[:, 18:])
    sectors = sectors_of(model)
    chosen, bound = sectors.solve(syndromes)
    assert sectors.loss < 0.02
    assert (chosen @ model.weights <= apart).all()
    no_rare = ~syndromes.reshape(100, 2, 18)[:, 1 - common].any(axis=1)
    np.testing.assert_allclose(bound[no_rare], minimum(model, syndromes)[no_rare])


@pytest.mark.parametrize("weights", [(3, 3, 3), (4, 4, 2)])
@pytest.mark.parametrize("per_shot", [False, True])
def test_pricing_in_y_errors_finds_the_minimum_of_most_shots(weights, per_shot):
    checks, weights = depolarising(bitflip(7)), np.repeat(weights, 37).astype(float)
    syndromes = oracles.sample_syndromes(checks, 0.5 * np.exp(-weights), 100, 0)[1]
    sectors = sectors_of(model_from(checks, np.ones(111) if per_shot else weights))
    chosen = sectors.correct(syndromes, np.tile(weights, (100, 1)) if per_shot else None)
    assert (oracles.syndromes_of(checks, chosen) == syndromes).all()
    assert (chosen @ weights == minimum(model_from(checks, weights), syndromes)).mean() >= 0.85


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_shot_with_free_and_ruled_out_errors_gets_the_same_correction_in_any_batch():
    model = model_from(depolarising(bitflip(5)), np.ones(57))
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.08, 12, 0)
    weights = np.random.default_rng(1).choice([0, 1, 2.5, np.inf], errors.shape)
    weights[errors & np.isinf(weights)] = 1
    sectors = sectors_of(model)
    chosen = sectors.correct(syndromes, weights)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    for shot in range(12):
        assert (sectors.correct(syndromes[[shot]], weights[[shot]]) == chosen[shot]).all()


def test_an_unexplained_shot_is_named_by_its_place_in_the_batch():
    sectors = sectors_of(model_from(depolarising(hexagonal_torus(3)), np.ones(54)))
    syndromes = np.zeros((3, 18), dtype=bool)
    syndromes[2, 0] = True
    with pytest.raises(UnexplainedShot, match=r"shot 2\."):
        sectors.correct(syndromes, None)


def test_depolarising_noise_loses_a_third_and_builds_no_ladder_to_say_so():
    sectors = sectors_of(model_from(depolarising(bitflip(5)), np.ones(57)), pytest.fail)
    assert sectors.loss == pytest.approx(1 / 3)
    assert [sector.model.checks.shape for sector in sectors.sectors] == [(9, 19), (9, 19)]


def test_one_sector_and_circuits_are_refused():
    assert sectors_of(model_from(bitflip(5), np.linspace(1, 3, 19))) is None
    circuit = Model.from_dem(noisy_circuit(3, 3, 0.005).detector_error_model())
    with pytest.raises(NotPauliNoise):
        sectors_of(circuit)


def test_a_surface_code_has_sectors_too():
    """Its X and Z checks differ, so only the Y errors say which two errors share a qubit."""
    line, nodes, links = np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int), np.eye(5), np.eye(4)
    of_x = np.hstack([np.kron(line, nodes), np.kron(links, line.T)]).astype(np.uint8)
    of_z = np.hstack([np.kron(nodes, line), np.kron(line.T, links)]).astype(np.uint8)
    checks = np.block([[of_x, 0 * of_x, of_x], [0 * of_z, of_z, of_z]])
    model = model_from(checks, np.ones(123))
    table = Qubits(model).mechanisms[:, 1:]
    assert (np.sort(table, axis=0) == np.arange(123).reshape(3, 41).T).all()
    assert (table % 41 == table[:, :1]).all()
    syndromes = oracles.sample_syndromes(model.checks, 0.03, 100, 0)[1]
    assert (sectors_of(model).correct(syndromes, None).sum(axis=1) == minimum(model, syndromes)).mean() > 0.85


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_a_toric_code_under_depolarising_noise_seldom_gets_a_correction_heavier_than_its_error():
    checks = depolarising(hexagonal_torus(12))
    errors, syndromes = oracles.sample_syndromes(checks, 0.04, 100, 0)
    decoder = Decoder.from_check_matrix(checks, error_probabilities=0.04)
    assert "two sectors in turn" in decoder.describe()
    found = decoder.decode_batch(syndromes)
    assert (oracles.syndromes_of(checks, found) == syndromes).all()
    assert (found.sum(axis=1) > errors.sum(axis=1)).mean() < 0.05
    # Sectors alone can end on an error that is ruled out, though the shot has a correction without one.
    weights = np.where(~errors & (np.random.default_rng(1).random(errors.shape) < 0.8), np.inf, 1)[:20]
    assert np.isfinite(weights[decoder.decode_batch(syndromes[:20], weights=weights) == 1]).all()
