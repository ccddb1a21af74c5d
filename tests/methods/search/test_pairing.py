import numpy as np
import scipy.sparse
from hypothesis import given

from colour_ptas.methods.search.min_sum import part_graph
from colour_ptas.methods.search.pairing import join_parts, new_pairing
from colour_ptas.runtime.jit import kernel

from support.random_models import seeds

SECTORS = np.repeat(np.arange(3, dtype=np.int32), 3)
TOO_HEAVY = 100.0


@kernel
def join(graph, work, weights, parts, out):
    return join_parts(graph, work, weights, TOO_HEAVY, parts, out)


def greedy_twin(errors, weights, rows):
    """Each row is a part, and the first errors are those parts alone."""
    savings, left, taken = errors @ np.minimum(weights[:9], TOO_HEAVY) - weights, rows.copy(), []
    for error in np.argsort(-savings, kind="stable"):
        if savings[error] > 0 and weights[error] < TOO_HEAVY and left[errors[error]].all():
            taken.append(error)
            left &= ~errors[error]
    return None if (weights[:9][left] >= TOO_HEAVY).any() else sorted([*taken, *np.flatnonzero(left)])


@given(seeds)
def test_parts_are_joined_as_by_a_sorted_greedy_search(seed):
    rng = np.random.default_rng(seed)
    mixed = (rng.integers(4, size=(14, 3, 1)) == np.arange(3)).reshape(14, 9)
    errors = np.vstack([np.eye(9, dtype=bool), np.unique(mixed[mixed.sum(axis=1) > 1], axis=0)])
    weights = np.where(rng.random(len(errors)) < 0.05, np.inf, rng.uniform(1, 5, len(errors)))
    graph = part_graph(scipy.sparse.csc_array(errors.T.astype(np.uint8)), SECTORS)
    work, out = new_pairing(graph), np.empty(9, np.uint32)
    for rows in rng.integers(9, size=(5, 12)):  # A part that is given twice cancels.
        count = join(graph, work, weights, graph.of_error[rows].min(axis=1), out)
        expected = greedy_twin(errors, weights, np.bincount(rows, minlength=9) % 2 == 1)
        assert (None if count < 0 else sorted(out[:count])) == expected
