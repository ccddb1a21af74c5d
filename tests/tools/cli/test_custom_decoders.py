"""Users' own decoders and sinter's, in `sweep`, `estimate` and `worst_case`."""

import pathlib
import shutil
import sys

import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools.cli.decoder_flags import chosen_decoders
from colour_ptas.tools.decoders.custom import FLAG
from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.runner.batches import run_batch

from support import own_decoders
from support.command_line import refusal, run
from support.jobs import first_assignment

STEANE = "--distances", 3, "--probabilities", 0.1, "--processes", 1, FLAG, "mine:decoders"
# The observable is the parity of three qubits, so this is the rate of a decoder that predicts no flip.
UNDECODED = (1 - 0.8**3) / 2


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    shutil.copy(own_decoders.__file__, "mine.py")
    yield
    sys.modules.pop("mine", None)


def test_a_sweep_runs_every_kind_of_decoder_and_names_the_broken_ones():
    names = [*own_decoders.decoders(), "pymatching", "perfectionist"]
    flags = "--decoders", *names, "--max_shots", 4000, "--max_errors", 4000, "--report", "plot.svg"
    result = run("sweep", *STEANE, *flags)
    assert result.status == 1
    lines = {line.split()[4]: line for line in result.err.splitlines() if "Gave up" in line}
    assert lines.keys() == {"flat", "big-endian", "floats", "raises"}
    assert "float64, not integers" in lines["floats"]
    assert "shape (64,), not (64, 1)" in lines["flat"]
    assert "bitorder='little'" in lines["big-endian"]
    assert "ZeroDivisionError: division by zero (mine.py, line " in lines["raises"]
    assert "pymatching ignores" not in result.err  # stim decomposes the model at distance 3
    totals = {row.decoder: row for row in sinter.read_stats_from_csv_files("sweep.csv")}
    assert [row.shots for row in totals.values()] == [4000] * 6
    assert totals["sampler"].errors == 4000
    for name in ("never", "files"):
        assert totals[name].errors / 4000 == pytest.approx(UNDECODED, abs=0.04)
    # The Hamming code's words are the errors that no detector sees, and those of odd weight are failures.
    failing = 7 * 0.1**3 * 0.9**4 + 0.1**7
    kept = 0.9**7 + 7 * 0.1**4 * 0.9**3 + failing
    for name in ("picky", "perfectionist"):
        assert totals[name].discards / 4000 == pytest.approx(1 - kept, abs=0.05)
        assert totals[name].errors / 4000 == pytest.approx(failing, abs=0.007)
    assert f" {totals['picky'].discards / 40:.3g}%" in result.out.decode().split("Shots discarded")[1]


def test_an_estimate_takes_decoders_but_neither_samplers_nor_discards():
    flags = "--decoders", "never", "sampler", "picky", "floats"
    result = run("estimate", *STEANE, *flags, "--max_shots", 20_000, "--max_errors", 20_000)
    assert "Skipped sampler at d=3, p=0.1, bitflip: A sinter.Sampler takes its own shots" in result.err
    assert "Gave up picky" in result.err
    assert "floats at d=3, p=0.1, bitflip: ValueError: The decoder's predictions are float64" in result.err
    (record,) = read_results(pathlib.Path("estimate.jsonl").read_text()).totals.values()
    assert record.tally.estimate().rate == pytest.approx(UNDECODED, rel=0.1)


@pytest.mark.parametrize(
    ("entry", "source", "cause"),
    [
        ("mine", "", "write mine:decoders"),
        ("folder/mine.py:f", "", "write mine:decoders"),
        ("mine.py:f", "", "Leave out the .py"),
        ("absent:f", "", "No module named 'absent'. Put it in"),
        ("mine:f", "import absent", "No module named 'absent' (mine.py, line 2)."),
        ("mine:f", "def f(:", "SyntaxError"),
        ("mine:f", "raise SystemExit(2)", "SystemExit: 2"),
        ("mine:f", "f = {}", "has no function f"),
        ("mine:f", "f = lambda: {}['key']", "raised KeyError: 'key' (mine.py, line 2)"),
        ("mine:f", "f = sinter.Decoder", "must return a dict such as {'mine': MyDecoder()}, not Decoder"),
        ("mine:f", "f = dict", "not an empty one"),
        ("mine:f", "f = lambda: {1: sinter.Decoder()}", "text, not 1"),
        ("mine:f", "f = lambda: {'a': sinter.Decoder}", "'a' is a class"),
        ("mine:f", "f = lambda: {'a': print}", "'a' must be a sinter.Decoder"),
        ("mine:f", "f = lambda: {'ptas': sinter.Decoder()}", "'ptas', which already names another"),
        ("mine:f", "f = lambda: {'pymatching': sinter.Decoder()}", "Rename yours"),
    ],
)
def test_a_bad_module_is_refused_before_anything_is_written(entry, source, cause):
    pathlib.Path("mine.py").write_text(f"import sinter\n{source}\n")
    message = refusal("sweep", FLAG, entry)
    assert entry in message
    assert cause in message
    assert not pathlib.Path("sweep.csv").exists()


def test_custom_names_join_the_defaults_and_may_repeat_a_known_decoder():
    chosen = chosen_decoders(None, ["colour_ptas:sinter_decoders", "mine:decoders"])
    assert [name for name, origin in chosen.items() if origin] == list(own_decoders.decoders())
    assert "ptas" in chosen
    assert "Did you mean 'never'?" in refusal("sweep", *STEANE, "--decoders", "nevre")


def test_a_worker_without_the_module_or_with_an_older_one_gives_no_shots():
    point = GridPoint("never", "bitflip", 3, 0.1, origin=chosen_decoders(None, ["mine:decoders"])["never"])

    def batch(**changes):
        changed = point._replace(origin=point.origin._replace(**changes))
        return run_batch(first_assignment(changed, 64), keep=1)

    assert batch().total.shots == 64
    assert "restart a cluster's workers" in batch(digest="edited").setback.reason
    assert "On a worker: absent:decoders cannot be imported" in batch(entry="absent:decoders").setback.reason


def test_python_takes_sinters_names_and_a_decoder_of_files():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=1, before_round_data_depolarization=0.015
    )
    estimate = colour_ptas.estimate_failure_rate(circuit, "pymatching", shots=5000, seed=1)
    assert estimate.rate == pytest.approx(3 * 0.01**2 * 0.99 + 0.01**3, rel=0.1)
    assert (
        colour_ptas.find_worst_case(circuit, own_decoders.ThroughFiles(), shots=1, seed=1).errors.sum() == 1
    )
    with pytest.warns(UserWarning, match="pymatching ignores errors"):
        colour_ptas.find_worst_case(colour_ptas.code_capacity_circuit(5, 0.1), "pymatching", shots=1, seed=1)
