"""A short run through every dependency. .ci/floors repeats it with their lowest versions."""

import numpy as np
import pytest
import scipy.optimize
import sinter

import colour_ptas
from colour_ptas import Decoder
from colour_ptas.methods.one_shot import lightest_below
from colour_ptas.model.triangle import triangle

from support.command_line import run
from support.random_models import sampled


def test_the_dp_and_the_scheme_agree_and_a_shot_is_drawn(tmp_path):
    circuit = colour_ptas.code_capacity_circuit(15, 0.05)
    shots, flips = sampled(circuit, 200)
    decoder = Decoder.from_stim_circuit(circuit)
    found = decoder.solve_batch(shots)
    assert (found.observables != flips).mean() < 0.03
    scheme = Decoder.from_stim_circuit(circuit, portals=1, offsets=1, strict=True).solve_batch(shots)
    np.testing.assert_allclose(scheme.weight, found.weight)
    colour_ptas.draw(decoder, shots[0]).savefig(tmp_path / "shot.png")
    assert (tmp_path / "shot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("strict", [False, True])
def test_a_code_past_the_dp(strict):
    circuit = colour_ptas.code_capacity_circuit(41, 0.04)
    shots, flips = sampled(circuit, 16)
    found = Decoder.from_stim_circuit(circuit, strict=strict).solve_batch(shots)
    assert found.proved.all()
    assert (found.observables == flips).all()


def test_highspy_runs_beside_scipys_own_copy_of_highs():
    checks, syndrome = triangle(3).check_matrix, np.ones(3, dtype=bool)
    for _ in range(2):
        assert scipy.optimize.milp([1], integrality=[1], bounds=(1.5, 3)).fun == 2
        assert lightest_below(checks, syndrome, np.ones(7), 5).sum() == 1
        assert lightest_below(checks, syndrome, np.ones(7), 1) is None


def test_a_sweep_with_a_plot(tmp_path):
    stats, plot = tmp_path / "sweep.csv", tmp_path / "sweep.png"
    result = run(
        *("sweep", "--distances", 5, "--probabilities", 0.05, "--noise", "depolarising", "--max_shots", 500),
        *("--decoders", "ptas-ml", "ptas-audit", "restriction", "concat-mwpm"),
        *("--processes", 1, "--quiet", "--out", stats, "--report", plot),
    )
    assert result.status == 0, result.err
    rows = sinter.read_stats_from_csv_files(stats)
    assert [row.shots for row in rows] == [500] * 4
    assert max(row.errors for row in rows) < 50
    assert plot.read_bytes().startswith(b"\x89PNG")
