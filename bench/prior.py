"""Fit the prior of `average`, and write prior.npy: python -m bench.prior.

For each class of sample sizes, the hypotheses and their masses descend by Adam on two losses over
random cases from `noise`: the posterior median's error beside the best rival's in each case, and
the posterior's log score, which keeps its intervals honest. It takes about four minutes.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import hetmean_fast as hm
from bench import noise, rivals
from hetmean_fast._average.posterior import prior, sample
from hetmean_fast._average.posterior.batches import posterior_batch
from hetmean_kernels.posterior import cells, masses
from hetmean_kernels.posterior import prior as layout
from hetmean_kernels.samples import standard, windows
from hetmean_kernels.simd.lanes import SINGLES
from hetmean_kernels.simd.vector_math import rough_log2


class SizeClass(NamedTuple):
    sizes: tuple  # that it is fitted on; it serves up to the last
    cells: int
    hypotheses: int
    knots: tuple  # the finest, the coarsest, and their number
    core: float  # s_0
    band: float = 1.8
    growth: float = 0.0
    zoom: float = 0.1
    rate: float = 0.015  # of the descent
    pull: float = 30.0  # no cell's slope counts as steeper


CLASSES = [
    SizeClass((3,), 2, 4, (0.5, 8, 4), 0.3),
    SizeClass((4,), 1, 4, (0.3, 8, 4), 0.3),
    SizeClass((5,), 1, 4, (0.3, 8, 4), 0.3),
    SizeClass((6,), 1, 4, (0.2, 8, 4), 0.3),
    SizeClass((7, 8), 1, 4, (0.2, 8, 4), 0.3),
    SizeClass((9, 10, 11, 12), 1, 4, (0.15, 6, 4), 0.3),
    SizeClass((13, 15, 17, 20), 1, 8, (0.15, 7, 4), 0.2),
    SizeClass((21, 25, 29, 32), 1, 8, (0.04, 7, 4), 0.1),
    SizeClass((33, 42, 54, 66, 80), 16, 8, (0.03, 10, 8), 0.05, 1.8, 0.3),
    SizeClass((81, 100, 130, 160), 16, 12, (0.02, 10, 8), 0.03, 1.8, 0.3, 0.1, 0.012, 10),
    SizeClass((161, 220, 300, 400), 32, 12, (0.01, 10, 8), 0.008, 2.0, 0.2, 0.05, 0.01, 5),
    SizeClass(
        (401, 600, 850, 1000, 1000), 32, 16, (0.004, 10, 12), 0.003, 2.0, 0.15, 0.035, 0.009, 5
    ),
]
TAIL_KNOT = 2.5  # s_1
CASES, REPEATS, STEPS, BATCH = 1200, 70, 7000, 384
# A case counts by this power of its error over the best rival's, so the worst cases count most.
POWER = 3.0
# The log score counts this much in a case whose intervals cover, and more where they miss.
LOG_SCORE_WEIGHT = 0.1
# No sample's slope counts as longer than this.
LONGEST_SLOPE = 100.0
# Intervals are widened until 95% ones cover this often: over all cases, and under normal noise.
COVERAGE, NORMAL_COVERAGE = 0.957, 0.94
# Fitted again on another machine, estimates must move by less than this share of their error.
TOLERANCE = 0.2
TAILS = cells.TAIL_CELLS
INNER = slice(TAILS, -TAILS)


class Bank(NamedTuple):
    """Samples as the kernels see them, in units of their radii, and what is known of each."""

    gains: np.ndarray  # T̄ − T for each sample, cell and term
    shapes: np.ndarray  # what the masses of the hypotheses are linear in
    edges: np.ndarray
    truths: np.ndarray  # the lowest and highest estimate that counts as right
    units: np.ndarray  # an error of 1, over the best rival's mean error in the sample's case
    cases: np.ndarray
    symmetric: np.ndarray  # only then can an interval be expected to cover


def blank_sheet(own):
    sheet = np.zeros(layout.SHEET, np.float32)
    knots = np.geomspace(*own.knots)
    sizes = (
        own.sizes[-1],
        own.cells,
        2 + knots.size,
        own.hypotheses,
        own.band,
        own.growth,
        own.zoom,
        1,
    )
    sheet[layout.SIZES, : len(sizes)] = sizes
    sheet[layout.KNOTS, : 2 + knots.size] = own.core**2, TAIL_KNOT**2, *knots**-2
    return sheet


@numba.njit
def describe(samples, sheet, moved, sums, edges, frames):
    """Each sorted sample's `cell_sums`, edges, radius, and range of right estimates.

    Where the kernels would zoom in on the true mean, anywhere in that range is right. The cells of
    a `moved` sample are where the kernels would move them to, if its mean is off centre.
    """
    space, n = masses.new_space(), samples.shape[1]
    half = cells.half_band(sheet, n)
    for s in range(len(samples)):
        x = samples[s]
        frame = cells.Frame(standard.middle(x), standard.own_scale(x, standard.middle(x)))
        window = windows.densest_window(x, frame.radius)
        centre = sample.first_centre(n, window, sheet)
        rank = min(max(np.searchsorted(x, 0.0) + int(0.3 * half * np.sin(s)), half), n - 1 - half)
        centre = (
            rank
            if moved and s % 2 and n > cells.NARROW and abs(rank - centre) > 0.5 * half
            else centre
        )
        count = cells.lay_cells(x, frame, centre, sheet, TAILS, edges[s], space)
        masses.cell_sums(space, sheet, cells.gather_nodes(x, frame, centre, sheet, count, space))
        for cell in range(count):
            for b in range(sums.shape[2]):
                row = cell // SINGLES * sums.shape[2] + b
                sums[s, cell, b] = space[masses.SUMS + row * SINGLES + cell % SINGLES]
        low, high = sample.zoom_range(x, frame, window, sheet)
        truth = -frame.median / frame.radius
        frames[s] = (
            (low, high, frame.radius)
            if low < truth < high < low + 0.05
            else (truth, truth, frame.radius)
        )


def make_cases(own, rng):
    shares = noise.EVERYDAY | noise.UNEQUAL
    families = [f for f, share in shares.items() for _ in range(round(share * CASES))]
    sizes = np.resize(own.sizes, len(families))
    return [
        (f, np.sort(noise.draw(f, rng, (REPEATS, n)))) for f, n in zip(families, sizes, strict=True)
    ]


def best_error(x):
    n = x.shape[1]
    found = x.mean(1), np.median(x, 1), x[:, n // 5 : n - n // 5].mean(1)
    found += rivals.biweight_location(x, axis=1), hm.fit_many(x, workers=1).mu
    return min(np.abs(each).mean() for each in found)


def make_bank(cases, sheet):
    parts, most = [], max(cells.cell_count(sheet, x.shape[1]) for _, x in cases) + 2 * TAILS
    for case, (family, x) in enumerate(cases):
        count = cells.cell_count(sheet, x.shape[1]) + 2 * TAILS
        n, edges, frames = x.shape[1], np.empty((len(x), count + 1)), np.empty((len(x), 3))
        sums = np.empty((len(x), count, int(sheet[layout.SIZES, layout.TERMS])), np.float32)
        describe(x, sheet, family is noise.one_sided, sums, edges, frames)
        means = sums[:, INNER].mean(1)
        logs = rough_log2((1 - means[:, 2:]) / n)
        size = np.full(len(x), n / sheet[layout.SIZES, layout.LARGEST])
        units = 1 / np.maximum(best_error(x) / frames[:, 2], (frames[:, 1] - frames[:, 0]) / 20)
        shapes = np.column_stack([means[:, :2] / n, logs, size])
        # Samples with fewer cells repeat their middle edge, in cells that have no mass.
        extra = [count // 2] * (most - count)
        gains, edges = (
            np.insert(means[:, None] - sums, extra, -1e3, 1),
            np.insert(edges, extra, edges[:, [count // 2]], 1),
        )
        labels = np.full(len(x), case), np.full(len(x), family is not noise.one_sided)
        parts.append((gains, shapes, edges, frames[:, :2], units, *labels))
    return Bank(*map(np.concatenate, zip(*parts, strict=True)))


def quantiles(mass, edges, probability):
    """Each row's quantile, its cell, and the share of each cell that lies below it."""
    left = probability * mass.sum(1, keepdims=True) - (mass.cumsum(1) - mass)
    below = (left / mass).clip(0, 1)
    return edges[:, 0] + (below * np.diff(edges)).sum(1), (below < 1).argmax(1), below


