"""However a command is stopped, it ends, and leaves no worker and no temporary file."""

import os
import signal

import psutil
import pytest
import sinter

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.results.ledger import read_results

from support.command_line import is_gone, started, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

ENDLESS = f"--decoders restriction --max_shots {10**12} --max_errors {10**12} --processes 1"
SAMPLING = {
    "collect": f"collect --circuits code.stim --save_resume_filepath stats.csv {ENDLESS}",
    "sweep": f"sweep --distances 3 --probabilities 0.1 --out stats.csv --quiet {ENDLESS}",
    "estimate": f"estimate --distances 3 --probabilities 0.1 --out stats --quiet {ENDLESS}",
}
# Python imports this at start-up. It stands for a call that holds the interpreter's lock and never ends.
STUCK_IN_STIM = """
import collections, itertools, os, stim

def stuck(*_, **__):
    os.write(1, b"stuck\\n")
    collections.deque(itertools.repeat(0), maxlen=0)

stim.Circuit.detector_error_model = stuck
"""


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    code_capacity_circuit(3, 0.1).to_file("code.stim")


@pytest.mark.parametrize(
    ("command", "ending", "status", "message"),
    [
        ("collect", "ctrl-c", 130, b"colour-ptas: interrupted"),
        ("sweep", "ctrl-c", 130, b"colour-ptas: interrupted"),
        ("sweep", "SIGTERM", 143, b""),
        ("sweep", "worker dies", 1, b"colour-ptas: error: A worker process died"),
        ("collect", "SIGTERM", 143, b""),
        ("collect", "SIGKILL", -9, None),
        ("collect", "worker dies", 1, b"colour-ptas: error: A worker process died"),
        ("estimate", "ctrl-c", 130, b"colour-ptas: interrupted"),
        ("estimate", "SIGTERM", 143, b""),
        ("estimate", "SIGKILL", -9, None),
        ("estimate", "worker dies", 1, b"colour-ptas: error: A worker process died"),
    ],
)
def test_sampling_stops_with_its_rows_kept_and_no_process_left(tmp_path, command, ending, status, message):
    stats = tmp_path / ("stats" if command == "estimate" else "stats.csv")
    with started(*SAMPLING[command].split()) as process:
        wait_until(lambda: stats.exists() and stats.read_bytes().count(b"\n") > 1)
        children = psutil.Process(process.pid).children()
        (worker,) = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
        if ending == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        elif ending == "worker dies":
            worker.kill()
        else:
            process.send_signal(getattr(signal, ending))
        _, err = process.communicate(timeout=60)
    assert process.returncode == status
    wait_until(lambda: all(map(is_gone, children)))
    if command == "estimate":
        assert next(iter(read_results(stats.read_text()).totals.values())).shots > 0
    else:
        assert sinter.read_stats_from_csv_files(stats)[0].shots > 0
    assert not list((tmp_path / "temporary").glob("colour-ptas*"))
    if message is not None:
        assert err.startswith(message)
        assert len(err.splitlines()) == len(message.splitlines())


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_a_command_stuck_in_native_code_ends_and_leaves_no_part_file(tmp_path, monkeypatch, ending):
    (tmp_path / "sitecustomize.py").write_text(STUCK_IN_STIM)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    (tmp_path / "out").write_text("precious")
    with started("predict", "--dem", "code.stim", "--in", os.devnull, "--out", "out") as process:
        assert process.stdout.readline() == b"stuck\n"
        wait_until(lambda: list(tmp_path.glob(".*.part")))
        process.send_signal(getattr(signal, ending))
        _, err = process.communicate(timeout=60)
    assert process.returncode != 0
    assert err == (b"colour-ptas: interrupted\n" if ending == "SIGINT" else b"")
    assert not list(tmp_path.glob(".*.part"))
    assert (tmp_path / "out").read_text() == "precious"
