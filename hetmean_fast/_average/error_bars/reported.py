"""Samples that are averaged one by one, with their reported error bars."""

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.signs import LEAST_HELD
from hetmean_kernels.samples.abreast import MOST_ABREAST
from hetmean_kernels.samples.teams import COLUMNS, SLACK

from .. import tuning
from ..batch import Batch
from ..habits import Habits
from . import bar_prior, barred, entries
from .barred import NONE, Samples
from .blurs import blurred

_FIRST, _NO_ROW = np.zeros(1, np.int64), np.empty((1, 0))


def estimate(values: Floats, bars: Floats) -> float | None:
    """For one contiguous sample, with none of a batch's ado; or None if it needs that.

    Overwrites the bars.
    """
    if values.size > MOST_ABREAST:
        return None
    edges, survey, model = (
        np.array((0, values.size)),
        np.empty((1, COLUMNS)),
        bar_prior.for_estimates(),
    )
    survey.fill(1.0)
    if not entries.survey(values, bars, edges, _FIRST, 0.0, 0.0, survey):
        return None
    blurs, out = NONE, np.empty((1, 1))
    if survey.item(SLACK) <= 0:
        samples = Samples(values, bars, NONE, edges, _FIRST, survey)
        blurs = blurred(samples, Habits()).blurs
    entries.solve(
        values, bars, blurs, edges, _FIRST, survey, model.sheets, model.masses, _NO_ROW, out
    )
    return out.item(0)


def estimates(batch: Batch) -> Floats:
    return barred.quantiles(batch, _prepared, bar_prior.for_estimates(), NONE)[:, 0]


def ends(batch: Batch, tails: Floats) -> Floats:
    """For each sample and each tail in its row, the ends that leave about so much on each side."""
    from scipy.special import ndtr, ndtri

    deviates = ndtri(tails)
    wider = np.maximum(ndtr(tuning.WIDENING * deviates), LEAST_HELD)
    out = barred.ends(batch, _prepared, bar_prior.for_intervals(), wider)[1]
    if (single := batch.sizes() == 1).any():  # nothing can contradict its bar
        own = batch.only(single)
        own = own.where(~np.isnan(own.values))
        assert own.bars is not None
        with np.errstate(over="ignore", invalid="ignore"):
            reaches = np.multiply.outer(own.bars[:, None] * deviates[single], [1, -1])
            out[single] = own.values[:, None, None] + reaches
    return out


def precisions(batch: Batch) -> Floats:
    assert batch.bars is not None
    single = np.repeat(batch.sizes() == 1, batch.lengths()) & ~np.isnan(batch.values)
    found = barred.precisions(batch, _prepared, bar_prior.for_estimates())
    with np.errstate(over="ignore"):
        found[single] = batch.bars[single] ** -2.0
    return found


def _prepared(batch: Batch) -> Samples:
    return blurred(barred.surveyed(batch), Habits())
