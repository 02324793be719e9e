"""Undoing plain rounding with no branch, in a small part of the time that a reading takes.

If no run is longer than rounding to the smallest gap would make it, each is spread over that gap.
Only a sample that still has a striking window then needs its recording read.
"""

import math

from ...compiler.jit import Floats, inlined, kernel
from ...simd.lanes import SINGLES, Lanes, load_like, load_row, store
from ...simd.vector_math import at_least, at_most, if_positive, sqrt
from ..abreast import RADII, SLACKS
from ..order import majority_radius
from ..tuning import WIDEST
from ..windows import needs_reading
from .ties import MARGIN_OF_COPIES

# The middle of plain noise is up to this much denser than its majority is on average.
_PEAK = 1.2


@kernel
def spread_if_plain(x: Floats, work: Floats) -> bool:
    """Spread the ties of a sorted sample, in place, if that leaves nothing to read."""
    spread = work[: x.size]
    _spread(x, x.size, 1, majority_radius(x), spread)
    if needs_reading(spread, majority_radius(spread)):
        return False
    for i in range(x.size):
        x[i] = spread[i]
    return True


@kernel
def spread_abreast(table: Floats, n: int, out: Floats) -> None:
    """Write to `out` the measured samples, with the plain ties of those without slack spread."""
    radii = if_positive(load_row(table, SLACKS), 0.0, load_row(table, RADII))
    _spread(table, n, SINGLES, radii, out)


@inlined
def _spread(x: Floats, n: int, stride: int, radius: Lanes, out: Floats) -> None:
    before = after = longest = store(out, 0, if_positive(radius, 0.0, 0.0))
    step = before + math.inf
    for at in range(stride, n * stride, stride):
        gap = load_like(x, at, radius) - load_like(x, at - stride, radius)
        before = store(out, at, if_positive(gap, 0.0, before + 1.0))  # copies before this value
        step, longest = at_most(step, if_positive(gap, gap, step)), at_least(longest, before)
    # The copies of a value are a Poisson count, and this is about the most in n of them.
    expected, places = 0.25 * n * (step / radius), math.log(n)
    most = _PEAK * expected + sqrt(places * expected) + places / 3
    step = if_positive(most - longest, if_positive(WIDEST * radius - step, step, 0.0), 0.0)
    for at in range((n - 1) * stride, -1, -stride):
        before = load_like(out, at, radius)
        place = (before - after) / (2.0 * (before + after) + (2 + MARGIN_OF_COPIES))
        store(out, at, load_like(x, at, radius) + step * place)
        after = if_positive(before, after + 1.0, 0.0)
