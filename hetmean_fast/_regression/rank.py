"""The one test of rank: which columns do the ones before them explain?"""

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .._inputs.design import Design
from .plane import triangle
from .standard import ROUNDING, Standard, standardised

# A column is collinear if less than this share of its length is its own, or if no more is its own
# than a few roundings of its centre.
_OWN_SHARE = 1e-11


def first_dependent(factor: Floats, rows: Standard, kept: list[int] | slice = slice(None)) -> int:
    """The place of the first such column in the `triangle` of the `kept` ones, or else its size."""
    own = np.abs(factor.diagonal())
    limits = _OWN_SHARE * np.sqrt((factor * factor).sum(axis=0))[: own.size]
    count = _first(own <= limits)
    errors = (ROUNDING * rows.order.size**0.5 * np.abs(rows.centres) / rows.spreads)[kept]
    # Column j of the inverse, times own[j], is what column j takes from each one up to it.
    inherited = errors[:count] @ np.abs(np.linalg.inv(factor[:count, :count])) * own[:count]
    return _first(own[:count] <= limits[:count] + inherited)


def independent(design: Design) -> list[int]:
    """The columns that are left when each dependent one is dropped in turn."""
    rows, kept = standardised(design), list(range(len(design.names)))
    factor = triangle(rows.problem.basis.T)
    while (j := first_dependent(factor, rows, kept)) < min(factor.shape):
        factor, kept = triangle(np.delete(factor, j, axis=1)), kept[:j] + kept[j + 1 :]
    return kept[:j]


def check(factor: Floats, rows: Standard, design: Design) -> None:
    """Raise an error that names the first dependent column, and those that explain it."""
    if (j := first_dependent(factor, rows)) == len(design.names):
        return
    name, lengths = design.names[j], np.linalg.norm(factor, axis=0)
    if lengths[j] == 0:
        raise ValueError(f"column {name!r} is constant, so it has no coefficient; remove it")
    parts = np.linalg.solve(factor[:j, :j], factor[:j, j])
    others = np.flatnonzero(np.abs(parts) * lengths[:j] > 1e-6 * lengths[j])
    others = others[1:] if design.intercept and others.size > 1 and others[0] == 0 else others
    listed = ", ".join(repr(design.names[k]) for k in others)
    raise ValueError(f"column {name!r} is collinear with {listed}; remove one of them")


def _first(flags: np.ndarray) -> int:
    return int(flags.argmax()) if flags.any() else flags.size
