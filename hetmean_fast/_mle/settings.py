"""The options of a fit, checked and put in the form that the driver takes."""

import math
from typing import Literal

from .._inputs.limits import LARGEST_VALUE, SMALLEST_SIGMA
from .._inputs.options import choice, count, number, positive
from .driver.solve import DEFAULT_MAX_ITER, Settings

Method = Literal["auto", "paper"]
METHODS = ("auto", "paper")

# The published recipe's limit on its outer and its inner loop.
_PAPER_MAX_ITER = 20
# Room for the history is set aside in advance; no ascent comes near this many iterations.
_LARGEST_MAX_ITER = 100_000


def checked_settings(
    method: str,
    sigma_min: float | None,
    sigma_max: float | None,
    tol: float | None,
    max_iter: int | None,
) -> Settings:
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
