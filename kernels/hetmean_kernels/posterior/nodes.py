"""Making nodes of a team of samples whose values have error bars.

The team's `table` has a row for each column of its survey, then for each sample's unit and the
doublings from its typical bar to that unit, and then one for each value and one for each bar.
"""

import math

from ..compiler.jit import Floats, Integers, inlined, kernel, unsigned
from ..samples.recording.reading import BLUR as BLUR_OF_A_STEP
from ..samples.teams import BAR_RANGE, MEDIAN, RADIUS, START, TYPICAL_BAR, gather, size_of
from ..simd.lanes import SINGLES, Lanes, load, load_row, single, splat, splat_row, store
from ..simd.vector_math import (
    absolute,
    at_least,
    at_most,
    clip,
    exp,
    exp2,
    fma,
    if_positive,
    log,
    squared,
    whole,
)
from .masses import BLUR, INVERSE, NODE, NODES, PLACE, SCRATCH
from .prior import ABOVE, BELOW, BLEND, HIGHEST_USUAL, LOWEST_USUAL, Singles

UNIT, DOUBLINGS, POINTS = range(TYPICAL_BAR + 1, TYPICAL_BAR + 4)
# The median distance from the median is this many σ in normal noise.
NORMAL_RADIUS = 0.6745
# In float32, no σ can be finer than this share of its value's distance from the start.
DIGITS = 1e-5
# A majority can be this many doublings, over half its sample's size, tighter than usual by chance.
_BY_CHANCE = 14.0
# The variance of a median, in squared radii, times the size of its sample.
_MEDIAN_VARIANCE = 0.5 * math.pi / NORMAL_RADIUS**2
_LN2 = math.log(2)


@inlined
def row(table: Floats, number: int) -> Lanes:
    return load_row(table, number * SINGLES)


@kernel
def place_nodes(
    values: Floats,
    bars: Floats,
    blurs: Floats,
    edges: Integers,
    team: Integers,
    survey: Floats,
    sizes: Singles,
    table: Floats,
    space: Singles,
) -> None:
    """Write the `table` and the nodes, as if the bars were equal. They or `blurs` may be empty."""
    for lane in range(SINGLES):
        own, at = survey[team[lane if lane < team.size else 0]], unsigned(lane)
        table[START * SINGLES + at], table[MEDIAN * SINGLES + at] = own[START], own[MEDIAN]
        table[RADIUS * SINGLES + at] = own[RADIUS]
        table[TYPICAL_BAR * SINGLES + at] = own[TYPICAL_BAR]
    n, radius, typical = size_of(edges, team[0]), row(table, RADIUS), row(table, TYPICAL_BAR)
    points, widths = table[POINTS * SINGLES :], table[(POINTS + n) * SINGLES :]
    gather(values, edges, team, points)
    if blurs.size:  # the majority is no tighter than half its finest step
        gather(blurs, edges, team, widths)
        least = splat_row(table, math.inf)
        for i in range(n):
            beyond = absolute(row(points, i) - row(table, MEDIAN)) - radius
            least = if_positive(beyond, least, at_most(least, row(widths, i)))
        radius = store(table, RADIUS * SINGLES, at_least(radius, least * (0.5 / BLUR_OF_A_STEP)))
    # Either may be near an end of the floats, where their ratio would not be one.
    typical = log(clip(typical, 1e-307, 1e307))
    seen = whole((log(clip(radius * (1 / NORMAL_RADIUS), 1e-307, 1e307)) - typical) * (1 / _LN2))
    usual = whole(0.5 * (sizes[LOWEST_USUAL] + sizes[HIGHEST_USUAL]))
    doublings = _centred(if_positive(radius, seen, usual), n, sizes)
    store(table, DOUBLINGS * SINGLES, doublings)
    unit = store(table, UNIT * SINGLES, clip(exp(fma(doublings, _LN2, typical)), 1e-307, 1e307))
    inverse = 1.0 / unit
    for i in range(n):
        z = clip((row(points, i) - row(table, START)) * inverse, -BAR_RANGE, BAR_RANGE)
        blur = at_most(row(widths, i) * inverse, BAR_RANGE) if blurs.size else 0.0 * unit
        store(space, NODES + i * NODE + PLACE, store(points, i * SINGLES, z))
        store(space, NODES + i * NODE + BLUR, blur * blur)
        store(space, NODES + i * NODE + INVERSE, splat(space, 1.0))
    if bars.size:
        gather(bars, edges, team, widths)


@kernel
def blend_bars(table: Floats, n: int, sizes: Singles, space: Singles) -> tuple[Lanes, Lanes]:
    """Write each node's 1/variance under one blend, at the scale that the hypotheses centre on.

    Returns Σ log₂(1/σ), and the doublings from the sample's unit to that scale.
    """
    logs, product, end = splat_row(table, 0.0), splat_row(table, 1.0), NODES + n * NODE
    radius = single(row(table, RADIUS) / row(table, UNIT))
    doubt = at_most(radius * radius, 1.0) * (
        _MEDIAN_VARIANCE / n
    )  # precise values are that far off
    for i in range(n):
        z, bar, node = row(table, POINTS + i), row(table, POINTS + n + i), NODES + i * NODE
        variance = fma(sizes[BLEND] * bar, bar, 1.0 - sizes[BLEND])
        product *= store(space, node + INVERSE, 1.0 / at_least(variance, squared(DIGITS * z)))
        if i % 8 == 7 or i == n - 1:  # before the product could overflow
            logs, product = logs + log(product), splat_row(table, 1.0)
        place = load(space, node + PLACE)
        square = fma(place, place, load(space, node + BLUR))
        store(space, node + SCRATCH, square / (single(variance) + doubt))
    seen, step = splat(space, 0.5), 4.0
    while step > 0.25:  # bisect for the doubling nearest to the median distance
        limit, count = squared(NORMAL_RADIUS) * exp2(2.0 * seen), splat(space, -0.5 * n)
        for node in range(NODES, end, NODE):
            count += if_positive(limit - load(space, node + SCRATCH), 1.0, 0.0)
        seen, step = seen + if_positive(count, -step, step), 0.5 * step
    own = single(row(table, DOUBLINGS))
    shift = _centred(own + seen, n, sizes) - own if n > 1 else 0.0 * seen
    factor = exp2(-2.0 * shift)
    for node in range(NODES, end, NODE):
        store(space, node + INVERSE, load(space, node + INVERSE) * factor)
    return single(logs * (0.5 / _LN2)) - n * shift, shift


@inlined
def _centred(seen: Lanes, n: int, sizes: Singles) -> Lanes:
    """The nearest usual doubling, unless the one that is `seen` is too far from it for chance."""
    low, high = sizes[LOWEST_USUAL], sizes[HIGHEST_USUAL]
    least = low - sizes[BELOW] - _BY_CHANCE / at_least(n // 2, 1.0)
    inside = (seen - least) * (high + sizes[ABOVE] - seen)
    return if_positive(inside, clip(seen, low, high), seen)
