"""The posterior of the mean of a sample whose values have error bars, under a `Model`."""

import math
from typing import NamedTuple

from hetmean_kernels.compiler.interrupts import heed_signals
from hetmean_kernels.compiler.jit import Floats, Integers, inlined, kernel
from hetmean_kernels.samples.order import kth_distance, median
from hetmean_kernels.samples.standard import WILD, search_range, tail_reach
from hetmean_kernels.simd.lanes import SINGLES, load, store
from hetmean_kernels.simd.vector_math import (
    MANTISSA_BITS,
    ONE_BITS,
    at_least,
    at_most,
    clip,
    from_bits,
    to_bits,
)
from hetmean_kernels.tabulated.posterior import (
    BLOCK,
    Places,
    Points,
    Singles,
    add_densities,
    log_joint,
    quantile,
)
from hetmean_kernels.tabulated.weighted import (
    add_expectations,
    blend_bars,
    even_grid,
    walk_by_information,
)

from .model import Model

# The posterior's tails are left out beyond one part in this many, and in `tail` for an interval.
ESTIMATE_ODDS, INTERVAL_ODDS = 40.0, 50.0
# The grid's step, in units of the least standard error that the data could have there.
# Intervals and expectations need the finer one.
_STRIDE, _FINE_STRIDE = 1.3, 0.6
# The grid reaches from the median by at least this many standard errors of a usual sample.
_MARGIN, _INTERVAL_MARGIN = 3.0, 40.0
# A sample this many times tighter, or wider, than the usual scales is no accident: it has its own.
# A few values can be tighter by chance, by so many doublings over half their number.
_TIGHT, _WIDE, _TIGHT_DOUBLINGS = 2.0**-4, 2.0**12, 14
# The block of scales reaches eight doublings each way, and keeps the usual ones within this factor.
_IN_REACH = 32.0
# Near √2, to find the nearest doubling, yet far from any ratio that round data could have.
_ROUND_UP = 1.34917
# If no σ is below this share of the usual one, the posterior has one smooth peak among the
# majority, and the estimate needs only long steps out to so many radii; unless the radius is so
# many of those σ, and outliers may be the majority.
_PLAIN, _PLAIN_STRIDE, _PLAIN_REACH, _PLAIN_RADIUS = 0.3, 1.7, 1.5, 1.5
# Bars are held within this factor of the median bar, beyond which a float has no digits to spare.
_BAR_RANGE = 1e9


class Samples(NamedTuple):
    """Sample i is edges[i]:edges[i + 1], with no NaN, and its median bar is typicals[i]."""

    values: Floats
    ordered: Floats
    bars: Floats
    blurs: Floats  # empty if they are all zero
    typicals: Floats
    edges: Integers


class Scratch(NamedTuple):
    points: Floats  # five rows as long as any sample
    grid: Floats
    places: Places
    masses: Singles  # one block
    joint: Singles  # a row for each component


class Expected(NamedTuple):
    """Sums over the samples, as `add_expectations` makes them. Empty if they are not wanted."""

    counts: Singles
    masses: Singles  # shaped as the model's
    precisions: Floats  # one for each value


