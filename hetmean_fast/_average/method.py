"""The one estimator behind `average` and `combine`: which route each sample takes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .batch import Batch
from .error_bars import barred, reported
from .error_bars.model import FOR_INTERVALS, Model
from .pooling import sources
from .pooling.pool import Pool
from .posterior import alone
from .tuning import LARGEST_POOLED

Route = Callable[[Batch], Floats]


class Method:
    """Averages batches with what a `Pool` has learned, or with nothing."""

    def __init__(self, pool: Pool | None = None) -> None:
        self._pool = pool or Pool()

    def estimates(self, batch: Batch) -> Floats:
        def pooled(own: Batch) -> Floats:
            return barred.quantiles(own, self._prepared, self._brief, barred.NONE)[:, 0]

        return self._blend(batch, pooled, reported.estimates, alone.estimates)

    def ends(self, batch: Batch, tails: Sequence[float]) -> Floats:
        """For each sample, a row for each tail: the quantiles `tail` and 1 − `tail` of its mean."""
        return self._blend(
            batch,
            lambda own: self._pooled_ends(own, tails),
            lambda own: reported.ends(own, tails),
            lambda own: _plain_ends(own, tails),
        )

    def precisions(self, batch: Batch) -> Floats:
        def pooled(own: Batch) -> Floats:
            return barred.precisions(own, self._prepared, self._brief)

        return self._blend(batch, pooled, reported.precisions, alone.precisions, batch.lengths())

    @cached_property
    def _prepared(self) -> barred.Preparation:
        return partial(self._pool.prepared, finest=self._pool.finest())

    @cached_property
    def _brief(self) -> Model:
        return self._pool.brief_model()

    @cached_property
    def _full(self) -> Model:
        return self._pool.model(FOR_INTERVALS)

    def _pooled_ends(self, batch: Batch, tails: Sequence[float]) -> Floats:
        pool = self._pool
        found = barred.quantiles(batch, self._prepared, self._full, barred.both_sides(tails))
        mus, ends = found[:, :1, None], found[:, 1:].reshape(batch.count, -1, 2)
        if not pool.source_doubts.size:
            return ends
        deviates = np.array([NormalDist().inv_cdf(tail) for tail in tails])
        factors = sources.widening(batch, pool.source_scales, pool.source_doubts, deviates)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isfinite(mus), mus + (ends - mus) * factors[..., None], ends)

    def _blend(
        self,
        batch: Batch,
        pooled: Route,
        with_bars: Route,
        plain: Route,
        rows: NDArray[np.int64] | int = 1,
    ) -> Floats:
        """Each sample's results by its routes, in their shares. They have so many `rows` each."""
        if not batch.count or (batch.bars is None and not self._pool.shape.size):
            return plain(batch)
        if batch.bars is None and self._pool.share == 1 and batch.lengths().max() <= LARGEST_POOLED:
            return pooled(batch)
        has_bars = np.zeros(batch.count, bool)
        if batch.bars is not None:
            missing = np.isnan(batch.bars) | np.isnan(batch.values)
            has_bars = batch.totals(~missing) > 0 if missing.any() else batch.lengths() > 0
        shares, out = self._shares(batch, has_bars), None
        for route, part in (
            (pooled, shares),
            (with_bars, (1 - shares) * has_bars),
            (plain, (1 - shares) * ~has_bars),
        ):
            if part.min() == 1:
                return route(batch)
            if (kept := part > 0).any():
                found, part = route(batch.only(kept)), np.repeat(part, rows)
                out = np.full((part.size, *found.shape[1:]), np.nan) if out is None else out
                before, shared = out[part > 0], part[part > 0].reshape(-1, *[1] * (found.ndim - 1))
                with np.errstate(invalid="ignore", over="ignore"):
                    mixed = (1 - shared) * before + shared * found
                out[part > 0] = np.where(np.isnan(before) | (before == found), found, mixed)
        assert out is not None
        return out

    def _shares(self, batch: Batch, has_bars: NDArray[np.bool_]) -> Floats:
        """How much the pooled posterior counts for each sample."""
        if not self._pool.shape.size:
            return np.zeros(batch.count)
        sizes = batch.sizes()
        shares = np.where(sizes > 2, self._pool.share, 1.0)  # two values say nothing of their noise
        if not self._pool.source_scales.size:
            shares[sizes > LARGEST_POOLED] = 0.0
        if batch.bars is not None:
            shares[~has_bars] = 0.0
        return shares


def _plain_ends(batch: Batch, tails: Sequence[float]) -> Floats:
    out = np.empty((batch.count, len(tails), 2))
    for k, tail in enumerate(tails):
        out[:, k] = alone.ends(batch, tail)
    return out
