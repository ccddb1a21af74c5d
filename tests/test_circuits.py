import pathlib

import numpy as np
import pytest
import stim

import colour_ptas
from colour_ptas import Decoder, code_capacity_circuit, phenomenological_circuit
from colour_ptas.model.error_lines import circuit_dem, read_dem

from support.command_line import run

FILES = sorted((pathlib.Path(__file__).parents[1] / "circuits").glob("*.stim"))


def test_the_shipped_circuits_match_the_generator():
    assert FILES
    for path in FILES:
        name = dict(term.split("=") for term in path.stem.split(","))
        made = code_capacity_circuit(int(name["d"]), float(name["p"]), noise=name["noise"])
        assert stim.Circuit.from_file(path) == made, path.name


@pytest.mark.parametrize("distance", [3, 5, 7, 9])
@pytest.mark.parametrize(("noise", "bases", "paulis"), [("bitflip", 1, 1), ("depolarising", 2, 3)])
def test_sizes_and_distance(distance, noise, bases, paulis):
    dem = code_capacity_circuit(distance, 0.1, noise=noise).detector_error_model()
    qubits = (3 * distance**2 + 1) // 4
    assert (dem.num_errors, dem.num_detectors, dem.num_observables) == (
        paulis * qubits,
        bases * (qubits // 2),
        bases,
    )
    decoder = Decoder.from_detector_error_model(dem)
    assert decoder.complementary_gap([[0] * dem.num_detectors], weights=[1] * dem.num_errors) == distance


def test_no_error_flips_two_detectors_of_one_basis_and_colour():
    dem = code_capacity_circuit(7, 0.1, noise="depolarising").detector_error_model()
    kind = {detector: coordinates[3] for detector, coordinates in dem.get_detector_coordinates().items()}
    assert set(kind.values()) == set(range(6))
    for error in (line for line in dem if line.type == "error"):
        kinds = [kind[target.val] for target in error.targets_copy() if target.is_relative_detector_id()]
        assert len(set(kinds)) == len(kinds)


@pytest.mark.parametrize(
    ("distance", "p", "noise", "message"),
    [
        (4, 0.1, "bitflip", "odd"),
        (5, 1.1, "bitflip", "0 to 1"),
        (5, 0.8, "depolarising", "0.75"),
        (5, 0.1, "x", "noise"),
    ],
)
def test_bad_arguments_are_named(distance, p, noise, message):
    with pytest.raises(ValueError, match=message):
        code_capacity_circuit(distance, p, noise=noise)


@pytest.mark.parametrize("rounds", [1, 2, 3, 6])
def test_phenomenological_noise_is_code_capacity_in_each_round_and_flips_between_rounds(rounds):
    def errors(circuit):
        lines = [line for line in circuit.detector_error_model().flattened() if line.type == "error"]
        assert [line.args_copy()[0] for line in lines] == pytest.approx([0.02] * len(lines))
        return {frozenset(map(str, line.targets_copy())) for line in lines}

    layer = errors(code_capacity_circuit(5, 0.02))
    data = {
        frozenset(f"D{int(name[1:]) + 9 * t}" if name[0] == "D" else name for name in error)
        for error in layer
        for t in range(rounds)
    }
    results = {frozenset({f"D{k}", f"D{k + 9}"}) for k in range(9 * (rounds - 1))}
    assert errors(phenomenological_circuit(5, 0.02, rounds)) == data | results


def test_chromobius_decodes_phenomenological_noise():
    chromobius = pytest.importorskip("chromobius")
    circuit = phenomenological_circuit(5, 0.005, 5)
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(2000, separate_observables=True, bit_packed=True)
    decoder = chromobius.compile_decoder_for_dem(circuit.detector_error_model())
    assert (decoder.predict_obs_flips_from_dets_bit_packed(events) != flips).sum() < flips.sum() / 10


@pytest.mark.parametrize("rounds", [None, 2])
def test_the_phenomenological_circuit_is_what_the_command_writes(rounds, tmp_path):
    flags = ("--noise", "phenomenological", *(("--rounds", rounds) if rounds else ()))
    result = run("circuit", "--distances", 5, "--probabilities", 0.02, *flags, "--out_dir", tmp_path)
    assert result.status == 0, result.err
    (path,) = tmp_path.iterdir()
    circuit = phenomenological_circuit(5, 0.02, rounds=rounds)
    assert circuit == stim.Circuit.from_file(path)
    assert circuit.num_detectors == 9 * (rounds or 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((4, 0.1), "distance must be an odd integer"),
        ((5, 1.5), "p must be a number from 0 to 1"),
        *(((5, 0.1, rounds), "rounds must be an integer") for rounds in (2.5, "3", True)),
        *(((5, 0.1, rounds), "Rounds must be from 1 to 35,714") for rounds in (0, -1, 10**30)),
        ((101, 0.1), "Rounds must be from 1 to 87 at distance 101"),
    ],
)
def test_bad_arguments_of_the_phenomenological_circuit_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        phenomenological_circuit(*arguments)


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_the_code_and_the_qubits_of_errors_are_those_of_the_circuit(noise):
    code, circuit = colour_ptas.triangle_code(7), code_capacity_circuit(7, 0.1, noise=noise)
    lines, qubits = read_dem(circuit.detector_error_model()), colour_ptas.error_qubits(circuit)
    sectors = 1 if noise == "bitflip" else 2
    assert (np.bincount(qubits) == 2 * sectors - 1).all()
    assert (qubits != np.sort(qubits)).any()
    for seen, matrix in (lines.checks, code.check_matrix.toarray()), (lines.flips, code.logicals):
        assert (seen.toarray().reshape(sectors, len(matrix), -1).max(axis=0) == matrix[:, qubits]).all()
    assert list(circuit.get_final_qubit_coordinates().values()) == code.coordinates.tolist()
    places = np.array(list(circuit.get_detector_coordinates().values()))[: len(code.colours)]
    assert (places[:, :2] == code.check_coordinates).all()
    assert (places[:, 3] == 3 + code.colours).all()


