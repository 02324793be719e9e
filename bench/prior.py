"""Fit the prior of `average`, and write prior.npz: python -m bench.prior.

For each class of sample sizes, the hypotheses and their masses descend by Adam on two losses over
random cases from `noise`: the posterior median's error beside the best rival's in each case, and
the posterior's log score, which keeps its intervals honest. It takes about ten minutes.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from scipy.special import ndtr, ndtri, softmax
from threadpoolctl import threadpool_limits

import hetmean_fast as hm
from bench import noise
from hetmean_fast._average.posterior import prior, small
from hetmean_kernels.samples import standard
from hetmean_kernels.simd.lanes import DOUBLES
from hetmean_kernels.tabulated import posterior

# The sizes that a class is fitted on (it serves up to the last), its k, and its hypotheses.
CLASSES = [
    *(((n,), 2, 32) for n in (3, 4, 5, 6, 7)),
    ((8, 9, 10), 2, 32),
    ((11, 12, 13, 14, 15), 2, 32),
    ((16, 19, 23), 3, 64),
    ((24, 29, 36), 3, 64),
    ((37, 48, 63), 3, 64),
    ((64, 90, 127), 3, 64),
    ((128, 181, 256), 3, 64),
    ((300, 700, 1500), 10, 64),
]
# The last class serves well beyond its own sizes, while `average` hands over to the fit.
LARGEST = 16_384
CASES, REPEATS, STEPS, BATCH, RATE = 300, 200, 1000, 384, 0.08
# A case counts by this power of its error over the best rival's, so the worst cases count most.
POWER = 4.0
LOG_SCORE_WEIGHT = 0.1
# Intervals are widened until 95% ones cover this often: over all cases, and under normal noise.
COVERAGE, NORMAL_COVERAGE = 0.955, 0.94
GRID_WIDTH = 512
COUNTS = np.empty((BATCH * GRID_WIDTH, posterior.ROWS), np.float32)
KERNEL = prior.normal_densities(posterior.row_distances())


class Bank(NamedTuple):
    """Standardised samples, padded with NaN, and what is known of each."""

    z: np.ndarray
    truth: np.ndarray
    case: np.ndarray
    unit: np.ndarray  # an error of 1 in z, over the best rival's mean error in the sample's case
    sigmas: list


def make_bank(sizes, rng):
    shares, rows = noise.EVERYDAY | noise.UNEQUAL, []
    families = [f for f, share in shares.items() for _ in range(round(share * CASES))]
    for case, family in enumerate(families):
        n = sizes[case % len(sizes)]
        sigmas = family(rng, n)((REPEATS, n))
        x = rng.normal(0, sigmas)
        rivals = [x.mean(1), np.median(x, 1), hm.fit_many(x, workers=1).mu]
        rivals += [np.sort(x)[:, n // 5 : n - n // 5].mean(1)]
        best = min(np.abs(rival).mean() for rival in rivals)
        for sample, own in zip(np.sort(x), sigmas, strict=True):
            centre, z = np.median(sample), np.full(sizes[-1], np.nan)
            scale = standard.own_scale(sample, centre)
            z[:n] = (sample - centre) / scale
            rows.append((z, -centre / scale, case, scale / best, own / scale))
    *columns, sigmas = zip(*rows, strict=True)
    return Bank(*map(np.array, columns), sigmas)


@numba.njit
def histograms(samples, k, counts):
    """The grids of all samples end to end, each node's histogram of distances, and grid sizes."""
    places = posterior.places_for(samples.shape[1])
    grid, sizes = np.zeros((3, GRID_WIDTH)), np.empty(len(samples), np.int64)
    mus, used = np.empty(len(samples) * GRID_WIDTH), 0
    for s, padded in enumerate(samples):
        z = padded[: standard.valid_size(padded)]
        low, high = standard.search_range(z, standard.tail_reach(z.size, small.ESTIMATE_ODDS))
        first, end = posterior.walk(z, k, low, high, grid)
        for m in range(first, end, DOUBLES):
            posterior.locate(posterior.Points(z, z[:0], z[:0]), grid, m, places)
            nodes = min(DOUBLES, end - m)
            posterior.bin_places(places, z.size, nodes)
            counts[used : used + nodes] = places.counts[:nodes]
            mus[used : used + nodes], places.counts[:] = grid[0, m : m + nodes], 0
            used += nodes
        sizes[s] = end - first
    return mus[:used], counts[:used], sizes


@numba.njit
def sensitivities(mus, density, sizes, truths):
    """Each posterior median, and by each node's ln density, its slope and the log score's."""
    medians, slopes = np.empty(sizes.size), np.zeros((2, mus.size))
    for s, end in enumerate(np.cumsum(sizes)):
        own = slice(end - sizes[s], end)
        mu, p = mus[own], density[own]
        medians[s] = median = posterior.quantile(np.stack((mu, p, p)), (0, mu.size), 0.5)
        whole, below, at_truth = np.zeros((3, mu.size))
        for m in range(mu.size - 1):
            width = mu[m + 1] - mu[m]
            t, u = min(max((median - mu[m]) / width, 0), 1), (truths[s] - mu[m]) / width
            whole[m : m + 2] += width / 2
            below[m] += width * (t - t * t / 2)
            below[m + 1] += width * t * t / 2
            if 0 <= u < 1:
                at_truth[m], at_truth[m + 1] = (1 - u) * p[m], u * p[m + 1]
        # The density at the median is bounded below, lest a valley between two peaks rule a step.
        height = max(np.interp(median, mu, p), 0.1 * (whole * p).sum() / _spread(mu, p, whole))
        slopes[0, own] = (whole / 2 - below) * p / height
        if at_truth.sum() > 0:
            slopes[1, own] = whole * p / (whole * p).sum() - at_truth / at_truth.sum()
    return medians, slopes


