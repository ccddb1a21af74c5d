"""Every tool says where a decoder, or stim's model, leaves out part of the noise."""

import warnings

import numpy as np
import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools.cli import collect, decoder_flags
from colour_ptas.tools.decoders.caveats import approximation, ignored_heralds
from colour_ptas.tools.decoders.checked import CheckedDecoder
from colour_ptas.tools.decoders.lookup import find_decoder
from colour_ptas.tools.points.grid import sinter_model

from support.command_line import output, run

PLAIN = colour_ptas.code_capacity_circuit(5, 0.01)
ERASING = colour_ptas.code_capacity_circuit(5, 0.01, erasure=0.2)
WITHOUT_Z = colour_ptas.code_capacity_circuit(3, 0.2, noise="depolarising", bias=0)
IGNORES = "chromobius ignores heralds"
APPROXIMATES = "stim's error model only approximates the circuit"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frequencies(events):
    return np.bincount(events @ (1 << np.arange(events.shape[1])), minlength=1 << events.shape[1]) / len(
        events
    )


@pytest.mark.parametrize(
    ("noise", "is_exact"),
    [
        ("DEPOLARIZE1(0.5) 0", True),
        ("DEPOLARIZE2(0.5) 0 2", True),
        ("E(0.3) X0 Z2", True),
        ("PAULI_CHANNEL_1(0.1, 0.1, 0.3) 0", True),
        ("PAULI_CHANNEL_1(0.3, 0, 0) 0", True),
        ("PAULI_CHANNEL_1(0.2, 0.2, 0) 0", False),
        ("PAULI_CHANNEL_1(0.3, 0.3, 0.3) 0", False),
        ("REPEAT 1 {\nPAULI_CHANNEL_1(0.2, 0.2, 0.01) 0\n}", False),
        (f"PAULI_CHANNEL_2(0.3{', 0' * 14}) 0 2", True),
        (f"PAULI_CHANNEL_2(0.3{', 0' * 13}, 0.3) 0 2", False),
        ("E(0.3) X0\nELSE_CORRELATED_ERROR(0.4) Z0", False),
        ("HERALDED_ERASE(0.5) 0\nDETECTOR rec[-1]", False),
        ("HERALDED_ERASE(0) 0\nDETECTOR rec[-1]", True),
        ("HERALDED_PAULI_CHANNEL_1(0, 0.3, 0, 0) 0\nDETECTOR rec[-1]", True),
        ("HERALDED_PAULI_CHANNEL_1(0, 0.3, 0, 0.3) 0\nDETECTOR rec[-1]", False),
    ],
)
def test_a_model_is_called_exact_just_where_its_shots_are_the_circuits(noise, is_exact):
    detectors = "\n".join(f"DETECTOR rec[-{back}]" for back in range(1, 5))
    circuit = stim.Circuit(f"H 0 2\nCX 0 1 2 3\n{noise}\nMPP X0*X1 Z0*Z1 X2*X3 Z2*Z3\n{detectors}")
    true = frequencies(circuit.compile_detector_sampler(seed=0).sample(100_000))
    modelled = frequencies(sinter_model(circuit).compile_sampler(seed=1).sample(100_000)[0])
    assert (abs(true - modelled).max() < 0.01) == is_exact == (approximation(circuit) is None)


def test_describe_says_if_the_model_is_approximate():
    for circuit, is_said in (WITHOUT_Z, True), (PLAIN, False):
        text = output("describe", "-", "--decoder", "ptas-ml", stdin=str(circuit).encode()).decode()
        assert (APPROXIMATES in text) == is_said


def test_the_functions_warn_of_an_approximate_model():
    with pytest.warns(UserWarning, match="PAULI_CHANNEL_1.*true optimum may fail less"):
        assert colour_ptas.compare_decoders(WITHOUT_Z, ["ptas"], shots=64, seed=0)["ptas"].is_exact is False
    with pytest.warns(UserWarning, match="PAULI_CHANNEL_1.*drawn from that model"):
        colour_ptas.find_worst_case(WITHOUT_Z, "ptas", shots=1)


