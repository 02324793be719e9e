"""One whole fit by the default method: the choice of σ_min and of a start, then the ascent.

As σ_min (the "floor") falls, the likelihood grows without bound at every data point, and it has
many local maxima in μ. So fits at different floors are ranked by the penalised log-likelihood

    L(μ, G) − c·ln I,    c = 0.25 + 0.065·ln n, clipped to [0.5, 0.8],

where I is the information about μ. With c = 1/2 this is, up to a constant, the Laplace
approximation to the log of the likelihood's integral over μ. `solve` runs these steps:

1. Detect rounding and spread the ties, lest they pass for precise points. Find the band of ranks
   around the median in which μ is sought (`preprocess`).
2. Find the shortest windows of k, 2k, 4k, … consecutive order statistics in that band, for
   k = 1.5·ln n, as candidate clusters of precise points (`tight_windows`).
3. Continuation in σ_min (`search`): lower it by factors of 3, from half the interquartile range to
   the smallest half-width of a window. At each step, make a rough ascent from the best μ so far and
   from each window narrow enough, if a count of the points there predicts a gain
   (`predicts_a_gain`). Keep the fit with the highest penalised log-likelihood. If the steps span
   many decades and lead to one point (`_jump_target`), skip the middle ones.
4. Raise σ_min to the rounding step of any ties near the estimate (`step_near`).
5. Ascend from that fit to the tolerance, on the sample as given and with no penalty (`ascend`).

Step 5 is section 5.2 of Han, Shetty and Shkrob (2026), which starts at the median and has no floor.
Steps 1 to 4 are our own, and rest on continuation, multistart and a scan statistic.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, inlined, jitable
from hetmean_kernels.location import information, log_information
from hetmean_kernels.order import (
    band_start,
    count_below,
    count_up_to,
    is_skewed,
    median,
    median_deviation,
    nearest_other,
    shortest_window,
)
from hetmean_kernels.rounding import detect_rounding, distinct, gaps_beside, run_end, spread_ties
from hetmean_kernels.simd.vector_math import at_least, at_most, clip
from hetmean_kernels.sorting import shell_sort

from .._inputs.limits import SMALLEST_SIGMA
from . import tuning
from .solver import (
    Ascent,
    Limits,
    Mixture,
    SortedSample,
    ascend,
    final_plan,
    holding_mu,
    no_atoms,
    polish_plan,
    prepare,
    rough_plan,
)


class Preprocessed(NamedTuple):
    x: Floats  # the sample to search, with its ties spread unless it is taken literally
    tied: Floats  # the sample, with its near-ties made exact; empty if it has no ties
    widths: Floats  # over which each of those values' run of ties is spread, or 0
    repeated: float  # a repeated value that could capture the estimate, or NaN
    median: float
    spread: float  # half the interquartile range, capped at a little over the MAD
    band: tuple[int, int]  # the lowest and highest rank at which the mean is sought
    mostly_equal: bool  # whether the MAD is 0


@jitable
def preprocess(sample: Floats, literal: bool) -> Preprocessed:
    """Describe a sorted sample. If `literal`, its ties are detected but not spread."""
    tied, widths, n = sample.copy(), np.empty(sample.size), sample.size
    repeated = detect_rounding(tied, widths)
    central = tied[n // 4] <= repeated <= tied[n - 1 - n // 4]
    if not central or count_up_to(sample, repeated) - count_below(sample, repeated) < 2:
        repeated = math.nan
    x = sample
    if distinct(tied) == n:
        tied = tied[:0]
    elif not literal:
        x = tied.copy()
        if spread_ties(x, widths):
            shell_sort(x)
    middle, mad = median(x), median_deviation(x)
    spread = 0.5 * (x[n - 1 - n // 4] - x[n // 4])
    spread = at_most(spread, (1 + tuning.QUARTILE_MARGIN / n) * mad)
    low = count_below(x, middle - tuning.MAJORITY_MADS * mad)
    high = count_up_to(x, middle + tuning.MAJORITY_MADS * mad) - 1
    edge = band_start(n)
    band = low if low > edge else edge, high if high < n - 1 - edge else n - 1 - edge
    return Preprocessed(x, tied, widths, repeated, middle, spread, band, mad == 0)


@inlined
def step_near(data: Preprocessed, mu: float, error: float) -> float:
    """The σ below which ties would pass for precision, near a μ with this standard `error`.

    c ties at a distance d from μ can contribute an information of about c/d², so only runs within
    a few √c standard errors count.
    """
    x, first, step = data.tied, 0, 0.0
    if data.mostly_equal and x.size and x[0] < x[-1]:
        return nearest_other(x, data.median)
    while first < x.size:
        width = data.widths[first]
        count = run_end(x, first, 0.0) - first if width > 0 else 1
        if width > 0 and abs(x[first] - mu) < tuning.TIE_ERRORS * math.sqrt(count) * error:
            gap = gaps_beside(x, first, first + count)[0]
            step = at_least(step, at_most(width, at_least(gap, tuning.SIGMA_SPREADS * data.spread)))
        first += count
    return step


# ---- Candidate clusters of precise points


@inlined
def cluster_size(n: int) -> int:
    size = int(tuning.CLUSTER_FACTOR * math.log(n) + 0.5)
    return size if size > tuning.SMALLEST_CLUSTER else tuning.SMALLEST_CLUSTER


@jitable
def tight_windows(x: Floats, band: tuple[int, int], size: int, step: float) -> Floats:
    """Rows of (centre, half-width) for the shortest windows of size, 2·size, 4·size, … points.

    Windows of fewer points follow if they are too tight for chance. No half-width is below `step`.
    """
    windows, rows = np.empty((tuning.MAX_WINDOWS, 2)), 0
    count = size
    while count <= x.size // 2 or (count == size and count < x.size):
        centre, half_width = shortest_window(x, count, band)
        windows[rows, 0], windows[rows, 1] = centre, half_width if half_width > step else step
        rows, count = rows + 1, 2 * count
    positions, count = band[1] - band[0] + 1, size
    while rows > 0 and count > tuning.SMALLEST_CLUSTER:
        count = (count + 1) // 2 if count > 2 * tuning.SMALLEST_CLUSTER else tuning.SMALLEST_CLUSTER
        centre, half_width = shortest_window(x, count, band)
        half_width = half_width if half_width > step else step
        expected = size / tuning.CHANCE_DENSITY * half_width / windows[0, 1]
        log_chance = 0.0  # of a Poisson count of count − 1
        for k in range(1, count):
            log_chance += math.log(expected / k)
        if math.log(positions) + log_chance < math.log(tuning.FALSE_ALARM):
            windows[rows, 0], windows[rows, 1] = centre, half_width
            rows += 1
    return windows[:rows]


@inlined
def standard_error(fit: Ascent) -> float:
    return math.exp(-0.5 * log_information(fit.derivatives))


@inlined
def predicts_a_gain(x: Floats, fit: Ascent, mu: float, floor: float, penalty: float) -> bool:
    """Whether an atom near `floor` at μ should raise the penalised log-likelihood enough.

    For a few intervals around μ, the gain is the binomial log likelihood ratio of the observed
    count against that which `fit` expects, less penalty·ln(1 + added information / information).
    """
    sigmas, weights = fit.mixture
    n, known = x.size, information(fit.derivatives)
    for multiple in tuning.HALF_WIDTHS:
        low, high = mu - multiple * floor, mu + multiple * floor
        count = count_up_to(x, high) - count_below(x, low)
        expected = 1e-300
        for j in range(sigmas.size if count else 0):
            scale = math.sqrt(0.5) / sigmas[j]
            above = math.erf((high - fit.mu) * scale)
            below = -above if mu == fit.mu else math.erf((low - fit.mu) * scale)
            expected += 0.5 * n * weights[j] * (above - below)
        if count > expected:
            gain = count * math.log(count / expected)
            gain += (n - count) * math.log((n - count) / (n - expected)) if count < n else 0.0
            if gain <= tuning.LEAST_PREDICTED_GAIN:
                continue
            finer = fit.derivatives.unit / (multiple * floor / tuning.WINDOW_SIGMAS)
            added = (count - expected) * finer / math.sqrt(count * known)  # its square root
            gain -= penalty * (2 * math.log(added) if added > 1e7 else math.log1p(added * added))
            if gain > tuning.LEAST_PREDICTED_GAIN:
                return True
    return False


# ---- Continuation in σ_min, from several starts in μ


_END_RATIO = tuning.CONTINUATION_RATIO**tuning.END_STEPS


@inlined
def penalty_for(n: int) -> float:
    """c, the coefficient of ln(information) in the penalised log-likelihood."""
    low, high = tuning.PENALTY_RANGE
    return float(clip(tuning.PENALTY_BASE + tuning.PENALTY_SLOPE * math.log(n), low, high))


@jitable
def search(sample: SortedSample, data: Preprocessed, limits: Limits) -> tuple[Ascent, float]:
    """The rough fit of highest penalised log-likelihood, and its σ_min.

    If limits.sigma_min is not NaN the continuation goes no lower, and there is no penalty.
    """
    auto_floor, band = math.isnan(limits.sigma_min), data.band
    # Ties cannot be spread more finely than the spacing of floats, so the floor stays above that.
    lowest = tuning.FLOAT_STEPS * 2.0**-52 * abs(data.median) if data.tied.size else 0.0
    x, lowest = sample.x, lowest if auto_floor else limits.sigma_min
    windows = tight_windows(
        x, band, cluster_size(x.size) if auto_floor else tuning.SMALLEST_CLUSTER, lowest
    )
    top = bottom = clip(at_least(data.spread, lowest), SMALLEST_SIGMA, limits.sigma_max)
    for w in range(len(windows)):
        bottom = clip(windows[w, 1], SMALLEST_SIGMA, bottom)
    penalty = penalty_for(x.size) if auto_floor else 0.0

    history, maxima = np.empty((tuning.ROUGH_ITERATIONS, 2)), np.empty(len(windows) + 1)
    best = ascend(sample, data.median, no_atoms(x), rough_plan(x.size, top, limits), history)
    floor = best_floor = top
    while floor > bottom:
        floor, n_maxima = at_least(floor / tuning.CONTINUATION_RATIO, bottom), 0
        landing, centre = bottom * _END_RATIO, math.nan
        if landing < floor < top / _END_RATIO:
            centre = _jump_target(windows, best.mu, best_floor, landing)
        jump = not math.isnan(centre)
        floor, first_mu = (landing, centre) if jump else (floor, best.mu)
        for w in range(-1, len(windows)):
            mu = first_mu if w < 0 else windows[w, 0]
            wanted = w < 0 or windows[w, 1] <= tuning.WINDOW_FLOORS * floor
            for s in range(n_maxima):
                wanted = wanted and abs(maxima[s] - mu) > tuning.SAME_BASIN * floor
            if wanted and (penalty == 0 or jump or predicts_a_gain(x, best, mu, floor, penalty)):
                start = no_atoms(x) if best_floor > _END_RATIO * floor else best.mixture
                trial = ascend(sample, mu, start, rough_plan(x.size, floor, limits), history)
                maxima[n_maxima] = trial.mu
                n_maxima += 1
                if _penalised_loglik(trial, penalty) > _penalised_loglik(best, penalty):
                    best, best_floor = trial, floor
    return best, best_floor


@inlined
def _jump_target(windows: Floats, mu: float, floor: float, landing: float) -> float:
    """Where the steps from a fit at (μ, floor) down to the floor `landing` would lead, or NaN.

    That is the centre of a window near μ that is narrower than `landing`, provided that every
    window of a width in between lies around it. Any other could be a better cluster.
    """
    centre = math.nan
    for w in range(len(windows)):
        if windows[w, 1] <= landing and abs(windows[w, 0] - mu) <= tuning.SAME_BASIN * floor:
            centre = windows[w, 0]
    for w in range(len(windows)):
        apart = abs(windows[w, 0] - centre) > tuning.SAME_BASIN * windows[w, 1]
        if apart and landing < windows[w, 1] < floor:
            return math.nan
    return centre


@inlined
def is_better_start(trial: Ascent, best: Ascent, penalty: float) -> bool:
    """Whether an ascent from the user's start ended as well as the search did."""
    same = abs(trial.mu - best.mu) < tuning.SAME_MAXIMUM * standard_error(best)
    return _penalised_loglik(trial, penalty) > _penalised_loglik(best, penalty) + (
        -tuning.ROUGH_ERROR if same else tuning.ROUGH_ERROR
    )


