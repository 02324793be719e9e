"""Pooling: learning the noise that many samples share, by empirical Bayes.

The model is that of `noise_model`, with the errors of sample g multiplied by a function u of its
level, and by a factor c for each source (see `sources`):

    x_gi ~ N(μ_g, σ_gi²),      σ_gi = s_g · ε_gi · u(μ_g) · c_source(gi)      (without errors)

With reported errors σ_gi also depends on t, the ratio of a shared scatter τ to the median error.
The shape G of ε and the distribution H of (s, t), both on grids, are fitted to the marginal
likelihood, with a flat prior on each mean:

    Σ_g log ∫ dμ ∫ dH(s, t) Π_i ∫ dG(ε) N(x_gi; μ, σ_gi²)

Maximising over the μ_g instead would underestimate the noise (Neyman and Scott, 1948).
`learn` takes these steps:

1. `picks` chooses a subsample of the samples, and `table_rounding` detects their rounding.
2. `_with_sources` tests whether the sources differ, and if so estimates each c.
3. `trend` fits u, unless errors are reported.
4. `learn_noise` fits G and H by over-relaxed EM (Dempster, Laird and Rubin, 1977), with a weak
   prior, and a penalty on small ε. The M steps are `_update_shape` and `_update_masses`.
5. `Pool.share`, the weight of the pooled result, rises with the number of samples, and falls under
   skew (`_sign_test_share`, `_symmetry_share`).

`Pool.model` then builds the kernels' tables. The combination of these steps is our own.

Dempster, Laird and Rubin (1977). Maximum likelihood from incomplete data via the EM algorithm.
    Journal of the Royal Statistical Society B 39, 1–38.
Neyman and Scott (1948). Consistent estimates based on partially consistent observations.
    Econometrica 16, 1–32.
"""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.batches import MAD, MEDIAN, TYPICAL_ERROR
from hetmean_kernels.compiler.jit import Floats, Integers, expect
from hetmean_kernels.order import NORMAL_MAD, median
from hetmean_kernels.posterior.prior import LOG_TERMS, MOST_KNOTS

from .._inputs.samples import Samples
from . import known_errors, noise_model, posterior, sources, tuning
from .known_errors import Expected, Prepared, with_rounding
from .noise_model import (
    BRIEF_REACH,
    FOR_ESTIMATES,
    FOR_INTERVALS,
    FOR_LEARNING,
    FULL_REACH,
    SCALES,
    SHAPE_SIGMAS,
    Beyond,
    CellWidths,
    Model,
    ScaleGrid,
    build_model,
    even,
    lognormal,
    weighted_quantile,
)
from .rounding import TableRounding, table_rounding


