import warnings

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given, settings

import colour_ptas
from colour_ptas import Decoder, UnprovedWarning
from colour_ptas.ladder import choice, rungs, structure
from colour_ptas.ladder.answers import is_proved
from colour_ptas.ladder.ladder import Ladder, Rung
from colour_ptas.model import Model
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import dp_alone, dp_held_back, use_small_windows
from support.lattice_models import depolarising, hexagonal_torus, square_octagon_torus
from support.random_models import colour_code, random_weights, reweighted, sampled, seeds
from support.strings import string_errors


def bare(checks, weights):
    checks = scipy.sparse.csc_array(checks)
    return Model.from_mechanisms(checks, checks[:0], weights)


def checked_bounds(route, syndromes, weights=None):
    """Check the route's claims against the exact DP. Return the weights, their excesses and the minima."""
    chosen, excess = route.solve(syndromes, weights)
    assert (oracles.syndromes_of(route.model.checks, chosen) == syndromes).all()
    weight = route.weigh(chosen, weights)
    minimum = route.weigh(dp_alone(route.model).solve(syndromes, weights).chosen, weights)
    assert (weight - excess <= minimum * (1 + 1e-12)).all()
    return weight, excess, minimum


@settings(max_examples=25)
@given(seeds)
def test_bounds_never_pass_the_exact_minimum_on_colour_codes(seed):
    rng = np.random.default_rng(seed)
    model = colour_code(15) if seed % 3 else colour_code(7, noise="depolarising")
    model = reweighted(model, random_weights(rng, model.num_mechanisms))
    _, syndromes = oracles.sample_syndromes(model.checks, rng.uniform(0.01, 0.3), 16, seed)
    weight, _, minimum = checked_bounds(dp_held_back(model, epsilon=0), syndromes)
    assert weight.sum() <= 1.1 * minimum.sum()  # Weights may span five orders of magnitude.


@pytest.mark.parametrize("checks", [hexagonal_torus(9), square_octagon_torus(6)], ids=["toric", "4.8.8"])
def test_models_with_no_recognised_lattice(checks):
    _, syndromes = oracles.sample_syndromes(checks, 0.05, 64, 1)
    weight, excess, _ = checked_bounds(dp_held_back(bare(checks, np.ones(checks.shape[1]))), syndromes)
    assert is_proved(weight, excess, 0.01).mean() > 0.9


def test_per_shot_weights_with_erased_and_impossible_errors():
    model, rng = colour_code(15), np.random.default_rng(2)
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.08, 40, 2)
    weights = np.where(np.arange(40)[:, None] % 2, 2.0, rng.uniform(1, 4, errors.shape))
    weights[rng.random(errors.shape) < 0.1] = 0
    weights[~errors & (rng.random(errors.shape) < 0.3)] = np.inf
    weight, excess, _ = checked_bounds(dp_held_back(model), syndromes, weights)
    assert is_proved(weight, excess, 0.01).mean() > 0.9
    weights[3] = np.inf
    with pytest.raises(ValueError, match=r"shot 3\."):
        dp_held_back(model).solve(syndromes, weights)


@pytest.mark.parametrize("epsilon", [0, 0.0001])
def test_strict_proves_what_windows_cannot(epsilon):
    model = reweighted(colour_code(13), np.random.default_rng(3).uniform(1, 3, 127))
    _, syndromes = oracles.sample_syndromes(model.checks, 0.1, 8, 3)
    assert not is_proved(*checked_bounds(dp_held_back(model, epsilon), syndromes)[:2], epsilon).all()
    assert is_proved(*checked_bounds(dp_held_back(model, epsilon, strict=True), syndromes)[:2], epsilon).all()


@pytest.mark.parametrize("per_shot", [False, True])
def test_answers_ignore_batch_and_order_through_every_rung(per_shot, monkeypatch):
    use_small_windows(monkeypatch)
    model, rng = colour_code(15), np.random.default_rng(4)
    errors, syndromes = oracles.sample_syndromes(model.checks, np.linspace(0, 0.15, 90)[:, None], 90, 4)
    weights = rng.uniform(1, 3, errors.shape) if per_shot else None
    route = dp_held_back(model)
    checked_bounds(route, syndromes, weights)
    chosen, excess = route.solve(syndromes, weights)
    for some in (rng.permutation(90), np.arange(60, 90, 4), [88], [0]):
        again = route.solve(syndromes[some], weights[some] if per_shot else None)
        assert (again.chosen == chosen[some]).all()
        assert (again.excess == excess[some]).all()


@pytest.mark.parametrize("per_shot", [False, True])
def test_provers_prove_more_and_never_change_a_correction(per_shot, monkeypatch):
    use_small_windows(monkeypatch)
    model, rng = colour_code(15), np.random.default_rng(7)
    errors, syndromes = oracles.sample_syndromes(model.checks, 0.13, 200, 7)
    weights = np.where(~errors & (rng.random(errors.shape) < 0.2), np.inf, 1.0) if per_shot else None
    route = dp_held_back(model)
    none, cheap, full = (route.solve(syndromes, weights, provers) for provers in (None, "cheap", "all"))
    assert (none.chosen == full.chosen).all()
    assert (none.excess == 0).sum() < (cheap.excess == 0).sum() < (full.excess == 0).sum()
    checked_bounds(route, syndromes, weights)
    assert (route.predict(syndromes, weights) == oracles.syndromes_of(model.flips, full.chosen)).all()


