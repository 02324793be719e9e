"""Small scratch arrays on the stack. A small fit would spend a tenth of its time in malloc."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types

from .instructions import instruction
from .jit import Floats, jitable

# The most float64 in a slot.
_ROOM = 1000


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    with builder.goto_entry_block():
        room = builder.alloca(ir.DoubleType(), 2 * _ROOM)
        room.align = 64
    (turn,), integer = args, args[0].type
    return builder.gep(room, [builder.mul(builder.and_(turn, integer(1)), integer(_ROOM))])


@instruction(lambda turn: types.CPointer(types.float64)(types.int64), _slot)
def slot(turn: int) -> Any:
    """Room in the caller's frame, or None in the interpreter.

    Each place that calls this has two slots of its own, for odd and for even turns.
    """


@jitable
def temporary(room: Any, rows: int, columns: int) -> Floats:
    """As `np.empty((rows, columns))`, in a `slot` if it fits. So no view of it may be returned."""
    if room is None or rows * columns > _ROOM:
        return np.empty((rows, columns))
    table: Floats = carray(room, (rows, columns))
    return table
