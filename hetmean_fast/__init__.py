"""One mean from measurements of unknown and unequal quality, by empirical Bayes.

>>> import hetmean_fast as hm
>>> round(float(hm.average([9.9, 10.0, 10.1, 10.05, 9.95, 3.0, 25.0])), 2)
10.0
"""

import importlib
import sys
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
    from ._average.average import average
    from ._average.combine import combine
    from ._average.consensus import Consensus
    from ._mle.driver.embedded import estimate
    from ._mle.fit import fit, npmle
    from ._mle.intervals import ConfidenceInterval
    from ._mle.many import Fits, fit_many
    from ._mle.result import Fit, History
    from ._regression.regress import regress
    from ._regression.result import Regression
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
    "Consensus": "_average.consensus",
    "Fit": "_mle.result",
    "Fits": "_mle.many",
    "History": "_mle.result",
    "Regression": "_regression.result",
    "average": "_average.average",
    "combine": "_average.combine",
    "estimate": "_mle.driver.embedded",
    "fit": "_mle.fit",
    "fit_many": "_mle.many",
    "npmle": "_mle.fit",
    "regress": "_regression.regress",
    "simulate": "_simulation.run",
    "warmup": "_warmup",
}

keep_former_modules(sys.modules[__name__])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
