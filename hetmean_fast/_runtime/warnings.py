"""The library's warnings, and their wording."""

import sys
import warnings


class HetmeanWarning(UserWarning):
    """The base class of every warning from hetmean_fast."""


class ConvergenceWarning(HetmeanWarning):
    """A fit stopped before it reached its tolerance."""


class SkewWarning(HetmeanWarning):
    """The data are clearly skewed, and the model assumes symmetric noise."""


class RepeatedValueWarning(HetmeanWarning):
    """One value repeats so often that it may have captured the estimate."""


class EmptySliceWarning(HetmeanWarning, RuntimeWarning):
    """Some samples have no values once the missing ones are left out, so their results are NaN."""


def empty() -> EmptySliceWarning:
    return EmptySliceWarning("there are no values to average, so the result is NaN")


def not_converged(method: str = "auto") -> ConvergenceWarning:
    if method == "global":
        return ConvergenceWarning(
            "the search stopped before it proved the maximum global, and gap says how much higher "
            "that could be. Raise max_iter if you set it; otherwise rounding error is the limit, "
            "and only a looser tolerance (tol) can be met"
        )
    return ConvergenceWarning(
        "the fit stopped before it converged; allow more iterations (max_iter) "
        "or a looser tolerance (tol)"
    )


def far_clump(mu: float) -> HetmeanWarning:
    return HetmeanWarning(
        f"the estimate, {mu:.15g}, is far from the median, at a clump of values that the model "
        "takes for the precise ones, and its interval means little. If they are outliers, remove "
        "them, raise sigma_min, or use the default method, which seeks the mean near the median"
    )


def skewed() -> SkewWarning:
    return SkewWarning(
        "the data are clearly skewed, but the model assumes symmetric noise: the estimate is the "
        "centre of the bulk, not the average. Transform the data (logarithms often help), or "
        "remove any codes for missing values"
    )


def repeated(value: float) -> RepeatedValueWarning:
    return RepeatedValueWarning(
        f"the value {value:.15g} repeats far more often than its neighbours and may have captured "
        "the estimate. If it stands for a missing reading, remove it; if it comes from rounding, "
        "set sigma_min to the rounding step"
    )


def warn(warning: Warning) -> None:
    """Warn at the user's own line, beyond our frames and those that `floats.quiet` adds."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("hetmean_fast.", "numpy._core")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
