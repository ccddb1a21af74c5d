"""Small random check matrices, and colour codes as plain arrays."""

import numpy as np
import scipy.sparse
import stim
from hypothesis import strategies

import colour_ptas
from colour_ptas.model import Model

seeds = strategies.integers(0, 2**32)


def random_checks(rng, max_rows=8, max_columns=13):
    """It may have idle or repeated rows, but no empty column."""
    rows, columns = rng.integers(1, max_rows + 1), rng.integers(1, max_columns + 1)
    checks = rng.random((rows, columns)) < rng.uniform(0.1, 0.5)
    checks[rng.integers(rows, size=columns), np.arange(columns)] = True
    return scipy.sparse.csc_array(checks.astype(np.uint8))


def random_weights(rng, count):
    """Equal, whole multiples of a unit with some free, nearly equal, or spread widely."""
    return [
        np.full(count, 2.2),
        0.7 * rng.integers(0, 4, count),
        1 + 1e-9 * rng.random(count),
        rng.uniform(0, 5, count),
        10 ** rng.uniform(-3, 2, count),
    ][rng.integers(5)]


def colour_code(distance, p=0.05, noise="bitflip"):
    return Model.from_dem(colour_ptas.code_capacity_circuit(distance, p, noise=noise).detector_error_model())


def noisy_circuit(distance, rounds, p, task="color_code:memory_xyz"):
    """One of stim's own circuits, with noise on every operation."""
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


def model_from(checks, weights, flips=None):
    """Each column is a mechanism, even if it repeats another."""
    checks = scipy.sparse.csc_array(checks, dtype=np.uint8)
    flips = checks[:0] if flips is None else scipy.sparse.csc_array(flips, dtype=np.uint8)
    return Model.from_mechanisms(checks, flips, np.asarray(weights, dtype=float))


def reweighted(model, weights):
    return Model.from_mechanisms(model.checks, model.flips, weights)


def sampled(circuit, shots, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


def as_rows(lists, model):
    """Turn short lists of mechanisms into a row of bits for each shot."""
    return (lists[:, :, None] == np.arange(model.num_mechanisms)).sum(axis=1) % 2 == 1
