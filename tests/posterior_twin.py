"""The distribution of the mean in plain NumPy and float64, for a sample with no cluster."""

from functools import cache

import numpy as np
from scipy import optimize, stats

from hetmean_kernels.posterior import prior as layout


def rough_log2(x):
    fractions, exponents = np.frexp(x)
    return exponents + 2 * fractions - 2


def terms(squares, prior_table):
    """Each ρ_b, along a new last axis."""
    core, tail, *knots = prior_table[layout.KNOTS, : int(prior_table[layout.HEADER, layout.TERMS])]
    logs = [rough_log2(np.minimum(squares, core)), rough_log2(squares + tail)]
    return np.stack(logs + [-(np.maximum(1 - squares * knot, 0) ** 2) for knot in knots], axis=-1)


def half_band(n, prior_table):
    band = prior_table[layout.HEADER, layout.BAND] * np.sqrt(
        n * max(n / prior_table[layout.HEADER, 0], 1)
    )
    return (n - 1) / 2 - np.ceil(max((n - 1) / 2 - band, 0))


def cell_edges(z, prior_table, centre):
    """The edges of the central cells, and of eight tail cells on each side."""
    n, (largest, cells) = z.size, prior_table[layout.HEADER, :2]
    per_value, half = max(n / largest, 1), half_band(n, prior_table)
    cells = int(cells * 2 * half if n <= 32 else cells)
    t, slope = np.linspace(-1, 1, cells + 1), min(cells * per_value / 2 / half, 1)
    ranks = centre + half * (slope * t + (1 - slope) * t**3)
    inner = np.interp(ranks if n <= 32 else np.floor(ranks + 0.5), np.arange(n), z.clip(-4, 4))
    beyond = np.ptp(inner) / 12 * np.cumsum((1 + 6 * (n / per_value) ** -0.6) ** np.arange(8))
    return np.r_[inner[0] - beyond[::-1], inner, inner[-1] + beyond]


