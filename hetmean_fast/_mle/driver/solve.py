"""One whole fit, after section 5.2 of Han, Shetty and Shkrob."""

import math
from typing import NamedTuple

from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.samples.order import nearest_other
from hetmean_kernels.samples.symmetry import is_skewed
from hetmean_kernels.simd.vector_math import at_least, clip

from ..._inputs.limits import SMALLEST_SIGMA
from .ascent import Ascent, ascend, close_plan, final_plan, holding_mu, rough_plan
from .clusters import standard_error
from .mixing import Limits, Mixture
from .reading import Reading, read, step_near
from .sample import prepare
from .search import is_better_start, penalty_for, search
from .tuning import DEFAULT_MAX_ITER, DEFAULT_TOL, DEFAULT_TOL_EACH, ROUGH_GAP, SMALLEST_CLUSTER

_EPSILON = 2.0**-52


class Settings(NamedTuple):
    """The user's options. NaN leaves `sigma_min` or `tol` to the library."""

    sigma_min: float = math.nan
    sigma_max: float = math.inf
    tol: float = math.nan
    max_iter: int = DEFAULT_MAX_ITER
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
    sample, reading = prepare(x), read(x, literal)
    held = settings.hold_mu or _is_degenerate(x, reading, settings)
    limits = _limits(x.size, settings, given)

    # Initialise. The paper starts at the median; the search starts there, and at tight clusters.
    if held:
        (mu, mixture, floor), error = _held_start(x, reading, settings, given), math.inf
    else:
        (mu, mixture, floor), error = _best_start(reading, limits, given, history)
    step = step_near(reading, mu, math.inf if literal else error)
    floor = settings.sigma_min if literal else floor if held else at_least(floor, step)
    limits = Limits(
        clip(floor, SMALLEST_SIGMA, limits.sigma_max),
        limits.sigma_max,
        limits.tol,
        limits.max_iter,
        False,
    )

    # Successive maximization: on a summary until it has converged, then on all the data.
    for plan in (close_plan(x.size, limits), final_plan(x.size, limits)):
        fit = ascend(sample, mu, mixture, holding_mu(plan) if held else plan, history)
        mu, mixture = fit.mu, fit.mixture

    harmless = settings.hold_mu or x[0] == x[-1] or (literal and reading.mostly_equal)
    skewed = not held and is_skewed(x, mu, step)
    return Solution(fit, limits.sigma_min, step, math.nan if harmless else reading.repeated, skewed)


@jitable
def _best_start(
    reading: Reading, limits: Limits, given: Start, history: Floats
) -> tuple[Start, float]:
    """The search's best summit, or the user's start if it leads to one as good; and its error."""
    x = reading.x
    plausible = x[reading.band[0]] <= given.mu <= x[reading.band[1]]
    if plausible and not math.isnan(given.floor):
        return given, given.floor / SMALLEST_CLUSTER
    sample = prepare(x)
    best, floor = search(sample, reading, limits)
    if plausible:
        chosen = math.isnan(limits.sigma_min)
        plan = rough_plan(x.size, floor if chosen else limits.sigma_min, limits)
        mixture = given.mixture if given.mixture.sigmas.size > 0 else best.mixture
        trial = ascend(sample, given.mu, mixture, plan, history)
        if is_better_start(trial, best, penalty_for(x.size) if chosen else 0.0):
            best = trial
    return Start(best.mu, best.mixture, floor), standard_error(best)


@jitable
def _held_start(x: Floats, reading: Reading, settings: Settings, given: Start) -> Start:
    """A fixed μ, with the floor at its smallest residual but zero, or else at its resolution."""
    mu = given.mu if settings.hold_mu else reading.median
    floor = nearest_other(x, mu)
    if floor == math.inf:
        floor = _EPSILON * abs(mu) if mu != 0 else _EPSILON
    return Start(mu, given.mixture, floor)


@jitable
def _is_degenerate(x: Floats, reading: Reading, settings: Settings) -> bool:
    """Whether the estimate is the median by definition."""
    return x.size <= 2 or x[0] == x[-1] or (reading.mostly_equal and math.isnan(settings.sigma_min))


@jitable
def _limits(n: int, settings: Settings, given: Start) -> Limits:
    tol = at_least(DEFAULT_TOL_EACH * n, DEFAULT_TOL)
    if not math.isnan(given.floor):
        tol = at_least(tol, ROUGH_GAP * math.sqrt(n))
    tol = settings.tol if settings.tol > 0 else tol
    return Limits(settings.sigma_min, settings.sigma_max, tol, settings.max_iter, False)
