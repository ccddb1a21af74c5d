"""The scheme with four states to a face. An error set is a dictionary from faces to Paulis: X 1, Z 2, Y 3."""

from collections import Counter

import numpy as np
import pytest

from colour_ptas import Decoder, code_capacity_circuit
from colour_ptas.model.triangle import triangle
from colour_ptas.scheme.fixing import fix_each, fixing_cost
from colour_ptas.scheme.parameters import paper_factor
from colour_ptas.scheme.reduced import post_process, reduced_syndrome
from colour_ptas.scheme.restricted import Domain, RestrictedProblem
from colour_ptas.scheme.search import OffsetSearch, annealed_plan
from colour_ptas.scheme.tree import Rhombus, RhombusTree, first_offsets

from support.oracles import integer_program_minimum, sample_syndromes, syndromes_of

PAULIS = [[1, 0, 1], [0, 1, 1]]
ROUND_A_NODE = np.array([[0, 0, 0], [-1, 0, 0], [0, -1, 0], [-1, 0, 1], [0, -1, 1], [-1, -1, 1]])


def product(terms):
    total = Counter()
    for place, pauli in terms:
        total[tuple(map(int, place))] ^= int(pauli)
    return {place: pauli for place, pauli in total.items() if pauli}


def defects(errors):
    return product(
        (node, pauli)
        for (x, y, down), pauli in errors.items()
        for node in [(x + down, y + down), (x + 1, y), (x, y + 1)]
    )


def fixed(tree, errors):
    fixes = zip(fix_each(tree, list(errors)), errors.values(), strict=True)
    return product((face, pauli) for fix, pauli in fixes for face in fix)


def part(errors, bit):
    return [face for face, pauli in errors.items() if pauli & bit]


def of_columns(faces, chosen):
    return product(
        (face, pauli) for pauli, own in enumerate(chosen.reshape(-1, len(faces)), 1) for face in faces[own]
    )


@pytest.mark.parametrize("pauli", [1, 2, 3])
def test_lemmas_10_and_11_a_fix_carries_its_pauli_and_costs_what_a_bit_flip_does(pauli):
    tree, faces = RhombusTree(Rhombus((0, 0), 16), 1, (-1, -1)), np.mgrid[0:16, 0:16, 0:2].reshape(3, -1).T
    added = []
    for face, cost in zip(map(tuple, faces.tolist()), fixing_cost(tree, faces), strict=True):
        fix = fixed(tree, {face: pauli})
        assert defects(fix) == defects({face: pauli}) and tree.is_portal_respecting(list(fix))
        assert len(fix) <= max(cost, 1)
        added.append(len(fix) - 1)
    assert 0 < np.mean(added) <= paper_factor(1, 16) - 1


def test_lemma_4_fixing_a_set_of_mixed_paulis_costs_little_on_average():
    rng, box = np.random.default_rng(0), Rhombus((0, 0), 16)
    faces = rng.permutation(np.mgrid[0:15, 0:15, 0:2].reshape(3, -1).T)[:40]
    errors, sizes = product(zip(faces, rng.integers(1, 4, 40), strict=True)), []
    for offset in first_offsets(16, "all"):
        fix = fixed(tree := RhombusTree(box, 1, offset), errors)
        assert defects(fix) == defects(errors) and tree.is_portal_respecting(list(fix))
        assert len(fix) <= 40 + fixing_cost(tree, faces).sum()
        sizes.append(len(fix))
    assert 40 < np.mean(sizes) <= 40 * paper_factor(1, 16)


def test_lemma_13_post_processing_x_and_z_alike_keeps_the_syndrome_and_adds_no_weight():
    code, rng = triangle(7), np.random.default_rng(1)
    for _ in range(40):
        inside = product(zip(rng.permutation(code.faces)[:6], rng.integers(1, 4, 6), strict=True))
        loops = zip(rng.integers(-6, 9, (8, 2)), rng.integers(1, 4, 8), strict=True)
        around = [(face, pauli) for (x, y), pauli in loops for face in np.add(ROUND_A_NODE, (x, y, 0))]
        errors = product([*inside.items(), *around])
        result = product((face, bit) for bit in (1, 2) for face in post_process(code, part(errors, bit)))
        assert len(result) <= len(errors)
        for bit in (1, 2):
            assert np.array_equal(*(reduced_syndrome(code, part(each, bit)) for each in (result, inside)))


@pytest.mark.parametrize(("distance", "p"), [(5, 0.07), (7, 0.03)])
def test_lemma_3_the_dp_equals_an_integer_program_and_theorem_1_holds(distance, p):
    code = triangle(distance)
    domain, checks = Domain.of_triangle(code, 2), np.kron(PAULIS, code.check_matrix.toarray())
    syndromes = sample_syndromes(checks, p, 6, seed=0)[1]
    lightest = Decoder.from_check_matrix(checks).solve_batch(syndromes).errors
    trees = [RhombusTree(domain.box, 1, offset) for offset in first_offsets(domain.box.side, 30)]
    tree = max(trees, key=lambda tree: tree.is_forbidden_error(code.faces).sum())
    problem = RestrictedProblem.at(domain, tree)
    solver = problem.solver(annealed_plan(problem, problem.paper_joins(tree)))
    wide, respecting = np.kron(PAULIS, problem.face_checks.toarray()), solver.portal_respecting(syndromes)
    for syndrome, best, own, inside in zip(
        syndromes, lightest, respecting, solver.solve(syndromes), strict=True
    ):
        padded = np.pad(syndrome.reshape(2, -1), [(0, 0), (0, (len(wide) - len(checks)) // 2)]).ravel()
        assert np.array_equal(wide @ own % 2, padded)
        assert own.sum() == integer_program_minimum(wide, np.ones(len(own)), padded)
        errors, result = of_columns(problem.faces, own), of_columns(code.faces, inside)
        assert result == product(
            (face, bit) for bit in (1, 2) for face in post_process(code, part(errors, bit))
        )
        assert best.sum() <= len(result) <= own.sum() <= len(fixed(tree, of_columns(code.faces, best)))
    assert respecting.sum() > lightest.sum()


@pytest.mark.parametrize("offsets", [1, 4, "all"])
def test_the_decoder_is_between_its_bound_and_the_factor_of_bit_flips(offsets):
    code, rng = triangle(11), np.random.default_rng(0)
    checks = rng.permutation(rng.permutation(np.kron(PAULIS, code.check_matrix.toarray())), axis=1)
    syndromes = sample_syndromes(checks, 0.03, 128, seed=0)[1]
    minimum = Decoder.from_check_matrix(checks).solve_batch(syndromes).weight
    run = Decoder.from_check_matrix(checks, portals=1, offsets=offsets).solve_batch(syndromes)
    factor = OffsetSearch(Domain.of_triangle(code), 1, offsets).factor
    assert np.array_equal(syndromes_of(checks, run.errors), syndromes)
    assert (run.lower_bound <= minimum).all() and run.lower_bound.sum() > 0.7 * minimum.sum()
    assert (minimum <= run.weight).all() and (run.weight <= float(factor) * minimum).all()
    assert (run.weight > minimum).any() == (factor > 1)


def test_a_circuit_past_the_exact_dp_is_decoded():
    circuit = code_capacity_circuit(19, 0.05, noise="depolarising")
    shots = circuit.compile_detector_sampler(seed=0).sample(16)
    best = Decoder.from_stim_circuit(circuit).solve_batch(shots)
    run = Decoder.from_stim_circuit(circuit, portals=1, offsets=1).solve_batch(shots)
    assert (run.weight >= best.lower_bound).all() and (run.lower_bound <= best.weight + 1e-9).all()
