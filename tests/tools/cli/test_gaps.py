"""`predict --gaps_out`."""

import itertools

import numpy as np
import pytest

from support.command_line import experiment, output, refusal, stim_file


@pytest.mark.parametrize("name", ["ptas", "ptas-audit"])
def test_gaps_are_those_of_brute_force_and_leave_predictions_alone(name, tmp_path):
    run = experiment(tmp_path, 5000, distance=3)
    words = "predict", "--dem", tmp_path / "code.dem", "--in", stim_file(tmp_path / "in.b8", "b8", run.events)
    assert output(*words, "--decoder", name, "--gaps_out", tmp_path / "gaps") == output(*words)
    errors = np.array(list(itertools.product([False, True], repeat=7)))
    events, flips, _ = run.dem.compile_sampler().sample(128, recorded_errors_to_replay=errors)
    lightest = np.full((8, 2), np.inf)
    np.minimum.at(lightest, (events @ [1, 2, 4], flips[:, 0].astype(int)), errors.sum(axis=1) * np.log(9))
    expected = np.ptp(lightest, axis=1)[run.events @ [1, 2, 4]]
    np.testing.assert_allclose(np.loadtxt(tmp_path / "gaps"), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-"], "same file"),
        (["gaps", "--out", "./gaps"], "same file"),
        (["in.b8"], "also an input"),
        (["gaps", "--decoder", "restriction"], "baseline"),
        (["gaps", "--in_format", "01"], "in.b8"),
    ],
)
def test_a_refusal_keeps_the_old_gaps(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    stim_file(tmp_path / "in.b8", "b8", experiment(tmp_path, 10, distance=3).events)
    (tmp_path / "gaps").write_text("old")
    assert cause in refusal("predict", "--dem", "code.dem", "--in", "in.b8", "--gaps_out", *flags)
    assert (tmp_path / "gaps").read_text() == "old"