class Spy(Rung):
    """A prover that proves every shot but some, and notes those that it is given."""

    def __init__(self, hopeless):
        self.hopeless, self.seen = hopeless, []

    def run(self, known, shots):
        self.seen += shots.tolist()
        known.raise_to(shots, np.where(np.isin(shots, self.hopeless), 0, known.weight[shots]))

    def describe(self):
        return "a spy"


def test_decode_batch_proves_until_it_must_warn_and_never_again(monkeypatch):
    model = colour_code(7)
    shots, spy = oracles.sample_syndromes(model.checks, 0.3, 2000, 0)[1], Spy(hopeless=[])
    dear = Spy(hopeless=None)
    lists = [rungs.BeliefEnsemble()], [], [spy], [dear]
    monkeypatch.setattr(
        choice, "lightest_ladder", lambda structure, _: Ladder(structure, *lists, epsilon=0.01)
    )
    decoder = Decoder.from_check_matrix(model.checks, faults_matrix=model.flips)
    with warnings.catch_warnings(action="error"):
        flips = decoder.decode_batch(shots)
    assert spy.seen == list(range(2000))
    spy.hopeless, spy.seen = [100, 1500], []
    with pytest.warns(UnprovedWarning):
        assert (decoder.decode_batch(shots) == flips).all()
    assert 100 < len(spy.seen) < 500
    spy.seen = []
    with warnings.catch_warnings(action="error"):
        assert (decoder.decode_batch(shots) == flips).all()
    assert spy.seen == dear.seen == []
    assert "Prover: a spy" in decoder.describe()


def test_provers_are_built_when_needed_or_when_compiled_ahead(monkeypatch):
    use_small_windows(monkeypatch)
    built, build_cover = [], structure.build_cover
    monkeypatch.setattr(structure, "build_cover", lambda *a, **k: built.append(a[1]) or build_cover(*a, **k))
    model = colour_code(17)
    route, packed = dp_held_back(model, 0), pack(oracles.sample_syndromes(model.checks, 0.11, 128, 3)[1])
    route.ladder.describe()
    known = route.for_flips.climb(packed, None)
    assert built == [1]
    route.for_flips.compile(thoroughly=False)
    assert built == [1, 2]
    route.for_flips.prove(known, known.with_defects, thoroughly=False)
    assert len(known.needing_proof(known.with_defects))
    assert built == [1, 2]


@pytest.mark.parametrize(("distance", "p", "noise"), [(25, 0.1, "bitflip"), (13, 0.15, "depolarising")])
def test_the_finders_alone_nearly_always_reach_the_minimum(distance, p, noise):
    circuit = colour_ptas.code_capacity_circuit(distance, p, noise=noise)
    model, shots = Model.from_dem(circuit.detector_error_model()), sampled(circuit, 400)[0]
    found, minimum = (
        route(model).solve(shots, None, provers=None).chosen.sum(axis=1) for route in (dp_held_back, dp_alone)
    )
    assert (found == minimum).mean() >= 0.99


