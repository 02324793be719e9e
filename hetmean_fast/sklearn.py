"""`regress` as a scikit-learn estimator. It needs the extra: install hetmean_fast[sklearn]."""

from typing import Any, Self

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from ._regression.plane import triangle
from ._regression.regress import regress

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hetmean_fast.sklearn needs scikit-learn 1.6 or later: install hetmean_fast[sklearn]"
    ) from error

__all__ = ["HetmeanRegressor"]

# A column is left out if less than this share of its length is its own.
_OWN_SHARE = 1e-7


class HetmeanRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Linear regression under noise of unknown and unequal size.

    A column that the earlier ones explain, as the last of a one-hot encoding is, gets a coefficient
    of zero.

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

    Examples
    --------
    >>> model = HetmeanRegressor().fit([[0], [1], [2], [3], [4]], [1, 3, 5, 70, 9])
    >>> model.predict([[3]]).round(2)
    array([7.])
    """

    def __init__(self, *, fit_intercept: bool = True) -> None:
        self.fit_intercept = fit_intercept

    def fit(self, X: Any, y: Any, errors: Any = None) -> Self:
        """Fit the model. `errors` are reported standard errors of `y`, as in `regress`."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        kept = _independent(X - X[0] if self.fit_intercept else X, self.fit_intercept)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])])
        columns = {names[k]: X[:, k] for k in kept} if kept else X[:, :0]
        self.regression_ = regress(columns, y, intercept=self.fit_intercept, errors=errors)
        self.intercept_ = float(self.regression_.coef[0]) if self.fit_intercept else 0.0
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[kept] = self.regression_.coef[int(self.fit_intercept) :]
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        out: Floats = validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_
        return out + self.intercept_


def _independent(x: Floats, centred: bool) -> list[int]:
    """The columns that those before them do not explain, few enough to leave a residual."""
    factor = triangle(x - x.mean(axis=0) if centred else x)
    kept, basis = list[int](), np.empty((len(factor), 0))
    for k, column in enumerate(factor.T):
        own = column - basis @ (basis.T @ column)
        own -= basis @ (basis.T @ own)
        if (
            np.linalg.norm(own) > _OWN_SHARE * np.linalg.norm(column)
            and len(kept) < len(x) - 1 - centred
        ):
            kept.append(k)
            basis = np.column_stack([basis, own / np.linalg.norm(own)])
    return kept
