"""collect, with sinter's real worker processes."""

import re

import pytest
import sinter
import stim

import colour_ptas

from support.command_line import SAVED_AS, output, refusal
from support.platforms import print_models_with

NAME = "d=3,p=0.1,noise=it's $plain.stim"
CIRCUIT = colour_ptas.code_capacity_circuit(3, 0.1)
FLAGS = "--max_shots", 200, "--processes", 1


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("clean.stim")


def users_decoders():
    return {"mine": colour_ptas.PtasDecoder(epsilon=0.5)}


def test_a_saved_circuit_is_the_same_task_as_a_clean_one(tmp_path):
    (tmp_path / NAME).write_bytes(SAVED_AS["powershell"](str(CIRCUIT)))
    words = ["collect", "--circuits", NAME, "--decoders", "ptas", "ptas-audit", "mine", *FLAGS]
    words += ["--custom_decoders_module_function", f"{__name__}:users_decoders", "--metadata_func", "auto"]
    output(*words, "--save_resume_filepath", "stats.csv")
    stats = sinter.read_stats_from_csv_files("stats.csv")
    assert {s.decoder: s.shots for s in stats} == {"ptas": 200, "ptas-audit": 200, "mine": 200}
    metadata = {"d": 3, "p": 0.1, "noise": "it's $plain"}
    dem = CIRCUIT.detector_error_model(decompose_errors=True)
    for s in stats:
        task = sinter.Task(
            circuit=CIRCUIT, detector_error_model=dem, decoder=s.decoder, json_metadata=metadata
        )
        assert s.strong_id == task.strong_id()
        assert 5 < s.errors < 60

    (tmp_path / "saved.csv").write_bytes(SAVED_AS["bom"]((tmp_path / "stats.csv").read_text()))
    assert output(*words, "--existing_data_filepaths", "saved.csv") == b""
    assert "saved.csv: sinter cannot append" in refusal(*words, "--save_resume_filepath", "saved.csv")
    output(*words, "--save_resume_filepath", "stats.csv", "--max_shots", 300)
    assert [s.shots for s in sinter.read_stats_from_csv_files("stats.csv")] == [300] * 3


def test_the_default_metadata_is_the_users_path_and_counts_reach_sinter():
    counts = "--count_detection_events", "--count_observable_error_combos"
    table = output(
        "collect", "--circuits", "clean.stim", "--decoders", "restriction", *FLAGS, *counts
    ).decode()
    (stats,) = sinter.read_stats_from_csv_files(table.splitlines())
    assert stats.json_metadata == {"path": "clean.stim"}
    assert stats.custom_counts["detectors_checked"] == 200 * CIRCUIT.num_detectors
    assert stats.custom_counts["obs_mistake_mask=E"] == stats.errors


@pytest.mark.parametrize("digits", [16, 19])
def test_a_refusal_names_its_file_however_many_digits_a_pickled_model_keeps(digits, monkeypatch, capfd):
    print_models_with(digits, monkeypatch)
    # These have equal numbers of detectors, but the paper's scheme refuses the one with unequal weights.
    both = colour_ptas.code_capacity_circuit(3, 0.1, noise="depolarising")
    stim.Circuit(str(both).replace("DEPOLARIZE1(0.1)", "PAULI_CHANNEL_1(0.1, 0.01, 0.1)")).to_file(
        "both.stim"
    )
    stim.Circuit(str(both).replace("DEPOLARIZE1", "X_ERROR")).to_file("flips.stim")
    line = refusal("collect", "--circuits", "flips.stim", "both.stim", "--decoders", "ptas-m1", *FLAGS)
    assert "error: both.stim: ptas-m1 cannot decode" in line
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    "words, message",
    [
        ("--circuits clean.stim random.stim", "random.stim: .*non-deterministic"),
        ("--circuits clean.stim absent.stim", "absent.stim: No such file"),
        ("--circuits huge.stim", "huge.stim: .*the limit is"),
        ("--decoders pats", "Not a recognized decoder.*ptas-ml"),
        ("--decoders ptas-audit --count_detection_events", "ptas-audit .*--count_detection_events"),
        ("--decoders ptas ptas-audit --count_obs", "ptas-audit .*--count_observable_error_combos"),
        ("--metadata_func {", "--metadata_func is not a Python expression"),
        ("--metadata_func distance", "NameError"),
        ("--custom_decoders_module_function absent:function", "No module named 'absent'"),
        ("--save_resume_filepath cut.csv", "cut.csv: sinter cannot append"),
        ("--save_resume_filepath huge.stim", "huge.stim: This is not a sinter CSV"),
        ("--existing_data_filepaths huge.stim", "huge.stim: This is not a sinter CSV"),
        ("--existing_data_filepaths cut.csv --save_resume_filepath ./cut.csv", "also an input"),
    ],
)
def test_failures_end_in_one_line(tmp_path, capfd, words, message):
    (tmp_path / "random.stim").write_text("H 0\nM 0\nDETECTOR rec[-1]")
    (tmp_path / "huge.stim").write_text("REPEAT 1000000000000 {\nM 0\n}")
    (tmp_path / "cut.csv").write_text(sinter.CSV_HEADER)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    line = refusal("collect", "--circuits", "clean.stim", "--decoders", "ptas", *FLAGS, *words.split())
    assert re.search(message, line)
    assert "Traceback" not in line + capfd.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