@pytest.mark.parametrize(("distance", "pauli"), [(41, [1]), (21, [1, 0, 0]), (21, [0, 0, 1])])
def test_half_of_a_logical_is_corrected_and_proved(distance, pauli):
    checks = triangle(distance).check_matrix.toarray()
    checks = checks if len(pauli) == 1 else depolarising(checks)
    errors = np.kron(pauli, string_errors(distance, distance // 2, 30, 0))
    found = Decoder.from_check_matrix(checks).solve_batch(oracles.syndromes_of(checks, errors))
    assert (found.weight == distance // 2).all()
    assert found.proved.all()


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_no_floor_on_a_large_code():
    circuit = colour_ptas.code_capacity_circuit(151, 0.08)
    decoder, (shots, flips) = Decoder.from_stim_circuit(circuit), sampled(circuit, 200)
    decoder._warned.set()
    assert (decoder.decode_batch(shots) == flips).all()


@pytest.mark.parametrize("epsilon", [0.01, 1])
@pytest.mark.parametrize(("distance", "noise"), [(13, "bitflip"), (7, "depolarising")])
def test_quiet_shots_get_the_exact_dps_flips_whether_settled_or_solved(distance, noise, epsilon):
    model = colour_code(distance, noise=noise)
    model = reweighted(model, np.random.default_rng(5).uniform(2, 3, model.num_mechanisms))
    syndromes = oracles.sample_syndromes(model.checks, 0.025, 400, 5)[1]
    route = dp_held_back(model, epsilon)
    settled, flips = route.settled_by(0, syndromes)
    assert 0.3 < settled.mean() < 1
    assert (flips == dp_alone(model).predict(syndromes))[settled].all()
    assert (flips == oracles.syndromes_of(model.flips, route.solve(syndromes, None).chosen))[settled].all()


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
@pytest.mark.parametrize("distances", [[41], [9, 41]])
def test_decode_batch_agrees_with_solve_batch_on_quiet_and_loud_shots_past_the_dp(distances):
    codes = [triangle(distance).check_matrix for distance in distances]
    # The last detector repeats the one before it, so that only a rung can see that they disagree.
    checks = scipy.sparse.block_diag(codes, format="csr")
    checks = scipy.sparse.vstack([checks, checks[-1:]], format="csc")
    flips = scipy.sparse.block_diag([np.ones((1, code.shape[1])) for code in codes])
    errors = np.random.default_rng(6).random((48, checks.shape[1])) < np.resize([0, 0.003, 0.04], (48, 1))
    errors[-6:] = False
    errors[-6:, -codes[-1].shape[1] :] = string_errors(41, 20, 6, seed=6)
    decoder = Decoder.from_check_matrix(checks, faults_matrix=flips)
    shots = oracles.syndromes_of(checks, errors)
    found = decoder.solve_batch(shots).observables
    assert (decoder.decode_batch(shots) == found).all()
    assert (found[:, -1] == oracles.syndromes_of(flips, errors)[:, -1]).all()
    shots[19, -1] ^= True
    for method in (decoder.decode_batch, decoder.solve_batch):
        with pytest.raises(ValueError, match=r"shot 19\."):
            method(shots)


def test_depolarising_corrections_stay_near_their_bounds_close_to_the_threshold():
    circuit = colour_ptas.code_capacity_circuit(21, 0.16, noise="depolarising")
    route = dp_held_back(Model.from_dem(circuit.detector_error_model()))
    chosen, excess = route.solve(sampled(circuit, 64)[0], None)
    assert is_proved(route.weigh(chosen, None), excess, 0.05).mean() > 0.9


@pytest.fixture(scope="module")
def wide():
    circuit = colour_ptas.code_capacity_circuit(51, 0.1)
    return circuit, sampled(circuit, 24)[0]


def test_unproved_shots_warn_once_and_ignore_their_batch(wide):
    circuit, shots = wide
    decoder = Decoder.from_stim_circuit(circuit)
    with pytest.warns(UnprovedWarning, match="strict") as caught:
        found = decoder.solve_batch(shots)
    assert caught[0].filename == __file__
    assert 0 < found.proved.sum() < len(shots)
    assert (found.proved == (found.weight <= 1.01 * found.lower_bound)).all()
    with warnings.catch_warnings(action="error"):
        again = decoder.solve_batch(shots[::-3])
        assert (decoder.decode_batch(shots[:6]) == found.observables[:6]).all()
    assert (again.errors == found.errors[::-3]).all()
    assert (again.lower_bound == found.lower_bound[::-3]).all()
    assert "windows" in decoder.describe()


def test_soft_output_is_refused_past_the_exact_dp(wide):
    with pytest.raises(ValueError, match="need the exact DP"):
        Decoder.from_stim_circuit(wide[0]).complementary_gap(wide[1])


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
def test_noisy_measurements_get_true_bounds():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz",
        distance=3,
        rounds=4,
        before_round_data_depolarization=0.03,
        before_measure_flip_probability=0.03,
    )
    model = Model.from_dem(circuit.detector_error_model())
    weight, excess, _ = checked_bounds(dp_held_back(model), sampled(circuit, 64)[0])
    assert is_proved(weight, excess, 0.01).mean() > 0.5


def test_a_dense_model_is_refused_with_the_limit():
    with pytest.raises(ValueError, match="limit is 5,000,000"):
        Decoder.from_check_matrix(np.random.default_rng(0).random((300, 600)) < 0.5)


@pytest.mark.parametrize("never", [1e3, 1e6, 1e308, np.inf])
def test_huge_weights_prove_as_many_shots_as_infinite_ones(never):
    checks, rng = triangle(41).check_matrix, np.random.default_rng(0)
    banned = rng.random(checks.shape[1]) < 0.02
    errors = (rng.random((32, len(banned))) < 0.05) & ~banned
    decoder = Decoder.from_check_matrix(checks, weights=np.where(banned, never, np.log(19)))
    found = decoder.solve_batch(oracles.syndromes_of(checks, errors))
    assert found.proved.all()
    assert (found.lower_bound <= errors.sum(axis=1) * np.log(19) * (1 + 1e-12)).all()


def test_strict_gives_no_false_proof_on_a_random_matrix_with_huge_weights():
    rng, checks = np.random.default_rng(0), np.zeros((150, 300), dtype=np.uint8)
    for column in checks.T:
        column[rng.choice(150, 4, replace=False)] = 1
    weights = np.where(np.arange(300) < 5, 1e12, 1)
    errors = (rng.random((8, 300)) < 0.05) & (weights == 1)
    found = Decoder.from_check_matrix(checks, weights=weights, strict=True).solve_batch(
        oracles.syndromes_of(checks, errors)
    )
    assert found.proved.all()
    assert (found.lower_bound <= errors.sum(axis=1)).all()
