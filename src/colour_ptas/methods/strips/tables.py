"""The arithmetic of one step along a strip.

A *history* is the last ``order`` spins of a row, as a number whose highest digit is the oldest spin. A
strip's table has an entry for each history of its near row (high digits) and of its far row. A step adds a
spin to one row, and sums out that row's oldest:

    table'[middle new, other] = sum over oldest of
        table[oldest middle, other] * message[oldest middle new] * odds[previous, new, last of other]

Entries are single-precision floats. Each step rescales by a power of two, which is exact, and the floors
below keep every product of the step between 2^-126 and 2^127.

The loops over these small tables are unrolled by running them in Python while a kernel compiles. A function
that is given to `unrolled` works on `Traced` values, whose operators write LLVM instructions. Its loops have
constant lengths, so they leave straight code whose sums stay in registers.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from colour_ptas.runtime.jit import VECTOR_BYTES, intrinsic
from colour_ptas.runtime.lanes import Lowering, Vector, call_llvm

# For each number of values of a spin, the orders of Markov chain that kernels are compiled for.
ORDERS = {2: (2, 3, 4), 4: (1, 2)}
# Messages that are made only once can afford these. They have kernels of their own, which no decoder
# compiles.
HIGH_ORDER = {2: 6, 4: 3}
_SINGLES = Vector(np.dtype("f4"))
_WORDS = ir.VectorType(ir.IntType(32), _SINGLES.llvm.count)

TABLE_TOP, TABLE_FLOOR = 2.0**54, 2.0**-60
# No error and no spin is ever held impossible, so that a sweep can undo what an earlier one got wrong.
ODDS_FLOOR = 2.0**-40
_MAX_UNROLLED_ENTRIES = 64


def spin_values(count: int, order: int) -> tuple[Any, ...]:
    """Return a spin's values, for a kernel. Their number and their type decide what it is compiled for."""
    return tuple(np.arange(count, dtype=np.int8)) if order == HIGH_ORDER[count] else tuple(range(count))


class Chain(NamedTuple):
    """The constants of one unrolled version: how many values a spin has, and the order of the messages."""

    values: int
    order: int


class Traced:
    """An integer, or a vector of positive single-precision floats, that is known only when a kernel runs."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _like(self, other: Any) -> Any:
        kind = self.value.type
        if isinstance(other, Traced):
            return other.value
        return kind([float(other)] * kind.count if kind == _SINGLES.llvm else other)

    def _apply(self, on_integers: str, on_floats: str, other: Any) -> "Traced":
        instruction = on_floats if self.value.type == _SINGLES.llvm else on_integers
        return Traced(self.builder, getattr(self.builder, instruction)(self.value, self._like(other)))

    __add__ = __radd__ = functools.partialmethod(_apply, "add", "fadd")
    __mul__ = __rmul__ = functools.partialmethod(_apply, "mul", "fmul")
    __xor__ = __rxor__ = functools.partialmethod(_apply, "xor", "")
    __mod__ = functools.partialmethod(_apply, "urem", "")
    __truediv__ = functools.partialmethod(_apply, "", "fdiv")

    def __rtruediv__(self, other: float) -> "Traced":
        return Traced(self.builder, self._like(other)) / self

    def times_plus(self, factor: "Traced", term: Any) -> "Traced":
        """IEEE 754 defines this fused operation exactly, so a CPU without it gets the same bits, slowly."""
        return Traced(
            self.builder, call_llvm(self.builder, "fma", self.value, factor.value, self._like(term))
        )

    def at_least(self, other: Any) -> "Traced":
        """Positive floats are ordered as their bits are, and a CPU has more units that compare integers."""
        words = (self.builder.bitcast(each, _WORDS) for each in (self.value, self._like(other)))
        return Traced(
            self.builder, self.builder.bitcast(call_llvm(self.builder, "smax", *words), _SINGLES.llvm)
        )

    def __getitem__(self, index: Any) -> "Traced":
        """Read an entry of the table whose address this is."""
        entry = self.builder.load(self._pointer(index), align=VECTOR_BYTES, typ=_SINGLES.llvm)
        return Traced(self.builder, entry)

    def __setitem__(self, index: Any, entry: "Traced") -> None:
        self.builder.store(entry.value, self._pointer(index), align=VECTOR_BYTES)

    def _pointer(self, index: Any) -> Any:
        return self.builder.inttoptr((self + index * VECTOR_BYTES).value, _SINGLES.llvm.as_pointer())


class Largest:
    """The running maximum of some vectors, which may be met inside a `loop`."""

    def __init__(self, builder: Any) -> None:
        self._builder, self._place = builder, cgutils.alloca_once_value(builder, _SINGLES.llvm(None))

    def meet(self, entries: Sequence[Traced]) -> None:
        self._builder.store(in_pairs(Traced.at_least, entries).at_least(self.result()).value, self._place)

    def result(self) -> Traced:
        return Traced(self._builder, self._builder.load(self._place))


def loop(builder: Any, count: int, *, unroll: bool) -> Iterator[Any]:
    """Count from 0. Without ``unroll`` the kernel holds a real loop, which keeps its code in the cache."""
    if unroll:
        yield from range(count)
        return
    with cgutils.for_range(builder, ir.IntType(64)(count)) as running:
        yield Traced(builder, running.index)


def in_pairs(combine: Callable[[Any, Any], Any], terms: Sequence[Any]) -> Any:
    """Combine terms as a balanced tree, so that few operations wait for each other."""
    if len(terms) == 1:
        return terms[0]
    return combine(in_pairs(combine, terms[: len(terms) // 2]), in_pairs(combine, terms[len(terms) // 2 :]))


def _traced(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.Aggregate):
        return [_traced(builder, member) for member in cgutils.unpack_tuple(builder, value)]
    return Traced(builder, value)


def unrolled(function: Callable[..., Traced], **constants: Any) -> Any:
    """Turn ``function(chain, *arguments)`` into an operation ``(values, order, arguments)`` for kernels.

    There ``values`` is from `spin_values`.
    """

    @intrinsic
    def operation(_: Any, values: Any, order: Any, arguments: Any) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            traced = _traced(builder, args[2])
            result = cgutils.alloca_once(builder, _SINGLES.llvm)
            end = builder.append_basic_block()
            switch = builder.switch(args[1], end)
            for each in [HIGH_ORDER[len(values)]] if values.dtype == types.int8 else ORDERS[len(values)]:
                switch.add_case(each, case := builder.append_basic_block())
                builder.position_at_end(case)
                builder.store(function(Chain(len(values), each), *traced, **constants).value, result)
                builder.branch(end)
            builder.position_at_end(end)
            return builder.load(result)

        return _SINGLES(values, types.int64, arguments), lower

    return operation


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
