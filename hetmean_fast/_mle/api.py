"""The public functions `fit`, `npmle`, `fit_many` and `estimate`, and their options.

The algorithms are in `solver` and `search`, and in `paper` and `global_search` for those methods.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetmean_kernels.compiler.jit import Floats, also_compiled, jitable

from .._inputs import checks, options
from .._inputs.arrays import to_floats, unmasked_sample
from .._inputs.checks import CheckedSamples, many
from .._inputs.limits import LARGEST_VALUE, SMALLEST_SIGMA
from .._inputs.options import NanPolicy, choice, count, flag, number, positive
from .._runtime.floats import quiet
from .._runtime.warnings import empty, far_clump, not_converged, repeated, skewed, warn
from . import engine, tuning
from .results import Fit, Fits, at_far_clump, build, warnings_for
from .search import RECORD, Settings, Starts, fit_batch

Method = Literal["auto", "paper", "global"]

# Room for the history is set aside in advance; no ascent comes near this many iterations.
_LARGEST_MAX_ITER = 100_000
# Each method's default. The recipe's is the published one, for its outer and its inner loop.
_MAX_ITER = {"auto": tuning.DEFAULT_MAX_ITER, "paper": 20, "global": _LARGEST_MAX_ITER}


def checked_settings(
    method: str,
    sigma_min: float | None,
    sigma_max: float | None,
    tol: float | None,
    max_iter: int | None,
) -> Settings:
    default_iter = _MAX_ITER[choice("method", method, tuple(_MAX_ITER))]
    low = math.nan if sigma_min is None else positive("sigma_min", sigma_min)
    high = math.inf if sigma_max is None else number("sigma_max", sigma_max)
    if high <= 0:
        raise ValueError(f"sigma_max must be positive, not {high}")
    for name, bound in (("sigma_min", low), ("sigma_max", high)):
        if bound < SMALLEST_SIGMA or LARGEST_VALUE < bound < math.inf:
            raise ValueError(f"{name} must lie in [{SMALLEST_SIGMA:g}, {LARGEST_VALUE:g}]")
    if low > high:
        raise ValueError(f"sigma_min ({low}) must not exceed sigma_max ({high})")
    return Settings(
        low,
        high,
        math.nan if tol is None else positive("tol", tol),
        default_iter if max_iter is None else min(count("max_iter", max_iter), _LARGEST_MAX_ITER),
        False,
    )


def checked_starts(starts: Starts, search: bool, method: str) -> Starts:
    """Keep the σ_min of earlier fits only if they are to take the place of the search."""
    if flag("search", search):
        return starts._replace(floors=np.full(starts.floors.size, np.nan))
    if method != "auto":
        raise ValueError(f"search=False is for the default method, not {method!r}")
    if starts.floors.size and np.isnan(starts.floors).all() and starts.sigmas.size == 0:
        raise ValueError("search=False needs an earlier result as start")
    return starts


# ---- One sample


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
    method : {"auto", "paper", "global"}
        "paper" is the published recipe on 5,000-point grids, for comparison and replication.
        "global" finds the global maximum, and proves it to within `tol`.
    sigma_min, sigma_max : float, optional
        Bounds on the noise levels. By default the data choose the first, and there is no second.
    start : float or Fit, optional
        A warm start. It competes with the library's own starts, so a poor one does no harm.
    search : bool
        If False, ascend only from `start`, an earlier `Fit`: keep its `sigma_min`, look for no new
        cluster, and by default stop at a gap of 0.15·√n. For data that change slowly.
    tol : float, optional
        The gap (see Notes) at which to stop, by default max(0.01, 1e-6·n). Under "paper" it is the
        gain in log-likelihood at which to stop, by default 1e-6·n.
    max_iter : int, optional
        The limit on each loop: 200 by default, and 20 under "paper". Under "global" it also limits
        the splits of the range of μ, by default to 100,000.
    nan_policy : {"raise", "omit", "propagate"}
        Whether a NaN is an error, is left out, or makes the result NaN.
    workers : int, optional
        The most threads to use; 1 starts none. Only "paper" has work enough for several.

    Returns
    -------
    Fit
        The estimate `mu`, the fitted noise distribution, and a method for the interval.

    Warns
    -----
    ConvergenceWarning
        If the fit stops short of `tol`.
    SkewWarning
        If the data are clearly asymmetric.
    RepeatedValueWarning
        If a much repeated value may have captured the estimate.
    HetmeanWarning
        If the global maximum is at a clump of values far from the median.

    See Also
    --------
    average : Usually more accurate, if only the mean is wanted.
    fit_many : The same fit of many samples.
    npmle : The noise distribution around a known mean.

    Notes
    -----
    The model is x_i ~ N(μ, σ_i²), with the σ_i treated as draws from an unknown distribution G on
    [sigma_min, sigma_max]. Over μ and all such G, with weights w_j on atoms σ_j, it maximises::

        Σ_i ln f(x_i),    f(x) = Σ_j w_j · φ((x − μ)/σ_j) / σ_j

    It alternates Frank–Wolfe steps for G with a step in μ, as in section 5.2 of Han, Shetty and
    Shkrob. At the final μ, no other G can raise the log-likelihood by more than::

        gap = n · ln max D_G(σ),    D_G(σ) = mean_i φ((x_i − μ)/σ) / (σ · f(x_i))

    The likelihood has many local maxima in μ, and is unbounded as `sigma_min` falls to 0. The
    default method tries several starts and values of `sigma_min`, and keeps the fit of highest
    penalised likelihood. That search is not in the paper.

    "global" starts from that fit and keeps its `sigma_min`. Branch and bound on μ then finds the
    maximum over every μ and every G, and `gap` bounds what any other pair could add.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
      arXiv:2603.13499.
    - Wang (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing
      distribution. Journal of the Royal Statistical Society B 69, 185–198.

    Examples
    --------
    >>> import numpy as np, hetmean_fast as hm
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(3.0, np.repeat([0.01, 100.0], [20, 980]))
    >>> round(hm.fit(x).mu, 1), round(float(np.median(x)), 1)
    (3.0, -2.0)
    """
    settings = checked_settings(method, sigma_min, sigma_max, tol, max_iter)
    sample = checks.single(x, nan_policy, settings.sigma_max)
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

    Parameters
    ----------
    x : array_like
        The measurements, in one dimension.
    mu : float
        Their mean.
    sigma_min : float, optional
        By default the smallest residual that is not zero, below which the fit has no atom.
    start : Fit, optional
        An earlier result, whose noise distribution is a warm start.
    sigma_max, tol, max_iter, nan_policy, workers
        As in `fit`.

    Returns
    -------
    Fit
        With `mu` as given.

    See Also
    --------
    fit : Estimates the mean too.

    Notes
    -----
    This is the nonparametric maximum-likelihood estimate (NPMLE) of G. The log-likelihood is
    concave in G, and G is optimal if and only if, for every σ in the range::

        D_G(σ) = mean_i φ((x_i − μ)/σ) / (σ · f(x_i)) ≤ 1

    where f is the fitted density. See section 5.1 of Han, Shetty and Shkrob.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.
    - Lindsay (1983). The geometry of mixture likelihoods: a general theory. Annals of Statistics
      11, 86–94.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.npmle([-2.0, 2.0, 2.0], mu=0.0).sigmas
    array([2.])
    """
    settings = checked_settings("auto", sigma_min, sigma_max, tol, max_iter)._replace(hold_mu=True)
    if not isinstance(start, Fit | None):
        raise TypeError(f"start must be an earlier result, not {type(start).__name__}")
    sample = checks.single(x, nan_policy, settings.sigma_max)
    mu = options.location("mu", mu)
    checks.check_distance(sample, np.array([mu]), settings.sigma_max)
    return _fit_one(sample, "npmle", settings, mu, start, True, workers)


def _start_mu(start: float | Fit | None) -> float:
    if start is None:
        return math.nan
    return start.mu if isinstance(start, Fit) else options.location("start", start)


def _fit_one(
    sample: checks.CheckedSamples,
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
    result = build(
        records[0], details, sample.samples.values, int(sample.sizes[0]), method, settings
    )
    for warning in warnings_for(result):
        warn(warning)
    return result


# ---- Many samples


@quiet
def fit_many(
    samples: ArrayLike | Iterable[ArrayLike],
    *,
    axis: int = -1,
    method: Method = "auto",
    sigma_min: float | None = None,
    sigma_max: float | None = None,
    start: ArrayLike | Fit | Fits | Sequence[float | Fit | None] | None = None,
    search: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
    workers: int | None = None,
    progress: bool = False,
) -> Fits:
    """Fit many samples in parallel, with exactly the results of `fit` on each.

    Parameters
    ----------
    samples : array_like or sequence of array_like
        An array whose samples lie along `axis`, or a sequence of samples of any lengths.
    axis : int
        The axis of an array along which each sample lies.
    start : optional
        A number or `Fit` for all samples; or one for each, as an array, a sequence or a `Fits`.
    nan_policy : {"raise", "omit", "propagate"}
        Under "omit" a sample with no values left gives NaN, with a warning. Under "propagate" any
        invalid sample, an empty or infinite one too, gives NaN.
    workers : int, optional
        The number of threads; by default one for each available core.
    progress : bool
        Whether to show a progress bar on standard error.
    method, sigma_min, sigma_max, search, tol, max_iter
        As in `fit`.

    Returns
    -------
    Fits
        Arrays with one entry for each sample. Indexing gives a whole `Fit`.

    See Also
    --------
    fit : One sample, with the model and the method.
    average : Usually more accurate, if only the means are wanted.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.fit_many([[1.0, 2.0], [4.0, 5.0, 6.0]]).mu.round(2)
    array([1.5, 5. ])
    """
    settings = checked_settings(method, sigma_min, sigma_max, tol, max_iter)
    workers, axis = options.worker_count(workers), options.count("axis", axis, least=-64)
    checked = many(samples, axis, nan_policy, settings.sigma_max)
    starts = checked_starts(_starts(start, checked.shape), search, method)
    records, details = engine.fit_all(checked, method, settings, starts, workers, progress)
    fits = Fits(checked, records, details, method, settings, workers)
    _warn_once(fits, checked, method, settings.sigma_max, nan_policy)
    return fits


def _starts(start: Any, shape: tuple[int, ...]) -> Starts:
    total = math.prod(shape)
    if isinstance(start, Fit):
        start = [start] * total
    if isinstance(start, Fits) or (
        isinstance(start, Sequence) and any(isinstance(item, Fit) for item in start)
    ):
        if len(start) != total:
            raise ValueError(f"start has {len(start)} entries, but there are {total} samples")
        if isinstance(start, Fits):
            return start._as_starts()
        items, none = list(start), (np.empty(0), np.empty(0))
        mus = to_floats([item.mu if isinstance(item, Fit) else item for item in items], "start")
        floors = np.array([item.sigma_min if isinstance(item, Fit) else np.nan for item in items])
        atoms = [(item.sigmas, item.weights) if isinstance(item, Fit) else none for item in items]
    else:
        mus, atoms, floors = to_floats(start, "start"), [], None
        try:
            mus = np.broadcast_to(mus, shape).flatten()
        except ValueError:
            raise ValueError(f"start has shape {mus.shape}, but the fits have {shape}") from None
    if np.isinf(mus).any():
        raise ValueError("start must be finite, or NaN where a sample has none")
    return engine.pack_starts(mus, atoms, floors)


def _warn_once(
    fits: Fits, samples: CheckedSamples, method: str, sigma_max: float, nan_policy: str
) -> None:
    """Give one warning for each kind of trouble, with a count and the first sample that has it."""
    values = fits.repeated_value[has_repeat := ~np.isnan(fits.repeated_value)]
    far = at_far_clump(fits, samples, method, sigma_max)
    for flags, warning in (
        ((samples.sizes == 0) & (nan_policy == "omit"), empty()),
        (~fits.converged & (fits.n > 0), not_converged(method)),
        (fits.skewed, skewed()),
        (has_repeat, repeated(values[0] if values.size else math.nan)),
        (far, far_clump(fits.mu.flat[far.argmax()] if far.any() else math.nan)),
    ):
        if flags.any():
            first = samples.label(int(flags.argmax()))
            where = f"{flags.sum()} of {flags.size} samples, first {first}"
            warn(type(warning)(f"in {where}: {warning}"))


# ---- For the user's own compiled code


def _compiled(x: NDArray[Any]) -> float:
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = x[i]
    return _of_values(values)


@also_compiled(_compiled)
def estimate(x: NDArray[Any]) -> float:
    """Return ``fit(x).mu``, from inside ``@njit`` functions and ``prange`` loops.

    Parameters
    ----------
    x : ndarray
        One-dimensional, of integers or floats. It is not modified. In a call from Python, masked
        entries are left out.

    Returns
    -------
    float
        NaN if `x` is empty or holds a NaN, an infinity or a magnitude above 1e307. No warning is
        ever given, so screen doubtful data with `fit`.

    See Also
    --------
    fit : The whole result, with the model and the method.
    """
    return _of_values(unmasked_sample(x))


@jitable
def _of_values(values: Floats) -> float:
    if values.size == 0 or not np.abs(values).max() <= LARGEST_VALUE:
        return math.nan
    values.sort()
    spans, records = np.zeros((1, 2), np.int64), np.empty(1, RECORD)
    spans[0, 1] = values.size
    settings = Settings(math.nan, math.inf, math.nan, tuning.DEFAULT_MAX_ITER, False)
    absent = np.full(1, math.nan)
    starts = Starts(absent, absent, np.zeros(2, np.int64), np.empty(0), np.empty(0))
    fit_batch(values, spans, settings, starts, records)
    return float(records[0]["mu"])
