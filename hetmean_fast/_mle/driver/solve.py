"""One whole fit: read the ties, search, polish, certify."""

import math
from typing import NamedTuple

from hetmean_kernels.jit import Floats, jitable, spliced
from hetmean_kernels.order import count_below, count_up_to, median, nearest_other
from hetmean_kernels.symmetry import is_skewed
from hetmean_kernels.ties import decisive_repeat, read_ties
from hetmean_kernels.vector_math import clip

from ..._inputs.limits import SMALLEST_SIGMA
from .ascent import Ascent, ascend, close_plan, final_plan, holding_mu, rough_plan
from .clusters import SMALLEST_CLUSTER, cluster_size, tight_windows
from .mixing import Limits, Mixture, first_guess
from .sample import prepare
from .search import penalty_for, search, try_start

DEFAULT_MAX_ITER = 200
# By default a fit stops at this gap, or at this much for each point if that is more.
_DEFAULT_TOL, _DEFAULT_TOL_EACH = 0.01, 1e-6
_EPSILON = 2.0**-52


class Settings(NamedTuple):
    """The user's options. NaN leaves `sigma_min` or `tol` to the library."""

    sigma_min: float = math.nan
    sigma_max: float = math.inf
    tol: float = math.nan
    max_iter: int = DEFAULT_MAX_ITER
    hold_mu: bool = False


class Solution(NamedTuple):
    ascent: Ascent
    sigma_min: float
    step: float  # the scale below which repeated values would pass for precision
    repeated: float  # a repeated value that may have captured the estimate, or NaN
    skewed: bool


@spliced
def solve(x: Floats, settings: Settings, mu: float, start: Mixture, history: Floats) -> Solution:
    """Fit a sorted sample. `mu` (or NaN) and `start` (or no atoms) are the user's warm start.

    `history` has settings.max_iter rows, and receives those of the last ascent.
    """
    sample = prepare(x)
    n, middle, chosen = x.size, median(x), math.isnan(settings.sigma_min)
    tol = settings.tol if settings.tol > 0 else clip(_DEFAULT_TOL_EACH * n, _DEFAULT_TOL, math.inf)
    spread = 0.5 * (x[n - 1 - n // 4] - x[n // 4])
    step, repeated = read_ties(x, cluster_size(n))
    majority = 2 * (count_up_to(x, middle) - count_below(x, middle)) > n
    if not math.isnan(repeated) and spread > step:
        step = spread  # keeps the fit from resolving the repeated value
    if majority and chosen and x[0] < x[-1]:
        repeated = middle
    if settings.hold_mu:
        repeated = math.nan

    hold_mu = settings.hold_mu or n <= 2 or x[0] == x[-1] or (majority and chosen)
    if hold_mu:
        mu = mu if settings.hold_mu else middle
        limits = _limits(_finest_scale(x, mu) if chosen else settings.sigma_min, tol, settings)
        if start.sigmas.size == 0:
            scale = spread + abs(mu - middle) + limits.sigma_min
            start = first_guess(scale, abs(x[0] - mu) + abs(x[-1] - mu))
        plan = holding_mu(rough_plan(n, limits.sigma_min, limits))
        fit = ascend(sample, mu, start, plan, history)
    else:
        lowest = step if chosen else settings.sigma_min
        windows = tight_windows(x, cluster_size(n) if chosen else SMALLEST_CLUSTER, lowest)
        bottom = spread if spread > lowest else lowest
        top = _limits(bottom, tol, settings).sigma_min
        for w in range(len(windows)):
            bottom = windows[w, 1] if windows[w, 1] < bottom else bottom
        penalty = penalty_for(n) if chosen else 0.0
        fit, floor = search(sample, windows, top, _limits(bottom, tol, settings), penalty)
        limits = _limits(floor if chosen else settings.sigma_min, tol, settings)
        fit = try_start(sample, fit, mu, start, limits, penalty)

    for plan in (close_plan(n, limits), final_plan(n, limits)):
        fit = ascend(sample, fit.mu, fit.mixture, holding_mu(plan) if hold_mu else plan, history)
    if chosen and not hold_mu and math.isnan(repeated):
        sigmas, weights = fit.mixture
        repeated = decisive_repeat(x, fit.mu, sigmas, weights, fit.slope.precision)
    skewed = not hold_mu and is_skewed(x, fit.mu, step)
    return Solution(fit, limits.sigma_min, step, repeated, skewed)


@jitable
def _limits(floor: float, tol: float, settings: Settings) -> Limits:
    floor = clip(floor, SMALLEST_SIGMA, settings.sigma_max)
    return Limits(floor, settings.sigma_max, tol, settings.max_iter)


@jitable
def _finest_scale(x: Floats, mu: float) -> float:
    """The smallest residual that is not zero, or failing that the resolution of μ itself."""
    distance = nearest_other(x, mu)
    if distance < math.inf:
        return distance
    return _EPSILON * abs(mu) if mu != 0 else _EPSILON
