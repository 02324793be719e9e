"""The estimate and interval for values x_i with standard errors e_i, reported or learned.

With reported errors the posterior of μ is the mixture

    (1 − w)·p(μ | x, e) + w·p(μ | x),      w = max(clip((|z| − 2) / 5, 0, 1), 1 − 2m)

p(μ | x, e) is under the prior of `noise_model`. p(μ | x) is that of `posterior`, which ignores the
errors, and under skew is the median's. z is the sign test's z-score at the median of p(μ | x, e),
which is valid whatever the errors are. m is the model's weight in p(μ | x), and counts only if the
values scatter by more than their errors (`_may_be_skewed`). The estimate is the mixture's median.

1. `in_parts` drops NaN, and splits each sample that is too large for the kernels.
2. `prepare` takes summary statistics, and divides the errors by their median.
3. `with_rounding` gives each value a rounding sd, so that ties do not pass for precise values.
4. `solved` computes quantiles of p(μ | x, e). `model_quantiles` runs steps 1 to 4, and combines the
   parts of a large sample with inverse-variance weights.
5. `_fallback_shares` computes w, and `_mixed_ends` the quantiles of the mixture.

`estimates`, `intervals`, `weights` and `precisions` are the entry points for reported errors.
Pooling uses steps 1 to 4 with a learned model, and `expected` as its E step.

The method is our own: Bayesian model averaging over random-effects models with heavy tails.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.batches import (
    BUFFER_SIZE,
    ERROR_RANGE,
    HIGHEST,
    LARGEST_BATCHED,
    LOWEST,
    MAD,
    MARGIN,
    MEDIAN,
    START,
    STEP,
    SUMMARY_COLUMNS,
    TYPICAL_ERROR,
    batch_end,
    normalise_errors,
    size_of,
    summary_statistics,
)
from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, inlined, simd_kernel
from hetmean_kernels.order import NORMAL_MAD
from hetmean_kernels.posterior.histogram import (
    MASSES,
    MIDDLES,
    SUMS,
    WIDTHS,
    Extent,
    medians,
    new_workspace,
    of_cell,
    quantile,
)
from hetmean_kernels.posterior.known_errors import (
    DIGITS,
    POINTS,
    UNIT,
    add_expectations,
    make_nodes,
    posterior_masses,
    sign_scores,
    uses_ratio,
)
from hetmean_kernels.posterior.prior import (
    ERROR_WEIGHT,
    HEADER,
    HYPOTHESES,
    KNOTS,
    LOG_TERMS,
    SHARED_VARIANCE,
    SPREAD,
    TERMS,
    Singles,
)
from hetmean_kernels.posterior.sign_test import SMALLEST_PROBABILITY
from hetmean_kernels.rounding import SD_PER_STEP
from hetmean_kernels.simd.lanes import SINGLES, Lanes, aligned, highest, load, splat, store, total
from hetmean_kernels.simd.vector_math import absolute, at_least, clip, if_positive

from .._inputs.samples import Samples, edges_of
from .._runtime.floats import quiet
from . import noise_model, posterior, tuning
from .noise_model import FOR_ESTIMATES, FOR_INTERVALS, TAIL_POWER, Model, product
from .posterior import shares
from .rounding import TableRounding, beyond_errors, detect_in_samples

# The columns of a row of results: the estimate, the two `sign_scores` there, and any quantiles.
ESTIMATE, SIGN_SCORE, WITHIN_ERRORS, QUANTILES = range(4)
# Most samples try no more ratios than this.
_USUAL_RATIOS = 5


def _cost(
    values: Floats,
    errors: Floats,
    rounding_sds: Floats,
    edges: Integers,
    order: Integers,
    summaries: Floats,
    prior_tables: Singles,
    *others: Any,
) -> float:
    """Estimated seconds in the interpreter: a term for each value, and one for each sample."""
    return float(1e-3 * values.size + 1e-4 * order.size * prior_tables[:_USUAL_RATIOS].size)


@entry_point(1.0, lambda values, errors, *_: 2e-4 * max(values.size, errors.size))
def _summarise(
    values: Floats,
    errors: Floats,
    edges: Integers,
    order: Integers,
    step: float,
    jitter: float,
    out: Floats,
) -> bool:
    """Write `summary_statistics` to `out`, and run `normalise_errors`. Either input may be empty.

    Returns whether no value is NaN and every error is positive and finite.
    """
    table, complete = aligned(BUFFER_SIZE, np.float64), True
    for i in range(errors.size if values.size else 0):
        complete &= (values[i] == values[i]) & (errors[i] > 0) & (errors[i] < math.inf)
    if values.size:
        summary_statistics(values, edges, order, step, jitter, table, out)
    if errors.size:
        normalise_errors(errors, edges, order, table, out)
    return complete


@entry_point(2.0, _cost)
def _solve(
    values: Floats,
    errors: Floats,
    rounding_sds: Floats,
    edges: Integers,
    order: Integers,
    summaries: Floats,
    prior_tables: Singles,
    masses: Singles,
    probabilities: Floats,
    out: Floats,
) -> None:
    """Write each sample's results to a row of `out`, with quantiles at its `probabilities`.

    If the cells do not resolve a posterior, moves START to its median and repeats with finer ones.
    """
    longest = size_of(edges, order[-1])
    table, workspace = aligned((POINTS + 2 * longest) * SINGLES, np.float64), new_workspace(longest)
    unresolved = np.empty(order.size, np.int64)
    # The sign test checks the reported errors, so no value outweighs one with the median error.
    min_error = 1.0 if len(prior_tables) > 1 else 0.0
    for zoom in tuning.ZOOMS:
        end = count = 0
        while end < order.size:
            first, end = end, _next_batch(edges, order, end)
            batch, n = order[first:end], size_of(edges, order[first])
            make_nodes(
                values,
                errors,
                rounding_sds,
                edges,
                batch,
                summaries,
                prior_tables[0, HEADER],
                table,
                workspace,
            )
            extent = posterior_masses(
                table, n, errors.size > 0, batch.size > 1, zoom, prior_tables, masses, workspace
            )[0]
            mus = store(workspace, SUMS, medians(workspace, extent))
            store(
                workspace,
                SUMS + SINGLES,
                _unresolved(workspace, extent, mus, prior_tables[0, HEADER]),
            )
            scores, within = sign_scores(table, n, errors.size > 0, min_error, mus, workspace)
            store(workspace, SUMS + 2 * SINGLES, scores)
            store(workspace, SUMS + 3 * SINGLES, within)
            for lane in range(batch.size):
                i, unit = batch[lane], table[UNIT * SINGLES + lane]
                summary, step = summaries[i], SINGLES if extent.across else 1
                if not summary[MAD] < math.inf:
                    for k in range(out.shape[1]):
                        out[i, k] = 0.0 if ESTIMATE < k < QUANTILES else summary[MEDIAN]
                    continue
                mu = clip(
                    summary[START] + unit * workspace[SUMS + lane],
                    summary[LOWEST],
                    summary[HIGHEST],
                )
                out[i, ESTIMATE], out[i, SIGN_SCORE] = mu, workspace[SUMS + 2 * SINGLES + lane]
                out[i, WITHIN_ERRORS] = workspace[SUMS + 3 * SINGLES + lane]
                for k in range(probabilities.shape[1]):
                    z = quantile(workspace[lane:], extent.cells, probabilities[i, k], step)
                    out[i, QUANTILES + k] = summary[START] + unit * z
                if workspace[SUMS + SINGLES + lane] > 0:
                    summary[START], unresolved[count], count = mu, i, count + 1
        order = unresolved[:count]


@entry_point(2.0, _cost)
def expectations(
    values: Floats,
    errors: Floats,
    rounding_sds: Floats,
    edges: Integers,
    order: Integers,
    summaries: Floats,
    prior_tables: Singles,
    masses: Singles,
    responsibilities: Singles,
    log2_scales: Singles,
    sums: Floats,
) -> None:
    """The E step: write the three arrays that `Expected` describes."""
    longest, end = size_of(edges, order[-1]), 0
    table, workspace = aligned((POINTS + 2 * longest) * SINGLES, np.float64), new_workspace(longest)
    rows = aligned(sums.size * SINGLES, np.float32)
    while end < order.size:
        first, end = end, _next_batch(edges, order, end)
        batch, n = order[first:end], size_of(edges, order[first])
        make_nodes(
            values,
            errors,
            rounding_sds,
            edges,
            batch,
            summaries,
            prior_tables[0, HEADER],
            table,
            workspace,
        )
        extent, log2_units = posterior_masses(
            table, n, errors.size > 0, batch.size > 1, 1.0, prior_tables, masses, workspace
        )
        store(workspace, SUMS, 1.0 / _total_mass(workspace, extent))
        for lane in range(batch.size if extent.across else SINGLES, SINGLES):
            workspace[SUMS + lane] = 0.0
        normalisers = load(workspace, SUMS)
        for ratio in range(len(prior_tables)):
            prior_table, ratio_masses = prior_tables[ratio], masses[ratio]
            if highest(uses_ratio(table, prior_table[HEADER])) <= 0:
                continue
            for at in range(0, rows.size, SINGLES):
                store(rows, at, splat(rows, 0.0))
            store(
                workspace,
                SUMS,
                add_expectations(
                    table,
                    extent,
                    errors.size > 0,
                    log2_units,
                    normalisers,
                    prior_table,
                    ratio_masses,
                    workspace,
                    rows,
                ),
            )
            terms = int(prior_table[HEADER, TERMS])
            for h in range(len(sums)):
                at = h * terms * SINGLES
                for b in range(terms):
                    sums[h, b] += total(load(rows, at + b * SINGLES))
                for lane in range(batch.size):
                    count = rows[at + lane] if extent.across else total(load(rows, at))
                    responsibilities[batch[lane], ratio, h] = count / n
            for lane in range(batch.size):
                log2_scales[batch[lane], ratio] = workspace[SUMS + lane]


@inlined
def _next_batch(edges: Integers, order: Integers, first: int) -> int:
    end = batch_end(edges, order, first)
    return end if end - first >= tuning.SMALLEST_BATCH else first + 1


@inlined
def _total_mass(workspace: Singles, extent: Extent) -> Lanes:
    mass, step = splat(workspace, 0.0), SINGLES if extent.across else 1
    for at in range(0, extent.cells * step, step):
        mass += of_cell(workspace, MASSES + at, extent.across)
    return mass


@simd_kernel
def _unresolved(workspace: Singles, extent: Extent, mus: Lanes, header: Singles) -> Lanes:
    """Positive if the heaviest cell is too wide for the posterior, or as narrow as floats allow."""
    peak, step = splat(workspace, 0.0), SINGLES if extent.across else 1
    width = middle = peak
    for at in range(0, extent.cells * step, step):
        mass = of_cell(workspace, MASSES + at, extent.across)
        width = if_positive(mass - peak, of_cell(workspace, WIDTHS + at, extent.across), width)
        middle = if_positive(mass - peak, of_cell(workspace, MIDDLES + at, extent.across), middle)
        peak = at_least(peak, mass)
    spread = header[SPREAD] * (absolute(middle) - 0.5 * width) - 0.99 * width
    excess = if_positive(
        spread, peak - tuning.UNRESOLVED_CELL * _total_mass(workspace, extent), 0.0
    )
    return at_least(excess, 10 * DIGITS * absolute(mus) - width)


# ---- The posterior under a given model


NONE = np.empty(0)
# The cells do not resolve a smaller tail probability, which is extrapolated as for Student's t.
_SMALLEST_TAIL = 5e-4
_NORMAL = NormalDist()
ONE_SIGMA = np.array([_NORMAL.cdf(-1), _NORMAL.cdf(1)])


class Prepared(NamedTuple):
    """Samples as the kernels take them: no NaN, and none of more than LARGEST_BATCHED values."""

    samples: Samples  # each error is in units of its sample's TYPICAL_ERROR; None if all are 1
    order: Integers  # of the samples that have values, by size
    summaries: Floats

    def arrays(self) -> tuple[Floats, Floats, Floats, Integers, Integers, Floats]:
        """The first arguments of a compiled entry point."""
        samples = self.samples
        errors = NONE if samples.errors is None else samples.errors
        sds = NONE if samples.rounding_sds is None else samples.rounding_sds
        return samples.values, errors, sds, samples.edges, self.order, self.summaries

    def with_rounding_sds(self, sds: Floats) -> "Prepared":
        return self._replace(samples=self.samples._replace(rounding_sds=sds))

    def times(self, factors: Floats) -> "Prepared":
        """With each error multiplied by a positive factor. The summaries are changed in place."""
        samples = self.samples
        errors = np.array(factors) if samples.errors is None else samples.errors * factors
        _summarise(NONE, errors, samples.edges, self.order, 0.0, 0.0, self.summaries)
        return self._replace(samples=samples._replace(errors=errors))

    def absolute(self) -> Samples:
        """With an error and a rounding sd for every value, in the units of the values."""
        samples = self.samples
        errors = np.repeat(self.summaries[:, TYPICAL_ERROR], samples.lengths())
        if samples.errors is not None:
            with np.errstate(over="ignore", under="ignore"):
                errors = (samples.errors * errors).clip(1e-307, 1e307)
        sds = np.zeros(errors.size) if samples.rounding_sds is None else samples.rounding_sds
        return samples._replace(errors=errors, rounding_sds=sds)


class Expected(NamedTuple):
    """The E step's sufficient statistics."""

    responsibilities: Singles  # [sample, ratio, h]: the posterior probability of hypothesis h
    log2_scales: Singles  # [sample, ratio]: the scale that the hypotheses are centred on
    sums: Floats  # [h, b]: E[T_b · 1{h} | x], summed over samples, and ratios with equal knots


