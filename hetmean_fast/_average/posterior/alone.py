"""Samples that are averaged one by one, with no error bars."""

import math
from statistics import NormalDist

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .. import recorded, tuning
from ..batch import Batch
from . import large
from .batches import solve
from .prior import PRIOR

_UNWANTED = np.empty(0)


def estimate(values: Floats) -> float | None:
    """For one writable, contiguous sample, with none of a batch's ado; or None if it has a NaN."""
    edges = np.array((0, values.size))
    out, missing, declined = solve(values, edges, values.size, PRIOR, 0.5, _UNWANTED)
    if declined and not missing:
        return large.fitted(values)[0]
    return None if missing else out.item(0)


def estimates(batch: Batch) -> Floats:
    out, declined = _solved(batch, 0.5)
    for i in declined:
        out[i, 0] = large.fitted(np.array(batch.run(i, i + 1).values))[0]
    return out[:, 0]


def ends(batch: Batch, tail: float) -> Floats:
    """A row (low, high) for each sample, which leaves about `tail` on each side."""
    out, declined = _solved(batch, tail)
    for i in declined:
        out[i] = large.ends(batch.run(i, i + 1).values, tail)
    sizes = batch.sizes() if batch.values.size > tuning.BIASED_FROM else _UNWANTED
    for i in (sizes > tuning.BIASED_FROM).nonzero()[0].tolist():
        if bias := recorded.rounding_bias(batch.run(i, i + 1).values):
            half = 0.5 * (out[i, 1] - out[i, 0])
            out[i] += np.array([-1, 1]) * (
                math.hypot(half, NormalDist().inv_cdf(tail) * bias) - half
            )
    if np.count_nonzero(pinned := out[:, 0] == out[:, 1]):
        out[pinned] = _around_a_majority(batch.only(pinned), out[pinned, 0], tail)
    return out


def precisions(batch: Batch) -> Floats:
    """E[1/σ² | the sample] for each value, with the mean at its estimate."""
    found = np.full(batch.values.size, np.nan)
    solved, declined = _solved(batch, 0.5, found)
    order, out = np.lexsort((batch.values, owners := batch.owners())), np.empty(found.size)
    # Equal values were spread out, and now share what each was given.
    ordered, starts = batch.values[order], np.diff(owners, prepend=-1) != 0
    starts[1:] |= ordered[1:] != ordered[:-1]
    runs = np.cumsum(starts) - 1
    out[order] = (np.bincount(runs, found) / np.bincount(runs))[runs]
    # A pair, or a majority of equal values, shows nothing but its distances.
    bare = np.isnan(out) & np.repeat(
        (batch.sizes() > 1) & np.isfinite(solved[:, 0]), batch.lengths()
    )
    with np.errstate(over="ignore", divide="ignore"):
        out[bare] = 0.5 / (batch.values[bare] - solved[owners[bare], 0]) ** 2
    for i in declined:
        out[batch.edges[i] : batch.edges[i + 1]] = large.precisions(batch.run(i, i + 1).values)
    return out


def _solved(batch: Batch, tail: float, precisions: Floats = _UNWANTED) -> tuple[Floats, list[int]]:
    """The posterior's ends, and which samples it left to `large`."""
    values = batch.values if batch.values.flags.carray else np.array(batch.values)
    longest = values.size if batch.count == 1 else int(batch.lengths().max(initial=0))
    out, _, declined = solve(values, batch.edges, longest, PRIOR, tail, precisions)
    return out, np.flatnonzero((out == (math.inf, -math.inf)).all(1)).tolist() if declined else []


def _around_a_majority(batch: Batch, mus: Floats, tail: float) -> Floats:
    """Where most of a sample is one value: the sign test's interval, and half a step more.

    The step may be as long as the way to the nearest other value. One value alone says nothing.
    """
    sizes, ordered, out = batch.sizes(), batch.ordered(), np.empty((batch.count, 2))
    places = 0.5 * (sizes + NormalDist().inv_cdf(tail) * np.sqrt(sizes) - 1)
    ranks = np.maximum(places, 0).astype(np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.abs(recorded.tied(batch) - np.repeat(mus, batch.lengths()))
        distances[~((distances > 0) & (distances < math.inf))] = np.nan
        steps = np.nan_to_num(np.fmin.reduceat(distances, batch.edges[:-1]))
        out[:, 0] = np.fmin(batch.ranked(ordered, ranks), mus - 0.5 * steps)
        out[:, 1] = np.fmax(batch.ranked(ordered, sizes - 1 - ranks), mus + 0.5 * steps)
    out[sizes == 1] = -math.inf, math.inf
    return out
