"""Samples that are averaged one by one, with no error bars."""

import math
from statistics import NormalDist

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.recording.reading import unround, work_for
from hetmean_kernels.samples.standard import WILD, middle, own_scale
from hetmean_kernels.tabulated.posterior import BLOCK, NEAREST, RESOLUTION

from ..._inputs.limits import LARGEST_VALUE
from ..._inputs.samples import Samples
from ..._mle.driver.ascent import rough_plan
from ..._mle.driver.mixing import Limits, fit_mixing, no_atoms
from ..._mle.driver.sample import nodes, prepare
from ..._mle.driver.tuning import ROUGH_ITERATIONS
from ..._mle.intervals import interval_ends
from ..._mle.mixtures import expected_precisions
from .. import recorded
from ..batch import Batch
from ..habits import Habits
from .large import HANDOVER, large_batch
from .prior import SIGMAS, mixtures, normal_densities, stored
from .small import prior, scratch_for, small_batch

_NORMAL = NormalDist()
# The quadrature says nothing of a tail beyond this.
_LEAST_TAIL = 1e-12


def estimates(batch: Batch) -> Floats:
    return _solved(batch, batch.ordered())[:, 0]


def ends(batch: Batch, tail: float) -> Floats:
    """A row (low, high) for each sample, which leaves about `tail` on each side."""
    ordered, sizes, table = batch.ordered(), batch.sizes(), prior()
    out = np.full((batch.count, 2), np.nan)
    classes = np.searchsorted(table.sizes, sizes)
    for c in np.unique(classes[(sizes > 2) & (sizes <= HANDOVER)]):
        own = batch._replace(values=ordered).only(chosen := classes == c)
        wider = widened(tail, stored()["widenings"][c])
        found, scratch = np.empty((own.count, 2)), scratch_for(table.sizes[-1])
        small_batch(own.values, own.edges, table, wider, scratch, found)
        out[chosen] = found
    if (large := sizes > HANDOVER).any():
        out[large] = _by_random_signs(batch._replace(values=ordered).only(large), tail)
    if (pinned := (out[:, 0] == out[:, 1]) & (sizes > 2)).any():
        out[pinned] = _around_a_majority(
            batch._replace(values=ordered).only(pinned), out[pinned, 0], tail
        )
    if (pairs := sizes == 2).any():  # Student's interval, with one degree of freedom
        low, high = (0.5 * ordered[batch.edges[:-1][pairs] + k] for k in (0, 1))
        with np.errstate(over="ignore", invalid="ignore"):
            reach = (high - low) / math.tan(math.pi * tail)
            out[pairs] = np.column_stack([low + high - reach, low + high + reach])
    out[sizes == 1] = -math.inf, math.inf
    return out


def precisions(batch: Batch) -> Floats:
    """E[1/σ² | the sample] for each value, with the mean at its estimate."""
    ordered, out = batch.ordered(), np.full(batch.values.size, np.nan)
    solved, blurs = (
        _solved(batch, ordered),
        recorded.blurs(batch._replace(bars=None), Habits()),
    )
    for i, size in enumerate(batch.sizes().tolist()):
        own, (mu, floor, _) = slice(*batch.edges[i : i + 2]), solved[i]
        if size < 2 or not math.isfinite(mu):
            continue
        x = ordered[own][:size]
        unround(x, work_for(size))
        scale = own_scale(x, middle(x))
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            residuals = np.hypot(batch.values[own] - mu, blurs[own]) / (scale or 1.0)
            if size == 2 or not scale:
                found = 0.5 / residuals**2
            elif size <= HANDOVER:
                found = _under_the_prior(residuals.clip(-WILD, WILD), size)
            else:
                z = ((x - mu) / scale).clip(-WILD, WILD)
                found = _under_the_fit(residuals.clip(-WILD, WILD), z, floor / scale)
            out[own] = found / (scale or 1.0) / (scale or 1.0)
    return out