class Pool(NamedTuple):
    """What was learned, as plain arrays for pickling. `shape` is empty if nothing is shared."""

    shape: Floats = np.empty(0)  # G, on SHAPE_SIGMAS
    masses: Floats = np.empty((0, 0))  # H, with a row on SCALES for each ratio
    rounding: TableRounding = TableRounding()
    size: float = 1.0  # the median size of a sample
    share: float = 0.0  # the weight of the pooled result, against the unpooled one
    source_scales: Floats = np.empty(0)  # each source's c; empty if they are alike
    source_extra_sds: Floats = np.empty(0)  # see `sources.extra_sds`
    levels: Floats = np.zeros(1)  # the knots of u
    log_units: Floats = np.zeros(1)  # ln u at each knot
    source_log_variances: Floats = np.empty(0)  # the variance of each ln c²; empty if not known
    ratios: Floats = np.zeros(1)  # t, for each row of `masses`
    design_effect: float = 1.0  # the factor on an estimate's variance, for the sources' biases

    def model(self, cells: CellWidths) -> Model:
        grid = scale_grid(self.shape, self.masses, self.size, cells, self._noisiest())
        return model_of(self.shape, self.masses, self.ratios, grid, cells)

    def brief_model(self) -> Model:
        errors = len(self.masses) > 1 or self.source_scales.size > 0
        general = self.model(FOR_ESTIMATES)
        return for_estimates(general, self.shape, self.masses, self.ratios, self.size, errors)

    def _noisiest(self) -> float:
        """log₂ of the largest c over the median one. Its value can inflate a MAD by as much."""
        logs = np.log2(self.source_scales)
        return min(round(logs.max() - np.median(logs)), tuning.NOISIEST) if logs.size else 0

    def min_sigma(self) -> float:
        least = float(self.source_scales.min(initial=1))
        return smallest_sigma(self.shape, self.masses, self.size) * least

    def prepared(self, samples: Samples, min_sigma: float = 0.0) -> Prepared:
        """The samples with their rounding sds, and with errors u·c times any reported ones."""
        prepared = known_errors.prepare(samples, self.rounding.step, self.rounding.jitter)
        logs = self.log_units[0]
        if self.levels.size > 1:
            logs = np.interp(
                np.nan_to_num(prepared.summaries[:, MEDIAN]), self.levels, self.log_units
            )
        prepared.summaries[:, TYPICAL_ERROR] *= np.exp(logs)
        prepared = with_rounding(prepared, self.rounding, min_sigma)
        scales = (
            self.source_scales[samples.sources] if self.source_scales.size else known_errors.NONE
        )
        sds = prepared.samples.rounding_sds
        if scales.size and sds is not None:
            usual = np.maximum(np.repeat(prepared.summaries[:, MAD], samples.lengths()), sds)
            limit = tuning.LARGEST_ROUNDING_SD / np.median(self.source_scales)
            with np.errstate(over="ignore"):
                np.minimum(sds, usual * (scales * limit), out=sds)
        if self.source_extra_sds.size:
            extra = self.source_extra_sds[samples.sources]
            prepared = prepared.with_rounding_sds(np.maximum(0.0 if sds is None else sds, extra))
        return prepared.times(scales) if scales.size else prepared

    def usual_sigma(self) -> float:
        """The median σ of a value whose c and reported error are 1."""
        logs = np.log(SCALES[:, None] * SHAPE_SIGMAS).ravel().round(6)
        distinct, which = np.unique(logs, return_inverse=True)
        weights = np.bincount(which, np.outer(self.masses.sum(axis=0), self.shape).ravel())
        middle = np.interp(0.5, (weights.cumsum() - weights / 2) / weights.sum(), distinct)
        return math.exp(middle + np.median(self.log_units))


def picks(count: int, size: float, values: int = 0) -> Integers:
    """The indices to learn from, among `count` samples of this `size`: at least `values` values.

    One is taken from each of equal strata, at golden-ratio offsets, so that no period is aliased.
    """
    usual = min(int(tuning.POOL_VALUES / size), tuning.MOST_SAMPLES)
    wanted = max(usual, int(values / size), tuning.FEWEST_SAMPLES)
    if wanted >= count:
        return np.arange(count)
    steps = np.arange(wanted)
    return np.unique(
        ((steps + steps * (math.sqrt(5) - 1) / 2 % 1) * count / wanted).astype(np.int64)
    )


