"""Letting Ctrl-C stop compiled code that runs for long."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .instructions import instruction

# Density evaluations that take about a tenth of a millisecond: less is not worth taking the GIL.
_LONG_WORK = 50_000


def _emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    work = args[0]
    with cgutils.if_unlikely(builder, builder.icmp_signed(">", work, work.type(_LONG_WORK))):
        python, kind = context.get_python_api(builder), ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
        state = python.gil_ensure()
        failed = builder.call(check, [])
        python.gil_release(state)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, failed)):
            context.call_conv.return_exc(builder)
    return context.get_dummy_value()


@instruction(lambda work: types.none, _emit)
def heed_signals(work: int) -> None:
    """After so much `work`, run Python's signal handlers, and raise whatever they raise."""
