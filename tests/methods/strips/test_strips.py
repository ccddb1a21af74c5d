import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.circuits import phenomenological_circuit
from colour_ptas.ladder import schedule, structure
from colour_ptas.methods.strips.planar import NotPlanar
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle
from colour_ptas.rewriting import basis

from support import oracles
from support.lattice_models import hexagonal_torus
from support.light_errors import Tracks
from support.planar_codes import Noisy, hexagonal_rectangle, square_octagon_rectangle, square_octagon_triangle
from support.random_models import sampled

APPROXIMATE = {"maximum_likelihood": "approximate"}


def hexagonal(distance):
    return triangle(distance).check_matrix.toarray()


def unequal(checks, paulis, most):
    return checks, np.random.default_rng(0).uniform(0.001, most, (paulis, checks.shape[1]))


def shuffled(checks):
    rng = np.random.default_rng(0)
    return checks[rng.permutation(len(checks))][:, rng.permutation(checks.shape[1])]


MODELS = {
    "Steane": (hexagonal(3), 0.1),
    "6.6.6": (shuffled(hexagonal(15)), 0.1),
    "4.8.8": (shuffled(square_octagon_triangle(8)), 0.1),
    "6.6.6 rectangle": (shuffled(hexagonal_rectangle(5, 4)), 0.1),
    "4.8.8 rectangle": (square_octagon_rectangle(6, 5), 0.1),
    "unequal": unequal(hexagonal(13), 1, 0.25),
    "depolarising": (shuffled(hexagonal(9)), [[0.06]] * 3),
    "depolarising rectangle": (square_octagon_rectangle(4, 3), [[0.05]] * 3),
    "Z bias": (hexagonal(9), [[0.001], [0.1], [0.001]]),
    "only Y": (hexagonal(11), [[0], [0], [0.1]]),
    "no Z": (square_octagon_triangle(4), [[0.08], [0], [0.08]]),
    "any Pauli": unequal(hexagonal(9), 3, 0.13),
}


@pytest.fixture(autouse=True)
def dp_held_back(monkeypatch):
    """An approximate decoder then takes strips on the smallest code too."""
    monkeypatch.setattr(schedule, "STRIP_ADDITIONS_PER_QUBIT", {2: 0.01, 4: 0.01})


def check_against_exact(decoder, shots, **per_shot):
    exact, estimate = (decoder.class_probabilities(shots, exact=exact, **per_shot) for exact in (True, False))
    predicted = oracles.as_integers(decoder.decode_batch(shots, **per_shot))
    assert (estimate[np.arange(len(shots)), predicted] == estimate.max(axis=1)).all()
    assert (1 - exact[np.arange(len(shots)), predicted]).sum() <= 1.01 * (1 - exact.max(axis=1)).sum() + 1e-9
    assert abs(estimate - exact).max(axis=1).mean() < 0.01
    assert not estimate[exact == 0].any()
    return abs(estimate - exact).max()


@pytest.mark.parametrize("name", MODELS)
def test_likelihoods_and_corrections_beside_the_exact_dp(name, monkeypatch):
    monkeypatch.setattr(basis, "MAX_WORK", 0)  # With no Z, sums of detectors would make two bit-flip codes.
    noisy = Noisy(*MODELS[name])
    decoder, (shots, _) = noisy.decoder(**APPROXIMATE), noisy.sample(300)
    assert "Route: strips" in decoder.describe()
    assert check_against_exact(decoder, shots) > 0  # The estimates are not the DP's.
    found, exact = decoder.solve_batch(shots), noisy.decoder(maximum_likelihood=True).solve_batch(shots)
    assert (oracles.syndromes_of(noisy.checks, found.errors) == shots).all()
    assert (oracles.syndromes_of(noisy.flips, found.errors) == decoder.decode_batch(shots)).all()
    assert not found.lower_bound.any()
    same_class = (found.observables == exact.observables).all(axis=1)
    assert np.isclose(found.weight, exact.weight)[same_class].mean() > 0.97


