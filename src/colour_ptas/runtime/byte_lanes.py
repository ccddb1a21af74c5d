"""Operations on vectors of bytes, for min-sum. `lanes` has the signed, saturating sums and extremes."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numpy.typing import NDArray

from colour_ptas.runtime.jit import helper, intrinsic
from colour_ptas.runtime.lanes import (
    Counts,
    Lowering,
    call_llvm,
    integer_operation,
    load,
    pick,
    row_address,
    smaller,
    splat,
    store,
)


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
