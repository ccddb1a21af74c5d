"""Strips under noise that differs much from qubit to qubit."""

import warnings

import numpy as np
import pytest

from colour_ptas.ladder import schedule
from colour_ptas.methods.search import ordered_statistics
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.methods.strips.solver import StripSolver
from colour_ptas.model import Model
from colour_ptas.model.qubits import Qubits
from colour_ptas.model.shots import pack

from support import oracles
from support.planar_codes import Noisy, square_octagon_rectangle
from support.uneven_models import FAMILIES, UnevenModel, at_load, biased, code_of, uneven_model

APPROXIMATE = {"maximum_likelihood": "approximate"}
pytestmark = pytest.mark.filterwarnings("ignore:The noise differs")


@pytest.fixture(autouse=True)
def dp_held_back(monkeypatch):
    monkeypatch.setattr(schedule, "STRIP_ADDITIONS_PER_QUBIT", {2: 0.01, 4: 0.01})


def in_rows(distance, p, bias, paulis=(0, 1)):
    code = code_of("6.6.6", distance)
    return UnevenModel(code, p * biased(np.take(paulis, code.depths[3] % 2), bias), "")


def at_random(distance, p, bias):
    code = code_of("6.6.6", distance)
    return UnevenModel(
        code, p * biased(np.random.default_rng(3).integers(3, size=len(code.depths[0])), bias), ""
    )


def class_weights(model, shots):
    """Return the weight that the cold runs find in the true class, and the least in any class."""
    plain = Model.from_mechanisms(model.checks.tocsc(), model.flips.tocsc(), np.log(1 / model.p - 1))
    solver, packed = StripSolver(PlanarCode(Qubits(plain))), pack(shots.events)
    flips = (solver.base_flips(packed)[:, None] ^ solver.class_flips) @ [1, 2]
    totals = solver.lightest(packed).totals
    return totals[flips == shots.flips[:, None]], totals.min(axis=1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, 3])
def test_each_family_beside_the_exact_dp(family, seed):
    model = uneven_model(family, seed, 11, bit_flip_distance=19, loads=(0.9, 1))
    decoder, shots = model.decoder(**APPROXIMATE), model.sample(128)
    exact, estimate = (
        decoder.class_probabilities(shots.events, exact=way, **shots.call) for way in (True, False)
    )
    optimum, expected = (1 - exact.max(axis=1)).sum(), (1 - exact[range(128), estimate.argmax(axis=1)]).sum()
    assert expected <= 1.06 * optimum + 1e-9
    assert (1 - estimate.max(axis=1)).sum() == pytest.approx(expected, rel=0.2, abs=0.2)
    assert not estimate[exact == 0].any()


@pytest.mark.parametrize("paulis", [(0, 1), (0, 2), (1, 2)], ids=["X and Z", "X and Y", "Z and Y"])
def test_rows_of_any_two_paulis_hardly_fail_below_the_threshold(paulis):
    model = in_rows(41, 0.3, 100, paulis)
    shots = model.sample(96)
    chances = model.decoder(**APPROXIMATE).class_probabilities(shots.events, exact=False)
    assert (chances.argmax(axis=1) != shots.flips).sum() <= 2
    assert chances[range(96), shots.flips].min() > 0.01


@pytest.mark.parametrize("pauli", range(3))
def test_the_sectors_number_sixteen_classes_alike_in_every_basis(pauli):
    checks = square_octagon_rectangle(4, 3)
    noisy = Noisy(checks, 0.15 * biased(np.full(checks.shape[1], pauli), 1000))
    decoder, (shots, _) = noisy.decoder(**APPROXIMATE), noisy.sample(100)
    exact, estimate = (decoder.class_probabilities(shots, exact=way) for way in (True, False))
    assert abs(exact - estimate).max() < 0.02
    found = decoder.solve_batch(shots)
    assert (oracles.syndromes_of(noisy.checks, found.errors) == shots).all()
    assert (
        oracles.as_integers(oracles.syndromes_of(noisy.flips, found.errors)) == estimate.argmax(axis=1)
    ).all()


def test_cold_runs_on_rows_find_no_heavier_correction_than_the_error():
    model = in_rows(41, 0.3, 100)
    shots = model.sample(32)
    assert (class_weights(model, shots)[0] < shots.weight + 1e-6).all()


def test_a_random_likeliest_pauli_leaves_no_true_class_behind():
    model = at_random(51, 0.29, 1000)
    shots = model.sample(48)
    chances = model.decoder(**APPROXIMATE).class_probabilities(shots.events, exact=False)
    assert chances[range(48), shots.flips].min() > 0.99


