"""The DP under the restriction (Lemma 3), the search over offsets, and the decoder built on them."""

import functools
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sinter

from colour_ptas import Decoder, code_capacity_circuit, sinter_decoders
from colour_ptas.methods.dp.plan import MAX_ADDITIONS
from colour_ptas.model.triangle import face_nodes, triangle
from colour_ptas.scheme import search
from colour_ptas.scheme.faces import positions
from colour_ptas.scheme.fixing import fix_error_set
from colour_ptas.scheme.parameters import paper_factor
from colour_ptas.scheme.reduced import reduced_syndrome
from colour_ptas.scheme.restricted import Domain, RestrictedProblem
from colour_ptas.scheme.search import OffsetSearch, annealed_plan
from colour_ptas.scheme.tree import RhombusTree, first_offsets

from support.oracles import brute_force_minimum, integer_program_minimum, sample_syndromes, syndromes_of


@functools.cache
def decoder_for(distance, **options):
    return Decoder.from_check_matrix(triangle(distance).check_matrix, **options)


def shots_for(distance, p, shots):
    return sample_syndromes(triangle(distance).check_matrix, p, shots, seed=distance)[1]


def most_restrictive_trees(domain, portals, count):
    trees = [RhombusTree(domain.box, portals, offset) for offset in first_offsets(domain.box.side, 30)]
    return sorted(trees, key=lambda tree: -tree.is_forbidden_error(domain.faces).sum())[:count]


def reduced_minimum(code, faces, syndrome):
    """Solve the reduced code on some faces by an integer program."""
    rows = {node: row for row, node in enumerate(map(tuple, code.nodes.tolist()))}
    removed = set(map(tuple, face_nodes(code.faces).reshape(-1, 2).tolist())) - rows.keys()
    entries = [
        (rows.setdefault(node, len(rows)), column)
        for column, nodes in enumerate(face_nodes(faces).tolist())
        for node in map(tuple, nodes)
        if node not in removed
    ]
    checks = scipy.sparse.csr_array((np.ones(len(entries)), np.transpose(entries)), (len(rows), len(faces)))
    return integer_program_minimum(
        checks, np.ones(len(faces)), np.pad(syndrome, (0, len(rows) - len(syndrome)))
    )


@pytest.mark.parametrize(("distance", "portals"), [(5, 1), (9, 1), (9, 2), (11, 4)])
def test_lemma_3_the_dp_equals_an_integer_program_without_the_forbidden_faces(distance, portals):
    code, bitten = triangle(distance), 0
    domain, syndromes = Domain.of_triangle(code), shots_for(distance, 0.1, 5)
    lightest = decoder_for(distance).solve_batch(syndromes).errors
    for tree in most_restrictive_trees(domain, portals, 2):
        problem = RestrictedProblem.at(domain, tree)
        assert tree.is_portal_respecting(problem.faces)
        assert np.array_equal(positions(code.faces, problem.faces) < 0, tree.is_forbidden_error(code.faces))
        solver = problem.solver(problem.tuned_plan(effort=0))
        answers = solver.portal_respecting(syndromes), solver.solve(syndromes)
        assert np.array_equal(syndromes_of(code.check_matrix, answers[1]), syndromes)
        for syndrome, best, respecting, inside in zip(syndromes, lightest, *answers, strict=True):
            defects = reduced_syndrome(code, problem.faces[respecting])
            assert sorted(positions(defects, code.nodes)) == np.flatnonzero(syndrome).tolist()
            assert respecting.sum() == reduced_minimum(code, problem.faces, syndrome)
            assert (
                best.sum() <= inside.sum() <= respecting.sum() <= len(fix_error_set(tree, code.faces[best]))
            )
            bitten += respecting.sum() > best.sum()
    assert bitten


@pytest.mark.parametrize(("distance", "portals"), [(3, 1), (7, 1), (11, 1), (11, 2), (11, 64)])
def test_the_papers_order_and_the_tuned_order_give_one_weight(distance, portals):
    domain, syndromes = Domain.of_triangle(triangle(distance)), shots_for(distance, 0.12, 64)
    at_the_edge_of_the_root = RhombusTree(domain.box, portals, (-1, -domain.box.side))
    for tree in [at_the_edge_of_the_root, *most_restrictive_trees(domain, portals, 2)]:
        problem = RestrictedProblem.at(domain, tree)
        papers, tuned = problem.paper_plan(tree), problem.tuned_plan(effort=0)
        assert not np.array_equal(papers.tree, tuned.tree)
        plans = papers, tuned, annealed_plan(problem, papers.tree)
        weights = [problem.solver(plan).portal_respecting(syndromes).sum(axis=1).tolist() for plan in plans]
        assert weights[0] == weights[1] == weights[2]


