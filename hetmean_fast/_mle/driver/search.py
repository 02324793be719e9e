"""The search over floors on σ and over starts in μ, on coarse summaries of the sample."""

import math

import numpy as np

from hetmean_kernels.jit import Floats, jitable, spliced
from hetmean_kernels.order import band_start, median
from hetmean_kernels.vector_math import clip

from .ascent import ROUGH_ITERATIONS, Ascent, ascend, rough_plan
from .clusters import log_information, promise
from .mixing import Limits, Mixture, first_guess
from .sample import Sample

# Each rung of the ladder of floors is this far below the last; halving was no more accurate.
_RUNG_RATIO = 3.0
# The charge for each unit of log-information grows with n, as chance clusters multiply.
_PENALTY_BASE, _PENALTY_SLOPE, _PENALTY_RANGE = 0.25, 0.065, (0.5, 0.8)
# A window is a start on the rungs whose floor is at least its half-width over this.
_WINDOW_FLOORS = 1.5
# A start within this many floors of a summit already reached would lead to it again.
_SAME_HILL = 2.0
# The user's start is on the summit found by the search if within this many standard errors of it.
_SAME_SUMMIT = 0.5
# Rough fits can be wrong by this much, so another summit must be higher by more.
_ROUGH_ERROR = 0.5


@jitable
def penalty_for(n: int) -> float:
    low, high = _PENALTY_RANGE
    return clip(_PENALTY_BASE + _PENALTY_SLOPE * math.log(n), low, high)


@spliced
def search(
    sample: Sample, windows: Floats, top: float, limits: Limits, penalty: float
) -> tuple[Ascent, float]:
    """The best rough fit, and its floor, on a ladder of floors from `top` to limits.sigma_min.

    Each rung is climbed from the best μ so far and from the `windows` narrow enough for it,
    where counting promises a gain. Fits are ranked by loglik − penalty · ln(information).
    """
    x = sample.x
    history, summits = np.empty((ROUGH_ITERATIONS, 2)), np.empty(len(windows) + 1)
    start = first_guess(top, x[-1] - x[0])
    best = ascend(sample, median(x), start, rough_plan(x.size, top, limits), history)
    floor = best_floor = top
    while floor > limits.sigma_min:
        floor = clip(floor / _RUNG_RATIO, limits.sigma_min, top)
        climbed = 0
        for w in range(-1, len(windows)):
            mu = best.mu if w < 0 else windows[w, 0]
            wanted = w < 0 or windows[w, 1] <= _WINDOW_FLOORS * floor
            for s in range(climbed):
                wanted = wanted and abs(summits[s] - mu) > _SAME_HILL * floor
            if wanted and (penalty == 0 or promise(x, best, mu, floor, penalty) > 0):
                trial = ascend(sample, mu, best.mixture, rough_plan(x.size, floor, limits), history)
                summits[climbed] = trial.mu
                climbed += 1
                if _merit(trial, penalty) > _merit(best, penalty):
                    best, best_floor = trial, floor
    return best, best_floor


@spliced
def try_start(
    sample: Sample, best: Ascent, mu: float, mixture: Mixture, limits: Limits, penalty: float
) -> Ascent:
    """Climb from the user's start, and prefer the result unless `best` is a better summit."""
    x, edge = sample.x, band_start(sample.x.size)
    if not x[edge] <= mu <= x[-1 - edge]:
        return best
    plan = rough_plan(x.size, limits.sigma_min, limits)
    mixture = mixture if mixture.sigmas.size > 0 else best.mixture
    trial = ascend(sample, mu, mixture, plan, np.empty((ROUGH_ITERATIONS, 2)))
    same = abs(trial.mu - best.mu) < _SAME_SUMMIT * math.exp(-0.5 * log_information(best))
    margin = -_ROUGH_ERROR if same else _ROUGH_ERROR
    return trial if _merit(trial, penalty) > _merit(best, penalty) + margin else best


@jitable
def _merit(fit: Ascent, penalty: float) -> float:
    return fit.slope.loglik - penalty * log_information(fit)
