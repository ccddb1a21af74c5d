"""Loops over small tables, unrolled by running them in Python while a kernel is compiled.

A function marked `unrolled` is ordinary Python on `Traced` values, whose operators write LLVM instructions.
Its loops have constant lengths, so they leave straight code whose sums stay in registers.
"""

import functools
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
