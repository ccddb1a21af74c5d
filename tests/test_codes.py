"""The 4.8.8 triangle, and memories with noisy measurements of any data noise."""

import math

import numpy as np
import pytest
import stim

import colour_ptas
from colour_ptas import code_capacity_circuit, phenomenological_circuit, triangle_code

from support.command_line import output, refusal


@pytest.mark.parametrize("d", [3, 5, 7, 9, 11])
def test_the_square_octagon_triangle_is_a_colour_code_of_its_distance(d):
    code = triangle_code(d, lattice="4.8.8")
    checks = code.check_matrix.toarray().astype(int)
    assert checks.shape[1] == (d * d + 2 * d - 1) // 2 == 2 * len(checks) + 1
    assert set(checks.sum(axis=1)) <= {4, 8}
    assert not (checks @ checks.T % 2).any()
    assert not (checks @ code.logicals.T % 2).any()
    assert code.logicals.sum() == d
    assert all((checks[code.colours == colour].sum(axis=0) <= 1).all() for colour in range(3))
    assert len(np.unique(code.coordinates, axis=0)) == checks.shape[1]
    decoder = colour_ptas.Decoder.from_check_matrix(checks, faults_matrix=code.logicals)
    assert decoder.complementary_gap(np.zeros((1, len(checks)), bool)) == pytest.approx([d])


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_chromobius_reads_the_colours_of_the_square_octagon_triangle(noise):
    pytest.importorskip("chromobius")
    circuit = code_capacity_circuit(7, 0.02, noise=noise, lattice="4.8.8")
    found = colour_ptas.compare_decoders(circuit, ["ptas", "chromobius"], shots=2000, seed=1, expected=False)
    assert found["chromobius"].failures < 40


def errors_of(circuit):
    dem = circuit.detector_error_model(approximate_disjoint_errors=True).flattened()
    return sorted(
        (str(line.targets_copy()), round(line.args_copy()[0], 9)) for line in dem if line.type == "error"
    )


@pytest.mark.parametrize("lattice", ["6.6.6", "4.8.8"])
@pytest.mark.parametrize(
    "options",
    [{}, {"erasure": 0.1}, {"noise": "depolarising"}, {"noise": "depolarising", "bias": 10, "erasure": 0.1}],
    ids=str,
)
def test_each_round_has_the_errors_of_code_capacity_and_of_its_measurements(options, lattice):
    options = options | {"lattice": lattice}
    one = errors_of(code_capacity_circuit(5, 0.03, **options))
    assert errors_of(phenomenological_circuit(5, 0.03, 1, measurement=0.007, **options)) == one
    circuit = phenomenological_circuit(5, 0.03, 4, measurement=0.007, **options)
    checks = len(triangle_code(5, lattice=lattice).colours) * (1 + ("noise" in options))
    assert sorted(p for _, p in errors_of(circuit)) == sorted(4 * [p for _, p in one] + 3 * checks * [0.007])
    places = circuit.get_detector_coordinates()
    for line in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if line.type == "error" and line.args_copy() == [0.007]:
            first, second = (places[target.val] for target in line.targets_copy())
            assert np.subtract(second, first).tolist() == [0, 0, 1, 0]


def test_infinite_bias_leaves_only_z():
    text = output("circuit", "-d", 3, "-p", 0.1, "--noise", "depolarising", "--bias", "inf").decode()
    assert "PAULI_CHANNEL_1(0, 0, 0.1)" in text
    assert stim.Circuit(text) == code_capacity_circuit(3, 0.1, noise="depolarising", bias=math.inf)


def test_the_flags_name_their_circuits(tmp_path):
    flags = "--noise", "depolarising", "--measurement", "p", "0.01", "--lattice", "4.8.8", "--rounds", 2
    output("circuit", "-d", 3, "-p", 0.02, *flags, "--out_dir", tmp_path)
    for name, rate in ("p", 0.02), ("0.01", 0.01):
        path = tmp_path / f"d=3,p=0.02,noise=depolarising,r=2,measurement={name},lattice=4.8.8.stim"
        expected = phenomenological_circuit(
            3, 0.02, 2, measurement=rate, noise="depolarising", lattice="4.8.8"
        )
        assert stim.Circuit.from_file(path) == expected


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--noise si1000 --lattice 4.8.8", "takes no lattice"),
        ("--noise uniform --measurement 0.1", "takes no measurement"),
        ("--measurement 2", "measurement must be a number from 0 to 1"),
        ("--measurement nan", "measurement must be a number from 0 to 1"),
        ("--measurement p --dead 0.1", "Dead qubits"),
        ("--noise depolarising --bias nan", "bias must be a number"),
        ("--noise depolarising --measurement p --rounds 50000", "1,000,000 errors"),
    ],
)
def test_bad_flags_name_their_cause(flags, cause):
    assert cause in refusal("circuit", "-d", 3, "-p", 0.01, *flags.split())
