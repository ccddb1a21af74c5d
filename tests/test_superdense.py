import itertools

import numpy as np
import pytest
import sinter
import stim

from colour_ptas import Decoder, superdense_circuit
from colour_ptas.model.error_lines import MAX_ERRORS, check_size
from colour_ptas.tools.cli import main

KINDS = list(itertools.product(["si1000", "uniform"], "XZ"))


def mechanisms(circuit):
    """Return the probability of each set of detectors and observables that an error flips."""
    found = {}
    for line in circuit.detector_error_model().flattened():
        if line.type == "error":
            symptom, [p] = frozenset(map(str, line.targets_copy())), line.args_copy()
            found[symptom] = found.get(symptom, 0) * (1 - 2 * p) + p
    return found


@pytest.mark.parametrize(("noise", "basis"), KINDS)
@pytest.mark.parametrize(("distance", "rounds"), [(3, 1), (3, 2), (5, 3), (7, 4), (13, 2)])
def test_without_noise_every_detector_and_the_observable_are_fixed(distance, rounds, noise, basis):
    circuit = superdense_circuit(distance, 0, rounds=rounds, noise=noise, basis=basis)
    results = circuit.compile_sampler(seed=0).sample(64)
    bits = circuit.compile_m2d_converter(skip_reference_sample=True).convert(
        measurements=results, append_observables=True
    )
    assert results.any()
    assert not bits.any()
    faces = 3 * (distance**2 - 1) // 8
    assert (circuit.num_qubits, bits.shape[1]) == (4 * faces + 1, 2 * faces * rounds + 1)


# These figures are those of the circuits in the test data of quantumlib/tesseract-decoder.
@pytest.mark.parametrize(
    ("distance", "p", "noise", "basis", "count", "total", "largest"),
    [
        (7, 0.001, "si1000", "X", 9941, 4.7357325582643, 0.0143456272143598),
        (9, 0.002, "si1000", "X", 22713, 20.315068637271, 0.0283856012551881),
        (5, 0.002, "uniform", "Z", 2788, 2.5671530781129, 0.0164163322403896),
    ],
)
def test_the_model_is_that_of_the_published_circuits(distance, p, noise, basis, count, total, largest):
    chances = list(mechanisms(superdense_circuit(distance, p, noise=noise, basis=basis)).values())
    assert (len(chances), sum(chances), max(chances)) == pytest.approx((count, total, largest), rel=1e-12)


@pytest.mark.parametrize(("noise", "basis"), KINDS)
def test_coordinates_give_each_error_a_valid_set_of_colours(noise, basis):
    """Chromobius needs that. Three detectors of one basis in one round must have three colours."""
    circuit = superdense_circuit(5, 0.001, rounds=1, noise=noise, basis=basis)
    kinds = {f"D{detector}": at[2:] for detector, at in circuit.get_detector_coordinates().items()}
    assert {kind for _, kind in kinds.values()} == ({0, 1, 2} if basis == "X" else {3, 4, 5})
    fired = ([kinds[name] for name in symptom if name in kinds] for symptom in mechanisms(circuit))
    triples = [own for own in fired if len(own) == 3 and {time for time, _ in own} == {1}]
    assert len(triples) >= 7
    assert all(len({kind for _, kind in own}) == 3 for own in triples)


@pytest.mark.parametrize(("noise", "basis"), KINDS)
def test_ptas_corrects_every_single_error_at_distance_5(noise, basis):
    circuit = superdense_circuit(5, 0.001, rounds=2, noise=noise, basis=basis)
    symptoms = list(mechanisms(circuit))
    shots = np.array([[f"D{row}" in own for row in range(circuit.num_detectors)] for own in symptoms])
    assert Decoder.from_stim_circuit(circuit).decode_batch(shots)[:, 0].tolist() == [
        "L0" in own for own in symptoms
    ]


def test_si1000_uses_only_its_own_gates_and_no_qubit_twice_in_a_step():
    circuit, busy = superdense_circuit(5, 0.001).flattened(), []
    for line in circuit:
        if line.name == "TICK":
            assert len(busy) == len(set(busy))
            busy = []
        elif (gate := stim.gate_data(line.name)).is_unitary or gate.is_reset or gate.produces_measurements:
            assert line.name in ("H", "CZ", "R", "M")
            busy += [target.value for target in line.targets_copy()]


def test_the_circuit_survives_its_own_text():
    circuit = superdense_circuit(3, 0.00123457)
    assert stim.Circuit(str(circuit)) == circuit


def test_the_most_rounds_fit_in_a_model():
    dem = superdense_circuit(9, 0.001, rounds=256).detector_error_model()
    check_size(dem)
    assert dem.num_errors > 0.7 * MAX_ERRORS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"distance": 4}, "odd integer"),
        ({"distance": 301}, "even 1 is too many"),
        ({"rounds": 257}, "from 1 to 256 at distance 9"),
        ({"rounds": 2.5}, "rounds must be an integer"),
        ({"p": 0.21}, "from 0 to 0.2 for si1000"),
        ({"p": "0.1"}, "p must be a number"),
        ({"p": 0.8, "noise": "uniform"}, "from 0 to 0.75"),
        ({"noise": "bitflip"}, "'si1000' or 'uniform'"),
        ({"basis": "Y"}, "'X' or 'Z'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        superdense_circuit(**{"distance": 9, "p": 0.001} | arguments)


def test_the_commands_write_sweep_and_resume_the_same_circuits(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    grid = ["--distances", "3", "--probabilities", "0.004", "--noise", "uniform", "--basis", "x", "Z"]
    assert not main(["circuit", *grid, "--out_dir", "grid"])
    files = [f"grid/d=3,p=0.004,noise=uniform,r=3,basis={basis}.stim" for basis in "XZ"]
    assert stim.Circuit.from_file(files[1]) == superdense_circuit(3, 0.004, noise="uniform", basis="Z")
    limits = ["--max_shots", "200", "--processes", "1", "--decoders", "ptas", "restriction"]
    assert not main(["sweep", *grid, *limits])
    printed = capsys.readouterr()
    assert "basis=X" in printed.out and "basis=Z" in printed.out
    assert "needs perfect measurements" in printed.err
    assert not main(["sweep", "--circuits", *files, *limits[:-1]])
    assert [row.shots for row in sinter.read_stats_from_csv_files("sweep.csv")] == [200, 200]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--basis", "Z"], "--basis has no effect"),
        (["--noise", "si1000", "--erasure", "0.1"], "takes no erasure"),
        (["--noise", "si1000", "--probabilities", "0.3"], "from 0 to 0.2"),
    ],
)
def test_flags_that_do_not_go_together(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", *flags])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