@inlined
def _penalised_loglik(fit: Ascent, penalty: float) -> float:
    return fit.derivatives.loglik - penalty * log_information(fit.derivatives)


# ---- One whole fit


_EPSILON = 2.0**-52


class Settings(NamedTuple):
    """The user's options. NaN leaves `sigma_min` or `tol` to the library."""

    sigma_min: float = math.nan
    sigma_max: float = math.inf
    tol: float = math.nan
    max_iter: int = tuning.DEFAULT_MAX_ITER
    hold_mu: bool = False


class Start(NamedTuple):
    """Where an ascent begins. Any part may be absent: NaN, or no atoms."""

    mu: float
    mixture: Mixture
    floor: float  # if the user's start has one, it takes the place of the search


class Solution(NamedTuple):
    ascent: Ascent
    sigma_min: float
    step: float  # the scale below which repeated values would pass for precision
    repeated: float  # a repeated value that may have captured the estimate, or NaN
    skewed: bool


@jitable
def solve(x: Floats, settings: Settings, given: Start, history: Floats) -> Solution:
    """Fit a sorted sample: choose a start, then maximise over G and μ in turn until neither gains.

    `history` has at least settings.max_iter rows, and receives those of the last ascent.
    """
    literal = not math.isnan(settings.sigma_min)
    sample, data = prepare(x), preprocess(x, literal)
    held = settings.hold_mu or _is_degenerate(x, data, settings)
    limits = _limits(x.size, settings, given)

    # Initialise. The paper starts at the median; the search starts there, and at tight clusters.
    if held:
        (mu, mixture, floor), error = _held_start(x, data, settings, given), math.inf
    else:
        (mu, mixture, floor), error = _best_start(data, limits, given, history)
    step = step_near(data, mu, math.inf if literal else error)
    floor = settings.sigma_min if literal else floor if held else at_least(floor, step)
    limits = Limits(
        clip(floor, SMALLEST_SIGMA, limits.sigma_max),
        limits.sigma_max,
        limits.tol,
        limits.max_iter,
        False,
    )

    # Successive maximization: on a summary until it has converged, then on all the data.
    for plan in (polish_plan(x.size, limits), final_plan(x.size, limits)):
        fit = ascend(sample, mu, mixture, holding_mu(plan) if held else plan, history)
        mu, mixture = fit.mu, fit.mixture

    benign_ties = settings.hold_mu or x[0] == x[-1] or (literal and data.mostly_equal)
    skewed = not held and is_skewed(x, mu, step)
    return Solution(fit, limits.sigma_min, step, math.nan if benign_ties else data.repeated, skewed)


