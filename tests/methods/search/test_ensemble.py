import concurrent.futures

import numpy as np
import pytest
from hypothesis import given

from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search.ensemble import Ensemble
from colour_ptas.model import Model
from colour_ptas.model.shots import UnexplainedShot

from support import oracles
from support.random_models import model_from, noisy_circuit, random_checks, random_weights, seeds


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(seeds)
def test_any_matrix_gets_a_correction_or_names_its_first_unexplained_shot(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    size = checks.shape[1]
    ensemble = Ensemble(model_from(checks, random_weights(rng, size), rng.random((2, size)) < 0.3), ENSEMBLE)
    syndromes = oracles.sample_syndromes(checks, 0.3, 12, seed)[1]
    syndromes[rng.integers(12)] = rng.random(checks.shape[0]) < 0.5
    weights = rng.choice([0, 1e-300, 1, 2.5, 1e6, 1e290, np.inf], (12, size))
    for own in (None, weights):
        rows = np.ones(weights.shape) if own is None else own
        minima = [oracles.brute_force_minimum(checks, *pair) for pair in zip(rows, syndromes, strict=True)]
        explained = np.isfinite(minima)
        if not explained.all():
            with pytest.raises(UnexplainedShot, match=rf"shot {explained.argmin()}\."):
                ensemble.correct(syndromes, own)
        chosen = ensemble.correct(syndromes[explained], None if own is None else own[explained])
        assert (oracles.syndromes_of(checks, chosen) == syndromes[explained]).all()
        assert np.isfinite(rows[explained][chosen]).all()


@pytest.mark.parametrize("reweighted", [False, True])
def test_an_answer_ignores_its_batch_its_order_and_its_thread(reweighted):
    model = Model.from_dem(noisy_circuit(5, 3, 0.005).detector_error_model())
    ensemble = Ensemble(model, ENSEMBLE)
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.01, 23, 0)
    weights = np.random.default_rng(1).uniform(0, 9, errors.shape)

    def answers(shots):
        own = weights[shots] if reweighted else None
        chosen = ensemble.correct(syndromes[shots], own)
        return np.column_stack([chosen, ensemble.estimate_gap(syndromes[shots], own, chosen)])

    whole = answers(np.arange(23))
    batches = [np.arange(23)[::-1], np.arange(1, 23, 3), [4, 4, 4], *np.arange(8)[:, None]]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for shots, found in zip(batches, pool.map(answers, batches), strict=True):
            assert (found == whole[shots]).all()
