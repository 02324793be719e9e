"""`regress`, the public call."""

from typing import Any

from .._inputs import options
from .._inputs.design import checked_design
from .._inputs.options import NanPolicy
from .._runtime.floats import quiet
from .result import Regression
from .solve import solve, unknown


@quiet
def regress(
    X: Any, y: Any, *, intercept: bool = True, errors: Any = None, nan_policy: NanPolicy = "raise"
) -> Regression:
    """Fit a linear model to rows whose noise levels are unknown and may be very unequal.

    The size of the noise may follow the predictors or the fitted level. That is learned too.
    Where the learned model gains nothing or does not fit, the answer is Huber's. Far rows that
    would carry a fit off are left out of both.

    Parameters
    ----------
    X : array_like, DataFrame or dict
        The predictors: one column, or a row for each observation. Names of columns are kept.
        Dates and time spans count as seconds, and categories and text become dummies.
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
    return Regression(design, solve(design) if design.y.size else unknown(len(design.names), 0))
