"""The arithmetic of one step along a strip.

A *history* is the last ``order`` spins of a row, as a number whose highest digit is the oldest spin. A
strip's table has an entry for each history of its near row (high digits) and of its far row. A step adds a
spin to one row, and sums out that row's oldest:

    table'[middle new, other] = sum over oldest of
        table[oldest middle, other] * message[oldest middle new] * odds[previous, new, last of other]

Entries are single-precision floats. Each step rescales by a power of two, which is exact, and the floors
below keep every product of the step between 2^-126 and 2^127.
"""

import operator
from collections.abc import Sequence
from typing import Any

from colour_ptas.methods.strips.unrolling import Chain, Largest, Traced, in_pairs, loop, unrolled

TABLE_TOP, TABLE_FLOOR = 2.0**54, 2.0**-60
# No error and no spin is ever held impossible, so that a sweep can undo what an earlier one got wrong.
ODDS_FLOOR = 2.0**-40
_MAX_UNROLLED_ENTRIES = 64


def _dot(first: Sequence[Traced], second: Sequence[Traced], floor: float = 0) -> Traced:
    total = first[0].times_plus(second[0], floor) if floor else first[0] * second[0]
    for a, b in zip(first[1:], second[1:], strict=True):
        total = a.times_plus(b, total)
    return total


def _middles(chain: Chain, builder: Any) -> Any:
    unroll = chain.values ** (2 * chain.order) <= _MAX_UNROLLED_ENTRIES
    return loop(builder, chain.values ** (chain.order - 1), unroll=unroll)


def _odds(chain: Chain, factor: Sequence[Traced], oldest: Any, middle: Any, new: int, last: Any) -> Traced:
    """Read the odds of a step's qubits. ``factor`` is their address, then the stride of each spin."""
    address, *strides = factor
    previous = oldest if chain.order == 1 else middle % chain.values
    return (address + (strides[0] * previous ^ strides[1] * new ^ strides[2] * last))[0]


def _step(
    chain: Chain,
    source: Traced,
    target: Traced,
    message: Traced,
    scale: Traced,
    factor: Sequence[Traced],
    far: bool,
    backward: bool,
) -> Traced:
    """Write the next table, or with ``backward`` apply the step's transpose. Return the largest entry."""
    values, middles = range(chain.values), chain.values ** (chain.order - 1)
    own, other = (1, middles * chain.values) if far else (middles * chain.values, 1)
    largest = Largest(source.builder)
    for middle in _middles(chain, source.builder):
        before = [oldest * middles + middle for oldest in values]
        after = [middle * chain.values + new for new in values]
        reads, writes = (after, before) if backward else (before, after)
        # Two outputs at a time, since the factors of four would not fit in the registers.
        for pair in (values[first : first + 2] for first in values[::2]):
            for last in loop(source.builder, chain.values, unroll=chain.values == 2):
                cells = [[(write, read) if backward else (read, write) for read in values] for write in pair]
                matrix = [
                    [
                        message[before[oldest] * chain.values + new]
                        * (_odds(chain, factor, oldest, middle, new, last) * scale)
                        for oldest, new in row
                    ]
                    for row in cells
                ]
                for history in (rest * chain.values + last for rest in range(middles)):
                    inputs = [source[read * own + history * other] for read in reads]
                    outputs = [_dot(row, inputs, TABLE_FLOOR) for row in matrix]
                    for write, output in zip(pair, outputs, strict=True):
                        target[writes[write] * own + history * other] = output
                    largest.meet(outputs)
    return largest.result()


def _renew(
    chain: Chain,
    forward: Traced,
    backward: Traced,
    message: Traced,
    sent: Traced,
    later: Traced,
    earlier: Traced,
    scale: Traced,
    factor: Sequence[Traced],
) -> Traced:
    """Write one far spin's part of the new message to ``sent``, given the tables on each side of its step.

    With ``cavity`` the strip's marginal on a history and its next spin, less the factor ``message`` that came
    from the far side, the new factor is ``cavity / sum over new of (cavity * message)``. Left like that,
    entries drift apart from sweep to sweep. So it is rewritten as a conditional probability, from the row's
    end
    backwards: ``later`` is the sum of the later factors for each history, and ``earlier`` gets this one's.
    Returns the largest of those.
    """
    values, middles = range(chain.values), chain.values ** (chain.order - 1)
    histories, largest = middles * chain.values, Largest(forward.builder)
    for middle in _middles(chain, forward.builder):
        after = [middle * chain.values + new for new in values]
        ahead = [(later[history] * scale).at_least(TABLE_FLOOR) for history in after]
        for oldest in loop(forward.builder, chain.values, unroll=chain.values == 2):
            before = oldest * middles + middle
            cavity: list[Any] = [TABLE_FLOOR] * chain.values
            for last in values:
                nears = range(last * histories, histories * histories, chain.values * histories)
                inputs = [forward[near + before] for near in nears]
                for new in values:
                    both = _dot(inputs, [backward[near + after[new]] for near in nears])
                    cavity[new] = both.times_plus(
                        _odds(chain, factor, oldest, middle, new, last), cavity[new]
                    )
            marginal = _dot(cavity, [message[before * chain.values + new] for new in values])
            terms = [a * b for a, b in zip(cavity, ahead, strict=True)]
            total = in_pairs(operator.add, terms)
            inverse = 1 / total
            for new in values:
                sent[before * chain.values + new] = (terms[new] * inverse).at_least(ODDS_FLOOR)
            earlier[before] = ratio = total / marginal
            largest.meet([ratio])
    return largest.result()


def _overlap(
    chain: Chain, message: Traced, sent: Traced, later: Traced, earlier: Traced, scale: Traced
) -> Traced:
    """Step backwards in a row's sum of ``message * sent``, and replace the one by the other.

    Returns the largest entry of ``earlier``.
    """
    values, middles = range(chain.values), chain.values ** (chain.order - 1)
    largest = Largest(message.builder)
    for middle in _middles(chain, message.builder):
        ahead = [later[middle * chain.values + new] * scale for new in values]
        for oldest in values:
            history = oldest * middles + middle
            both = []
            for entry in (history * chain.values + new for new in values):
                both.append(message[entry] * (chance := sent[entry]))
                message[entry] = chance
            earlier[history] = total = _dot(both, ahead, TABLE_FLOOR)
            largest.meet([total])
    return largest.result()


near_step = unrolled(_step, far=False, backward=False)
far_step = unrolled(_step, far=True, backward=False)
near_step_back = unrolled(_step, far=False, backward=True)
far_step_back = unrolled(_step, far=True, backward=True)
renew_message = unrolled(_renew)
overlap_step = unrolled(_overlap)
