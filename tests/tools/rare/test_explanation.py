import pathlib
import re

import numpy as np
import pytest
import stim

import colour_ptas
from colour_ptas.tools.rare.worst_case import explain_errors

from support.command_line import output

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.001
)


def cells(table):
    return [re.split(r"  +", line.strip()) for line in table.splitlines()[1:]]


def test_each_kind_of_fault_is_placed_inside_a_repeat_block():
    circuit = stim.Circuit("""
        REPEAT 2 {
            TICK
            MPP(0.125) Z0*Z1
            DETECTOR(0, 0, 0) rec[-1]
            SHIFT_COORDS(0, 0, 1)
        }
        E(0.25) X2 Z3
        M 2
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    assert cells(explain_errors(circuit, [2, 1])) == [
        ["2", "-", "2", "E(0.25) X2 Z3", "X2*Z3", "L0"],
        ["1", "1", "2", "MPP(0.125) Z0*Z1", "measurement 1 flipped", "D1"],
    ]
    assert "no error at all" in explain_errors(circuit, [])
    with pytest.raises(ValueError, match="names error 3, but the model has 3 errors"):
        explain_errors(circuit, [3])


def test_a_herald_is_named_and_a_noisy_pad_is_blamed_on_no_other_gate():
    circuit = stim.Circuit("""
        M(0.25) 0
        HERALDED_ERASE(0.5) 1
        X_ERROR(0.25) 2
        MPAD(0.125) 0
        DETECTOR rec[-3]
        DETECTOR rec[-2]
        DETECTOR rec[-1]
    """)
    assert [row[3:5] for row in cells(explain_errors(circuit, [0, 1, 2]))] == [
        ["M(0.25) 0", "measurement 0 flipped"],
        ["HERALDED_ERASE(0.5) 1", "heralded"],
        ["-", "-"],
    ]


def test_the_listed_faults_make_the_decoder_fail_when_they_are_put_in_the_circuit():
    worst = colour_ptas.find_worst_case(CIRCUIT, "pymatching", shots=1, seed=1)
    rows, faulty, tick = cells(worst.explain(CIRCUIT)), stim.Circuit(), 0
    for line in CIRCUIT.flattened():
        tick += line.name == "TICK"
        if not line.name.startswith("DEPOLARIZE"):
            faulty.append(line)
        for _, _, when, gate, fault, _ in rows:
            if int(when) == tick and gate.startswith(f"{line.name}("):
                faulty += stim.Circuit(f"E(1) {fault.replace('*', ' ')}")
    events, flips = faulty.compile_detector_sampler().sample(1, separate_observables=True)
    expected = (
        CIRCUIT.detector_error_model()
        .compile_sampler()
        .sample(1, recorded_errors_to_replay=worst.errors[None])
    )
    assert len(rows) == 2
    assert np.array_equal(events, expected[0])
    assert np.array_equal(flips, expected[1])
    assert (flips[0] != worst.prediction).any()
    with pytest.raises(ValueError, match="same circuit"):
        worst.explain(colour_ptas.code_capacity_circuit(3, 0.1))


def test_the_command_explains_a_case_that_a_released_file_holds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = pathlib.Path(__file__).parents[2] / "released" / "a2e2b10" / "worst_case.jsonl"
    pathlib.Path(released.name).write_bytes(released.read_bytes())
    colour_ptas.code_capacity_circuit(3, 0.01).to_file(name := "d=3,p=0.01,noise=bitflip.stim")
    flags = "--circuits", name, "--decoders", "restriction", "--max_shots", 1, "--quiet"
    table = output("worst_case", *flags).decode().split(f"Lightest failure of restriction on {name}\n")[1]
    rows = cells(table.split("\n\n")[0])
    assert len(rows) == 2
    assert all(gate == f"X_ERROR(0.01) {fault[1:]}" for _, _, _, gate, fault, _ in rows)
    assert pathlib.Path(released.name).read_bytes() == released.read_bytes()