@kernel
def weighted_batch(
    samples: Samples, model: Model, tail: float, scratch: Scratch, expected: Expected, out: Floats
) -> None:
    """Write to out[i] the quantiles `tail` and 1 − `tail` of each mean, and add to `expected`."""
    for i in range(samples.edges.size - 1):
        first, end = samples.edges[i], samples.edges[i + 1]
        if first == end:
            continue
        n, x, typical = end - first, samples.ordered[first:end], samples.typicals[i]
        out[i, 0] = out[i, 1] = centre = median(x)
        blurs, radius = samples.blurs[first:end], kth_distance(x, centre, n // 2 + 1)
        least = math.inf if blurs.size else 0.0  # the majority is no tighter than its least blur
        for j in range(blurs.size):
            if abs(samples.values[first + j] - centre) <= radius:
                least = at_most(least, blurs[j])
        radius = at_least(radius, least) / typical
        if not radius < math.inf:
            continue
        scale, doublings = _scale_of(radius, n, model.usual)
        power = from_bits(ONE_BITS + (doublings << MANTISSA_BITS))
        unit, z, bars = typical * power, scratch.points[0][:n], scratch.points[1][:n]
        for j in range(n):
            z[j] = clip((samples.values[first + j] - centre) / unit, -WILD, WILD)
            bars[j] = clip(samples.bars[first + j] / typical, 1 / _BAR_RANGE, _BAR_RANGE)
        precisions = expected.precisions[first:end]
        exact = tail != 0.5 or precisions.size > 0
        span = _lay_grid(x, unit, radius / power, scale / power, model, tail, exact, scratch)

        points = Points(z, scratch.points[3][:n], scratch.points[4][: blurs.size])
        for j in range(blurs.size):
            points.blurs[j] = at_most(blurs[j] / unit, WILD)
        start = model.masses.shape[1] // 2 + 2 * doublings - BLOCK // 2
        start = int(clip(start, 0, model.masses.shape[1] - BLOCK))
        _weigh_components(points, bars, model, start, span, scratch)
        low = centre + unit * quantile(scratch.grid, span, tail)
        if tail == 0.5:
            out[i, 0] = out[i, 1] = clip(low, x[0], x[n - 1])
        else:
            out[i, 0], out[i, 1] = low, centre + unit * quantile(scratch.grid, span, 1 - tail)

        for c in range(model.ratios.size if precisions.size else 0):
            blend_bars(bars, model.ratios[c], points.inverses)
            table, masses = model.precisions[model.shapes[c]], expected.masses[c][start:]
            joint, grid, places = scratch.joint[c], scratch.grid, scratch.places
            add_expectations(
                points, joint, grid, span, places, table, expected.counts, masses, precisions
            )
        for j in range(precisions.size):
            precisions[j] = precisions[j] / unit / unit
        heed_signals(n * (span[1] - span[0]) * model.ratios.size)


@inlined
def _lay_grid(
    x: Floats,
    unit: float,
    radius: float,
    scale: float,
    model: Model,
    tail: float,
    exact: bool,
    scratch: Scratch,
) -> tuple[int, int]:
    """The nodes for a sorted sample `x`, most of which lies within `radius` units of its median."""
    n, blended, plain = x.size, model.ratios.size > 1, model.finest > _PLAIN * model.coarse
    z, bars, finest = scratch.points[0][:n], scratch.points[1][:n], scratch.points[2][:n]
    information = 0.0
    for j in range(n):
        plain, information = plain and bars[j] > _PLAIN, information + 1 / (bars[j] * bars[j])
    usual = model.coarse * clip(radius, scale, 2 * scale)
    margin = (_MARGIN if tail == 0.5 else _INTERVAL_MARGIN) * usual / math.sqrt(n)
    if plain and radius <= _PLAIN_RADIUS * usual and not (exact or blended):
        step = _PLAIN_STRIDE * at_least(usual, radius) / math.sqrt(information)
        return even_grid(at_least(_PLAIN_REACH * radius, margin), step, scratch.grid)
    ordered, centre = scratch.points[3][:n], median(x)
    for j in range(n):
        finest[j] = scale * model.finest * (at_most(bars[j], 1.0) if blended else bars[j])
        ordered[j] = clip((x[j] - centre) / unit, -WILD, WILD)
    beyond, limit = tail_reach(
        n if n > 2 else 2, ESTIMATE_ODDS if tail == 0.5 else INTERVAL_ODDS / tail
    )
    low, high = search_range(ordered, (beyond, limit * at_least(radius, usual)))
    low, high, stride = (
        at_most(low, -margin),
        at_least(high, margin),
        _FINE_STRIDE if exact else _STRIDE,
    )
    return walk_by_information(z, finest, low, high, stride, scratch.grid)


@inlined
def _weigh_components(
    points: Points, bars: Floats, model: Model, start: int, span: tuple[int, int], scratch: Scratch
) -> None:
    """Fill scratch.joint and the grid's densities, for the block of scales from `start` on."""
    top, logs, masses, grid = -math.inf, 0.0, scratch.masses, scratch.grid
    for c in range(model.ratios.size):
        if c == 0 or model.ratios[c] != model.ratios[c - 1]:
            logs = blend_bars(bars, model.ratios[c], points.inverses)
        for h in range(0, BLOCK, SINGLES):
            store(masses, h, load(model.masses[c], start + h) + logs)
        table = model.log_densities[model.shapes[c] : model.shapes[c] + 1]
        here = log_joint(points, table, masses, grid, span, scratch.places, scratch.joint[c])
        top = at_least(top, here)
    for c in range(model.ratios.size):
        add_densities(scratch.joint[c], 1, top, grid, span)


@inlined
def _scale_of(radius: float, n: int, usual: tuple[float, float]) -> tuple[float, int]:
    """A low guess at a sample's scale, and the doublings at the centre of its block of scales."""
    scale = centre = radius
    tight = _TIGHT * from_bits(ONE_BITS - (_TIGHT_DOUBLINGS // (n // 2 + (n < 2)) << MANTISSA_BITS))
    if radius == 0 or tight * usual[0] < radius < _WIDE * usual[1]:
        scale = clip(radius, usual[0], usual[1])
        centre = clip(radius, usual[0] / _IN_REACH, usual[1] * _IN_REACH)
    return scale, (to_bits(clip(_ROUND_UP * centre, 1e-300, 1e300)) - ONE_BITS) >> MANTISSA_BITS