@jitable
def _best_start(
    data: Preprocessed, limits: Limits, given: Start, history: Floats
) -> tuple[Start, float]:
    """The search's best fit, or that from the user's start if as good; and its standard error."""
    x = data.x
    plausible = x[data.band[0]] <= given.mu <= x[data.band[1]]
    if plausible and not math.isnan(given.floor):
        return given, given.floor / tuning.SMALLEST_CLUSTER
    sample = prepare(x)
    best, floor = search(sample, data, limits)
    if plausible:
        auto_floor = math.isnan(limits.sigma_min)
        plan = rough_plan(x.size, floor if auto_floor else limits.sigma_min, limits)
        mixture = given.mixture if given.mixture.sigmas.size > 0 else best.mixture
        trial = ascend(sample, given.mu, mixture, plan, history)
        if is_better_start(trial, best, penalty_for(x.size) if auto_floor else 0.0):
            best = trial
    return Start(best.mu, best.mixture, floor), standard_error(best)


@jitable
def _held_start(x: Floats, data: Preprocessed, settings: Settings, given: Start) -> Start:
    """A fixed μ, with the floor at the smallest nonzero residual, or else at μ's float spacing."""
    mu = given.mu if settings.hold_mu else data.median
    floor = nearest_other(x, mu)
    if floor == math.inf:
        floor = _EPSILON * abs(mu) if mu != 0 else _EPSILON
    return Start(mu, given.mixture, floor)


