"""One mean from measurements of unknown and unequal quality, by empirical Bayes.

>>> import hetmean_fast as hm
>>> round(float(hm.average([9.9, 10.0, 10.1, 10.05, 9.95, 3.0, 25.0])), 2)
10.0
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._runtime.moved import keep_former_modules
from ._runtime.version import __version__ as __version__
from ._runtime.warnings import (
    ConvergenceWarning,
    EmptySliceWarning,
    HetmeanWarning,
    RepeatedValueWarning,
    SkewWarning,
)

if TYPE_CHECKING:
    from . import estimators, plots, scenarios, theory
    from ._average.api import average, combine
    from ._average.results import Consensus
    from ._mle.api import estimate, fit, fit_many, npmle
    from ._mle.intervals import ConfidenceInterval
    from ._mle.results import Fit, Fits, History
    from ._regression.api import regress
    from ._regression.results import Regression
    from ._simulation.run import simulate
    from ._warmup import warmup

__all__ = [
    "ConfidenceInterval",
    "Consensus",
    "ConvergenceWarning",
    "EmptySliceWarning",
    "Fit",
    "Fits",
    "HetmeanWarning",
    "History",
    "Regression",
    "RepeatedValueWarning",
    "SkewWarning",
    "average",
    "combine",
    "estimate",
    "estimators",
    "fit",
    "fit_many",
    "npmle",
    "plots",
    "regress",
    "scenarios",
    "simulate",
    "theory",
    "warmup",
]

# Each name is imported on first use, so that nobody waits for Numba, pandas or Matplotlib in vain.
_HOMES = {
    "ConfidenceInterval": "_mle.intervals",
    "Consensus": "_average.results",
    "Fit": "_mle.results",
    "Fits": "_mle.results",
    "History": "_mle.results",
    "Regression": "_regression.results",
    "average": "_average.api",
    "combine": "_average.api",
    "estimate": "_mle.api",
    "fit": "_mle.api",
    "fit_many": "_mle.api",
    "npmle": "_mle.api",
    "regress": "_regression.api",
    "simulate": "_simulation.run",
    "warmup": "_warmup",
}

keep_former_modules(__name__)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        if name == "average":  # its first use may be in a function that Numba is compiling
            importlib.import_module("hetmean_kernels.compiler.private").show_overloads()
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
