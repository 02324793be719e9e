"""Letting Ctrl-C stop compiled code that runs for long."""

from typing import Any

from numba import types

from .instructions import instruction
from .private import emit_signal_check

# Density evaluations that take about a tenth of a millisecond: less is not worth taking the GIL.
_LONG_WORK = 50_000


def _emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    emit_signal_check(context, builder, builder.icmp_signed(">", args[0], args[0].type(_LONG_WORK)))
    return context.get_dummy_value()


@instruction(lambda work: types.none, _emit)
def heed_signals(work: int) -> None:
    """After so much `work`, run Python's signal handlers, and raise whatever they raise."""
