"""The options of a fit, checked and put in the form that the driver takes."""

import math
from typing import Literal

import numpy as np

from .._inputs.limits import LARGEST_VALUE, SMALLEST_SIGMA
from .._inputs.options import choice, count, flag, number, positive
from .driver.batch import Starts
from .driver.solve import Settings
from .driver.tuning import DEFAULT_MAX_ITER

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


def checked_starts(starts: Starts, search: bool, method: str) -> Starts:
    """Keep the floors of earlier fits only if they are to take the place of the search."""
    if flag("search", search):
        return starts._replace(floors=np.full(starts.floors.size, np.nan))
    if method != "auto":
        raise ValueError(f"search=False is for the default method; {method!r} has no search")
    if starts.floors.size and np.isnan(starts.floors).all() and starts.sigmas.size == 0:
        raise ValueError("search=False needs an earlier result as start")
    return starts
