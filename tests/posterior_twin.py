"""The posterior on fixed cells in plain NumPy and float64, for a sample with no striking window."""

import numpy as np

from hetmean_kernels.posterior import prior as layout


def rough_log2(x):
    fractions, exponents = np.frexp(x)
    return exponents + 2 * fractions - 2


def terms(squares, sheet):
    """Each ρ_b, along a new last axis."""
    core, tail, *knots = sheet[layout.KNOTS, : int(sheet[layout.SIZES, layout.TERMS])]
    logs = [rough_log2(np.minimum(squares, core)), rough_log2(squares + tail)]
    return np.stack(logs + [-(np.maximum(1 - squares * knot, 0) ** 2) for knot in knots], axis=-1)


def half_band(n, sheet):
    band = sheet[layout.SIZES, layout.BAND] * np.sqrt(n * max(n / sheet[layout.SIZES, 0], 1))
    return (n - 1) / 2 - np.ceil(max((n - 1) / 2 - band, 0))


def cell_edges(z, sheet, centre):
    """With eight more cells on each side."""
    n, (largest, cells) = z.size, sheet[layout.SIZES, :2]
    each, half = max(n / largest, 1), half_band(n, sheet)
    cells = int(cells * 2 * half if n <= 32 else cells)
    t, slope = np.linspace(-1, 1, cells + 1), min(cells * each / 2 / half, 1)
    ranks = centre + half * (slope * t + (1 - slope) * t**3)
    inner = np.interp(ranks if n <= 32 else np.floor(ranks + 0.5), np.arange(n), z.clip(-4, 4))
    beyond = np.ptp(inner) / 12 * np.cumsum((1 + 6 * (n / each) ** -0.6) ** np.arange(8))
    return np.r_[inner[0] - beyond[::-1], inner, inner[-1] + beyond]


def grouped(z, sheet):
    """The means and weights of groups, which grow from the middle, and shrink at the ends."""
    each, split, sides = max(int(z.size / sheet[layout.SIZES, 0]), 1), (z.size + 1) // 2, []
    growth, most = (
        int(256 * sheet[layout.SIZES, layout.GROWTH]),
        int(0.5 * half_band(z.size, sheet)),
    )
    for side in (z[:split][::-1], z[split:]):
        done = passed = 0
        while done < side.size:
            size = max(
                min(each + growth * done // 256, 102 * (side.size - done) // 256, most), each
            )
            group = side[done : done + size]
            shares = (2 - 2 * np.abs(group - group[0]) / (1 + abs(group[0]))).clip(0, 1)
            sides.append((np.average(group, weights=shares), shares.sum() + passed))
            done, passed = done + size, group.size - shares.sum()
    return np.transpose(sides)


def masses(z, weights, size, edges, sheet):
    n, widths = min(size, sheet[layout.SIZES, layout.LARGEST]), np.maximum(np.diff(edges), 1e-6)
    squares = (z - (edges[1:] + edges[:-1])[:, None] / 2) ** 2 + widths[:, None] ** 2 / 12
    sums = n / size * weights @ terms(squares, sheet)
    mean, count = sums[8:-8].mean(0), sums.shape[1]
    shape = np.r_[mean[:2] / n, rough_log2((1 - mean[2:]) / n)]
    rows = sheet[layout.HYPOTHESES :][: int(sheet[layout.SIZES, layout.COUNT])]
    levels = rows[:, layout.SLOPES :][:, :count] @ shape + rows[:, layout.LEVEL]
    levels += rows[:, layout.BY_SIZE] * n / sheet[layout.SIZES, layout.LARGEST]
    logs = levels + (mean - sums) @ rows[:, :count].T
    return widths * np.exp2(logs - logs.max()).sum(1)


def quantiles(x, prior, tail):
    """The lower end, the estimate and the upper end."""
    sheet = prior[min(np.searchsorted(prior[:, layout.SIZES, 0], x.size), len(prior) - 1)]
    sheet, x, n = sheet.astype(float), np.sort(x), x.size
    median, radius = np.median(x), np.sort(np.abs(x - np.median(x)))[n // 2]
    if x[-1] - median < median - x[0]:
        return -quantiles(-x, prior, tail)[::-1]
    z = ((x - median) / radius).clip(-1e3, 1e3)
    edges = cell_edges(z, sheet, (n - 1) / 2 if n <= 32 else (n - 1) // 2)
    below = np.r_[0, masses(*grouped(z, sheet), n, edges, sheet).cumsum()]
    mu = np.interp((below[8] + below[-9]) / 2, below, edges)
    tail = (2 * tail) ** sheet[layout.SIZES, layout.WIDENING] / 2
    low, high = np.interp(below[-1] * np.array([tail, 1 - tail]), below, edges)
    shrunk = (np.array([low, mu, high]) - mu) * min(sheet[layout.SIZES, 0] / n, 1) ** 0.5
    return median + radius * (mu + shrunk)
