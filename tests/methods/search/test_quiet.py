import functools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

import colour_ptas
from colour_ptas.ladder import schedule
from colour_ptas.methods.search.quiet import QuietSearch
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import as_chosen
from support.random_models import colour_code, random_checks, random_weights, sampled, seeds
from support.strings import string_errors


@given(seeds)
def test_a_settled_shot_has_the_one_lightest_class(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng, max_rows=10)
    flips = scipy.sparse.csc_array(rng.integers(0, 2, (1, checks.shape[1]), dtype=np.uint8))
    weights, both = random_weights(rng, checks.shape[1]), scipy.sparse.vstack([checks, flips])

    def class_minimum(syndromes, flip):
        return oracles.brute_force_minimum(both, weights, np.column_stack([syndromes, flip]))

    distance = class_minimum(np.zeros((1, checks.shape[0])), [1])[0]
    syndromes = rng.random((100, checks.shape[0])) < 0.25
    chosen = np.zeros((100, checks.shape[1]), dtype=bool)
    settled, flip = QuietSearch(checks, flips, weights, distance).settle(pack(syndromes), 1000, chosen)
    assert (oracles.syndromes_of(both, chosen) == np.column_stack([syndromes, flip]))[settled].all()
    assert (chosen[settled] @ weights < distance / 2).all()
    syndromes, flip = syndromes[settled], flip[settled, 0]
    assert (class_minimum(syndromes, flip) < class_minimum(syndromes, 1 - flip)).all()


@pytest.mark.parametrize(
    ("distance", "p", "noise", "least"),
    [(21, 0.001, "bitflip", 0.99), (25, 0.02, "bitflip", 0.5), (13, 0.01, "depolarising", 0.5)],
)
def test_most_quiet_shots_are_settled_and_agree_with_solve_batch(distance, p, noise, least):
    circuit = colour_ptas.code_capacity_circuit(distance, p, noise=noise)
    decoder, (shots, _) = colour_ptas.Decoder.from_stim_circuit(circuit), sampled(circuit, 3000)
    assert as_chosen(colour_code(distance, p, noise)).settled_by(0, shots)[0].mean() > least
    assert (decoder.decode_batch(shots) == decoder.solve_batch(shots).observables).all()


def test_a_few_stragglers_get_a_longer_search(monkeypatch):
    route, circuit = as_chosen(colour_code(25, 0.01)), colour_ptas.code_capacity_circuit(25, 0.01)
    route.ladder.finders[0]._steps = 1000
    monkeypatch.setattr(schedule, "SHORT_QUIET_STEPS", 0)
    settle = functools.partial(route.settled_by, 0)
    shots, flips = sampled(circuit, 2000)
    stragglers = np.flatnonzero(~settle(shots)[0])
    settled, found = map(np.concatenate, zip(*(settle(shots[[i]]) for i in stragglers), strict=True))
    assert settled.any()
    assert (found[settled] == flips[stragglers][settled]).all()


@pytest.mark.parametrize("weight", [8, 9])
def test_errors_on_either_side_of_half_the_distance(weight):
    checks = triangle(17).check_matrix
    logical = np.ones((1, checks.shape[1]))
    decoder = colour_ptas.Decoder.from_check_matrix(checks, faults_matrix=logical)
    errors = string_errors(17, weight, 120, seed=0)
    assert (decoder.decode_batch(oracles.syndromes_of(checks, errors)) == 8 % 2).all()


def test_an_unexplained_shot_keeps_its_number_among_settled_ones():
    checks = scipy.sparse.vstack([triangle(17).check_matrix, scipy.sparse.csc_array((1, 217))])
    decoder = colour_ptas.Decoder.from_check_matrix(checks, faults_matrix=np.ones((1, 217)))
    shots = np.zeros((9, checks.shape[0]), dtype=bool)
    shots[7, -1] = True
    with pytest.raises(ValueError, match=r"shot 7\."):
        decoder.decode_batch(shots)


@pytest.mark.parametrize("erased", [0.02, 0.25])
def test_shots_with_erasures_take_the_short_ways_to_the_lightest_class(erased, monkeypatch):
    """Few erasures leave a shot quiet, and any number leave its weights in whole units.

    The first shots have just over half of a logical erased, and errors on the rest of it.
    """
    route, rng = as_chosen(colour_code(17, 0.01)), np.random.default_rng(0)
    model, dp = route.model, route.ladder.structure.dp
    is_erased = rng.random((400, model.num_mechanisms)) < erased
    is_erased[:100] |= string_errors(17, 9, 100, seed=0) != 0
    errors = rng.random(is_erased.shape) < np.where(is_erased, 0.5, 0.01)
    errors[:100] |= string_errors(17, 17, 100, seed=0).astype(bool) & ~is_erased[:100]
    packed, weights = pack(oracles.syndromes_of(model.checks, errors)), model.weights * ~is_erased
    totals = dp.class_weights(packed, weights)
    is_clear = abs(totals[:, 0] - totals[:, 1]) > 1e-9
    lightest = dp.base_flips(packed) ^ dp.class_flips[totals.argmin(axis=1)]

    known = route.for_flips.start(packed, weights)
    route.ladder.finders[0]._steps = 10**6
    route.ladder.finders[0].run(known, np.arange(400))
    assert route.ladder.finders[0].takes_shot_weights
    assert (is_clear & (known.flips() == lightest)[:, 0])[known.settled].all()
    assert known.settled[100:].mean() > 0.5 or erased > 0.1
    monkeypatch.setattr(dp, "_rounded", None)
    flips, is_tied = dp.predict(packed, weights)
    assert (is_tied != is_clear).all()
    assert (flips == lightest)[is_clear].all()
