"""Errors built to break strips, and the search for nets beside a plain one."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csgraph

from colour_ptas import Decoder, UnprovedWarning
from colour_ptas.methods.strips import contest
from colour_ptas.methods.strips.contest import Contest
from colour_ptas.methods.strips.nets import Nets
from colour_ptas.methods.strips.planar import PlanarCode
from colour_ptas.model import Model
from colour_ptas.model.qubits import Qubits
from colour_ptas.model.triangle import triangle

from support import oracles
from support.light_errors import Search, Tracks, half_sides
from support.planar_codes import Noisy, hexagonal_rectangle, square_octagon_rectangle, square_octagon_triangle

APPROXIMATE = {"maximum_likelihood": "approximate"}
AT_TWO_CORNERS = [1365, 1366, 1456, 1457, 1544, 1545, 1629, 2779, 2780, 2786, 2787, 2790]


def hexagonal(distance):
    return triangle(distance).check_matrix.toarray()


def shot_of(noisy, mechanisms):
    errors = np.isin(np.arange(len(noisy.p)), mechanisms)[None]
    return oracles.syndromes_of(noisy.checks, errors), oracles.syndromes_of(noisy.flips, errors)


@pytest.mark.parametrize(("p", "paulis"), [(1e-12, 1), (0.001, 1), (0.05, 1), (0.001, 3)])
def test_twelve_errors_at_two_corners(p, paulis):
    noisy = Noisy(hexagonal(61), [[p]] * paulis)
    decoder = noisy.decoder(**APPROXIMATE)
    for pauli in range(paulis):
        shot, flips = shot_of(noisy, np.array(AT_TWO_CORNERS) + pauli * 2791)
        assert (decoder.decode_batch(shot) == flips).all()
        assert decoder.class_probabilities(shot, exact=False)[0, oracles.as_integers(flips)[0]] > 0.999999
        assert decoder.solve_batch(shot).errors.sum() == 12


def test_a_seed_holds_at_a_corner_when_errors_are_rare():
    noisy = Noisy(hexagonal(101), 0.001)
    qubits = [0, 2, 3, 7, 8, 15, 16, 27, 7616, 7617, 7629, 7630, 7639, 7640, 7646, 7647, 7650]
    shot, flips = shot_of(noisy, qubits)
    chances = noisy.decoder(**APPROXIMATE).class_probabilities(shot, exact=False)[0]
    assert chances[1 - flips[0, 0]] < 999.0 ** -(101 - 2 * 17 - 10)


@pytest.mark.filterwarnings("ignore", category=UnprovedWarning)
def test_strings_at_both_ends_of_a_side_get_the_lightest_correction_and_the_true_gap():
    code, errors = triangle(101), np.zeros((2, 7651), dtype=bool)
    side = code.side_faces(1)
    errors[0, [*side[:34], *side[-10:]]] = errors[1, [*side[:10], *side[-34:]]] = True
    decoder = Decoder.from_check_matrix(code.check_matrix, faults_matrix=[code.face_checks[:, 0] < 0])
    shots = oracles.syndromes_of(code.check_matrix, errors)
    assert decoder.solve_batch(shots).weight.tolist() == [44, 44]
    assert decoder.complementary_gap(shots, exact=False).tolist() == [13, 13]


@pytest.mark.parametrize("checks", [hexagonal(51), square_octagon_triangle(26)], ids=["6.6.6", "4.8.8"])
def test_half_a_side_in_two_pieces_has_a_gap_of_one_error(checks):
    noisy = Noisy(checks, 0.001)
    shots = oracles.syndromes_of(noisy.checks, half_sides(checks, 64))
    assert noisy.decoder().complementary_gap(shots, exact=False) / np.log(999) == pytest.approx(1)


@pytest.mark.parametrize(
    "checks",
    [hexagonal(51), square_octagon_triangle(26), hexagonal_rectangle(22, 22)],
    ids=["6.6.6", "4.8.8", "rectangle"],
)
def test_short_strings_at_the_ends_of_sides_need_the_challenge(checks, monkeypatch):
    noisy, ends = Noisy(checks, 0.001), [end for side in Tracks(checks).sides for end in (side, side[::-1])]
    strings = [end[:length] for end in ends for length in (5, 7, 9)]
    pairs = [shot_of(noisy, np.setxor1d(*pair)) for pair in itertools.combinations(strings, 2)]
    shots, flips = map(np.vstack, zip(*pairs, strict=True))

    def failures():
        chances = noisy.decoder(**APPROXIMATE).class_probabilities(shots, exact=False)
        return (chances.argmax(axis=1) != oracles.as_integers(flips)).sum()

    assert failures() == 0
    monkeypatch.setattr(Contest, "_challenge", lambda *_: None)
    assert failures() > 0


def test_the_search_finds_light_failures_only_without_the_challenge(monkeypatch):
    assert Search(hexagonal(51), share=0.4, seed=2, **APPROXIMATE).run(40, 32).lightest_failure is None
    monkeypatch.setattr(Contest, "_challenge", lambda *_: None)
    monkeypatch.setattr(contest, "_HEAVIEST_TYPICAL", 10.0)  # Colder runs get stuck more often.
    assert Search(hexagonal(51), share=0.4, seed=2, **APPROXIMATE).run(40, 32).lightest_failure is not None


def planar_code(checks, paulis):
    noisy = Noisy(checks, [[0.1]] * paulis)
    model = Model.from_mechanisms(noisy.checks.tocsc(), noisy.flips.tocsc(), np.ones(len(noisy.p)))
    return PlanarCode(Qubits(model))


@pytest.mark.parametrize("paulis", [1, 3])
@pytest.mark.parametrize(
    "checks",
    [hexagonal(9), square_octagon_triangle(6), hexagonal_rectangle(4, 3), square_octagon_rectangle(4, 3)],
)
def test_every_net_is_a_logical_of_its_class_with_the_weights_that_are_reported(checks, paulis):
    code, rng = planar_code(checks, paulis), np.random.default_rng(0)
    qubits = code.checks.shape[1]
    weights = rng.integers(8, 24, (40, qubits, 1)) * (np.arange(code.values) > 0)
    corrections = (rng.integers(code.values, size=(40, qubits)) * (rng.random((40, qubits)) < 0.3)).astype(
        "u1"
    )
    nets, totals = Nets(code).cheapest(corrections, weights.astype(np.uint8), np.arange(40))
    assert nets[:, 1].any(axis=1).all()
    for shot, its_class in zip(*np.nonzero(nets.any(axis=2)), strict=True):
        net, (off, whole) = nets[shot, its_class], totals[shot, its_class]
        for sector in range(code.values // 2):
            stabiliser = ((net ^ code.logicals[its_class]) >> sector & 1).astype(int)
            assert not (code.checks @ stabiliser % 2).any()
            assert not ((code.logicals & 1) @ stabiliser % 2).any()
        before, after = (weights[shot, range(qubits), corrections[shot] ^ added].sum() for added in (0, net))
        assert after - before <= 2 * off - whole + np.count_nonzero(net)  # Halves are rounded down.


def test_the_cheapest_net_on_a_triangle_beside_three_plain_searches():
    """A string of one colour takes two neighbouring qubits at a time, or one on the side of that colour."""
    lattice, rng = triangle(15), np.random.default_rng(0)
    code, checks, sides = planar_code(hexagonal(15), 1), hexagonal(15), len(lattice.nodes)
    corrections = (rng.random((40, 169)) < 0.25).astype(np.uint8)
    nets = Nets(code).cheapest(corrections, np.tile(np.uint8([0, 200]), (1, 169, 1)), np.zeros(40, np.intp))[
        0
    ]
    for correction, net in zip(corrections, nets[:, 1], strict=True):
        costs, arms = 1e-6 + 1 - correction, []
        for colour in range(3):
            lengths, own = np.zeros((sides + 1, sides + 1)), lattice.face_checks[:, colour]
            for a, b in zip(*np.nonzero(checks.T @ checks == 2), strict=True):
                if own[a] != own[b]:
                    lengths[own[a], own[b]] = min(lengths[own[a], own[b]] or np.inf, costs[a] + costs[b])
            arms.append(csgraph.dijkstra(lengths, indices=sides)[own])
        assert 0 < (net > correction).sum() <= (costs + sum(arms)).min()
