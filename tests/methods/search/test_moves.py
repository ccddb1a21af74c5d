"""Local search, merging and rivals keep the syndrome, and never add weight."""

import numpy as np
import pytest
from colour_ptas.methods.search.local_search import new_neighbourhood, replace_pairs
from hypothesis import given

from colour_ptas.methods.search.merging import new_pieces, take_better_pieces
from colour_ptas.methods.search.rivals import Corrections, new_merger, offer
from colour_ptas.model.symptoms import column_hashes, symptom_table
from colour_ptas.model.tanner import tanner_graph
from colour_ptas.runtime.jit import kernel

from support import oracles
from support.random_models import model_from, random_checks, random_weights, seeds


@kernel
def search_locally(graph, table, work, weights, chosen):
    replace_pairs(graph, table, work, weights, work.nothing, chosen)


@kernel
def offer_one(merger, weights, offered, known):
    offer(merger, weights, offered, known, 0)


def searched(checks, weights, start):
    graph, chosen = tanner_graph(checks), np.array(start, dtype=bool)
    search_locally(graph, symptom_table(checks, weights), new_neighbourhood(graph), weights, chosen)
    return chosen


def corrections_of_one_syndrome(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    size = checks.shape[1]
    model = model_from(checks, random_weights(rng, size), rng.random((2, size)) < 0.3)
    symptoms, _ = oracles.every_error_set(checks, model.weights)
    picked = rng.choice(np.flatnonzero(symptoms == rng.choice(symptoms)), 8)
    return model, picked[:, None] >> np.arange(size) & 1 == 1


@given(seeds)
def test_local_search(seed):
    model, starts = corrections_of_one_syndrome(seed)
    found = np.array([searched(model.checks, model.weights, start) for start in starts])
    assert not oracles.syndromes_of(model.checks, found ^ starts).any()
    assert (found @ model.weights <= starts @ model.weights + 1e-12).all()


@pytest.mark.parametrize(
    ("checks", "weights", "expected"),
    [
        ([[1, 1]], [1, 1], []),
        ([[1, 0, 1], [1, 1, 0], [0, 1, 1]], [1, 1, 1.9], [2]),
        ([[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]], [1, 1, 1, 0.9], [2, 3]),
    ],
)
def test_a_pair_becomes_none_one_or_two(checks, weights, expected):
    model = model_from(checks, weights)
    found = searched(model.checks, model.weights, np.arange(len(weights)) < 2)
    assert np.flatnonzero(found).tolist() == expected


@given(seeds)
def test_a_merger_is_no_heavier_than_either_correction(seed):
    model, sets = corrections_of_one_syndrome(seed)
    graph, merged, totals = tanner_graph(model.checks), sets[4:].copy(), np.empty(4)
    take_better_pieces(graph, new_pieces(graph), model.weights[None], sets[:4], merged, totals)
    assert not oracles.syndromes_of(model.checks, merged ^ sets[0]).any()
    np.testing.assert_allclose(totals, merged @ model.weights)
    assert (totals <= (sets @ model.weights).reshape(2, 4).min(axis=0) + 1e-12).all()


@given(seeds)
def test_the_rival_is_in_another_class_and_heavier_by_the_gap(seed):
    model, sets = corrections_of_one_syndrome(seed)
    merger = new_merger(tanner_graph(model.checks), column_hashes(model.flips))
    known = Corrections.starting_from(np.zeros_like(sets[:1]), np.zeros(1, dtype=bool))
    weights, classes = sets @ model.weights, oracles.as_integers(oracles.syndromes_of(model.flips, sets))
    for count, offered in enumerate(sets, 1):
        offer_one(merger, model.weights, offered, known)
        best = known.best[0] @ model.weights
        assert not oracles.syndromes_of(model.checks, known.best ^ offered).any()
        assert best <= weights[:count].min() + 1e-9
        assert known.gap[0] < np.inf or len(set(classes[:count])) == 1
        if known.gap[0] < np.inf:
            assert not oracles.syndromes_of(model.checks, known.rival ^ offered).any()
            assert oracles.syndromes_of(model.flips, known.rival ^ known.best).any()
            assert known.rival[0] @ model.weights - best == pytest.approx(known.gap[0], abs=1e-9)