def test_the_papers_order_finishes_each_rhombus_before_it_leaves_it():
    domain = Domain.of_triangle(triangle(11))
    (tree,) = most_restrictive_trees(domain, 1, 1)
    problem = RestrictedProblem.at(domain, tree)
    subtrees = [{column} for column in range(len(problem.faces))]
    for left, right in problem.paper_plan(tree).tree:
        subtrees.append(subtrees[left] | subtrees[right])
    for level in tree.levels:
        for rhombus in tree.rhombuses(level):
            inside = set(np.flatnonzero(rhombus.contains(problem.faces[:, :2])))
            assert not inside or inside in subtrees


def test_portals_bite_and_the_bounds_stay_true():
    checks, syndromes = triangle(19).check_matrix, shots_for(19, 0.08, 128)
    minimum = decoder_for(19).solve_batch(syndromes).weight
    one, eight, large = runs = [
        decoder_for(19, portals=portals, offsets=offsets).solve_batch(syndromes)
        for portals, offsets in [(1, 1), (1, 8), (64, 1)]
    ]
    assert one.weight.mean() > eight.weight.mean() > minimum.mean()
    assert (one.weight >= eight.weight).all() and (eight.weight >= minimum).all()
    assert np.array_equal(large.weight, minimum) and np.array_equal(large.lower_bound, minimum)
    for run in runs:
        assert np.array_equal(syndromes_of(checks, run.errors), syndromes)
        assert np.array_equal(run.errors.sum(axis=1), run.weight)
        assert (run.lower_bound <= minimum).all() and run.lower_bound.sum() > 0.9 * minimum.sum()
        assert np.array_equal(run.proved, run.weight <= 1.01 * run.lower_bound)
    assert 0 < one.proved.sum() < eight.proved.sum() < large.proved.sum() == 128


@pytest.mark.parametrize("portals", [1, 2])
def test_every_syndrome_at_distance_5_is_between_its_bound_and_the_stated_factor(portals):
    checks = triangle(5).check_matrix
    syndromes = np.arange(512)[:, None] >> np.arange(9) & 1 == 1
    minimum = brute_force_minimum(checks, np.ones(19), syndromes)
    for offsets in (1, 2, "all"):
        run = decoder_for(5, portals=portals, offsets=offsets, epsilon=0).solve_batch(syndromes)
        factor = OffsetSearch(Domain.of_triangle(triangle(5)), portals, offsets).factor
        assert np.array_equal(syndromes_of(checks, run.errors), syndromes)
        assert (run.lower_bound <= minimum).all() and (run.weight <= float(factor) * minimum).all()
        assert (run.weight[run.proved] == minimum[run.proved]).all()
    assert run.proved.all()


@pytest.fixture
def no_shortcut(monkeypatch):
    """Small codes always have an offset that forbids nothing. Hide it, so that every offset is solved."""
    monkeypatch.setattr(RhombusTree, "is_portal_respecting", lambda *_: False)


def test_all_offsets_are_searched_and_equal_problems_are_solved_once(no_shortcut, monkeypatch):
    monkeypatch.setattr(search, "_UNPACKED_BYTES", 50_000)
    domain, syndromes = Domain.of_triangle(triangle(5)), shots_for(5, 0.2, 64)
    trees = [RhombusTree(domain.box, 1, offset) for offset in first_offsets(16, "all")]
    distinct = {RestrictedProblem.at(domain, tree).faces.tobytes() for tree in trees}
    found = pickle.loads(pickle.dumps(OffsetSearch(domain, 1, "all")))
    assert found.num_offsets == 256 > 2 * found.num_problems == 2 * len(distinct)
    assert sum(isinstance(solver, bytes) for solver in found._solvers) > found.num_problems // 2
    assert 1 < found.factor < paper_factor(1, 16)
    minimum = brute_force_minimum(triangle(5).check_matrix, np.ones(19), syndromes)
    assert np.array_equal(found.solve(syndromes).sum(axis=1), minimum)


