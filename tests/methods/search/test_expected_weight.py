import numpy as np
import pytest
import scipy.sparse
from colour_ptas.methods.search.expected_weight import ExpectedWeight

from colour_ptas.ladder.schedule import ENSEMBLE
from colour_ptas.methods.search.ensemble import Ensemble

from support import oracles
from support.lattice_models import depolarising, hexagonal_torus
from support.random_models import model_from


@pytest.mark.parametrize("seed", range(4))
def test_the_line_is_the_least_squares_fit_over_every_error_set(seed):
    rng = np.random.default_rng(seed)
    checks, log_odds = rng.random((6, 10)) < 0.4, np.append(rng.uniform(1, 5, 9), 2 * seed)
    symptoms, weights = oracles.every_error_set(checks, log_odds)
    defects, chances = np.array([int(symptom).bit_count() for symptom in symptoms]), np.exp(-weights)
    slope, intercept = np.polyfit(defects, weights, 1, w=np.sqrt(chances))
    deviation = np.sqrt(np.average((weights - intercept - slope * defects) ** 2, weights=chances))
    line = ExpectedWeight.of(scipy.sparse.csc_array(checks), log_odds)
    np.testing.assert_allclose(line, (intercept, slope, deviation), atol=1e-8)


@pytest.mark.parametrize("per_shot", [False, True])
def test_more_members_for_heavy_corrections_make_them_lighter(per_shot):
    checks = depolarising(hexagonal_torus(12))
    weights = np.full(checks.shape[1], np.log(24))
    syndromes = oracles.sample_syndromes(checks, 0.04, 30, 0)[1]
    model = model_from(checks, weights + per_shot)

    def errors_chosen(max_members):
        ensemble = Ensemble(model, ENSEMBLE._replace(max_members_if_heavy=max_members))
        chosen = ensemble.correct(syndromes, np.tile(weights, (30, 1)) if per_shot else None)
        return chosen.sum()

    assert errors_chosen(512) < errors_chosen(0)
