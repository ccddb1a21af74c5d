"""Layered sum-product belief propagation, with one run in each vector lane.

Its variables are the distinct parts of mechanisms (see `composites`), which leaves far fewer edges and short
cycles than the mechanisms have. Checks send the usual messages. After every other round, mechanisms couple
their parts: with ``L`` a part's likelihood ratio from its checks, and ``O`` the sum of its mechanisms' odds,

    evidence[part] = (L + O) / (1 + L O)
    prior odds[part] = sum over its mechanisms of their odds times the evidence of their other parts.

Arrays have one row of lanes for each part or edge. Ratios are in bits, and positive for "off".
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from colour_ptas.methods.dp.program import new_arena
from colour_ptas.model.composites import MAX_PARTS, Parts
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper
from colour_ptas.runtime.lanes import Singles, load, row_address, store
from colour_ptas.runtime.singles import LANES, exp2, filled, log2, magnitude, maximum, minimum, times_sign

# Ratios stop here, so that no product of three overflows or is subnormal.
MOST_BITS = 36.0


class FactorGraph(NamedTuple):
    """Checks over parts, and mechanisms that couple parts.

    Attributes:
        check_starts: With ``check_parts``, the parts of each check. An entry is an edge.
        member_starts: With ``members``, each part's mechanisms: rows of a mechanism and its other parts.
        of_mechanism: As in `Parts`.
    """

    check_starts: NDArray[np.uint32]
    check_parts: NDArray[np.uint32]
    member_starts: NDArray[np.uint32]
    members: NDArray[np.uint32]
    of_mechanism: NDArray[np.uint32]


class Messages(NamedTuple):
    """The state of one vector of runs.

    Attributes:
        signs: For each check, -1 where it is a defect and 1 elsewhere. The caller sets it.
        noise: For each part, bits that are added to its prior. The caller sets it.
        mean_evidence: For each part, the result: log2 of its evidence, averaged over the later rounds.
    """

    signs: NDArray[np.float32]
    noise: NDArray[np.float32]
    mean_evidence: NDArray[np.float32]
    evidence: NDArray[np.float32]
    first_odds: NDArray[np.float32]
    priors: NDArray[np.float32]
    totals: NDArray[np.float32]
    edges: NDArray[np.float32]
    scratch: NDArray[np.float32]


def factor_graph(parts: Parts) -> FactorGraph:
    rows, count = scipy.sparse.csr_array(parts.checks), parts.checks.shape[1]
    mechanisms, places = np.nonzero(parts.of_mechanism < count)
    own = parts.of_mechanism[mechanisms, places]
    others = np.sort([parts.of_mechanism[mechanisms, (places + k) % MAX_PARTS] for k in (1, 2)], axis=0)
    order = np.argsort(own, kind="stable")
    members = np.stack([mechanisms, *others], axis=1)[order]
    arrays = (
        rows.indptr,
        rows.indices,
        np.searchsorted(own[order], np.arange(count + 1)),
        members,
        parts.of_mechanism,
    )
    return FactorGraph(*(array.astype(np.uint32) for array in arrays))


def new_lanes(rows: int) -> NDArray[np.float32]:
    return new_arena(rows * VECTOR_BYTES).view(np.float32).reshape(rows, LANES)


def new_messages(graph: FactorGraph) -> Messages:
    checks, parts_and_padding = len(graph.check_starts) - 1, len(graph.member_starts)
    widest = int(np.diff(graph.check_starts).max())
    messages = Messages(
        *map(new_lanes, [checks, *[parts_and_padding] * 6, len(graph.check_parts), 3 * widest])
    )
    messages.mean_evidence[-1] = 0
    return messages


@helper
def _get(array: NDArray[np.float32], index: int) -> Any:
    return load(Singles(), row_address(array, index))


@helper
def _set(array: NDArray[np.float32], index: int, value: Any) -> None:
    store(row_address(array, index), value)


@helper
def _clipped(bits: Any) -> Any:
    return minimum(maximum(bits, -MOST_BITS), MOST_BITS)


@helper
def set_odds(graph: FactorGraph, state: Messages, odds: NDArray[np.float32]) -> None:
    """Prepare for runs on these mechanisms' odds, which have one column for all lanes, or one for each."""
    for part in range(len(state.evidence)):
        _set(state.evidence, part, filled(1))
    for part in range(len(state.evidence) - 1):
        _set(state.first_odds, part, _prior_odds(graph, state, odds, part))


