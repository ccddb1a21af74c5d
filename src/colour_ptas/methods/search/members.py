"""The members of the ensemble: perturbed belief propagation, ordered statistics, then local search.

A vector lane holds one member of one shot. A member's noise depends on its number alone.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.units import typical_weight
from colour_ptas.methods.search.belief_propagation import (
    MOST_BITS,
    FactorGraph,
    Messages,
    factor_graph,
    new_lanes,
    new_messages,
    propagate,
    set_odds,
)
from colour_ptas.methods.search.local_search import Neighbourhood, new_neighbourhood, replace_pairs
from colour_ptas.methods.search.ordered_statistics import (
    SOLVED,
    UNEXPLAINED,
    Elimination,
    new_elimination,
    solve_one,
)
from colour_ptas.methods.search.rivals import Corrections, Merger, offer
from colour_ptas.model.composites import split_into_parts
from colour_ptas.model.symptoms import SymptomTable, look_up, symptom_table
from colour_ptas.model.tanner import TannerGraph, rows_of, tanner_graph
from colour_ptas.runtime import portable_math
from colour_ptas.runtime.hashing import scramble
from colour_ptas.runtime.jit import helper, kernel
from colour_ptas.runtime.singles import LANES

BITS_PER_NAT = 1.4426950408889634
_STEPS_PER_BIT = 128
_RULED_OUT = 2**15 - 1
# Weights need not be log odds. Beliefs use them rescaled, if need be, to a typical weight in this range.
_TYPICAL_LOG_ODDS = 3.0, 12.0


def as_log_odds(weights: NDArray[np.float64], typical: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rescale weights to plausible, finite log odds."""
    return np.minimum(weights, 100 * typical) / typical * np.clip(typical, *_TYPICAL_LOG_ODDS)


class MemberGraphs(NamedTuple):
    """A check matrix as the members read it."""

    graph: TannerGraph
    factors: FactorGraph
    table: SymptomTable

    @classmethod
    def of(
        cls, checks: scipy.sparse.csc_array, weights: NDArray[np.float64], sector_of_row: NDArray[np.int32]
    ) -> "MemberGraphs":
        factors = factor_graph(split_into_parts(checks, sector_of_row))
        return cls(tanner_graph(checks), factors, symptom_table(checks, weights))


class Priors(NamedTuple):
    """One row for all shots, or one for each. ``log_ratios`` are in the steps of ordered statistics."""

    weights: NDArray[np.float64]
    odds: NDArray[np.float32]
    log_ratios: NDArray[np.float32]
    typical_weight: NDArray[np.float64]

    @classmethod
    def of(cls, weights: NDArray[np.float64], inverse_temperature: float) -> "Priors":
        weights = np.ascontiguousarray(weights)  # another layout would compile the kernel again
        typical = np.array([typical_weight(row)[1] for row in weights])
        bits = as_log_odds(weights, typical[:, None]) * (inverse_temperature * BITS_PER_NAT)
        odds = portable_math.exp(-np.minimum(bits, MOST_BITS) / BITS_PER_NAT)
        steps = np.where(np.isinf(weights), np.inf, bits * _STEPS_PER_BIT)
        return cls(weights, odds.astype(np.float32), steps.astype(np.float32), typical)

    def of_columns(self, columns: NDArray[np.intp]) -> "Priors":
        return Priors(
            np.take(self.weights, columns, axis=1),
            np.take(self.odds, columns, axis=1),
            np.take(self.log_ratios, columns, axis=1),
            self.typical_weight,
        )


class Scratch(NamedTuple):
    messages: Messages
    elimination: Elimination
    neighbourhood: Neighbourhood
    odds: NDArray[np.float32]
    evidence: NDArray[np.float32]
    log_ratios: NDArray[np.int16]
    found: NDArray[np.bool_]
    check_order: NDArray[np.int64]

    @classmethod
    def of(cls, structure: MemberGraphs) -> "Scratch":
        graph, factors, table = structure
        size = len(table.hashes)
        return cls(
            new_messages(factors),
            new_elimination(graph),
            new_neighbourhood(graph),
            new_lanes(size),
            np.empty((LANES, len(factors.member_starts)), np.float32),
            np.empty(size, np.int16),
            np.empty(size, bool),
            np.empty(len(graph.row_starts) - 1, np.int64),
        )


class Settings(NamedTuple):
    """Members that run together. ``noise`` is in bits, and member 0 has none."""

    first_member: int
    members: int
    noise: float
    rounds: int
    damping: float


