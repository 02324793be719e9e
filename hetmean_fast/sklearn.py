"""`regress` as a scikit-learn estimator. It needs the extra: install hetmean_fast[sklearn]."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import wraps
from typing import Any, Self, TypeVar, cast

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from ._inputs.alignment import by_rows
from ._inputs.arrays import to_floats
from ._inputs.design import checked_design
from ._regression import standardise
from ._regression.api import solve
from ._regression.results import Regression
from ._runtime.floats import quiet_methods

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hetmean_fast.sklearn needs scikit-learn 1.6 or later: install hetmean_fast[sklearn]"
    ) from error

__all__ = ["HetmeanRegressor"]

# A sparse matrix is made dense to be fitted, if it has at most this many cells.
_MOST_CELLS = 50_000_000
# Weights are at least this share of the largest, or floating-point error would swamp a coefficient
# that only such rows determine.
_LEAST_WEIGHT = 1e-12

_Method = TypeVar("_Method", bound=Callable[..., Any])


def _warning_of_a_third_argument(fit: _Method) -> _Method:
    @wraps(fit)
    def warning(self: Any, *args: Any, **kwargs: Any) -> Any:
        if len(args) > 2 and args[2] is not None:
            warnings.warn(
                "the third argument of fit is `errors`, the standard errors of y, and not weights; "
                "name it as errors= or sample_weight=",
                stacklevel=3,
            )
        return fit(self, *args, **kwargs)

    return cast(_Method, warning)


@quiet_methods
class HetmeanRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression under noise of unknown and unequal size.

    A column that the earlier ones explain, as the last of a one-hot encoding is, gets a coefficient
    of zero. Sparse input is fitted as dense, up to 50 million cells.

    Parameters
    ----------
    fit_intercept : bool
        Whether to fit a constant.

    Attributes
    ----------
    coef_, intercept_
        As in scikit-learn's linear models.
    regression_ : Regression
        The whole result, for the columns that were kept: intervals, precisions and plots.

    See Also
    --------
    hetmean_fast.regress : The same fit as a function, with its method and references.

    Notes
    -----
    The model is that of `regress`, for an unknown variance function s and distribution G::

        y_i ~ N(x_i·β, σ_i²),   σ_i = s(x_i)·ε_i,   ε_i ~ G.

    Examples
    --------
    >>> model = HetmeanRegressor().fit([[0], [1], [2], [3], [4]], [1, 3, 5, 70, 9])
    >>> model.predict([[3]]).round(2)
    array([7.])
    """

    def __init__(self, *, fit_intercept: bool = True) -> None:
        self.fit_intercept = fit_intercept

    @_warning_of_a_third_argument
    def fit(self, X: Any, y: Any, errors: Any = None, *, sample_weight: Any = None) -> Self:
        """Fit the model.

        As everywhere in scikit-learn, `X`, `y` and `sample_weight` are matched by position.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The predictors.
        y : array_like of shape (n_samples,)
            The response.
        errors : array_like, optional
            Reported standard errors of `y`, as in `regress`. Passing them by position warns.
        sample_weight : array_like, optional
            Multiplies each row's weight in the fit. Only the ratios matter, and a row of weight 0
            is left out.

        Returns
        -------
        HetmeanRegressor
            This estimator, fitted.
        """
        checks = {"dtype": np.float64, "accept_sparse": "csr", "ensure_min_samples": 2}
        errors = by_rows(y, errors)[1]
        X, y = validate_data(self, X, y, y_numeric=True, **checks)
        X, case_weights = _dense(X), _case_weights(sample_weight, len(y))
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])])
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"X has more than one column named {twice[0]!r}")
        y = y if case_weights is None else np.ma.array(y, mask=case_weights == 0)
        if self.fit_intercept not in (False, True):
            raise ValueError(f"fit_intercept must be True or False, not {self.fit_intercept!r}")
        ones = int(self.fit_intercept)
        columns = dict(zip(names, X.T, strict=True))
        design = checked_design(columns, y, errors, bool(ones), "raise", spare=-np.inf)
        if not (kept := standardise.independent(design)):
            raise ValueError("every column of X is zero, so there is nothing to fit")
        features = [k - ones for k in kept[ones:]]
        design = design._replace(
            columns=design.columns[kept],
            names=[design.names[k] for k in kept],
            terms=[design.terms[k] for k in features],
        )
        solution = solve(design, None if case_weights is None else case_weights[design.used])
        self.regression_ = Regression(design, solution)
        self.intercept_ = float(self.regression_.coef[0]) if ones else 0.0
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[features] = self.regression_.coef[ones:]
        return self

    def predict(self, X: Any) -> Floats:
        """The fitted response for each row of `X`.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The predictors.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, accept_sparse="csr", reset=False)
        out: Floats = X @ self.coef_ + self.intercept_
        return out

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _dense(x: Any) -> Floats:
    if isinstance(x, np.ndarray):
        return x
    if x.shape[0] * x.shape[1] > _MOST_CELLS:
        raise ValueError(
            f"a sparse X is fitted as dense, up to {_MOST_CELLS:,} cells, but this one is "
            f"{x.shape[0]:,} x {x.shape[1]:,}; use fewer columns, or pass X.toarray()"
        )
    return np.asarray(x.toarray())


def _case_weights(sample_weight: Any, rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = to_floats(sample_weight, "sample_weight")
    if weights.shape not in ((), (rows,)):
        raise ValueError(f"X has {rows} rows, but sample_weight has shape {weights.shape}")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("sample_weight must be finite, and not negative")
    if not weights.any():
        raise ValueError("every sample_weight is zero, so there is nothing to fit")
    if np.count_nonzero(np.broadcast_to(weights, rows)) == 1:
        raise ValueError("only 1 sample has a sample_weight above zero, but two are needed")
    case_weights = np.where(weights > 0, np.maximum(weights / weights.max(), _LEAST_WEIGHT), 0.0)
    return None if case_weights.min() == 1 else case_weights
