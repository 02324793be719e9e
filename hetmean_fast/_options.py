"""Checks on arguments other than the data."""

import math
from numbers import Integral, Real
from typing import Literal, TypeVar

from ._driver.solve import DEFAULT_MAX_ITER, LARGEST_VALUE, SMALLEST_SIGMA, Settings

Method = Literal["auto", "paper"]
NanPolicy = Literal["raise", "omit", "propagate"]
METHODS = ("auto", "paper")
NAN_POLICIES = ("raise", "omit", "propagate")

# The published recipe's limit on its outer and its inner loop.
_PAPER_MAX_ITER = 20
# Room for the history is set aside in advance; no ascent comes near this many iterations.
_LARGEST_MAX_ITER = 100_000

Choice = TypeVar("Choice", bound=str)


def choice(name: str, value: Choice, allowed: tuple[str, ...]) -> Choice:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def number(name: str, value: object) -> float:
    """`value` as a float, which may be infinite but not NaN."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, not NaN")
    return float(value)


def location(name: str, value: object) -> float:
    if abs(result := number(name, value)) > LARGEST_VALUE:
        raise ValueError(f"{name} must be finite, at most {LARGEST_VALUE:g} in size, not {result}")
    return result


def positive(name: str, value: object) -> float:
    if not 0 < (result := number(name, value)) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {result}")
    return result


def count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def worker_count(workers: object) -> int | None:
    return None if workers is None else count("workers", workers)


def settings(
    method: str,
    sigma_min: float | None,
    sigma_max: float | None,
    tol: float | None,
    max_iter: int | None,
) -> Settings:
    """Check a fit's options, and put them in the form that the driver takes."""
    default_iter = (
        _PAPER_MAX_ITER if choice("method", method, METHODS) == "paper" else DEFAULT_MAX_ITER
    )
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
