"""Theorem 1 and its corollary, where every offset forbids something and the bounds are met."""

import math

import numpy as np
import pytest

from colour_ptas import Decoder
from colour_ptas.model.triangle import triangle
from colour_ptas.scheme.fixing import fix_error_set
from colour_ptas.scheme.restricted import Domain
from colour_ptas.scheme.search import OffsetSearch
from colour_ptas.scheme.tree import RhombusTree, first_offsets, triangle_box

from support.oracles import sample_syndromes, syndromes_of
from support.strings import minimum_weight_logicals, string_errors

pytestmark = pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")


def trees_of(code, portals, offsets):
    box = triangle_box(code)
    return [RhombusTree(box, portals, offset) for offset in first_offsets(box.side, offsets)]


def solve_errors(distance, errors, **options):
    """Stabilisers are even and logical operators odd, so the observable is the parity of all faces."""
    checks = triangle(distance).check_matrix
    decoder = Decoder.from_check_matrix(checks, faults_matrix=np.ones((1, checks.shape[1])), **options)
    found = decoder.solve_batch(syndromes_of(checks, errors))
    return found, found.observables[:, 0] != errors.sum(axis=1) % 2


@pytest.mark.parametrize(("portals", "offsets"), [(1, 2), (4, 1)])
def test_theorem_1_no_answer_outweighs_the_fixed_minimum_and_some_equal_it(portals, offsets):
    code = triangle(19)
    trees = trees_of(code, portals, offsets)
    assert not any(tree.is_portal_respecting(code.faces) for tree in trees)
    syndromes = sample_syndromes(code.check_matrix, 0.02, 256, seed=0)[1]
    lightest = Decoder.from_check_matrix(code.check_matrix).solve_batch(syndromes).errors
    minimum = lightest.sum(axis=1)
    fixed = np.array([[len(fix_error_set(tree, code.faces[best])) for tree in trees] for best in lightest])
    search = OffsetSearch(Domain.of_triangle(code), portals, offsets)
    weight = search.solve(syndromes).sum(axis=1)
    assert (minimum <= weight).all() and (weight <= fixed.min(axis=1)).all()
    assert (fixed.mean(axis=1) <= float(search.factor) * minimum).all()
    assert ((minimum < weight) & (weight == fixed.min(axis=1))).any()


@pytest.mark.parametrize(("portals", "last"), [(1, 11), (2, 11), (4, 25)])
def test_the_sinter_names_restrict_nothing_up_to_the_documented_distance(portals, last):
    for distance in range(3, last + 4, 2):
        code = triangle(distance)
        is_exact = any(tree.is_portal_respecting(code.faces) for tree in trees_of(code, portals, 16))
        assert is_exact == (distance <= last)


@pytest.mark.parametrize("epsilon", [0.5, 1])
@pytest.mark.parametrize(
    ("distance", "options"), [(19, {"portals": 1, "offsets": 2}), (41, {})], ids=["scheme", "windows"]
)
def test_the_corollary_holds_for_proved_shots_up_to_its_weight_and_no_further(distance, options, epsilon):
    most = math.ceil((1 - epsilon / 2) * distance / 2) - 1
    errors = [string_errors(distance, weight, 192, seed=distance) for weight in (most, distance // 2)]
    found, wrong = solve_errors(distance, np.concatenate(errors), epsilon=epsilon, **options)
    covered = found.proved & (np.arange(len(wrong)) < 192)
    assert not wrong[covered].any()
    assert (found.weight[covered] <= (1 + epsilon) * most).all()
    # Epsilon matters: proved corrections outweigh the error, and heavier errors fail though below d / 2.
    assert (found.weight[covered] > most).any()
    assert (wrong & found.proved).any()


@pytest.mark.parametrize("distance", [41, 51])
def test_the_default_epsilon_corrects_pieces_of_logicals_up_to_half_the_distance(distance):
    found, wrong = solve_errors(distance, string_errors(distance, distance // 2, 48, seed=distance))
    assert found.proved.all() and not wrong.any()


def test_the_corollary_needs_equal_weights():
    (logical,) = minimum_weight_logicals(5, 1, seed=0)
    error = np.arange(len(logical)) == logical.argmax()
    found, wrong = solve_errors(5, error[None], weights=np.where(logical & ~error, 1, 5), epsilon=0)
    assert found.proved.all() and wrong.all()
