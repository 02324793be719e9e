"""Sorting networks, emitted as straight code on registers of four float64.

A network is a list of comparators (i, j), each of which puts the lesser of two registers in i and
the greater in j, lane by lane. No value may be NaN.

Batcher (1968), "Sorting networks and their applications", AFIPS Spring Joint Computer Conference.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..compiler.instructions import address, instruction
from ..compiler.jit import Floats
from .lanes import SINGLES

Network = Sequence[tuple[int, int]]

# Eight registers, and as many for scratch, are all that AVX2 has.
_LANES, ROWS = 4, 8
BLOCK = _LANES * ROWS
_REGISTER = ir.VectorType(ir.DoubleType(), _LANES)

_SORT_FOUR = (0, 1), (2, 3), (0, 2), (1, 3), (1, 2)
# These sort eight values that are two ascending halves; any at all; or a bitonic sequence.
_MERGE = (0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6)
_SORT = *_SORT_FOUR, *((i + 4, j + 4) for i, j in _SORT_FOUR), *_MERGE
_BITONIC = [(i, i + gap) for gap in (4, 2, 1) for i in range(ROWS) if not i & gap]


def _ordered(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    low = builder.select(builder.fcmp_ordered("<", a, b), a, b)
    return low, builder.select(builder.fcmp_ordered("<", b, a), a, b)


def _run(builder: Any, network: Network, registers: list[Any]) -> None:
    for i, j in network:
        registers[i], registers[j] = _ordered(builder, registers[i], registers[j])


def _shuffled(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _LANES), order))


# ---- One block of 32 values


def _across_lanes(builder: Any, registers: list[Any], i: int, j: int, mask: int) -> None:
    """Compare each lane k of register i with lane k ^ mask of j. The lower lane gets the lesser."""
    partners = [lane ^ mask for lane in range(_LANES)]
    swapped = _shuffled(builder, registers[j], registers[j], partners)
    low, high = _ordered(builder, registers[i], swapped)
    upper = [_LANES * (lane > partner) for lane, partner in enumerate(partners)]
    registers[j] = _shuffled(builder, low, high, [partners[k] + upper[k] for k in range(_LANES)])
    registers[i] = _shuffled(builder, low, high, [k + upper[k] for k in range(_LANES)])


def _sort_block(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Rank 8·lane + register, so that only three of the fifteen stages need a shuffle."""

    def place(array: int, k: int) -> Any:
        at = context.cast(builder, args[array + 1], signature.args[array + 1], types.int64)
        at = builder.add(at, at.type(k * _LANES))
        return address(context, builder, signature.args[array], args[array], at, _REGISTER)

    registers = [builder.load(place(0, k), align=8) for k in range(ROWS)]
    _run(builder, _SORT, registers)
    for mask in (1, 3):
        for k in range(ROWS // 2):
            _across_lanes(builder, registers, k, ROWS - 1 - k, mask)
        for k in range(ROWS if mask == 3 else 0):
            _across_lanes(builder, registers, k, k, 1)
        _run(builder, _BITONIC, registers)
    for half in range(2):  # transposed
        a, b, c, d = registers[_LANES * half : _LANES * (half + 1)]
        for odd, order in enumerate(([0, 4, 2, 6], [1, 5, 3, 7])):
            pairs = _shuffled(builder, a, b, order), _shuffled(builder, c, d, order)
            for lane, part in ((odd, [0, 1, 4, 5]), (odd + 2, [2, 3, 6, 7])):
                builder.store(_shuffled(builder, *pairs, part), place(2, 2 * lane + half), align=8)
    return context.get_dummy_value()


@instruction(lambda values, first, out, at: types.none, _sort_block)
def sort_block(values: Floats, first: int, out: Floats, at: int) -> None:
    """Write the BLOCK `values` from `first` on to `out` from `at` on, ascending."""
    out[at : at + BLOCK] = np.sort(values[first : first + BLOCK])


# ---- Eight rows of sixteen samples


def _on_rows(network: Network) -> Callable[[Floats, int, int, int, int], None]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table, *starts, stride, last = args
        rows = [builder.add(at, builder.mul(stride, at.type(k))) for at in starts for k in range(4)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        for lane in range(0, SINGLES, _LANES):
            ats = [builder.add(builder.mul(r, r.type(SINGLES)), r.type(lane)) for r in rows]
            places = [
                address(context, builder, signature.args[0], table, k, _REGISTER) for k in ats
            ]
            registers = [builder.load(place, align=8) for place in places]
            _run(builder, network, registers)
            for register, place in zip(registers, places, strict=True):
                builder.store(register, place, align=8)
        return context.get_dummy_value()

    def typed(table: Any, low: Any, high: Any, stride: Any, last: Any) -> Any:
        return types.none(table, *[types.int64] * 4)

    @instruction(typed, emit)
    def on_rows(table: Floats, low: int, high: int, stride: int, last: int) -> None:
        rows = np.minimum(np.add.outer([low, high], stride * np.arange(4)).ravel(), last)
        places = np.add.outer(SINGLES * rows, np.arange(SINGLES))
        table[places] = np.sort(table[places], axis=0)

    return on_rows


# Each sorts, in every lane, four rows `stride` apart from `low` on and four from `high` on. Row
# `last` must be infinite, and stands for all beyond it.
sort_rows, merge_rows, sort_bitonic_rows = map(_on_rows, (_SORT, _MERGE, _BITONIC))
