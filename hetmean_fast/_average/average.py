"""`average`, the call that stands in for `np.median`."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from hetmean_kernels.compiler.private import show_overloads

from .._inputs import options, output
from .._inputs.alignment import like
from .._inputs.arrays import real_array
from .._inputs.bars import checked_bars
from .._inputs.libraries import lazy_array
from .._inputs.options import NanPolicy
from .._inputs.slices import checked_axes
from .._inputs.wrappers import Bare
from . import arrays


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
    common mean, under a broad prior on the noise. On skewed or lumpy data it falls back on the
    median. Inside ``@njit`` code it takes one array and no options.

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

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.average([[9.8, 9.9, 10.1, 10.2, 65535], [1, 2, 3, 4, 5]], axis=1).round(1)
    array([10.,  3.])
    """
    # In a loop over small samples, reading the options would take half the time.
    usual = axis is out is errors is workers is None and pool is keepdims is progress is False
    if usual and type(a) is np.ndarray and a.dtype == np.float64 and nan_policy == "propagate":
        mu = arrays.at_once(Bare(a), None)
        if mu is not None:
            return np.float64(mu)
    pool, lazy = options.flag("pool", pool), lazy_array(a)
    data = real_array(a, "a", times=True) if lazy is None else None
    chosen = arrays.Options(
        checked_axes(axis, lazy.ndim if data is None else data.array.ndim),
        bool(keepdims),
        options.choice("nan_policy", nan_policy, options.NAN_POLICIES),
        options.worker_count(workers),
        bool(progress),
    )
    errors = None if errors is None else like(errors, a)
    if out is not None:
        output.check(out, chosen.result_shape(lazy.shape if data is None else data.array.shape))
    if data is None:
        from .lazy import reduce

        result = reduce(lazy, errors, pool, chosen)
    else:
        bars = None if errors is None else checked_bars(errors, data)
        learned = arrays.learn(data, bars, chosen.axes) if pool else None
        result = arrays.reduce(data, bars, learned, chosen)
    return result if out is None else output.filled(out, result)


@overload(average)  # type: ignore[untyped-decorator]
def _compiled(a: Any) -> Any:
    if isinstance(a, types.Array) and isinstance(
        a.dtype, types.Integer | types.Float | types.Boolean
    ):
        from .posterior.embedded import average_of

        def of_array(a: Any) -> Any:
            return average_of(a)

        return of_array
    return None


# This module is imported on first use, which may be while Numba types the user's function.
show_overloads()
