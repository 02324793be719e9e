"""The parts of `posterior` for points that each have an error bar of their own."""

import math

import numpy as np

from ..compiler.jit import Floats, kernel, signed
from ..simd.lanes import DOUBLES, SINGLES, load, store, total
from ..simd.vector_math import at_least, at_most, fma, log
from .posterior import BLOCK, Places, Points, Singles, locate

# Nodes with less than this share of the posterior are left out of its expectations.
_NEGLIGIBLE = 1e-4
# A step covers at most this share of the way to a point, until it is within the point's own σ.
_APPROACH = 0.6


@kernel
def walk_by_information(
    z: Floats, finest: Floats, low: float, high: float, stride: float, grid: Floats
) -> tuple[int, int]:
    """Lay a grid outwards from 0 to beyond `low` and `high`, for σ of at least `finest`.

    Writes μ to grid[0, first:end], ascending, and the floor on distances there to grid[1], clears
    grid[2], and returns (first, end). Each side stops early if it runs out of room.

    No point says more about μ than 1 / max(|r|, σ)², so steps of `stride` over the root of their
    sum, which approach any one point by degrees, cannot pass over a peak.
    The floor is half a step.
    """
    middle = (grid.shape[1] - DOUBLES) // 2
    first = end = middle
    for side in (1, -1):
        mu, at = 0.0, middle
        while True:
            information, longest = 0.0, math.inf
            for i in range(z.size):
                distance = at_least(abs(z[i] - mu), finest[i])
                information += 1.0 / (distance * distance)
                longest = at_most(longest, at_least(_APPROACH * distance, stride * finest[i]))
            step = at_most(stride / math.sqrt(information), longest)
            grid[0, at], grid[1, at], grid[2, at] = mu, 0.5 * step, 0.0
            if (at != middle and not low < mu < high) or at == 0 or at == 2 * middle:
                break
            mu, at = mu + side * step, at + side
        first, end = (first, at + 1) if side > 0 else (at, end)
    return first, end


@kernel
def even_grid(reach: float, step: float, grid: Floats) -> tuple[int, int]:
    """As `walk_by_information`, with equal steps out to about ±`reach`, and no floor."""
    half = int(at_most(reach / step + 0.75, (grid.shape[1] - DOUBLES) // 2))
    for m in range(2 * half + 1):
        grid[0, m], grid[1, m], grid[2, m] = (m - half) * step, 0.0, 0.0
    return 0, 2 * half + 1


@kernel
def blend_bars(bars: Floats, ratio: float, inverses: Floats) -> float:
    """Write 1/σ to `inverses`, for σ² = (bar² + ratio²) / (1 + ratio²). Returns Σ log₂(1/σ)."""
    share, logs, product = 1 / (1 + ratio * ratio), 0.0, 1.0
    for i in range(bars.size):
        inverses[i] = 1 / (math.sqrt(share * bars[i] ** 2 + (1 - share)) if ratio else bars[i])
        product *= inverses[i]
        if not 1e-100 < product < 1e100:
            logs, product = logs + log(product), 1.0
    return float(logs + log(product)) / math.log(2)


@kernel
def add_expectations(
    points: Points,
    joint: Singles,
    grid: Floats,
    span: tuple[int, int],
    places: Places,
    table: Singles,
    counts: Singles,
    masses: Singles,
    precisions: Floats,
) -> None:
    """Add one block's part in the posterior's expectations, given `joint` from `add_densities`.

    To counts[row, h] goes the number of points in each row, to masses[h] the probability of each
    hypothesis, and to precisions[i] point i's entry in `table` times its squared inverse.
    """
    whole = 0.0
    for m in range(span[0] + 1, span[1]):
        whole += (grid[0, m] - grid[0, m - 1]) * (grid[2, m] + grid[2, m - 1])
    for m in range(span[0], span[1]):
        if (m - span[0]) % DOUBLES == 0:
            locate(points, grid, m, places)
        width = grid[0, m + 1 if m + 1 < span[1] else m] - grid[0, m - 1 if m > span[0] else m]
        for half in range(0, BLOCK, SINGLES):
            shares = load(joint, (m - span[0]) * BLOCK + half) * (width / whole)
            if total(shares) < _NEGLIGIBLE:
                continue
            store(masses, half, load(masses, half) + shares)
            for i in range(points.z.size):
                own = DOUBLES * i + (m - span[0]) % DOUBLES
                at, upper = signed(places.rows[own]) * BLOCK + half, places.uppers[own]
                lower = np.float32(1.0) - upper
                store(counts, at, fma(lower, shares, load(counts, at)))
                store(counts, at + BLOCK, fma(upper, shares, load(counts, at + BLOCK)))
                entry = fma(upper, load(table, at + BLOCK), lower * load(table, at))
                precisions[i] += total(shares * entry) * points.inverses[i] ** 2
