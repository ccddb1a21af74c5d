"""Belief propagation by layered min-sum, on saturating bytes, with one run in each vector lane.

Its variables are *parts*: what an error flips in one sector. Their graph has far fewer edges and short
cycles than that of errors. The sectors take turns, and their checks send the usual messages, scaled by 7/8.
Before its turn, each part of a sector gets a new prior from the other sectors:

    prior[part] = min over its errors of (the error's weight + the evidence on its other parts),

where a part's evidence is the sum of its checks' messages. GARI (arXiv 2510.14060) is the same coupling,
written as a matrix. All values are whole *steps*, and positive for "off", so every CPU gives the same result.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from llvmlite import ir
from numba.core import types
from numpy.typing import NDArray

from colour_ptas.model.composites import MAX_PARTS, split_into_parts
from colour_ptas.model.tanner import TannerGraph, entries_of, tanner_graph
from colour_ptas.runtime.interrupts import allow_interrupt
from colour_ptas.runtime.jit import VECTOR_BYTES, helper, intrinsic
from colour_ptas.runtime.lanes import (
    Counts,
    Lowering,
    add,
    at_least,
    at_most,
    call_llvm,
    integer_operation,
    load,
    new_lanes,
    pick,
    row_address,
    short_loop,
    smaller,
    splat,
    store,
    subtract,
)

LANES = VECTOR_BYTES
MOST_STEPS = 127
# Parts this far apart in number share their noise, so that its table stays in the cache.
NOISE_PERIOD = 256
_LARGEST_MESSAGE = 40
# A part has several errors, so it is this many steps likelier than the lightest of them.
_SEVERAL_ERRORS = 3
_AVERAGED_ROUNDS = 3  # Beliefs oscillate, so the result is their mean over the last rounds.


class PartGraph(NamedTuple):
    """Checks over parts, and the errors that link parts. The number of parts stands for "no part".

    Attributes:
        checks: The Tanner graph of the parts.
        sector_rows: The rows, sector by sector.
        sector_starts: Where each sector starts in ``sector_rows``, and among the parts.
        link_starts: Where each part's links start. It has one link for each error that it is a part of.
        link_errors: The error of each link.
        second_parts: Another part of that error.
        third_parts: Yet another. This is empty if no error has three parts.
        of_error: The parts of each error.
    """

    checks: TannerGraph
    sector_rows: NDArray[np.uint32]
    sector_starts: NDArray[np.uint32]
    link_starts: NDArray[np.uint32]
    link_errors: NDArray[np.uint32]
    second_parts: NDArray[np.uint32]
    third_parts: NDArray[np.uint32]
    of_error: NDArray[np.uint32]


def part_graph(checks: scipy.sparse.csc_array, sector_of_row: NDArray[np.int32]) -> PartGraph:
    """Sectors take their turns in the order of their numbers."""
    parts = split_into_parts(checks, sector_of_row)
    count, rows = parts.checks.shape[1], np.argsort(sector_of_row, kind="stable")
    errors, places = np.nonzero(parts.of_mechanism < count)
    own = parts.of_mechanism[errors, places]
    order = np.argsort(own, kind="stable")
    others = [parts.of_mechanism[errors, (places + k) % MAX_PARTS][order] for k in (1, 2)]
    second, third = np.minimum(*others), np.maximum(*others)
    sectors = np.append(np.unique(sector_of_row), np.iinfo(np.int32).max)
    arrays = (
        rows,
        np.column_stack([np.searchsorted(each, sectors) for each in (sector_of_row[rows], parts.sectors)]),
        np.searchsorted(own[order], np.arange(count + 1)),
        errors[order],
        second,
        third if (third < count).any() else third[:0],
        parts.of_mechanism,
    )
    return PartGraph(tanner_graph(parts.checks), *(array.astype(np.uint32) for array in arrays))


class Beliefs(NamedTuple):
    """The state of one vector of runs. The caller sets the first five arrays.

    Attributes:
        row_order: The order in which to visit the rows, sector by sector.
        weight_of_link: For each link, the row of ``weights`` that holds its error's weight.
        weights: Errors' weights.
        signs: For each row, -1 where it is a defect and 0 elsewhere.
        noise: What is added to the parts' priors.
        alone: For each part, its prior while nothing is known of the other sectors.
        priors: Its latest prior, with the noise.
        totals: That prior plus its checks' messages.
        evidence: Those messages alone. They cannot outweigh another error that would explain the part.
        means: The result: the totals, averaged over the last rounds.
        messages: For each edge, the check's message.
    """

    row_order: NDArray[np.uint32]
    weight_of_link: NDArray[np.uint32]
    weights: NDArray[np.int8]
    signs: NDArray[np.int8]
    noise: NDArray[np.int8]
    alone: NDArray[np.int8]
    priors: NDArray[np.int8]
    totals: NDArray[np.int8]
    evidence: NDArray[np.int8]
    means: NDArray[np.int8]
    messages: NDArray[np.int8]


def new_beliefs(graph: PartGraph, steps: NDArray[np.int16]) -> Beliefs:
    """``steps`` has the errors' weights. With several rows, the caller must set each lane's weights."""
    is_shared, rows, parts = len(steps) == 1, len(graph.sector_rows), len(graph.link_starts)
    sizes = MOST_STEPS + 1 if is_shared else steps.shape[1], rows, NOISE_PERIOD, *[parts] * 5
    weights, *lanes = (new_lanes(size, np.int8) for size in (*sizes, len(graph.checks.row_columns)))
    weight_of_link = graph.link_errors
    if is_shared:
        weights[:] = np.arange(MOST_STEPS + 1)[:, None]
        weight_of_link = np.minimum(steps[0], MOST_STEPS).take(graph.link_errors).astype(np.uint32)
    return Beliefs(graph.sector_rows.copy(), weight_of_link, weights, *lanes)


@helper
def weigh_parts(graph: PartGraph, state: Beliefs) -> None:
    """Prepare for runs on ``state.weights``."""
    for part in range(len(state.alone) - 1):
        least = filled(MOST_STEPS)
        for link in entries_of(graph.link_starts, part):
            short_loop()
            least = at_most(least, get(state.weights, state.weight_of_link[link]))
        put(state.alone, part, at_least(subtract(least, _SEVERAL_ERRORS), 0))


@helper
def propagate(graph: PartGraph, state: Beliefs, rounds: int) -> None:
    for edge in range(len(state.messages)):
        put(state.messages, edge, filled(0))
    for part in range(len(state.alone) - 1):
        prior = add(get(state.alone, part), get(state.noise, part % NOISE_PERIOD))
        put(state.priors, part, prior)
        put(state.totals, part, prior)
        put(state.evidence, part, filled(0))
    put(state.evidence, len(state.alone) - 1, filled(0))
    starts = graph.sector_starts
    for turn in range(rounds):
        allow_interrupt(10 * len(state.messages))
        for sector in range(len(starts) - 1):
            first, stop = np.int64(starts[sector, 1]), np.int64(starts[sector + 1, 1])
            if turn or sector:
                _couple(graph, state, first, stop)
            _update_checks(graph.checks, state, state.row_order[starts[sector, 0] : starts[sector + 1, 0]])
            _sum_up(state, first, stop, turn - (rounds - _AVERAGED_ROUNDS))


@helper
def _couple(graph: PartGraph, state: Beliefs, first: int, stop: int) -> None:
    for part in range(np.uint64(first), np.uint64(stop)):
        least = filled(MOST_STEPS)
        for link in entries_of(graph.link_starts, part):
            short_loop()
            cost = add(
                get(state.weights, state.weight_of_link[link]), get(state.evidence, graph.second_parts[link])
            )
            if len(graph.third_parts):
                cost = add(cost, get(state.evidence, graph.third_parts[link]))
            least = at_most(least, cost)
        prior = add(least, get(state.noise, part % np.uint64(NOISE_PERIOD)))
        put(state.totals, part, add(get(state.totals, part), subtract(prior, get(state.priors, part))))
        put(state.priors, part, prior)


@helper
def _update_checks(checks: TannerGraph, state: Beliefs, rows: NDArray[np.uint32]) -> None:
    for row in rows:
        parity = get(state.signs, row)
        least = second = filled(_LARGEST_MESSAGE)
        for edge in entries_of(checks.row_starts, row):
            short_loop()
            incoming = subtract(get(state.totals, checks.row_columns[edge]), get(state.messages, edge))
            put(state.messages, edge, incoming)
            size, parity = times_sign(incoming, incoming), xor(parity, incoming)
            least, second = unsigned_min(least, size), unsigned_min(second, unsigned_max(least, size))
        to_most, to_least = _seven_eighths(least), _seven_eighths(second)
        for edge in entries_of(checks.row_starts, row):
            short_loop()
            incoming = get(state.messages, edge)
            size = where_equal(times_sign(incoming, incoming), least, to_least, to_most)
            message = times_sign(size, xor(parity, incoming))
            put(state.messages, edge, message)
            put(state.totals, checks.row_columns[edge], add(incoming, message))


@helper
def _sum_up(state: Beliefs, first: int, stop: int, averaged: int) -> None:
    """Write some parts' evidence, and add their totals to means that hold so many rounds."""
    for part in range(first, stop):
        total, limit = get(state.totals, part), get(state.alone, part)
        evidence = subtract(total, get(state.priors, part))
        put(state.evidence, part, at_least(at_most(evidence, limit), subtract(filled(0), limit)))
        if averaged > 0:
            before = get(state.means, part)
            total = mean(before, total if averaged == 1 else mean(before, total))
        if averaged >= 0:
            put(state.means, part, total)


