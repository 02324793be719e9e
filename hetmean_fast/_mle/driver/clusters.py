"""Where a small group of precise points might be, and whether it deserves a fit."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.mixture.location import information
from hetmean_kernels.samples.order import count_below, count_up_to, shortest_window
from hetmean_kernels.simd.vector_math import squared

from .ascent import Ascent
from .tuning import (
    CHANCE_DENSITY,
    CLUSTER_FACTOR,
    FALSE_ALARM,
    MAX_WINDOWS,
    REACHES,
    SMALLEST_CLUSTER,
    WINDOW_SIGMAS,
)


@jitable
def cluster_size(n: int) -> int:
    size = int(CLUSTER_FACTOR * math.log(n) + 0.5)
    return size if size > SMALLEST_CLUSTER else SMALLEST_CLUSTER


@jitable
def tight_windows(x: Floats, band: tuple[int, int], size: int, step: float) -> Floats:
    """Rows of (centre, half-width) for the shortest windows of size, 2·size, 4·size, … points.

    Windows of fewer points follow if they are too tight for chance. No half-width is below `step`.
    """
    windows, found = np.empty((MAX_WINDOWS, 2)), 0
    count = size
    while count <= x.size // 2 or (count == size and count < x.size):
        centre, half_width = shortest_window(x, count, band)
        windows[found, 0], windows[found, 1] = centre, half_width if half_width > step else step
        found, count = found + 1, 2 * count
    places, count = band[1] - band[0] + 1, size
    while found > 0 and count > SMALLEST_CLUSTER:
        count = (count + 1) // 2 if count > 2 * SMALLEST_CLUSTER else SMALLEST_CLUSTER
        centre, half_width = shortest_window(x, count, band)
        half_width = half_width if half_width > step else step
        expected = size / CHANCE_DENSITY * half_width / windows[0, 1]
        log_chance = 0.0  # of a Poisson count of count − 1
        for k in range(1, count):
            log_chance += math.log(expected / k)
        if math.log(places) + log_chance < math.log(FALSE_ALARM):
            windows[found, 0], windows[found, 1] = centre, half_width
            found += 1
    return windows[:found]


@jitable
def log_information(fit: Ascent) -> float:
    return math.log(information(fit.slope)) - 2 * math.log(fit.slope.unit)


@jitable
def standard_error(fit: Ascent) -> float:
    return math.exp(-0.5 * log_information(fit))


@jitable
def promise(x: Floats, fit: Ascent, mu: float, floor: float, penalty: float) -> float:
    """Guess the penalised gain from an atom near `floor` at μ, by counting the points around μ."""
    sigmas, weights = fit.mixture
    n, best = x.size, -math.inf
    for reach in REACHES:
        low, high = mu - reach * floor, mu + reach * floor
        seen = count_up_to(x, high) - count_below(x, low)
        expected = 1e-300
        for j in range(sigmas.size):
            scale = math.sqrt(0.5) / sigmas[j]
            mass = math.erf((high - fit.mu) * scale) - math.erf((low - fit.mu) * scale)
            expected += 0.5 * n * weights[j] * mass
        if seen > expected:
            gain = seen * (math.log(seen) - math.log(expected))
            gain += (n - seen) * math.log((n - seen) / (n - expected)) if seen < n else 0.0
            added = math.log(squared(seen - expected) / seen) - log_information(fit)
            added -= 2 * math.log(reach * floor / WINDOW_SIGMAS)
            gain -= penalty * (added if added > 30 else math.log1p(math.exp(added)))
            best = gain if gain > best else best
    return best
