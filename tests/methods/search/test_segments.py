import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search import ensemble as ensemble_module
from colour_ptas.methods.search.ensemble import Ensemble, cut_into_segments
from colour_ptas.model import Model
from colour_ptas.model.shots import pack

from support import oracles
from support.ladders import dp_alone
from support.random_models import as_rows, noisy_circuit, sampled, seeds


def chain(length):
    """Column i flips detectors i - 1 and i, where they exist."""
    return scipy.sparse.csc_array(np.eye(length, length + 1) + np.eye(length, length + 1, 1), dtype=np.uint8)


@given(seeds)
def test_every_short_run_of_a_chain_lies_in_a_segment_however_its_detectors_are_numbered(seed):
    rng = np.random.default_rng(seed)
    stride, overlap = rng.integers(1, 8, 2)
    length = rng.integers(2 * stride + overlap, 60)
    checks = chain(length)
    segments = [set(each) for each in cut_into_segments(checks[rng.permutation(length)], stride, overlap)[0]]
    assert max(map(len, segments)) <= 2 * stride + overlap
    for first in range(length - overlap):
        run = np.flatnonzero(checks[first : first + overlap + 1].sum(axis=0) == checks.sum(axis=0))
        assert any(segment >= set(run) for segment in segments)


def test_a_short_or_disconnected_model_is_not_cut():
    assert len(cut_into_segments(chain(15), 6, 3)[0]) == 2
    assert cut_into_segments(chain(14), 6, 3)[0] == []
    assert cut_into_segments(scipy.sparse.block_diag([chain(40), chain(40)], format="csc"), 6, 3)[0] == []


@pytest.fixture(scope="module")
def long_memory():
    circuit = noisy_circuit(3, 60, 0.004)
    return Model.from_dem(circuit.detector_error_model()), sampled(circuit, 40)[0]


@pytest.mark.parametrize("reweighted", [False, True])
def test_a_long_circuit_gets_nearly_its_minimum_in_any_batch(long_memory, reweighted):
    model, syndromes = long_memory
    weights = np.tile(model.weights, (len(syndromes), 1))
    if reweighted:
        weights *= np.random.default_rng(0).uniform(0.5, 1.5, weights.shape)
    ensemble, own = Ensemble(model, ENSEMBLE), weights if reweighted else None

    def solve(shots):
        rows = None if own is None else own[shots]
        return as_rows(ensemble.lighten(rows, ensemble.correct(pack(syndromes[shots]), rows)), model)

    chosen, lightest = solve(slice(None)), dp_alone(model).solve(syndromes, own).chosen
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    assert weights[chosen].sum() <= (1.02 if reweighted else 1.002) * weights[lightest].sum()
    some = [7, 3, 20]
    assert (solve(some) == chosen[some]).all()


def test_work_on_a_shot_grows_linearly_with_its_rounds(monkeypatch):
    run_members, work = ensemble_module.run_members, []

    def counted(graphs, scratch, merger, priors, run, packed, start, known, *rest):
        run_members(graphs, scratch, merger, priors, run, packed, start, known, *rest)
        work.append(known.votes.sum() * len(graphs.region_of_row))

    def members_per_detector(rounds):
        circuit = noisy_circuit(5, rounds, 0.0005)
        ensemble = Ensemble(Model.from_dem(circuit.detector_error_model()), ENSEMBLE)
        syndromes = sampled(circuit, 60)[0]
        ensemble.correct(pack(syndromes[:0]), None)  # finds the distance, once
        work.clear()
        ensemble.correct(pack(syndromes), None)
        return sum(work) / syndromes.size

    monkeypatch.setattr(ensemble_module, "run_members", counted)
    assert members_per_detector(200) <= 1.25 * members_per_detector(40)