@inlined
def _is_degenerate(x: Floats, data: Preprocessed, settings: Settings) -> bool:
    """Whether the estimate is the median by definition."""
    return x.size <= 2 or x[0] == x[-1] or (data.mostly_equal and math.isnan(settings.sigma_min))


@inlined
def tolerance(n: int, settings: Settings) -> float:
    default = at_least(tuning.DEFAULT_TOL_EACH * n, tuning.DEFAULT_TOL)
    return settings.tol if settings.tol > 0 else default


@inlined
def _limits(n: int, settings: Settings, given: Start) -> Limits:
    tol = tolerance(n, settings)
    if math.isnan(settings.tol) and not math.isnan(given.floor):
        tol = at_least(tol, tuning.ROUGH_GAP * math.sqrt(n))
    return Limits(settings.sigma_min, settings.sigma_max, tol, settings.max_iter, False)


# ---- The compiled entry point, which `fit` and `fit_many` share so that they always agree


_NUMBERS = ("mu", "loglik", "gap", "sigma_min", "step", "repeated")
RECORD = np.dtype(
    [(name, np.float64) for name in _NUMBERS]
    + [("atoms", np.int64), ("n_iter", np.int64), ("converged", np.bool_), ("skewed", np.bool_)],
    align=True,
)
Records = NDArray[np.void]


