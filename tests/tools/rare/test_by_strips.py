"""Rare rates with strips in the DP's place, against exact sums and against the DP's own estimates."""

import itertools
import math

import numpy as np
import pytest

import colour_ptas
from colour_ptas import code_capacity_circuit, estimate_failure_rate
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.strips.random_logicals import RandomLogicals
from colour_ptas.model import Model
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.tools.rare import known_failures, logicals
from colour_ptas.tools.rare.experiment import Experiment
from colour_ptas.tools.rare.strings import Tracks

from support import devices
from support.exact_rates import WrongOnce, exact_rate, small_model
from support.planar_codes import hexagonal_rectangle, logicals_of, square_octagon_triangle


def hold_back_the_dp(monkeypatch):
    monkeypatch.setattr(logicals, "cost_in_additions", lambda _: 1)


def by_strips(monkeypatch, dem, decoder, shots):
    hold_back_the_dp(monkeypatch)
    assert any(isinstance(own, logicals.ByStrips) for _, own in Experiment(dem, decoder).logicals)
    return estimate_failure_rate(dem, decoder, shots=shots, seed=1)


@pytest.mark.parametrize(("distance", "noise"), [(5, "bitflip"), (3, "depolarising")])
def test_logicals_are_drawn_with_the_densities_that_are_stated(distance, noise):
    code = Structure(Model.from_dem(small_model(distance, 0.1, noise))).strips.code
    rng, checks = np.random.default_rng(0), code.checks.toarray()
    spins = np.array(list(itertools.product(range(code.values), repeat=len(checks))), dtype=np.uint8)
    stabilisers = sum(((spins >> bit & 1) @ checks % 2) << bit for bit in range(code.values // 2))
    classes = np.arange(1, len(code.logicals))
    every = np.vstack(
        [np.insert(stabilisers ^ code.logicals[own], 0, own, axis=1) for own in classes]
    ).astype(np.uint8)
    number_of = {row.tobytes(): number for number, row in enumerate(every)}
    factors = np.insert(rng.uniform(0.15, 0.6, (1, checks.shape[1], code.values - 1)), 0, 1, axis=2)
    factors[0, :2, 1] = 3
    terms = factors[0, np.arange(checks.shape[1]), every[:, 1:]].prod(axis=1)

    def assert_drawn_with(density, drawn):
        assert density.sum() == pytest.approx(1, rel=1e-9)
        counts = np.bincount([number_of[row.tobytes()] for row in drawn], minlength=len(every))
        assert (abs(counts - len(drawn) * density) < 5 * np.sqrt(len(drawn) * density) + 4).all()

    strips = RandomLogicals(code, classes)
    source = strips.source(factors)
    density = np.exp(strips.log_densities(source, every))
    assert_drawn_with(density, strips.draw(source, 20_000, rng))
    np.testing.assert_allclose(density, terms / terms.sum(), rtol=0.05)
    assert source.log_total == pytest.approx(math.log(terms.sum()), abs=0.01)

    density = np.exp(strips.follow(factors.repeat(len(every), axis=0), every.copy(), rng))
    drawn = np.zeros((10_000, every.shape[1]), dtype=np.uint8)
    logs = strips.follow(factors.repeat(len(drawn), axis=0), drawn, rng)
    assert_drawn_with(density, drawn)
    np.testing.assert_allclose(np.exp(logs), density[[number_of[row.tobytes()] for row in drawn]], rtol=1e-9)


@pytest.mark.parametrize("decoder", ["ptas", "restriction"])
@pytest.mark.parametrize(
    "model", [(7, 0.001), (7, 0.003, "bitflip", True), (5, 0.001, "depolarising")], ids=str
)
def test_estimates_agree_with_the_sum_over_all_syndromes(monkeypatch, model, decoder):
    dem = small_model(*model)
    estimate, exact = by_strips(monkeypatch, dem, decoder, 10_000), exact_rate(dem, decoder)
    assert estimate.standard_error < 0.15 * exact
    assert abs(estimate.rate - exact) < 4 * estimate.standard_error


def with_lost_qubits():
    checks, flips = devices.triangle_matrices(13)
    fates = np.random.default_rng(0).permutation(checks.shape[1])
    summed, flips = devices.merged(checks, flips, fates < 2, np.random.default_rng(0))
    return devices.dem_of(summed, flips, np.where(fates < 5, 0, 0.005))


def with_readout_errors():
    checks, flips = devices.triangle_matrices(11)
    return devices.dem_of(np.pad(checks, [(0, 0), (0, 1)]), np.append(flips, 1)[None], [0.01] * 91 + [4e-6])


def of_checks(checks):
    return devices.dem_of(checks, logicals_of(checks), np.full(checks.shape[1], 0.005))


@pytest.mark.parametrize(
    "make",
    [
        lambda: small_model(17, 0.005),
        lambda: small_model(9, 0.001, "depolarising"),
        lambda: circuit_dem(code_capacity_circuit(9, 0.003, erasure=0.05)),
        lambda: circuit_dem(code_capacity_circuit(7, 0.003, noise="depolarising", erasure=0.05)),
        with_lost_qubits,
        with_readout_errors,
        lambda: of_checks(square_octagon_triangle(6)),
        lambda: of_checks(hexagonal_rectangle(4, 4)),
    ],
    ids=["d=17", "depolarising", "heralds", "heralds with Y", "lost qubits", "readout", "4.8.8", "rectangle"],
)
def test_estimates_agree_with_those_of_the_dp(monkeypatch, make):
    dem = make()
    monkeypatch.setattr(known_failures, "_MIN_SHOTS", 1000)  # `ptas` has no light failure to search for.
    by_dp = estimate_failure_rate(dem, shots=6000, seed=2)
    estimate = by_strips(monkeypatch, dem, "ptas", 6000)
    assert estimate.standard_error < 0.12 * estimate.rate
    assert abs(estimate.rate - by_dp.rate) < 4 * math.hypot(estimate.standard_error, by_dp.standard_error)


def test_past_the_dp_a_rate_lies_above_that_of_its_lightest_failures():
    estimate = estimate_failure_rate(code_capacity_circuit(41, 0.001), "ptas-approx-ml", shots=3000, seed=1)
    # Any 21 errors on one of three sides fail. There are far more logicals than those.
    assert 1e3 < estimate.rate / (3 * math.comb(41, 21) * 0.001**21 * 0.999**1240) < 1e9
    assert estimate.reliable
    assert estimate.covered_weights == (0, 1)
    assert min(estimate.covered_pairs, estimate.covered_strings) > 2000


@pytest.mark.parametrize("stays_wrong", [False, True])
def test_a_floor_from_strings_at_two_corners_is_found(stays_wrong):
    dem = small_model(27, 0.001)
    side = Tracks(Model.from_dem(dem).checks).sides[1]
    lines = [*side[:4], *side[-4:]]
    estimate = estimate_failure_rate(dem, WrongOnce(*lines, stays_wrong=stays_wrong), shots=2000, seed=1)
    # Other sets of errors have those defects too, so this is only a part of the rate.
    assert estimate.rate > 0.9 * 0.001**8 * 0.999 ** (dem.num_errors - 8)


@pytest.mark.parametrize("distance", [7, 15])
def test_tracks_are_found_on_the_488_code_in_any_order_of_its_checks(distance):
    checks = colour_ptas.triangle_code(distance, lattice="4.8.8").check_matrix.toarray()
    for seed in range(8):
        rng = np.random.default_rng(seed)
        tracks = Tracks(checks[rng.permutation(len(checks))][:, rng.permutation(checks.shape[1])])
        assert [tracks.distance, *map(len, tracks.sides)] == [distance] * 4


def test_worst_cases_still_need_the_dp():
    with pytest.raises(ValueError, match="worst cases needs the exact DP"):
        colour_ptas.find_worst_case(code_capacity_circuit(61, 0.01), "restriction")