@pytest.mark.parametrize("name", ["6.6.6", "depolarising"])
def test_erasures_and_each_shots_own_weights(name):
    noisy, rng = Noisy(*MODELS[name]), np.random.default_rng(1)
    noisy.p = noisy.p / 2
    decoder, qubits = noisy.decoder(**APPROXIMATE), MODELS[name][0].shape[1]
    erasures = np.tile(rng.random((200, qubits)) < 0.2, len(noisy.p) // qubits)
    check_against_exact(decoder, noisy.sample(200, erasures=erasures)[0], erasures=erasures)
    noisy.p = rng.choice([0.01, 0.05, 0.2, 0.9], erasures.shape)
    errors = rng.random(noisy.p.shape) < noisy.p
    check_against_exact(decoder, oracles.syndromes_of(noisy.checks, errors), weights=np.log(1 / noisy.p - 1))


def test_pure_erasure_leaves_impossible_classes_at_zero_and_refuses_an_impossible_shot():
    noisy = Noisy(hexagonal(15), 0.1)
    decoder, erasures = noisy.decoder(**APPROXIMATE), np.random.default_rng(0).random((100, 169)) < 0.45
    noisy.p, per_shot = np.zeros(169), {"weights": np.full(169, np.inf), "erasures": erasures}
    shots, _ = noisy.sample(100, 1, erasures)
    check_against_exact(decoder, shots, **per_shot)
    assert not decoder.solve_batch(shots, **per_shot).weight.any()
    erasures[7] = False
    with pytest.raises(ValueError, match="syndrome of shot 7"):
        decoder.decode_batch(shots, **per_shot)


@pytest.mark.parametrize("p", [1e-3, 1e-9, 1e-200])
def test_half_a_logical_at_tiny_p(p):
    noisy, side = Noisy(hexagonal(21), p), triangle(21).side_faces(0)
    errors = np.zeros((40, len(noisy.p)), dtype=bool)
    for shot, row in enumerate(errors):
        row[np.random.default_rng(shot).permutation(side)[:10]] = True
    predicted = noisy.decoder(**APPROXIMATE).decode_batch(oracles.syndromes_of(noisy.checks, errors))
    assert (predicted == oracles.syndromes_of(noisy.flips, errors)).all()


def test_an_observable_that_sees_one_sector_sums_the_classes_that_agree_on_it():
    noisy = Noisy(hexagonal(9), [[0.06]] * 3)
    noisy.flips = noisy.flips[:1]
    check_against_exact(noisy.decoder(**APPROXIMATE), noisy.sample(300)[0])


@pytest.mark.parametrize("name", ["6.6.6", "depolarising"])
def test_an_answer_does_not_depend_on_the_batch(name):
    noisy = Noisy(*MODELS[name])
    decoder, (shots, _) = noisy.decoder(**APPROXIMATE), noisy.sample(50)
    for method in (
        lambda s: decoder.class_probabilities(s, exact=False),
        lambda s: decoder.solve_batch(s).errors,
    ):
        assert (method(shots) == np.concatenate([method(some) for some in np.split(shots, [1, 20])])).all()


def test_no_floor_where_single_runs_get_stuck():
    """One cheap run fails about 7% of these shots."""
    circuit = colour_ptas.code_capacity_circuit(201, 0.08)
    shots, flips = sampled(circuit, 256)
    assert (Decoder.from_stim_circuit(circuit, **APPROXIMATE).decode_batch(shots) == flips).all()


def test_a_large_code_under_strong_bias_fails_as_often_as_it_says():
    """Spins of four values alone fail about three times too often here."""
    noisy = Noisy(hexagonal(71), [[0.0005], [0.095], [0.0005]])
    shots, flips = noisy.sample(500, 1)
    probabilities = noisy.decoder(**APPROXIMATE).class_probabilities(shots, exact=False)
    expected = (1 - probabilities.max(axis=1)).sum()
    assert (
        (probabilities.argmax(axis=1) != oracles.as_integers(flips)).sum() < expected + 3 * expected**0.5 < 25
    )


def test_past_the_dp_the_estimates_are_calibrated_and_the_exact_ones_are_refused():
    circuit = colour_ptas.code_capacity_circuit(71, 0.105)
    decoder, (shots, flips) = Decoder.from_stim_circuit(circuit, **APPROXIMATE), sampled(circuit, 1000)
    probabilities = decoder.class_probabilities(shots, exact=False)
    expected, failures = probabilities.min(axis=1).sum(), (probabilities.argmax(axis=1) != flips[:, 0]).sum()
    assert 70 < expected < 150
    assert abs(failures - expected) < 3 * expected**0.5
    for refused in (
        lambda: decoder.class_probabilities(shots),
        lambda: Decoder.from_stim_circuit(circuit, maximum_likelihood=True),
    ):
        with pytest.raises(ValueError, match="'ptas-approx-ml'"):
            refused()


@pytest.mark.parametrize("name", ["6.6.6", "6.6.6 rectangle", "depolarising"])
def test_the_estimated_gap_beside_the_exact_one(name, monkeypatch):
    noisy = Noisy(*MODELS[name])
    decoder, (shots, _) = noisy.decoder(), noisy.sample(200)
    exact, probabilities = decoder.complementary_gap(shots), decoder.class_probabilities(shots)
    assert (decoder.class_probabilities(shots, exact=False) == probabilities).all()
    plan_dp = structure.plan_dp
    monkeypatch.setattr(structure, "plan_dp", lambda part: plan_dp(part, 1))
    decoder = noisy.decoder()
    estimate = decoder.complementary_gap(shots, exact=False)
    assert (estimate > exact - 1e-9).all()
    assert np.isclose(estimate, exact, atol=1e-9).mean() > 0.85
    assert 0 < abs(decoder.class_probabilities(shots, exact=False) - probabilities).mean() < 0.01


def test_the_exact_dp_is_used_where_it_is_cheaper(monkeypatch):
    monkeypatch.undo()
    for distance, route in ((11, "exact DP"), (41, "strips")):
        decoder = Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(distance, 0.1), **APPROXIMATE)
        assert f"Route: {route}" in decoder.describe()
    assert (
        "exact DP" in Decoder.from_stim_circuit(phenomenological_circuit(3, 0.1, 3), **APPROXIMATE).describe()
    )


