"""Windows before the DP, forced on codes so small that the DP would go first."""

import dataclasses
from unittest.mock import Mock

import numpy as np
import pytest

import colour_ptas
from colour_ptas import Decoder

from support import oracles
from support.ladders import as_chosen, dp_alone, use_windows_before_the_dp
from support.lattice_models import bitflip
from support.random_models import colour_code, model_from, sampled


@pytest.fixture(autouse=True)
def windows_first(monkeypatch):
    use_windows_before_the_dp(monkeypatch)


@pytest.mark.parametrize("units", [[1], [1, 2, 3], [0, 1, 1, 1, 2, 16]])
@pytest.mark.parametrize(("distance", "noise"), [(13, "bitflip"), (7, "depolarising")])
def test_answers_are_the_exact_minimum_whichever_rung_finds_them(distance, noise, units, monkeypatch):
    """With no observable, there is no tie to break."""
    model, rng = colour_code(distance, noise=noise), np.random.default_rng(len(units))
    model = model_from(model.checks, 0.7 * rng.choice(units, model.num_mechanisms))
    model = dataclasses.replace(model, flips=model.flips[:0])
    syndromes = oracles.sample_syndromes(model.checks, np.linspace(0, 0.12, 300)[:, None], 300, 0)[1]
    route = as_chosen(model)
    dp = route.ladder.finders[-1]
    monkeypatch.setattr(dp, "run", run := Mock(wraps=dp.run))
    chosen, excess = route.solve(syndromes, None)
    assert 0 < len(run.call_args.args[1]) < 0.7 * len(syndromes)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    assert not excess.any()
    minimum = dp_alone(model).solve(syndromes, None).chosen @ model.weights
    np.testing.assert_allclose(chosen @ model.weights, minimum, rtol=1e-12)


def test_windows_go_first_only_where_classes_cannot_tie():
    def has_windows(weights):
        decoder = Decoder.from_check_matrix(bitflip(7), weights=weights, faults_matrix=np.ones((1, 37)))
        return "windows" in decoder.describe()

    assert has_windows(np.resize([1, 3], 37))
    assert not has_windows(np.resize([1, 2], 37))
    assert not has_windows(2 + np.eye(37)[0])


def test_flips_are_those_of_the_dp_in_any_batch():
    circuit = colour_ptas.code_capacity_circuit(13, 0.1)
    decoder, shots = Decoder.from_stim_circuit(circuit), sampled(circuit, 600)[0]
    assert "windows of radius" in decoder.describe()
    expected = dp_alone(colour_code(13, 0.1)).predict(shots)
    for some in (slice(None), slice(None, None, -7), slice(5, 8)):
        assert (decoder.decode_batch(shots[some]) == expected[some]).all()
        assert (decoder.solve_batch(shots[some]).observables == expected[some]).all()


def test_weights_with_no_common_unit_go_straight_to_the_dp():
    assert "windows" in Decoder.from_check_matrix(bitflip(7)).describe()
    assert "windows" not in Decoder.from_check_matrix(bitflip(7), weights=np.linspace(1, 2, 37)).describe()


@pytest.mark.parametrize("method", ["decode_batch", "solve_batch"])
def test_an_unexplained_shot_keeps_its_number(method):
    # The last detector repeats the first, so that only a rung can see that they disagree.
    checks = np.vstack([bitflip(9), bitflip(9)[:1]])
    decoder = Decoder.from_check_matrix(checks, faults_matrix=np.ones((1, 61)))
    assert "windows of radius" in decoder.describe()
    # Every other shot has no defect and reaches no rung, so the rungs know shot 7 by another number.
    shots = oracles.sample_syndromes(checks, np.arange(9)[:, None] % 2 * 0.1, 9, 0)[1]
    shots[7, -1] ^= True
    with pytest.raises(ValueError, match=r"shot 7\."):
        getattr(decoder, method)(shots)
