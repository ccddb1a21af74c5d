"""Rewriting a model changes no minimum weight and no class probability. Brute force says what they are."""

import itertools

import numpy as np
import pytest
import scipy.sparse

from colour_ptas import Decoder
from colour_ptas.ladder import schedule

from support import devices


def brute_force(checks, flips, p):
    """Return the least weight and the probability of each symptom, by adding one error at a time."""
    symptoms = np.vstack([scipy.sparse.csr_array(each).toarray() for each in (flips, checks)]).astype(
        np.int64
    )
    merged = {}
    for symptom, chance in zip((1 << np.arange(len(symptoms))) @ symptoms, p, strict=True):
        merged[symptom] = merged.get(symptom, 0) * (1 - 2 * chance) + chance
    states = np.arange(1 << len(symptoms))
    least, chances = np.where(states, np.inf, 0), (states == 0) * 1.0
    for symptom, chance in merged.items():
        if chance and symptom:
            least = np.minimum(least, least[states ^ symptom] + np.log((1 - chance) / chance))
            chances = (1 - chance) * chances + chance * chances[states ^ symptom]
    return least.reshape(-1, 1 << flips.shape[0]), chances.reshape(-1, 1 << flips.shape[0])


def assert_answers(decoder, checks, flips, shots, least, chances, **weights):
    found = decoder.solve_batch(shots, **weights)
    assert (devices.times(checks, found.errors) == shots).all()
    assert (devices.times(flips, found.errors) == found.observables).all()
    assert (decoder.decode_batch(shots, **weights) == found.observables).all()
    np.testing.assert_allclose(found.weight, least.min(axis=1), atol=1e-9)
    np.testing.assert_allclose(found.lower_bound, least.min(axis=1), atol=1e-9)
    in_class = least[np.arange(len(shots)), found.observables @ (1 << np.arange(flips.shape[0]))]
    np.testing.assert_allclose(in_class, least.min(axis=1), atol=1e-9)
    gaps = np.diff(np.sort(least, axis=1)[:, :2])[:, 0]
    np.testing.assert_allclose(decoder.complementary_gap(shots, **weights), gaps, atol=1e-9)
    wanted = chances / chances.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(decoder.class_probabilities(shots, **weights), wanted, atol=1e-9)


def heralded(checks, flips, p, channels):
    """Add a detector for each channel: a qubit, and the probabilities of nothing and of its Paulis."""
    given = np.vstack([flips.toarray(), checks.toarray()])
    qubits = given.shape[1] // (len(channels[0][1]) - 1)
    columns = [np.pad(given, [(0, len(channels)), (0, 0)])]
    for herald, (qubit, _) in enumerate(channels):
        columns.append(np.pad(columns[0][:, qubit::qubits], [(0, 0), (1, 0)]))
        columns[-1][len(given) + herald] = 1
    symptoms = np.hstack(columns)
    return (
        symptoms[flips.shape[0] :],
        symptoms[: flips.shape[0]],
        np.concatenate([p, *(own for _, own in channels)]),
    )


CHANNELS = {
    1: [(0.1, 0.1), (0.02, 0.2), (0.2, 0.01), (0, 0.1)],
    2: [
        (0.05,) * 4,
        (0.1, 0, 0.1, 0),
        (0, 0.1, 0.1, 0),
        (0.01, 0.1, 0.01, 0.001),
        (0, 0.1, 0.1, 0.1),
        (0.01, 0.02, 0.03, 0.04),
    ],
}


@pytest.mark.parametrize(("distance", "sectors"), [(5, 1), (3, 2)])
def test_heralds(monkeypatch, distance, sectors):
    monkeypatch.setattr(schedule, "MIN_ADDITIONS_FOR_HERALD_WEIGHTS", 0)
    conditioned = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        checks, flips = (devices.with_paulis(each, sectors) for each in devices.triangle_matrices(distance))
        qubits = checks.shape[1] // (2 * sectors - 1)
        picked = [np.diff(checks.tocsc().indptr)[:qubits].argmax(), *rng.integers(qubits, size=3)]
        channels = [
            (qubit, CHANNELS[sectors][(seed + rng.integers(2)) % len(CHANNELS[sectors])]) for qubit in picked
        ]
        checks, flips, p = heralded(checks, flips, rng.uniform(0.01, 0.15, checks.shape[1]), channels)
        shots = devices.times(checks, rng.random((40, len(p))) < 2 * p)
        syndromes = shots @ (1 << np.arange(shots.shape[1]))
        decoder = Decoder.from_check_matrix(checks, error_probabilities=p, faults_matrix=flips)
        conditioned += "Heralds: 4" in decoder.describe()
        assert_answers(
            decoder, checks, flips, shots, *(each[syndromes] for each in brute_force(checks, flips, p))
        )
        other = rng.uniform(0.01, 0.4, len(p))
        tables = (each[syndromes] for each in brute_force(checks, flips, other))
        assert_answers(decoder, checks, flips, shots, *tables, weights=np.log((1 - other) / other))
    assert conditioned >= 12


