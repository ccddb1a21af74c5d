import numpy as np
import pytest
import scipy.sparse

from colour_ptas.methods.search.packing import solve_by_packing
from colour_ptas.model import Model
from colour_ptas.model.shots import pack
from colour_ptas.model.tanner import tanner_graph
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import dp_alone
from support.planar_codes import square_octagon_triangle

UNIT = 1024
CHECKS = {
    "6.6.6": triangle(15).check_matrix,
    "4.8.8": square_octagon_triangle(6),
    "random": np.unique(np.random.default_rng(0).random((16, 60)) < 0.15, axis=1)[:, 1:],
}


@pytest.mark.parametrize("counts", [(1, 2), (0, 4)])
@pytest.mark.parametrize("name", CHECKS)
def test_bounds_and_corrections_beside_the_dp(name, counts):
    checks = scipy.sparse.csc_array(CHECKS[name], dtype=np.uint8)
    weights = np.random.default_rng(1).integers(*counts, checks.shape[1])
    shots = oracles.sample_syndromes(checks, 0.04, 1000, 0)[1]
    model = Model.from_mechanisms(checks, checks[:0], weights.astype(float))
    minimum = dp_alone(model).solve(shots, None).chosen @ weights
    graph, steps = tanner_graph(checks), (UNIT * weights).astype(np.int16)
    bounds, is_solved, chosen = solve_by_packing(graph, steps, UNIT, pack(shots))

    assert (bounds <= UNIT * minimum).all()
    assert (oracles.syndromes_of(checks, chosen) == shots[is_solved]).all()
    assert (UNIT * (chosen @ weights) == bounds[is_solved]).all()
    assert 0.01 < is_solved.mean() < 1
    if counts == (1, 2):
        assert is_solved[bounds == UNIT * minimum].mean() > 0.9
    again = solve_by_packing(graph, steps, UNIT, pack(shots[::-1]))
    assert (again[0][::-1] == bounds).all()
    assert (again[2][::-1] == chosen).all()