class Starts(NamedTuple):
    """Warm starts. Sample i has mus[i], or NaN, and the atoms edges[i]:edges[i + 1], or none."""

    mus: Floats
    floors: Floats  # NaN, unless the search is to be skipped
    edges: Integers
    sigmas: Floats
    weights: Floats


@entry_point(tuning.COMPILE_SECONDS)
def fit_batch(
    values: Floats,
    spans: Integers,
    settings: Settings,
    starts: Starts,
    records: Records,
) -> Floats:
    """Fit each sorted sample values[spans[i, 0]:spans[i, 1]] into records[i], unless empty.

    Returns the details, fit after fit: a row (σ, weight) for each atom, then a row (μ, loglik)
    for each iteration.
    """
    history = np.empty((settings.max_iter, 2))
    details, used = np.empty((0, 2)), 0
    for i in range(records.size):
        x = values[spans[i, 0] : spans[i, 1]]
        if x.size == 0:
            continue
        first, end = starts.edges[i], starts.edges[i + 1]
        mixture = Mixture(starts.sigmas[first:end], starts.weights[first:end])
        start = Start(starts.mus[i], mixture, starts.floors[i])
        fit, sigma_min, step, repeated, skewed = solve(x, settings, start, history)
        sigmas, weights = fit.mixture
        record = records[i]
        record["mu"], record["loglik"], record["gap"] = fit.mu, fit.derivatives.loglik, fit.gap
        record["sigma_min"], record["step"], record["repeated"] = sigma_min, step, repeated
        record["atoms"], record["n_iter"] = sigmas.size, fit.n_iter
        record["converged"], record["skewed"] = fit.converged, skewed
        if used + sigmas.size + fit.n_iter > len(details):
            kept, details = details, np.empty((2 * (used + sigmas.size + fit.n_iter), 2))
            for row in range(used):
                details[row, 0], details[row, 1] = kept[row, 0], kept[row, 1]
        for j in range(sigmas.size):
            details[used, 0], details[used, 1] = sigmas[j], weights[j]
            used += 1
        for row in range(fit.n_iter):
            details[used, 0], details[used, 1] = history[row, 0], history[row, 1]
            used += 1
    return details[:used]