def gradients(c, levels, bank, weights, steepest):
    """The loss's slopes in ln c and in each sample's `levels`, and the samples' faults.

    Those are the error over the best rival's, and whether the 95% interval missed. `weights` has
    a row for each.
    """
    widths = np.maximum(np.diff(bank.edges), masses.NARROWEST)
    joint = bank.gains @ c.T.astype(np.float32) + levels[:, None].astype(np.float32)
    joint = np.exp2(np.maximum(joint - joint.max((1, 2), keepdims=True), -800), dtype=float)
    density = joint.sum(2)
    mass, edges = (density * widths)[:, INNER], bank.edges[:, INNER]
    medians, cell, below = quantiles(mass, edges, 0.5)
    errors = (medians - medians.clip(*bank.truths.T)) * bank.units
    # The density at the median is bounded below, lest a valley between two peaks rule a step.
    spread = quantiles(mass, edges, 0.9)[0] - quantiles(mass, edges, 0.1)[0] + 1e-9
    height = np.maximum(density[:, INNER][np.arange(len(mass)), cell], 0.1 * mass.sum(1) / spread)
    by_cell = np.zeros(density.shape)  # of the loss, by each cell's ln density
    pull = np.sign(errors) * bank.units * weights[0] / height
    by_cell[:, INNER] = (pull[:, None] * (0.5 - below) * mass).clip(-steepest, steepest)
    overlap = np.minimum(bank.edges[:, 1:], bank.truths[:, 1:]) - np.maximum(
        bank.edges[:, :-1], bank.truths[:, :1]
    )
    right, mass = density * (overlap + masses.NARROWEST) * (overlap >= 0), density * widths
    found = right.sum(1, keepdims=True)
    low, high = (quantiles(mass, bank.edges, p)[0] for p in (0.025, 0.975))
    missed = ((high < bank.truths[:, 0]) | (low > bank.truths[:, 1])) & bank.symmetric
    by_cell += (
        weights[1][:, None]
        * (found > 0)
        * (mass / mass.sum(1, keepdims=True) - right / (found + 1e-300))
    )
    joint = (joint * (by_cell / density)[..., None]).astype(np.float32)
    by_log_c, by_level = joint.transpose(0, 2, 1) @ bank.gains * c, joint.sum(1)
    # A sample that the hypotheses miss by far must not rule a step.
    lengths = np.sqrt((by_log_c**2).sum((1, 2)) + (by_level**2).sum(1))
    kept = LONGEST_SLOPE / np.maximum(lengths, LONGEST_SLOPE)
    return (
        np.tensordot(kept, by_log_c, 1),
        kept[:, None] * by_level,
        (np.abs(errors).clip(max=30), missed),
    )


