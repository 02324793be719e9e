"""`average`, which stands in for `np.median`, and `combine`, which gives a `Consensus`.

They are one estimator, `method.Method`. `combine` takes these steps:

1. Check and align the arguments (`by_rows`, `Slices`, `checked_labels`).
2. Replace each source's replicates in a group by their mean (`means_of`).
3. Learn the noise that the groups and sources share (`pooling.learn`).
4. Estimate each group's mean (`Method.estimates`). Intervals are computed on demand.

`average` takes steps 3 and 4 on the slices of an array (`arrays`, or `lazy` for Dask).
"""

import math
import sys
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .._inputs import options, output
from .._inputs.alignment import by_rows, like
from .._inputs.arrays import real_array
from .._inputs.errors import checked_errors
from .._inputs.labels import checked_labels
from .._inputs.libraries import lazy_array
from .._inputs.options import NanPolicy
from .._inputs.samples import one_sample
from .._inputs.slices import Slices, checked_axes
from .._inputs.units import for_table
from .._inputs.wrappers import Unwrapped
from .._runtime.floats import quiet
from .._runtime.warnings import empty, warn
from . import arrays, pooling, posterior
from .method import Method
from .replicates import means_of
from .results import Consensus


def average(
    a: Any,
    axis: int | tuple[int, ...] | None = None,
    out: Any = None,
    overwrite_input: bool = False,
    *,
    errors: Any = None,
    pool: bool = False,
    keepdims: bool = False,
    nan_policy: NanPolicy = "propagate",
    workers: int | None = None,
    progress: bool = False,
) -> Any:
    """Average measurements whose quality is unknown and may be unequal.

    Call it as you would `np.median`. On symmetric data the result is the posterior median of the
    common mean, under a broad prior on the noise. On skewed or multimodal data it falls back on
    the median. Inside ``@njit`` code it takes one array and no options.

    Parameters
    ----------
    a : array_like
        Real numbers, dates or time spans. Masked entries are left out, a quantity keeps its unit,
        and a Dask array stays lazy.
    axis : None, int or tuple of int
        The axes to average over; by default all.
    out : ndarray, optional
        An array of the result's shape, which is filled and returned.
    overwrite_input : bool
        Accepted, as by `np.median`. The input is never changed.
    errors : array_like, optional
        Reported standard errors, matched to `a` by any labels, and broadcast. They are evidence,
        not the truth. Zero, NaN and masked ones count as not reported; an infinite one leaves its
        value out.
    pool : bool
        Whether the slices learn from each other: the shape of the noise, the spread of its scale,
        and which positions along `axis` are the noisier.
    keepdims : bool
        Whether to keep the averaged axes, with length one.
    nan_policy : {"propagate", "omit", "raise"}
        Whether a NaN makes its slice's result NaN, is left out, or is an error.
    workers : int, optional
        The number of threads; by default one for each available core.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    scalar or array
        In the shape and type that `np.median` gives.

    Warns
    -----
    EmptySliceWarning
        If a slice has no values.

    See Also
    --------
    combine : The same estimator, with intervals, groups and sources.
    fit : The maximum likelihood estimator of the same model.

    Notes
    -----
    The model is that of Han, Shetty and Shkrob::

        x_i ~ N(μ, σ_i²),    σ_i ~ G,    G unknown.

    Their estimator, `fit`, maximises the likelihood over G. This one is our own: it puts a flat
    prior on μ and a prior on G, and returns the median of the distribution::

        H = w · (posterior of μ) + (1 − w) · (confidence distribution of the sign test).

    The second term puts the mass C(n, k) / 2ⁿ between order statistics k and k + 1. The weight w
    falls as the sample departs from symmetry. It and the prior were fitted to simulated data.

    With `errors` e_i, the posterior is over the models::

        σ_i² = ε_i² · ((c · e_i)² + τ²),

    where c rescales every error, τ is a shared scatter, and ε_i is each value's own factor. With
    `pool`, the prior on the noise is learned from the slices (empirical Bayes).

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.average([[9.8, 9.9, 10.1, 10.2, 65535], [1, 2, 3, 4, 5]], axis=1).round(1)
    array([10.,  3.])
    """
    # In a loop over small samples, checking the options would take half the time.
    defaults = axis is out is errors is workers is None and pool is keepdims is progress is False
    if defaults and type(a) is np.ndarray and a.dtype == np.float64 and nan_policy == "propagate":
        mu = arrays.fast_path(Unwrapped(a), None)
        if mu is not None:
            return np.float64(mu)
    pool, lazy = options.flag("pool", pool), lazy_array(a)
    data = real_array(a, "a", times=True) if lazy is None else None
    checked = arrays.Options(
        checked_axes(axis, lazy.ndim if data is None else data.array.ndim),
        bool(keepdims),
        options.choice("nan_policy", nan_policy, options.NAN_POLICIES),
        options.worker_count(workers),
        bool(progress),
    )
    errors = None if errors is None else like(errors, a)
    if out is not None:
        output.check(out, checked.result_shape(lazy.shape if data is None else data.array.shape))
    if data is None:
        from .lazy import reduce

        result = reduce(lazy, errors, pool, checked)
    else:
        standard_errors = None if errors is None else checked_errors(errors, data)
        learned = arrays.learn(data, standard_errors, checked.axes) if pool else None
        result = arrays.reduce(data, standard_errors, learned, checked)
    return for_table(result, a, sys._getframe(1)) if out is None else output.filled(out, result)


@overload(average)  # type: ignore[untyped-decorator]
def _compiled(a: Any) -> Any:
    if isinstance(a, types.Array) and isinstance(
        a.dtype, types.Integer | types.Float | types.Boolean
    ):

        def of_array(a: Any) -> Any:
            return posterior.average_of(a)

        return of_array
    return None