def learn(
    samples: Samples, source_count: int, *, intervals: bool = False, alike: bool = False
) -> Pool:
    """Learn from samples whose sources, if they have any, are numbered below `source_count`.

    The design effect is learned only for `intervals`. `alike` says that the errors already include
    the sources' scales; only many samples can then tell a further difference from the biases.
    """
    picked = _picked(samples, source_count * tuning.VALUES_EACH_SOURCE)
    reported, part = samples.errors is not None, _informative(samples.only(picked))
    repeats = part.count > 0 and 1 < source_count < samples.sizes().sum()
    if part.count < 2 and not repeats:
        return Pool()
    pool = Pool(rounding=table_rounding(part), size=float(np.median(part.lengths())))
    # Pairs cannot separate a factor on their errors from τ.
    pairs = reported and pool.size < 3
    if repeats:
        alike &= part.count < tuning.SHARE_RANGE[1]
        pool = _with_sources(pool, part, samples, int(picked.sum()), source_count, alike)
    differ = pool.source_scales.size > 0
    if differ:
        part = known_errors.in_parts(part)[0]
    else:
        part = part.only(part.lengths() <= tuning.LARGEST_POOLED)
    if (part.count < 2 or pairs) and not differ:
        return Pool()

    part = part.only(_picked(part))
    prepared = pool.prepared(part)
    centres, rough_sigmas = prepared.summaries[:, MEDIAN], _rough_sigmas(prepared)
    if not reported:
        levels, log_units = trend(centres, np.log(rough_sigmas))
        pool = pool._replace(levels=levels, log_units=log_units)
        units = np.exp(np.interp(centres, levels, log_units))
        prepared.summaries[:, TYPICAL_ERROR] *= units
        rough_sigmas = rough_sigmas / units
    elif not pairs:
        # As without pooling, τ is identifiable only if it exceeds two of a sample's errors.
        relative = prepared.samples.errors
        assert relative is not None
        second_smallest = part.ranked(part.ordered(relative), np.ones(part.count, np.int64))
        smallest = min(np.quantile(second_smallest, tuning.UNUSUAL), 1)
        largest = np.quantile(relative, 1 - tuning.UNUSUAL)
        pool = pool._replace(ratios=noise_model.ratios_between(smallest, largest, 1.0))
    shape, masses = learn_noise(prepared, rough_sigmas, pool.ratios)
    share = float(np.interp(math.log(part.count), np.log(tuning.SHARE_RANGE), (0, 1)))
    share *= shape[:2].sum() * pool.size < tuning.UNRESOLVED_SHAPE
    pool = pool._replace(shape=shape, masses=masses)
    results = known_errors.solved(prepared, pool.brief_model(), known_errors.ONE_SIGMA)
    mus, scores = results[:, known_errors.ESTIMATE], results[:, known_errors.SIGN_SCORE]
    low, high = results[:, known_errors.QUANTILES :].T
    if repeats and intervals:
        effect = sources.design_effect(part, mus, 0.5 * high - 0.5 * low, source_count)
        pool = pool._replace(design_effect=effect)
    # Where the noise is within one rounding step, as in low counts, the median is no fallback.
    resolved = np.maximum(prepared.summaries[:, MAD], np.abs(mus - centres)) > pool.rounding.step
    share = 1.0 if differ else share * _symmetry_share(part, resolved)
    return pool._replace(share=share * _sign_test_share(np.nan_to_num(scores) * resolved))


def _sign_test_share(scores: Floats) -> float:
    """A factor on the pooled weight, from the sign test's z-scores at the samples' estimates.

    Under any symmetric noise E[z] = 0 and E[z²] ≤ 1. The excess of mean(z)² or of mean(z²), beyond
    chance, estimates the squared bias of the estimates from the medians.
    """
    square, chance = float(np.mean(scores**2)), tuning.BIAS_EVIDENCE**2 / scores.size
    shared = scores.mean() ** 2 - chance * min(square, 1)
    bias = math.sqrt(max(shared, square - 1 - math.sqrt(2 * chance), 0))
    return float(np.interp(bias, tuning.BIAS_RANGE, (1, 0)))