# Prepares the samples that `in_parts` returns.
Preparation = Callable[[Samples], Prepared]


def prepare(samples: Samples, step: float = 0.0, jitter: float = 0.0) -> Prepared:
    """Summarise samples from `in_parts`. Only here are errors filled in, scaled and clipped."""
    lengths = samples.lengths()
    assert lengths.max() <= LARGEST_BATCHED
    order = np.argsort(lengths.astype(np.int16), kind="stable")[np.count_nonzero(lengths == 0) :]
    values = samples.values if samples.values.flags.carray else np.array(samples.values)
    errors = NONE if samples.errors is None else np.array(samples.errors)
    summaries = np.ones((samples.count, SUMMARY_COLUMNS))
    _summarise(values, errors, samples.edges, order, step, jitter, summaries)
    normalised = Samples(values, samples.edges, errors if errors.size else None, samples.sources)
    return Prepared(normalised, order, summaries)


def solved(prepared: Prepared, model: Model, probabilities: Floats = NONE) -> Floats:
    """A row of results for each sample (ESTIMATE to QUANTILES); NaN if it is empty.

    `probabilities` has one row for all the samples, or one for each.
    """
    probabilities = np.tile(
        probabilities, (len(prepared.summaries) if probabilities.ndim < 2 else 1, 1)
    )
    out = np.full((len(prepared.summaries), QUANTILES + probabilities.shape[1]), np.nan)
    if model.beyond is not None:
        mad, size, general = model.beyond
        with np.errstate(over="ignore"):
            wide = prepared.summaries[:, MAD] > mad * prepared.summaries[:, TYPICAL_ERROR]
        wide = (wide | (prepared.samples.lengths() > size))[prepared.order]
        if wide.any():
            others = prepared._replace(order=prepared.order[wide])
            _solve(*others.arrays(), general.prior_tables, general.masses, probabilities, out)
            prepared = prepared._replace(order=prepared.order[~wide])
    if prepared.order.size:
        _solve(*prepared.arrays(), model.prior_tables, model.masses, probabilities, out)
    return out


