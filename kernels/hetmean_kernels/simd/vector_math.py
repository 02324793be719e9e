"""exp, log and summation in forms that LLVM turns into vector instructions.

Without Intel's SVML, a loop that calls math.exp or math.log stays scalar. These versions are
polynomials with no branch and no call, and agree with NumPy to about 1e-15. They take numbers or
lanes, and with the JIT off they are NumPy's own.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..compiler.instructions import as_bits, elementwise, instruction, intrinsic, like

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
# The Taylor series of exp, economised to degree 10 with Chebyshev polynomials (error 3e-16).
_EXP_EVEN = (
    2.763265216954066e-07,
    2.4801485448150653e-05,
    0.001388888895234707,
    0.041666666666487974,
    0.5000000000000019,
)
_EXP_ODD = (
    2.7640194893747896e-06,
    0.0001984117023613601,
    0.008333333385695266,
    0.16666666666554325,
    1.0000000000000067,
)
# The Taylor series of 2·atanh(t)/t in t², from the highest power down.
_LOG_SERIES = tuple(2 / power for power in range(19, 0, -2))
# 2^f on [0, 1], to 1e-4 and exact at both ends.
_EXP2_SERIES = (0.0781, 0.2261, 0.6958, 1.0)
LOG2_UNIT, _SINGLE_ONE = 2.0**-23, 127 << 23


def _reinterpret(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@instruction(lambda value: types.int64 if value == types.float64 else None, _reinterpret)
def to_bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@instruction(lambda bits: types.float64, _reinterpret)
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@elementwise(lambda builder, total, term: builder.fadd(total, term, flags=("reassoc",)))
def add(total: float, term: float) -> float:
    """total + term, in a sum that LLVM may reassociate, and so split over vector lanes.

    Without the flag "nsz" as well, later optimisation leaves the order of that sum alone.
    """
    return total + term


_fma = intrinsic("fmuladd")


@elementwise(_fma, exact=False)
def fma(a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return a * b + c


def _at_least(builder: Any, x: Any, low: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, low), low, x)


def _at_most(builder: Any, x: Any, high: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, high), high, x)


def _clip(builder: Any, x: Any, low: Any, high: Any) -> Any:
    return _at_most(builder, _at_least(builder, x, low), high)


@elementwise(_at_least)
def at_least(x: Any, low: Any) -> Any:
    """`low` where x is below it, and otherwise x, even if either is NaN."""
    return np.where(x < low, low, x)[()]


@elementwise(_at_most)
def at_most(x: Any, high: Any) -> Any:
    return np.where(x > high, high, x)[()]


def _positive_part(builder: Any, x: Any) -> Any:
    bits = as_bits(builder, x)
    zero = like(bits, 0)
    return builder.bitcast(builder.select(builder.icmp_signed(">", bits, zero), bits, zero), x.type)


@elementwise(_positive_part)
def positive_part(x: Any) -> Any:
    """max(x, 0), as a maximum of the bits: one instruction, on a port that FMA leaves free."""
    return np.where(np.signbit(x), 0, x)[()]


@elementwise(_clip)
def clip(x: Any, low: Any, high: Any) -> Any:
    x = np.where(x < low, low, x)
    return np.where(x > high, high, x)[()]


@elementwise(
    lambda builder, x, a, b: builder.select(builder.fcmp_ordered(">", x, like(x, 0.0)), a, b)
)
def if_positive(x: Any, a: Any, b: Any) -> Any:
    return np.where(x > 0, a, b)[()]


@elementwise(intrinsic("fabs"))
def absolute(x: Any) -> Any:
    return abs(x)


@elementwise(intrinsic("sqrt"))
def sqrt(x: Any) -> Any:
    return np.sqrt(x)


@elementwise(intrinsic("rint"))
def rint(x: Any) -> Any:
    """The nearest integer, as a float."""
    return np.rint(x)


def _count_if(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    chosen = builder.select(args[0], args[1], args[1].type(0))
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@instruction(lambda condition, count: types.int64(types.boolean, types.int64), _count_if)
def count_if(condition: bool, count: int) -> int:
    """`count` or 0, with no branch: a binary search would mispredict every other one."""
    return count if condition else 0


def _index_below(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    x = context.cast(builder, args[0], signature.args[0], types.float64)
    size = context.cast(builder, args[1], signature.args[1], types.float64)
    x = _at_most(builder, x, builder.fsub(size, like(x, 1.0)))
    x = builder.select(builder.fcmp_ordered(">", x, like(x, 0.0)), x, like(x, 0.0))
    return builder.fptosi(x, ir.IntType(64))


@instruction(lambda x, size: types.int64, _index_below)
def index_below(x: float, size: int) -> int:
    """The integer part of x, clipped to range(size). Unlike `clip`, it lets no NaN through."""
    return int(min(x, size - 1)) if x > 0 else 0


@elementwise(lambda builder, x: builder.fmul(x, x))
def squared(x: Any) -> Any:
    """x·x. Kernels do without `**`, which the interpreter and the compiler round differently."""
    return x * x


def polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Emit Horner's rule, for coefficients from the highest power down."""
    value = like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        value = _fma(builder, value, x, like(x, coefficient))
    return value


