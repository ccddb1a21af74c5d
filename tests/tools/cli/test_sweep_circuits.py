"""`sweep --circuits`, phenomenological sweeps, and what `report` makes of them."""

import pickle
import subprocess
import sys

import pytest
import sinter
import stim

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.cli.grid_flags import file_points
from colour_ptas.tools.points.grid import Variants, grid_points
from colour_ptas.tools.runner.batches import run_batch

from support.command_line import SAVED_AS, output, refusal, run
from support.jobs import first_assignment

TEXT = f"{code_capacity_circuit(5, 0.1)}\n"
QUICK = "--decoders", "restriction", "--max_shots", 100, "--processes", 1, "--quiet"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_stats(path, *rows):
    stats = (sinter.TaskStats(f"id{i}", "ptas", metadata, 1000, 244) for i, metadata in enumerate(rows))
    path.write_text("\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in stats), ""]))


@pytest.mark.parametrize(
    ("name", "flags"), [("d=3,p=0.01,r=4,b=X.stim", ["--metadata_func", "auto"]), ("mine.stim", [])]
)
def test_strong_ids_are_those_of_sinter_collect(tmp_path, name, flags):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=4, after_clifford_depolarization=0.01
    )
    (tmp_path / name).write_text(str(circuit).replace("0.01", "0.0123456789"))
    script = "import sys; from sinter._command._main import main; main(command_line_args=sys.argv[1:])"
    words = "collect --decoders pymatching --max_shots 1 --processes 1 --quiet --save_resume_filepath s.csv"
    subprocess.run([sys.executable, "-c", script, *words.split(), "--circuits", name, *flags], check=True)
    (theirs,) = sinter.read_stats_from_csv_files("s.csv")
    (point,) = file_points(["pymatching"], [name, name])
    assert (point.task().strong_id(), point.metadata) == (theirs.strong_id, theirs.json_metadata)


def test_any_name_is_swept_resumed_and_reported(tmp_path):
    names = ["d=5,p=0.1.stim", "d=5.stim", "my $\\code$.stim"]
    for name in names:
        (tmp_path / name).write_bytes(SAVED_AS["powershell"](TEXT))
    result = run("sweep", "--circuits", *names, *QUICK, "--report", "plot.svg")
    assert result.status == 0, result.err
    assert b"\n  d=5 " in result.out
    assert b"\n  my $\\code$.stim " in result.out
    assert "Circuits without d and p" in (tmp_path / "plot.svg").read_text()
    output("sweep", "--circuits", *names, *QUICK)
    assert [row.shots for row in sinter.read_stats_from_csv_files("sweep.csv")] == [100] * 3


@pytest.mark.parametrize("name", ["=1+1.stim", "d=5, =2.stim", "d=3,d=5.stim", "d=5,p=0.1"])
def test_a_name_that_sinter_would_misread_stays_a_path(tmp_path, name):
    (tmp_path / name).write_text(TEXT)
    assert file_points(["ptas"], [name])[0].metadata == {"path": name}


def test_rows_with_an_empty_key_are_resumed(tmp_path):
    (tmp_path / "=1+1.stim").write_text(TEXT)
    task = file_points(["restriction"], ["=1+1.stim"])[0]._replace(metadata={"": "1+1"}).task()
    row = sinter.TaskStats(task.strong_id(), "restriction", task.json_metadata, 100, 7)
    (tmp_path / "sweep.csv").write_text(before := f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    output("sweep", "--circuits", "=1+1.stim", *QUICK)
    assert (tmp_path / "sweep.csv").read_text() == before


def test_a_worker_needs_no_file(tmp_path):
    (tmp_path / "a.stim").write_text(TEXT)
    (point,) = file_points(["restriction"], ["a.stim"])
    (tmp_path / "a.stim").unlink()
    outcome = run_batch(pickle.loads(pickle.dumps(first_assignment(point, 64))), keep=1)
    assert outcome.total.shots == 64


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (TEXT, ["--distances", 9, 13, 17, 21], "--distances, not both"),
        (TEXT, ["--noise", "bitflip"], "--noise, not both"),
        (TEXT, ["--rounds", 3], "--rounds, not both"),
        (TEXT, ["--out", "d=5.stim"], "also an input"),
        (TEXT, ["missing.stim"], "missing.stim: No such file"),
        (TEXT, ["other/d=5.stim"], "same metadata"),
        (TEXT, ["p=nan.stim"], "NaN"),
        ("error(0.1) D0 L0", [], "a circuit is needed"),
        ("X_ERROR(0.1) 0\nM 0", [], "no OBSERVABLE_INCLUDE"),
        ("H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", [], "d=5.stim: stim cannot make an error model"),
        ("REPEAT 1000000000000 {\nM 0\n}", [], "the limit is"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, text, flags, cause):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/d=5.stim").write_text(TEXT.replace("0.1", "0.2"))
    (tmp_path / "p=nan.stim").write_text(TEXT)
    (tmp_path / "d=5.stim").write_text(text)
    assert cause in refusal("sweep", *QUICK, "--circuits", "d=5.stim", *flags)
    assert not (tmp_path / "sweep.csv").exists()


def test_phenomenological_files_are_the_points_of_the_grid(tmp_path):
    output("circuit", "-d", 3, 5, "-p", 0.02, "--noise", "phenomenological", "bitflip", "--out_dir", ".")
    assert (tmp_path / "d=5,p=0.02,noise=phenomenological,r=5.stim").exists()
    files = file_points(["ptas"], [path.name for path in tmp_path.iterdir()])
    grid = grid_points(["ptas"], ["phenomenological", "bitflip"], [3, 5], [0.02], Variants())
    assert {point.task().strong_id() for point in files} == {point.task().strong_id() for point in grid}


@pytest.mark.parametrize("command", ["circuit", "sweep"])
def test_bad_rounds_are_refused(command):
    words = command, "--distances", 5, "--probabilities", 0.02
    assert "no effect" in refusal(*words, "--rounds", 3)
    for rounds in (0, 10**12):
        assert "from 1 to 35,714" in refusal(*words, "--noise", "phenomenological", "--rounds", rounds)


@pytest.mark.parametrize("metadata", [{"d": 5, "p": 0.1, "r": 3}, {"rounds": 3}])
def test_failures_per_round(tmp_path, metadata):
    write_stats(tmp_path / "s.csv", metadata)
    text = output("report", "s.csv", "--per_round").decode()
    # Three rounds at 0.1 flip an odd number of times with probability 3 * 0.1 * 0.81 + 0.001 = 0.244.
    assert "Failures per round" in text
    assert "1.00e-01 +-7%" in text


@pytest.mark.parametrize("metadata", [None, {"d": 5, "p": 0.1}, {"r": 0}, {"r": "d"}, {"r": 2, "rounds": 3}])
def test_unknown_rounds_are_not_guessed(tmp_path, metadata):
    write_stats(tmp_path / "s.csv", metadata)
    assert "one number of rounds" in refusal("report", "s.csv", "--per_round")


def test_rows_without_d_and_p_are_listed_apart(tmp_path):
    write_stats(tmp_path / "s.csv", None, None, {"d": 5, "p": "5%"})
    text = output("report", "s.csv").decode()
    assert text.count("2.44e-01") == 3
    assert "d=5,p=5%" in text
    assert "--metadata_func auto" in text