def test_the_search_keeps_the_lightest_answer_of_a_prefix_of_the_offsets(no_shortcut):
    domain, syndromes = Domain.of_triangle(triangle(13)), shots_for(13, 0.1, 64)
    trees = [RhombusTree(domain.box, 1, offset) for offset in first_offsets(32, 4)]
    problems = [RestrictedProblem.at(domain, tree) for tree in trees]
    plans = [annealed_plan(p, p.paper_joins(tree)) for p, tree in zip(problems, trees, strict=True)]
    each = [p.solver(plan).solve(syndromes).sum(axis=1) for p, plan in zip(problems, plans, strict=True)]
    for count in (1, 2, 4):
        found = OffsetSearch(domain, 1, count)
        assert np.array_equal(found.solve(syndromes).sum(axis=1), np.min(each[:count], axis=0))
        sizes = [[len(fix_error_set(tree, face)) for tree in trees[:count]] for face in domain.faces]
        assert found.factor == Fraction(max(map(sum, sizes)), count)


def test_too_many_offsets_are_refused_with_a_number_that_would_do(no_shortcut, monkeypatch):
    domain = Domain.of_triangle(triangle(5))
    monkeypatch.setattr(search, "MAX_STORED_BYTES", 50_000)
    with pytest.raises(
        ValueError, match=r"plans for 256 offsets need over .* offsets=\d+ or fewer"
    ) as refusal:
        OffsetSearch(domain, 1, "all")
    assert OffsetSearch(domain, 1, int(str(refusal.value).split("=")[1].split()[0])).num_problems
    monkeypatch.setattr(search, "MAX_OFFSETS_TIMES_FACES", 190)
    with pytest.raises(ValueError, match="offsets=10 or fewer"):
        OffsetSearch(domain, 1, "all")


def test_an_answer_depends_on_its_shot_alone():
    decoder, syndromes = decoder_for(19, portals=1, offsets=8), shots_for(19, 0.08, 128)
    together = decoder.solve_batch(syndromes)
    apart = pickle.loads(pickle.dumps(decoder)).solve_batch(syndromes[::-3])
    assert np.array_equal(apart.errors, together.errors[::-3])
    assert np.array_equal(apart.lower_bound, together.lower_bound[::-3])
    assert np.array_equal(decoder.decode_batch(syndromes), together.observables)
    assert decoder.solve_batch(syndromes[:0]).errors.shape == (0, 271)


def test_two_uncoupled_triangles_are_solved_apart_in_any_labelling():
    rng, single = np.random.default_rng(0), triangle(13).check_matrix
    rows, columns = rng.permutation(2 * single.shape[0]), rng.permutation(2 * single.shape[1])
    checks = scipy.sparse.block_diag([single, single], format="csr")[rows][:, columns]
    weights = np.repeat([0.7, 2.3], single.shape[1])[columns]
    syndromes = sample_syndromes(checks, 0.08, 100, seed=1)[1]
    minimum = Decoder.from_check_matrix(checks, weights=weights).solve_batch(syndromes).weight
    run = Decoder.from_check_matrix(checks, weights=weights, portals=1, offsets=1).solve_batch(syndromes)
    assert np.array_equal(syndromes_of(checks, run.errors), syndromes)
    assert (run.lower_bound <= minimum + 1e-9).all() and run.lower_bound.sum() > 0.9 * minimum.sum()
    assert (run.weight >= minimum - 1e-9).all() and (run.weight > minimum + 0.5).any()


@pytest.mark.parametrize("p", [0.5, 0.9])
def test_free_and_likely_errors_are_handled(p):
    checks, syndromes = triangle(13).check_matrix, shots_for(13, 0.9, 20)
    minimum = Decoder.from_check_matrix(checks, error_probabilities=p).solve_batch(syndromes).weight
    run = Decoder.from_check_matrix(checks, error_probabilities=p, portals=1, offsets=1).solve_batch(
        syndromes
    )
    assert np.array_equal(syndromes_of(checks, run.errors), syndromes)
    assert (run.lower_bound <= minimum + 1e-9).all() and (minimum <= run.weight + 1e-9).all()


