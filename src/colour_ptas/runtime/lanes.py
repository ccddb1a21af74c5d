"""The vectors that kernels compute on, with a few operations on single words.

A *lane* is one place in a vector, and usually holds one shot. A semiring is passed to a kernel as a value,
and Numba compiles the kernel once for each semiring's type. LLVM lowers the vectors to whatever the CPU has,
with equal results on all of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model
from numpy.typing import NDArray

from colour_ptas.runtime.jit import VECTOR_BYTES, cpu_has, helper, intrinsic
from colour_ptas.runtime.portable_math import ATANH_SERIES, EXP_SERIES, LN2_HIGH, LN2_LOW


class Counts(NamedTuple):
    """(min, +) on bytes. Sums stop at 255, so a result below 255 is exact."""


class Steps(NamedTuple):
    """(min, +) on 16-bit integers, for rounded weights. Sums stop at 65535. See `rounding`."""


class NarrowSteps(NamedTuple):
    """`Steps` in entries of `NARROW_BYTES`, for tables that would not fit in memory at full width."""


class Weights(NamedTuple):
    """(min, +) on doubles."""


class Probabilities(NamedTuple):
    """(+, *) on doubles."""


class Surprisals(NamedTuple):
    """`Probabilities` held as -ln p: slow, but it cannot underflow."""


class SoftMin(NamedTuple):
    """(soft min, +) on saturating 16-bit integers.

    The soft minimum is ``min(a, b, (a + b) / 2 - softness)``: a straight-line form of
    ``-T ln(exp(-a/T) + exp(-b/T))`` with ``softness = T ln 2``. At softness 0 it is the minimum.
    """

    softness: int


class Singles(NamedTuple):
    """No semiring, but lanes of single-precision floats, for `load`. See `singles`."""


NARROW_BYTES = 16

Semiring = Counts | Steps | NarrowSteps | Weights | Probabilities | Surprisals | SoftMin

_DTYPES = {
    Counts: "u1",
    Steps: "u2",
    NarrowSteps: "u2",
    Weights: "f8",
    Probabilities: "f8",
    Surprisals: "f8",
    SoftMin: "u2",
    Singles: "f4",
}
_INT32 = ir.IntType(32)


def lane_dtype(semiring: Semiring) -> np.dtype:
    return np.dtype(_DTYPES[type(semiring)])


class Vector(types.Type):
    def __init__(self, dtype: np.dtype, size: int = VECTOR_BYTES) -> None:
        floats = {4: ir.FloatType(), 8: ir.DoubleType()}
        element = floats[dtype.itemsize] if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize)
        self.llvm, self.size = ir.VectorType(element, size // dtype.itemsize), size
        super().__init__(name=f"Vector({dtype}, {size})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _vector_of(semiring: Any) -> Vector:
    kind = semiring.instance_class
    return Vector(np.dtype(_DTYPES[kind]), NARROW_BYTES if kind is NarrowSteps else VECTOR_BYTES)


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), vectors
    )


def splat(builder: Any, kind: Any, scalar: Any) -> Any:
    if isinstance(kind.element, ir.IntType):
        scalar = builder.trunc(scalar, kind.element)
    first = builder.insert_element(kind(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, kind.count)(None))


def smaller(builder: Any, a: Any, b: Any) -> Any:
    if isinstance(a.type.element, ir.IntType):
        return call_llvm(builder, "umin", a, b)
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _soft_minimum(builder: Any, a: Any, b: Any, softness: Any) -> Any:
    wide = ir.VectorType(_INT32, a.type.count)
    one = wide([1] * wide.count)
    total = builder.add(builder.add(builder.zext(a, wide), builder.zext(b, wide)), one)
    mean = builder.trunc(builder.lshr(total, one), a.type)
    lowered = call_llvm(builder, "usub.sat", mean, splat(builder, a.type, softness))
    return smaller(builder, smaller(builder, a, b), lowered)


def _constant(kind: Any, value: float) -> Any:
    return kind([value] * kind.count)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    total = _constant(x.type, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = builder.fadd(builder.fmul(total, x), _constant(x.type, coefficient))
    return total


def _log_sum(builder: Any, a: Any, b: Any) -> Any:
    """``min(a, b) - ln(1 + exp(-|a - b|))``, by the series of `portable_math`."""
    kind, words = a.type, ir.VectorType(ir.IntType(64), a.type.count)
    apart = smaller(builder, call_llvm(builder, "fabs", builder.fsub(a, b)), _constant(kind, 700))  # or NaN
    # Adding 2^52 rounds to a whole number, and leaves that number in the low bits.
    shifted = builder.fadd(builder.fmul(apart, _constant(kind, 1 / LN2_HIGH)), _constant(kind, 2.0**52))
    halvings = builder.fsub(shifted, _constant(kind, 2.0**52))
    rest = builder.fsub(builder.fmul(halvings, _constant(kind, LN2_HIGH)), apart)
    rest = builder.fadd(rest, builder.fmul(halvings, _constant(kind, LN2_LOW)))
    exponent = builder.sub(_constant(words, 1023), builder.bitcast(shifted, words))
    power = builder.bitcast(builder.shl(exponent, _constant(words, 52)), kind)
    odds = builder.fmul(_polynomial(builder, rest, EXP_SERIES), power)
    # Below this the sum cannot change, and the series would slow down on subnormal numbers.
    odds = builder.select(builder.fcmp_ordered("<", apart, _constant(kind, 200)), odds, kind(None))
    s = builder.fdiv(odds, builder.fadd(odds, _constant(kind, 2)))
    gain = builder.fmul(builder.fadd(s, s), _polynomial(builder, builder.fmul(s, s), ATANH_SERIES))
    return builder.fsub(smaller(builder, a, b), gain)


Lowering = tuple[Any, Callable[..., Any]]


def new_arena(size: int) -> NDArray[np.uint8]:
    """Return uninitialised bytes, aligned so that no entry straddles two cache lines."""
    spare = np.empty(size + VECTOR_BYTES, dtype=np.uint8)
    start = -spare.ctypes.data % VECTOR_BYTES
    return spare[start : start + size]


def new_lanes(rows: int, dtype: type = np.float32) -> NDArray:
    """Return an uninitialised array whose rows are aligned vectors."""
    return new_arena(rows * VECTOR_BYTES).reshape(rows, VECTOR_BYTES).view(dtype)


@helper
def row_address(array: NDArray, index: int) -> np.int64:
    """Where a row starts, in an aligned array whose rows are vectors."""
    return np.int64(array.ctypes.data) + np.int64(index) * VECTOR_BYTES


@intrinsic
def entry_bytes(_: Any, semiring: Any) -> Lowering:
    """The size of an entry, as a constant."""
    size = _vector_of(semiring).size
    return types.int64(semiring), lambda context, *_: context.get_constant(types.int64, size)


@intrinsic
def load(_: Any, semiring: Any, address: Any) -> Lowering:
    """Read the aligned entry at an address."""
    vector = _vector_of(semiring)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            builder.inttoptr(args[1], vector.llvm.as_pointer()), align=vector.size, typ=vector.llvm
        )

    return vector(semiring, types.int64), lower


@intrinsic
def store(_: Any, address: Any, vector: Any) -> Lowering:
    """Write the aligned entry at an address."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], builder.inttoptr(args[0], vector.llvm.as_pointer()), align=vector.size)

    return types.none(types.int64, vector), lower