def first_guess(sheet, rng):
    """ln c for hypotheses that each lean on the coarse knots and on one finer term."""
    terms, count = sheet[layout.SIZES, [layout.TERMS, layout.COUNT]].astype(int)
    c = np.full((count, terms), 0.02)
    c[:, 1], c[:, -1] = 0.3, rng.uniform(0.5, 4, count)
    c[np.arange(count), np.linspace(terms - 1, 2, count).round().astype(int)] += 0.7
    c[-1, 0] = 0.3
    return np.log(c) + 0.1 * rng.normal(size=c.shape)


def descend(bank, own, sheet, rng):
    """c, and the levels' slopes on the shapes, with their intercepts last."""
    centre, (variances, axes) = bank.shapes.mean(0), np.linalg.eigh(np.cov(bank.shapes.T))
    whiten = (axes / np.sqrt(variances + 0.01)) @ axes.T
    inputs = np.column_stack([(bank.shapes - centre) @ whiten, np.ones(len(bank.shapes))])
    logs = first_guess(sheet, rng)
    values, latest = (
        [logs, np.zeros((inputs.shape[1], len(logs)))],
        np.outer([1, 0.05], np.ones(len(inputs))),
    )
    moments = [np.zeros((2, *value.shape)) for value in values]
    for step in range(1, STEPS + 1):
        ratios, misses = latest.reshape(2, -1, REPEATS).mean(2)
        chosen = rng.integers(len(inputs), size=BATCH)
        weights = ratios.clip(0.6, 1.5) ** POWER / ratios.clip(0.5)
        weights = np.array([weights, LOG_SCORE_WEIGHT * (misses / 0.05).clip(1, 3) ** 2])[
            :, bank.cases[chosen]
        ]
        c, part = np.exp(values[0]), Bank(*(column[chosen] for column in bank))
        by_c, by_level, latest[:, chosen] = gradients(
            c, inputs[chosen] @ values[1], part, weights, own.pull
        )
        rate = own.rate * min(step / 100, 1.01 - step / STEPS)
        for value, slope, (mean, square) in zip(
            values, (by_c, inputs[chosen].T @ by_level), moments, strict=True
        ):
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / step) * (slope**2 - square)
            value -= rate * mean / (np.sqrt(square) + 1e-3)
    slopes = whiten @ values[1][:-1]
    return np.exp(values[0]), np.vstack([slopes, values[1][-1] - centre @ slopes]).T


