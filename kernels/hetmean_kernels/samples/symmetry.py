"""A sign test of symmetry in a sorted sample."""

import math

from ..compiler.jit import Floats, kernel
from .order import count_below, count_up_to

# The tails that are compared hold from 35% down to 2.5% of the sample each, in steps of √2.
_LARGEST_TAIL, _SMALLEST_TAIL = 0.35, 0.025
# Twice the log likelihood ratio against fair signs: p ≈ 2e-5 for each tail.
_CRITICAL = 18.5
# However large the sample, a split more even than this is no cause for alarm.
_LOPSIDED = 0.6


@kernel
def sign_evidence(few: int, many: int) -> float:
    """The log likelihood ratio that signs are not fair coins, and lean towards the `many`."""
    if few >= many:
        return 0.0
    evidence = many * math.log(2 * many / (many + few))
    return evidence + (few * math.log(2 * few / (many + few)) if few > 0 else 0.0)


@kernel
def is_skewed(x: Floats, centre: float, step: float) -> bool:
    """Whether, beyond some distance from `centre`, clearly more points lie on one side.

    Rounding to `step` can move a point by half a step, so it is given the benefit of the doubt.
    """
    n, tail = x.size, _LARGEST_TAIL
    while tail >= _SMALLEST_TAIL:
        rank = int(tail * n)
        distance = 0.5 * (x[n - 1 - rank] - x[rank])
        for side in (-1.0, 1.0):
            left = count_below(x, centre - distance + 0.5 * side * step)
            right = n - count_up_to(x, centre + distance + 0.5 * side * step)
            many, few = (right, left) if side > 0 else (left, right)
            if many > _LOPSIDED * (many + few) and 2 * sign_evidence(few, many) > _CRITICAL:
                return True
        tail /= math.sqrt(2)
    return False