def test_an_error_with_no_single_qubit_gets_minus_one():
    circuit = stim.Circuit("""
        HERALDED_ERASE(0.1) 5
        X_ERROR(0.1) 0 1 2
        E(0.1) X0 X3
        M 0 1 2 3 5
        M(0.1) 4
        DETECTOR rec[-6]
        DETECTOR rec[-5] rec[-4]
        DETECTOR rec[-3]
        DETECTOR rec[-2]
        DETECTOR rec[-1]
        DETECTOR rec[-7]
    """)
    symptoms = [
        " ".join(map(str, line.targets_copy())) for line in circuit_dem(circuit) if line.type == "error"
    ]
    found = dict(zip(symptoms, colour_ptas.error_qubits(circuit).tolist(), strict=True))
    assert found == {"D0": 0, "D0 D2": -1, "D1": -1, "D3 D5": 5, "D4": -1, "D5": 5}


def test_a_device_has_the_noise_that_was_asked_for():
    circuit = code_capacity_circuit(
        9, 0.11, noise="depolarising", bias=10, erasure=0.2, dead=0.05, dead_seed=3
    )
    noise = {line.name: line for line in circuit if stim.gate_data(line.name).is_noisy_gate}
    targets = {name: [target.value for target in line.targets_copy()] for name, line in noise.items()}
    assert noise["PAULI_CHANNEL_1"].gate_args_copy() == [0.005, 0.005, 0.1]
    assert noise["DEPOLARIZE1"].gate_args_copy() == [0.75]
    assert len(targets["DEPOLARIZE1"]) == 3
    assert sorted(targets["DEPOLARIZE1"] + targets["HERALDED_ERASE"]) == list(range(61))
    assert stim.Circuit(str(circuit)) == circuit
    assert circuit_dem(circuit).num_detectors == 60 + 58
    heralds = circuit.compile_detector_sampler(seed=0).sample(1000)[:, 60:]
    assert abs(heralds.mean() - 0.2) < 0.01
    assert len({str(code_capacity_circuit(9, 0.1, dead=0.05, dead_seed=seed)) for seed in (0, 0, 1)}) == 2
    assert str(code_capacity_circuit(9, 0.1, erasure=0, dead=0, dead_seed=4)) == str(
        code_capacity_circuit(9, 0.1)
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bias": 3}, "needs depolarising"),
        ({"bias": float("nan"), "noise": "depolarising"}, "0 or more"),
        ({"erasure": 20}, "Write 5% as 0.05"),
        ({"dead": float("nan")}, "dead must be"),
        ({"dead": 0.1, "dead_seed": 0.5}, "whole number"),
    ],
)
def test_a_bad_device_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        code_capacity_circuit(5, 0.1, **arguments)
