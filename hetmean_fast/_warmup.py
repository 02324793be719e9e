"""Compiling ahead of time."""

import subprocess
import sys
from typing import Literal

import numpy as np

from hetmean_kernels import parallel
from hetmean_kernels.compiler import threads
from hetmean_kernels.compiler.jit import compile_from_now_on
from hetmean_kernels.compiler.signals import forgiving

from ._inputs import options
from ._runtime.floats import quiet
from ._runtime.scheduler import as_finished

_X = np.sinh(np.linspace(-3, 3.1, 100))


@quiet
def warmup(
    method: Literal["auto", "paper", "global", "average", "regress", "all"] = "auto",
) -> None:
    """Compile and cache now what one kind of call, and its intervals, would compile later.

    Call it while building an image, once before a cluster job starts its workers, or before timing
    anything. From then on, this process runs only compiled code, and interprets nothing.

    Parameters
    ----------
    method : {"auto", "paper", "global", "average", "regress", "all"}
        "auto", "paper" and "global" are the methods of `fit`; "average" is for `combine` too; and
        "all" does every kind, on all cores.

    See Also
    --------
    fit, average, regress
    """
    options.choice("method", method, (*_STEPS, "all"))
    compile_from_now_on()
    steps = (
        _STEPS[method] if method != "all" else [step for group in _STEPS.values() for step in group]
    )
    cores = threads.available()
    if cores > 1 and not getattr(sys, "frozen", False):
        apart = [*steps] if method == "all" else []
        apart += [_prange_kernels] if _recipe in steps else []
        names = dict.fromkeys(step.__name__ for step in apart)
        list(as_finished(_in_a_child, names, min(cores, len(names))))
    for step in steps:  # which loads it, or compiles whatever a child could not leave in the cache
        step()


def _in_a_child(step: str) -> None:
    """Numba compiles on one thread. A fresh process, unlike a spawned one, runs no `__main__`."""
    code = (
        f"import sys; sys.path[:] = {list(map(str, sys.path))!r}; import {__name__} as own; "
        f"own.compile_from_now_on(); own.{step}()"
    )
    with forgiving():
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)


def _fits() -> None:
    from ._mle.api import fit

    result = fit(_X, workers=1)
    result.confidence_interval()
    result.gradient(1.0, workers=1)
    result.pdf(0.0)
    fit(np.tan(np.arange(250_000)))  # large enough for our own sort


def _recipe() -> None:
    from ._mle.api import fit

    fit(_X, method="paper", workers=1)
    parallel.warm_up(workers=1)


def _prange_kernels() -> None:
    """For a child alone: even loading them starts OpenMP, which the host's forks cannot survive."""
    parallel.warm_up(workers=None)


def _global() -> None:
    from ._mle.api import fit

    fit(_X, method="global")


def _averages() -> None:
    from ._average.api import combine

    large = combine(np.linspace(-1, 1.1, 2000) ** 5)  # peaked enough to need the fit
    large.confidence_interval()
    large.precisions()
    rounded = (9 * np.linspace(-1, 1.1, 300)).round()  # and large enough for that to be a bias
    combine(rounded).confidence_interval()


def _known_errors() -> None:
    from ._average.api import combine

    repr(combine(_X, groups=np.arange(100) % 7, workers=1))
    combine(_X.round(), errors=1e-3).precisions()  # rounded enough for that to be detected


def _regressions() -> None:
    from ._regression.api import regress

    regress(np.cos(_X), _X)
    regress(np.cos(_X), _X.round(), errors=1.0)
    regress(np.arange(5000), np.tan(np.arange(5000)))  # many unequal rows use a table


# In the order in which they are shared out, so the longest come first.
_STEPS = {
    "auto": [_fits],
    "average": [_averages, _known_errors],
    "regress": [_regressions],
    "global": [_global, _fits],
    "paper": [_recipe, _fits],
}
