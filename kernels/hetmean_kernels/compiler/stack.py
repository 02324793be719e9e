"""Small scratch arrays on the stack. A small fit would spend a tenth of its time in malloc."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types

from .instructions import instruction
from .jit import Floats, jitable

# The most float64 in a slot: few enough for a fit to run on a stack of 64 KiB.
_ROOM = 400


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    with builder.goto_entry_block():
        room = builder.alloca(ir.DoubleType(), _ROOM)
    room.align = 64
    return room


@instruction(lambda: types.CPointer(types.float64), _slot)
def slot() -> Any:
    """Room in the caller's frame, one for each place that calls this; None in the interpreter."""


@jitable
def temporary(room: Any, rows: int, columns: int) -> Floats:
    """As `np.empty((rows, columns))`, in a `slot` if it fits. So no view of it may be returned."""
    if room is None or rows * columns > _ROOM:
        return np.empty((rows, columns))
    table: Floats = carray(room, (rows, columns))
    return table
