"""Compiling ahead of time."""

from typing import Literal

import numpy as np

from ._inputs import options

_CALLS = ("auto", "paper", "average", "regress")


def warmup(method: Literal["auto", "paper", "average", "regress"] = "auto") -> None:
    """Compile and cache now what one kind of call, and its intervals, would compile later.

    "auto" and "paper" are the methods of `fit`; "average" is for `combine` too. Call it while
    building an image, or once before a cluster job starts its workers.
    """
    options.choice("method", method, _CALLS)
    x = np.sinh(np.linspace(-3, 3.1, 100))
    if method == "average":
        from ._average.combine import combine

        large = combine(np.linspace(-1, 1.1, 2000) ** 5)  # peaked enough to need the fit
        large.confidence_interval()
        large.precisions()
        combine(x, groups=np.arange(100) % 7, workers=1).confidence_interval()
        combine(x.round(), errors=1e-3).precisions()  # rounded enough to need reading
    elif method == "regress":
        from ._regression.regress import regress

        regress(np.cos(x), x)
        regress(np.cos(x), x, errors=1.0)
        regress(np.arange(5000), np.tan(np.arange(5000)))  # many unequal rows use a table
    else:
        from hetmean_kernels.mixture import parallel

        from ._mle.fit import fit

        result = fit(x, method=method, workers=1)
        result.confidence_interval()
        result.gradient(1.0, workers=1)
        if method == "paper":
            parallel.warm_up()
