import numpy as np
import pytest
import scipy.sparse

from colour_ptas.methods.dp import exact
from colour_ptas.methods.dp.exact import ExactSolver
from colour_ptas.methods.dp.planner import find_plan
from colour_ptas.methods.dp.rounding import SATURATED_STEPS, in_doubt, round_down
from colour_ptas.model.shots import pack

from support import oracles
from support.random_models import colour_code

WEIGHTS = {
    "spread": lambda rng, shape: rng.uniform(2, 4, shape),
    "near ties": lambda rng, shape: 3 + rng.uniform(0, 0.005, shape),
    "ties": lambda rng, shape: rng.choice([0.1, 0.2, 0.3, 0.35], shape),
    "light": lambda rng, shape: rng.choice([0, 1e-300, 1e-3, 3, 3, 3], shape) * rng.uniform(1, 2, shape),
    "saturating": lambda rng, shape: rng.choice([1, 10, 40], shape) * rng.uniform(1, 1.1, shape),
    "huge": lambda rng, shape: rng.choice([2.1, 3, 3.3, 1e308, np.inf], shape),
    "all huge": lambda rng, shape: rng.uniform(1e300, 2e300, shape),
}


@pytest.fixture(autouse=True)
def round_on_small_plans(monkeypatch):
    monkeypatch.setattr(exact, "_WORTH_ROUNDING", 0)
    monkeypatch.setattr(exact, "_WORTH_CHECKING", 0)


@pytest.mark.parametrize("kind", WEIGHTS)
@pytest.mark.parametrize("per_shot", [False, True])
@pytest.mark.parametrize("distance", [5, 9])
def test_rounding_changes_no_answer(kind, per_shot, distance, monkeypatch):
    model, rng, shots = colour_code(distance), np.random.default_rng(distance), 500
    own = WEIGHTS[kind](rng, model.num_mechanisms)
    weights = WEIGHTS[kind](rng, (shots, len(own))) if per_shot else None
    solver = ExactSolver(model.checks, model.flips, own, find_plan(model.checks, model.flips))
    _, syndromes = oracles.sample_syndromes(model.checks, 0.15, shots, 1)
    classes = rng.integers(0, 2, shots)
    with np.errstate(over="ignore"):  # `predict` refuses a shot that has no correction of finite weight.
        finite = np.isfinite(solver.class_weights(pack(syndromes), weights)).any(axis=1)

    def answers():
        return (
            solver.solve(syndromes, weights),
            solver.solve(syndromes, weights, classes),
            *solver.predict(pack(syndromes[finite]), weights[finite] if per_shot else None),
        )

    rounded = answers()
    monkeypatch.setattr(ExactSolver, "_rounded", lambda *_: None)
    for found, on_doubles in zip(rounded, answers(), strict=True):
        np.testing.assert_array_equal(found, on_doubles)
    if distance == 5 and not per_shot and kind != "huge":
        least = oracles.brute_force_minimum(model.checks, own, syndromes)
        np.testing.assert_allclose(rounded[0] @ own, least, rtol=1e-12)


@pytest.mark.parametrize("observed", [0, 1])
def test_many_light_columns_against_one_on_both_sides_of_the_bound(observed):
    """On a ring, one syndrome is explained by column 0 or by all the others."""
    ring = np.eye(7, dtype=np.uint8)
    checks = scipy.sparse.csc_array(ring + np.roll(ring, 1, axis=0))
    flips = scipy.sparse.csc_array(ring[:observed])
    weights = np.tile(np.random.default_rng(0).uniform(0.9, 1.1, 7), (400, 1))
    excess = np.linspace(-0.004, 0.004, 400)
    weights[:, 0] = weights[0, 1:].sum() + excess
    solver = ExactSolver(checks, flips, weights[0], find_plan(checks, flips))
    syndromes = np.tile(checks.toarray()[:, 0].astype(bool), (400, 1))
    np.testing.assert_array_equal(solver.solve(syndromes, weights)[:, 0], excess < 0)
    assert (solver.predict(pack(syndromes), weights)[0] == (excess < 0)[:, None]).all()
    costs, slack = round_down(weights)
    roots = np.stack([costs[:, 0, 1], costs[:, 1:, 1].sum(axis=1, dtype=np.uint16)], axis=1)
    doubted, misled = in_doubt(roots, slack), (roots[:, 0] < roots[:, 1]) != (excess < 0)
    assert roots.max() < SATURATED_STEPS
    assert misled.any()
    assert doubted[misled].all()
    assert not doubted[[0, -1]].any()
