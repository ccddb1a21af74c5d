"""Chains of errors, each on a detector of the one before. Rare errors are drawn as often as others."""

import numpy as np
import scipy.sparse

from colour_ptas.model.error_sets import as_matrix


def random_chains(model, length, count, seed=0):
    """Return a sparse row of errors for each chain. An error that is drawn twice cancels."""
    rng, by_error, by_detector = np.random.default_rng(seed), model.checks.tocsc(), model.checks.tocsr()

    def neighbours(matrix, indices):
        return matrix.indices[matrix.indptr[indices] + rng.integers(np.diff(matrix.indptr)[indices])]

    links = [rng.integers(model.num_mechanisms, size=count)]
    while len(links) < length:
        links.append(neighbours(by_detector, neighbours(by_error, links[-1])))
    chains = scipy.sparse.csr_array(as_matrix(np.column_stack(links), model.num_mechanisms), dtype=int)
    chains.sum_duplicates()
    chains.data %= 2
    return chains


def avoidable_failures(decoder, model, chains):
    """Count the chains that get the wrong class, by a correction that is heavier than they are."""
    shots, flips = ((chains @ matrix.T).toarray() % 2 == 1 for matrix in (model.checks, model.flips))
    wrong = np.flatnonzero((decoder.decode_batch(shots) != flips).any(axis=1))
    return int((decoder.solve_batch(shots[wrong]).weight > chains[wrong] @ model.weights + 1e-6).sum())
