"""Fitting the gating network: the odds at which the model is mixed with the sign test.

Half the cases are noise of the model, and half are populations whose median is the target.

1. `make_bank` estimates each sample at each of the fixed LOG_ODDS, which tabulates its loss.
2. `descend` minimises that loss, interpolated linearly in the log odds, by Adam.
"""

from collections import Counter
from typing import NamedTuple

import numba
import numpy as np

from bench.prior import noise, populations
from bench.prior.descent import Adam
from hetmean_fast._average import large_samples, posterior
from hetmean_kernels.posterior import histogram, mixture
from hetmean_kernels.posterior import prior as layout
from hetmean_kernels.posterior.mixture import SUREST
from hetmean_kernels.simd.lanes import SINGLES
from hetmean_kernels.sorting import sorter_memory

LOG_ODDS = np.array([-SUREST, -8, -5, -3, -1.5, 0, 1.5, 3, 4.5, 6, 9, SUREST])
QUERY = np.array([np.nan, 0.025])
# The share of the cases that are rounded.
ROUNDED = 0.22
# loss = min(relative error, WORST) + LENGTH·ln(interval's length) + MISS·(whether it
# misses) + ENTROPY·(cross-entropy of model against population). The error is relative to the least
# mean error that fixed odds give in the case.
WORST, LENGTH, MISS, ENTROPY = 30.0, 0.3, 3.0, 0.2
# The weight of a sample of the model's noise, where a population's has 1.
MODELLED = 2.5
STEPS, BATCH, RATE = 30_000, 512, 0.01


class Bank(NamedTuple):
    odd: np.ndarray  # the gate's inputs for each sample
    even: np.ndarray
    errors: np.ndarray  # for each of the LOG_ODDS
    lengths: np.ndarray
    misses: np.ndarray
    modelled: np.ndarray
    families: np.ndarray


@numba.njit
def read_inputs(workspace, out):
    pairs = (out.size - 1 - layout.ALL_EVEN) // 2
    out[: pairs + 1] = workspace[histogram.ODD_INPUTS :: SINGLES][: pairs + 1]
    out[pairs + 1 :] = workspace[histogram.EVEN_INPUTS :: SINGLES][: pairs + layout.ALL_EVEN]


@numba.njit
def solve_all(samples, priors, inputs, out):
    """Returns which samples were not declined. The inputs are NaN if a sample has no model."""
    scratch = posterior.new_scratch(sorter_memory(samples.shape[1]), False)
    done = np.ones(len(out), np.bool_)
    for s in range(len(samples)):
        scratch.work.workspace[histogram.ODD_INPUTS] = np.nan
        for k in range(len(priors)):
            done[s] = done[s] and posterior._one_sample(
                samples[s], priors[k], scratch, QUERY.copy(), np.empty(0), out[s, k]
            )
        read_inputs(scratch.work.workspace, inputs[s])
    return done


def results(x, priors, pairs):
    inputs = np.empty((len(x), 2 * pairs + 1 + layout.ALL_EVEN))
    out = np.empty((len(x), len(priors), mixture.ENDS + 2))
    for s in np.flatnonzero(~solve_all(x, priors, inputs, out)):
        fitted, workspace = large_samples.fit_large(x[s]), histogram.new_workspace()
        errors = large_samples.standard_errors(fitted)
        for prior, row in zip(priors, out[s], strict=True):
            large_samples.mix(
                fitted._replace(x=fitted.x.copy()), *errors, prior, workspace, QUERY, row
            )
        read_inputs(workspace, inputs[s])
    return inputs, out[..., mixture.ESTIMATE], out[..., mixture.ENDS], out[..., mixture.ENDS + 1]


def make_case(family, rng, shape):
    """Samples, and for each the range that an interval must reach. The estimate aims at 0."""
    modelled = family not in populations.SHARES
    x = (noise if modelled else populations).draw(family, rng, shape)
    if rng.random() > ROUNDED:
        return x, 0.0, 0.0
    scale = 2.5 * np.quantile(np.abs(x), 0.3) if modelled else np.median(np.abs(x))
    step = noise.between(rng, 0.03, 1.7) * scale + 1e-300
    origins = step * rng.uniform(-0.5, 0.5, (shape[0], 1))
    steps = np.where(rng.random(shape) < rng.choice([0, 0, 0, 0.3]), 5 * step, step)
    x = np.round((x - origins) / steps) * steps + origins
    return (x, 0.0, 0.0) if modelled else (x, origins - step / 2, origins + step / 2)