def fit_class(own):
    rng, sheet = np.random.default_rng(own.sizes), blank_sheet(own)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        c, levels = descend(make_bank(make_cases(own, rng), sheet), own, sheet, rng)
    rows, terms = sheet[layout.HYPOTHESES :][: len(c)], c.shape[1]
    rows[:, :terms], rows[:, layout.SLOPES :][:, :terms] = c, levels[:, :terms]
    rows[:, layout.BY_SIZE :] = levels[:, terms:]
    return sheet


def solved(sheets, cases, tail):
    x = np.concatenate([x.ravel() for _, x in cases])
    edges = np.cumsum([0, *np.repeat([x.shape[1] for _, x in cases], REPEATS)])
    posterior_batch(x, edges, sheets, tail, out := np.empty((edges.size - 1, 2)), np.empty(0))
    return out.reshape(len(cases), REPEATS, 2)


def widen(sheets, c, cases):
    """Set the power on the tails at which a class's intervals cover well enough, on fresh cases."""
    normal = [family is noise.normal for family, _ in cases]
    for power in np.arange(0.84, 1.6, 0.02):
        sheets[c, layout.SIZES, layout.WIDENING] = power
        covered = solved(sheets, cases, 0.025).prod(2) <= 0
        if covered.mean() >= COVERAGE and covered[normal].mean() >= NORMAL_COVERAGE:
            break


def main():
    with ProcessPoolExecutor() as pool:
        sheets = np.array(list(pool.map(fit_class, CLASSES[::-1]))[::-1])
    moves = []
    for c, own in enumerate(CLASSES):
        cases = make_cases(own, np.random.default_rng(c))[::3]
        widen(sheets, c, cases)
        new, old = (solved(each, cases, 0.5)[..., 0] for each in (sheets, prior.PRIOR))
        moves.append(np.median(np.abs(new - old).mean(1) / np.abs(old).mean(1)))
    np.save(Path(prior.__file__).with_suffix(".npy"), sheets)
    print(f"Estimates moved by up to {max(moves):.1%} of their error (tolerance {TOLERANCE:.0%}).")
    return int(max(moves) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
