"""The result of `combine`."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.rounding import SD_PER_STEP

from .._inputs import options
from .._inputs.alignment import in_order
from .._inputs.arrays import frozen, real_array
from .._inputs.samples import Samples, one_sample
from .._inputs.units import magnitude, of_differences, with_unit
from .._mle.intervals import ConfidenceInterval
from .._runtime import stored
from .._runtime.floats import quiet_methods
from .._runtime.wording import to_scale
from . import heterogeneity, posterior, tuning
from .heterogeneity import Agreement, Scatter
from .method import Method
from .pooling import Pool
from .replicates import Means
from .rounding import TableRounding

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Pickle format 2 stores a pool's `rounding` in place of one sd; format 3 adds its
# `source_log_variances`; format 4 adds its `ratios`, and the means of replicates.
JSON_VERSION, FORMAT_VERSION = 1, 4
# A repr names at most this many discounted values.
_NAMED = 5


@quiet_methods
class Consensus:
    """The result of `combine`. With groups, each number is an array with an entry for each group.

    Attributes
    ----------
    mu : float or ndarray
        The estimate; a quantity if the values were.
    n : int or ndarray
        The number of values used.
    standard_error : float or ndarray
        Half the length of the 68.3% interval.
    scatter : float, ndarray or None
        τ, the scatter beyond the `errors`, or between sources beyond that of their replicates.
        Blunders (gross outliers) are left out. NaN for fewer than two errors, or sources.
    skewed : bool or ndarray
        Whether the values are too skewed or multimodal for the model. `mu` is then in effect their
        median; with `errors` or pooling, that or the centre of their bulk. Fewer than 25 values
        seldom show it. Replicates count by their means.
    groups, sources : ndarray or None
        The distinct labels, in order of first appearance.
    source_sigmas : ndarray or None
        Each source's typical σ, or that of its replicates. With `errors`, the factor by which its
        reported errors are too small.
    agreement : Agreement or None
        How well the reported errors agree with the scatter.

    See Also
    --------
    combine : Returns it, and describes the model.
    Fit : The result of the maximum likelihood estimator.

    Notes
    -----
    The estimate is the median of the distribution of μ that `average` describes. Intervals are
    equal-tailed, and the p-value is the smallest 1 − level at which the interval excludes the null.

    `scatter` is Paule and Mandel's τ: for values x_i with errors e_i, it is 0 or the root of::

        Q(τ) = Σ (x_i − m)² / (e_i² + τ²) = n − 1,

    where m is the mean weighted by 1 / (e_i² + τ²). The prediction interval is that of
    N(mu, τ² + standard_error²), averaged over the confidence distribution of τ that follows from
    Q(τ) ~ χ²(n − 1). It always contains the confidence interval.

    References
    ----------
    - Nagashima, Noma and Furukawa (2019). Prediction intervals for random-effects meta-analysis: a
      confidence distribution approach. Statistical Methods in Medical Research 28, 1689–1702.
    - Paule and Mandel (1982). Consensus values and weighting factors. Journal of Research of the
      National Bureau of Standards 87, 377–385.
    """

    def __init__(
        self,
        rows: Samples,
        group_codes: Integers | None,
        pool: Pool,
        mus: Floats,
        sizes: Integers,
        groups: NDArray[Any] | None,
        sources: NDArray[Any] | None,
        unit: Any,
        workers: int | None,
        means: Means | None = None,
    ) -> None:
        self._rows, self._group_codes, self._means = rows, group_codes, means
        self._averaged = rows if means is None else means.samples
        self._pool, self._mus, self._sizes = pool, frozen(mus), frozen(sizes)
        self._unit, self._workers = unit, workers
        self._method = Method(pool)
        self._cached_ends: dict[float, Floats] = {}
        self.groups, self.sources = groups, sources
        self.mu: Any = with_unit(self._per_group(self._mus), unit)
        self.n: Any = self._per_group(self._sizes)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval[Any]:
        """An equal-tailed interval for each mean.

        Parameters
        ----------
        confidence_level : float
            The interval's coverage, strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            The ends `low` and `high`. They are infinite for one value whose noise is unknown.
        """
        return self._interval(*self._ends(confidence_level))

    def prediction_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval[Any]:
        """An interval for the true value of a new study, which differs from the mean by `scatter`.

        It allows for the uncertainty in both the mean and τ, but not for blunders.

        Parameters
        ----------
        confidence_level : float
            The interval's coverage, strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            The ends `low` and `high`. They are infinite where τ is unknown.

        Raises
        ------
        ValueError
            If there were neither `errors` nor sources with replicates.
        """
        return self._interval(*self._predicted(confidence_level))

    def p_value(self, null: Any = 0.0) -> Any:
        """The two-sided p-value of each mean being `null`.

        Parameters
        ----------
        null : float or array_like
            One value, or one for each group. A Series is matched to the groups by its index.

        Returns
        -------
        float or ndarray
            The p-value of each group.
        """
        array, mask, unit = real_array(in_order(null, self.groups), "null", unit=self._unit)
        if unit is not None and self._unit is None:
            raise ValueError(f"null is in {unit}, but the values have no unit")
        if array.shape not in ((), self._mus.shape):
            raise ValueError(f"null has shape {array.shape}, but there are {self._mus.size} means")
        nulls = np.where(False if mask is None else mask, np.nan, array) + np.zeros(self._mus.size)
        p_values = self._samples.map(self._method.p_values, self._workers, nulls)
        return self._per_group(np.where(nulls == self._mus, 1.0, p_values))

    def weights(self) -> Floats:
        """Each value's share in its estimate, which is about the mean with these weights.

        Returns
        -------
        ndarray
            In the order of the input; 0 for a value left out. They sum to 1 in each group.
        """
        return self._split_by_row(self._samples.map(self._method.weights, self._workers), 0.0)

    def precisions(self) -> Floats:
        """The posterior mean of 1/σ² for each value. That of a mean is split among its replicates.

        Returns
        -------
        ndarray
            In the order of the input; NaN for a value left out.
        """
        return self._split_by_row(self._precisions, np.nan)

    def discounted(self) -> NDArray[np.bool_]:
        """Which values weigh much less than their reported errors, or the other values, suggest.

        Returns
        -------
        ndarray of bool
            In the order of the input.
        """
        flagged = self._by_row(
            heterogeneity.discounted(self._samples, self._mus, self._precisions), False
        )
        if self._means is not None:
            cells, rows = self._means.replicates(self._rows)
            precisions = cells.map(Method().precisions, self._workers)
            flagged[rows] |= heterogeneity.discounted(cells, self._averaged.values, precisions)
        return flagged

    @property
    def standard_error(self) -> Any:
        return with_unit(self._per_group(self._standard_errors()), of_differences(self._unit))

    @property
    def scatter(self) -> Any:
        if self._averaged.errors is None:
            return None
        return with_unit(self._per_group(self._scatter.taus()), of_differences(self._unit))

    @cached_property
    def skewed(self) -> Any:
        weights = self._samples.map(posterior.model_weights, self._workers)
        return self._per_group(frozen(weights < tuning.IN_EFFECT_THE_MEDIAN))

    @cached_property
    def agreement(self) -> Agreement | None:
        if self._rows.errors is None:
            return None
        return Agreement(
            *map(
                self._per_group,
                heterogeneity.agreement(self._rows.grouped(self._group_codes, self._mus.size)[0]),
            )
        )

    @cached_property
    def source_sigmas(self) -> Any:
        if self.sources is None:
            return None
        scales = self._pool.source_scales
        if self._means is not None and self._means.sigmas is not None:
            cells = one_sample(self._means.sigmas)
            sigmas = cells.grouped(self._averaged.sources, self.sources.size)[0].medians()
        elif self._pool.shape.size:
            sigmas = self._pool.usual_sigma() * (
                scales if scales.size else np.ones(self.sources.size)
            )
        else:  # nothing was pooled, so each source has only its own values' precisions
            assert self._rows.sources is not None
            errors = 1.0 if self._rows.errors is None else self._rows.errors
            with np.errstate(over="ignore", invalid="ignore"):
                ratios = self.precisions() * errors**2
            codes, ratios = self._rows.sources[~np.isnan(ratios)], ratios[~np.isnan(ratios)]
            with np.errstate(divide="ignore", invalid="ignore"):
                counts = np.bincount(codes, minlength=self.sources.size)
                sigmas = np.sqrt(counts / np.bincount(codes, ratios, self.sources.size))
        return with_unit(
            frozen(sigmas), of_differences(self._unit) if self._rows.errors is None else None
        )

    def to_frame(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """The results as a table.

        Parameters
        ----------
        confidence_level : float
            The interval's coverage, strictly between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each group: n, mu, ci_low, ci_high and, with errors, the `agreement`.
        """
        import pandas as pd

        index = (
            None
            if self.groups is None
            else pd.Index(self.groups, name="group", tupleize_cols=False)
        )
        return pd.DataFrame(self._columns(confidence_level), index=index)

    def to_dict(self, confidence_level: float = 0.95) -> dict[str, Any]:
        """The results as strict JSON, with None for NaN and infinity.

        Parameters
        ----------
        confidence_level : float
            The interval's coverage, strictly between 0 and 1.

        Returns
        -------
        dict
            The columns of `to_frame`, and format_version, confidence, unit, groups, sources and
            source_sigmas.
        """
        fields = {
            name: self._per_group(column)
            for name, column in self._columns(confidence_level).items()
        }
        sigmas = None if self.sources is None else magnitude(self.source_sigmas)
        fields |= {
            "confidence": float(confidence_level),
            "unit": None if self._unit is None else str(self._unit),
            "groups": self.groups,
            "sources": self.sources,
            "source_sigmas": sigmas,
        }
        return stored.stamped(stored.plain(fields), JSON_VERSION)

    def plot(
        self, ax: Axes | None = None, *, kind: str | None = None, confidence_level: float = 0.95
    ) -> Axes:
        """Draw a forest plot.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new pyplot figure.
        kind : {"values", "groups", "sources"}, optional
            "values" shows each value's reported error, posterior σ and weight, above the consensus.
            "groups", the default if there are groups, shows each group's interval and statistics.
            "sources" shows each source's σ.
        confidence_level : float
            The intervals' coverage, strictly between 0 and 1.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from . import plots

        kind = kind or ("values" if self.groups is None else "groups")
        options.choice("kind", kind, ("values", "groups", "sources"))
        unit = "" if self._unit is None else f" ({self._unit})"
        if kind == "sources":
            if self.sources is None:
                raise ValueError("this result has no sources; pass sources= to combine")
            sigmas = magnitude(self.source_sigmas)
            label = f"noise level σ{unit}" if self._rows.errors is None else "σ / reported error"
            return plots.sources(ax, self.sources, sigmas, label)
        if (kind == "groups") != (self.groups is not None):
            raise ValueError(
                f"kind={kind!r} needs a result {'with' if kind == 'groups' else 'without'} groups"
            )
        summary = plots.Summary(self._mus, self._ends(confidence_level), confidence_level)
        if self._averaged.errors is not None:
            summary = summary._replace(
                taus=self._scatter.taus(),
                blunders=self._scatter.blunders,
                i_squared=self.agreement and np.atleast_1d(self.agreement.i_squared),
                predicted=self._predicted(confidence_level),
            )
        if self.groups is not None:
            return plots.groups(ax, self.groups, summary, f"estimate{unit}")
        if not np.isfinite(self._mus[0]):
            raise ValueError("this result is not finite, so there is nothing to plot")
        rows = self._row_labels(), self._rows.values, self._rows.errors, self.precisions()
        return plots.values(
            ax, plots.Rows(*rows, self.weights(), self.discounted()), summary, f"value{unit}"
        )

    def __repr__(self) -> str:
        if self.groups is not None:
            sources = "" if self.sources is None else f", sources={self.sources.size}"
            many = self.skewed.sum() > tuning.SKEWED_BY_CHANCE * self.groups.size
            skewed = f", {self.skewed.sum()} skewed: {self._skew_note()}" if many else ""
            return f"Consensus(groups={self.groups.size}, n={self._sizes.sum()}{sources}{skewed})"
        low, high = (float(end[0]) for end in self._ends(0.95))
        mu, *ends = (to_scale(value, high - low) for value in (float(self._mus[0]), low, high))
        unit = "" if self._unit is None else f" {self._unit}"
        text = f"Consensus(mu={mu}{unit}, 95% interval {ends[0]} to {ends[1]}, n={self.n}"
        if self._means is not None:
            text += f" from {self._averaged.values.size} sources"
            text += "" if self.scatter is None else f", scatter={self._scatter.taus()[0]:.3g}"
        if (check := self.agreement) is not None and check.dof:
            text += f", chi2/dof={check.chi2:.1f}/{check.dof}, Birge ratio {check.birge_ratio:.2f}"
            if (rows := np.flatnonzero(self.discounted())).size:
                named = ", ".join(map(repr, self._row_labels()[rows[:_NAMED]].tolist()))
                named = named if self.sources is not None else f"position {named}"
                text += f", discounted: {named}{', …' * (rows.size > _NAMED)}"
        return text + f", skewed: {self._skew_note()}" * bool(self.skewed) + ")"

    def __getstate__(self) -> dict[str, Any]:
        count, means = self._mus.size, None
        if self._means is not None:
            samples = self._means.samples
            table = _stored_table(samples, None if self.groups is None else samples.owners(), count)
            means = {"table": table, "cells": self._means.cells, "sigmas": self._means.sigmas}
        state = {
            "table": _stored_table(self._rows, self._group_codes, count),
            "pool": stored.by_keys(self._pool),
            "mus": self._mus,
            "sizes": self._sizes,
            "groups": self.groups,
            "sources": self.sources,
            "unit": self._unit,
            "workers": self._workers,
            "means": means,
        }
        return stored.stamped(state, FORMAT_VERSION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.unstamped(state, FORMAT_VERSION)
        rows, group_codes = _restored_table(state.pop("table"))
        if means := state.get("means"):
            cells, labels = _restored_table(means["table"])
            samples = cells.grouped(labels, state["mus"].size)[0]
            state["means"] = Means(samples, means["cells"], means["sigmas"])
        state["pool"] = _restored_pool(stored.by_fields(state["pool"]))
        Consensus.__init__(self, rows, group_codes, **state)

    @cached_property
    def _gathered(self) -> tuple[Samples, Integers | slice]:
        labels = self._group_codes if self._means is None else None
        return self._averaged.grouped(labels, self._mus.size)

    @property
    def _samples(self) -> Samples:
        return self._gathered[0]

    @cached_property
    def _precisions(self) -> Floats:
        return self._samples.map(self._method.precisions, self._workers)

    @cached_property
    def _scatter(self) -> Scatter:
        return heterogeneity.scatter(self._samples, self._mus, self._standard_errors())

    def _standard_errors(self) -> Floats:
        low, high = self._ends(1 - 2 * posterior.ONE_SIGMA)
        return np.asarray(0.5 * high - 0.5 * low)

    def _skew_note(self) -> str:
        plain = self._method.is_plain(self._samples)
        target = "in effect the median" if plain else "the centre of the bulk or the median"
        return f"the estimate is {target}, not the mean"

    def _ends(self, confidence_level: float) -> tuple[Floats, Floats]:
        """The ends of each interval, cached by level."""
        tail = (1 - options.level(confidence_level)) / 2
        tail = round(tail, 15) or tail  # (1 − 0.95) / 2 is not quite 0.025
        if tail not in self._cached_ends:
            tails = np.full((self._mus.size, 1), tail)
            self._cached_ends[tail] = self._samples.map(self._method.ends, self._workers, tails)
        ends = self._cached_ends[tail][:, 0]
        return np.minimum(ends[:, 0], self._mus), np.maximum(ends[:, 1], self._mus)

    def _predicted(self, confidence_level: float) -> tuple[Floats, Floats]:
        if self._averaged.errors is None:
            raise ValueError(
                "a prediction interval needs errors=, or sources with replicates, to tell the "
                "scatter of the true values from that of their measurement"
            )
        low, high = self._ends(confidence_level)
        half_width = self._scatter.half_width(self._standard_errors(), (1 - confidence_level) / 2)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.minimum(low, self._mus - half_width), np.maximum(high, self._mus + half_width)

    def _interval(self, low: Floats, high: Floats) -> ConfidenceInterval[Any]:
        unit = self._unit
        return ConfidenceInterval(
            with_unit(self._per_group(low), unit), with_unit(self._per_group(high), unit)
        )

    def _columns(self, confidence_level: float) -> dict[str, NDArray[Any]]:
        low, high = self._ends(confidence_level)
        columns = {"n": self._sizes, "mu": self._mus, "ci_low": low, "ci_high": high}
        if self.agreement is not None:
            columns |= {
                key: np.atleast_1d(column) for key, column in self.agreement._asdict().items()
            }
        return columns

    def _per_group(self, values: NDArray[Any]) -> Any:
        """One entry for each group, or a scalar if there are no groups."""
        return values.item(0) if self.groups is None else values

    def _by_row(self, amounts: NDArray[Any], fill: Any) -> NDArray[Any]:
        """From the order of the samples to that of the input, with `fill` for rows left out."""
        out = np.full(self._averaged.values.size, fill, amounts.dtype)
        out[self._gathered[1]] = amounts
        return out if self._means is None else np.append(out, fill)[self._means.cells]

    def _split_by_row(self, amounts: Floats, fill: float) -> Floats:
        """By row, with each mean's amount divided among its replicates."""
        out = self._by_row(amounts, fill)
        if self._means is not None:
            cells, rows = self._means.replicates(self._rows)
            out[rows] *= cells.map(Method().weights, self._workers)
        return out

    def _row_labels(self) -> NDArray[Any]:
        """Each row's source, or else its position."""
        if self.sources is None or not self.sources.size:
            return np.arange(self._rows.values.size)
        return self.sources[self._rows.sources]


def _stored_table(rows: Samples, groups: Integers | None, group_count: int) -> dict[str, Any]:
    columns = {"values": rows.values, "bars": rows.errors, "sources": rows.sources}
    return columns | {"groups": groups, "group_count": group_count}


def _restored_table(table: dict[str, Any]) -> tuple[Samples, Integers | None]:
    return one_sample(table["values"], table["bars"], table["sources"]), table["groups"]


def _restored_pool(pool: dict[str, Any]) -> Pool:
    if "blur" in pool:  # format 1 had one standard deviation of rounding, for every sample
        pool["rounding"] = {"step": pool.pop("blur") / SD_PER_STEP, "jitter": np.inf}
    if "ratios" not in pool:  # before format 4 they were fixed
        pool["ratios"] = np.array([0, 0.5, 1, 2, 4, np.inf])[: len(pool["masses"])]
    known = {
        name: value for name, value in pool["rounding"].items() if name in TableRounding._fields
    }
    return Pool(**pool)._replace(rounding=TableRounding(**known))
