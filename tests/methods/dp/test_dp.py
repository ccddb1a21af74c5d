import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

from colour_ptas.methods.dp import planner, program
from colour_ptas.methods.dp.canonical import canonical_order, shape_key
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.explain import Explainer, by_shot
from colour_ptas.methods.dp.plan import TooWide, plan_from_tree
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.one_shot import solve_sliced
from colour_ptas.model.shots import UnexplainedShot, pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.random_models import colour_code, random_checks, random_weights, seeds


def solver_of(model, weights=None, tree=None):
    plan = (
        find_plan(model.checks, model.flips)
        if tree is None
        else plan_from_tree(model.checks, model.flips, tree)
    )
    return ExactSolver(model.checks, model.flips, model.weights if weights is None else weights, plan)


def random_tree(rng, leaves):
    nodes, tree = list(range(leaves)), []
    while len(nodes) > 1:
        tree.append([nodes.pop(rng.integers(len(nodes))) for _ in range(2)])
        nodes.append(leaves + len(tree) - 1)
    return tree


def sweep(leaves):
    return [[leaves + i - 1 if i else 0, i + 1] for i in range(leaves - 1)]


@given(seeds)
def test_any_tree_on_any_matrix_gives_the_brute_force_minimum(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    count = checks.shape[1]
    flips = scipy.sparse.csc_array(rng.integers(0, 2, (2, count), dtype=np.uint8))
    weights = random_weights(rng, count)
    solver = ExactSolver(checks, flips, weights, plan_from_tree(checks, flips, random_tree(rng, count)))
    _, syndromes = oracles.sample_syndromes(checks, 0.3, 70, seed)
    chosen = solver.solve(syndromes)
    assert (oracles.syndromes_of(checks, chosen) == syndromes).all()
    np.testing.assert_allclose(
        chosen @ weights, oracles.brute_force_minimum(checks, weights, syndromes), rtol=1e-12
    )
    assert (solver.predict(pack(syndromes))[0] == oracles.syndromes_of(flips, chosen)).all()


@pytest.mark.parametrize(("distance", "noise"), [(3, "bitflip"), (5, "bitflip"), (3, "depolarising")])
@pytest.mark.parametrize("equal", [True, False])
def test_every_syndrome_of_a_small_code_matches_brute_force(distance, noise, equal):
    model = colour_code(distance, noise=noise)
    weights = model.weights if equal else np.random.default_rng(1).uniform(0.5, 4, model.num_mechanisms)
    syndromes = np.array(list(itertools.product([False, True], repeat=model.num_detectors)))
    chosen = solver_of(model, weights).solve(syndromes)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    np.testing.assert_allclose(
        chosen @ weights, oracles.brute_force_minimum(model.checks, weights, syndromes)
    )


@pytest.mark.parametrize(
    ("distance", "noise"), [(9, "bitflip"), (11, "bitflip"), (13, "bitflip"), (9, "depolarising")]
)
@pytest.mark.parametrize("equal", [True, False])
def test_larger_codes_match_an_integer_program(distance, noise, equal):
    model = colour_code(distance, noise=noise)
    weights = model.weights if equal else np.random.default_rng(2).uniform(0.5, 4, model.num_mechanisms)
    _, syndromes = oracles.sample_syndromes(model.checks, 0.08 if noise == "bitflip" else 0.03, 4, distance)
    chosen = solver_of(model, weights).solve(syndromes)
    assert (oracles.syndromes_of(model.checks, chosen) == syndromes).all()
    minima = [oracles.integer_program_minimum(model.checks, weights, syndrome) for syndrome in syndromes]
    np.testing.assert_allclose(chosen @ weights, minima)


@pytest.mark.parametrize("distance", [3, 5, 7])
def test_every_error_below_half_the_distance_is_corrected(distance):
    model = colour_code(distance)
    single = np.eye(model.num_mechanisms, dtype=bool)
    sets = (itertools.combinations(range(len(single)), size) for size in range(distance // 2 + 1))
    errors = np.array([single[list(faces)].any(axis=0) for faces in itertools.chain(*sets)])
    predicted = solver_of(model).predict(pack(oracles.syndromes_of(model.checks, errors)))[0]
    assert (predicted == oracles.syndromes_of(model.flips, errors)).all()


def test_different_plans_give_one_weight_and_one_prediction():
    model = colour_code(15)
    _, syndromes = oracles.sample_syndromes(model.checks, 0.12, 200, 3)
    tuned, swept = solver_of(model), solver_of(model, tree=sweep(model.num_mechanisms))
    assert tuned.plan.additions < swept.plan.additions / 2
    assert (tuned.solve(syndromes).sum(axis=1) == swept.solve(syndromes).sum(axis=1)).all()
    assert (tuned.predict(pack(syndromes))[0] == swept.predict(pack(syndromes))[0]).all()


def test_square_blocks_change_no_bit_of_any_answer(monkeypatch):
    model = colour_code(15)
    _, syndromes = oracles.sample_syndromes(model.checks, 0.12, 200, 4)
    answers = []
    for shortest_row in (2, np.inf):
        monkeypatch.setattr(program, "_MIN_SQUARE_ROW", shortest_row)
        solver = solver_of(model)
        assert (program.SQUARE in solver._solving.steps[:, program.KIND]) == (shortest_row == 2)
        answers.append((solver.solve(syndromes), solver.class_surprisals(pack(syndromes))))
    np.testing.assert_equal(*answers)


def test_weights_past_a_byte_are_still_exact():
    length = 701
    checks = (
        scipy.sparse.eye_array(length - 1, length) + scipy.sparse.eye_array(length - 1, length, k=1)
    ).tocsc()
    checks, flips = checks.astype(np.uint8), scipy.sparse.eye_array(1, length, dtype=np.uint8, format="csc")
    errors = np.random.default_rng(4).random((80, length)) < np.linspace(0.3, 0.7, 80)[:, None]
    syndromes = oracles.syndromes_of(checks, errors)
    lightest = errors ^ (errors.sum(axis=1) > length // 2)[:, None]
    assert lightest.sum(axis=1).min() < 255 < lightest.sum(axis=1).max()
    solver = ExactSolver(checks, flips, np.ones(length), find_plan(checks, flips))
    assert (solver.solve(syndromes) == lightest).all()
    assert (solver.predict(pack(syndromes))[0] == lightest[:, :1]).all()
    assert (solver.class_weights(pack(syndromes)).sum(axis=1) == length).all()


@given(seeds)
def test_the_explainer_explains_exactly_the_possible_syndromes(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    syndromes = rng.random((70, checks.shape[0])) < 0.4
    possible = np.isfinite(oracles.brute_force_minimum(checks, np.ones(checks.shape[1]), syndromes))
    errors = by_shot(Explainer(checks).explain(pack(syndromes[possible])), possible.sum())
    assert (oracles.syndromes_of(checks, errors) == syndromes[possible]).all()
    if not possible.all():
        with pytest.raises(UnexplainedShot, match=f"shot {np.argmin(possible)}\\."):
            Explainer(checks).explain(pack(syndromes))


def test_every_labelling_of_a_lattice_has_one_canonical_form():
    checks, rng = colour_code(9).checks, np.random.default_rng(5)
    keys = set()
    for _ in range(5):
        shuffled = checks[rng.permutation(checks.shape[0])][:, rng.permutation(checks.shape[1])]
        rows, columns = canonical_order(shuffled)
        keys.add(shape_key(shuffled[rows][:, columns]))
    assert len(keys) == 1


def test_the_search_is_repeatable_and_finds_a_cheap_plan():
    model = colour_code(15)
    first, second = (planner.search_tree(model.checks, 1.0) for _ in range(2))
    assert (first == second).all()
    assert plan_from_tree(model.checks, model.flips, first).additions < 2**14.3


def test_a_wide_model_is_refused_with_its_size_and_the_limit():
    model = colour_code(61)
    with pytest.raises(TooWide, match=r"2,791 errors.*limit is 2\^28"):
        find_plan(model.checks, model.flips)


def test_a_malformed_tree_is_refused():
    model = colour_code(3)
    with pytest.raises(ValueError, match="does not join 7 columns"):
        plan_from_tree(model.checks, model.flips, [[0, 1]] * 6)


@pytest.mark.parametrize("seed", range(5))
def test_cutting_detectors_fits_a_wide_matrix_and_keeps_its_minimum(seed):
    rng, checks = np.random.default_rng(seed), triangle(9).check_matrix
    weights, syndrome = random_weights(rng, 61), oracles.sample_syndromes(checks, 0.2, 1, seed)[1][0]
    limits = {"effort": 0.2, "max_additions": find_plan(checks, checks[:0]).additions * 2 // 3}
    with pytest.raises(TooWide):
        solve_sliced(checks, syndrome, weights, **limits, max_cuts=0)
    found = solve_sliced(checks, syndrome, weights, **limits, max_cuts=12)
    assert (oracles.syndromes_of(checks, found[None]) == syndrome).all()
    assert found @ weights == pytest.approx(oracles.integer_program_minimum(checks, weights, syndrome))


def test_slicing_reports_a_syndrome_with_no_correction():
    checks, syndrome = scipy.sparse.csc_array(np.ones((2, 3), dtype=np.uint8)), np.array([True, False])
    assert solve_sliced(checks, syndrome, np.ones(3), effort=1, max_additions=100, max_cuts=1) is None