def test_an_estimate_and_its_later_report_say_that_the_rate_is_the_models():
    flags = "--distances 3 --probabilities 0.1 --noise depolarising --bias 0 10 --max_shots 100 --processes 1"
    assert APPROXIMATES in run("estimate", "--decoders", "ptas", *flags.split()).err
    assert f"Note on bias=0.0: {APPROXIMATES}" in output("report", "estimate.jsonl").decode()


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("chromobius", "chromobius"),
        ("tesseract-short-beam", "tesseract_decoder"),
        ("mw_parity_factor", "mwpf"),
        ("bposd", "stimbposd"),
        ("bplsd", "ldpc"),
    ],
)
def test_a_peer_is_said_to_ignore_heralds_just_if_they_change_no_prediction(name, module):
    pytest.importorskip(module)
    decoder = CheckedDecoder(find_decoder(name), sinter_model(ERASING))
    events = ERASING.compile_detector_sampler(seed=0).sample(100)
    blind = events & (np.arange(ERASING.num_detectors) < PLAIN.num_detectors)
    seeing, unseeing = (
        decoder.decode(np.packbits(each, axis=1, bitorder="little"))[0] for each in (events, blind)
    )
    for source in ERASING, sinter_model(ERASING):
        assert (ignored_heralds(name, source) is not None) == np.array_equal(seeing, unseeing)
    assert ignored_heralds(name, PLAIN) is None


@pytest.mark.parametrize("command", ["sweep", "compare"])
def test_chromobius_is_skipped_on_heralds_unless_it_is_named(command, monkeypatch):
    pytest.importorskip("chromobius")
    monkeypatch.setattr(decoder_flags, "DECODERS", ("ptas",))
    flags = (
        "--distances",
        3,
        "--probabilities",
        0.01,
        "--erasure",
        0,
        0.2,
        "--max_shots",
        64,
        "--processes",
        1,
    )
    (skipped,) = [line for line in run(command, *flags).err.splitlines() if "Skipped" in line]
    assert f"chromobius at d=3, p=0.01, bitflip, erasure=0.2: {IGNORES}" in skipped
    named = run(command, *flags, "--decoders", "chromobius")
    assert f"warning: {IGNORES}" in named.err
    assert "Skipped" not in named.err


def test_the_other_tools_warn_of_ignored_heralds(monkeypatch):
    monkeypatch.setattr(collect, "supervise", lambda _: None)
    ERASING.to_file("erasing.stim")
    flags = "--circuits", "erasing.stim", "--max_shots", 1, "--decoders", "chromobius", "pymatching"
    assert run("collect", *flags).err.count("ignores heralds") == 2
    pytest.importorskip("chromobius")
    sinter_model(ERASING).to_file("erasing.dem")
    flags = "--dem", "erasing.dem", "--decoder", "chromobius", "--in_format", "dets"
    assert IGNORES in run("predict", *flags, stdin=b"shot\n").err
    with warnings.catch_warnings(record=True, action="always") as caught:
        colour_ptas.compare_decoders(ERASING, {"theirs": "chromobius"}, shots=1, expected=False)
    assert [str(each.message)[: len(IGNORES)] for each in caught] == [IGNORES]


def test_collect_warns_of_pymatching_on_a_colour_code_but_not_on_a_surface_code(monkeypatch):
    monkeypatch.setattr(collect, "supervise", lambda _: None)
    surface = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    for circuit, is_warned in (PLAIN, True), (surface, False):
        circuit.to_file("a.stim")
        result = run("collect", "--circuits", "a.stim", "--max_shots", 1, "--decoders", "pymatching")
        assert ("three or more detectors" in result.err) == is_warned


def test_a_report_of_stored_rows_notes_ignored_heralds_in_its_text_and_plot(tmp_path):
    terms = {"d": 5, "p": 0.01, "noise": "bitflip"}
    rows = [
        sinter.TaskStats(str(index), "chromobius", terms | {"erasure": erasure}, 400, 62)
        for index, erasure in enumerate([0, 0.2, "some"])
    ]
    (tmp_path / "a.csv").write_text("\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in rows), ""]))
    note = f"Note on erasure=0.2: {IGNORES}"
    assert note in run("report", "a.csv", "--no_curves", "--out", "a.svg").out.decode()
    assert note in (tmp_path / "a.svg").read_text()
