"""Explicit vectors, for the short loops that LLVM's own vectoriser handles badly.

A loop over twenty points spends most of its time in the vectoriser's scalar remainder. A loop over
lanes has none: its arrays are padded to a multiple of the width, and its sums have a fixed order.

A vector has 512 bits: DOUBLES lanes of float64, or SINGLES of float32. A "row" has sixteen lanes in
either precision.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from ..compiler.instructions import VECTOR_BITS, LanesType, address, broadcast, instruction, like
from ..compiler.interpreter import as_lanes
from ..compiler.jit import Integers, inlined, jitable

# To the type checker, lanes are whatever supports arithmetic.
Lanes = Any
DOUBLES, SINGLES = VECTOR_BITS // 64, VECTOR_BITS // 32


@inlined
def padded(size: int) -> int:
    """`size`, rounded up to a multiple of DOUBLES."""
    return (size + DOUBLES - 1) & -DOUBLES


@jitable
def aligned(size: int, dtype: Any) -> NDArray[Any]:
    """An empty array in which no whole row of lanes straddles two cache lines."""
    array = np.empty(size + SINGLES, dtype)
    return array[-(array.ctypes.data // array.itemsize) % SINGLES :][:size]


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, wanted = signature.args[0], signature.return_type
    wanted = LanesType(kind.dtype, wanted.count) if isinstance(wanted, LanesType) else wanted
    return address(context, builder, kind, args[0], args[1], context.get_value_type(wanted))


def _lanes_in(array: Any, at: Any) -> Any:
    return LanesType(array.dtype) if array.layout == "C" else None


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=4)


def _row_in(array: Any, at: Any) -> Any:
    return LanesType(array.dtype, SINGLES) if array.layout == "C" else None


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    place = _address(context, builder, signature, args)
    builder.store(builder.fptrunc(args[2], place.type.pointee), place, align=4)
    return args[2]


def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return broadcast(context, builder, args[1], signature.args[1], signature.return_type)


@instruction(_lanes_in, _load)
def load(array: NDArray[Any], at: int) -> Lanes:
    """The lanes that start `at` elements into a C-ordered array of any shape."""
    return as_lanes(array.reshape(-1)[at : at + VECTOR_BITS // 8 // array.itemsize].copy())


@instruction(_row_in, _load)
def load_row(array: NDArray[Any], at: int) -> Lanes:
    """Sixteen lanes, whatever their precision."""
    return as_lanes(array.reshape(-1)[at : at + SINGLES].copy())


@instruction(lambda array, at, like: like if array.layout == "C" else None, _load)
def load_like(array: NDArray[Any], at: int, like: Lanes) -> Lanes:
    """As many lanes as `like` has, or one number if it is one; in the array's precision."""
    return as_lanes(array.reshape(-1)[at : at + like.size].copy()) if np.ndim(like) else array[at]


def _gather(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def entry(array: int, at: Any, kind: Any) -> Any:
        return builder.load(address(context, builder, signature.args[array], args[array], at, kind))

    row, (count, at) = ir.Constant(context.get_value_type(signature.return_type), None), args[3:]
    for lane in map(at.type, range(SINGLES)):
        k = builder.select(builder.icmp_signed("<", lane, count), lane, at.type(0))
        start = entry(1, entry(2, k, at.type), at.type)
        row = builder.insert_element(row, entry(0, builder.add(start, at), row.type.element), lane)
    return row


@instruction(lambda array, starts, picks, count, at: _row_in(array, at), _gather)
def gather_row(
    array: NDArray[Any], starts: Integers, picks: Integers, count: int, at: int
) -> Lanes:
    """array[starts[picks[k]] + at] in each lane k below `count`. The others repeat the first."""
    lanes = np.arange(SINGLES)
    return as_lanes(array[starts[picks[lanes * (lanes < count)]] + at])


def _look_up(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table, out = args
    places = builder.fptosi(out, ir.VectorType(ir.IntType(32), out.type.count))
    for lane in map(ir.IntType(32), range(out.type.count)):
        at = builder.zext(builder.extract_element(places, lane), ir.IntType(64))
        place = address(context, builder, signature.args[0], table, at, out.type.element)
        out = builder.insert_element(out, builder.load(place), lane)
    return out


@instruction(lambda table, places: places, _look_up)
def look_up(table: NDArray[np.float64], places: Lanes) -> Lanes:
    """The entries of `table` at these whole numbers, which must lie within it."""
    return as_lanes(table[places.astype(np.int64)])


@instruction(lambda array, at, lanes: lanes if array.layout == "C" else None, _store)
def store(array: NDArray[Any], at: int, lanes: Lanes) -> Lanes:
    """Write `lanes` to `array` from element `at`, rounded to its precision. Returns them."""
    array.reshape(-1)[at : at + lanes.size] = lanes
    return lanes


@instruction(_lanes_in, _splat)
def splat(array: NDArray[Any], value: float) -> Lanes:
    """`value` in every lane, in the precision of `array`."""
    return as_lanes(np.full(VECTOR_BITS // 8 // array.itemsize, value, array.dtype))


@instruction(_row_in, _splat)
def splat_row(array: NDArray[Any], value: Lanes) -> Lanes:
    """A number in sixteen lanes, or a row as it is."""
    return as_lanes(np.full(SINGLES, value, array.dtype))


def _rounded(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fptrunc(args[0], context.get_value_type(signature.return_type))


@instruction(lambda row: LanesType(types.float32), _rounded)
def single(row: Lanes) -> Lanes:
    """A row of float64, in float32."""
    return as_lanes(row.astype(np.float32))


def _widened(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fpext(args[0], context.get_value_type(signature.return_type))


@instruction(lambda row: LanesType(types.float64, SINGLES), _widened)
def double(row: Lanes) -> Lanes:
    """A row of float32, in float64."""
    return as_lanes(row.astype(np.float64))


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (value,), count = args, signature.args[0].count
        for step in range(1, count.bit_length()):
            order = [lane ^ (count >> step) for lane in range(count)]
            swap = ir.Constant(ir.VectorType(ir.IntType(32), count), order)
            value = combine(builder, value, builder.shuffle_vector(value, value, swap))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


def _folded(lanes: Lanes, combine: Callable[[Any, Any], Any]) -> float:
    lanes = np.asarray(lanes)
    while lanes.size > 1:
        lanes = combine(lanes[: lanes.size // 2], lanes[lanes.size // 2 :])
    return np.float64(lanes[0])


@instruction(lambda lanes: lanes.dtype, _folding(ir.IRBuilder.fadd))
def total(lanes: Lanes) -> float:
    """The sum of the lanes, added pairwise in a fixed order."""
    return _folded(lanes, np.add)


@instruction(
    lambda lanes: lanes.dtype,
    _folding(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)),
)
def highest(lanes: Lanes) -> float:
    """The maximum of the lanes."""
    return _folded(lanes, lambda a, b: np.where(a > b, a, b))


def _count_positive(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (value,), count = args, signature.args[0].count
    bits = builder.bitcast(builder.fcmp_ordered(">", value, like(value, 0.0)), ir.IntType(count))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@instruction(lambda lanes: types.int64, _count_positive)
def count_positive(lanes: Lanes) -> int:
    return int(np.count_nonzero(lanes > 0))
