"""Made-up data for the benchmarks and the manual."""

import numpy as np

from tests.helpers import draw


def star_field(side, frames=9, seed=0):
    """A sky with stars, and float32 frames of it with photon noise and 2% cosmic rays."""
    rng, sky = np.random.default_rng(seed), np.full((side, side), 100.0, np.float32)
    offsets = np.arange(-8, 9)
    star = np.exp(-(offsets[:, None] ** 2 + offsets**2) / 6)
    for row, column in rng.integers(0, side - 17, (side * side // 900, 2)):
        sky[row : row + 17, column : column + 17] += 10 ** rng.uniform(1, 4) * star
    stack = sky + np.sqrt(sky) * rng.standard_normal((frames, side, side), np.float32)
    hit = rng.random(stack.shape, np.float32) < 0.02
    stack[hit] += 10 ** rng.uniform(1.5, 3.5, hit.sum())
    return sky, stack


def long_table(rows, groups, sources, seed=0):
    """Values whose true means are 0, their groups, and their sources of lognormal σ."""
    rng = np.random.default_rng(seed)
    group, source = rng.integers(groups, size=rows), rng.integers(sources, size=rows)
    return rng.normal(0, rng.lognormal(0, 1, sources)[source]), group, source


def linear(scenario, n, d, seed=0):
    """A design with its column of ones, and a response whose true coefficients are 0."""
    x = np.random.default_rng([seed, 1]).normal(size=(n, d))
    x[:, 0] = 1
    return x, draw(scenario, n, seed)
