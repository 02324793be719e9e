"""Noise profiles for simulation. Each maps (n, rng) to the n standard deviations of a sample.

>>> import numpy as np
>>> scenario = get("two-point", m=1, high=50)
>>> scenario.label, scenario(3, np.random.default_rng(0))
('two-point:high=50:m=1', array([ 1., 50., 50.]))
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

__all__ = ["NAMES", "Scenario", "from_errors", "get"]

_Sigmas = NDArray[np.float64]
# Keeps an exact power, such as 1000^(1/3), from being rounded down to the integer below.
_NUDGE = 1e-9


def _levels(n: int, *groups: tuple[float, float], rest: float) -> _Sigmas:
    """n values of σ: each group's (count, σ), and `rest` for the remainder."""
    sigmas, counts = np.empty(n), _counts(n, *(count for count, _ in groups))
    sigmas[:], first = rest, 0
    for count, (_, sigma) in zip(counts, groups, strict=True):
        sigmas[first : first + count] = sigma
        first += count
    return sigmas


def _counts(n: int, *wanted: float) -> list[int]:
    counts = [int(count + _NUDGE) for count in wanted]
    if sum(counts) > n:
        raise ValueError(f"a sample of {n} cannot hold {sum(counts)} special points")
    return counts


def _equal(n: int, rng: Generator, *, sigma: float = 5) -> _Sigmas:
    return _levels(n, rest=sigma)


def _quadratic(n: int, rng: Generator, *, step: float = 0.1) -> _Sigmas:
    return step * np.arange(1.0, n + 1)


def _signals(
    n: int,
    rng: Generator,
    *,
    exponent: float,
    m: float | None = None,
    low: float = 0.7,
    middle: float = 1,
    high: float = 150,
) -> _Sigmas:
    (count,) = _counts(n, n**exponent if m is None else m)
    return np.concatenate([rng.uniform(low, middle, count), rng.uniform(middle, high, n - count)])


def _two_point(
    n: int,
    rng: Generator,
    *,
    share: float = 0.01,
    m: float | None = None,
    low: float = 1,
    high: float = 30,
) -> _Sigmas:
    return _levels(n, (max(1, share * n) if m is None else m, low), rest=high)


def _three_point(
    n: int,
    rng: Generator,
    *,
    share: float = 0.05,
    m: float | None = None,
    low: float = 1,
    middle: float = 60,
    high: float = 100,
) -> _Sigmas:
    count = share * n if m is None else m
    return _levels(n, (count, low), (count, high), rest=middle)


def _needle(
    n: int, rng: Generator, *, alpha: float = 1.5, m: float | None = None, low: float = 1
) -> _Sigmas:
    return _levels(n, (2 * math.log(n) if m is None else m, low), rest=float(n) ** alpha)


def _student(n: int, rng: Generator, *, df: float = 3, scale: float = 1) -> _Sigmas:
    return scale * np.sqrt(df / rng.chisquare(df, n))


def _cauchy(n: int, rng: Generator, *, scale: float = 1) -> _Sigmas:
    return scale / np.abs(rng.standard_normal(n))


def _log_uniform(n: int, rng: Generator, *, low: float = 1e-3, high: float = 1e3) -> _Sigmas:
    return np.exp(rng.uniform(math.log(low), math.log(high), n))


_PROFILES: dict[str, Callable[..., _Sigmas]] = {
    "equal": _equal,
    "quadratic": _quadratic,
    "signals-cbrt": partial(_signals, exponent=1 / 3),
    "signals-sqrt": partial(_signals, exponent=1 / 2),
    "two-point": _two_point,
    "three-point": _three_point,
    "needle": _needle,
    "student-3": _student,
    "cauchy": _cauchy,
    "six-decades": _log_uniform,
}
NAMES = tuple(_PROFILES)


@dataclass(frozen=True)
class Scenario:
    """A named noise profile with the parameters that were changed. Make one with `get`.

    Calling it with n and a NumPy generator gives the n standard deviations of a sample.

    See Also
    --------
    get, simulate
    """

    name: str
    parameters: tuple[tuple[str, float], ...] = ()

    @property
    def label(self) -> str:
        """The scenario as it appears in tables, and as `get` and the command line accept it."""
        changes = (f"{key}={value!r}".removesuffix(".0") for key, value in self.parameters)
        return ":".join([self.name, *changes])

    def __call__(self, n: int, rng: Generator) -> _Sigmas:
        return _PROFILES[self.name](n, rng, **dict(self.parameters))


def get(name: str, **parameters: float) -> Scenario:
    """The scenario of this name, with parameters as keywords or written ``"needle:alpha=2"``.

    Parameters
    ----------
    name : str
        One of `NAMES`, with any parameters after colons.
    **parameters : float
        Positive values that replace the scenario's defaults.

    Returns
    -------
    Scenario

    See Also
    --------
    Scenario, simulate

    Notes
    -----
    "signals-cbrt", "signals-sqrt", "two-point", "three-point", "equal" and "quadratic" are the
    experiments of Han, Shetty and Shkrob (section 5.3 and appendix C.2).

    References
    ----------
    - Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
      Estimation. PMLR 336, 3076–3108.
    """
    name, *written = name.split(":")
    if name not in _PROFILES:
        raise ValueError(f"unknown scenario {name!r}; choose from {', '.join(NAMES)}")
    for key, _, text in (item.partition("=") for item in written):
        try:
            parameters.setdefault(key, float(text))
        except ValueError:
            raise ValueError(f"write the parameter {key!r} of {name} as {key}=NUMBER") from None
    known = list(inspect.signature(_PROFILES[name]).parameters)[2:]
    for key, value in parameters.items():
        if key not in known:
            raise ValueError(f"{name} has no parameter {key!r}; it has {', '.join(known)}")
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise ValueError(f"{key} of {name} must be a positive, finite number, not {value!r}")
        if key == "m" and value != int(value):
            raise ValueError(f"m of {name} must be a whole number, not {value!r}")
    return Scenario(name, tuple(sorted((key, float(value)) for key, value in parameters.items())))


@dataclass(frozen=True)
class FromErrors:
    """What `from_errors` returns."""

    function: Callable[[int, Generator], ArrayLike]

    def __call__(self, n: int, rng: Generator) -> ArrayLike:
        return self.function(n, rng)


def from_errors(
    function: Callable[[int, Generator], ArrayLike],
) -> Callable[[int, Generator], ArrayLike]:
    """A scenario with noise of any kind: skewed, rounded or dependent. It may be a decorator.

    Parameters
    ----------
    function : callable
        Takes (n, rng), and returns the n errors themselves, not their σ. The estimators see them as
        they are, in order, and the true value is 0.

    Returns
    -------
    callable
        A scenario for `simulate`, labelled with the function's name. It cannot be used with
        "known-sigma", "known-g" or "truncation", which need the true σ.

    See Also
    --------
    get, simulate

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> skewed = from_errors(lambda n, rng: rng.exponential(size=n) - 1)
    >>> hm.simulate(skewed, 200, estimators=["median"], measures=["bias"]).bias.round(1).tolist()
    [-0.3]
    """
    if not callable(function):
        raise TypeError(f"function must be a function of (n, rng), not {type(function).__name__}")
    return FromErrors(function)