def make_bank(size_class, prior_tables, rng):
    priors = np.repeat(prior_tables[None], LOG_ODDS.size, axis=0)
    priors[:, :, layout.GATE] = 0
    priors[:, :, layout.GATE, layout.PAIRS] = size_class.pairs
    priors[:, :, layout.GATE, layout.BIAS] = LOG_ODDS[:, None]
    shares = Counter(noise.EVERYDAY | noise.UNEQUAL)
    shares.update({family: size_class.others * share for family, share in noise.OTHERS.items()})
    shares.update(noise.AT_STAKE)
    parts = []
    others = Counter(populations.SHARES) + Counter({populations.ticks: size_class.ticks})
    for side in (shares, others):
        chances = np.array(list(side.values()))
        for family in rng.choice(list(side), size_class.cases, p=chances / chances.sum()):
            n = int(noise.between(rng, size_class.sizes[0], size_class.sizes[-1] + 1))
            x, least, most = make_case(family, rng, (size_class.repeats, n))
            inputs, mus, low, high = results(x, priors, size_class.pairs)
            kept = np.isfinite(inputs).all(1)
            errors = np.abs(mus) / (np.abs(mus).mean(0).min() + 1e-300)
            misses = ((high < least) | (low > most)) & (family not in noise.ASYMMETRIC)
            labels = np.full(len(x), side is shares), np.full(len(x), family.__name__)
            odd, even = np.split(inputs, [size_class.pairs + 1], axis=1)
            parts.append(
                [column[kept] for column in (odd, even, errors, high - low, misses, *labels)]
            )
    return Bank(*map(np.concatenate, zip(*parts, strict=True)))


def whitening(inputs):
    variances, axes = np.linalg.eigh(inputs.T @ inputs / len(inputs))
    return (axes / np.sqrt(variances + 1e-3)) @ axes.T


def descend(bank, units, rng):
    """The rows of the gate."""
    logs = np.log((bank.lengths + 1e-300) / (bank.lengths[:, :1] + 1e-300)).clip(-5, 5)
    losses = bank.errors.clip(max=WORST) + LENGTH * logs + MISS * bank.misses
    slopes, centre = np.diff(losses) / np.diff(LOG_ODDS), bank.even.mean(0)
    # The loss is flat far from the best odds, so the cross-entropy is weighted by the loss at
    # stake.
    stakes = ENTROPY * np.abs(losses[:, -1] - losses[:, 0]).clip(1)
    by_odd, by_even = whitening(bank.odd), whitening(bank.even - centre)
    odd = bank.odd @ by_odd
    even = np.column_stack([(bank.even - centre) @ by_even, np.ones(len(odd))])
    a, b = (
        rng.normal(0, inputs.shape[1] ** -0.5, (inputs.shape[1], units)) for inputs in (odd, even)
    )
    v, v0 = np.resize([-0.3, 0.3, -0.3], units), np.ones(1)
    adam = Adam([a, b, v, v0], RATE, STEPS)
    for _ in range(STEPS):
        chosen = rng.integers(len(odd), size=BATCH)
        odd_sums = odd[chosen] @ a
        activations = np.maximum(np.abs(odd_sums) + even[chosen] @ b, 0)
        log_odds = activations @ v + v0
        cell = (np.searchsorted(LOG_ODDS, log_odds) - 1).clip(0, LOG_ODDS.size - 2)
        gradient = slopes[chosen, cell]
        gradient *= (np.abs(log_odds) < SUREST) | (gradient * log_odds > 0)
        gradient += stakes[chosen] * (
            1 / (1 + np.exp2(-log_odds.clip(-99, 99))) - bank.modelled[chosen]
        )
        gradient *= np.where(bank.modelled[chosen], MODELLED, 1)
        by_unit = np.outer(gradient, v) * (activations > 0)
        by_a = odd[chosen].T @ (by_unit * np.sign(odd_sums))
        adam.step([by_a, even[chosen].T @ by_unit, gradient @ activations, gradient.sum()])
    rows, on_even = np.zeros((1 + layout.MOST_UNITS, layout.TABLE_SHAPE[1])), by_even @ b[:-1]
    rows[0, [layout.PAIRS, layout.UNITS, layout.BIAS]] = len(a) - 1, units, v0[0]
    unit_rows = rows[1 : 1 + units]
    unit_rows[:, : len(a)], unit_rows[:, layout.EVEN :][:, : len(on_even)] = (
        (by_odd @ a).T,
        on_even.T,
    )
    unit_rows[:, layout.BIAS], unit_rows[:, layout.OUTPUT] = b[-1] - centre @ on_even, v
    return rows