@intrinsic
def times(_: Any, semiring: Any, a: Any, b: Any) -> Lowering:
    """Combine independent parts: add costs, or multiply probabilities."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if semiring.instance_class in (Counts, Steps, NarrowSteps, SoftMin):
            return call_llvm(builder, "uadd.sat", *args[1:])
        return (builder.fmul if semiring.instance_class is Probabilities else builder.fadd)(*args[1:])

    return a(semiring, a, b), lower


@intrinsic
def plus(_: Any, semiring: Any, a: Any, b: Any) -> Lowering:
    """Combine alternatives: take the lower cost, or add probabilities."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if semiring.instance_class is SoftMin:
            return _soft_minimum(builder, args[1], args[2], builder.extract_value(args[0], 0))
        if semiring.instance_class is Probabilities:
            return builder.fadd(*args[1:])  # never fused, so that CPUs without FMA agree
        return (_log_sum if semiring.instance_class is Surprisals else smaller)(builder, *args[1:])

    return a(semiring, a, b), lower


@intrinsic
def pick(_: Any, semiring: Any, bits: Any, if_set: Any, if_clear: Any) -> Lowering:
    """Build an entry from two scalars, with bit ``i`` of a word choosing for lane ``i``."""
    vector = _vector_of(semiring)
    kind = vector.llvm
    scalar = types.float64 if isinstance(kind.element, ir.DoubleType) else types.int64

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = builder.trunc(args[1], ir.IntType(kind.count))
        mask = builder.bitcast(word, ir.VectorType(ir.IntType(1), kind.count))
        return builder.select(mask, splat(builder, kind, args[2]), splat(builder, kind, args[3]))

    return vector(semiring, types.uint64, scalar, scalar), lower


