"""The search over floors on σ and over starts in μ, on coarse summaries of the sample."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import jitable
from hetmean_kernels.simd.vector_math import at_least, clip

from ..._inputs.limits import SMALLEST_SIGMA
from .ascent import Ascent, ascend, rough_plan
from .clusters import cluster_size, log_information, promise, standard_error, tight_windows
from .mixing import Limits, no_atoms
from .reading import Reading
from .sample import Sample
from .tuning import (
    END_RUNGS,
    FLOAT_STEPS,
    LEAST_PROMISE,
    PENALTY_BASE,
    PENALTY_RANGE,
    PENALTY_SLOPE,
    ROUGH_ERROR,
    ROUGH_ITERATIONS,
    RUNG_RATIO,
    SAME_HILL,
    SAME_SUMMIT,
    SMALLEST_CLUSTER,
    WINDOW_FLOORS,
)

_END_RATIO = RUNG_RATIO**END_RUNGS


@jitable
def penalty_for(n: int) -> float:
    low, high = PENALTY_RANGE
    return float(clip(PENALTY_BASE + PENALTY_SLOPE * math.log(n), low, high))


@jitable
def search(sample: Sample, reading: Reading, limits: Limits) -> tuple[Ascent, float]:
    """The best rough fit, and its floor, on a ladder of floors that ends at the tightest window.

    Each rung is climbed from the best μ so far and from the windows narrow enough for it, where
    counting promises a gain. Fits are ranked by loglik − penalty · ln(information). If
    limits.sigma_min is not NaN the ladder stops there, and there is no penalty.
    """
    chosen, band = math.isnan(limits.sigma_min), reading.band
    # Ties that floats have no digits to spread stay ties, so the floor keeps above their step.
    lowest = FLOAT_STEPS * 2.0**-52 * abs(reading.median) if reading.tied.size else 0.0
    x, lowest = sample.x, lowest if chosen else limits.sigma_min
    windows = tight_windows(x, band, cluster_size(x.size) if chosen else SMALLEST_CLUSTER, lowest)
    top = bottom = clip(at_least(reading.spread, lowest), SMALLEST_SIGMA, limits.sigma_max)
    for w in range(len(windows)):
        bottom = clip(windows[w, 1], SMALLEST_SIGMA, bottom)
    penalty = penalty_for(x.size) if chosen else 0.0

    history, summits = np.empty((ROUGH_ITERATIONS, 2)), np.empty(len(windows) + 1)
    best = ascend(sample, reading.median, no_atoms(x), rough_plan(x.size, top, limits), history)
    floor = best_floor = top
    while floor > bottom:
        floor, climbed = at_least(floor / RUNG_RATIO, bottom), 0
        leap = bottom * _END_RATIO < floor < top / _END_RATIO
        if leap:
            floor = bottom * _END_RATIO
        for w in range(-1, len(windows)):
            mu = best.mu if w < 0 else windows[w, 0]
            wanted = w < 0 or windows[w, 1] <= WINDOW_FLOORS * floor
            for s in range(climbed):
                wanted = wanted and abs(summits[s] - mu) > SAME_HILL * floor
            if wanted and (
                penalty == 0 or leap or promise(x, best, mu, floor, penalty) > LEAST_PROMISE
            ):
                start = no_atoms(x) if best_floor > _END_RATIO * floor else best.mixture
                trial = ascend(sample, mu, start, rough_plan(x.size, floor, limits), history)
                summits[climbed] = trial.mu
                climbed += 1
                if _merit(trial, penalty) > _merit(best, penalty):
                    best, best_floor = trial, floor
    return best, best_floor


@jitable
def is_better_start(trial: Ascent, best: Ascent, penalty: float) -> bool:
    """Whether a climb from the user's start ended as well as the search did."""
    same = abs(trial.mu - best.mu) < SAME_SUMMIT * standard_error(best)
    return _merit(trial, penalty) > _merit(best, penalty) + (-ROUGH_ERROR if same else ROUGH_ERROR)


@jitable
def _merit(fit: Ascent, penalty: float) -> float:
    return fit.slope.loglik - penalty * log_information(fit)
