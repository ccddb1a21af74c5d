"""From stored results to a paper: thresholds along any rate, panels, CSV tables and comparisons."""

import csv
import json
import math
import re

import pytest
import sinter

import colour_ptas

from support.command_line import SAVED_AS, refusal, run, started, wait_until

DISTANCES = 5, 9, 13


def write_sweep(path, term="erasure", decoders=("ptas",), **terms):
    """The curves cross where the term is 0.5."""
    rows = []
    for decoder in decoders:
        for d in DISTANCES:
            for value in 0.40, 0.44, 0.48, 0.52, 0.56:
                metadata = {"d": d, "p": 0, "noise": "bitflip", **terms, term: value}
                errors = round(10**5 / (1 + math.exp(1 - 4 * (value - 0.5) * d**0.75)))
                rows.append(
                    sinter.TaskStats(f"{decoder}{metadata}", decoder, metadata, 10**5, errors, seconds=d)
                )
    with path.open("a") as file:
        file.write("\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in rows), ""]))
    return path


def report(*words):
    result = run("report", *words)
    assert result.status == 0, result.err
    return result.out.decode()


def table(folder, name):
    with (folder / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_threshold_is_fitted_along_the_one_rate_that_varies(tmp_path):
    text = report(write_sweep(tmp_path / "a.csv"), "--tables", tmp_path)
    assert re.search(r"Thresholds along erasure, bitflip noise, at p=0.*\n\n  ptas  (50\.0|49\.9)", text)
    [line] = table(tmp_path, "thresholds")
    assert (line["term"], float(line["threshold"])) == ("erasure", pytest.approx(0.5, abs=1e-3))


def test_a_named_term_gets_a_fit_at_each_p(tmp_path):
    for p in 0.01, 0.02:
        path = write_sweep(tmp_path / "a.csv", "loss", p=p)
    assert "Thresholds along" not in report(path)
    assert report(path, "--along", "loss").count("Thresholds along loss") == 2
    assert "There are: loss, p" in refusal("report", path, "--along", "erasure")
    assert "from 0 to 1" in refusal("report", path, "--along", "d")


@pytest.mark.parametrize(
    ("terms", "label", "circuit"),
    [
        ({}, "6.6.6 data qubits", lambda d: colour_ptas.code_capacity_circuit(d, 0.1)),
        (
            {"lattice": "4.8.8"},
            "4.8.8 data qubits",
            lambda d: colour_ptas.code_capacity_circuit(d, 0.1, lattice="4.8.8"),
        ),
        (
            {"noise": "si1000"},
            "6.6.6 qubits with ancillas",
            lambda d: colour_ptas.superdense_circuit(d, 0.001, rounds=1),
        ),
    ],
)
def test_a_footprint_counts_the_qubits_of_its_circuit(tmp_path, terms, label, circuit):
    text = report(write_sweep(tmp_path / "a.csv", "p", **terms), "--target_rate", 0.01, "--tables", tmp_path)
    line = table(tmp_path, "lambda")[0]
    assert label in text
    assert (line["qubits_counted"], int(line["qubits"])) == (label, circuit(int(line["needed_d"])).num_qubits)


@pytest.mark.parametrize("panel", ["decoders", "time", "threshold", "lambda"])
def test_a_panel_has_its_size_and_real_fonts(tmp_path, panel):
    path, plot = write_sweep(tmp_path / "a.csv", "p"), tmp_path / "a.pdf"
    report(path, "--panel", panel, "--size", 3.5, 2.5, "--out", plot)
    data = plot.read_bytes()
    assert b"/MediaBox [ 0 0 252 180 ]" in data
    assert b"/FontFile2" in data
    assert b"/Type3" not in data


@pytest.mark.parametrize("saved_as", ["bom", "powershell"])
def test_a_style_sheet_applies_and_the_distance_axis_is_marked_at_the_data(tmp_path, saved_as):
    (sheet := tmp_path / "paper.mplstyle").write_bytes(
        SAVED_AS[saved_as]("svg.fonttype: none\naxes.facecolor: 123456\n")
    )
    report(
        write_sweep(tmp_path / "a.csv", "p"),
        "--panel",
        "lambda",
        "--style",
        sheet,
        "--out",
        tmp_path / "a.svg",
    )
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert "#123456" in text
    assert re.findall(r">(\d+)</text>", text) == list(map(str, DISTANCES))


def test_a_figure_that_cannot_be_made_says_why(tmp_path):
    path, plot = write_sweep(tmp_path / "a.csv", "p", ("ptas", "mine")), tmp_path / "a.png"
    for text, cause in ("font.sise: 8", "font.sise"), ("font.size: big", "line 1"), ("font.size 8", "colon"):
        (sheet := tmp_path / "sheet").write_text(text)
        assert cause in refusal("report", path, "--style", sheet, "--out", plot)
    assert "No such file" in refusal("report", path, "--style", "no-such-style", "--out", plot)
    assert "inches" in refusal("report", path, "--size", 800, 600, "--out", plot)
    assert "without --out" in refusal("report", path, "--panel", "time")
    assert "--decoders" in run("report", path, "--panel", "threshold", "--out", plot).err
    write_sweep(path, "p", lattice="4.8.8")
    assert "--where" in run("report", path, "--panel", "time", "--out", plot).err
    assert not plot.exists()
    report(path, "--panel", "time", "--where", "lattice=6.6.6", "--style", "ggplot", "--out", plot)
    assert plot.exists()


def test_names_stay_text_in_the_tables(tmp_path):
    names = "=1+1", " -2", '@a,"b"', "plain"
    report(write_sweep(tmp_path / "a.csv", "p", names), "--tables", tmp_path / "out")
    for name in "rates", "thresholds", "lambda":
        assert {line["decoder"] for line in table(tmp_path / "out", name)} == {
            "'=1+1",
            "'-2",
            '\'@a,"b"',
            "plain",
        }
    line = table(tmp_path / "out", "rates")[0]
    assert float(line["rate"]) == int(line["failures"]) / int(line["kept_shots"])
    assert "input" in refusal("report", write_sweep(tmp_path / "rates.csv"), "--tables", tmp_path)


COMPARE = "compare", "--distances", 5, "--decoders", "ptas-ml", "restriction", "--processes", 1, "--quiet"


def stored(path, folder):
    report(path, "--tables", folder)
    return [
        {key: line[key] for key in ("shots", "failures", "only_it_fails")}
        for line in table(folder, "comparisons")
    ]


def test_a_resumed_comparison_has_the_counts_of_one_run(tmp_path):
    whole, parts = tmp_path / "whole.jsonl", tmp_path / "parts.jsonl"
    for path, shots in (whole, 4096), (parts, 1024), (parts, 4096):
        assert run(*COMPARE, "--seed", 1, "--max_shots", shots, "--out", path).status == 0
    assert stored(parts, tmp_path) == stored(whole, tmp_path)
    assert stored(parts, tmp_path)[1]["shots"] == "4096"
    before = parts.read_bytes()
    again = run(*COMPARE, "--max_shots", 2000, "--out", parts)
    assert (b"4,096" in again.out, parts.read_bytes()) == (True, before)
    assert "over optimum (exact)" in report(parts, parts)
    assert "took the same shots" in refusal("report", whole, parts)
    assert ".jsonl" in refusal(*COMPARE, "--out", tmp_path / "a.csv")

    header, line = whole.read_text().splitlines()[:2]
    (record := json.loads(line))["counts"]["restriction"]["failures"] = 10**6
    whole.write_text(f"{header}\n{json.dumps(record)}\n")
    assert "Line 2: No " in refusal("report", whole)


def test_a_killed_comparison_keeps_its_shots(tmp_path):
    path = tmp_path / "a.jsonl"
    with started(*COMPARE, "--max_shots", "1e9", "--out", path):
        wait_until(lambda: path.exists() and path.read_text().count("\n") > 2)
    shots = int(stored(path, tmp_path)[0]["shots"])
    assert shots >= 2048
    assert run(*COMPARE, "--max_shots", shots + 100, "--out", path).status == 0
    assert [int(line["shots"]) for line in stored(path, tmp_path)] == [shots + 100] * 2
