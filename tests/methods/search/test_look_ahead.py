import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

from colour_ptas.methods.search.look_ahead import list_candidates, new_part_search, solve_parts
from colour_ptas.methods.search.min_sum import new_beliefs, part_graph
from colour_ptas.methods.search.ordered_statistics import SOLVED, UNEXPLAINED, new_elimination
from colour_ptas.runtime.jit import kernel

from support import oracles
from support.random_models import colour_code, random_checks, seeds

LANE = 5


@kernel
def solve_lane(graph, regions, beliefs, work, limit, factor, defects):
    elimination = new_elimination(graph, 2**22 if len(regions) > 100 else 100)
    list_candidates(beliefs, work, limit, LANE + 1)
    return solve_parts(graph, regions, beliefs, work, elimination, factor, limit + 10, LANE, defects)


class Parts:
    """One sector, whose parts are the distinct columns."""

    def __init__(self, checks):
        self.graph = part_graph(scipy.sparse.csc_array(checks), np.zeros(checks.shape[0], np.int32))
        self.checks = oracles.dense(checks)[:, self.graph.link_errors[self.graph.link_starts[:-1]]]

    def solve(self, syndrome, means, weights, *, limit=127, factor=1):
        """Return the status, the chosen parts and the longest prefix."""
        beliefs = new_beliefs(self.graph, np.zeros((1, len(self.graph.of_error)), np.int16))
        beliefs.means[:-1, LANE], beliefs.priors[:-1, LANE], beliefs.noise[:] = means, weights, 0
        work, regions = new_part_search(self.graph.checks, 1), np.zeros(len(syndrome), np.int32)
        defects = np.flatnonzero(syndrome).astype(np.uint32)
        status, count = solve_lane(self.graph.checks, regions, beliefs, work, limit, factor, defects)
        assert not work.is_defect.any()
        return status, np.bincount(work.chosen[:count], minlength=len(means)) % 2 == 1, work.prefixes[0]


@given(seeds)
def test_with_no_gain_from_cycles_the_solution_lies_on_the_greedy_basis(seed):
    rng = np.random.default_rng(seed)
    parts = Parts(random_checks(rng))
    ranks = rng.permutation(parts.checks.shape[1])
    for syndrome in rng.random((6, len(parts.checks))) < 0.4:
        status, chosen, _ = parts.solve(syndrome, ranks - 4, 0, factor=3)
        # Under weights that double, the greedy basis holds the lightest solution.
        minimum = oracles.brute_force_minimum(parts.checks, 2.0**ranks, syndrome)
        assert status == (SOLVED if minimum < np.inf else UNEXPLAINED)
        assert status == UNEXPLAINED or chosen @ 2.0**ranks == minimum


@pytest.mark.parametrize(("factor", "expected"), [(1, [1, 1, 0]), (2, [0, 0, 1])])
def test_looking_ahead_finds_a_lighter_cycle(factor, expected):
    parts = Parts(np.array([[1, 0, 1], [0, 1, 1]]))
    sizes = parts.checks.sum(axis=0)
    _, chosen, prefix = parts.solve(np.array([1, 1]), sizes, 10, factor=factor)
    assert (chosen[np.argsort(sizes, kind="stable")].tolist(), prefix) == (expected, 2)


@pytest.mark.parametrize(
    ("distance", "limit"), [(25, 127), (25, 0), (25, -128), (109, 127)], ids=["all", "few", "none", "huge"]
)
def test_clusters_of_any_size_and_too_few_candidates_still_explain_the_syndrome(distance, limit):
    parts, rng = Parts(colour_code(distance).checks), np.random.default_rng(0)
    errors, syndromes = oracles.sample_syndromes(parts.checks, 0.05, 3, 0)
    for error, syndrome in zip(errors, syndromes, strict=True):
        means = rng.integers(-5, 40, len(error)) - 30 * error
        for factor in (1, 3):
            status, found, _ = parts.solve(syndrome, means, 20, limit=limit, factor=factor)
            assert status == SOLVED
            assert (oracles.syndromes_of(parts.checks, found[None]) == syndrome).all()
            assert found.sum() < 2 * error.sum()
