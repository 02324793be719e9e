"""The estimators that a study knows by name, each applied to a whole table of samples."""

import math
from collections.abc import Callable

import numpy as np

from hetmean_kernels.compiler.jit import Floats, expect

from .. import _classical
from .._average.api import average, combine
from .._inputs import checks
from .._mle import engine, known_g
from .._mle.api import checked_settings
from .._mle.intervals import interval_batch
from .._mle.results import Fits

# Each takes the table.
_CLASSICAL: dict[str, Callable[[Floats], Floats]] = {
    "mean": lambda x: x.mean(axis=1),
    "median": lambda x: np.median(x, axis=1),
    "trimmed": _classical.trimmed,
    "huber": _classical.huber,
    "biweight": _classical.biweight,
    "student": _classical.student,
}
# Each takes the table, and the true σ of its values.
ORACLES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "known-sigma": _classical.known_sigma,
    "known-g": known_g.of_rows,
    "truncation": lambda x, sigmas: _classical.truncation(x, (sigmas <= 1).sum(axis=1).clip(1)),
}
# The `method` of `fit` behind each name.
_FITS = {"eb": "auto", "eb-paper": "paper", "eb-global": "global"}
NAMES = ("average", *_FITS, *_CLASSICAL, *ORACLES)


def estimates(
    name: str, x: Floats, sigmas: Floats, level: float | None
) -> tuple[Floats, Floats | None]:
    """Each row's estimate; and its interval, if there is a `level` and the estimator has one."""
    samples = checks.many(x, -1, "raise", math.inf)
    if name in _FITS:
        return _fits(samples, _FITS[name], level)
    if name != "average":
        return ORACLES[name](x, sigmas) if name in ORACLES else _CLASSICAL[name](x), None
    if level is None:
        return average(x, axis=1, workers=1), None
    result = combine(x.ravel(), groups=samples.samples.owners(), pool=False, workers=1)
    return result.mu, np.column_stack(result.confidence_interval(level))


def expect_samples(name: str, count: int) -> None:
    """Compile at once what so many samples would keep in the interpreter for too long."""
    if name in _FITS:
        engine.expect_fits(_FITS[name], count)
        expect(interval_batch, engine.INTERPRETED_FIT * count)
    if name == "known-g":
        expect(known_g.maximise_rows, known_g.INTERPRETED_SECONDS * count)


def _fits(
    samples: checks.CheckedSamples, method: str, level: float | None
) -> tuple[Floats, Floats | None]:
    """`fit_many` without its warnings, which cannot be caught safely on a thread."""
    settings = checked_settings(method, None, None, None, None)
    starts = engine.pack_starts(np.full(samples.shape, np.nan))
    fits = Fits(samples, *engine.fit_all(samples, method, settings, starts, 1), method, settings, 1)
    if method != "paper" and not fits.converged.all():  # the recipe may end at its cap by design
        raise ArithmeticError("the fit did not converge")
    return fits.mu, None if level is None else np.column_stack(fits.confidence_interval(level))
