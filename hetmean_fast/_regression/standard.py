"""The rows in standard units, and in an order that depends only on what they hold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.samples.standard import WILD

from .._inputs.design import Design
from .plane import Problem

# A row with a predictor beyond this many spreads is scaled down to it, so that the other rows are
# not lost in its rounding.
_LONGEST = 1e6
# A spread is taken from about so many of the sorted values.
_GLANCE = 1000


class Standard(NamedTuple):
    """The rows (x − centres) / spreads and (y − level) / unit, each divided by its `shrinkage`."""

    problem: Problem
    centres: Floats
    spreads: Floats
    level: float
    unit: float
    continuous: NDArray[np.bool_]  # whether each column has more than two values
    order: Integers  # each row's place in the design
    shrinkage: Floats


def standardised(design: Design, shares: Floats | None = None) -> Standard:
    found = [_location(column, design.intercept) for column in (*design.columns, design.y)]
    centres, spreads, continuous, reaches = np.transpose(found[:-1])
    level, unit, *_ = found[-1]
    if design.intercept:
        centres[0], spreads[0] = 0.0, 1.0
    columns, shrinkage = design.columns - centres[:, None], np.ones(design.y.size)
    with np.errstate(over="ignore"):
        columns /= spreads[:, None]
        if reaches.max() > _LONGEST:
            columns = np.nan_to_num(columns)
            shrinkage = np.maximum(np.abs(columns).max(axis=0) / _LONGEST, 1.0)
            columns /= shrinkage
        y = ((design.y - level) / shrinkage / unit).clip(-WILD, WILD)
    order = _order(columns, [each for each in (shares, design.bars, y) if each is not None])
    problem = Problem(columns.take(order, axis=1), y[order], np.eye(len(columns)))
    if shares is not None:
        problem = problem._replace(shares=shares[order] / shares[order].mean())
    return Standard(problem, centres, spreads, level, unit, continuous > 0, order, shrinkage[order])


def _location(values: Floats, centred: bool) -> tuple[float, float, bool, float]:
    """A centre and a spread that wild values do not move; whether there are more than two values;
    and how many spreads away the farthest is.
    """
    x = np.sort(values)
    centre, low, high = float(x[x.size // 2]) if centred else 0.0, float(x[0]), float(x[-1])
    below, above = x[: x.searchsorted(centre)], x[x.searchsorted(centre, "right") :]
    stride = (below.size + above.size) // _GLANCE + 1
    sizes = np.abs(np.concatenate([below[::stride], above[::-stride]]) - centre)
    sizes.sort()
    spread = float(sizes[(sizes.size - 1) // 2]) if sizes.size else 1.0
    continuous = x.searchsorted(low, "right") < x.searchsorted(high)
    return centre, spread, bool(continuous), max(centre - low, high - centre) / spread


def _order(columns: Floats, others: list[Floats]) -> Integers:
    """By a sum of the predictors in which unlike rows do not tie, and then by the last of `others`.

    So a slight change in a response moves no row past one that is unlike it.
    """
    key = np.zeros(columns.shape[1])
    for j, column in enumerate(columns):
        key += np.cos(j) * column
    order = np.argsort(key)
    ranked = key[order]
    return np.lexsort([*others, key]) if (ranked[1:] == ranked[:-1]).any() else order
