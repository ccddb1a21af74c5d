"""Merging and rivals keep the syndrome, and never add weight."""

import numpy as np
import pytest
from hypothesis import given

from colour_ptas.methods.search.merging import new_pieces, take_better_pieces
from colour_ptas.methods.search.rivals import Rivals, new_merger, offer
from colour_ptas.model.tanner import column_hashes, tanner_graph
from colour_ptas.runtime.jit import kernel

from support import oracles
from support.random_models import as_rows, model_from, random_checks, random_weights, seeds


@kernel
def offer_one(merger, weights, offered, known, keeps_class):
    offer(merger, weights, offered, known, 0, keeps_class)


def corrections_of_one_syndrome(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    size = checks.shape[1]
    model = model_from(checks, random_weights(rng, size), rng.random((2, size)) < 0.3)
    symptoms, _ = oracles.every_error_set(checks, model.weights)
    picked = rng.choice(np.flatnonzero(symptoms == rng.choice(symptoms)), 8)
    return model, picked[:, None] >> np.arange(size) & 1 == 1


@given(seeds)
def test_a_merger_is_no_heavier_than_either_correction(seed):
    model, sets = corrections_of_one_syndrome(seed)
    graph, merged, totals = tanner_graph(model.checks), sets[4:].copy(), np.empty(4)
    take_better_pieces(graph, new_pieces(graph), model.weights[None], sets[:4], merged, totals)
    assert not oracles.syndromes_of(model.checks, merged ^ sets[0]).any()
    np.testing.assert_allclose(totals, merged @ model.weights)
    assert (totals <= (sets @ model.weights).reshape(2, 4).min(axis=0) + 1e-12).all()


def offered_in_turn(model, sets, *, keeps_class=False):
    """After each offer, yield the slots and the corrections in those that are filled."""
    merger = new_merger(tanner_graph(model.checks), column_hashes(model.flips))
    known = Rivals.empty(1, model.num_mechanisms)
    for offered in sets:
        offer_one(merger, model.weights, np.flatnonzero(offered).astype(np.uint32), known, keeps_class)
        lists = np.where(np.arange(model.num_mechanisms) < known.sizes[0, :, None], known.columns[0], 99)
        yield known, as_rows(lists[known.weights[0] < np.inf], model)


@given(seeds)
def test_the_two_slots_hold_light_corrections_of_two_classes(seed):
    model, sets = corrections_of_one_syndrome(seed)
    weights, classes = sets @ model.weights, oracles.as_integers(oracles.syndromes_of(model.flips, sets))
    for count, (known, held) in enumerate(offered_in_turn(model, sets), 1):
        assert not oracles.syndromes_of(model.checks, held ^ sets[0]).any()
        assert held @ model.weights == pytest.approx(known.weights[0, : len(held)])
        assert known.weights.min() <= weights[:count].min() + 1e-9
        assert len(held) == 2 or len(set(classes[:count])) == 1
        assert len(held) == 1 or oracles.syndromes_of(model.flips, held[:1] ^ held[1:]).any()


@given(seeds)
def test_a_correction_can_be_held_to_its_class(seed):
    model, sets = corrections_of_one_syndrome(seed)
    for _, held in offered_in_turn(model, sets, keeps_class=True):
        assert not oracles.syndromes_of(model.flips, held ^ sets[0]).any()
        assert (held @ model.weights <= sets[0] @ model.weights + 1e-9).all()


@pytest.mark.parametrize(
    ("weights", "offers", "winner"),
    [([1, 1], [0, 1, 1], 1), ([1, 1], [1, 0, 0, 0, 1], 0), ([1, 1.01], [1, 1, 1, 0], 0)],
)
def test_votes_break_a_tie_and_nothing_else(weights, offers, winner):
    model = model_from([[1, 1]], weights, [[0, 1]])
    *_, (known, _) = offered_in_turn(model, np.eye(2, dtype=bool)[offers])
    assert known.best(2).tolist() == [[winner]]
