"""The posterior of the mean of a sorted sample that is small enough for the fitted prior."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, inlined, jitable, kernel
from hetmean_kernels.samples.order import count_below, count_up_to
from hetmean_kernels.samples.recording.reading import unround, work_for
from hetmean_kernels.samples.standard import (
    middle,
    own_scale,
    search_range,
    standardise,
    tail_reach,
    valid_size,
)
from hetmean_kernels.simd.vector_math import at_least, at_most
from hetmean_kernels.tabulated.posterior import (
    BLOCK,
    NEAREST,
    Places,
    Points,
    Singles,
    add_densities,
    log_joint,
    places_for,
    quantile,
    walk,
)

from ..._inputs.arrays import frozen
from .prior import MOST_HYPOTHESES, Prior, stored, tabulated

# Room for several times the nodes that any sample of the prior's sizes has been seen to need.
GRID_WIDTH = 1024
# The table does not resolve a cluster within this many scales of the estimate. All the values
# within the second distance are then averaged on their own.
_UNRESOLVED, _ZOOM = 4 * NEAREST, 256 * NEAREST
# In large samples the grid's steps pass over this times √n points, so that their number stays flat.
_NEIGHBOURS_PER_ROOT = 0.24
# The estimate from three values depends on one ratio, and is tabulated at so many of its roots.
_TRIPLES = 512
# The posterior's tails are left out beyond one part in this many, and in `tail` for an interval.
ESTIMATE_ODDS, INTERVAL_ODDS = 40.0, 50.0


class Scratch(NamedTuple):
    values: Floats  # two rows as long as any sample
    work: Floats
    grid: Floats
    places: Places
    joint: Singles


@jitable
def scratch_for(size: int) -> Scratch:
    joint = np.empty(GRID_WIDTH * MOST_HYPOTHESES, np.float32)
    grid = np.zeros((3, GRID_WIDTH))
    return Scratch(np.empty((2, size)), work_for(size), grid, places_for(size), joint)


@kernel
def small_batch(
    values: Floats, edges: Integers, prior: Prior, tail: float, scratch: Scratch, out: Floats
) -> None:
    """Write to out[i] the `posterior_ends` of each sorted sample values[edges[i]:edges[i + 1]].

    NaNs at a sample's end are left out. Samples that are empty, or too large, are passed over.
    """
    for i in range(edges.size - 1):
        x = values[edges[i] : edges[i + 1]]
        x = x[: valid_size(x)]
        if 0 < x.size <= prior.sizes[-1]:
            spread = scratch.values[1][: x.size]
            for j in range(x.size):
                spread[j] = x[j]
            unround(spread, scratch.work)
            out[i, 0], out[i, 1] = posterior_ends(spread, prior, tail, scratch)


@inlined
def posterior_ends(x: Floats, prior: Prior, tail: float, scratch: Scratch) -> tuple[float, float]:
    """The quantiles `tail` and 1 − `tail` of the mean; the estimate twice if `tail` is a half."""
    while True:
        centre = middle(x)
        scale = own_scale(x, centre) if x.size > 2 and abs(centre) < math.inf else 0.0
        if not 0 < scale < math.inf:
            return centre, centre
        sign = standardise(x, centre, scale, centre, scratch.values[0][: x.size])
        if sign == 0 and tail == 0.5:
            return centre, centre
        if x.size == 3 and tail == 0.5 and prior.triples.size:
            mu = centre + sign * scale * _looked_up(prior.triples, scratch.values[0][2])
            return mu, mu
        z, c = scratch.values[0][: x.size], 0
        while prior.sizes[c] < x.size:
            c += 1
        low, high = search_range(
            z, tail_reach(z.size, ESTIMATE_ODDS if tail == 0.5 else INTERVAL_ODDS / tail)
        )
        k = int(at_least(prior.neighbours[c], _NEIGHBOURS_PER_ROOT * math.sqrt(z.size)))
        span = walk(z, k, low, high, scratch.grid)
        first, end = prior.starts[c], prior.starts[c + 1]
        table, masses = prior.table[first:end], prior.masses[first * BLOCK : end * BLOCK]
        points, grid = Points(z, z[:0], z[:0]), scratch.grid
        top = log_joint(points, table, masses, grid, span, scratch.places, scratch.joint)
        add_densities(scratch.joint, len(table), top, grid, span)
        low = quantile(grid, span, tail)
        high = low if tail == 0.5 else quantile(grid, span, 1 - tail)
        low, high = (-high, -low) if sign < 0 else (low, high)
        low, high = centre + scale * low, centre + scale * high
        first, end = _within(x, low - _UNRESOLVED * scale, high + _UNRESOLVED * scale)
        if high - low > _UNRESOLVED * scale or end - first < 3 or x[first] == x[end - 1]:
            return low, high
        first, end = _within(x, low - _ZOOM * scale, high + _ZOOM * scale)
        if end - first == x.size:
            return low, high
        x = x[first:end]


@inlined
def _within(x: Floats, low: float, high: float) -> tuple[int, int]:
    return count_below(x, low), count_up_to(x, high)


@inlined
def _looked_up(triples: Floats, far: float) -> float:
    """The estimate from the standardised values −1, 0 and `far`."""
    place = (triples.size - 1) / math.sqrt(at_least(far, 1.0))
    below = int(at_most(place, triples.size - 2))
    return float(triples[below] + (place - below) * (triples[below + 1] - triples[below]))


@cache
def prior() -> Prior:
    """The stored prior, ready for the kernels."""
    table, out = tabulated(stored()), np.empty((_TRIPLES, 2))
    far = np.linspace(0, 1, _TRIPLES).clip(1e-6) ** -2
    samples = np.column_stack([-np.ones(_TRIPLES), np.zeros(_TRIPLES), far]).ravel()
    small_batch(samples, 3 * np.arange(_TRIPLES + 1), table, 0.5, scratch_for(3), out)
    return table._replace(triples=frozen(out[:, 0]))
