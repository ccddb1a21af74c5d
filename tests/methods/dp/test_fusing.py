import numba
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given

from colour_ptas.methods.dp import fusing
from colour_ptas.methods.dp.plan import Plan
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.program import (
    INNER_START,
    INNER_STOP,
    KIND,
    LISTED,
    as_lanes,
    downward,
    upward,
)
from colour_ptas.runtime.jit import VECTOR_BYTES
from colour_ptas.runtime.lanes import Steps, new_arena

from support import oracles
from support.random_models import colour_code, random_checks, seeds

BARRED = 2**16 - 1


@numba.njit
def run(program, arena):
    fusing.run_fused(Steps(), Steps(), program, 0, len(program.steps), arena)


def conditional_minima(plan: Plan, costs):
    """For each column and value, the least cost of a set with no syndrome, from the two fused passes."""
    up = upward(plan, keep_tables=True)
    programs = [fusing.fuse(program) for program in (up, downward(plan))]
    lanes, half = as_lanes(new_arena(programs[1].size), Steps()), up.size // VECTOR_BYTES
    lanes[:] = BARRED
    lanes[half + up.root // VECTOR_BYTES] = 0
    lanes[: costs.size] = costs.reshape(-1, 1)
    for program in programs:
        run(program, lanes.ctypes.data)
    outside = lanes[half : half + costs.size, -1].reshape(-1, 2)
    return np.where(outside == BARRED, np.inf, costs + outside), programs


def assert_brute_force_agrees(checks, rng):
    costs = rng.integers(0, 100, (checks.shape[1], 2))
    found, programs = conditional_minima(find_plan(checks, checks[:0]), costs)
    symptoms, totals = oracles.every_error_set(checks, costs[:, 1] - costs[:, 0])
    sets = np.flatnonzero(symptoms == 0)
    for (column, value), least in np.ndenumerate(found):
        assert least == costs[:, 0].sum() + totals[sets[sets >> column & 1 == value]].min(initial=np.inf)
    return programs


@given(seeds)
def test_fused_passes_give_the_brute_force_min_marginals(seed):
    rng = np.random.default_rng(seed)
    if (checks := random_checks(rng)).shape[1] > 1:
        assert_brute_force_agrees(checks, rng)


def test_lists_hold_sums_of_every_length(monkeypatch):
    monkeypatch.setattr(fusing, "MAX_LISTED_TERMS", 2**20)
    checks = scipy.sparse.csc_array(np.random.default_rng(0).integers(0, 2, (7, 15), dtype=np.uint8))
    steps = np.concatenate(
        [each.steps for each in assert_brute_force_agrees(checks, np.random.default_rng(0))]
    )
    assert (steps[:, KIND] == LISTED).all()
    assert set(steps[:, INNER_STOP] - steps[:, INNER_START]) >= {1, 2, 4, 8, 16}


@pytest.mark.parametrize("limit", [4, 8])
def test_lists_and_joins_take_turns(monkeypatch, limit):
    monkeypatch.setattr(fusing, "MAX_LISTED_TERMS", limit)
    for program in assert_brute_force_agrees(colour_code(5).checks, np.random.default_rng(limit)):
        assert set(program.steps[:, KIND] == LISTED) == {True, False}
