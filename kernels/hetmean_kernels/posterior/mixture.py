"""The one distribution of the mean, from which estimate, intervals and p-value are read:

    H(t) = w·(the model's posterior) + (1 − w)·(the sign test's confidence distribution).

The first is linear between its knots, and `signs` has the second. The `gate` gives w.
"""

import math
from typing import NamedTuple

from ..compiler.jit import Floats, inlined, kernel
from ..samples.order import count_below, count_up_to
from ..simd.vector_math import at_least, at_most, clip
from .signs import far_quantile, fraction, from_end, sign_beyond

# Outside the range of the values H is curved, and the secant method takes at most so many steps.
_MOST_STEPS, _SETTLED = 12, 1e-10
# A row of answers: the estimate, w, the p-value, and then the low and high end for each tail.
ESTIMATE, WEIGHT, P_VALUE, ENDS = range(4)


class Mixture(NamedTuple):
    knots: Floats  # ascending; empty if there is no model
    below: Floats  # the model's probability below each knot
    x: Floats  # the sorted sample
    binomial: Floats  # the `binomial_tails` of its size
    odds: float  # w / (1 − w)


@kernel
def write_answers(mixture: Mixture, null: float, tails: Floats, out: Floats) -> None:
    """Complete a row that has its estimate, which is the median of H to within a small part.

    Each side of it counts as exactly a half, so that the p-value falls from 1 on both.
    """
    mu, out[WEIGHT], out[P_VALUE] = out[ESTIMATE], mixture.odds / (1 + mixture.odds), math.nan
    for end in range(2):
        side = 2 * end - 1
        half = beyond(mixture, mu, side)
        if null == mu or side * (null - mu) > 0:
            out[P_VALUE] = at_most(beyond(mixture, null, side) / half, 1.0)
        for k in range(tails.size):
            out[ENDS + 2 * k + end] = quantile(mixture, 2 * tails[k] * half, side)


@inlined
def turn_back(sign: float, origin: float, out: Floats) -> None:
    """Make the answers for sign·x − origin those for x."""
    out[ESTIMATE] = sign * (origin + out[ESTIMATE])
    for at in range(ENDS, out.size, 2):
        low, high = origin + out[at], origin + out[at + 1]
        out[at], out[at + 1] = (-high, -low) if sign < 0 else (low, high)


@inlined
def model_below(knots: Floats, below: Floats, t: float, side: int) -> float:
    """A mass at t itself counts as on the given `side` of it."""
    k = count_up_to(knots, t) if side < 0 else count_below(knots, t)
    if k == 0 or k == knots.size:
        return float(below[k - 1 if k else 0]) if knots.size else 0.0
    return float(below[k - 1] + (below[k] - below[k - 1]) * fraction(t, knots[k - 1], knots[k]))


@kernel
def beyond(mixture: Mixture, t: float, side: int) -> float:
    """The probability that the mean is at t or beyond: above it if `side` is 1, below if −1."""
    knots, below, x, binomial, odds = mixture
    model = model_below(knots, below, t, side)
    model = model if side < 0 else at_least(1 - model, 0.0)
    return (odds * model + sign_beyond(x, binomial, t, side)) / (1 + odds)


@kernel
def quantile(mixture: Mixture, probability: float, side: int) -> float:
    """The inverse of `beyond`."""
    x = mixture.x
    outer, inner = _bracket(mixture, mixture.knots, probability, side, side * math.inf, math.nan)
    low, high = (outer, inner) if side < 0 else (inner, outer)
    between = x[count_below(x, low) : count_up_to(x, high) if high == high else x.size]
    outer, inner = _bracket(mixture, between, probability, side, outer, inner)
    if math.isinf(outer):
        return far_quantile(x, probability * (1 + mixture.odds), side)
    if not math.isfinite(inner):
        return inner
    # Equal values make H jump at `inner`, so the first secant stops short of it.
    low, high = at_most(outer, inner), at_least(outer, inner)
    last, t = outer, 0.5 * outer + 0.5 * inner
    before = beyond(mixture, last, side)
    for _ in range(1 if x[0] <= low and high <= x[-1] else _MOST_STEPS):
        here = beyond(mixture, t, side)
        if abs(here - probability) <= _SETTLED * probability:
            break
        flat = -side * math.inf if here < probability and t != last else 0.0
        step = (probability - here) / (here - before) * (t - last) if here != before else flat
        last, before, t = t, here, clip(t + step, low, high)
    return t


@inlined
def _bracket(
    mixture: Mixture, points: Floats, probability: float, side: int, outer: float, inner: float
) -> tuple[float, float]:
    """Narrow a quantile's bracket to the nearest of some ascending points within it."""
    first, end = 0, points.size
    while first < end:
        middle = (first + end) // 2
        t = from_end(points, middle, side)
        if beyond(mixture, t, side) < probability:
            first, outer = middle + 1, t
        else:
            end, inner = middle, t
    return outer, inner