def expected(prepared: Prepared, model: Model) -> Expected:
    ratios, _, count = model.masses.shape
    out = Expected(
        np.zeros((len(prepared.summaries), ratios, count), np.float32),
        np.zeros((len(prepared.summaries), ratios), np.float32),
        np.zeros((count, int(model.prior_tables[:, HEADER, TERMS].max()))),
    )
    if prepared.order.size:
        expectations(*prepared.arrays(), model.prior_tables, model.masses, *out)
    return out


def model_intervals(
    samples: Samples, prepare: Preparation, model: Model, tails: Floats
) -> tuple[Floats, Floats]:
    """The rows of results, and ends[sample, tail] = the quantiles at tail and 1 − tail."""
    clipped = np.maximum(tails, _SMALLEST_TAIL)
    probabilities = np.stack([clipped, 1 - clipped], axis=2).reshape(samples.count, -1)
    results = model_quantiles(samples, prepare, model, probabilities)
    mus, out = results[:, ESTIMATE], results[:, QUANTILES:].reshape(samples.count, -1, 2)
    if (far := tails < clipped).any():
        from scipy.special import stdtrit

        sizes, factors = np.maximum(samples.sizes(), 1), np.ones(tails.shape)
        rows = far.nonzero()[0]
        factors[far] = stdtrit(sizes[rows], tails[far]) / stdtrit(sizes, _SMALLEST_TAIL)[rows]
        out = np.where(far[..., None], stretched(mus, out, np.abs(factors)), out)
    return results, out


