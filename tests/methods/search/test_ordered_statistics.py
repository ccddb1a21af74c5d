import numpy as np
from hypothesis import given

from colour_ptas.methods.search.ordered_statistics import solve_from_ratios
from colour_ptas.model.tanner import tanner_graph

from support import oracles
from support.random_models import random_checks, seeds


@given(seeds)
def test_ordered_statistics_changes_the_hard_decision_only_on_the_greedy_basis(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    certainty = 1 + rng.permutation(checks.shape[1])
    _, syndromes = oracles.sample_syndromes(checks, 0.4, 10, seed)
    hard, chosen = rng.random((2, 10, checks.shape[1])) < 0.3
    graph, log_ratios = tanner_graph(checks), np.where(hard, -certainty, certainty).astype(np.int16)
    solve_from_ratios(graph, np.ascontiguousarray(syndromes), log_ratios, chosen)
    assert (oracles.syndromes_of(checks, chosen) == syndromes).all()
    # Under weights that double, the greedy basis holds the lightest solution.
    left = syndromes ^ oracles.syndromes_of(checks, hard)
    assert (
        (chosen ^ hard) @ 2.0**certainty == oracles.brute_force_minimum(checks, 2.0**certainty, left)
    ).all()


@given(seeds)
def test_an_unexplained_syndrome_is_left_alone_and_spoils_no_other(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng, max_columns=8)
    syndromes = rng.random((20, checks.shape[0])) < 0.4
    log_ratios = rng.integers(-2, 3, (20, checks.shape[1])).astype(np.int16)  # with ties
    chosen, graph = np.ones(log_ratios.shape, dtype=bool), tanner_graph(checks)
    solve_from_ratios(graph, syndromes, log_ratios, chosen)
    explained = oracles.brute_force_minimum(checks, np.ones(checks.shape[1]), syndromes) < np.inf
    assert (oracles.syndromes_of(checks, chosen) == syndromes)[explained].all()
    assert chosen[~explained].all()