@pytest.mark.parametrize(
    ("lattice", "side_p", "rest_p"),
    [("6.6.6", 1e-3, 1e-9), ("6.6.6", 1e-3, 0), ("4.8.8", 1e-3, 1e-5), ("4.8.8", 1e-5, 1e-5)],
)
def test_clumps_on_under_half_of_a_side(lattice, side_p, rest_p):
    code, rng = code_of(lattice, 51), np.random.default_rng(0)
    side = np.flatnonzero(code.depths[0] == 0)
    side = side[np.argsort(code.depths[1, side], kind="stable")]
    errors = np.zeros((192, code.checks.shape[1]), dtype=bool)
    for error in errors:
        smooth = np.convolve(rng.normal(size=55), np.ones(5), "valid")
        error[side[np.argsort(smooth, kind="stable")[: rng.integers(23, 26)]]] = True
    model = UnevenModel(code, np.where(code.depths[:1] == 0, side_p, rest_p), "")
    shots, flips = (oracles.syndromes_of(rows, errors) for rows in (model.checks, model.flips))
    assert (model.decoder(**APPROXIMATE).decode_batch(shots, **model.sample(1).call) == flips).all()


@pytest.mark.parametrize("paulis", [1, 3])
def test_an_answer_does_not_depend_on_the_other_weights_in_its_batch(paulis):
    """Some shots are even, some need no heating, and some are uneven in each basis."""
    code, rng = code_of("6.6.6", 11), np.random.default_rng(0)
    shape = np.ones((paulis, 91))
    kinds = [0.07 * shape, 0.3 * shape, 0.2 * rng.random(shape.shape) ** 4]
    kinds += [0.2 * biased(np.full(91, pauli), 100)[:paulis] for pauli in range(paulis)]
    model = UnevenModel(code, np.array(kinds), "")
    decoder, (events, _, _, call) = model.decoder(**APPROXIMATE), model.sample(18)
    for method in (
        lambda rows: decoder.class_probabilities(events[rows], weights=call["weights"][rows], exact=False),
        lambda rows: decoder.solve_batch(events[rows], weights=call["weights"][rows]).errors,
    ):
        assert (method(slice(None)) == np.concatenate([method([row]) for row in range(18)])).all()


@pytest.mark.parametrize("links", [2**23, 1], ids=["ordered statistics", "too dense for that"])
@pytest.mark.parametrize("masks", [1, 4])
def test_just_the_classes_that_need_a_ruled_out_error_are_impossible(masks, links, monkeypatch):
    monkeypatch.setattr(ordered_statistics, "_MAX_LINKS", links)
    likeliest = np.random.default_rng(1).integers(3, size=(masks, 1, 61))
    model = UnevenModel(code_of("6.6.6", 9), 0.4 * biased(likeliest, np.inf), "")
    decoder, shots = model.decoder(**APPROXIMATE), model.sample(40)
    exact, estimate = (
        decoder.class_probabilities(shots.events, exact=way, **shots.call) for way in (True, False)
    )
    assert ((exact == 0) == (estimate == 0)).all()
    assert (exact == 0).any()
    found = decoder.solve_batch(shots.events, **shots.call)
    assert np.isfinite(found.weight).all()
    assert (oracles.syndromes_of(model.checks, found.errors) == shots.events).all()


@pytest.mark.parametrize(
    ("likeliest", "bias", "load", "warns"),
    [
        ("rows", 100, 0.9, True),
        ("rows", 100, 0.6, False),
        ("alike", 100, 0.9, False),
        ("rows", 0.6, 0.9, False),
    ],
)
@pytest.mark.parametrize("options", [APPROXIMATE, {}], ids=["ptas-approx-ml", "ptas"])
def test_only_uneven_noise_near_the_threshold_draws_one_warning(likeliest, bias, load, warns, options):
    code = code_of("6.6.6", 19)
    p = at_load(biased(code.depths[0] // 2 % 2 * (likeliest == "rows"), bias), load)
    model = UnevenModel(code, p, "")
    decoder, shots = model.decoder(**options), model.sample(32)
    assert ("Caution: The noise differs" in decoder.describe()) == warns
    with warnings.catch_warnings(record=True, action="always") as caught:
        decoder.decode_batch(shots.events)
        decoder.decode_batch(shots.events)
    assert sum("differs much from qubit to qubit" in str(each.message) for each in caught) == warns


@pytest.mark.parametrize(
    ("paulis", "p", "erased", "warns"),
    [(3, 0.005, 0.36, True), (3, 0.002, 0.25, False), (1, 0.035, 0.33, False)],
)
def test_many_erasures_draw_the_warning_only_with_y_errors_near_the_threshold(paulis, p, erased, warns):
    is_erased = np.random.default_rng(0).random(331) < erased
    model = UnevenModel(code_of("6.6.6", 21), np.where(is_erased, 0.5, p) * np.ones((paulis, 1)), "")
    assert ("Caution" in model.decoder(**APPROXIMATE).describe()) == warns


def test_the_weights_of_a_call_draw_the_warning_too():
    model = uneven_model("shot_weights", 2, 21, loads=(0.9, 0.95))
    decoder, shots = model.decoder(**APPROXIMATE), model.sample(4)
    assert "Caution" not in decoder.describe()
    with pytest.warns(UserWarning, match="differs much from qubit to qubit"):
        decoder.decode_batch(shots.events, **shots.call)