def _solved(batch: Batch, ordered: Floats) -> Floats:
    """For each sample its estimate and, if it is large, the fit's floor and rounding step."""
    table, out = prior(), np.full((batch.count, 3), np.nan)
    lengths = batch.lengths()
    if batch.count and (
        lengths.min() <= table.sizes[-1] or np.isnan(ordered[batch.edges[1:] - 1]).any()
    ):
        small_batch(ordered, batch.edges, table, 0.5, scratch_for(table.sizes[-1]), out)
    if lengths.max(initial=0) > HANDOVER:
        large_batch(ordered, batch.edges, int(table.sizes[-1]), out)
    return out


def _around_a_majority(batch: Batch, mus: Floats, tail: float) -> Floats:
    """Where most of a sorted sample is one value: the sign test's interval, and half a step more.

    The step may be as long as the way to the nearest other value.
    """
    sizes, out = batch.sizes(), np.empty((batch.count, 2))
    ranks = np.maximum(0.5 * (sizes + _NORMAL.inv_cdf(tail) * np.sqrt(sizes) - 1), 0).astype(
        np.int64
    )
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.abs(recorded.tied(batch) - np.repeat(mus, batch.lengths()))
        distances[~((distances > 0) & (distances < math.inf))] = np.nan
        steps = np.nan_to_num(np.fmin.reduceat(distances, batch.edges[:-1]))
        out[:, 0] = np.fmin(batch.ranked(batch.values, ranks), mus - 0.5 * steps)
        out[:, 1] = np.fmax(batch.ranked(batch.values, sizes - 1 - ranks), mus + 0.5 * steps)
    return out


def _by_random_signs(batch: Batch, tail: float) -> Floats:
    """The interval of `fit`, around this estimate. The batch is sorted."""
    solved = _solved(batch, batch.values)
    mus, steps, sizes = solved[:, 0].copy(), solved[:, 2].copy(), batch.sizes()
    out, free = np.column_stack([mus, mus]), (solved[:, 1] > 0) & (sizes > HANDOVER)
    if free.any():
        own = batch.only(free)
        values = own.values.clip(-LARGEST_VALUE, LARGEST_VALUE)
        samples = Samples(values, own.edges, sizes[free], (own.count,))
        out[free] = interval_ends(samples, mus[free], steps[free], math.inf, 1 - 2 * tail, 1)
    return out


def _under_the_prior(residuals: Floats, size: int) -> Floats:
    table = prior()
    c = int(np.searchsorted(table.sizes, size))
    own = slice(*(BLOCK * table.starts[c : c + 2]))
    weights, distances = mixtures(stored()["logits"][own]), np.abs(residuals)
    floor = max(RESOLUTION * np.sort(distances)[table.neighbours[c] - 1], NEAREST)
    kernel = normal_densities(distances.clip(floor, SIGMAS[-1]))
    densities = kernel @ weights.T
    logs = np.nansum(np.log(densities), axis=0) + stored()["log_masses"][own]
    shares = np.exp(logs - logs.max())
    found: Floats = (kernel @ (weights / SIGMAS**2).T / densities) @ (shares / shares.sum())
    found *= np.minimum(SIGMAS[-1] / distances, 1) ** 2
    return found


def _under_the_fit(residuals: Floats, z: Floats, floor: float) -> Floats:
    plan = rough_plan(z.size, floor, Limits(floor, math.inf, 0.0, ROUGH_ITERATIONS, True))
    offsets, counts = nodes(prepare(z), 0.0, floor, plan.width)
    return expected_precisions(
        residuals, fit_mixing(offsets, counts, 0.0, no_atoms(z), plan.limits)[0]
    )


def widened(tail: float, factor: float) -> float:
    """The tail beyond `factor` times the normal quantile of `tail`; a half stays a half."""
    wider = 0.5 * math.erfc(-factor * _NORMAL.inv_cdf(tail) / math.sqrt(2))
    return tail if tail == 0.5 else max(wider, _LEAST_TAIL)