def _symmetry_share(samples: Samples, resolved: NDArray[np.bool_]) -> float:
    """A factor on the pooled weight, from the model's mean weight in single samples.

    That detects skew whose sign differs between samples. A sample whose noise is not `resolved` by
    the rounding step is skewed by rounding alone, and counts as symmetric.
    """
    some = np.arange(samples.count) % (samples.count // tuning.GATED_SAMPLES + 1) == 0
    weights = np.where(
        resolved[some], np.nan_to_num(posterior.model_weights(samples.only(some))), 1
    )
    return float(np.interp(weights.mean(), tuning.WEIGHT_RANGE, (0, 1)))


def _with_sources(
    pool: Pool, part: Samples, table: Samples, picked: int, count: int, alike: bool
) -> Pool:
    """The pool with the sources' scales and extra sds, if `part` shows that they differ.

    `part` holds the informative ones among `picked` samples of the `table`.
    """

    def prepared(subset: Samples, extra_sds: Floats) -> Samples:
        subset = known_errors.in_parts(subset)[0]
        samples = pool._replace(source_extra_sds=extra_sds).prepared(subset)
        return samples.absolute()

    extra_sds = sources.extra_sds(part, count)
    first = prepared(part, extra_sds)
    mus = posterior.estimates(first)
    if not extra_sds.size and (alike or not sources.differ(first, mus, count)):
        return pool
    scales, log_variances = sources.scales(first, mus, count)
    if (chosen := _for_sources(table, count)).sum() > picked:
        larger = _informative(table.only(chosen))
        extra_sds = sources.extra_sds(larger, count)
        larger = prepared(larger, extra_sds)
        scales, log_variances = sources.scales(larger, larger.medians(), count, scales)
    return pool._replace(
        source_scales=scales, source_extra_sds=extra_sds, source_log_variances=log_variances
    )


def _informative(samples: Samples) -> Samples:
    """The finite values of the samples that have two different ones, and an error if any has."""
    finite = np.abs(samples.values) < 1e300
    samples = samples if finite.all() else samples.where(finite)
    firsts = np.repeat(
        samples.ranked(samples.values, np.zeros(samples.count, np.int64)), samples.lengths()
    )
    samples = samples.only(samples.totals(samples.values != firsts) > 0)
    return (
        samples
        if samples.errors is None
        else samples.only(samples.totals(~np.isnan(samples.errors)) > 0)
    )


def _picked(samples: Samples, values: int = 0) -> NDArray[np.bool_]:
    """Which samples to learn from, among those that have several values."""
    sizes, chosen = samples.sizes(), np.zeros(samples.count, bool)
    if (several := np.flatnonzero(sizes > 1)).size:
        chosen[several[picks(several.size, sizes[several].mean(), values)]] = True
    return chosen


def _for_sources(samples: Samples, source_count: int) -> NDArray[np.bool_]:
    """Enough samples to estimate the common sources' c, and every one that has a rare source."""
    assert samples.sources is not None
    known = ~np.isnan(samples.values)
    rare = np.bincount(samples.sources[known], minlength=source_count) < tuning.ENOUGH_EACH_SOURCE
    chosen = (samples.totals(rare[samples.sources] & known) > 0) & (samples.sizes() > 1)
    return chosen | _picked(samples, source_count * tuning.ENOUGH_EACH_SOURCE)


def _rough_sigmas(prepared: Prepared) -> Floats:
    """Each sample's median of |r| / error over its nonzero residuals, divided by NORMAL_MAD."""
    samples = prepared.absolute()
    assert samples.errors is not None
    assert samples.rounding_sds is not None
    residuals = np.abs(samples.values - np.repeat(prepared.summaries[:, MEDIAN], samples.lengths()))
    with np.errstate(over="ignore"):
        distances = (
            np.where(residuals > 0, np.hypot(residuals, samples.rounding_sds), np.nan)
            / samples.errors
        )
    medians: Floats = np.nan_to_num(samples.medians(distances), nan=1.0).clip(1e-300, 1e300)
    return medians / NORMAL_MAD


# ---- EM for the shape G and the scales H


# The initial shape, and its prior mean: mostly near normal, with some weight on every ε.
_FIRST_SHAPE = (
    0.7 * lognormal(SHAPE_SIGMAS, 1, 0.3)
    + 0.29 * lognormal(SHAPE_SIGMAS, 1, 2.5)
    + 0.01 * even(SHAPE_SIGMAS, 2, np.inf)
)
# Seconds for each sample and round, in the interpreter.
_INTERPRETED = 0.3


def learn_noise(prepared: Prepared, rough_sigmas: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """The weights of the shape, and the masses of the scales for each of the `ratios`.

    `rough_sigmas`, in units of each sample's median error, give the initial masses.
    """
    size, count = float(np.median(prepared.samples.lengths())), prepared.order.size
    indices = np.searchsorted(SCALES, rough_sigmas).clip(max=SCALES.size - 1)
    initial = np.convolve(np.bincount(indices, minlength=SCALES.size), np.hanning(11), "same")[None]
    initial = initial / initial.sum() + tuning.ANY_SCALE / SCALES.size
    if ratios.size > 1:
        initial = 0.8 * noise_model.scale_masses(ratios) + 0.2 * initial / ratios.size
    shape, masses = _FIRST_SHAPE, initial
    penalty = tuning.SMALL_SIGMA_PENALTY * min(
        (size - 1) * (tuning.PENALTY_SAMPLES / count) ** 0.5, 1
    )
    looser = np.interp(size, tuning.NARROW_SIZES, (1, tuning.NARROW_TOL))
    rough = prepared._replace(order=prepared.order[:: count // tuning.ROUGH_SAMPLES + 1].copy())
    expect(known_errors.expectations, tuning.ROUGH_ROUNDS * count * _INTERPRETED)
    stages = [(rough, tuning.ROUGH_ROUNDS), (prepared, tuning.ROUNDS)]
    for stage, rounds in stages if count >= tuning.FEW_SAMPLES else [(prepared, tuning.FEW_ROUNDS)]:
        power, last_gain = tuning.OVER_RELAXATION, np.inf
        for _ in range(rounds):
            grid = scale_grid(shape, masses, size, FOR_LEARNING)
            expected = known_errors.expected(
                stage, model_of(shape, masses, ratios, grid, FOR_LEARNING)
            )
            updated, gain = _update_shape(shape, expected.sums, grid)
            shape = _penalised(_over_relaxed(shape, updated, power), penalty / size)
            updated, h_gain = _update_masses(masses, initial, expected, stage.order, grid)
            masses = _over_relaxed(masses, updated, power) + tuning.ANY_SCALE / masses.size
            gain, tol = gain + len(masses) * h_gain, tuning.EM_TOL * expected.sums[:, 0].sum()
            if gain < tol * (looser if _summary(shape, masses, size).is_narrow() else 1):
                break
            power, last_gain = power if gain < last_gain else 1.0, gain
    return shape, masses


def _update_shape(shape: Floats, sums: Floats, grid: ScaleGrid) -> tuple[Floats, float]:
    """M step: a few inner EM steps on the expected bin counts. Also their gain in likelihood."""
    counts = noise_model.binned(-sums[:, LOG_TERMS:], sums[:, 0]).ravel()
    steps = 2 * (grid.scales[:, None] + np.log2(SHAPE_SIGMAS) - grid.first_knot)
    bin_probabilities = _bins(grid.knots)[steps.round().astype(np.int64) + SCALES.size // 2]
    bin_probabilities = bin_probabilities.transpose(1, 0, 2).reshape(shape.size, -1)
    before = probabilities = np.einsum("ki,k->i", bin_probabilities, shape) + 1e-9
    for _ in range(tuning.SHAPE_STEPS):
        expected = shape * np.einsum("ki,i->k", bin_probabilities, counts / probabilities)
        shape = expected + tuning.SHAPE_VALUES * _FIRST_SHAPE
        shape /= shape.sum()
        probabilities = np.einsum("ki,k->i", bin_probabilities, shape) + 1e-9
    return shape, float((counts * np.log(probabilities / before)).sum())


@cache
def _bins(knots: int) -> Floats:
    return noise_model.normal_bins(SCALES, knots)


def _update_masses(
    masses: Floats, initial: Floats, expected: Expected, used: np.ndarray, grid: ScaleGrid
) -> tuple[Floats, float]:
    """M step: likewise, on each sample's likelihood at the scales that it was evaluated at."""
    centres = (2 * expected.log2_scales[used, :, None]).astype(np.int64) + SCALES.size // 2
    indices = (centres + (2 * grid.scales).round().astype(np.int64)).clip(0, SCALES.size - 1)
    indices = (indices + SCALES.size * np.arange(len(masses))[:, None]).reshape(used.size, -1)
    updated = masses.ravel() / masses.sum()
    relative = likelihoods = (
        expected.responsibilities[used].reshape(indices.shape) / updated[indices]
    )
    for _ in range(tuning.SCALE_STEPS):
        updated = updated * np.bincount(indices.ravel(), relative.ravel(), updated.size)
        updated += initial.ravel()
        updated /= updated.sum()
        marginals = np.einsum("ih,ih->i", likelihoods, updated[indices])
        relative = likelihoods / marginals[:, None]
    return updated.reshape(masses.shape), float(np.log(marginals).sum())


def _penalised(shape: Floats, penalty: float) -> Floats:
    """Take the mass `penalty` from the ε far below the median, but at most half of theirs."""
    inner = weighted_quantile(SHAPE_SIGMAS, shape, 0.5) / tuning.FAR_BELOW > SHAPE_SIGMAS
    pruned = np.where(inner, shape * max(1 - penalty / (shape[inner].sum() + 1e-300), 0.5), shape)
    out: Floats = pruned / pruned.sum()
    return out


def _over_relaxed(old: Floats, new: Floats, power: float) -> Floats:
    """old·(new/old)^`power`, normalised, with the extrapolation bounded."""
    new = new / new.sum()
    further = new * np.clip(new / old, 0.5, 2) ** (power - 1)
    out: Floats = further / further.sum()
    return out


# ---- The kernels' tables for a learned noise


class _Summary(NamedTuple):
    """Quantiles of a learned noise, on the log₂ scale."""

    low: float  # low and high quantiles of s
    high: float
    small: float  # the smallest ε that is resolved
    paired: float  # the smallest that often comes twice in a sample
    middle: float  # middle and high quantiles of ε
    large: float
    inflation: float  # of a sample's MAD, if by chance half its values have a large ε

    def is_narrow(self) -> bool:
        """Whether no minority of the values is far more precise than the rest."""
        return self.middle - self.paired <= tuning.NARROW_SHAPE


def for_estimates(
    general: Model, shape: Floats, masses: Floats, ratios: Floats, size: float, errors: bool
) -> Model:
    """The model for samples of about this `size`. `errors` says whether a sample's errors differ.

    If H spans few scales, only those are tried. The `general` model serves otherwise, and for a
    sample whose MAD is too large for them, or that is far larger than the rest.
    """
    low, high, _, paired, middle, large, _ = summary = _summary(shape, masses, size)
    if (count := round(2 * (high - low)) + 1) > tuning.FIXED_SCALES:
        return general
    centre, tried = round(0.5 * (low + high) + middle), _in_fours(count)
    lowest, highest = low - centre + paired, high - centre + large
    plain = not errors and summary.is_narrow()
    if plain and high - low <= 1:  # then the information is that of the usual σ
        usual = _log2_quantile(SCALES, masses.sum(axis=0), 0.5) - centre
        lowest, highest = max(lowest, usual + middle - 0.5), usual + large
    grid = ScaleGrid(
        low - centre + (np.arange(tried) - (tried - count) // 2) / 2,
        *_knots(lowest, highest),
        (centre, centre),
        (1 + middle - paired, tuning.FIXED_SCALES),
        lowest,
        tuning.NARROW_REACH if plain else BRIEF_REACH,
    )
    beyond = Beyond(NORMAL_MAD * 2 ** (high + middle + 1), tuning.LARGER * size, general)
    return model_of(shape, masses, ratios, grid, FOR_ESTIMATES)._replace(beyond=beyond)


def scale_grid(
    shape: Floats, masses: Floats, size: float, cells: CellWidths, noisiest: float = 0
) -> ScaleGrid:
    """The scales to try around each sample's observed one. Every scale is one of SCALES."""
    low, high, small, _, middle, large, inflation = _summary(shape, masses, size)
    below = 1 + max(inflation, noisiest)
    above = 1 + tuning.CHANCE_MARGIN / (1 if cells is FOR_INTERVALS else max(size // 2, 1))
    scales = np.arange(_in_fours(2 * (below + above) + 1)) / 2 - below - middle
    lowest = scales[0] + small
    return ScaleGrid(
        scales,
        *_knots(lowest, above - middle + large),
        (round(low + middle), round(high + middle)),
        (1 + middle - small, 2),
        lowest,
        FULL_REACH if cells is FOR_INTERVALS else BRIEF_REACH,
    )


def smallest_sigma(shape: Floats, masses: Floats, size: float) -> float:
    """A σ that few values are below."""
    summary = _summary(shape, masses, size)
    return float(2.0 ** (summary.low + summary.small))


def model_of(
    shape: Floats, masses: Floats, ratios: Floats, grid: ScaleGrid, cells: CellWidths
) -> Model:
    """`masses` has a row for each of the `ratios`."""
    return build_model(shape[None, None], masses[:, None], ratios, grid, cells)


def _summary(shape: Floats, masses: Floats, size: float) -> _Summary:
    def epsilon(probability: float) -> float:
        return _log2_quantile(SHAPE_SIGMAS, shape, probability)

    low = _log2_quantile(SCALES, masses.sum(axis=0), tuning.UNUSUAL)
    high = _log2_quantile(SCALES, masses.sum(axis=0), 1 - tuning.UNUSUAL)
    middle, half = round(epsilon(0.35) + epsilon(0.65)) / 2, (size + 1) // 2
    log_binomial = math.lgamma(size + 1) - math.lgamma(half + 1) - math.lgamma(size - half + 1)
    inflation = (
        epsilon(1 - min(math.exp((math.log(tuning.MISSED_SHARE) - log_binomial) / half), 0.5))
        - middle
    )
    moderate = shape * (np.log2(SHAPE_SIGMAS) <= middle + tuning.MODERATE)
    moderate_limit = _log2_quantile(SHAPE_SIGMAS, moderate, 1 - tuning.FEW_MODERATE)
    large = max(epsilon(1 - tuning.TAIL_SHARE), moderate_limit)
    small = epsilon(tuning.TOO_FINE / size)
    paired = epsilon(min(tuning.UNPAIRED / size, tuning.LEFT_BY_EM))
    return _Summary(low, high, small, paired, middle, large, max(inflation, 0))


def _knots(lowest: float, highest: float) -> tuple[float, int]:
    """log₂ of the first knot, and the number of knots, for log₂ σ in this range."""
    return lowest + 0.5, min(_in_fours(highest + tuning.LAST_KNOT - lowest + 0.5), MOST_KNOTS)


def _log2_quantile(values: Floats, weights: Floats, probability: float) -> float:
    """log₂ of a weighted quantile, to the nearest half."""
    return round(2 * math.log2(weighted_quantile(values, weights, probability))) / 2


def _in_fours(count: float) -> int:
    return 4 * math.ceil(count / 4)


# ---- The noise as a function of the level, as in photon counts


def trend(centres: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Knots (level, ln u) of a piecewise linear fit, from binned medians; one if it is flat."""
    if (count := min(centres.size // tuning.SAMPLES_EACH_KNOT, tuning.TREND_KNOTS)) < 3:
        return np.zeros(1), np.median(logs, keepdims=True)

    def knot(span: slice) -> tuple[float, float]:
        return median(centres[span]), median(np.sort(logs[span]))

    # The noisiest samples have the most extreme centres even at one level, so close knots merge.
    order, starts, knots = np.argsort(centres), list[int](), list[tuple[float, float]]()
    centres, logs = centres[order], logs[order]
    for start, end in pairwise(k * centres.size // count for k in range(count + 1)):
        level, log = knot(slice(start, end))
        if knots and level - knots[-1][0] < tuning.KNOTS_APART * math.exp(max(log, knots[-1][1])):
            knots[-1] = knot(slice(starts[-1], end))
        else:
            starts, knots = [*starts, start], [*knots, (level, log)]
    levels, units = np.transpose(knots)
    return levels, units