def lost_qubits(distance, sectors, rng):
    """Return a code with dead and noiseless qubits as it is written, and its twin with every check."""
    checks, logicals = devices.triangle_matrices(distance)
    fates = rng.permutation(checks.shape[1])
    dead, noiseless = fates < rng.integers(3), fates >= checks.shape[1] - rng.integers(3)
    summed, logicals = devices.merged(checks, logicals, dead, rng)
    p = rng.uniform(0.02, 0.1, (2 * sectors - 1, checks.shape[1])) * ~noiseless
    p[1:, fates == 5], p[:-1, fates == 6] = 0, 0
    written, whole, flips = (devices.with_paulis(each, sectors) for each in (summed, checks, logicals))
    return written, whole, flips, np.where(dead, 0.5, p).ravel()


@pytest.mark.parametrize(("distance", "sectors"), [(5, 1), (7, 1), (5, 2)])
def test_dead_and_noiseless_qubits(monkeypatch, distance, sectors):
    monkeypatch.setattr(schedule, "MIN_MECHANISMS_TO_RESTORE", 0)
    restored = 0
    for seed in range(12 if distance * sectors == 5 else 5):
        rng = np.random.default_rng(seed)
        written, whole, flips, p = lost_qubits(distance, sectors, rng)
        errors = rng.random((40, len(p))) < p
        # In the twin, qubits that merged checks cannot tell apart are separate errors, so its minimum may
        # differ.
        chances = brute_force(whole, flips, p)[1][
            devices.times(whole, errors) @ (1 << np.arange(whole.shape[0]))
        ]
        shots = devices.times(written, errors)
        least = brute_force(written, flips, p)[0][shots @ (1 << np.arange(written.shape[0]))]
        decoder = Decoder.from_check_matrix(written, error_probabilities=p, faults_matrix=flips)
        restored += "Restored" in decoder.describe()
        assert_answers(decoder, written, flips, shots, least, chances)
    assert restored >= 3


@pytest.mark.parametrize("seed", range(10))
def test_any_basis_of_detectors(seed):
    rng = np.random.default_rng(seed)
    checks, flips = devices.triangle_matrices(5)
    p = rng.uniform(0.02, 0.2, checks.shape[1])
    errors = rng.random((40, len(p))) < p
    tables = [
        each[devices.times(checks, errors) @ (1 << np.arange(len(checks)))]
        for each in brute_force(checks, flips, p)
    ]
    mixed = np.cumsum(rng.permutation(checks), axis=0) % 2
    mixed = np.vstack([mixed, mixed[2] ^ mixed[3]])
    decoder = Decoder.from_check_matrix(mixed, error_probabilities=p, faults_matrix=flips)
    assert "Detectors: some are replaced" in decoder.describe()
    assert_answers(decoder, mixed, flips, shots := devices.times(mixed, errors), *tables)
    shots[7, -1] ^= True
    with pytest.raises(ValueError, match="syndrome of shot 7"):
        decoder.decode_batch(shots)


def test_brute_force_by_listing_every_set():
    checks, flips = devices.triangle_matrices(3)
    p, sets = np.linspace(0.05, 0.3, 7), np.array(list(itertools.product([0, 1], repeat=7)))
    least, chances = (each.ravel() for each in brute_force(checks, flips, p))
    symptoms = devices.times(np.vstack([flips, checks]), sets) @ (1 << np.arange(4))
    np.testing.assert_allclose(chances, np.bincount(symptoms, np.where(sets, p, 1 - p).prod(axis=1)))
    np.testing.assert_allclose(
        least, [(sets @ np.log((1 - p) / p))[symptoms == each].min() for each in range(16)]
    )