@numba.njit
def _spread(mu, p, whole):
    cumulative = np.cumsum(whole * p) / (whole * p).sum()
    return np.interp(0.9, cumulative, mu) - np.interp(0.1, cumulative, mu) + 1e-9


def gradients(logits, log_masses, bank, chosen, k, case_weights):
    """The loss's gradients on the `chosen` samples, and their errors over the best rival's."""
    weights = prior.mixtures(logits)
    density = KERNEL @ weights.T
    mus, counts, sizes = histograms(bank.z[chosen], k, COUNTS)
    joint = counts @ np.log(density).astype(np.float32) + log_masses.astype(np.float32)
    tops = np.maximum.reduceat(joint.max(1), np.cumsum(sizes) - sizes).repeat(sizes)
    joint = np.exp(np.maximum(joint - tops[:, None], -60))
    marginal = joint.sum(1)
    medians, slopes = sensitivities(mus, marginal.astype(float), sizes, bank.truth[chosen])
    errors = (medians - bank.truth[chosen]) * bank.unit[chosen]
    pull = np.sign(errors) * bank.unit[chosen] * case_weights[bank.case[chosen]]
    by_node = np.clip(pull.repeat(sizes) * slopes[0], -5, 5) + LOG_SCORE_WEIGHT * slopes[1]
    joint *= (by_node / marginal).astype(np.float32)[:, None]
    by_weight = ((counts.T @ joint) / density).T @ KERNEL
    shares = softmax(logits, axis=1)
    by_logit = shares * (by_weight - (by_weight * shares).sum(1, keepdims=True))
    return by_logit, joint.sum(0), np.abs(errors)


def first_guess(bank, count, rng):
    """The smoothed σ of random samples."""
    picks = rng.choice(len(bank.sigmas), count, replace=False)
    gaps = [
        np.log(bank.sigmas[i].clip(*prior.SIGMAS[[0, -1]])[:, None] / prior.SIGMAS) for i in picks
    ]
    return np.log([np.exp(-4 * gap**2).mean(0) + 2e-3 for gap in gaps])


def fit_class(sizes, k, count):
    rng = np.random.default_rng(sizes)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        bank = make_bank(sizes, rng)
        values = [first_guess(bank, count, rng), np.zeros(count)]
        moments = [[np.zeros_like(value), np.zeros_like(value)] for value in values]
        latest = np.ones(len(bank.z))
        for step in range(1, STEPS + 1):
            ratios = np.bincount(bank.case, latest) / REPEATS
            chosen = rng.choice(len(bank.z), BATCH, replace=False)
            case_weights = ratios.clip(0.5, 1.5) ** POWER / ratios.clip(0.2)
            *slopes, latest[chosen] = gradients(*values, bank, chosen, k, case_weights)
            rate = RATE * min(1, 2.05 - 2 * step / STEPS)
            for value, slope, (mean, square) in zip(values, slopes, moments, strict=True):
                mean += 0.1 * (slope - mean)
                square += max(0.01, 1 / step) * (slope**2 - square)
                value -= rate * mean / (np.sqrt(square) + 1e-3)
    logits, log_masses = (value - value.max(-1, keepdims=True) for value in values)
    arrays = {"logits": logits.astype("f2"), "log_masses": log_masses.astype("f2")}
    arrays |= {
        "sizes": [LARGEST if sizes == CLASSES[-1][0] else sizes[-1]],
        "neighbours": [k],
        "blocks": [count // posterior.BLOCK],
    }
    return arrays | {"widenings": [widening(arrays, bank)]}


def widening(arrays, bank):
    """The factor on the normal quantile at which the posterior's intervals cover well enough."""
    table = prior.tabulated({name: np.array(array, float) for name, array in arrays.items()})
    z, truth, case = (np.ascontiguousarray(column[::3]) for column in bank[:3])
    edges, scratch = np.arange(len(z) + 1) * z.shape[1], small.scratch_for(z.shape[1])
    for factor in np.arange(1, 1.5, 0.025):
        tail = ndtr(factor * ndtri(0.025))
        small.small_batch(z.ravel(), edges, table, tail, scratch, ends := np.empty((len(z), 2)))
        covered = (ends[:, 0] <= truth) & (truth <= ends[:, 1])
        normal = covered[case < noise.EVERYDAY[noise.normal] * CASES]
        if covered.mean() >= COVERAGE and normal.mean() >= NORMAL_COVERAGE:
            break
    return factor


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        fitted = list(pool.map(fit_class, *zip(*CLASSES[::-1], strict=True)))[::-1]
    joined = {name: np.concatenate([own[name] for own in fitted]) for name in fitted[0]}
    np.savez_compressed(Path(prior.__file__).with_suffix(".npz"), **joined)
