"""What many samples have in common, learned once from a part of them."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers

from .. import recorded
from ..batch import Batch
from ..error_bars.model import SCALES, SHAPE_SIGMAS, Model
from ..habits import Habits, habits_of
from ..posterior import alone
from . import following, learning, sources

# The shape is learned from about so many values, in no fewer and no more samples than these.
_VALUES, _FEWEST_SAMPLES, _MOST_SAMPLES = 24_000, 30, 4000
# Sources are first judged from this many values of each, and then from this many.
_VALUES_EACH_SOURCE, _ENOUGH_EACH_SOURCE = 30, 300
# Unless sources differ, the pooled estimate counts for nothing up to the first number of samples,
# and for everything from the second; and a sample above this size knows its own noise well enough.
_SHARE_RANGE, LARGEST_POOLED = (8, 100), 128
# A shape with this much weight on its two finest σ has detail that the model cannot resolve.
_UNRESOLVED = 0.004
# The scale follows the level through this many knots, if that explains so much of its variance.
_KNOTS, _SAMPLES_EACH_KNOT, _EXPLAINED = 24, 40, 0.1
# Knots are at least this many of their own σ apart.
_APART = 5.0
# The median distance from the median is this many σ in normal noise.
_NORMAL_RADIUS = 0.6745


class Pool(NamedTuple):
    """Plain arrays, so that a result can store it. `shape` is empty if nothing is shared."""

    shape: Floats = np.empty(0)
    masses: Floats = np.empty((0, 0))
    habits: Habits = Habits()
    size: float = 1.0  # of a usual sample
    share: float = 0.0  # of the pooled estimate, beside a sample's own
    source_scales: Floats = np.empty(0)  # empty if the sources are alike
    source_blurs: Floats = np.empty(0)  # empty if they all follow the quantity
    levels: Floats = np.zeros(1)
    log_units: Floats = np.zeros(1)  # the unit of the noise at each level

    def model(self) -> Model:
        return learning.model_of(self.shape, self.masses, self.size)

    def blurred(self, batch: Batch) -> Batch:
        """The batch with each value's blur. Its bars, if it has any, are reported ones."""
        blurs = recorded.blurs(batch, self.habits)
        if self.source_blurs.size:
            blurs = np.maximum(blurs, self.source_blurs[batch.sources])
        return batch._replace(blurs=blurs)

    def barred(self, batch: Batch) -> Batch:
        """The blurred batch with each value's learned bar, which multiplies any reported one."""
        batch = self.blurred(batch) if batch.blurs is None else batch
        bars = np.full(batch.values.size, math.exp(self.log_units[0]))
        if self.levels.size > 1:
            units = np.exp(np.interp(np.nan_to_num(batch.medians()), self.levels, self.log_units))
            bars = np.repeat(units, batch.lengths())
        if self.source_scales.size:
            bars *= self.source_scales[batch.sources]
        return batch._replace(bars=bars if batch.bars is None else bars * batch.bars)

    def usual_sigma(self) -> float:
        """The median σ of a value whose source's scale, and reported bar, are 1."""
        logs = np.log(SCALES[:, None] * SHAPE_SIGMAS).ravel().round(6)
        distinct, which = np.unique(logs, return_inverse=True)
        weights = np.bincount(which, np.outer(self.masses.sum(axis=0), self.shape).ravel())
        middle = np.interp(0.5, (weights.cumsum() - weights / 2) / weights.sum(), distinct)
        return math.exp(middle + np.median(self.log_units))


def picks(
    count: int, size: float, source_count: int = 0, each: int = _VALUES_EACH_SOURCE
) -> Integers:
    """Which of so many samples to learn from: spread evenly, and with no period to alias."""
    wanted = int(np.clip(_VALUES / max(size, 1), _FEWEST_SAMPLES, _MOST_SAMPLES))
    wanted = max(wanted, int(each * source_count / max(size, 1)))
    if wanted >= count:
        return np.arange(count)
    steps = np.arange(wanted)
    return np.unique(
        ((steps + steps * (math.sqrt(5) - 1) / 2 % 1) * count / wanted).astype(np.int64)
    )


