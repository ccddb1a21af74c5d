"""Ids are alike on every platform, and those that any platform stored are still known."""

import pathlib

import pytest
import sinter
import stim

import colour_ptas
from colour_ptas.tools.points.grid import FilePoint
from colour_ptas.tools.points.task_ids import portable_id, rare_ids, sweep_ids
from colour_ptas.tools.results.ledger import read_results
from colour_ptas.tools.results.records import HEADER, WorstCaseRecord, format_record
from colour_ptas.tools.results.rows import format_row

from support.command_line import output, run
from support.platforms import DIGITS, print_models_with

NAME, METADATA = "d=3,p=0.1.stim", {"d": 3, "p": 0.1}
STEANE = str(colour_ptas.code_capacity_circuit(3, 0.1))
TAGGED = STEANE.replace("X_ERROR(0.1) 0 1", "X_ERROR[idle](0.1) 0 1\nX_ERROR(0.1)")
TAGGED = TAGGED.replace("DETECTOR(", "DETECTOR(0.866, ")
# Version 0.2.0 gave these ids to the tagged circuit, when stim printed so many digits.
RELEASED_RARE_IDS = {
    16: "c0195b052e600db271a85d214c3042933f6b139dbc86a9b1f0436c25ddb97b4e",
    19: "259a23fd0b804c8d4aa6fc19811c49342772afb6bd32c6245b352b96b16ab358",
    34: "f835c8fcf5ccf456bb2d9f0d297f8de3fd2198596ba8ed91d1046c345b889f8f",
}
RELEASED_SWEEP_IDS = {
    16: "19fc70ea619f87cdeea040c56dab07708c81cf5df131338c750ac69262276328",
    19: "069ddf6670e8939f603bda891267aa0fab846ebb3b0dffd0a2cd269028a66d42",
    34: "462f8d7d318acf121132c8706a0f271361d345d8c6f49be3a27e8c21052b7956",
}
FLAGS = "--circuits", NAME, "--decoders", "restriction", "--processes", 1, "--quiet"
# Sixteen digits do not fix some of this model's numbers.
REPEATED = """
REPEAT 100 {
    X_ERROR[my_error(x) \\C(1)](0.1) 0
    DEPOLARIZE1[idle](0.2) 0
    MR 0
    SHIFT_COORDS[step](0.1, 0.7)
    DETECTOR[check](0.866, 0.30000000000000004) rec[-1]
}
OBSERVABLE_INCLUDE(0) rec[-1]
"""


def task(text):
    return FilePoint("restriction", NAME, METADATA, text).task()


@pytest.fixture
def circuit_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pathlib.Path(NAME).write_text(TAGGED)


@pytest.mark.parametrize("text", [STEANE, TAGGED, REPEATED], ids=["plain", "tagged", "repeated"])
def test_every_platform_makes_the_same_portable_id_and_knows_the_strong_ids_of_the_others(text, monkeypatch):
    dem = task(text).detector_error_model
    if stim.DetectorErrorModel(str(dem)) != dem:
        pytest.skip("this stim prints too few digits to stand in for the others")
    portable, known_strong, own_strong = set(), [], set()
    for digits in DIGITS.values():
        print_models_with(digits, monkeypatch)
        portable.add(portable_id(task(text)))
        known_strong.append(sweep_ids(task(text)))
        own_strong.add(task(text).strong_id())
        assert portable <= rare_ids(task(text))
    assert len(portable) == 1
    assert len(own_strong) > 1
    assert known_strong == [own_strong] * 3


def test_the_portable_id_tells_models_apart():
    def of_model(model):
        dem, empty = stim.DetectorErrorModel(model), stim.Circuit()
        return portable_id(
            sinter.Task(circuit=empty, detector_error_model=dem, decoder="ptas", skip_validation=True)
        )

    models = ["error(0.1) D0 D1", "error(0.100001) D0 D1", "error(0.1) D0 ^ D1", "error(0.1) D0 D1 L0"]
    models += ["error[a](0.1) D0 D1", "error[b](0.1) D0 D1", "error[a](0.100001) D0 D1"]
    models += ["detector(0.866) D0", "detector(0.866000001) D0"]
    assert len(set(map(of_model, models))) == len(models)


@pytest.mark.parametrize("digits", DIGITS.values(), ids=DIGITS)
def test_every_platform_knows_the_released_ids_of_all_three(digits, monkeypatch):
    print_models_with(digits, monkeypatch)
    assert rare_ids(task(TAGGED)) >= set(RELEASED_RARE_IDS.values())
    assert sweep_ids(task(TAGGED)) >= set(RELEASED_SWEEP_IDS.values())
    edited = task(TAGGED.replace("0.866", "0.867"))
    assert rare_ids(edited).isdisjoint(RELEASED_RARE_IDS.values())
    assert sweep_ids(edited).isdisjoint(RELEASED_SWEEP_IDS.values())


@pytest.mark.usefixtures("circuit_file")
def test_a_search_under_a_released_id_is_drawn_and_resumed():
    path = pathlib.Path("worst_case.jsonl")
    stored = WorstCaseRecord(RELEASED_RARE_IDS[34], "restriction", METADATA, 1, 1024, None, None)
    path.write_text(f"{HEADER}\n{format_record(stored)}")
    output("worst_case", *FLAGS, "--max_shots", 2048)
    (total,) = read_results(path.read_text()).totals.values()
    assert (total.task_id, total.shots) == (RELEASED_RARE_IDS[34], 2048)
    assert len(total.lightest.errors) == 2
    output("draw", NAME, "--worst_case", path, "--out", "case.svg")
    assert "restriction fails on 2 errors" in pathlib.Path("case.svg").read_text()


@pytest.mark.usefixtures("circuit_file")
def test_a_sweep_resumes_the_last_rows_that_another_platform_stored():
    rows = [sinter.TaskStats(RELEASED_SWEEP_IDS[n], "restriction", METADATA, n, 1, 0, 1) for n in (16, 34)]
    pathlib.Path("sweep.csv").write_text(sinter.CSV_HEADER + "\n" + "".join(map(format_row, rows)))
    assert run("sweep", *FLAGS, "--max_shots", 100).status == 0
    totals = {row.strong_id: row.shots for row in sinter.read_stats_from_csv_files("sweep.csv")}
    assert totals == {RELEASED_SWEEP_IDS[16]: 16, RELEASED_SWEEP_IDS[34]: 100}
