import numpy as np
from hypothesis import given, settings

from colour_ptas.methods.search.min_sum import LANES, new_beliefs, part_graph, propagate, weigh_parts
from colour_ptas.model.composites import split_into_parts
from colour_ptas.runtime.jit import kernel

from support import oracles
from support.random_models import random_checks, seeds


@kernel
def run(graph, state, rounds):
    weigh_parts(graph, state)
    propagate(graph, state, rounds)


def saturated(values):
    return np.clip(values, -128, 127)


def plain_twin(parts, sector_of_row, weights, syndrome, noise, order, rounds):
    """One run in wide integers, in which each message is the least of the other incoming ones."""
    checks, count = oracles.dense(parts.checks), parts.checks.shape[1]

    def prior(part, evidence):
        costs = []
        for own, cost in zip(parts.of_mechanism, weights, strict=True):
            if part in own:
                for other in np.sort(own[(own != part) & (own < count)]):
                    cost = saturated(cost + evidence[other])
                costs.append(cost)
        return min(costs)

    evidence, messages, history = np.zeros(count, int), np.zeros(checks.shape, int), []
    alone = np.array([max(prior(part, evidence) - 3, 0) for part in range(count)])
    priors = saturated(alone + noise)
    totals = priors.copy()
    for turn in range(rounds):
        for sector in np.unique(sector_of_row):
            for part in (
                np.flatnonzero(parts.sectors == sector) if turn or sector > sector_of_row.min() else []
            ):
                new = saturated(prior(part, evidence) + noise[part])
                totals[part], priors[part] = saturated(totals[part] + saturated(new - priors[part])), new
            for check in order[sector_of_row[order] == sector]:
                own = np.flatnonzero(checks[check])
                incoming = saturated(totals[own] - messages[check, own])
                for index, part in enumerate(own):
                    others = np.delete(incoming, index)
                    size = abs(others).min(initial=40)
                    messages[check, part] = (size - size // 8) * (-1) ** (
                        syndrome[check] + (others < 0).sum()
                    )
                totals[own] = saturated(incoming + messages[check, own])
            evidence = np.where(parts.sectors == sector, np.clip(totals - priors, -alone, alone), evidence)
        history.append(totals.copy())
    first, second, third = history[-3:]
    early = (first + second + 1) // 2
    return (early + (early + third + 1) // 2 + 1) // 2


@settings(max_examples=40)
@given(seeds)
def test_each_lane_agrees_with_a_plain_twin(seed):
    rng = np.random.default_rng(seed)
    checks = random_checks(rng)
    sectors = rng.integers(3, size=checks.shape[0]).astype(np.int32)
    graph, rounds = part_graph(checks, sectors), int(rng.integers(3, 7))
    weights = rng.integers(rng.choice([40, 128]), size=(LANES, checks.shape[1]))
    state = new_beliefs(graph, weights.astype(np.int16))
    syndromes = oracles.sample_syndromes(checks, 0.2, LANES, seed)[1].astype(int)
    order = np.lexsort((rng.random(len(sectors)), sectors))
    state.weights[:], state.signs[:], state.row_order[:] = weights.T, -syndromes.T, order
    state.noise[:] = rng.integers(-6, 7, state.noise.shape)
    run(graph, state, rounds)
    parts = split_into_parts(checks, sectors)
    for lane in (0, 3, LANES - 1):
        noise = state.noise[: parts.checks.shape[1], lane].astype(int)
        expected = plain_twin(parts, sectors, weights[lane], syndromes[lane], noise, order, rounds)
        assert state.means[:-1, lane].tolist() == expected.tolist()
