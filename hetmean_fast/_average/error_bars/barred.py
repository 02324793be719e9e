"""Samples whose values all have error bars, reported or learned: running `weighted` over them."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.tabulated.posterior import BLOCK, ROWS, places_for

from ..batch import Batch, edges_of
from .model import Model
from .weighted import Expected, Samples, Scratch, weighted_batch

# A log-likelihood of more values than this loses digits in float32, so they are split into parts.
LARGEST_PART = 2048
# Room for the nodes of a part that is resolved many times more finely than it needs.
_GRID_WIDTH = 4096
_NORMAL = NormalDist()


class Outcome(NamedTuple):
    ends: Floats  # a row for each sample
    expected: Expected


def prepared(batch: Batch) -> Samples:
    """A batch with bars and no NaN values."""
    batch, typicals = batch.with_all_bars()
    assert batch.bars is not None
    blurs = batch.blurs if batch.blurs is not None and batch.blurs.any() else np.empty(0)
    values = np.array(batch.values)
    return Samples(values, batch.ordered(), batch.bars, blurs, typicals, batch.edges)


def run(samples: Samples, model: Model, tail: float, *, expect: bool = False) -> Outcome:
    longest = int(np.diff(samples.edges).max(initial=0))
    scratch = Scratch(
        np.empty((5, longest)),
        np.zeros((3, _GRID_WIDTH)),
        places_for(longest),
        np.empty(BLOCK, np.float32),
        np.empty((model.ratios.size, _GRID_WIDTH * BLOCK), np.float32),
    )
    expected = Expected(
        np.zeros((ROWS * expect, BLOCK), np.float32),
        np.zeros(model.masses.shape if expect else (0, 0), np.float32),
        np.zeros(samples.values.size * expect),
    )
    ends = np.full((samples.typicals.size, 2), np.nan)
    weighted_batch(samples, model, tail, scratch, expected, ends)
    return Outcome(ends, expected)


def ends(batch: Batch, model: Model, tail: float) -> Floats:
    """A row of two quantiles for each sample, `tail` and 1 − `tail`."""
    batch = _without_nan(batch)
    large = batch.lengths() > LARGEST_PART
    if not large.any():
        return run(prepared(batch), model, tail).ends
    out = np.empty((batch.count, 2))
    out[~large] = ends(batch.only(~large), model, tail)
    for i in np.flatnonzero(large).tolist():
        # Each part is a cross-section of the sorted sample, and counts by its posterior variance.
        low, high = run(prepared(in_parts(batch.run(i, i + 1))[0]), model, _NORMAL.cdf(-1)).ends.T
        with np.errstate(invalid="ignore"):
            least = (high - low).min()
            weights = (least / (high - low)) ** 2 if least > 0 else np.ones(low.size)
            reach = (
                -_NORMAL.inv_cdf(tail) * 0.5 * least / math.sqrt(weights.sum()) if least > 0 else 0
            )
            out[i] = np.average(0.5 * low + 0.5 * high, weights=weights) + np.array([-reach, reach])
    return out


def precisions(batch: Batch, model: Model) -> Floats:
    parts, order = in_parts(_without_nan(batch))
    out = np.full(batch.values.size, np.nan)
    found = run(prepared(parts), model, 0.5, expect=True).expected.precisions
    out[np.flatnonzero(~np.isnan(batch.values))[order]] = found
    return out


def in_parts(batch: Batch) -> tuple[Batch, np.ndarray]:
    """The batch with each large sample dealt into parts, and the order of the values in them."""
    order, lengths = np.arange(batch.values.size), batch.lengths()
    counts = np.maximum(-(-lengths // LARGEST_PART), 1)
    sizes, starts = np.repeat(lengths, counts), edges_of(counts)
    for i in np.flatnonzero(counts > 1):
        own = slice(*batch.edges[i : i + 2])
        ranked = own.start + np.argsort(batch.values[own])
        # Dealing back and forth gives no part the lower value every time.
        turns = np.arange(ranked.size) % (2 * counts[i])
        part = np.minimum(turns, 2 * counts[i] - 1 - turns)
        order[own] = ranked[np.argsort(part, kind="stable")]
        sizes[starts[i] : starts[i + 1]] = np.bincount(part)
    return batch.take(order, edges_of(sizes)), order


def _without_nan(batch: Batch) -> Batch:
    missing = np.isnan(batch.values)
    return batch.where(~missing) if missing.any() else batch