@quiet
def combine(
    values: Any,
    *,
    errors: Any = None,
    groups: Any = None,
    sources: Any = None,
    pool: bool = True,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
    progress: bool = False,
) -> Consensus:
    """Combine measurements of one quantity, or of one for each group, with intervals.

    Parameters
    ----------
    values : array_like
        The measurements, in one dimension. Masked entries are left out. Other arguments that have
        its index in another order are aligned to it.
    errors : array_like, optional
        Reported standard errors, as in `average`.
    groups : array_like, optional
        For each value, a label of the quantity that it measures. Labels may be of any hashable
        type, and a table gives a tuple for each row.
    sources : array_like, optional
        For each value, a label of the instrument, laboratory or rater that it came from. Their
        noise is learned from all their values. Those of one source in one group share its bias, so
        they are averaged first, and count as one value.
    pool : bool
        Whether the groups learn their noise from each other. False averages each on its own.
    nan_policy : {"raise", "omit", "propagate"}
        Whether a NaN is an error, is left out, or makes its group's result NaN. A missing label
        is an error unless this is "omit", which leaves its row out.
    workers : int, optional
        The number of threads; by default one for each available core.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    Consensus
        The estimates, with intervals, p-values, weights and measures of heterogeneity.

    See Also
    --------
    average : The same estimator, along the axes of an array.
    Consensus : The result.
    regress : For a mean that depends on predictors.

    Notes
    -----
    Each group's estimate is a posterior median, as in `average`, for values x_i ~ N(μ, σ_i²).
    With `errors` e_i, the posterior is over the models::

        σ_i² = ε_i² · ((c · e_i)² + τ²),

    where c rescales every error, τ is a shared scatter, and ε_i is each value's own factor. With
    c = ε_i = 1 this is the usual random-effects model. With `pool`, the distributions of c, τ and
    ε are learned from all the groups (empirical Bayes), and so is a factor for each source.

    Replicate j of source i follows the one-way random-effects model::

        x_ij = μ + b_i + e_ij.

    The sources' means are then combined, with their standard errors as `errors`, so that τ is the
    standard deviation of the biases b_i. The τ that is reported is Paule and Mandel's.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
    - Paule and Mandel (1982). Consensus values and weighting factors. Journal of Research of the
      National Bureau of Standards 87, 377–385.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> result = hm.combine([10.1, 9.9, 10.0, 10.2, 14.0], errors=[0.1, 0.1, 0.1, 0.2, 0.01])
    >>> round(result.mu, 1), result.discounted().tolist()
    (10.0, [False, False, False, False, True])
    """
    options.choice("nan_policy", nan_policy, options.NAN_POLICIES)
    pool, workers = options.flag("pool", pool), options.worker_count(workers)
    # As in `average`, a plain small sample would spend half its time on the general route.
    alone = errors is groups is sources is None and progress is False
    if alone and type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1:
        rows = one_sample(values.copy())
        if values.size and (mu := posterior.estimate(rows.values)) is not None:
            mus, sizes = np.array([mu]), rows.edges[1:]
            return Consensus(rows, None, pooling.Pool(), mus, sizes, None, None, None, workers)
    values, errors, groups, sources = by_rows(values, errors, groups, sources)
    data = real_array(values, "values")
    if data.array.ndim != 1:
        hint = "; average takes an axis" if data.array.ndim else ""
        raise ValueError(f"values must be one-dimensional, but has shape {data.array.shape}{hint}")
    if (count := data.array.size) == 0:
        raise ValueError("values is empty")
    slices = Slices(data, None if errors is None else checked_errors(errors, data), ())
    x, standard_errors, has_nan, _ = slices.read((...,))
    if has_nan is not None and nan_policy == "raise":
        raise slices.nan_error("values")

    x, codes, names = x.ravel(), {}, {}
    for name, labels in (("groups", groups), ("sources", sources)):
        if labels is not None:
            codes[name], names[name] = checked_labels(labels, name, count, nan_policy)
            x[codes[name] < 0] = np.nan
    group_count = len(names["groups"]) if groups is not None else 1
    if has_nan is not None and nan_policy == "propagate":
        x[np.isin(codes["groups"], codes["groups"][has_nan]) if groups is not None else ...] = (
            np.nan
        )
    elif groups is None and math.isnan(x[0]) and np.isnan(x).all():
        raise ValueError("values is empty once NaN and masked values are left out")
    rows = one_sample(
        x, None if standard_errors is None else standard_errors.ravel(), codes.get("sources")
    )
    group_codes = codes.get("groups")

    means = None if sources is None else means_of(rows, group_codes, group_count, pool, workers)
    samples = rows.grouped(group_codes, group_count)[0] if means is None else means.samples
    learned = pooling.Pool()
    if pool and names:
        alike = means is not None and means.sigmas is not None
        learned = pooling.learn(samples, len(names.get("sources", ())), intervals=True, alike=alike)
    mus = samples.map(Method(learned).estimates, workers, progress=progress)
    sizes = samples.sizes()
    if means is not None:
        sizes = samples.totals(np.bincount(means.cells + 1)[1:])
    if groups is not None and nan_policy != "propagate" and not sizes.all():
        where = f"in {np.count_nonzero(sizes == 0)} of {sizes.size} groups"
        warn(type(empty())(f"{where}: {empty()}"))
    labelled = names.get("groups"), names.get("sources")
    return Consensus(rows, group_codes, learned, mus, sizes, *labelled, data.unit, workers, means)