@helper
def propagate(
    graph: FactorGraph,
    state: Messages,
    odds: NDArray[np.float32],
    order: NDArray[np.int64],
    rounds: int,
    damping: float,
) -> None:
    """Run from the priors, visiting checks in ``order``. `set_odds` must have seen ``odds``."""
    parts, averaged = len(graph.member_starts) - 1, rounds - rounds // 2
    for edge in range(len(state.edges)):
        _set(state.edges, edge, filled(0))
    for part in range(parts):
        prior = 0 - log2(_get(state.first_odds, part))
        _set(state.priors, part, prior)
        _set(state.totals, part, prior + _get(state.noise, part))
        _set(state.mean_evidence, part, filled(0))
    for rounds_left in range(rounds - 1, -1, -1):
        allow_interrupt(20 * len(state.edges))
        for check in order:
            _update_check(graph, state, check, damping)
        couples = rounds_left % 2 == 1
        if couples or rounds_left < averaged:
            for part in range(parts):
                ratio = exp2(_clipped(_get(state.priors, part) - _get(state.totals, part)))
                prior = _get(state.first_odds, part)
                inverse = 1 / (1 + ratio * prior)
                _set(state.evidence, part, (ratio + prior) * inverse)
                if (
                    rounds_left < averaged
                ):  # without the floor at the prior odds, which would hide the ranking
                    share = log2(ratio * inverse) * (1 / averaged)
                    _set(state.mean_evidence, part, _get(state.mean_evidence, part) + share)
        if couples:
            for part in range(parts):
                prior = 0 - log2(_prior_odds(graph, state, odds, part))
                _set(state.totals, part, _get(state.totals, part) + (prior - _get(state.priors, part)))
                _set(state.priors, part, prior)


@helper
def _prior_odds(graph: FactorGraph, state: Messages, odds: NDArray[np.float32], part: int) -> Any:
    total, members = filled(2.0**-MOST_BITS), graph.members
    padding = len(state.evidence) - 1
    for member in range(np.uint64(graph.member_starts[part]), np.uint64(graph.member_starts[part + 1])):
        term = filled(odds[members[member, 0], 0]) if odds.shape[1] == 1 else _get(odds, members[member, 0])
        if members[member, 2] != padding:
            term = term * _get(state.evidence, members[member, 2])
        total = total + term * _get(state.evidence, members[member, 1])
    return total


@helper
def _update_check(graph: FactorGraph, state: Messages, check: int, damping: float) -> None:
    """Replace a check's messages. A variable's ``doubt`` is the chance of its less likely state."""
    first, stop = np.int64(graph.check_starts[check]), np.int64(graph.check_starts[check + 1])
    sign, before = _get(state.signs, check), filled(2.0**-MOST_BITS)
    for edge in range(first, stop):
        incoming = _get(state.totals, graph.check_parts[np.uint64(edge)]) - _get(state.edges, edge)
        odds = exp2(0 - minimum(magnitude(incoming), MOST_BITS))
        doubt = odds / (1 + odds)
        _set(state.scratch, 3 * (edge - first), incoming)
        _set(state.scratch, 3 * (edge - first) + 1, doubt)
        _set(state.scratch, 3 * (edge - first) + 2, before)
        sign, before = times_sign(sign, incoming), _odd(before, doubt)
    after = filled(0)
    for edge in range(stop - 1, first - 1, -1):
        incoming = _get(state.scratch, 3 * (edge - first))
        doubt = _odd(_get(state.scratch, 3 * (edge - first) + 2), after)
        message = times_sign(times_sign(damping * (log2(1 - doubt) - log2(doubt)), sign), incoming)
        _set(state.edges, edge, message)
        _set(state.totals, graph.check_parts[np.uint64(edge)], incoming + message)
        after = _odd(after, _get(state.scratch, 3 * (edge - first) + 1))


@helper
def _odd(p: Any, q: Any) -> Any:
    """The chance that exactly one of two independent things happens."""
    return p * (1 - (q + q)) + q
