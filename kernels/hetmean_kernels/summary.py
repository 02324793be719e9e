"""A few weighted nodes that stand in for a sorted sample of any size.

Every sum in the fit is of a smooth function of ln(|x − centre| + floor). The sample is cut into
bins of equal width on that scale, and each bin is replaced by its two-point Gauss rule, which
keeps its count, mean, variance and third moment. The error falls as the fourth power of the width.
"""

import math

from .jit import Floats, inlined, kernel
from .order import count_below, count_up_to
from .vector_math import add, clip


@kernel
def max_nodes(x: Floats, centre: float, floor: float, width: float) -> int:
    """An upper bound on the number of nodes that `summarise` writes."""
    if width == 0:
        return x.size
    reach = abs(x[0] - centre) + abs(x[-1] - centre) + floor
    bins = int((math.log(reach) - math.log(floor)) / math.log1p(width)) + 4
    return 4 * bins if 4 * bins < x.size else x.size


@kernel
def summarise(
    x: Floats, centre: float, floor: float, width: float, offsets: Floats, counts: Floats
) -> int:
    """Write the nodes, as `offsets` from `centre`, and their `counts`. Returns how many.

    A `width` of zero gives the sample itself. Both buffers hold at least `max_nodes` values.
    """
    if width == 0:
        for i in range(x.size):
            offsets[i], counts[i] = x[i] - centre, 1.0
        return x.size
    size, below, above = 0, count_below(x, centre), count_up_to(x, centre)
    if above > below:
        offsets[0], counts[0], size = 0.0, above - below, 1
    while below > 0 or above < x.size:
        if below > 0:
            inner = x[below - 1]
            first = count_below(x[:below], inner - width * (centre - inner + floor))
            points, below = x[first:below], first
        else:
            inner = x[above]
            end = above + count_up_to(x[above:], inner + width * (inner - centre + floor))
            points, above = x[above:end], end
        size += _gauss_rule(points, centre, offsets[size:], counts[size:])
    return size


@inlined
def _gauss_rule(points: Floats, centre: float, offsets: Floats, counts: Floats) -> int:
    n, origin, span = points.size, points[0], points[-1] - points[0]
    offsets[0] = origin - centre
    if span < 1e-305:  # equal values, or too close for 1/span to be finite
        counts[0] = n
        return 1
    if n == 2:
        offsets[1], counts[0], counts[1] = points[1] - centre, 1.0, 1.0
        return 2
    first = second = third = 0.0
    inverse = 1.0 / span
    for i in range(n):
        t = (points[i] - origin) * inverse
        first = add(first, t)
        second = add(second, t * t)
        third = add(third, t * t * t)
    mean = first / n
    variance = second / n - mean * mean
    lean = 0.5 * (third / n - mean * (3 * variance + mean * mean)) / variance
    reach = math.sqrt(lean * lean + variance)
    offsets[1] = offsets[0] + span * clip(mean + lean + reach, 0.0, 1.0)
    offsets[0] += span * clip(mean + lean - reach, 0.0, 1.0)
    counts[0] = 0.5 * n * (1 + lean / reach)
    counts[1] = n - counts[0]
    return 2
