"""The work of one chunk: draw its samples into a table, and hand that to every estimator."""

import inspect
import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.compiler.signals import from_signal_handler

from .._inputs import options
from .._inputs.arrays import to_floats
from .._inputs.limits import LARGEST_VALUE
from .._mle.mixtures import checked_sigmas
from .._runtime.floats import quiet
from ..scenarios import FromErrors
from . import built_in
from .streams import generators
from .study import Arm, Estimator, Results, Task

# Two threads that draw samples this small at once spend their time handing over the GIL.
_SMALL_SAMPLE = 1000


class Outcome(NamedTuple):
    results: Results
    causes: dict[str, str]  # the first failure of each estimator that failed


@quiet
def run_chunk(task: Task, turn: AbstractContextManager[Any] | None = None) -> Outcome:
    """Run a chunk's repeats on the calling thread alone. The true mean is 0.

    `turn` is a lock that the threads of one process share, to draw small samples one at a time.
    """
    arm, level = task.arm, task.confidence_level
    with turn if turn and arm.n <= _SMALL_SAMPLE and not arm.own_scenario else nullcontext():
        x, sigmas = draw(arm, task.seed, range(task.chunk.first, task.chunk.end))
    outcome = Outcome(Results.empty(len(x), len(arm.estimators), level is not None), {})
    errors, ends, fingerprints = outcome.results
    fingerprints[:] = fingerprint(x)
    for column, (label, how) in enumerate(arm.estimators.items()):
        if isinstance(how, str):
            built_in.expect_samples(how, task.samples)
        # A built-in estimator takes the whole table. If it fails, the rows are tried one by one.
        waiting = [slice(None)] if isinstance(how, str) else _each_row(x)
        for rows in waiting:
            try:
                estimates, intervals = _estimates(how, x[rows], sigmas[rows], level)
            except MemoryError:
                raise
            except Exception as error:
                if isinstance(how, str) and from_signal_handler(error):
                    raise  # a user's own estimator may set time limits for itself
                if rows == slice(None):
                    waiting += _each_row(x)
                else:
                    outcome.causes.setdefault(label, f"{type(error).__name__}: {error}")
            else:
                errors[rows, column] = estimates
                if intervals is not None and level is not None:
                    ends[rows, column] = intervals
    return outcome


def draw(arm: Arm, seed: int, repeats: range) -> tuple[Floats, Floats]:
    """A row of values, and of their σ if known, for each repeat, from its own random stream."""
    n, of_errors = arm.n, isinstance(arm.profile, FromErrors)
    name = f"the {'errors' if of_errors else 'sigmas'} of {arm.label}"
    given, normals = np.empty((2, len(repeats), n))
    # A short loop for each step stays in the processor's caches, and takes a third less time.
    rngs = generators(arm, seed, repeats)
    for rng, row in zip(rngs, given, strict=True):
        values = arm.profile(n, rng)
        if not (type(values) is np.ndarray and values.dtype == np.float64):
            values = to_floats(values, name)
        if values.shape != (n,):
            raise ValueError(f"{name} have shape {values.shape}, for n = {n}")
        row[:] = values
    if not of_errors:
        for rng, row, normal in zip(rngs, given, normals, strict=True):
            rng.shuffle(row)
            rng.standard_normal(out=normal)
        return checked_sigmas(given, name) * normals, given
    if not (np.abs(given) <= LARGEST_VALUE).all():
        raise ValueError(f"{name} must be finite, at most {LARGEST_VALUE:g} in size")
    return given, given[:, :0]


def fingerprint(x: Floats) -> Floats:
    """A number for each row that any change moves, in large values or small, but not rounding."""
    sums: Floats = (np.sqrt(np.sqrt(np.abs(x))) * (1 + (x > 0))).sum(axis=1)
    return sums


def _each_row(x: Floats) -> list[slice]:
    return [slice(i, i + 1) for i in range(len(x))]


def _estimates(
    how: str | Estimator, x: Floats, sigmas: Floats, level: float | None
) -> tuple[Any, Any]:
    """The rows' estimates, and their intervals or None. The user's estimator gets one row."""
    if isinstance(how, str):
        return built_in.estimates(how, x, sigmas, level)
    result, interval = how(x[0].copy()), None
    if hasattr(result, "mu"):
        mu = result.mu
        if level is not None and hasattr(result, "confidence_interval"):
            interval = _at_level(result.confidence_interval, level)
        elif hasattr(result, "low") and hasattr(result, "high"):
            interval = result.low, result.high
    elif isinstance(result, tuple | list) or getattr(result, "ndim", 0) > 0:
        if len(result) != 3:
            raise ValueError(f"it must return mu or (mu, low, high), not {len(result)} values")
        mu, *interval = result
    else:
        mu = result
    if interval is not None:
        low, high = interval = tuple(math.nan if end is None else float(end) for end in interval)
        if low > high:
            raise ValueError(f"the interval's ends are reversed: low is {low:g}, and high {high:g}")
    return options.location("the estimate", mu), interval


def _at_level(confidence_interval: Any, level: float) -> Any:
    """A result's interval. An argument like statsmodels' alpha=0.05 takes 1 − level."""
    if not callable(confidence_interval):
        return confidence_interval
    parameters = inspect.signature(confidence_interval).parameters
    if "confidence_level" in parameters:
        return confidence_interval(confidence_level=level)
    if not (first := next(iter(parameters.values()), None)):
        return confidence_interval()
    if first.default < 0.5 if isinstance(first.default, float) else first.name == "alpha":
        level = 1 - level
    if first.kind is first.KEYWORD_ONLY:
        return confidence_interval(**{first.name: level})
    return confidence_interval(level)
