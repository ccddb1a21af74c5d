"""The DP that computes its tables again, against the one that keeps them all."""

import io
import sys

import numpy as np
import pytest
import scipy.sparse

from colour_ptas import Decoder
from colour_ptas.methods.dp import checkpoints
from colour_ptas.methods.dp.checkpoints import CheckpointSolver, choose_cuts
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.model.triangle import triangle
from colour_ptas.scheme import search

from support.oracles import sample_syndromes


def planned(checks):
    checks = scipy.sparse.csc_array(checks)
    no_flips = scipy.sparse.csc_array((0, checks.shape[1]), dtype=np.uint8)
    plan = find_plan(checks, no_flips, effort=0)
    return checks, plan, ExactSolver(checks, no_flips, np.ones(checks.shape[1]), plan)


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize(("distance", "copies"), [(21, 1), (7, 28)])
def test_cuts_bursts_and_lanes_change_no_answer(monkeypatch, distance, copies, cut, narrow):
    checks, plan, exact = planned(scipy.sparse.block_diag([triangle(distance).check_matrix] * copies))
    if cut:
        for name, value in {"_KEPT_ENTRIES": 0, "_LEAST_SEGMENT_ENTRIES": 8, "_BURST_ROWS": 64}.items():
            monkeypatch.setattr(checkpoints, name, value)
    if narrow:
        monkeypatch.setattr(checkpoints, "_FULL_WIDTH_BYTES", 0)
    solver, done = CheckpointSolver(checks, plan), []
    syndromes = np.vstack([sample_syndromes(checks, p, 35, seed=0)[1] for p in (0.05, 0.5)])
    assert np.array_equal(solver.solve(syndromes, done.append), exact.solve(syndromes))
    assert sum(done) >= 70 * solver.additions * (1 - 1e-9)
    assert (plan.additions < solver.additions <= 2 * plan.additions) == cut
    assert (choose_cuts(plan).entries < 0.7 * sum(plan.table_sizes)) == cut


def test_an_answer_that_overflows_a_byte_is_found_again():
    """Two defects on a long chain, with steps of one and of two, are few enough to be tried on bytes."""
    steps = [np.eye(1501, 1501 - size) + np.eye(1501, 1501 - size, k=-size) for size in (1, 2)]
    checks, plan, _ = planned(np.hstack(steps).astype(np.uint8))
    ends = np.arange(500, 1501, 5)
    syndromes = (np.arange(1501) == ends[:, None]) | (np.arange(1501) == 0)
    assert np.array_equal(CheckpointSolver(checks, plan).solve(syndromes).sum(axis=1), (ends + 1) // 2)


@pytest.mark.parametrize(
    ("limit", "value", "cause"), [("MAX_WIDTH", 5, "entries"), ("MAX_BYTES", 2**12, "GiB")]
)
def test_a_plan_past_a_limit_is_refused(monkeypatch, limit, value, cause):
    checks, plan, _ = planned(triangle(21).check_matrix)
    monkeypatch.setattr(checkpoints, limit, value)
    with pytest.raises(TooWide, match=cause):
        CheckpointSolver(checks, plan)


@pytest.mark.parametrize("at_a_terminal", [False, True])
def test_planning_and_running_show_progress_only_at_a_terminal(monkeypatch, at_a_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: at_a_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(search, "_DELAY_SECONDS", 0)
    checks = triangle(13).check_matrix
    Decoder.from_check_matrix(checks, portals=1, offsets=2).solve_batch(
        sample_syndromes(checks, 0.1, 4, seed=0)[1]
    )
    assert ("Planning the" in stream.getvalue()) == ("Running the" in stream.getvalue()) == at_a_terminal
