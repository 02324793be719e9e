"""Explicit vectors, for the short loops that LLVM's own vectoriser handles badly.

A loop over twenty points spends most of its time in the vectoriser's scalar remainder. A loop over
lanes has none: its arrays are padded to a whole number of lanes, and its sums have a fixed order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ..compiler.instructions import VECTOR_BITS, LanesType, broadcast, instruction
from ..compiler.jit import inlined

# To the type checker, lanes are whatever supports arithmetic.
Lanes = Any
DOUBLES, SINGLES = VECTOR_BITS // 64, VECTOR_BITS // 32


@inlined
def padded(size: int) -> int:
    """`size`, rounded up to a whole number of lanes of float64."""
    return (size + DOUBLES - 1) & -DOUBLES


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    data = context.make_array(kind)(context, builder, args[0]).data
    vector = context.get_value_type(LanesType(kind.dtype))
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


def _lanes_in(array: Any, at: Any) -> Any:
    return LanesType(array.dtype) if array.layout == "C" else None


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=4)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=4)
    return args[2]


def _store_singles(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    singles = builder.fptrunc(args[2], ir.VectorType(ir.FloatType(), DOUBLES))
    address = builder.bitcast(
        _address(context, builder, signature, args), singles.type.as_pointer()
    )
    builder.store(singles, address, align=4)
    return args[2]


def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return broadcast(context, builder, args[1], signature.args[1], signature.return_type)


@instruction(_lanes_in, _load)
def load(array: NDArray[Any], at: int) -> Lanes:
    """The lanes that start `at` elements into a C-ordered array of any shape."""
    return array.reshape(-1)[at : at + VECTOR_BITS // 8 // array.itemsize].copy()


@instruction(lambda array, at, lanes: lanes if lanes == _lanes_in(array, at) else None, _store)
def store(array: NDArray[Any], at: int, lanes: Lanes) -> Lanes:
    array.reshape(-1)[at : at + lanes.size] = lanes
    return lanes


@instruction(lambda array, at, lanes: lanes, _store_singles)
def store_singles(array: NDArray[np.float32], at: int, lanes: Lanes) -> Lanes:
    """Store lanes of float64 in half a row of float32."""
    return store(array, at, lanes)


@instruction(_lanes_in, _splat)
def splat(array: NDArray[Any], value: float) -> Lanes:
    """`value` in every lane, in the precision of `array`."""
    return np.full(VECTOR_BITS // 8 // array.itemsize, value, array.dtype)


def _folding(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (value,), count = args, signature.args[0].count
        for step in range(1, count.bit_length()):
            order = [lane ^ (count >> step) for lane in range(count)]
            swap = ir.Constant(ir.VectorType(ir.IntType(32), count), order)
            value = combine(builder, value, builder.shuffle_vector(value, value, swap))
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


@instruction(lambda lanes: lanes.dtype, _folding(ir.IRBuilder.fadd))
def total(lanes: Lanes) -> float:
    return np.float64(lanes.sum())


@instruction(
    lambda lanes: lanes.dtype,
    _folding(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)),
)
def highest(lanes: Lanes) -> float:
    return np.float64(lanes.max())
