"""The result of `regress`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .._inputs import options
from .._inputs.arrays import frozen
from .._inputs.design import Design, predictors
from .._mle.intervals import ConfidenceInterval
from .._runtime import stored
from .solve import Plane

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FORMAT_VERSION = 1


class Regression:
    """What `regress` found.

    Attributes
    ----------
    coef : ndarray
        The coefficients, the intercept first.
    names : list of str
        Their names: "intercept", and the columns' own or else "x0", "x1", …
    n : int
        The number of rows used.
    """

    def __init__(self, design: Design, plane: Plane) -> None:
        self._design, self._plane = design, plane
        self.names, self.n = list(design.names), design.y.size
        # From the standardised coefficients to the user's.
        self._to_user = np.diag(1 / plane.spreads)
        if design.intercept:
            self._to_user[0] -= plane.centres / plane.spreads
        coef = plane.unit * (self._to_user @ plane.coef)
        coef[0] += plane.level
        self.coef: Floats = frozen(coef)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval[Floats]:
        """An interval for each coefficient, as two arrays shaped like `coef`."""
        reach = self._reach(self._to_user, confidence_level)
        return ConfidenceInterval(self.coef - reach, self.coef + reach)

    def predict(self, X: Any) -> Floats:
        """The fitted response for each row of `X`; NaN where a predictor is missing.

        If the model was fitted to named columns and `X` has names, they are matched by name.
        """
        columns, names, named, _ = predictors(X)
        wanted = self.names[self._design.intercept :]
        if named and self._design.named and names != wanted:
            if missing := [name for name in wanted if name not in names]:
                raise ValueError(f"X has no column {missing[0]!r}")
            columns = columns[[names.index(name) for name in wanted]]
        if len(columns) != len(wanted):
            raise ValueError(f"X has {len(columns)} column(s), but the model has {len(wanted)}")
        ones = np.ones((int(self._design.intercept), columns.shape[1]))
        return self._fitted(np.vstack([ones, columns]))

    def precisions(self) -> Floats:
        """E[1/σ² | the data] for each row, in the order of the input; NaN if it was left out."""
        out = np.full(self._design.used.size, np.nan)
        out[self._design.used] = self._plane.precisions
        return out

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """A table with a row for each coefficient: coef, ci_low and ci_high."""
        import pandas as pd

        return pd.DataFrame(
            self._columns(confidence_level), index=pd.Index(self.names, name="name")
        )

    def to_dict(self, confidence_level: float = 0.95) -> dict[str, Any]:
        """The names, n and the columns of `summary`, as strict JSON."""
        fields = {"response": self._design.response, "n": self.n, "names": self.names}
        fields |= self._columns(confidence_level) | {"confidence": float(confidence_level)}
        return stored.stamped(stored.plain(fields), FORMAT_VERSION)

    def plot(self, ax: Axes | None = None, *, confidence_level: float = 0.95) -> Axes:
        """Draw the rows, shaded by their σ, on `ax` or on a new pyplot figure.

        With one predictor that is the data, the line and its band. With more it is the residuals
        against the fitted values.
        """
        from . import picture

        design, precisions = self._design, self._plane.precisions
        if not self.n:
            raise ValueError("this result is NaN, so there is nothing to plot")
        if len(self.names) - design.intercept != 1:
            fitted = self._fitted(design.columns)
            return picture.residuals(ax, fitted, design.y - fitted, precisions, design.response)
        x = design.columns[-1]
        grid = np.array([np.ones(100), np.linspace(x.min(), x.max(), 100)])[not design.intercept :]
        line = grid[-1], self._fitted(grid), self._reach(self._standard(grid).T, confidence_level)
        labels = self.names[-1], design.response
        return picture.line(ax, (x, design.y, precisions), line, labels, confidence_level)

    def __repr__(self) -> str:
        terms = ", ".join(f"{n}={c:.6g}" for n, c in zip(self.names, self.coef, strict=True))
        return f"Regression({terms}; n={self.n})"

    def __getstate__(self) -> dict[str, Any]:
        state = {"design": self._design._asdict(), "plane": self._plane._asdict()}
        return stored.stamped(state, FORMAT_VERSION)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = stored.unstamped(state, FORMAT_VERSION)
        Regression.__init__(self, Design(**state["design"]), Plane(**state["plane"]))

    def _columns(self, confidence_level: float) -> dict[str, Any]:
        low, high = self.confidence_interval(confidence_level)
        return {"coef": self.coef, "ci_low": low, "ci_high": high}

    def _standard(self, columns: Floats) -> Floats:
        return (columns - self._plane.centres[:, None]) / self._plane.spreads[:, None]

    def _fitted(self, columns: Floats) -> Floats:
        return self._plane.level + self._plane.unit * (self._plane.coef @ self._standard(columns))

    def _reach(self, contrasts: Floats, confidence_level: float) -> Floats:
        """Half the interval for each row of `contrasts` times the standardised coefficients."""
        from scipy.special import stdtrit

        critical = -stdtrit(self._plane.freedom, (1 - options.level(confidence_level)) / 2)
        sizes = np.abs(contrasts).max(axis=1).clip(1e-300)
        scaled = contrasts / sizes[:, None]
        variances = np.einsum("ij,jk,ik->i", scaled, self._plane.covariance, scaled)
        out: Floats = critical * self._plane.unit * sizes * np.sqrt(np.abs(variances))
        return out
