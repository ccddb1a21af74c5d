"""Windows before the DP, forced on codes so small that the DP would go first."""

from unittest.mock import Mock

import numpy as np
import pytest

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.ladder import schedule
from colour_ptas.ladder.choice import exact_ladder
from colour_ptas.model.shots import pack

from support import oracles
from support.ladders import dp_alone, use_windows_before_the_dp
from support.lattice_models import bitflip
from support.random_models import colour_code, reweighted, sampled


@pytest.fixture(autouse=True)
def windows_first(monkeypatch):
    use_windows_before_the_dp(monkeypatch)


@pytest.mark.parametrize("units", [[1], [1, 2, 3], [0, 1, 1, 1, 2, 16]])
@pytest.mark.parametrize(("distance", "noise"), [(13, "bitflip"), (7, "depolarising")])
def test_answers_are_the_exact_minimum_whichever_rung_finds_them(distance, noise, units, monkeypatch):
    model, rng = colour_code(distance, noise=noise), np.random.default_rng(len(units))
    model = reweighted(model, 0.7 * rng.choice(units, model.num_mechanisms))
    syndromes = oracles.sample_syndromes(model.checks, np.linspace(0, 0.12, 300)[:, None], 300, 0)[1]
    route = exact_ladder(model)
    dp = route.rungs[0][-1]
    monkeypatch.setattr(dp, "run", run := Mock(wraps=dp.run))
    chosen, excess = route.solve(syndromes, None)
    assert 0 < len(run.call_args.args[1]) < 0.7 * len(syndromes)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    assert not excess.any()
    minimum = dp_alone(model).solve(syndromes, None).chosen @ model.weights
    np.testing.assert_allclose(chosen @ model.weights, minimum, rtol=1e-12)
    assert (route.predict(pack(syndromes), None).flips == oracles.syndromes_of(model.flips, chosen)).all()


@pytest.mark.parametrize("min_additions_for_quiet_search", [0, 2**60])
def test_decode_batch_breaks_ties_between_classes_as_solve_batch_does(
    min_additions_for_quiet_search, monkeypatch
):
    monkeypatch.setattr(schedule, "MIN_ADDITIONS_FOR_QUIET_SEARCH", min_additions_for_quiet_search)
    circuit = colour_ptas.code_capacity_circuit(7, 0.13, noise="depolarising")
    decoder, shots = Decoder.from_stim_circuit(circuit), sampled(circuit, 600)[0]
    assert "windows of radius" in decoder.describe()
    decoder._routes.main._routes[0][1].rungs[0][0]._steps = 10_000  # gives the quiet search a budget
    found = decoder.solve_batch(shots)
    assert found.proved.all()
    # The DP alone breaks some ties the other way, so it matters which rung answers.
    assert (found.observables != dp_alone(decoder._routes.main.model).predict(pack(shots), None).flips).any()
    for some in (slice(None), slice(None, None, -7), slice(5, 8)):
        assert (decoder.decode_batch(shots[some]) == found.observables[some]).all()
        assert (decoder.solve_batch(shots[some]).errors == found.errors[some]).all()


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