def grouped(z, prior_table):
    """The means and weights of groups, which grow from the middle, and shrink at the ends."""
    per_value, split, sides = (
        max(int(z.size / prior_table[layout.HEADER, 0]), 1),
        (z.size + 1) // 2,
        [],
    )
    growth = int(256 * prior_table[layout.HEADER, layout.GROWTH])
    most = int(0.5 * half_band(z.size, prior_table))
    for side in (z[:split][::-1], z[split:]):
        done = passed = 0
        while done < side.size:
            size = max(
                min(per_value + growth * done // 256, 102 * (side.size - done) // 256, most),
                per_value,
            )
            group = side[done : done + size]
            shares = (2 - 2 * np.abs(group - group[0]) / (1 + abs(group[0]))).clip(0, 1)
            sides.append((np.average(group, weights=shares), shares.sum() + passed))
            done, passed = done + size, group.size - shares.sum()
    return np.transpose(sides)


def masses(z, weights, size, edges, prior_table):
    n = min(size, prior_table[layout.HEADER, layout.LARGEST])
    widths = np.maximum(np.diff(edges), 1e-6)
    squares = (z - (edges[1:] + edges[:-1])[:, None] / 2) ** 2 + widths[:, None] ** 2 / 12
    sums = n / size * weights @ terms(squares, prior_table)
    mean, count = np.average(sums[8:-8], 0, widths[8:-8]), sums.shape[1]
    shape = np.r_[mean[:2] / n, rough_log2((1 - mean[2:]) / n)]
    rows = prior_table[layout.HYPOTHESES :][: int(prior_table[layout.HEADER, layout.COUNT])]
    levels = rows[:, layout.SLOPES :][:, :count] @ shape + rows[:, layout.LEVEL]
    levels += rows[:, layout.BY_SIZE] * n / prior_table[layout.HEADER, layout.LARGEST]
    logs = levels + (mean - sums) @ rows[:, :count].T
    return widths * np.exp2(logs - logs.max()).sum(1)


def odds(z, distance, variance, density, prior_table):
    """w / (1 − w), from the gating network."""
    (first, *units), n = prior_table[layout.GATE :], z.size
    pairs, size, bend = int(first[layout.PAIRS]), min(n, 30_000), 0.5 if n <= 32 else 0.8
    inner = min(max(int((n - np.sqrt(n)) / 2), pairs - 1), n // 2 - 1)
    t = 1 - np.arange(pairs) / max(pairs - 1, 1)
    ranks = (inner * ((1 - bend) * t + bend * (3 * t**2 - 2 * t**3)) + 0.5).astype(int)
    ranks = ranks.clip(np.arange(pairs)[::-1], inner)
    upper, lower = np.diff(z[::-1][ranks], prepend=0), -np.diff(z[ranks], prepend=0)
    spreads = np.cumsum(upper + lower)
    roots = np.sqrt(-np.diff(ranks, prepend=(n - 1) / 2) * size / n)
    odd = np.r_[(upper - lower) / (upper + lower) * roots, np.clip(distance / spreads[0], -4, 4)]
    even, units = rough_log2(np.r_[spreads, size, density, max(variance, 1e-6)]), np.array(units)
    activations = (
        np.abs(units[:, : odd.size] @ odd) + units[:, layout.EVEN :][:, : even.size] @ even
    )
    activations = np.maximum(activations + units[:, layout.BIAS], 0)
    return 2 ** np.clip(first[layout.BIAS] + activations @ units[:, layout.OUTPUT], -16, 16)


@cache
def binomial_cdf(n):
    return stats.binom.cdf(np.arange(n), n, 0.5)


def sign_cdf(z, t):
    """The probability that the population's median is below t."""
    middle, half = (z[0] + z[-1]) / 2, np.ptp(z) / 2
    beyond = 0.5 * (2 / np.pi * np.arctan2(half, np.abs(t - middle))) ** (z.size - 1)
    within = np.interp(t, z, binomial_cdf(z.size))
    return np.where(t < z[0], beyond, np.where(t > z[-1], 1 - beyond, within))


def quantiles(x, prior, tail):
    """The lower end, the estimate and the upper end."""
    prior_table = prior[min(np.searchsorted(prior[:, layout.HEADER, 0], x.size), len(prior) - 1)]
    prior_table, x, n = prior_table.astype(float), np.sort(x), x.size
    median, mad = np.median(x), np.sort(np.abs(x - np.median(x)))[n // 2]
    if x[-1] - median < median - x[0]:
        return -quantiles(-x, prior, tail)[::-1]
    z, shrink = (x - median) / mad, min(prior_table[layout.HEADER, 0] / n, 1) ** 0.5
    edges = cell_edges(z, prior_table, (n - 1) / 2 if n <= 32 else (n - 1) // 2)
    mass = masses(*grouped(z.clip(-1e3, 1e3), prior_table), n, edges, prior_table)
    inner, p = edges[8:-8], mass[8:-8] / mass[8:-8].sum()
    middles = (inner[1:] + inner[:-1]) / 2
    mean, density = p @ middles, p**2 @ (1 / np.diff(inner).clip(1e-6))
    w = 1 - 1 / (
        1
        + odds(
            z.clip(-1e3, 1e3),
            mean,
            p @ (middles - mean) ** 2 * shrink**2,
            density / shrink,
            prior_table,
        )
    )
    below = np.r_[0, p.cumsum()]
    mu = np.interp(0.5, w * below + (1 - w) * sign_cdf(z, inner), inner)
    if n <= 32:
        inner, below = edges, np.r_[0, mass.cumsum()] / mass.sum()
    knots = inner * shrink + (1 - shrink) * np.interp(0.5, below, inner)

    def cdf(t):
        return w * np.interp(t, knots, below) + (1 - w) * sign_cdf(z, t)

    def inverse(probability):
        return optimize.brentq(lambda t: cdf(t) - probability, -1e9, 1e9)

    mu = mu if shrink == 1 else inverse(0.5)
    low, high = inverse(2 * tail * cdf(mu)), inverse(1 - 2 * tail * (1 - cdf(mu)))
    return median + mad * np.array([low, mu, high])
