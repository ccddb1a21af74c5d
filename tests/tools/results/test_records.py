import json
import math

import pytest
import sinter

from colour_ptas.tools.rare.tally import Tally
from colour_ptas.tools.results.ledger import open_ledger, read_results
from colour_ptas.tools.results.records import (
    HEADER,
    RECORDS,
    Case,
    EstimateRecord,
    WorstCaseRecord,
    format_record,
)

from support.command_line import SAVED_AS

METADATA = {"d": 5, "p": 0.001, "noise": 'bit"flip\n'}
ESTIMATE = EstimateRecord("a", "ptas", METADATA, 0.5, Tally(100, 2, 7e-190, 5e-190, 0.0, (0, 1, 2), 3))
LATER = EstimateRecord("a", "ptas", METADATA, 0.25, ESTIMATE.tally)
SEARCH = WorstCaseRecord(
    "a", "ptas", METADATA, 0.5, 10, Case([1, 2], [0], 3.5), Case([4], [], math.inf), (0, 1)
)
# As version 1 was first written. It must open in every release.
VERSION_1 = """{"format": "colour-ptas rare failures", "version": 1}
{"kind": "estimate", "id": "a", "decoder": "ptas", "metadata": {"d": 5}, "seconds": 0.5, "shots": 100, \
"failures": 2, "weight_sum": 7e-09, "weight_norm": 5e-09, "unseen_norm": 1e-09}
{"kind": "worst_case", "id": "a", "decoder": "ptas", "metadata": {"d": 5}, "seconds": 0.5, "shots": 10, \
"lightest": {"errors": [1, 2], "prediction": [0], "weight": 3.5}, \
"largest_ratio": {"errors": [4], "prediction": [], "ratio": "inf"}}
"""


def test_version_1_reads_and_writes_as_it_did():
    estimate, search = read_results(VERSION_1).totals.values()
    assert estimate.tally == Tally(100, 2, 7e-9, 5e-9, 1e-9)
    assert (search.lightest, search.largest_ratio) == (SEARCH.lightest, SEARCH.largest_ratio)
    assert f"{HEADER}\n{format_record(estimate)}{format_record(search)}" == VERSION_1


def test_a_file_cut_at_any_byte_keeps_its_whole_lines_and_nothing_else(tmp_path):
    path = tmp_path / "rare.jsonl"
    with open_ledger(str(path), RECORDS) as ledger:
        ledger.add(ESTIMATE)
        ledger.add(SEARCH)
    data = path.read_bytes()
    _, first, second = (index for index, byte in enumerate(data) if byte == ord("\n"))
    for cut in range(len(data) + 1):
        path.write_bytes(data[:cut])
        with open_ledger(str(path), RECORDS) as ledger:
            ledger.add(LATER)
        expected = [ESTIMATE + LATER if cut >= first else LATER, *[SEARCH] * (cut >= second)]
        assert list(read_results(path.read_text()).totals.values()) == expected


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_a_saved_file_is_resumed_or_left_as_it_is(tmp_path, saved):
    path = tmp_path / "rare.jsonl"
    path.write_bytes(before := saved(f"{HEADER}\n{format_record(ESTIMATE)}"))
    try:
        with open_ledger(str(path), RECORDS) as ledger:
            ledger.add(LATER)
    except ValueError:
        assert saved is SAVED_AS["utf16_no_mark"]
        assert path.read_bytes() == before
    else:
        with open_ledger(str(path), RECORDS) as ledger:
            assert [row.shots for row in ledger.totals.values()] == [200]


def test_searches_add_up_to_the_worst_of_each_kind():
    other = WorstCaseRecord("a", "ptas", METADATA, 1, 5, Case([9], [0], 1.0), Case([9], [0], 2.0))
    total = WorstCaseRecord("a", "ptas", METADATA, 1, 1, None, None) + SEARCH + other
    assert total.covered_weights == (0, 1)
    assert (total.shots, total.lightest, total.largest_ratio) == (16, other.lightest, SEARCH.largest_ratio)


def test_sinter_and_sweep_cannot_take_weights_for_counts(tmp_path):
    path = tmp_path / "rare.jsonl"
    path.write_text(VERSION_1)
    with pytest.raises(ValueError, match="CSV"):
        sinter.read_stats_from_csv_files(path)
    with pytest.raises(ValueError, match="not a sinter CSV"), open_ledger(str(path)):
        pass
    path.write_text(sinter.CSV_HEADER + "\n")
    with pytest.raises(ValueError, match="not a file of rare failures"), open_ledger(str(path), RECORDS):
        pass


@pytest.mark.parametrize(
    ("record", "change", "message"),
    [
        (ESTIMATE, {"kind": "count"}, "kind must be"),
        (ESTIMATE, {"shots": 0}, "shots must be"),
        (ESTIMATE, {"failures": 101}, "failures must be"),
        (ESTIMATE, {"weight_sum": math.nan}, "weight_sum must be"),
        (ESTIMATE, {"weight_sum": 1}, "No 2 weights"),
        (ESTIMATE, {"decoder": "other"}, "another decoder"),
        (ESTIMATE, {"light_failures": -1}, "light_failures must be"),
        (SEARCH, {"covered_weights": [2]}, "covered_weights must be"),
        (SEARCH, {"covered_weights": None}, "covered_weights must be"),
        (SEARCH, {"lightest": None}, "Only one"),
        (SEARCH, {"lightest": {"errors": [-1]}}, "errors must be"),
        (
            SEARCH,
            {"lightest": {"errors": [1, 1]}},
            r"errors must be a list of distinct indices, not \[1, 1\]",
        ),
        (SEARCH, {"lightest": {"errors": [], "prediction": [0.5]}}, r"prediction must be .*, not \[0.5\]"),
        (SEARCH, {"lightest": {"errors": [], "prediction": [True]}}, r"prediction must be .*, not \[true\]"),
        (ESTIMATE, {"shots": "100"}, "shots must be a whole number above 0, not the text '100'"),
        (ESTIMATE, {"failures": 2.0}, "failures must be a count up to shots, not the decimal 2.0"),
        (ESTIMATE, {"seconds": "0.5"}, "seconds must be a number, 0 or more, not the text '0.5'"),
        (ESTIMATE, {"id": 7}, r"id must be some text, not 7\."),
        (SEARCH, {"lightest": {"errors": []}}, "no prediction"),
    ],
)
def test_a_damaged_line_is_named(record, change, message):
    line = json.dumps(json.loads(format_record(record)) | change)
    with pytest.raises(ValueError, match=f"Line 3: .*{message}"):
        read_results(f"{HEADER}\n{format_record(record)}{line}\n")


def test_a_later_version_is_refused_even_in_joined_files():
    with pytest.raises(ValueError, match="version 2, and this release reads version 1"):
        read_results(VERSION_1 + VERSION_1.replace('"version": 1', '"version": 2'))


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ('"version": "1"', "version must be a number, 1 or more, not the text '1'."),
        ('"version": true', "version must be a number, 1 or more, not true."),
        ('"version": null', "version must be a number, 1 or more, not null."),
        ('"version": 0', "version must be a number, 1 or more, not 0."),
        ('"edition": 1', "It has no version."),
    ],
)
def test_a_damaged_version_is_not_taken_for_a_later_one(written, message):
    with pytest.raises(ValueError) as refusal:
        read_results(VERSION_1.replace('"version": 1', written))
    assert str(refusal.value) == message
