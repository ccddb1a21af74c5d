import functools

import numpy as np
import pytest
from hypothesis import given, settings

from colour_ptas.methods.windows import local_ascent
from colour_ptas.methods.windows.cover import FIRST_SLOT, LAST_SLOT, _balls, build_cover
from colour_ptas.methods.windows.dual_ascent import Cooling, DualAscent
from colour_ptas.methods.windows.local_ascent import Hierarchy, LocalAscent
from colour_ptas.methods.windows.multipliers import TYPICAL_STEPS
from colour_ptas.model.triangle import triangle

from support import oracles
from support.ladders import dp_alone
from support.random_models import model_from, random_checks, seeds

ROUNDS = Cooling(hot=0.1, cold=0.005, long_step=0.2, short_step=0.07, momentum=0.85).schedule(14, 1)


def hierarchies(checks, radii):
    covers = [build_cover(checks, radius) for radius in radii]
    return [Hierarchy(checks, covers[: count + 1]) for count in range(len(covers))]


@functools.cache
def on_triangle(distance, radii):
    checks = triangle(distance).check_matrix
    return checks, hierarchies(checks, radii)


def started(levels, errors, steps, rounds=3, disturb=None):
    ascent = DualAscent(levels[0].cover, errors, steps)
    ascent.advance(ROUNDS[:rounds])
    if disturb:
        ascent._multipliers[:] = disturb(ascent._multipliers.astype(int)).clip(-(2**15), 2**15 - 1)
        ascent._bounds()
    return LocalAscent(ascent.decomposition(np.arange(len(errors))))


def slots_of(cover):
    return [slice(window[FIRST_SLOT], window[LAST_SLOT]) for window in cover.windows]


def plain_minima(checks, radii, cover, multipliers, syndrome):
    """Each window's least cost, with the ball that it enforces found from its columns."""
    balls = [ball for radius in radii for ball in _balls(checks, radius, apart=radius)]
    checks = oracles.dense(checks)
    ball_of = {frozenset(np.flatnonzero(checks[ball].any(axis=0))): ball for ball in balls}
    assert len(ball_of) == len(cover.windows)
    for slots in slots_of(cover):
        ball = ball_of[frozenset(columns := cover.columns[slots])]
        yield oracles.trellis_minimum(checks[ball][:, columns], multipliers[slots], syndrome[ball])


@pytest.mark.parametrize("spread", [1, 600, 50_000])
def test_the_bound_is_the_plain_sum_of_minima_for_any_multipliers_and_across_hand_overs(spread):
    radii, rng = (0, 1, 2), np.random.default_rng(spread)
    checks, levels = on_triangle(7, radii)
    errors, syndromes = oracles.sample_syndromes(checks, 0.15, 5, spread)
    steps = rng.integers(0, 2000, errors.shape).astype(np.int16)
    exact = [oracles.trellis_minimum(checks, *shot) for shot in zip(steps, syndromes, strict=True)]
    ascent = started(
        levels, errors, steps, disturb=lambda old: old + rng.integers(-spread, spread, old.shape)
    )
    for count, windows in enumerate(levels, 1):
        # The correction changes between calls, as it does in the ladder.
        errors = errors ^ oracles.syndromes_of(checks.T, rng.random(syndromes.shape) < 0.1)
        bounds, cover = ascent.advance(windows, ROUNDS, np.arange(5), errors, steps), windows.cover
        assert (bounds <= exact).all()
        assert ascent.state.multipliers[:, windows.in_largest[windows.window_of_slot]].any()
        for shot, multipliers in enumerate(ascent.state.multipliers.astype(int)):
            minima = list(plain_minima(checks, radii[:count], cover, multipliers, syndromes[shot]))
            overshoot = np.minimum(steps[shot] - np.bincount(cover.columns, multipliers), 0).sum()
            assert (ascent.state.minima[shot] <= minima).all()
            assert bounds[shot] <= sum(minima) + overshoot
            if spread < 2**15:  # nothing saturates
                assert bounds[shot] == sum(minima) + overshoot
    assert not ascent._laid[:, : len(levels[0].cover.windows)].all()


