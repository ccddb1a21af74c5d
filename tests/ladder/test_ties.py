"""Of classes that tie for the minimum weight, the likelier wins, whichever rung finds them."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from scipy.special import softmax

import colour_ptas
from colour_ptas import Decoder, PtasDecoder
from colour_ptas.ladder import schedule
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.exact import are_lightest
from colour_ptas.model import Model
from colour_ptas.model.error_lines import read_check_matrix
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import as_chosen, dp_alone, dp_held_back, hold_back_the_dp
from support.planar_codes import Noisy, hexagonal_rectangle
from support.random_models import sampled

MODELS = {
    "depolarising": Noisy(triangle(5).check_matrix.toarray(), [[0.06]] * 3),
    "even distance": Noisy(hexagonal_rectangle(2, 2), 0.1),
    "with the views": Noisy(triangle(13).check_matrix.toarray(), [[0.05]] * 3),
}


def minima_by_class(noisy, shots, weights):
    """With the observables as more checks, the minimum is that of one class."""
    both, count = np.vstack([noisy.checks.toarray(), noisy.flips.toarray()]), noisy.flips.shape[0]
    patterns = np.arange(2**count)[:, None] >> np.arange(count) & 1
    solver = Decoder.from_check_matrix(both, faults_matrix=both[:0])
    forced = [np.hstack([shots, np.tile(pattern, (len(shots), 1))]) for pattern in patterns]
    return np.column_stack([solver.solve_batch(each, weights=weights).weight for each in forced])


@pytest.mark.parametrize("erased", [0, 0.15])
@pytest.mark.parametrize("name", MODELS)
def test_the_likeliest_of_the_lightest_classes_wins(name, erased, monkeypatch):
    monkeypatch.setattr(schedule, "STRIP_ADDITIONS_PER_QUBIT", {2: np.inf, 4: np.inf})
    noisy = MODELS[name]
    erasures = np.random.default_rng(0).random((200, len(noisy.p))) < erased / 3
    decoder, shots, rows = noisy.decoder(), noisy.sample(200, 1, erasures)[0], np.arange(200)
    given = {"erasures": erasures} if erased else {}
    minima = minima_by_class(noisy, shots, np.where(erasures, 0, 1) if erased else None)
    is_lightest = minima == minima.min(axis=1, keepdims=True)
    chances = np.where(is_lightest, decoder.class_probabilities(shots, **given), 0)
    assert (is_lightest.sum(axis=1) > 1).sum() > 10

    found, flips = decoder.solve_batch(shots, **given), decoder.decode_batch(shots, **given)
    assert chances[rows, oracles.as_integers(flips)] == pytest.approx(chances.max(axis=1))
    assert (oracles.syndromes_of(noisy.flips, found.errors) == flips).all()
    assert (oracles.syndromes_of(noisy.checks, found.errors) == shots).all()
    assert ((found.errors & ~erasures).sum(axis=1) == minima.min(axis=1)).all()
    assert found.proved.all()
    for shot in np.flatnonzero(is_lightest.sum(axis=1) > 1)[:10]:
        assert (decoder.decode(shots[shot], erasures=erasures[shot] if erased else None) == flips[shot]).all()


@pytest.mark.parametrize("p", [0.08, 0.17])
def test_strips_break_ties_as_exact_likelihoods_do_on_sparse_and_dense_shots(p, monkeypatch):
    """Sparse shots are proved by windows, which see no tie."""
    circuit = colour_ptas.code_capacity_circuit(9, p, noise="depolarising")
    model, decoder = Model.from_dem(circuit.detector_error_model()), Decoder.from_stim_circuit(circuit)
    shots = sampled(circuit, 20_000 if p < 0.1 else 1500)[0]
    shots = shots[decoder.complementary_gap(shots) == 0]
    chances = decoder.class_probabilities(shots)
    monkeypatch.setattr(schedule, "STRIP_ADDITIONS_PER_QUBIT", {2: 0, 4: 0})

    def over_optimum(climber):
        ours = chances[np.arange(len(shots)), oracles.as_integers(climber.predict(shots))]
        return (1 - ours).sum() / (1 - chances.max(axis=1)).sum()

    assert over_optimum(dp_alone(model)) > 1.15
    for climber in dp_held_back(model), dp_held_back(model, with_views=True), as_chosen(model):
        assert "likelihoods from strips" in " ".join(climber.ladder.describe())
        assert over_optimum(climber) < 1.05
        chosen = climber.solve(shots, None).chosen
        assert (oracles.syndromes_of(model.flips, chosen) == climber.predict(shots)).all()


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
@pytest.mark.parametrize("distance", [7, 13, 19])
def test_post_selection_gives_the_flips_and_gaps_of_the_separate_calls(distance):
    circuit = colour_ptas.code_capacity_circuit(distance, 0.13, noise="depolarising")
    decoder, shots = Decoder.from_stim_circuit(circuit), sampled(circuit, 200)[0]
    flips, gaps = (
        decoder.decode_batch(shots, bit_packed_predictions=True),
        decoder.complementary_gap(shots, exact=False),
    )
    assert 0 < (gaps == 0).sum() < (gaps < 4).sum() < len(shots)
    for min_gap in (0, 4):
        compiled = PtasDecoder(min_gap=min_gap).compile_decoder_for_dem(dem=circuit.detector_error_model())
        found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots))
        assert (found[:, :1] == flips)[(gaps > 0) | (min_gap == 0)].all()
        assert (found[:, 1] == (gaps < min_gap)).all()


@pytest.mark.parametrize("past_the_dp", [False, True])
def test_a_tie_between_components_goes_to_the_likeliest_flips_of_the_whole(past_the_dp, monkeypatch):
    """Two codes and a readout error share both observables, so neither code's likelihoods decide alone."""
    code = Noisy(triangle(7).check_matrix.toarray(), [[0.09]] * 3)
    checks = scipy.sparse.block_diag([code.checks, code.checks, np.zeros((0, 1))], format="csc")
    flips = scipy.sparse.hstack([code.flips, code.flips, [[1], [0]]], format="csc")
    p = np.concatenate([code.p, code.p, [0.4]])
    shots = oracles.sample_syndromes(checks, p, 300, seed=0)[1]
    whole = Structure(Model.from_lines(read_check_matrix(checks, None, p, flips))).class_dp
    chances = np.where(
        are_lightest(whole.class_weights(pack(shots))),
        softmax(-whole.class_surprisals(pack(shots)), axis=1),
        0,
    )
    patterns = oracles.as_integers(whole.base_flips(pack(shots))[:, None] ^ whole.class_flips)
    if past_the_dp:
        hold_back_the_dp(monkeypatch)
    decoder = Decoder.from_check_matrix(checks, error_probabilities=p, faults_matrix=flips)
    with warnings.catch_warnings(action="ignore", category=colour_ptas.UnprovedWarning):
        found, predicted = decoder.solve_batch(shots), decoder.decode_batch(shots)
    assert (found.observables == predicted).all()
    assert (oracles.syndromes_of(flips, found.errors) == predicted).all()
    assert (oracles.syndromes_of(checks, found.errors) == shots).all()
    ours = chances[patterns == oracles.as_integers(predicted)[:, None]]
    assert (chances.max(axis=1) - ours > (0.01 if past_the_dp else 1e-9)).sum() <= past_the_dp
