import multiprocessing
import os
import subprocess
import sys
import sysconfig

import psutil
import pytest
import sinter

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.cli import main
from colour_ptas.tools.points.grid import GridPoint, Variants, grid_points
from colour_ptas.tools.runner.batches import run_batch
from colour_ptas.tools.runner.sweep_job import TaskSampler

from support.command_line import is_gone, wait_until
from support.flaky import Flaky
from support.jobs import first_assignment

SMALL = ["--distances", "3", "--probabilities", "0.1", "--decoders", "ptas", "--processes", "1"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # Loading a custom decoder adds to it.


def steane_failure_rate(p):
    """A minimum-weight decoder succeeds on a stabiliser plus at most one flip."""
    successes = {0: 1, 1: 7, 3: 28, 4: 7, 5: 21}
    return 1 - sum(count * p**weight * (1 - p) ** (7 - weight) for weight, count in successes.items())


def test_a_sweep_survives_a_refusal_and_ends_with_its_report(tmp_path, capsys, monkeypatch):
    # The refusal must come from a worker, as it does for a circuit file.
    monkeypatch.setattr("colour_ptas.tools.cli.run_points.early_refusal", lambda *_, **__: None)
    flags = [*SMALL, "--decoders", "ptas-audit", "ptas-m1", "--noise", "bitflip", "phenomenological"]
    flags += ["--max_shots", "2e4", "--max_errors", "1e6", "--report", "plot.png"]
    assert main(["sweep", *flags]) == 0
    out, err = capsys.readouterr()
    assert err.count("Skipped ptas-m1 at d=3, p=0.1, phenomenological") == err.count("Skipped") == 1
    assert "3 of 4 points are complete" in err
    assert "Thresholds, phenomenological noise" in out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    totals = {(s.decoder, s.json_metadata["noise"]): s for s in sinter.read_stats_from_csv_files("sweep.csv")}
    assert [total.shots for total in totals.values()] == [20_000] * 3
    audited = totals["ptas-audit", "bitflip"]
    assert audited.errors / audited.shots == pytest.approx(steane_failure_rate(0.1), abs=0.012)
    assert audited.custom_counts


def test_a_killed_sweep_leaves_no_worker_and_resumes_to_the_exact_count(tmp_path, capsys):
    path = tmp_path / "sweep.csv"
    endless = ["--max_shots", "1e12", "--max_errors", "1e12"]
    command = [sys.executable, "-m", "colour_ptas", "sweep", *SMALL, *endless]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as sweep:
        try:
            wait_until(lambda: path.exists() and path.read_bytes().count(b"\n") > 3)
            workers = psutil.Process(sweep.pid).children()
            assert main(["sweep", *SMALL]) == 1
            assert "Another sweep is writing" in capsys.readouterr().err
        finally:
            sweep.kill()
    assert workers
    wait_until(lambda: all(map(is_gone, workers)))

    saved = path.read_bytes()
    (before,) = sinter.read_stats_from_csv_files(path)
    path.write_bytes(saved + saved.splitlines()[-1][:60])
    resume = ["sweep", *SMALL, "--max_shots", str(before.shots + 20_001), "--max_errors", "1e12"]
    assert main(resume) == 0
    resumed = path.read_bytes()
    (after,) = sinter.read_stats_from_csv_files(path)
    assert resumed.startswith(saved)
    assert after.shots == before.shots + 20_001
    assert after.errors / after.shots == pytest.approx(steane_failure_rate(0.1), abs=0.012)
    assert main(resume) == 0
    assert path.read_bytes() == resumed


def test_sinter_collect_makes_the_same_task_and_a_file_that_we_resume_and_report(tmp_path, capsys):
    name = "d=3,p=0.1,noise=bitflip.stim"
    code_capacity_circuit(3, 0.1).to_file(name)
    flags = f"--circuits {name} --decoders ptas --metadata_func auto --max_shots 100 --processes 1 --quiet"
    flags += " --custom_decoders_module_function colour_ptas:sinter_decoders --save_resume_filepath sweep.csv"
    subprocess.run(
        [os.path.join(sysconfig.get_path("scripts"), "sinter"), "collect", *flags.split()], check=True
    )
    assert main(["sweep", *SMALL, "--max_shots", "1e9", "--max_errors", "500"]) == 0
    (total,) = sinter.read_stats_from_csv_files("sweep.csv")
    assert 500 <= total.errors < 1000
    assert main(["report", "sweep.csv"]) == 0
    assert f"{total.errors / total.shots:.2e}" in capsys.readouterr().out


def sweep_flaky(*faults):
    """Return the exit status, and each decoder's shots in the file."""
    flags = ["--custom_decoders_module_function", "support.flaky:decoders", "--decoders", *faults]
    status = main(["sweep", *SMALL, *flags, "--max_shots", "5000", "--max_errors", "5000", "--quiet"])
    return status, {total.decoder: total.shots for total in sinter.read_stats_from_csv_files("sweep.csv")}


def test_a_decoder_that_breaks_keeps_its_real_shots_and_spares_the_rest(capfd):
    status, shots = sweep_flaky("raises", "sound")
    assert (status, shots["sound"]) == (1, 5000)
    assert 128 <= shots["raises"] <= 1024
    assert capfd.readouterr().err.splitlines() == [
        "colour-ptas: error: Gave up raises at d=3, p=0.1, bitflip: "
        "RuntimeError: out of ideas (flaky.py, line 21)",
        "colour-ptas: 1 of 2 points are complete in sweep.csv.",
    ]


def test_a_batch_keeps_the_shots_from_before_its_decoder_broke():
    assignment = first_assignment(GridPoint("ptas", "bitflip", 3, 0.1), 1024)
    decoder = Flaky("raises")
    decoder.calls = 1
    total, setback = run_batch(assignment._replace(set_up=lambda _, task: TaskSampler(decoder, task)), keep=1)
    assert (total.shots, setback.refused) == (64, False)


def test_a_dead_worker_stops_the_sweep_instead_of_hanging_it(capfd):
    before = multiprocessing.active_children()
    status, shots = sweep_flaky("sound", "dies")
    assert (status, shots["sound"]) == (1, 5000)
    assert multiprocessing.active_children() == before
    (line,) = capfd.readouterr().err.splitlines()
    assert "worker process died" in line


def test_rows_that_were_relabelled_count_but_are_not_added_to(tmp_path, capsys):
    assert main(["sweep", *SMALL, "--max_shots", "100"]) == 0
    path = tmp_path / "sweep.csv"
    path.write_text(relabelled := path.read_text().replace("ptas", "mine"))
    assert main(["sweep", *SMALL, "--max_shots", "100"]) == 0
    assert main(["sweep", *SMALL, "--max_shots", "200"]) == 1
    assert "have been given another decoder" in capsys.readouterr().err
    assert path.read_text() == relabelled


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--distances 5 8", "odd integer from 3 to 501, not 8"),
        ("--distances 999", "not 999"),
        ("--probabilities 0.1 5", "Write 5% as 0.05"),
        ("--probabilities nan", "not nan"),
        ("--decoders ptas restrition", "Did you mean 'restriction'?"),
        ("--processes 1000000", "cores"),
        ("--report plot.txt", "must end in"),
        ("--report nowhere/plot.png", "does not exist"),
        ("--report same.png --out same.png", "results too"),
        ("--out .", "ordinary file"),
        ("--out nowhere/sweep.csv", "No such file"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(flags, cause, tmp_path, capsys):
    assert main(["sweep", *flags.split()]) == 1
    err = capsys.readouterr().err
    assert cause in err
    assert err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_the_grid_has_no_repeats_and_records_the_p_that_is_simulated():
    (point,) = grid_points(["ptas", "ptas"], ["bitflip"], [3, 3], [0.1 + 0.2, 0.3, 0.30000001], Variants())
    assert point.metadata == {"d": 3, "p": 0.3, "noise": "bitflip"}
