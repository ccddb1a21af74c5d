"""Arithmetic on vectors of single-precision floats, for strips.

``+``, ``-``, ``*`` and ``/`` take two vectors, or a vector and a scalar. Every operation is exactly rounded
and none is fused, so all CPUs agree.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import overload

from colour_ptas.runtime.jit import VECTOR_BYTES, intrinsic
from colour_ptas.runtime.lanes import Lowering, Vector, splat

LANES = VECTOR_BYTES // 4
_SINGLES = Vector(np.dtype("f4"))
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS, _BIAS = 23, 127


def _as_vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [
        value
        if kind == _SINGLES
        else splat(builder, _SINGLES.llvm, context.cast(builder, value, kind, types.float32))
        for value, kind in zip(args, signature.args, strict=True)
    ]


def _operation(build: Callable[..., Any]) -> Any:
    """Make an intrinsic of a function that builds it from two vectors."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(builder, *_as_vectors(context, builder, signature, args))

        return _SINGLES(a, b), lower

    return operation


def _overload(symbol: Any, instruction: str) -> None:
    operation = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b))

    @overload(symbol)
    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature
        return (lambda a, b: operation(a, b)) if _SINGLES in (a, b) else None


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _inverse_power_of_two(builder: Any, a: Any, top: Any) -> Any:
    exponent = builder.and_(builder.bitcast(a, _WORDS), _WORDS([255 << _MANTISSA_BITS] * LANES))
    one = _WORDS([_BIAS << _MANTISSA_BITS] * LANES)
    return builder.bitcast(builder.sub(builder.add(builder.bitcast(top, _WORDS), one), exponent), a.type)


# The power of two that takes a to between ``top``, which must be one too, and twice that.
inverse_power_of_two = _operation(_inverse_power_of_two)
maximum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def where_greater(_: Any, a: Any, b: Any, if_greater: Any, otherwise: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, *choices = _as_vectors(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _SINGLES(a, b, if_greater, otherwise), lower


@intrinsic
def filled(_: Any, value: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return splat(builder, _SINGLES.llvm, args[0])

    return _SINGLES(types.float32), lower


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any) -> Lowering:
        return a(a), lambda context, builder, signature, args: build(builder, args[0])

    return operation


def _log2(builder: Any, x: Any) -> Any:
    bits = builder.sub(builder.bitcast(x, _WORDS), _WORDS([_BIAS << _MANTISSA_BITS] * LANES))
    return builder.fmul(builder.sitofp(bits, x.type), x.type([2.0**-_MANTISSA_BITS] * LANES))


def _exp2(builder: Any, x: Any) -> Any:
    bits = builder.fptosi(builder.fmul(x, x.type([2.0**_MANTISSA_BITS] * LANES)), _WORDS)
    return builder.bitcast(builder.add(bits, _WORDS([_BIAS << _MANTISSA_BITS] * LANES)), x.type)


# Mitchell's logarithm and its inverse, for exponents within 126 of zero: a float's bits read as a
# fixed-point number. They are exact at powers of two, and straight in between.
log2 = _unary(_log2)
exp2 = _unary(_exp2)