@kernel
def run_members(
    model: MemberGraphs,
    work: Scratch,
    merger: Merger,
    priors: Priors,
    settings: Settings,
    syndromes: NDArray[np.bool_],
    shots: NDArray[np.intp],
    known: Corrections,
    unexplained: NDArray[np.bool_],
) -> None:
    """Offer each member's correction of each of these shots to ``known``."""
    state, members, per_shot = work.messages, settings.members, len(priors.weights) > 1
    odds = work.odds if per_shot else priors.odds.reshape(-1, 1)
    runs = len(shots) * members
    _shuffle(work.check_order, settings.first_member)
    for first in range(0, runs, LANES):
        for lane in range(LANES):
            run = min(first + lane, runs - 1)
            shot, member = shots[run // members], settings.first_member + run % members
            for row in range(syndromes.shape[1]):
                state.signs[row, lane] = 1 - 2 * syndromes[shot, row]
            if first == 0 or LANES % members:  # otherwise each lane keeps its member
                for part in range(len(state.noise)):
                    state.noise[part, lane] = np.float32(settings.noise if member else 0) * _normal(
                        member, part
                    )
            if per_shot:
                for column in range(len(work.odds)):
                    work.odds[column, lane] = priors.odds[shot, column]
        if per_shot or first == 0:
            set_odds(model.factors, state, odds)
        propagate(model.factors, state, odds, work.check_order, settings.rounds, settings.damping)
        for part in range(len(state.mean_evidence)):
            for lane in range(LANES):
                work.evidence[lane, part] = state.mean_evidence[part, lane] * np.float32(_STEPS_PER_BIT)
        for run in range(first, min(first + LANES, runs)):
            shot = shots[run // members]
            own = shot if per_shot else 0
            _rank(
                model.factors.of_mechanism,
                priors.log_ratios[own],
                work.evidence[run - first],
                work.log_ratios,
            )
            status = solve_one(model.graph, work.elimination, syndromes[shot], work.log_ratios, work.found)
            unexplained[shot] |= status == UNEXPLAINED
            if status == SOLVED:
                weights = priors.weights[own]
                replace_pairs(
                    model.graph, model.table, work.neighbourhood, weights, known.best[shot], work.found
                )
                offer(merger, weights, work.found, known, shot)
    if settings.first_member > 0:
        return
    for shot in shots:
        if _single_fault(model, syndromes[shot], work.found):
            offer(merger, priors.weights[shot if per_shot else 0], work.found, known, shot)


@helper
def _single_fault(model: MemberGraphs, syndrome: NDArray[np.bool_], out: NDArray[np.bool_]) -> bool:
    """Write the one mechanism that has this syndrome, if there is one. Beliefs can overlook a rare one."""
    key, defects = np.uint64(0), 0
    for row in range(len(syndrome)):
        if syndrome[row]:
            key, defects = key ^ scramble(np.uint64(row)), defects + 1
    column = look_up(model.table, key)
    if column < 0 or len(rows_of(model.graph, column)) != defects:
        return False
    for row in rows_of(model.graph, column):
        if not syndrome[row]:
            return False
    for other in range(len(out)):
        out[other] = other == column
    return True


@helper
def _shuffle(order: NDArray[np.int64], seed: int) -> None:
    """Write a seeded permutation, by Fisher and Yates's method."""
    for index in range(len(order)):
        other = np.int64(scramble(np.uint64(~seed << 32 | index)) % np.uint64(index + 1))
        order[index] = order[other]
        order[other] = index


@helper
def _normal(member: int, part: int) -> np.float32:
    """Seeded noise of variance 1: the sum of four uniform numbers."""
    bits = np.int64(scramble(np.uint64(member << 32 | part)))
    total = (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48 & 0xFFFF)
    return np.float32(total - 2 * 0xFFFF) * np.float32(1.7320508 / 2**16)


@helper
def _rank(
    parts: NDArray[np.uint32],
    priors: NDArray[np.float32],
    evidence: NDArray[np.float32],
    out: NDArray[np.int16],
) -> None:
    """Write each mechanism's log-likelihood ratio. A ruled-out one comes after all others."""
    for column in range(len(out)):
        gain = evidence[parts[column, 0]] + evidence[parts[column, 1]] + evidence[parts[column, 2]]
        ratio = priors[column] - gain
        out[column] = np.int32(min(ratio, np.float32(_RULED_OUT - 1))) + (ratio == np.inf)