@intrinsic
def unequal_bytes(_: Any, first: Any, second: Any) -> Lowering:
    """Compare 64 bytes at each of two addresses, and set a bit for each that differs."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), 64)
        a, b = (builder.load(builder.inttoptr(at, kind.as_pointer()), align=1, typ=kind) for at in args)
        return builder.bitcast(builder.icmp_unsigned("!=", a, b), ir.IntType(64))

    return types.int64(types.int64, types.int64), lower


@intrinsic
def short_loop(_: Any) -> Lowering:
    """Keep LLVM from unrolling the loop around this call. With few turns, that only adds mispredictions."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.none(), lower


def _bit_counter(build: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def count(_: Any, word: Any) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, args[0])

        return types.int64(types.uint64), lower

    return count


count_ones = _bit_counter(lambda builder, word: builder.ctpop(word))
lowest_one = _bit_counter(lambda builder, word: builder.cttz(word, ir.IntType(1)(0)))
leading_zeros = _bit_counter(lambda builder, word: builder.ctlz(word, ir.IntType(1)(0)))


def integer_operation(build: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two vectors of integers. The second may be a scalar, for every lane."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            second = args[1] if isinstance(b, Vector) else splat(builder, a.llvm, args[1])
            return build(builder, args[0], second)

        return a(a, b if isinstance(b, Vector) else types.int64), lower

    return operation


# x86 has one exact instruction for `_fraction`. Unless it is named, LLVM takes a dozen.
_ROUNDED_PRODUCTS = {
    32: ("avx2", "llvm.x86.avx2.pmul.hr.sw"),
    64: ("avx512bw", "llvm.x86.avx512.pmul.hr.sw.512"),
}


def _fraction(builder: Any, a: Any, b: Any) -> Any:
    """``a * b / 2^15``, rounded."""
    feature, name = _ROUNDED_PRODUCTS[VECTOR_BYTES]
    if cpu_has(feature):
        signature = ir.FunctionType(a.type, [a.type, a.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b])
    wide = ir.VectorType(_INT32, a.type.count)
    product = builder.mul(builder.sext(a, wide), builder.sext(b, wide))
    rounded = builder.add(product, wide([1 << 14] * wide.count))
    return builder.trunc(builder.ashr(rounded, wide([15] * wide.count)), a.type)


def _clipped_difference(builder: Any, a: Any, b: Any) -> Any:
    """``a - b`` for unsigned vectors, as a signed one."""
    largest = a.type([2**15 - 1] * a.type.count)
    above, below = (
        call_llvm(builder, "umin", call_llvm(builder, "usub.sat", *pair), largest)
        for pair in ((a, b), (b, a))
    )
    return builder.sub(above, below)


# These read lanes as signed, and saturate. The last two are for 16-bit lanes only.
add = integer_operation(lambda builder, a, b: call_llvm(builder, "sadd.sat", a, b))
subtract = integer_operation(lambda builder, a, b: call_llvm(builder, "ssub.sat", a, b))
at_least = integer_operation(lambda builder, a, b: call_llvm(builder, "smax", a, b))
at_most = integer_operation(lambda builder, a, b: call_llvm(builder, "smin", a, b))
fraction = integer_operation(_fraction)
difference = integer_operation(_clipped_difference)


@helper
def scramble(word: np.uint64) -> np.uint64:
    """The SplitMix64 hash (Steele, Lea and Flood)."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)