def test_a_defect_on_an_idle_detector_names_its_shot():
    checks = np.pad(triangle(5).check_matrix.toarray(), [(0, 1), (0, 0)])
    with pytest.raises(ValueError, match="shot 9"):
        Decoder.from_check_matrix(checks, portals=1).solve_batch(np.eye(10, dtype=bool))


def test_models_outside_the_proof_are_refused():
    checks = triangle(5).check_matrix
    with pytest.raises(ValueError, match="weights range"):
        Decoder.from_stim_circuit(code_capacity_circuit(5, 0.1, noise="depolarising", bias=2), portals=1)
    with pytest.raises(ValueError, match=r"only some .* have Y errors"):
        Decoder.from_check_matrix(np.kron([[1, 0, 1], [0, 1, 1]], checks.toarray())[:, :-1], portals=1)
    with pytest.raises(ValueError, match=r"equal weights.*from 1 to 1\.000001"):
        Decoder.from_check_matrix(checks, weights=[1] * 18 + [1.000001], portals=1)
    with pytest.raises(ValueError, match="no such triangle"):
        Decoder.from_check_matrix(checks[:, :-1], portals=1)
    with pytest.raises(ValueError, match="power of two"):
        Decoder.from_check_matrix(checks, portals=3)
    with pytest.raises(ValueError, match=r"distance 63.*best plan has a table of 2\^\d+ entries"):
        Decoder.from_check_matrix(triangle(63).check_matrix, portals=64)


@pytest.mark.parametrize(
    ("distance", "portals", "offsets", "cause"),
    [(125, 64, 1, "paper's tree"), (151, 16, 2, "paper's tree"), (211, 1, 1, "32,768 faces")],
)
def test_a_hopeless_code_is_refused_before_any_search(distance, portals, offsets, cause, monkeypatch):
    monkeypatch.delattr(search, "anneal")
    with pytest.raises(ValueError, match=f"at distance {distance}.*{cause}"):
        Decoder.from_check_matrix(triangle(distance).check_matrix, portals=portals, offsets=offsets)


def test_past_the_limits_of_the_exact_dp_the_scheme_runs_and_keeps_few_of_its_tables():
    code, syndromes = triangle(75), shots_for(75, 0.05, 4)
    domain = Domain.of_triangle(code)
    tree = RhombusTree(domain.box, 1, *first_offsets(domain.box.side, 1))
    problem = RestrictedProblem.at(domain, tree)
    solver = problem.solver(plan := annealed_plan(problem, problem.paper_joins(tree)))
    assert plan.additions > MAX_ADDITIONS and solver.dp.table_bytes < plan.table_bytes / 2
    found, lightest = (
        solver.solve(syndromes),
        Decoder.from_check_matrix(code.check_matrix).solve_batch(syndromes),
    )
    assert np.array_equal(syndromes_of(code.check_matrix, found), syndromes)
    fixed = [len(fix_error_set(tree, code.faces[best])) for best in lightest.errors]
    assert (lightest.lower_bound <= found.sum(axis=1)).all() and (found.sum(axis=1) <= fixed).all()


def test_describe_states_the_guarantee():
    assert "exact minimum" in decoder_for(19, portals=64, offsets=1).describe()
    assert "8 of the 4,096 offsets" in (text := decoder_for(19, portals=1, offsets=8).describe())
    assert "times the minimum" in text and "additions a shot" in text and "MB of tables" in text


@pytest.mark.parametrize("portals", [1, 2, 4])
def test_sinter_names_run_the_scheme(portals):
    circuit, name = code_capacity_circuit(13, 0.1), f"ptas-m{portals}"
    shots, dem = circuit.compile_detector_sampler(seed=0).sample(64), circuit.detector_error_model()
    predicted = sinter.predict_observables(
        dem=dem, dets=shots, decoder=name, custom_decoders=sinter_decoders()
    )
    assert np.array_equal(predicted, Decoder.from_stim_circuit(circuit, portals=portals).decode_batch(shots))
    unequal = code_capacity_circuit(3, 0.1, noise="depolarising", bias=2).detector_error_model()
    with pytest.raises(ValueError, match="paper's proof"):
        sinter_decoders()[name].compile_decoder_for_dem(dem=unequal)
