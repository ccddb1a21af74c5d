import numpy as np
import pytest

import colour_ptas
from colour_ptas.ladder.views import ThreeViews
from colour_ptas.model import Model
from colour_ptas.model.shots import pack
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import dp_held_back
from support.planar_codes import Noisy, hexagonal_rectangle, square_octagon_triangle
from support.random_models import colour_code

HEXAGONAL = triangle(9).check_matrix.toarray()
MODELS = {
    "depolarising": (HEXAGONAL, [[0.04]] * 3),
    "4.8.8": (square_octagon_triangle(4), [[0.04]] * 3),
    "rectangle": (hexagonal_rectangle(3, 3), [[0.025]] * 3),
    "biased": (HEXAGONAL, [[0.01], [0.1], [0.02]]),
    "no Z": (HEXAGONAL, [[0.06], [0], [0.06]]),
    "unequal": (HEXAGONAL, np.random.default_rng(0).uniform(0.001, 0.09, (3, 61))),
}


def after_the_views(ladder, shots):
    [views] = [rung for rung in ladder.finders if isinstance(rung, ThreeViews)]
    known = ladder.start(pack(shots), None)
    views.run(known, known.with_defects)
    return known


@pytest.mark.parametrize("view_dps", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_bounds_and_settled_classes_beside_the_joint_dp(name, view_dps):
    noisy = Noisy(*MODELS[name])
    kept, shots = noisy.p > 0, noisy.sample(1000)[0]
    checks, flips = noisy.checks.tocsc()[:, kept], noisy.flips.tocsc()[:, kept]
    model = Model.from_mechanisms(checks, flips, np.log(1 / noisy.p[kept] - 1))
    ladder = dp_held_back(model, with_views=True, view_dps=view_dps).ladder
    known = after_the_views(ladder, shots)
    least, second = np.sort(ladder.structure.dp.class_weights(pack(shots)))[:, :2].T

    is_taken = np.isfinite(known.weight)
    assert is_taken.all() if view_dps else is_taken.mean() > 0.1
    assert (oracles.syndromes_of(checks, known.chosen) == shots)[is_taken].all()
    assert (known.bound <= least * (1 + 1e-12)).all()
    assert (
        np.isclose(known.bound, least, rtol=0.01)[is_taken].mean() > 0.1
    )  # The bound is tested where it binds.
    assert (known.weight < second - 1e-9)[known.settled].all()
    assert not known.may_tie[known.settled].any()
    assert known.may_tie[known.with_defects][np.isclose(least, second)[known.with_defects]].all()
    if view_dps or name in ("depolarising", "4.8.8"):
        assert known.settled[is_taken].mean() > 0.5
    assert (after_the_views(ladder, shots[5:9]).chosen == known.chosen[5:9]).all()


def test_parity_leaves_the_other_class_open_where_a_view_is_not_proved():
    """With a loose epsilon, a view often stops above its bound."""
    model = colour_code(11, 0.08, "depolarising")
    shots = oracles.sample_syndromes(model.checks, 0.025, 3000, 0)[1]
    ladder = dp_held_back(model, epsilon=2, with_views=True, view_dps=False).ladder
    known = after_the_views(ladder, shots)
    least, second = np.sort(ladder.structure.dp.class_weights(pack(shots)))[:, :2].T
    assert (known.bound < least - 1).sum() > 20
    assert (known.bound <= least + 1e-9).all()
    assert (known.weight < second - 1e-9)[known.settled].all()


@pytest.mark.filterwarnings("error::colour_ptas.UnprovedWarning")
def test_the_views_settle_nearly_every_sparse_shot_of_a_large_code():
    circuit = colour_ptas.code_capacity_circuit(41, 0.03, noise="depolarising")
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(200, separate_observables=True)
    model = Model.from_dem(circuit.detector_error_model())
    known = after_the_views(dp_held_back(model, with_views=True).ladder, shots)
    assert known.settled.mean() > 0.95
    assert (known.flips() == flips)[known.settled].all()
    assert (colour_ptas.Decoder.from_stim_circuit(circuit).decode_batch(shots) == flips).all()
