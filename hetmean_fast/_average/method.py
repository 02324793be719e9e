"""The one estimator behind `average` and `combine`: which route each sample takes."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from . import recorded
from .batch import Batch
from .error_bars import bar_prior, barred
from .habits import Habits
from .pooling.pool import LARGEST_POOLED, Pool
from .posterior import alone

# The quadrature says nothing of a tail beyond this.
_LEAST_TAIL = 1e-12


class Method:
    """Averages batches with what a `Pool` has learned, or with nothing."""

    def __init__(self, pool: Pool | None = None) -> None:
        self._pool = pool or Pool()
        self._model = self._pool.model() if self._pool.shape.size else None

    def estimates(self, batch: Batch) -> Floats:
        return alone.estimates(batch) if self._is_plain(batch) else self.ends(batch, 0.5)[:, 0]

    def ends(self, batch: Batch, tail: float) -> Floats:
        """For each sample, the quantiles `tail` and 1 − `tail` of its mean."""
        if self._is_plain(batch):
            return alone.ends(batch, tail)
        shares, out = self._shares(batch), np.zeros((batch.count, 2))
        if self._model is not None and (pooled := shares > 0).any():
            found = barred.ends(self._pool.barred(batch.only(pooled)), self._model, tail)
            if (shares == 1).all():
                return found
            out[pooled] = shares[pooled, None] * found
        if (own := shares < 1).any():
            with np.errstate(invalid="ignore"):
                out[own] += (1 - shares[own, None]) * _own_ends(batch.only(own), tail)
        return out

    def precisions(self, batch: Batch) -> Floats:
        shares, out = self._shares(batch), np.zeros(batch.values.size)
        with_bars = _has_bars(batch)

        def add(kept: np.ndarray, part: Floats, find: Callable[[Batch], Floats]) -> None:
            if kept.any():
                weights = np.repeat(part[kept], batch.lengths()[kept])
                out[np.repeat(kept, batch.lengths())] += weights * find(batch.only(kept))

        if (model := self._model) is not None:
            add(shares > 0, shares, lambda own: barred.precisions(self._pool.barred(own), model))
        add((shares < 1) & with_bars, 1 - shares, _reported_precisions)
        add((shares < 1) & ~with_bars, 1 - shares, alone.precisions)
        return out

    def _is_plain(self, batch: Batch) -> bool:
        return self._model is None and batch.bars is None

    def _shares(self, batch: Batch) -> Floats:
        """How much the pooled posterior counts for each sample."""
        if self._model is None:
            return np.zeros(batch.count)
        sizes = batch.sizes()
        shares = np.where(sizes > 2, self._pool.share, 1.0)  # two values say nothing of their noise
        if not self._pool.source_scales.size:
            shares[sizes > LARGEST_POOLED] = 0.0
        if batch.bars is not None:
            shares[~_has_bars(batch)] = 0.0
        return shares


def _has_bars(batch: Batch) -> np.ndarray:
    if batch.bars is None:
        return np.zeros(batch.count, bool)
    return batch.totals(~np.isnan(batch.bars) & ~np.isnan(batch.values)) > 0


def _widened(tail: float, factor: float) -> float:
    """The tail beyond `factor` times the normal quantile of `tail`; a half stays a half."""
    wider = 0.5 * math.erfc(-factor * NormalDist().inv_cdf(tail) / math.sqrt(2))
    return tail if tail == 0.5 else max(wider, _LEAST_TAIL)


def _blurred(batch: Batch) -> Batch:
    return batch._replace(blurs=recorded.blurs(batch, Habits()))


def _own_ends(batch: Batch, tail: float) -> Floats:
    out, with_bars = np.empty((batch.count, 2)), _has_bars(batch)
    if not with_bars.all():
        plain = batch.only(~with_bars)
        out[~with_bars] = (
            alone.estimates(plain)[:, None] if tail == 0.5 else alone.ends(plain, tail)
        )
    if with_bars.any():
        wider = _widened(tail, bar_prior.WIDENING)
        out[with_bars] = barred.ends(_blurred(batch.only(with_bars)), bar_prior.reported(), wider)
    if (single := with_bars & (batch.sizes() == 1)).any():  # nothing can contradict its bar
        own = batch.only(single)
        own = own.where(~np.isnan(own.values))
        assert own.bars is not None
        out[single] = own.values[:, None] + np.outer(own.bars, [1, -1]) * NormalDist().inv_cdf(tail)
    return out


def _reported_precisions(batch: Batch) -> Floats:
    assert batch.bars is not None
    single = np.repeat(batch.sizes() == 1, batch.lengths()) & ~np.isnan(batch.values)
    found = barred.precisions(_blurred(batch), bar_prior.reported())
    with np.errstate(over="ignore"):
        found[single] = batch.bars[single] ** -2.0
    return found