def _exp(builder: Any, x: Any) -> Any:
    x = _clip(builder, x, like(x, _EXP_LOW), like(x, _EXP_HIGH))
    rounded = polynomial(builder, x, (_LOG2_E, _ROUNDER))
    k = builder.fsub(rounded, like(x, _ROUNDER))
    r = _fma(builder, k, like(x, -_LN2_LOW), _fma(builder, k, like(x, -_LN2_HIGH), x))
    s = builder.fmul(r, r)
    odd = _fma(builder, polynomial(builder, s, _EXP_ODD), r, like(x, 1.0))
    series = _fma(builder, polynomial(builder, s, _EXP_EVEN), s, odd)
    bits = as_bits(builder, rounded)
    return builder.fmul(
        series, builder.bitcast(builder.shl(bits, like(bits, MANTISSA_BITS)), x.type)
    )


@elementwise(_exp, exact=False)
def exp(x: Any) -> Any:
    """e**x as 2**k · e**r with |r| ≤ ln(2)/2; zero below −708.7 and infinite above 709.4."""
    return np.exp(x)


def _log(builder: Any, x: Any) -> Any:
    bits = as_bits(builder, x)
    shift = like(bits, MANTISSA_BITS)
    biased = builder.lshr(builder.add(bits, like(bits, ONE_BITS - _SQRT_HALF_BITS)), shift)
    exponent = builder.shl(builder.sub(biased, like(bits, _EXPONENT_BIAS)), shift)
    m = builder.bitcast(builder.sub(bits, exponent), x.type)
    k = builder.bitcast(builder.or_(biased, like(bits, _TWO_52_BITS)), x.type)
    k = builder.fsub(k, like(x, _TWO_52 + _EXPONENT_BIAS))
    t = builder.fdiv(builder.fsub(m, like(x, 1.0)), builder.fadd(m, like(x, 1.0)))
    s = builder.fmul(t, t)  # two short chains are quicker than one long one
    odd, even = (polynomial(builder, builder.fmul(s, s), _LOG_SERIES[k::2]) for k in range(2))
    atanh = builder.fmul(t, _fma(builder, odd, s, even))
    return _fma(builder, k, like(x, _LN2_HIGH), _fma(builder, k, like(x, _LN2_LOW), atanh))


@elementwise(_log, exact=False)
def log(x: Any) -> Any:
    """ln x as k·ln 2 + 2·atanh((m−1)/(m+1)), where x = 2**k · m is positive, finite and normal."""
    return np.log(x)


def _octaves(builder: Any, x: Any) -> Any:
    bits = as_bits(builder, x)
    top = builder.or_(builder.lshr(bits, like(bits, 12)), like(bits, _TWO_52_BITS))
    return builder.fmul(
        builder.fsub(builder.bitcast(top, x.type), like(x, _TWO_52 + (ONE_BITS >> 12))),
        like(x, 2.0**-40),
    )


@elementwise(_octaves)
def octaves(x: Any) -> Any:
    """As `rough_log2` for float64, to 2⁻⁴⁰."""
    return ((x.view(np.uint64) >> np.uint64(12)).astype(np.float64) - (ONE_BITS >> 12)) * 2.0**-40


def _exp2(builder: Any, x: Any) -> Any:
    rounder = like(x, 1.5 * 2.0**23 + 127)
    rounded = builder.fadd(builder.fsub(x, like(x, 0.5)), rounder)
    fraction = builder.fsub(x, builder.fsub(rounded, rounder))
    bits = as_bits(builder, rounded)
    power = builder.bitcast(builder.shl(bits, like(bits, 23)), x.type)
    return builder.fmul(polynomial(builder, fraction, _EXP2_SERIES), power)


@elementwise(_exp2, exact=False)
def exp2(x: Any) -> Any:
    """2**x to about 1e-4, for lanes of float32 above −120."""
    return np.exp2(x)


def _scaled_log2(builder: Any, x: Any) -> Any:
    bits = as_bits(builder, x)
    return builder.sitofp(builder.sub(bits, like(bits, _SINGLE_ONE)), x.type)


@elementwise(_scaled_log2)
def scaled_log2(x: Any) -> Any:
    """`rough_log2` in units of LOG2_UNIT, which a sum need apply only once."""
    return (x.astype(np.float32).view(np.int32) - _SINGLE_ONE).astype(x.dtype)


@elementwise(lambda builder, x: builder.fmul(_scaled_log2(builder, x), like(x, LOG2_UNIT)))
def rough_log2(x: Any) -> Any:
    """log₂ x for lanes of float32: exact at the powers of two, and linear between them."""
    return scaled_log2(x) * LOG2_UNIT