def stretched(mus: Floats, ends: Floats, factors: Floats) -> Floats:
    """μ + factor·(end − μ), for each pair of `ends`."""
    mus = mus[:, None, None]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(
            np.isfinite(mus) & (ends != mus), mus + (ends - mus) * factors[..., None], ends
        )


def model_quantiles(
    samples: Samples, prepare: Preparation, model: Model, probabilities: Floats
) -> Floats:
    """As `solved`, for any samples. A large one's parts are weighted by 1 / posterior variance."""
    parts, _, counts = in_parts(samples)
    if parts.count == samples.count:
        return solved(prepare(parts), model, probabilities)
    rows = np.broadcast_to(probabilities, (samples.count, probabilities.shape[-1]))
    with_one_sigma = np.hstack([rows, np.tile(ONE_SIGMA, (samples.count, 1))])
    results = solved(prepare(parts), model, with_one_sigma.repeat(counts, axis=0))
    firsts = edges_of(counts)
    out = results[firsts[:-1], :-2]
    for i in np.flatnonzero(counts > 1):
        block = results[firsts[i] : firsts[i + 1]]
        mus = block[:, ESTIMATE]
        scores = block[:, SIGN_SCORE]
        within = block[:, WITHIN_ERRORS]
        low, high = block[:, -ONE_SIGMA.size :].T
        deviates = np.array([*map(_NORMAL.inv_cdf, rows[i])])
        with np.errstate(all="ignore"):
            errors = np.nan_to_num(0.5 * high - 0.5 * low)
            weights = np.where(errors > errors.min(), errors.min() / errors, 1.0) ** 2
            mu = np.sum(weights / weights.sum() * mus).clip(mus.min(), mus.max())
            out[i, :QUANTILES] = mu, scores.sum() / math.sqrt(scores.size), within.mean()
            out[i, QUANTILES:] = mu + errors.min() / math.sqrt(weights.sum()) * deviates
    return out


