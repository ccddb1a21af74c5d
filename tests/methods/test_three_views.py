import numpy as np
import pytest

from colour_ptas.ladder.structure import Structure
from colour_ptas.model import Model
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.planar_codes import Noisy, hexagonal_rectangle, square_octagon_triangle

HEXAGONAL = triangle(9).check_matrix.toarray()
MODELS = {
    "depolarising": (HEXAGONAL, [[0.04]] * 3),
    "4.8.8": (square_octagon_triangle(4), [[0.04]] * 3),
    "rectangle": (hexagonal_rectangle(3, 3), [[0.025]] * 3),
    "biased": (HEXAGONAL, [[0.01], [0.1], [0.02]]),
    "no Z": (HEXAGONAL, [[0.06], [0], [0.06]]),
    "unequal": (HEXAGONAL, np.random.default_rng(0).uniform(0.001, 0.09, (3, 61))),
}


@pytest.mark.parametrize("name", MODELS)
def test_bounds_and_settled_classes_beside_the_joint_dp(name):
    noisy = Noisy(*MODELS[name])
    kept, shots = noisy.p > 0, noisy.sample(1000)[0]
    checks, flips = noisy.checks.tocsc()[:, kept], noisy.flips.tocsc()[:, kept]
    structure = Structure(Model.from_mechanisms(checks, flips, weights := np.log(1 / noisy.p[kept] - 1)))
    chosen, bounds, is_lightest = structure.views.solve(pack(shots))
    least, second = np.sort(structure.dp.class_weights(pack(shots)))[:, :2].T

    assert (oracles.syndromes_of(checks, chosen) == shots).all()
    assert (bounds <= least * (1 + 1e-12)).all()
    assert np.isclose(bounds, least).mean() > 0.1  # The bound is tested where it binds.
    assert (chosen @ weights < second)[is_lightest].all()
    assert (second > least + 1e-9)[is_lightest].all()
    assert is_lightest.mean() > 0.5
    again = structure.views.solve(pack(shots[5:8]))
    assert (again.chosen == chosen[5:8]).all()