def test_the_sinter_name():
    circuit = colour_ptas.code_capacity_circuit(41, 0.05)
    shots, flips = sampled(circuit, 100)
    predicted = sinter.predict_observables(
        dem=circuit.detector_error_model(),
        dets=shots,
        decoder="ptas-approx-ml",
        custom_decoders=colour_ptas.sinter_decoders(),
    )
    assert (predicted == flips).all()


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: Noisy(hexagonal_torus(24), 0.1).decoder(**APPROXIMATE), "as on a torus"),
        (
            lambda: Noisy(np.delete(hexagonal(61), range(700, 1000), axis=1), 0.1).decoder(**APPROXIMATE),
            "too many dead or noiseless qubits",
        ),
        (lambda: Decoder.from_check_matrix(hexagonal(61), **APPROXIMATE), "faults_matrix"),
        (
            lambda: Decoder.from_stim_circuit(phenomenological_circuit(13, 0.01, 13), **APPROXIMATE),
            "Noisy measurements",
        ),
        (
            lambda: Decoder.from_stim_circuit(
                stim.Circuit.generated(
                    "color_code:memory_xyz", distance=7, rounds=7, after_clifford_depolarization=0.001
                )
            ).class_probabilities(np.zeros((1, 126), dtype=bool), exact=False),
            "noisy gates",
        ),
    ],
)
def test_other_models_are_told_that_they_are_not_planar(build, reason):
    with pytest.raises(NotPlanar, match=f"not planar.*{reason}"):
        build()


@pytest.mark.parametrize(
    ("checks", "paulis"), [(hexagonal(21), 1), (square_octagon_triangle(8), 1), (hexagonal(13), 3)]
)
@pytest.mark.parametrize("p", [0.001, 0.1])
def test_quiet_shots_need_no_run_and_get_the_likeliest_class(checks, paulis, p, monkeypatch):
    """The errors lie along logicals, which is where the lightest class and the likeliest differ first."""
    noisy, tracks, rng = Noisy(checks, [[p / paulis]] * paulis), Tracks(checks), np.random.default_rng(0)
    errors = np.zeros((400, len(noisy.p)), dtype=bool)
    for row in errors:
        row[rng.permutation(tracks.bulk[rng.integers(64)])[: rng.integers(tracks.distance // 2 + 1)]] = True
    shots = oracles.syndromes_of(noisy.checks, errors)
    decoder, runs = noisy.decoder(**APPROXIMATE), []
    chances = decoder.class_probabilities(shots)
    estimate = StripSolver.class_surprisals
    monkeypatch.setattr(
        StripSolver, "class_surprisals", lambda *a: runs.extend(map(bytes, a[1])) or estimate(*a)
    )
    flips = decoder.decode_batch(shots)
    is_quiet = np.array([bytes(shot) not in runs for shot in pack(shots)])
    assert is_quiet[errors.sum(axis=1) < tracks.distance / 4].mean() > 0.8
    assert noisy.decoder().solve_batch(shots[is_quiet]).errors.sum(axis=1).max() <= tracks.distance / 3
    assert (chances[np.arange(400), oracles.as_integers(flips)][is_quiet] > 0.9).all()
    assert (decoder.solve_batch(shots).observables == flips).all()