@helper
def _seven_eighths(size: Any) -> Any:
    return subtract(size, unsigned_shift(size, 3))


@helper
def get(array: NDArray, row: int) -> Any:
    return load(Counts(), row_address(array, row))


@helper
def put(array: NDArray, row: int, vector: Any) -> None:
    store(row_address(array, row), vector)


@helper
def filled(value: int) -> Any:
    return pick(Counts(), 0, value, value)


def _times_sign(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", b, b.type(None)), builder.neg(a), a)


def _mean(builder: Any, a: Any, b: Any) -> Any:
    """The signed mean, rounded up, with no sum that could overflow."""
    return builder.sub(builder.or_(a, b), builder.ashr(builder.xor(a, b), a.type([1] * a.type.count)))


xor = integer_operation(lambda builder, a, b: builder.xor(a, b))
times_sign = integer_operation(_times_sign)  # a, negated where b is negative
unsigned_min = integer_operation(smaller)
unsigned_max = integer_operation(lambda builder, a, b: call_llvm(builder, "umax", a, b))
unsigned_shift = integer_operation(lambda builder, a, b: builder.lshr(a, b))
mean = integer_operation(_mean)


@intrinsic
def where_equal(_: Any, a: Any, b: Any, if_equal: Any, otherwise: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_unsigned("==", *args[:2]), *args[2:])

    return a(a, b, if_equal, otherwise), lower


@intrinsic
def lanes_below(_: Any, vector: Any, limit: Any) -> Lowering:
    """Set a bit for each lane whose signed value is below the limit."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_below = builder.icmp_signed("<", args[0], splat(builder, vector.llvm, args[1]))
        return builder.zext(builder.bitcast(is_below, ir.IntType(vector.llvm.count)), ir.IntType(64))

    return types.int64(vector, types.int64), lower
