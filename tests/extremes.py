"""Values and errors at the extremes of the finite floats, through every call. See `test_bounds`."""

import warnings

import numba
import numpy as np

import hetmean_fast as hm
from hetmean_kernels.compiler.jit import compile_from_now_on
from hetmean_kernels.simd.lanes import load, splat, store, total

LARGEST = np.finfo(float).max
ENDS = np.array([5e-324, 1e-308, 1e-160, 1e-20, 1, 1e20, 1e160, 1e308, LARGEST])
SIZES = 1, 2, 3, 5, 9, 17, 40, 130, 1001, 2500
# Fewer groups of the larger sizes: pooling tries a τ for each octave that the errors span.
GROUPS = {130: [1, 2, 3], 1001: [2], 2500: [2]}


def stray():
    """Say which of some reads and writes of eight numbers, in an array of ten, are caught."""
    read = numba.njit(lambda x, at: total(load(x, at)))
    write = numba.njit(lambda x, at: total(store(x, at, splat(x, 0.0))))
    for function in (read, write):
        for at in (2, 3, -1):
            try:
                function(np.zeros(30)[10:20], at)
                print("fine")
            except IndexError:
                print("stray")


def at_extremes(numbers, rng):
    """Some or most of the numbers at one or two of the ENDS, or all of them scaled to one."""
    with np.errstate(all="ignore"):
        scaled = (numbers * rng.choice([1, 1, *ENDS])).clip(-LARGEST, LARGEST)
    ends = rng.choice(rng.choice(ENDS, 2), numbers.shape) * np.sign(numbers)
    return np.where(rng.random(numbers.shape) < rng.choice([0, 0.1, 0.6, 1]), ends, scaled)


def drawn(shape, rng):
    x = rng.standard_t(2, shape) * rng.choice([1, 1, 30], shape[-1])
    return at_extremes(x.round() if rng.random() < 0.3 else x, rng), at_extremes(
        rng.lognormal(size=shape), rng
    )


def averages_and_fits(rng):
    n = rng.choice(SIZES)
    x, standard_errors = drawn((rng.choice(GROUPS.get(n, [1, 5, 17])), n), rng)
    groups, sources = np.indices(x.shape).reshape(2, -1)
    sources //= rng.choice([1, 1, 2, 5])  # as replicates
    errors = standard_errors.ravel() if rng.random() < 0.7 else None
    result = hm.combine(
        x.ravel(), errors=errors, groups=groups, sources=sources, pool=rng.random() < 0.7
    )
    assert ((x.min(1) <= result.mu) & (result.mu <= x.max(1))).all() or errors is None
    assert not np.isnan([result.mu, *result.confidence_interval()]).any()
    result.discounted(), result.weights(), result.p_value(), result.scatter, result.skewed
    if errors is not None:
        result.prediction_interval()
    assert np.isfinite(hm.average(x[0], errors=standard_errors[0]))
    if np.abs(x[0]).max() < 1e300:
        bounds = [{}, {}, {"sigma_min": rng.choice(ENDS)}, {"sigma_max": rng.choice(ENDS)}]
        fit = hm.fit(
            x[0],
            **rng.choice(bounds),
            method=rng.choice(["auto", "global", "paper"][: 2 if n > 40 else 3]),
            max_iter=20,
            workers=1,
        )
        fit.confidence_interval()


def regressions(rng):
    n, d = rng.choice([4, 9, 40, 300, 5000], p=[0.24] * 4 + [0.04]), rng.integers(1, 3)
    (y,), (errors,) = drawn((1, n), rng)
    design = drawn((n, d), rng)[0] if rng.random() < 0.4 else rng.normal(size=(n, d))
    hm.regress(design, y, errors=errors if rng.random() < 0.5 else None)


def run(calls, rounds=250):
    """Print how many rounds gave a result. The others may only refuse with a ValueError."""
    compile_from_now_on()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", hm.HetmeanWarning)
    answered = 0
    for seed in range(rounds):
        try:
            calls(np.random.default_rng(seed))
            answered += 1
        except ValueError as error:
            if not str(error) or isinstance(error, np.linalg.LinAlgError):
                raise
    print(answered)
