import math
import pathlib
import re

import pytest
import sinter

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.results.records import HEADER, EstimateRecord, format_record

from support.command_line import output, refusal, run
from support.exact_rates import exact_rate

ONE_WORKER = "--processes", 1, "--quiet"


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def records(path):
    return list(read_results(pathlib.Path(path).read_text()).totals.values())


def test_estimates_resume_and_skip_what_a_decoder_refuses():
    circuit = code_capacity_circuit(5, 1e-4, noise="depolarising", bias=2)
    flags = ["--distances", 5, "--probabilities", 1e-4, "--noise", "depolarising", "--bias", 2]
    flags += ["--decoders", "restriction", "ptas-m1"]
    for shots in (5000, 30_000, 30_000):
        result = run("estimate", *flags, "--max_shots", shots, "--max_errors", 10**9, *ONE_WORKER)
        assert result.status == 0
        assert "Skipped ptas-m1 at d=5" in result.err
        (record,) = records("estimate.jsonl")
        assert record.shots == shots
    estimate, exact = record.tally.estimate(), exact_rate(circuit_dem(circuit), "restriction")
    assert abs(estimate.rate - exact) < 6 * estimate.standard_error < 0.5 * exact
    assert f"{estimate.rate:.2e}".encode() in result.out


def test_a_users_circuit_stops_at_enough_effective_failures():
    code_capacity_circuit(3, 0.01).to_file("mine.stim")
    flags = [
        "--circuits",
        "mine.stim",
        "--decoders",
        "ptas",
        "--max_shots",
        "1e9",
        "--max_errors",
        "100",
        "--report",
        "plot.svg",
    ]
    assert b"mine.stim" in run("estimate", *flags, *ONE_WORKER).out
    (record,) = records("estimate.jsonl")
    assert record.errors >= 100
    assert record.shots < 10**5
    assert pathlib.Path("plot.svg").exists()


@pytest.mark.parametrize("command", ["estimate", "worst_case"])
def test_no_result_goes_into_a_csv(command):
    pathlib.Path("counts").write_text(sinter.CSV_HEADER + "\n")
    assert "unchanged" in refusal(command, "--out", "counts")
    assert "not sinter's counts" in refusal(command, "--out", "new.csv")
    assert [path.name for path in pathlib.Path().iterdir()] == ["counts"]
    assert pathlib.Path("counts").read_text() == sinter.CSV_HEADER + "\n"


def write_estimates(*tallies):
    rows = (
        EstimateRecord(str(p), "ptas", {"d": 5, "p": p, "noise": "bitflip", "r": 4}, 1, tally)
        for p, tally in tallies
    )
    pathlib.Path("rare.jsonl").write_text(HEADER + "\n" + "".join(map(format_record, rows)))


def test_the_report_shows_both_kinds_apart_and_marks_what_is_unreliable():
    write_estimates(
        (0.1, Tally(10**6, 400, 4e4, 2e3)), (0.001, Tally(10**6, 400, 4e-14, 2e-14)), (1e-4, Tally(10**6))
    )
    counted = sinter.TaskStats("x", "ptas", {"d": 5, "p": 0.1, "noise": "bitflip", "r": 4}, 1000, 100, 0, 1)
    pathlib.Path("sweep.csv").write_text(f"{sinter.CSV_HEADER}\n{counted.to_csv_line()}\n")
    text = run("report", "sweep.csv", "rare.jsonl", "--out", "plot.svg").out.decode()
    cells = re.findall(r"^  5 +(\S+) +(.*(?:%|\?))$", text, flags=re.MULTILINE)
    assert cells == [
        ("0.1", "1.00e-01 +-9%"),
        ("0.0001", "none seen ?"),
        ("0.001", "4.00e-20 +-50% ?"),
        ("0.1", "4.00e-02 +-5%"),
    ]
    picture = pathlib.Path("plot.svg").read_text()
    assert picture.count("<!-- ? -->") == 2  # beside the other decoders, and among its own curves
    assert "unreliable" in picture
    assert b"1.00e-20 +-50% ?" in output("report", "rare.jsonl", "--per_round")


@pytest.mark.parametrize("command", ["estimate", "worst_case"])
def test_a_released_file_covers_no_weight_until_it_is_resumed(command):
    released = pathlib.Path(__file__).parents[2] / "released" / "a2e2b10" / f"{command}.jsonl"
    pathlib.Path(released.name).write_bytes(released.read_bytes())
    assert b"was decoded): none\n\nWhere none was covered" in output("report", released.name)
    flags = "--probabilities", 0.01, "--decoders", "restriction", "--max_shots", 3072, *ONE_WORKER
    assert re.search(rb"3 +0.01 +0, 1, 2\n +5 +0.01 +none", output(command, "--distances", 3, *flags))
    assert output(command, "--distances", 5, *flags).rstrip().endswith(b"was decoded): 0, 1, 2")
    if command == "estimate":  # pairs fail at distance 3, and none does at 5
        assert [row.tally.shots for row in records(released.name)] == [1024, 3072]


def test_a_worst_case_is_found_reported_and_drawn():
    flags = ["--distances", "5", "7", "--decoders", "restriction", "--max_shots", "40000"]
    text = output("worst-case", *flags, *ONE_WORKER).decode()
    assert f"3 ({3 * math.log(999):.2f})" in text
    assert output("report", "worst_case.jsonl").decode() == text
    draw = "draw", "--worst_case", "worst_case.jsonl", "--out", "case.svg"
    assert "2 worst cases fit" in refusal(*draw)
    assert "No worst cases fit" in refusal(*draw, "--decoder", "ptas")
    assert "--seed has no effect" in refusal(*draw, "--seed", 0)
    assert "no plot" in refusal("report", "worst_case.jsonl", "--out", "case.svg")
    assert not pathlib.Path("case.svg").exists()
    output(*draw, "--distance", 7)
    assert "restriction fails on 3 errors" in pathlib.Path("case.svg").read_text()
    code_capacity_circuit(7, 0.001).to_file("code.stim")
    output(*draw, "code.stim", "--largest_ratio")
    ratio = records("worst_case.jsonl")[1].largest_ratio.value
    assert f"or {ratio:.3f} times that" in pathlib.Path("case.svg").read_text()


def test_draw_needs_a_model_or_a_worst_case():
    with pytest.raises(SystemExit, match="2"):
        run("draw", "--out", "case.svg")
    write_estimates((0.1, Tally(1)))
    assert "no worst case" in refusal("draw", "--out", "case.svg", "--worst_case", "rare.jsonl")
