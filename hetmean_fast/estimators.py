"""Estimators of the mean, for comparison. Each takes one sample and returns a float.

In `simulate` and its tables they go by the same names, with hyphens: "eb-paper", "known-g".
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hetmean_kernels.compiler.jit import Floats

from . import _classical
from ._average.api import average as _average
from ._inputs import checks, options
from ._inputs.alignment import by_rows
from ._mle.api import fit
from ._mle.known_g import of_mixture, of_rows
from ._mle.mixtures import as_mixture, checked_sigmas
from ._runtime.floats import quiet

__all__ = [
    "average",
    "biweight",
    "eb",
    "eb_global",
    "eb_paper",
    "huber",
    "known_g",
    "known_sigma",
    "mean",
    "median",
    "student",
    "trimmed",
    "truncation",
]


def average(x: ArrayLike) -> float:
    """The posterior median under a broad prior on the noise, ``hm.average(x)``."""
    return float(_average(_values(x), workers=1))


def eb(x: ArrayLike) -> float:
    """The default empirical Bayes estimate, ``fit(x).mu``.

    See Also
    --------
    fit, eb_paper

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.
    """
    return fit(x).mu


def eb_paper(x: ArrayLike) -> float:
    """The estimate of the published recipe, ``fit(x, method="paper").mu``.

    See Also
    --------
    fit, eb

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.
    """
    return fit(x, method="paper").mu


def eb_global(x: ArrayLike) -> float:
    """The global maximum of the likelihood, ``fit(x, method="global").mu``.

    See Also
    --------
    fit, eb
    """
    return fit(x, method="global").mu


@quiet
def mean(x: ArrayLike) -> float:
    """The sample mean."""
    return float(_values(x).mean())


@quiet
def median(x: ArrayLike) -> float:
    """The sample median."""
    return float(np.median(_values(x)))


@quiet
def trimmed(x: ArrayLike, share: float = _classical.TRIMMED_SHARE) -> float:
    """The mean without this `share` of the values at each end.

    See Also
    --------
    huber, biweight

    Notes
    -----
    It drops the ⌊share·n⌋ smallest and the ⌊share·n⌋ largest values.
    """
    if not 0 <= options.number("share", share) < 0.5:
        raise ValueError(f"share must be at least 0 and below 0.5, not {share}")
    return float(_classical.trimmed(_row(x), share)[0])


@quiet
def huber(x: ArrayLike, k: float = _classical.HUBER_K) -> float:
    """Huber's estimate, with its corner at `k` standard deviations as the MAD gives them.

    See Also
    --------
    biweight, student, trimmed

    Notes
    -----
    With s = MAD / 0.6745 held fixed, iteratively reweighted means solve::

        Σ_i clip((x_i − μ)/s, −k, k) = 0

    References
    ----------
    - Huber (1964). Robust estimation of a location parameter. Annals of Mathematical Statistics
      35, 73–101.
    """
    return float(_classical.huber(_row(x), options.positive("k", k))[0])


@quiet
def biweight(x: ArrayLike, c: float = _classical.BIWEIGHT_C) -> float:
    """One step of Tukey's biweight from the median, cut off at `c` MADs, as astropy has it.

    See Also
    --------
    huber, student

    Notes
    -----
    It is the mean with weights::

        w_i = max(1 − u_i², 0)²,    u_i = (x_i − median) / (c · MAD)
    """
    return float(_classical.biweight(_row(x), options.positive("c", c))[0])


@quiet
def student(x: ArrayLike) -> float:
    """The MLE under Student's t, with the scale and the degrees of freedom (1 to 50) fitted.

    See Also
    --------
    huber, biweight

    Notes
    -----
    For each df in 1, 1.5, 2, 3, 4, 6, 10, 20 and 50, μ and s² are iterated as the weighted mean and
    variance with the weights below. The df of highest likelihood is kept::

        w_i = 1 / (df·s² + (x_i − μ)²)
    """
    return float(_classical.student(_row(x))[0])


@quiet
def known_sigma(x: ArrayLike, sigmas: ArrayLike) -> float:
    """The mean weighted by 1/σ², for an oracle that knows each point's σ.

    Parameters
    ----------
    x : array_like
        The sample.
    sigmas : array_like
        The standard deviation of each value.

    Returns
    -------
    float

    See Also
    --------
    known_g

    Notes
    -----
    This is equation 1 of Han, Shetty and Shkrob::

        μ = Σ (x_i/σ_i²) / Σ (1/σ_i²)

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.

    Examples
    --------
    >>> known_sigma([0.0, 10.0], sigmas=[1.0, 2.0])
    2.0
    """
    x, sigmas = by_rows(x, sigmas)
    values = checks.single(x, "raise", math.inf).samples.values
    scales, used = checked_sigmas(sigmas), ~np.isnan(values)
    if scales.shape != values.shape:
        raise ValueError(f"x has shape {values.shape}, but sigmas has shape {scales.shape}")
    return float(_classical.known_sigma(values[None, used], scales[None, used])[0])


@quiet
def known_g(x: ArrayLike, sigmas: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The global MLE, for an oracle that knows the distribution of σ but not each point's σ.

    That distribution puts `weights` on `sigmas`, or equal weights by default.

    See Also
    --------
    known_sigma, eb

    Notes
    -----
    Branch and bound over the whole range of the sample finds the μ that maximises::

        Σ_i ln Σ_j w_j · φ((x_i − μ)/σ_j) / σ_j

    It is one of the two oracles in section 5.3 of Han, Shetty and Shkrob.

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.

    Examples
    --------
    >>> round(known_g([-40.0, 6.9, 7.0, 7.1, 90.0], sigmas=[0.1, 50.0]), 2)
    7.0
    """
    scales = checked_sigmas(sigmas)
    if weights is None and scales.ndim == 1 and scales.size > 0:
        return float(of_rows(_row(x), scales[None])[0])
    return of_mixture(_values(x), as_mixture(scales, weights))


@quiet
def truncation(
    x: ArrayLike,
    m: float,
    *,
    bound: float = _classical.TRUNCATION_BOUND,
    start: float = _classical.TRUNCATION_START,
) -> float:
    """Iterative truncation (Liang and Yuan, 2020), for a sample in which `m` points have σ ≤ 1.

    Parameters
    ----------
    x : array_like
        The sample.
    m : float
        The number of points with σ ≤ 1.
    bound, start : float
        Their B and μ₀: a bound on the error of the first guess, and that guess.

    Returns
    -------
    float

    See Also
    --------
    eb, median

    Notes
    -----
    From μ = `start` and δ = `bound` it runs ⌊log₂ B⌋ + 1 stages. Each repeats this step for
    ⌈64·n·ln n / m⌉ + 1 rounds, and then halves δ::

        μ ← mean(clip(x, μ − δ, μ + δ))

    References
    ----------
    - Liang and Yuan (2020). Learning Entangled Single-Sample Gaussians in the Subset-of-Signals
      Model. arXiv:2007.05557.
    """
    values, mu = _row(x), options.location("start", start)
    n, delta = values.size, options.positive("bound", bound)
    if not 1 <= options.number("m", m) <= n:
        raise ValueError(f"m must lie between 1 and the sample size {n}, not {m}")
    if delta < 1:
        raise ValueError(f"bound must be at least 1, not {bound}")
    return float(_classical.truncation(values, np.array([m], float), delta, mu)[0])


def _row(x: ArrayLike) -> Floats:
    return _values(x)[None]


def _values(x: ArrayLike) -> Floats:
    return checks.single(x, "raise", math.inf).used()
