import pickle
from fractions import Fraction

import numpy as np
import pytest

from colour_ptas.methods.matching.bounds import MatchingBounds
from colour_ptas.model.lattice import recognise

from support import lattice_models as models
from support import oracles, strings

WEIGHTS = {
    "equal": lambda rng, n: np.full(n, rng.uniform(0.1, 7)),
    "nearly equal": lambda rng, n: 3 + rng.uniform(-1e-6, 1e-6, n),
    "unequal": lambda rng, n: rng.uniform(0.1, 5, n),
    "some free": lambda rng, n: rng.integers(0, 3, n),
    "all free": lambda rng, n: np.zeros(n),
    "far apart": lambda rng, n: (
        rng.uniform(1, 2, n) * rng.permutation(np.resize([1e12, 1, 1e-9, 9, 1, 1, 30], n))
    ),
}


def bounds_of(checks, weights, syndromes):
    model = models.model_of(checks, weights)
    return MatchingBounds(model, recognise(model)).lower_bounds(syndromes)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize(
    "checks",
    [
        models.bitflip(3),
        models.bitflip(5),
        np.hstack([models.bitflip(3)] * 2),
        np.kron(np.eye(2), models.bitflip(3)),
        models.depolarising(models.bitflip(3)),
        models.depolarising(models.bitflip(3))[:, :-4],
    ],
    ids=["d3", "d5", "parallel", "no Y", "depolarising", "some Y"],
)
def test_no_bound_is_above_brute_force_on_any_syndrome(checks, kind):
    syndromes = (np.arange(2 ** len(checks))[:, None] >> np.arange(len(checks))) % 2 == 1
    for seed in range(2):
        weights = WEIGHTS[kind](np.random.default_rng(seed), checks.shape[1])
        relabelled = models.shuffled(checks, seed)
        lower = bounds_of(relabelled, weights, syndromes)
        minimum = oracles.brute_force_minimum(relabelled, weights, syndromes)
        assert (lower <= minimum).all()
        if kind != "far apart":
            assert lower.sum() >= 0.5 * minimum.sum()
        # Each defect needs one of its errors. Matching may cap that weight at 1,024, and round it down.
        lightest = np.where(relabelled.toarray(), weights, np.inf).min(axis=1)
        needed = np.where(syndromes, lightest, 0).max(axis=1)
        assert (lower >= np.minimum(needed, 1024) - 0.05).all()


@pytest.mark.parametrize("kind", ["equal", "unequal", "some free"])
@pytest.mark.parametrize(
    "checks", [models.bitflip(9), models.depolarising(models.bitflip(5))], ids=["bitflip", "depolarising"]
)
def test_no_bound_is_above_an_integer_program(checks, kind):
    weights = WEIGHTS[kind](np.random.default_rng(1), checks.shape[1])
    _, syndromes = oracles.sample_syndromes(checks, 0.08, 12, 2)
    lower = bounds_of(checks, weights, syndromes)
    minimum = np.array([oracles.integer_program_minimum(checks, weights, row) for row in syndromes])
    assert (lower <= minimum).all()
    if kind != "some free":
        assert lower.sum() >= 0.7 * minimum.sum()


def test_rounding_raises_no_bound_where_weights_have_every_magnitude():
    checks = models.depolarising(models.bitflip(3))
    syndromes = (np.arange(2 ** len(checks))[:, None] >> np.arange(len(checks))) % 2 == 1
    for weights in 10 ** np.random.default_rng(0).uniform(-9, 12, (10, checks.shape[1])):
        lower = bounds_of(checks, weights, syndromes)
        assert (lower <= oracles.brute_force_minimum(checks, weights, syndromes)).all()


def test_a_tight_bound_is_not_rounded_above_the_exact_sum():
    errors = strings.string_errors(11, 5, 6, 0)[::3]  # along a side
    syndromes = oracles.syndromes_of(models.bitflip(11), errors)
    for weight in np.random.default_rng(0).uniform(0.1, 7, 10):
        for bound in bounds_of(models.bitflip(11), weight, syndromes):
            assert 5 * Fraction(weight) * Fraction(1 - 1e-13) < Fraction(bound) <= 5 * Fraction(weight)


@pytest.mark.parametrize("pauli", range(3), ids=list("XZY"))
def test_strings_along_a_side_are_bounded_exactly_under_depolarising_noise(pauli):
    checks = models.depolarising(models.bitflip(15))
    errors = np.kron(np.arange(3) == pauli, strings.string_errors(15, 7, 60, 1)[::3])
    assert bounds_of(checks, 1.0, oracles.syndromes_of(checks, errors)) == pytest.approx(7, rel=1e-12)


def test_an_answer_depends_only_on_its_shot():
    checks = models.depolarising(models.bitflip(11))
    model = models.model_of(checks)
    bounds = MatchingBounds(model, recognise(model))
    _, syndromes = oracles.sample_syndromes(checks, 0.04, 200, 0)
    lower = bounds.lower_bounds(syndromes)
    copy = pickle.loads(pickle.dumps(bounds))
    for rows in slice(None, None, -1), slice(7, 8), slice(0):
        assert np.array_equal(copy.lower_bounds(syndromes[rows]), lower[rows])


def test_the_test_logicals_are_varied():
    logicals = strings.minimum_weight_logicals(21, 60, 0)
    on_side = logicals.astype(int) @ (models.triangle(21).face_checks < 0)
    assert (on_side[0::3].max(axis=1) == 21).all()
    assert (on_side.min(axis=1) >= 1).all()
    for kind in 1, 2:
        assert len(np.unique(logicals[kind::3], axis=0)) >= 18
        assert np.median(on_side[kind::3].sum(axis=1)) < 12