def model_precisions(samples: Samples, prepare: Preparation, model: Model) -> Floats:
    """E[1/σ² | x] = −2·d ln f / dr² for each value, averaged over the hypotheses.

    |r| counts as at least the posterior sd of μ, or a value at the estimate would seem exact.
    """
    model = model if model.beyond is None else model.beyond.model
    parts, indices, _ = in_parts(samples)
    prepared, owners = prepare(parts), parts.owners()
    results = solved(prepared, model, np.array([0.25, 0.75]))
    mus, (low, high) = results[:, ESTIMATE], results[:, QUANTILES:].T
    posteriors, log2_s, _ = expected(prepared, model)
    out, sums = np.full(samples.values.size, np.nan), np.zeros(owners.size)
    valid = prepared.samples
    errors = 1.0 if valid.errors is None else valid.errors
    with np.errstate(all="ignore"):
        mu_sds = np.minimum(mus - low, high - mus)[owners] / NORMAL_MAD
        distances = np.maximum(np.abs(valid.values - mus[owners]), mu_sds)
        if valid.rounding_sds is not None:
            distances = np.hypot(distances, valid.rounding_sds)
        for k in np.flatnonzero(posteriors.any(axis=(0, 2))):
            prior_table = model.prior_tables[k].astype(np.float64)
            units = prepared.summaries[:, TYPICAL_ERROR] * 2.0 ** log2_s[:, k].astype(np.float64)
            sigmas = units[owners] * np.sqrt(
                prior_table[HEADER, ERROR_WEIGHT] * errors**2 + prior_table[HEADER, SHARED_VARIANCE]
            )
            u = (distances / sigmas) ** 2
            c = product(posteriors[:, k].astype(float), prior_table[HYPOTHESES:])
            slopes = TAIL_POWER * posteriors[:, k].sum(axis=1)[owners] / (u + prior_table[KNOTS, 1])
            for b in range(LOG_TERMS, int(prior_table[HEADER, TERMS])):
                knot = prior_table[KNOTS, b]
                slopes -= (4 * math.log(2) * knot * c[:, b])[owners] * np.maximum(1 - u * knot, 0)
            sums += np.maximum(slopes, 0) / sigmas / sigmas
    out[indices] = sums
    return out


