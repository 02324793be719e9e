"""Putting a sorted sample in standard form: centred, scaled and facing one way."""

import math

from ..compiler.jit import Floats, inlined, kernel
from ..simd.vector_math import clip
from .order import median

# Standardised values are held within this, far beyond any table, so that infinity is only wild.
WILD = 1e12


@inlined
def valid_size(x: Floats) -> int:
    """How many values come before the NaNs at the end."""
    size = x.size
    while size > 0 and math.isnan(x[size - 1]):
        size -= 1
    return size


@kernel
def facing(x: Floats) -> float:
    """±1, with opposite signs for a sample and its mirror image; 0 if those are the same."""
    centre = median(x)
    for i in range((x.size - 1) // 2):
        lean = (x[x.size - 1 - i] - centre) - (centre - x[i])
        if abs(lean) > 0:
            return 1.0 if lean > 0 else -1.0
    return 0.0


@kernel
def mirror(x: Floats) -> None:
    """Negate a sorted sample, in place, and keep it sorted."""
    for i in range((x.size + 1) // 2):
        x[i], x[x.size - 1 - i] = -x[x.size - 1 - i], -x[i]


@kernel
def standardise(x: Floats, centre: float, scale: float, origin: float, z: Floats) -> float:
    """Write ±(x − origin) / scale to `z`, ascending, and return the sample's `facing`.

    The sign makes a sample and its mirror image about the median `centre` give the same `z`.
    """
    n, sign = x.size, facing(x)
    turn = -1.0 if sign < 0 else 1.0
    middle_z = turn * (centre - origin) / scale
    for i in range(n):
        value = turn * x[n - 1 - i if sign < 0 else i]
        z[i] = clip((value - turn * origin) / scale, middle_z - WILD, middle_z + WILD)
    return sign