@settings(max_examples=30)
@given(seeds)
def test_the_bound_never_passes_brute_force_on_any_matrix(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    levels, steps = (
        hierarchies(checks, (0, 1)),
        rng.integers(0, 12 * TYPICAL_STEPS, (1, checks.shape[1]), np.int16),
    )
    errors, syndromes = oracles.sample_syndromes(checks, 0.3, 40, seed)
    spread = rng.choice([1, 3000, 50_000])
    ascent = started(
        levels, errors, steps, disturb=lambda old: old + rng.integers(-spread, spread, old.shape)
    )
    minimum = oracles.brute_force_minimum(checks, steps[0], syndromes)
    for windows in [*levels, levels[-1]]:
        some = rng.permutation(40)[:30]
        assert (ascent.advance(windows, ROUNDS, some, errors[some], steps) <= minimum[some]).all()


@pytest.fixture(scope="module")
def solved():
    checks, levels = on_triangle(15, (1, 2, 3))
    syndromes = oracles.sample_syndromes(checks, 0.09, 70, 0)[1]
    lightest = dp_alone(model_from(checks, np.ones(checks.shape[1]))).solve(syndromes, None).chosen
    return levels, lightest, np.full((1, checks.shape[1]), TYPICAL_STEPS, dtype=np.int16)


def climb(levels, chosen, steps):
    """Return the bounds after each level, and the last state."""
    ascent, shots, bounds = started(levels, chosen, steps), np.arange(len(chosen)), []
    for windows in levels:
        bounds += [ascent.advance(windows, ROUNDS, shots, chosen, steps) for _ in range(2)][-1:]
    return np.array(bounds), ascent.state


def test_larger_windows_bring_the_bound_up_to_the_exact_minimum(solved):
    gaps = TYPICAL_STEPS * solved[1].sum(axis=1) - climb(*solved)[0]
    assert (gaps >= 0).all()
    assert (np.diff(gaps.mean(axis=1)) < 0).all()
    assert (gaps[-1] < TYPICAL_STEPS).mean() > 0.9
    assert (gaps[-1] < TYPICAL_STEPS).sum() > (gaps[0] < TYPICAL_STEPS).sum()


@pytest.mark.parametrize("some", [slice(None, None, -1), slice(3, 40, 5), slice(69, 70)])
def test_a_shot_ignores_its_batch_and_its_lane(solved, some):
    levels, chosen, steps = solved
    (bounds, state), (again, state_again) = climb(*solved), climb(levels, chosen[some].copy(), steps)
    assert (again == bounds[:, some]).all()
    for whole, part in zip(state, state_again, strict=True):
        assert (part == whole[some]).all()


def test_only_windows_near_a_disagreement_run(monkeypatch):
    checks, levels = on_triangle(31, (1, 2))
    steps, chosen = (
        np.full((1, checks.shape[1]), TYPICAL_STEPS, dtype=np.int16),
        np.zeros((2, checks.shape[1]), bool),
    )
    # Both shots have no defect, but the second's correction is a needless stabiliser.
    chosen[1] = oracles.dense(checks)[checks.shape[0] // 2]
    ascent, runs, run_pairs = started(levels, chosen, steps), [], local_ascent.run_pairs
    monkeypatch.setattr(local_ascent, "run_pairs", lambda *call: runs.append(call[-1]) or run_pairs(*call))
    for windows in levels:
        before = ascent.state.multipliers.copy()
        assert (ascent.advance(windows, ROUNDS, np.arange(2), chosen, steps) <= 0).all()
        touched = np.unique(windows.window_of_slot[chosen[1, windows.cover.columns]])
        assert not runs[-1][0].any()
        assert runs[-1][1, touched].any()
        assert runs[-1][1].mean() < 0.3
        idle = ~runs[-1] & ascent._laid
        still = idle[:, windows.window_of_slot[: before.shape[1]]]
        assert (ascent.state.multipliers[:, : before.shape[1]] == before)[still].all()
