import numpy as np
from colour_ptas.methods.search.belief_propagation import (
    factor_graph,
    new_lanes,
    new_messages,
    propagate,
    set_odds,
)
from hypothesis import given, settings

from colour_ptas.model.composites import split_into_parts
from colour_ptas.runtime.jit import kernel
from colour_ptas.runtime.singles import LANES

from support import oracles
from support.random_models import random_checks, seeds

EXPONENTS = np.arange(-126, 127)
FLOOR = 2.0**-36


def log2(x):
    return np.interp(x, 2.0**EXPONENTS, EXPONENTS)


def exp2(x):
    return np.interp(x, EXPONENTS, 2.0**EXPONENTS)


@kernel
def run(graph, state, odds, order, rounds, damping):
    set_odds(graph, state, odds)
    propagate(graph, state, odds, order, rounds, damping)


def plain_twin(checks, of_mechanism, odds, syndrome, noise, order, rounds, damping):
    """One run in doubles, with the textbook's product of hyperbolic tangents."""
    count = checks.shape[1]

    def prior_odds(evidence):
        total = np.full(count, FLOOR)
        for own, chance in zip(of_mechanism, odds, strict=True):
            own = own[own < count]
            for part in own:
                total[part] += chance * evidence[own[own != part]].prod()
        return total

    first = prior_odds(np.ones(count))
    priors, messages, history = -log2(first), np.zeros(checks.shape), []
    for left in reversed(range(rounds)):
        for check in order:
            own = np.flatnonzero(checks[check])
            incoming = (priors + noise + messages.sum(axis=0) - messages[check])[own]
            against = exp2(-np.minimum(abs(incoming), 36))
            for index, part in enumerate(own):
                doubt = (1 - (1 - 2 * FLOOR) * np.delete((1 - against) / (1 + against), index).prod()) / 2
                sign = (-1) ** (int(syndrome[check]) + (np.delete(incoming, index) < 0).sum())
                messages[check, part] = sign * damping * (log2(1 - doubt) - log2(doubt))
        ratio = exp2(np.clip(-noise - messages.sum(axis=0), -36, 36))
        history.append(log2(ratio / (1 + ratio * first)))
        if left % 2:
            priors = -log2(prior_odds((ratio + first) / (1 + ratio * first)))
    return np.mean(history[rounds // 2 :], axis=0)


@settings(max_examples=25)
@given(seeds)
def test_each_lane_agrees_with_a_plain_twin(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    parts = split_into_parts(checks, rng.integers(3, size=checks.shape[0]).astype(np.int32))
    graph, odds = factor_graph(parts), new_lanes(checks.shape[1])
    state, order, rounds = new_messages(graph), rng.permutation(checks.shape[0]), int(rng.integers(1, 6))
    syndromes = oracles.sample_syndromes(checks, 0.2, LANES, seed)[1]
    odds[:], state.signs[:] = rng.uniform(0.001, 0.3, odds.shape), 1 - 2 * syndromes.T
    state.noise[:] = rng.normal(size=state.noise.shape)
    run(graph, state, odds, order, rounds, 0.9)
    matrix = oracles.dense(parts.checks)
    for lane in (0, 3, LANES - 1):
        own = odds[:, lane].astype(float), syndromes[lane], state.noise[:-1, lane]
        expected = plain_twin(matrix, parts.of_mechanism, *own, order, rounds, 0.9)
        np.testing.assert_allclose(state.mean_evidence[:-1, lane], expected, atol=0.01)
