import concurrent.futures
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given

import colour_ptas
from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search import ensemble as ensemble_module
from colour_ptas.methods.search.ensemble import DenseShot, Ensemble
from colour_ptas.methods.search.members import Stopping
from colour_ptas.methods.search.ordered_statistics import TOO_DENSE
from colour_ptas.model import Model
from colour_ptas.model.shots import UnexplainedShot, pack

from support import oracles
from support.chains import avoidable_failures, random_chains
from support.ladders import dp_alone
from support.random_models import as_rows, model_from, noisy_circuit, random_checks, random_weights, seeds


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(seeds)
def test_any_matrix_gets_a_correction_or_names_its_first_unexplained_shot(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    size = checks.shape[1]
    model = model_from(checks, random_weights(rng, size), rng.random((2, size)) < 0.3)
    ensemble = Ensemble(model, ENSEMBLE)
    syndromes = oracles.sample_syndromes(checks, 0.3, 12, seed)[1]
    syndromes[rng.integers(12)] = rng.random(checks.shape[0]) < 0.5
    weights = rng.choice([0, 1e-300, 1, 2.5, 1e6, 1e290, np.inf], (12, size))
    for own in (None, weights):
        rows = np.tile(model.weights, (12, 1)) if own is None else own
        minima = [oracles.brute_force_minimum(checks, *pair) for pair in zip(rows, syndromes, strict=True)]
        explained = np.isfinite(minima)
        if not explained.all():
            with pytest.raises(UnexplainedShot, match=rf"shot {explained.argmin()}\."):
                ensemble.correct(pack(syndromes), own)
        rows, own = rows[explained], None if own is None else own[explained]
        found = ensemble.correct(pack(syndromes[explained]), own)
        first, lighter = as_rows(found, model), as_rows(ensemble.lighten(own, found), model)
        for chosen in (first, lighter):
            assert (oracles.syndromes_of(checks, chosen) == syndromes[explained]).all()
            assert np.isfinite(rows[chosen]).all()
        assert not oracles.syndromes_of(model.flips, first ^ lighter).any()
        assert (rows.sum(axis=1, where=lighter) <= rows.sum(axis=1, where=first) * (1 + 1e-12)).all()


@pytest.mark.parametrize("reweighted", [False, True])
def test_an_answer_ignores_its_batch_its_order_and_its_thread(reweighted):
    model = Model.from_dem(noisy_circuit(5, 3, 0.005).detector_error_model())
    ensemble = Ensemble(model, ENSEMBLE)
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.01, 23, 0)
    weights = np.random.default_rng(1).uniform(0, 9, errors.shape)

    def answers(shots):
        own, packed = weights[shots] if reweighted else None, pack(syndromes[shots])
        chosen = ensemble.lighten(own, ensemble.correct(packed, own))
        gaps, lightest = ensemble.estimate_gap(packed, own, chosen)
        return np.column_stack([as_rows(chosen, model), as_rows(lightest, model), gaps])

    whole = answers(np.arange(23))
    batches = [np.arange(23)[::-1], np.arange(1, 23, 3), [4, 4, 4], *np.arange(8)[:, None]]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for shots, found in zip(batches, pool.map(answers, batches), strict=True):
            assert (found == whole[shots]).all()


@given(seeds)
def test_no_correction_of_up_to_three_errors_is_lighter_than_ours(seed):
    rng = np.random.default_rng(seed)
    checks = np.unique(oracles.dense(random_checks(rng)), axis=1)
    model = model_from(checks, rng.uniform(1, 9, checks.shape[1]), np.zeros((1, checks.shape[1]), bool))
    no_members = ENSEMBLE._replace(for_weight=Stopping(0, 0))
    errors, syndromes = oracles.sample_syndromes(checks, 0.5, 8, seed)
    start = np.where(errors, np.arange(errors.shape[1]), errors.shape[1]).astype(np.uint32)
    found = as_rows(Ensemble(model, no_members).lighten(None, start), model) @ model.weights
    for some in itertools.chain(*(itertools.combinations(range(errors.shape[1]), k) for k in (1, 2, 3))):
        is_explained = (checks[:, some].sum(axis=1) % 2 == syndromes).all(axis=1) & syndromes.any(axis=1)
        assert (found[is_explained] <= model.weights[list(some)].sum() + 1e-9).all()


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_chains_of_three_rare_errors_fail_only_without_the_exact_search(monkeypatch):
    dem = colour_ptas.superdense_circuit(7, 0.002, rounds=3).detector_error_model()
    decoder, model = colour_ptas.Decoder.from_detector_error_model(dem), Model.from_dem(dem)
    chains = random_chains(model, 3, 30_000)
    assert avoidable_failures(decoder, model, chains) == 0
    monkeypatch.setattr(ensemble_module, "offer_few_errors", lambda *_: None)
    assert avoidable_failures(decoder, model, chains) > 0


def test_the_gap_is_nearly_exact_and_its_search_keeps_a_lighter_correction():
    circuit = noisy_circuit(3, 3, 0.01)
    model = Model.from_dem(circuit.detector_error_model())
    ensemble, (errors, syndromes) = (
        Ensemble(model, ENSEMBLE),
        oracles.sample_syndromes(model.checks, 0.03, 200, 0),
    )
    packed, exact = (
        pack(syndromes),
        colour_ptas.Decoder.from_stim_circuit(circuit).complementary_gap(syndromes),
    )
    gaps, _ = ensemble.estimate_gap(packed, None, ensemble.correct(packed, None))
    assert np.isclose(gaps, exact).mean() > 0.8
    assert abs(gaps - exact).mean() < 0.05 * exact.mean()
    start = np.where(errors, np.arange(errors.shape[1]), errors.shape[1]).astype(np.uint32)
    gaps, lightest = ensemble.estimate_gap(packed, None, start)
    lightest, minimum = as_rows(lightest, model), dp_alone(model).solve(syndromes, None).chosen
    is_overturned = oracles.syndromes_of(model.flips, lightest ^ errors)[:, 0]
    assert is_overturned.sum() > 0.9 * oracles.syndromes_of(model.flips, minimum ^ errors).sum() > 20
    assert (lightest @ model.weights < errors @ model.weights)[is_overturned].all()
    assert not gaps[is_overturned].any()


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_a_shot_that_is_too_dense_to_eliminate_is_named(monkeypatch):
    def refuse_the_last(*arguments):
        *_, known, _, refusals = arguments
        run_members(*arguments)
        known.weights[-1], refusals[-1] = np.inf, TOO_DENSE

    decoder = colour_ptas.Decoder.from_stim_circuit(circuit := colour_ptas.superdense_circuit(5, 0.005))
    shots = circuit.compile_detector_sampler(seed=0).sample(9)
    shots[[0, 1, 8]] = False
    decoder.decode_batch(shots)
    run_members = ensemble_module.run_members
    monkeypatch.setattr(ensemble_module, "run_members", refuse_the_last)
    with pytest.raises(DenseShot, match="shot 7 are too densely linked"):
        decoder.decode_batch(shots)


def test_a_batch_takes_memory_in_proportion_to_the_model():
    circuit = colour_ptas.superdense_circuit(5, 0.002)
    model = Model.from_dem(circuit.detector_error_model())
    ensemble, packed = (
        Ensemble(model, ENSEMBLE),
        circuit.compile_detector_sampler(seed=0).sample(256, bit_packed=True),
    )
    ensemble.correct(packed, None)
    tracemalloc.start()
    ensemble.correct(packed, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * model.num_mechanisms
