"""`regress`, the public call."""

from typing import Any

import numpy as np

from .._inputs import options
from .._inputs.design import checked_design
from .._inputs.options import NanPolicy
from .result import Regression
from .solve import Plane, solve


def regress(
    X: Any, y: Any, *, intercept: bool = True, errors: Any = None, nan_policy: NanPolicy = "raise"
) -> Regression:
    """Fit a linear model to rows whose noise levels are unknown and may be very unequal.

    Parameters
    ----------
    X : array_like, DataFrame or dict
        The predictors: one column, or a row for each observation. Names of columns are kept.
        Dates and time spans count as seconds.
    y : array_like
        The response. A row that is masked, here or in `X`, is left out.
    intercept : bool
        Whether to add a constant, as the first coefficient.
    errors : array_like, optional
        Reported standard errors of `y`, which mean what they do in `average`.
    nan_policy : {"raise", "omit", "propagate"}
        Whether a row with a NaN is an error, is left out, or makes every coefficient NaN.

    Returns
    -------
    Regression

    Examples
    --------
    >>> import hetmean_fast as hm
    >>> hm.regress([0, 1, 2, 3, 4, 5, 6], [1.0, 3.1, 4.9, 7.0, 99.0, 11.1, 12.9]).coef.round(1)
    array([1., 2.])
    """
    options.choice("nan_policy", nan_policy, options.NAN_POLICIES)
    design = checked_design(X, y, errors, options.flag("intercept", intercept), nan_policy)
    if design.y.size:
        return Regression(design._replace(bars=None), solve(design))
    d = len(design.names)
    unknown = np.full(d, np.nan), np.full((d, d), np.nan), 1.0, np.empty(0)
    return Regression(design, Plane(np.zeros(d), np.ones(d), 0.0, 1.0, *unknown))
