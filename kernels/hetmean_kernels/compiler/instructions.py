"""Operations that compile to a few LLVM instructions, for numbers and for `Lanes` alike.

Each is also a plain Python function with the same meaning, in which lanes are short arrays.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

# Two AVX registers, so that each hides the other's latency. LLVM splits a vector to fit the
# processor, so the order of a sum does not depend on it.
VECTOR_BITS = 512


class LanesType(types.Type):  # type: ignore[misc]
    """Floats that are worked on together: unless said, eight float64 or sixteen float32."""

    def __init__(self, dtype: Any, count: int = 0) -> None:
        self.dtype, self.count = dtype, count or VECTOR_BITS // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype}, {self.count})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def instruction(
    returns: Callable[..., Any], emit: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Give a Python function a compiled form.

    `returns` maps the arguments' types to the result's, and must name its parameters. `emit` takes
    Numba's context, builder, signature and arguments.
    """

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: returns)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def elementwise(emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """As `instruction`, with emit(builder, *values) given floats of one type, scalars broadcast."""

    def returns(a: Any, b: Any = None, c: Any = None) -> Any:
        return next((kind for kind in (a, b, c) if isinstance(kind, LanesType)), types.float64)

    return instruction(returns, _broadcasting(emit))


def like(value: Any, number: float) -> Any:
    """A constant of the same LLVM type as `value`."""
    is_vector = isinstance(value.type, ir.VectorType)
    return ir.Constant(value.type, [number] * value.type.count if is_vector else number)


def as_bits(builder: Any, value: Any) -> Any:
    """The integers with the same bits as a float or lanes of them."""
    element = getattr(value.type, "element", value.type)
    whole = ir.IntType(64 if isinstance(element, ir.DoubleType) else 32)
    is_vector = isinstance(value.type, ir.VectorType)
    return builder.bitcast(value, ir.VectorType(whole, value.type.count) if is_vector else whole)


def intrinsic(name: str) -> Callable[..., Any]:
    """An emitter of the LLVM intrinsic whose arguments and result all have one type."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = getattr(kind, "element", kind).intrinsic_name
        suffix = f"v{kind.count}{suffix}" if isinstance(kind, ir.VectorType) else suffix
        signature = ir.FunctionType(kind, [kind] * len(values))
        function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=signature)
        return builder.call(function, values)

    return emit


def address(context: Any, builder: Any, kind: Any, array: Any, at: Any, wanted: Any) -> Any:
    """A pointer to a `wanted` number or vector, `at` elements into a C-ordered array.

    NUMBA_BOUNDSCHECK checks both its ends, as it does any index.
    """
    array = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for offset in (0, getattr(wanted, "count", 1) - 1):
            cgutils.do_boundscheck(context, builder, builder.add(at, at.type(offset)), array.nitems)
    return builder.bitcast(builder.gep(array.data, [at]), wanted.as_pointer())


def broadcast(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if not isinstance(wanted, LanesType) or kind == wanted:
        return context.cast(builder, value, kind, wanted)
    empty = ir.Constant(context.get_value_type(wanted), None)
    scalar = context.cast(builder, value, kind, wanted.dtype)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), wanted.count), None)
    return builder.shuffle_vector(first, empty, zeros)


def _broadcasting(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        wanted = signature.return_type
        return emit(builder, *(broadcast(context, builder, *pair, wanted) for pair in pairs))

    return lower


def _lanes_of(a: Any, b: Any) -> Any:
    return a if isinstance(a, LanesType) else b if isinstance(b, LanesType) else None


for _operator, _emit in (
    (operator.add, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
    (operator.iadd, ir.IRBuilder.fadd),
    (operator.imul, ir.IRBuilder.fmul),
):
    type_callable(_operator)(lambda context: _lanes_of)
    for _pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(_operator, *_pair)(_broadcasting(_emit))
