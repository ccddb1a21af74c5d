"""Ctrl-C inside compiled code. Python runs signal handlers only between bytecodes, so long kernels ask."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from colour_ptas.runtime.jit import intrinsic

# Some tens of milliseconds. Asking takes the GIL, for which a busy thread can make us wait five.
_WORK_BETWEEN_CHECKS = 2**26
_COUNTER = "colour_ptas_work_since_signal_check"


@intrinsic
def allow_interrupt(_: Any, work: Any) -> tuple[Any, Callable[..., Any]]:
    """Count work, in units of one vector addition, and now and then raise what a signal handler raises."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(64)
        if (counter := builder.module.globals.get(_COUNTER)) is None:
            counter = cgutils.add_global_variable(builder.module, word, _COUNTER)
            counter.linkage, counter.initializer = "internal", word(0)
        total = builder.add(builder.load(counter), args[0])  # threads may race, which only moves a check
        builder.store(total, counter)
        with cgutils.if_unlikely(builder, builder.icmp_signed(">", total, word(_WORK_BETWEEN_CHECKS))):
            builder.store(word(0), counter)
            python = context.get_python_api(builder)
            gil = python.gil_ensure()
            kind = ir.FunctionType(ir.IntType(32), [])
            status = builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals"), []
            )
            python.gil_release(gil)
            with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
                context.call_conv.return_exc(builder)

    return types.none(types.int64), lower
