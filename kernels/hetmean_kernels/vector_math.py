"""exp, log and summation in forms that LLVM turns into vector instructions.

Without Intel's SVML, a loop that calls math.exp or math.log stays scalar. These versions are
polynomials with no branch and no call, and agree with NumPy to about 1e-15.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types

from .jit import inlined, instruction

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first has few enough bits for its product with an exponent to be exact.
_LN2_HIGH = float.fromhex("0x1.62e42feep-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this rounds to an integer, and leaves that integer plus the bias in the lowest bits.
_ROUNDER = 1.5 * 2.0**MANTISSA_BITS + _EXPONENT_BIAS
_TWO_52, _TWO_52_BITS = 2.0**MANTISSA_BITS, 0x4330000000000000
ONE_BITS, _SQRT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
# At these arguments 2**k has the bit pattern of zero and of infinity.
_EXP_LOW, _EXP_HIGH = -709.0, 710.0


@instruction
def to_bits(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@instruction
def from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@instruction
def add(typing_context: Any, total: Any, term: Any) -> Any:
    """total + term, with leave to split the sum that it is part of over vector lanes.

    Without the flag "nsz" as well, later optimisation leaves the order of that sum alone.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=("reassoc",))

    return types.float64(types.float64, types.float64), generate


@instruction
def fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        real = args[0].type
        kind = ir.FunctionType(real, [real] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [real], kind), args)

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def exp(x: float) -> float:
    """e**x as 2**k · e**r with |r| ≤ ln(2)/2; zero below −708.7 and infinite above 709.4."""
    x = clip(x, _EXP_LOW, _EXP_HIGH)
    rounded = fma(x, _LOG2_E, _ROUNDER)
    k = rounded - _ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    # The Taylor series, economised to degree 10 with Chebyshev polynomials (error 3e-16).
    s = r * r
    even = fma(s, 2.763265216954066e-07, 2.4801485448150653e-05)
    odd = fma(s, 2.7640194893747896e-06, 0.0001984117023613601)
    even = fma(fma(even, s, 0.001388888895234707), s, 0.041666666666487974)
    odd = fma(fma(odd, s, 0.008333333385695266), s, 0.16666666666554325)
    even, odd = fma(even, s, 0.5000000000000019), fma(odd, s, 1.0000000000000067)
    value: float = fma(even, s, fma(odd, r, 1.0)) * from_bits(to_bits(rounded) << MANTISSA_BITS)
    return value


@inlined
def log(x: float) -> float:
    """ln x as k·ln 2 + 2·atanh((m−1)/(m+1)), where x = 2**k · m is positive, finite and normal."""
    biased = (to_bits(x) + (ONE_BITS - _SQRT_HALF_BITS)) >> MANTISSA_BITS
    m: float = from_bits(to_bits(x) - ((biased - _EXPONENT_BIAS) << MANTISSA_BITS))
    k: float = from_bits(biased | _TWO_52_BITS) - (_TWO_52 + _EXPONENT_BIAS)
    t = (m - 1.0) / (m + 1.0)
    s = t * t
    series = fma(fma(fma(fma(s, 2 / 19, 2 / 17), s, 2 / 15), s, 2 / 13), s, 2 / 11)
    series = fma(fma(fma(fma(fma(series, s, 2 / 9), s, 2 / 7), s, 2 / 5), s, 2 / 3), s, 2.0)
    value: float = fma(k, _LN2_HIGH, fma(k, _LN2_LOW, t * series))
    return value


@inlined
def clip(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x
