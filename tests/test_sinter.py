import json
import pathlib
import pickle
import subprocess
import sys

import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.model.shots import pack

from support.random_models import sampled

CIRCUITS = pathlib.Path(__file__).parents[1] / "circuits"
NAMES = [
    "ptas",
    "ptas-strict",
    "ptas-exact",
    "ptas-m1",
    "ptas-m2",
    "ptas-m4",
    "ptas-ml",
    "ptas-approx-ml",
    "restriction",
    "concat-mwpm",
]


def test_the_names():
    assert set(colour_ptas.sinter_decoders()) == {*NAMES, "ptas-audit"}


@pytest.mark.parametrize("name", NAMES)
def test_every_decoder_pickles_and_decodes_a_decomposed_model(name):
    circuit = colour_ptas.code_capacity_circuit(5, 0.05)
    dem = circuit.detector_error_model(decompose_errors=True, ignore_decomposition_failures=True)
    compiled = pickle.loads(pickle.dumps(colour_ptas.sinter_decoders()[name])).compile_decoder_for_dem(
        dem=dem
    )
    shots, flips = sampled(circuit, 2000)
    predicted = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots))
    assert predicted.dtype == np.uint8
    assert (predicted != pack(flips)).mean() < 0.05
    assert compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(shots[:0])).shape == (0, 1)


def test_collect_and_plot_from_the_command_line(tmp_path):
    def run_sinter(*arguments):
        program = "import sys; from sinter._command._main import main; main(command_line_args=sys.argv[1:])"
        subprocess.run([sys.executable, "-c", program, *map(str, arguments)], check=True)

    stats, plot = tmp_path / "stats.csv", tmp_path / "plot.png"
    run_sinter(
        *(
            "collect",
            "--circuits",
            CIRCUITS / "d=11,p=0.07,noise=bitflip.stim",
            "--decoders",
            "ptas",
            "restriction",
        ),
        *("--custom_decoders_module_function", "colour_ptas:sinter_decoders", "--metadata_func", "auto"),
        *("--max_shots", 10_000, "--processes", 1, "--save_resume_filepath", stats, "--quiet"),
    )
    errors = {stat.decoder: stat.errors for stat in sinter.read_stats_from_csv_files(stats)}
    assert 0 < errors["ptas"] < errors["restriction"]
    run_sinter("plot", "--in", stats, "--x_func", "m.p", "--group_func", "decoder", "--out", plot)
    assert plot.read_bytes().startswith(b"\x89PNG")


def audit(circuit, shots, **masks):
    task = sinter.Task(circuit=circuit, detector_error_model=circuit.detector_error_model(), **masks)
    compiled = colour_ptas.sinter_decoders()["ptas-audit"].compiled_sampler_for_task(task)
    compiled._sampler = circuit.compile_detector_sampler(seed=2)  # sinter has no way to pass a seed
    return compiled.sample(shots)


def test_the_audit_counts_weights_and_bounds():
    stats = audit(colour_ptas.code_capacity_circuit(3, 0.1), 20_000)
    counts = stats.custom_counts
    assert counts["unproved"] == 0
    assert counts["weight_milli"] - counts["bound_milli"] in (0, 1)
    # Every syndrome of the Steane code but the empty one has a correction of one error.
    assert counts["weight_milli"] / 1000 / np.log(9) / stats.shots == pytest.approx(0.517, abs=0.02)
    assert stats.errors / stats.shots == pytest.approx(0.131, abs=0.015)


def test_the_audit_counts_unproved_shots():
    counts = audit(colour_ptas.code_capacity_circuit(51, 0.13), 8).custom_counts
    assert counts["unproved"] > 0
    assert counts["weight_milli"] > counts["bound_milli"]


def test_the_audit_predicts_as_ptas():
    circuit = colour_ptas.code_capacity_circuit(5, 0.1)
    shots, _ = sampled(circuit, 200)
    predicted = sinter.predict_observables(
        dem=circuit.detector_error_model(),
        dets=shots,
        decoder="ptas-audit",
        custom_decoders=colour_ptas.sinter_decoders(),
    )
    assert (predicted == colour_ptas.Decoder.from_stim_circuit(circuit).decode_batch(shots)).all()


def test_the_audit_postselects():
    circuit = stim.Circuit("X_ERROR(0.25) 0 1\nM 0 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")
    mask = np.array([1], dtype=np.uint8)
    by_detector = audit(circuit, 10_000, postselection_mask=mask)
    assert by_detector.discards == pytest.approx(2500, abs=300)
    assert by_detector.custom_counts["weight_milli"] == 0
    by_both = audit(circuit, 10_000, postselection_mask=mask, postselected_observables_mask=mask)
    assert by_both.discards == pytest.approx(4375, abs=300)
    assert by_both.errors == 0


KERNELS_FIRST_USED_IN_DECODING = """
import gc, json, sys, warnings, numba, stim, colour_ptas
warnings.simplefilter("ignore", colour_ptas.UnprovedWarning)
def kernels():
    found = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(kernel.__name__, signature) for kernel in found for signature in kernel.overloads}
circuit = stim.Circuit(sys.stdin.read())
model = circuit.detector_error_model(approximate_disjoint_errors=True)
decoder = colour_ptas.PtasDecoder(min_gap=json.loads(sys.argv[1])).compile_decoder_for_dem(dem=model)
before, shots = kernels(), circuit.compile_detector_sampler(seed=1).sample(512, bit_packed=True)
decoder.decode_shots_bit_packed(bit_packed_detection_event_data=shots)
print(bool(before), *sorted(name for name, _ in kernels() - before))
"""


@pytest.mark.parametrize(
    ("distance", "noise", "min_gap"),
    [
        (11, "bitflip", None),
        (31, "bitflip", None),
        (19, "depolarising", None),
        (15, "depolarising", 3),
        (41, "bitflip", 3),
    ],
)
def test_no_kernel_is_compiled_in_the_time_that_sinter_counts(distance, noise, min_gap):
    circuit = str(colour_ptas.code_capacity_circuit(distance, 0.05, noise=noise))
    if distance == 19:  # Strong bias sends the sectors to the DP one at a time.
        circuit = circuit.replace("DEPOLARIZE1(0.05)", "PAULI_CHANNEL_1(0.00005, 0.00005, 0.05)")
    command = [sys.executable, "-c", KERNELS_FIRST_USED_IN_DECODING, json.dumps(min_gap)]
    assert subprocess.check_output(command, input=circuit, text=True).split() == ["True"]
