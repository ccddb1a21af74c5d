"""Which case `draw --worst_case` picks, and what it advises."""

import math
import pathlib

import pytest

from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.points.task_ids import portable_id
from colour_ptas.tools.results.records import HEADER, Case, WorstCaseRecord, format_record

from support.command_line import output, refusal

DRAW = "draw", "--worst_case", "cases.jsonl", "--out", "case.svg"
POINTS = [
    GridPoint("ptas", "bitflip", 3, 0.01),
    GridPoint("ptas", "bitflip", 3, 0.001),
    GridPoint("ptas", "depolarising", 3, 0.01),
    GridPoint("ptas", "phenomenological", 3, 0.02, 1),
    GridPoint("ptas", "phenomenological", 3, 0.02, 3),
]


def record(point, task_id=None):
    """No error at all, with a flip predicted, is a failure on any circuit."""
    case = Case([], [0], 0)
    return WorstCaseRecord(task_id or portable_id(point.task()), "ptas", point.metadata, 1, 1, case, case)


def write(*records):
    pathlib.Path("cases.jsonl").write_text(f"{HEADER}\n{''.join(map(format_record, records))}")


@pytest.fixture(autouse=True)
def cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(*map(record, POINTS))


@pytest.mark.parametrize(
    ("flags", "p"),
    [("-p 1e-3", 0.001), ("--probability 0.01 --noise bitflip", 0.01), ("--rounds 1", 0.02)],
)
def test_the_flags_pick_a_case(flags, p):
    output(*DRAW, *flags.split())
    assert f"drawn: weight {3 * math.log((1 - p) / p):.2f}" in pathlib.Path("case.svg").read_text()


def test_the_advice_names_only_flags_that_would_help():
    advice = refusal(*DRAW, "--decoder", "ptas", "--distance", 3, "-p", 0.01)
    assert advice.endswith("2 worst cases fit. Pick one with --noise (bitflip, depolarising).\n")
    assert "choices are: 0.01, 0.001, 0.02." in refusal(*DRAW, "-p", 0.3)


def test_only_the_id_tells_an_edited_circuit_apart():
    write(record(POINTS[0], "0123456789"), current := record(POINTS[0]))
    assert f"with --id (01234567, {current.task_id[:8]})." in refusal(*DRAW)
    output(*DRAW, "--id", current.task_id)


def test_no_file_is_asked_for_where_none_would_do():
    assert "noisy measurements cannot be drawn" in refusal(*DRAW, "--rounds", 3)
