"""The flags for imperfect devices, and the threshold against one of them."""

import numpy as np
import pytest
import sinter
import stim
from scipy import special

from colour_ptas import code_capacity_circuit

from support.command_line import output, refusal, run


def test_each_device_gets_its_own_file(tmp_path):
    flags = [
        "--noise",
        "depolarising",
        "--bias",
        "10",
        "--erasure",
        "0",
        "0.2",
        "--dead",
        "0.1",
        "--dead_seed",
        "7",
    ]
    output("circuit", "-d", 5, "-p", 0.05, *flags, "--out_dir", tmp_path)
    start = "d=5,p=0.05,noise=depolarising,bias=10.0"
    names = [f"{start},dead=0.1,dead_seed=7.stim", f"{start},erasure=0.2,dead=0.1,dead_seed=7.stim"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    made = code_capacity_circuit(5, 0.05, noise="depolarising", bias=10, erasure=0.2, dead=0.1, dead_seed=7)
    assert stim.Circuit.from_file(tmp_path / names[1]) == made


def test_a_report_keeps_devices_apart_even_at_different_rates(tmp_path):
    flags = [
        "--distances",
        5,
        "--decoders",
        "ptas",
        "--max_shots",
        300,
        "--out",
        tmp_path / "a.csv",
        "--quiet",
    ]
    for more in [0.1, "--erasure", 0], [0, "--erasure", 0.4], [0.05, "--dead", 0.1]:
        assert run("sweep", *flags, "--processes", 1, "--probabilities", *more).status == 0
    text = output("report", tmp_path / "a.csv").decode()
    for terms in "", ", erasure=0.4", ", dead=0.1, dead_seed=0":
        assert f"Failures per shot, bitflip noise{terms} (" in text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--bias 3", "needs depolarising"),
        ("--erasure 20", "from 0 to 1"),
        ("--dead_seed 1", "no effect without --dead"),
        ("--noise phenomenological --dead 0.1", "at code capacity"),
        ("--probabilities 0 --erasure 0 0.1", "above 0"),
        ("--circuits a.stim --dead 0.1", "--dead, not both"),
    ],
)
def test_bad_flags_are_refused_before_any_file_is_made(tmp_path, flags, words):
    assert words in refusal("sweep", *flags.split(), "--out", tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


def test_the_threshold_against_a_term(tmp_path):
    rows, thresholds = [sinter.CSV_HEADER], {0: 0.11, 0.2: 0.07, 0.4: 0.025}
    for erasure, threshold in thresholds.items():
        for d in 11, 21, 31:
            for p in threshold * np.linspace(0.9, 1.1, 5):
                terms = {"d": d, "p": float(p), "noise": "bitflip"} | (
                    {"erasure": erasure} if erasure else {}
                )
                errors = round(1e6 * special.expit(-2 + (p / threshold - 1) * d**0.7))
                row = sinter.TaskStats(
                    strong_id=str(len(rows)), decoder="ptas", json_metadata=terms, shots=10**6, errors=errors
                )
                rows.append(row.to_csv_line())
    (path := tmp_path / "a.csv").write_text("\n".join([*rows, ""]))
    result = run("report", path, "--threshold_against", "erasure", "--out", tmp_path / "a.svg")
    cells = [line.split() for line in result.out.decode().splitlines()[3:]]
    assert {float(row[2]): float(row[3][:-1]) / 100 for row in cells} == pytest.approx(thresholds, rel=1e-3)
    assert "erased share" in (tmp_path / "a.svg").read_text()
    assert "There are: erasure" in refusal("report", path, "--threshold_against", "dead")
