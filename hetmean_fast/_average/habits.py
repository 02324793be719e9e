"""What a table shows of its recording that no one sample of it does: a step, and a default."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .batch import Batch

# Gaps count as so many whole steps if they are within this share of one.
_NEAR = 0.2
# Under one mean, gaps of half a step are at least as common as whole ones. They are too few by far
# at this many standard deviations, and at this ratio.
_EVIDENCE, _VALLEY = 4.4, 3.0
# Outliers of one size make a step too. They leave more than this share of the values together,
_TOGETHER = 0.6
# and, from one side, make no more than one gap in a sample.
_STEPS_EACH = 1.2
# Quiet rounding still moves this share of the values off their centre, and most by just one step.
_MOVED, _BY_ONE = 0.08, 0.8
# Gaps that stray by less than this share of a step are equal but for the rounding of floats.
_EXACT = 1e-9
# Steps are tried at this many gaps, of which none is longer than so many of the steps.
_TRIED, _LONGEST = 500, 20
# A default is tied in this share of the samples, and in this many times as many as any other value.
_DEFAULT_SHARE, _UNRIVALLED = 0.05, 3


class Habits(NamedTuple):
    step: float = 0.0  # of rounding, in the samples whose gaps are all within `jitter` of steps
    jitter: float = 0.0
    spread: float = 0.0  # the usual distance of a value from its sample's centre
    default: float = math.nan  # a value that many samples repeat: a zero, a floor or a code
    default_width: float = 0.0


def habits_of(batch: Batch) -> Habits:
    """From samples that each have two different values, and no NaN."""
    batch = batch._replace(values=batch.ordered())
    gaps = np.diff(batch.values, prepend=np.nan)
    gaps[batch.edges[:-1]] = np.nan
    centres = batch.ranked(batch.values, batch.lengths() // 2)
    distances = np.abs(batch.values - np.repeat(centres, batch.lengths()))
    step, jitter = _step(np.sort(gaps[gaps >= 0]), np.sort(centres), distances)
    spread = float(np.median(distances[distances > 0]))
    return Habits(step, jitter, spread, *_default(batch, gaps <= jitter, jitter))


def _step(gaps: Floats, centres: Floats, distances: Floats) -> tuple[float, float]:
    """The step of rounding among the sorted `gaps`, and how far they stray from it.

    It is the longest that outliers cannot have made, or else the shortest between exact ties.
    """
    ties, gaps, fallback = int(np.sum(gaps == 0)), gaps[gaps > 0], (0.0, 0.0)
    tried = gaps[:: gaps.size // _TRIED + 1]
    whole, half = (_count_near(gaps, steps * tried, _NEAR * tried) for steps in (1.0, 0.5))
    tried = tried[(whole - half > _EVIDENCE * np.sqrt(whole + half)) & (whole > _VALLEY * half)]
    while tried.size:
        around = gaps[(0.7 * tried[-1] <= gaps) & (gaps <= 1.3 * tried[-1])]
        step = float(around[around.size // 2])
        strays = np.abs(around - step)[np.abs(around - step) <= _NEAR * step]
        jitter = min(2 * strays.max(), 10 * np.median(strays) + 1e-3 * step) + _EXACT * step
        moved = distances[distances > 0.5 * step]
        several = np.count_nonzero(gaps > 0.5 * step) > _STEPS_EACH * centres.size
        if several and moved.size >= (1 - _TOGETHER) * distances.size:
            return step, float(jitter)
        quiet = moved.size > _MOVED * distances.size and np.mean(moved < 1.5 * step) > _BY_ONE
        if quiet and _are_on_steps(centres, step):
            return step, float(jitter)
        if (
            ties > max(centres.size, int(np.sum(gaps < 0.5 * step)))
            and np.median(strays) <= _EXACT * step
        ):
            fallback = step, _EXACT * step
        tried = tried[tried < 0.7 * step]
    return fallback


def _count_near(ordered: Floats, values: Floats, reach: Floats) -> np.ndarray:
    return np.searchsorted(ordered, values + reach) - np.searchsorted(ordered, values - reach)


def _are_on_steps(centres: Floats, step: float) -> bool:
    """Whether the samples' own sorted centres spread over several steps, and keep to them."""
    ratios = np.diff(centres) / step
    ratios = ratios[(ratios > _NEAR) & (ratios < _LONGEST)]
    whole = np.abs(ratios - ratios.round()) < _NEAR
    low, high = np.quantile(centres, [0.25, 0.75])
    return bool(high - low > 0.5 * step and whole.sum() > 1 + 4 * np.count_nonzero(~whole))


def _default(batch: Batch, repeats: np.ndarray, jitter: float) -> tuple[float, float]:
    """The value that most sorted samples repeat, if by far; and their usual distance from it."""
    firsts = np.sort(batch.values[repeats & ~np.roll(repeats, 1)])
    starts = np.flatnonzero(np.diff(firsts, prepend=-np.inf) > jitter)
    counts = np.diff(starts, append=firsts.size)
    rival, most = np.sort(np.append([1, 1], counts))[-2:]
    if most < max(_UNRIVALLED * rival, _DEFAULT_SHARE * batch.count):
        return math.nan, 0.0
    value = float(firsts[starts[counts.argmax()] + most // 2])
    equal = np.abs(batch.values - value) <= jitter
    copies = batch.totals(equal)
    # Where it is the majority it may be the truth, and the other values outliers.
    stray = (copies > 1) & (2 * copies <= batch.lengths())
    if np.mean(stray) < _DEFAULT_SHARE:
        return math.nan, 0.0
    others = batch.values[~equal & np.repeat(stray, batch.lengths())]
    return value, float(np.median(np.abs(others - value)))