def learn(batch: Batch, source_count: int) -> Pool:
    """Learn from a batch whose sources, if it has any, are numbered below `source_count`."""
    reported, whole = batch.bars is not None, _informative(batch)
    repeats = 1 < source_count < whole.values.size
    if whole.count < 2 and not repeats:
        return Pool()
    size = float(np.median(whole.lengths()))
    part = _picked(whole, whole.values.size / whole.count, source_count)
    pool = Pool(habits=habits_of(part), size=size)
    if repeats:
        pool = _with_sources(pool, part, whole, source_count, reported)
    differ = pool.source_scales.size > 0
    part = _picked(part if differ else part.only(part.lengths() <= LARGEST_POOLED), size, 0)
    if part.count < 2 and not differ:
        return Pool()

    part = _blurred(pool, part, reported)
    centres, radii = part.medians(), _radii(pool.barred(part))
    if not reported:
        levels, log_units = _trend(centres, np.log(radii))
        pool = pool._replace(levels=levels, log_units=log_units)
        radii = radii / np.exp(np.interp(centres, levels, log_units))
    shape, masses = learning.learn(pool.barred(part), radii, reported)
    low, high = _SHARE_RANGE
    share = float(np.clip(math.log(part.count / low) / math.log(high / low), 0, 1))
    share *= shape[:2].sum() < _UNRESOLVED
    return pool._replace(shape=shape, masses=masses, share=1.0 if differ else share)


def _with_sources(pool: Pool, part: Batch, whole: Batch, count: int, reported: bool) -> Pool:
    """The pool with the sources' scales and blurs, if `part` shows that they differ."""
    assert part.bars is not None
    mus, blurs = alone.estimates(part), following.source_blurs(part, count)
    residuals = (part.values - np.repeat(mus, part.lengths())) / part.bars
    if not blurs.size and not sources.differ(part, residuals, count):
        return pool
    pool = pool._replace(source_blurs=blurs)
    scales = sources.scales(_blurred(pool, part, reported), mus, count)
    if part.count < whole.count:
        more = _for_sources(whole, count)
        pool = pool._replace(source_blurs=following.source_blurs(more, count))
        scales = sources.scales(_blurred(pool, more, reported), more.medians(), count, scales)
    return pool._replace(source_scales=scales)


def _blurred(pool: Pool, batch: Batch, reported: bool) -> Batch:
    return pool.blurred(batch if reported else batch._replace(bars=None))._replace(bars=batch.bars)


def _informative(batch: Batch) -> Batch:
    """The finite values of the samples that have two different ones, each value with a bar."""
    finite = np.abs(batch.values) < 1e300
    batch = batch if finite.all() else batch.where(finite)
    firsts = np.repeat(batch.ranked(batch.values, np.zeros(batch.count, np.int64)), batch.lengths())
    batch = batch.only(batch.totals(batch.values != firsts) > 0)
    if batch.bars is None:
        return batch._replace(bars=np.ones(batch.values.size))
    return batch.only(batch.totals(~np.isnan(batch.bars)) > 0).with_all_bars()[0]


def _picked(batch: Batch, size: float, source_count: int) -> Batch:
    chosen = np.zeros(batch.count, bool)
    chosen[picks(batch.count, size, source_count)] = True
    return batch.only(chosen)


def _for_sources(batch: Batch, source_count: int) -> Batch:
    """Enough samples to judge the common sources well, and every one that has a rare source."""
    assert batch.sources is not None
    rare = np.bincount(batch.sources, minlength=source_count) < _ENOUGH_EACH_SOURCE
    chosen = batch.totals(rare[batch.sources]) > 0
    size = batch.values.size / batch.count
    chosen[picks(batch.count, size, source_count, _ENOUGH_EACH_SOURCE)] = True
    return batch.only(chosen)


def _radii(batch: Batch) -> Floats:
    """A rough σ for each sample, in units of its bars."""
    assert batch.bars is not None
    assert batch.blurs is not None
    residuals = np.abs(batch.values - np.repeat(batch.medians(), batch.lengths()))
    distances = np.where(residuals > 0, np.hypot(residuals, batch.blurs), np.nan) / batch.bars
    return batch.medians(distances) / _NORMAL_RADIUS


def _trend(centres: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Knots of the log scale against the level, as in counts of photons; one if it is flat."""
    flat = np.zeros(1), np.median(logs, keepdims=True)
    if (count := min(centres.size // _SAMPLES_EACH_KNOT, _KNOTS)) < 3:
        return flat

    def knot(own: Integers) -> tuple[float, float]:
        return float(np.median(centres[own])), float(np.median(logs[own]))

    # Noisy samples stray furthest from a common level, so levels count as different only far apart.
    bins: list[Integers] = []
    for own in np.array_split(np.argsort(centres), count):
        (level, log), (last, last_log) = knot(own), knot(bins[-1] if bins else own)
        if bins and level - last < _APART * math.exp(max(log, last_log)):
            own = np.concatenate([bins.pop(), own])
        bins.append(own)
    levels, units = np.transpose(list(map(knot, bins)))
    left = np.var(logs - np.interp(centres, levels, units))
    return (levels, units) if left < (1 - _EXPLAINED) * np.var(logs) else flat
