"""One mean from measurements of unknown and unequal quality, by empirical Bayes.

>>> import hetmean_fast as hm
>>> round(hm.fit([9.9, 10.0, 10.1, 10.05, 9.95, 3.0, 25.0]).mu, 2)
10.0
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._warnings import ConvergenceWarning, HetmeanWarning, RepeatedValueWarning, SkewWarning

if TYPE_CHECKING:
    from . import estimators, plots, scenarios, theory
    from ._driver.embedded import estimate
    from ._fit import fit, npmle, warmup
    from ._intervals import ConfidenceInterval
    from ._many import Fits, fit_many
    from ._result import Fit, History
    from ._simulation.run import simulate

__version__ = "0.1.0"
__all__ = [
    "ConfidenceInterval",
    "ConvergenceWarning",
    "Fit",
    "Fits",
    "HetmeanWarning",
    "History",
    "RepeatedValueWarning",
    "SkewWarning",
    "estimate",
    "estimators",
    "fit",
    "fit_many",
    "npmle",
    "plots",
    "scenarios",
    "simulate",
    "theory",
    "warmup",
]

# Each name is imported on first use, so that nobody waits for Numba, pandas or Matplotlib in vain.
_HOMES = {
    "ConfidenceInterval": "_intervals",
    "Fit": "_result",
    "Fits": "_many",
    "History": "_result",
    "estimate": "_driver.embedded",
    "fit": "_fit",
    "fit_many": "_many",
    "npmle": "_fit",
    "simulate": "_simulation.run",
    "warmup": "_fit",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
