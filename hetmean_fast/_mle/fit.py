"""Fitting one sample."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import options, samples
from .._inputs.options import NanPolicy
from .._runtime.floats import quiet
from .._runtime.warnings import warn
from . import engine
from .driver.solve import Settings
from .result import Fit, build, deserved_by
from .settings import Method, checked_settings, checked_starts


@quiet
def fit(
    x: ArrayLike,
    *,
    method: Method = "auto",
    sigma_min: float | None = None,
    sigma_max: float | None = None,
    start: float | Fit | None = None,
    search: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
) -> Fit:
    """Estimate the common mean of measurements whose noise levels are unknown and unequal.

    The mean and a normal scale mixture are fitted together by maximum likelihood.

    Parameters
    ----------
    x : array_like
        The measurements, in one dimension. Masked entries are left out.
    method : {"auto", "paper"}
        "paper" is the published recipe on 5,000-point grids, for comparison and replication.
    sigma_min, sigma_max : float, optional
        Bounds on the noise levels. By default the data choose the first, and there is no second.
    start : float or Fit, optional
        A warm start. It competes with the library's own starts, so a poor one does no harm.
    search : bool
        False climbs from `start`, an earlier `Fit`, alone: it keeps that fit's floor, looks for no
        new cluster, and by default stops at a gap of 0.15·√n. For data that change slowly.
    tol : float, optional
        The gap at which to stop, by default max(0.01, 1e-6·n). Under "paper" it is the gain in
        log-likelihood at which to stop, by default 1e-6·n.
    max_iter : int, optional
        The limit on each loop: 200 by default, and 20 under "paper".
    nan_policy : {"raise", "omit", "propagate"}
        Whether a NaN is an error, is left out, or makes the result NaN.
    workers : int, optional
        The most threads to use; 1 starts none. Only "paper" has work enough for several.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning, SkewWarning, RepeatedValueWarning

    Examples
    --------
    >>> import numpy as np, hetmean_fast as hm
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(3.0, np.repeat([0.01, 100.0], [20, 980]))
    >>> round(hm.fit(x).mu, 1), round(float(np.median(x)), 1)
    (3.0, -2.0)
    """
    settings = checked_settings(method, sigma_min, sigma_max, tol, max_iter)
    sample = samples.single(x, nan_policy, settings.sigma_max)
    return _fit_one(sample, method, settings, _start_mu(start), start, search, workers)


@quiet
def npmle(
    x: ArrayLike,
    mu: float,
    *,
    sigma_min: float | None = None,
    sigma_max: float | None = None,
    start: Fit | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
) -> Fit:
    """Fit the distribution of the noise levels alone, around a known mean `mu`.

    The options are those of `fit`, except that `sigma_min` is by default the smallest residual
    that is not zero, below which the maximum-likelihood fit has no atom.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.npmle([-2.0, 2.0, 2.0], mu=0.0).sigmas
    array([2.])
    """
    settings = checked_settings("auto", sigma_min, sigma_max, tol, max_iter)._replace(hold_mu=True)
    if not isinstance(start, Fit | None):
        raise TypeError(f"start must be an earlier result, not {type(start).__name__}")
    sample = samples.single(x, nan_policy, settings.sigma_max)
    mu = options.location("mu", mu)
    samples.check_reach(sample, np.array([mu]), settings.sigma_max)
    return _fit_one(sample, "npmle", settings, mu, start, True, workers)


def _start_mu(start: float | Fit | None) -> float:
    if start is None:
        return math.nan
    return start.mu if isinstance(start, Fit) else options.location("start", start)


def _fit_one(
    sample: samples.Samples,
    method: str,
    settings: Settings,
    mu: float,
    start: object,
    search: bool,
    workers: int | None,
) -> Fit:
    if isinstance(start, Fit):
        atoms, floors = [(start.sigmas, start.weights)], np.array([start.sigma_min])
        starts = engine.pack_starts(np.array([mu]), atoms, floors)
    else:
        starts = engine.pack_starts(np.array([mu]))
    starts = checked_starts(starts, search, method)
    workers = options.worker_count(workers)
    records, details = engine.fit_all(sample, method, settings, starts, workers)
    result = build(records[0], details, sample.values, int(sample.sizes[0]), method, settings)
    for warning in deserved_by(result):
        warn(warning)
    return result
