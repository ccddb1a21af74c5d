"""Results that must not be added together: those of an edited circuit, and batches that are given twice."""

import pathlib
import re

import pytest
import sinter

from colour_ptas.circuits import code_capacity_circuit
from colour_ptas.tools.cli import report
from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.reports import plots
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.results.records import HEADER, EstimateRecord, format_record
from colour_ptas.tools.results.rows import format_row

from support.command_line import output, run


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, *parts):
    """Write each part under a header of its own, as `cat` would join them."""
    header, line = (HEADER, format_record) if path.endswith("jsonl") else (sinter.CSV_HEADER, format_row)
    pathlib.Path(path).write_text("".join(f"{header}\n{''.join(map(line, part))}" for part in parts))
    return path


def counted(key, errors, d=5, p=0.1):
    return sinter.TaskStats(key, "ptas", {"d": d, "p": p}, 10**5, errors, 0, 1)


def weighted(key, failures, d=5, p=0.1):
    return EstimateRecord(key, "ptas", {"d": d, "p": p}, 1, Tally(10**5, failures, failures, failures**0.5))


BOTH_FORMATS = pytest.mark.parametrize(("suffix", "batch"), [("csv", counted), ("jsonl", weighted)])


def search(p, decoder):
    """Return the lightest failure's weights in the main table, and in that of the earlier circuits."""
    code_capacity_circuit(3, p).to_file("mine.stim")
    flags = "--max_shots", 1024, "--processes", 1, "--quiet"
    text = run("worst_case", "--circuits", "mine.stim", "--decoders", decoder, *flags).out.decode()
    now, _, before = text.partition("earlier circuits")
    return [re.findall(r" 2 \((\S+)\)", part) for part in (now, before)]


def test_a_run_reports_on_the_circuit_as_it_is_now():
    # Two errors fail at distance 3. They weigh 2 ln 99 = 9.19 at p = 0.01, and 2 ln 999 = 13.81 at 0.001.
    assert search(0.01, "restriction") == [["9.19"], []]
    assert search(0.001, "concat-mwpm") == [["13.81"], ["9.19"]]
    assert search(0.01, "restriction") == [["9.19"], ["13.81"]]


def test_a_sweep_does_not_blend_an_edited_circuit():
    flags = "--decoders", "restriction", "--max_shots", 1000, "--processes", 1, "--report", "plot.svg"
    for p in (0.5, 1e-9):
        code_capacity_circuit(3, p).to_file("mine.stim")
        text = run("sweep", "--circuits", "mine.stim", *flags).out.decode()
    assert re.search(r"mine.stim +<2.99e-03\n", text)
    assert re.search(r"mine.stim \(id \w{8}\) +[45]\.\d\de-01", text)


@BOTH_FORMATS
def test_an_earlier_id_is_in_no_table_fit_or_plot_of_the_newest(suffix, batch, monkeypatch):
    curves = [
        batch(f"{d},{p}", round(20_000 * (p / 0.1) ** (d / 4)), d, p)
        for d in (5, 7, 9)
        for p in (0.09, 0.1, 0.11)
    ]
    plotted, draw = [], plots.report_figure
    monkeypatch.setattr(plots, "report_figure", lambda rates, **_: plotted.append(rates) or draw(rates[:1]))
    alone = run("report", write(f"new.{suffix}", curves), "--out", "plot.svg")
    both = run("report", write(f"both.{suffix}", [batch("old", 700), *curves]), "--out", "plot.svg")
    assert both.out.startswith(alone.out)
    assert re.search(rb"d=5,p=0.1 \(id old\) +7.00e-03", both.out)
    assert plotted[0] == plotted[1]
    assert "edited" in both.err


@BOTH_FORMATS
def test_a_repeated_batch_counts_once(suffix, batch):
    first, second = [batch("a", 10), batch("a", 20)], [batch("a", 15)]
    short, long = write(f"short.{suffix}", first), write(f"long.{suffix}", first + second)
    twice = write(f"twice.{suffix}", first + second, first + second)
    expected = output("report", long)
    assert b"1.50e-04 +-15%" in expected
    for files in ([twice], [long, long], [short, long], [long, short], [twice, short]):
        result = run("report", *files)
        assert (result.status, result.out) == (0, expected)
        assert "counted once" in result.err
    assert output("report", short, write(f"rest.{suffix}", second)) == expected
    assert [row.shots for row in read_results(pathlib.Path(twice).read_text()).totals.values()] == [3 * 10**5]


def test_equal_counts_within_a_run_are_separate_batches():
    (total,) = report._read([write("a.csv", [counted("a", 0)] * 2)])
    assert total.shots == 2 * 10**5


def test_a_csv_is_refused_beside_its_own_totals():
    batches = [counted("a", 10), counted("a", 20)]
    result = run("report", write("a.csv", batches), write("sum.csv", [batches[0] + batches[1]]))
    assert result.status == 1
    assert "count twice" in result.err