def in_parts(
    samples: Samples, max_size: int = LARGEST_BATCHED
) -> tuple[Samples, Integers | slice, Integers]:
    """The samples without NaN, and with any of more than `max_size` values split into parts.

    Also returns each value's original index, and each sample's number of parts. A part is a
    systematic sample of the order statistics.
    """
    indices: Integers | slice = slice(None)
    if (missing := np.isnan(samples.values)).any():
        samples, indices = samples.where(~missing), np.flatnonzero(~missing)
    lengths = samples.lengths()
    if lengths.max() <= max_size:
        return samples, indices, np.ones(samples.count, np.int64)
    order, counts = np.arange(samples.values.size), np.maximum(-(-lengths // max_size), 1)
    sizes, starts = np.repeat(lengths, counts), edges_of(counts)
    for i in np.flatnonzero(counts > 1):
        span = slice(*samples.edges[i : i + 2])
        ranked = span.start + np.argsort(samples.values[span])
        # Assign the ranks in serpentine order, so that no part always gets the lowest value.
        turns = np.arange(ranked.size) % (2 * counts[i])
        part = np.minimum(turns, 2 * counts[i] - 1 - turns)
        order[span] = ranked[np.argsort(part, kind="stable")]
        sizes[starts[i] : starts[i + 1]] = np.bincount(part)
    return samples.take(order, edges_of(sizes)), np.flatnonzero(~missing)[order], counts


# ---- Rounding


@quiet
def with_rounding(prepared: Prepared, rounding: TableRounding, min_sigma: float = 0.0) -> Prepared:
    """Add each value's rounding sd, as detected in its own sample or in the table's `rounding`.

    Any errors are reported ones, and bound the sd of ties that lie on no lattice. `min_sigma` is a
    low quantile of a learned noise's σ, in units of TYPICAL_ERROR, or 0.
    """
    samples, summaries = prepared.samples, prepared.summaries
    chosen = np.flatnonzero(summaries[:, MARGIN] <= 0)
    if min_sigma:
        mads = summaries[chosen, MAD] / summaries[chosen, TYPICAL_ERROR] / min_sigma
        chosen = chosen[
            (mads <= tuning.ROUNDING_FREE_RANGE[0]) | (mads > tuning.ROUNDING_FREE_RANGE[1])
        ]
    copies = _are_copies(summaries) if samples.errors is not None else np.False_
    if not (chosen.size or rounding.step or copies.any()):
        return prepared
    lengths, widths = samples.lengths(), np.zeros(samples.values.size)
    steps = np.zeros(lengths.size)
    if chosen.size:
        detect_in_samples(samples.values, samples.edges, chosen, widths, steps)
    if copies.any():
        widths[np.repeat(copies, lengths)] = math.inf
    if not (rounding.step or steps.any() or widths.any()):
        return prepared
    if samples.errors is not None:  # detection skipped the ties on the table's lattice
        widths = np.maximum(widths, np.repeat(summaries[:, STEP], lengths))
        steps = SD_PER_STEP * np.maximum(steps, summaries[:, STEP])
        steps = beyond_errors(steps, summaries[:, TYPICAL_ERROR])
        widths = np.minimum(SD_PER_STEP * widths, tuning.TIED_SD * prepared.absolute().errors)  # type: ignore[operator]
    else:
        steps = SD_PER_STEP * summaries[:, STEP]
        widths[widths == math.inf] = rounding.step or rounding.spread
        widths *= SD_PER_STEP
    return prepared.with_rounding_sds(np.maximum(widths, np.repeat(steps, lengths), out=widths))


def _are_copies(summaries: Floats) -> NDArray[np.bool_]:
    """Whether a sample's range is so far below its errors that its values must be copies."""
    return summaries[:, HIGHEST] - summaries[:, LOWEST] < summaries[:, TYPICAL_ERROR] / ERROR_RANGE


# ---- Reported errors, without pooling


_FIRST, _NO_ROW = np.zeros(1, np.int64), np.empty((1, 0))
# A mixture's cdf is interpolated between its components' quantiles at ± these normal deviates. Its
# median needs only the central ones.
_DEVIATES = np.sinh(np.linspace(0.07, math.asinh(37), 32))
_BULK = _DEVIATES[_DEVIATES < 3]


def estimate(values: Floats, errors: Floats) -> float | None:
    """A fast path for one contiguous sample; None if it needs `estimates`. Overwrites `errors`."""
    if values.size > LARGEST_BATCHED:
        return None
    edges, summaries = np.array((0, values.size)), np.empty((1, SUMMARY_COLUMNS))
    model = noise_model.error_prior(FOR_ESTIMATES)
    summaries.fill(1.0)
    if not _summarise(values, errors, edges, _FIRST, 0.0, 0.0, summaries):
        return None
    rounding_sds, out = NONE, np.empty((1, QUANTILES))
    if summaries.item(MARGIN) <= 0:
        prepared = Prepared(Samples(values, edges, errors), _FIRST, summaries)
        sds = with_rounding(prepared, TableRounding()).samples.rounding_sds
        rounding_sds = NONE if sds is None else sds
    _solve(
        values,
        errors,
        rounding_sds,
        edges,
        _FIRST,
        summaries,
        model.prior_tables,
        model.masses,
        _NO_ROW,
        out,
    )
    mu, score, within = out.item(ESTIMATE), out.item(SIGN_SCORE), out.item(WITHIN_ERRORS)
    skewed = _may_be_skewed(values.size, within) and posterior.model_weight(values) < 0.5
    return None if skewed or abs(score) > tuning.SIGN_RANGE[0] else mu


def estimates(samples: Samples) -> Floats:
    mus = (results := _results(samples))[:, ESTIMATE]
    if (mixed := (share := _fallback_shares(samples, results)) > 0).any():
        subset = samples.only(mixed)
        mixed_medians = _mixed_ends(subset, share[mixed], np.full((subset.count, 1), 0.5))
        extremes = (
            ufunc.reduceat(subset.values, subset.edges[:-1]) for ufunc in (np.fmin, np.fmax)
        )
        mus[mixed] = np.clip((0.5 * mixed_medians).sum(axis=(1, 2)), *extremes)
    return mus


def intervals(samples: Samples, tails: Floats) -> Floats:
    """ends[sample, tail]: the interval that leaves about that probability on each side."""
    from scipy.special import ndtri

    results, out = _model_ends(samples, tails)
    if (mixed := (share := _fallback_shares(samples, results)) > 0).any():
        out[mixed] = _mixed_ends(samples.only(mixed), share[mixed], tails[mixed])
    if (single := samples.sizes() == 1).any():  # one value: x ± z·e
        subset = samples.only(single)
        subset = subset.where(~np.isnan(subset.values))
        assert subset.errors is not None
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = np.multiply.outer(subset.errors[:, None] * ndtri(tails[single]), [1, -1])
            out[single] = subset.values[:, None, None] + offsets
    return out


def weights(samples: Samples) -> Floats:
    out, share = shares(samples, precisions(samples)), _fallback_shares(samples, _results(samples))
    if (mixed := share > 0).any():
        rows = (share := np.repeat(share, samples.lengths())) > 0
        out[rows] += share[rows] * (posterior.weights(samples.only(mixed)) - out[rows])
    return out


def precisions(samples: Samples) -> Floats:
    assert samples.errors is not None
    single = np.repeat(samples.sizes() == 1, samples.lengths()) & ~np.isnan(samples.values)
    out = model_precisions(samples, _prepared, noise_model.error_prior(FOR_ESTIMATES))
    with np.errstate(over="ignore"):
        out[single] = samples.errors[single] ** -2.0
    return out


def _results(samples: Samples) -> Floats:
    return model_quantiles(samples, _prepared, noise_model.error_prior(FOR_ESTIMATES), NONE)


def _fallback_shares(samples: Samples, results: Floats) -> Floats:
    """w, the weight of the posterior that ignores the errors."""
    out = np.interp(np.abs(results[:, SIGN_SCORE]), tuning.SIGN_RANGE, (0, 1))
    if (suspect := _may_be_skewed(samples.sizes(), results[:, WITHIN_ERRORS])).any():
        out[suspect] = np.fmax(out[suspect], 1 - 2 * posterior.model_weights(samples.only(suspect)))
    return out


def _may_be_skewed(sizes: Any, within_errors: Any) -> Any:
    """Whether under half the values have |x − μ| < e, where correct errors give two thirds."""
    return (sizes >= tuning.FEWEST_FOR_SKEW) & (within_errors < 0.5)


def _model_ends(samples: Samples, tails: Floats) -> tuple[Floats, Floats]:
    """The rows of results, and the ends under p(μ | x, e), with deviates times WIDENING."""
    from scipy.special import ndtr, ndtri

    wider = np.maximum(ndtr(tuning.WIDENING * ndtri(tails)), SMALLEST_PROBABILITY)
    return model_intervals(samples, _prepared, noise_model.error_prior(FOR_INTERVALS), wider)


def _mixed_ends(samples: Samples, fallback_shares: Floats, tails: Floats) -> Floats:
    """The ends under (1 − w)·p(μ | x, e) + w·p(μ | x), for w in `fallback_shares`."""
    from scipy.special import ndtr, ndtri

    steps = _BULK if tails.min() == 0.5 else _DEVIATES
    grid = np.tile(ndtr(-steps), (samples.count, 1))
    deviates = np.concatenate([-steps[::-1], steps])
    both = np.nan_to_num([_model_ends(samples, grid)[1], posterior.intervals(samples, grid)])
    quantiles = np.concatenate([both[:, :, ::-1, 0], both[..., 1]], axis=2)
    powers = 64 * (np.abs(quantiles).max(axis=(0, 2)) > 1e280)  # or a slope could overflow
    quantiles, out = np.ldexp(quantiles, -powers[:, None]), np.empty((*tails.shape, 2))
    for i, share in enumerate(fallback_shares):
        for end, side in enumerate((1, -1)):  # the high end is minus the low end of −x
            parts = side * quantiles[:, i, ::side]
            knots = np.sort([parts, np.nextafter(parts, -np.inf)], axis=None)  # ties make a jump
            model, plain = (ndtr(np.interp(knots, part, deviates)) for part in parts)
            mixed_deviates = ndtri(np.minimum((1 - share) * model + share * plain, 1))
            out[i, :, end] = side * np.interp(ndtri(tails[i]), mixed_deviates, knots)
    np.ldexp(out, powers[:, None, None], out=out)
    return out


def _prepared(samples: Samples) -> Prepared:
    return with_rounding(prepare(samples), TableRounding())
