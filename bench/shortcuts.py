"""What each constant that only saves time is worth: ``python -m bench.shortcuts [NAME ...]``.

It prints the time with the constant switched off, over the time with it.
"""

import multiprocessing
import os
import sys
import tempfile
import timeit
from contextlib import contextmanager
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import hetmean_fast as hm
from bench import samples
from bench.variance_functions import following
from hetmean_fast._average import tuning as average
from hetmean_fast._mle import tuning as mle
from hetmean_fast._regression import robust_start
from hetmean_fast._regression import tuning as regression
from hetmean_kernels import linear
from hetmean_kernels.compiler.jit import compile_from_now_on
from hetmean_kernels.posterior import known_errors

NEVER = 10**12


def regress(scenario, n, d, errors=None):
    problems = [samples.linear(scenario, n, d, seed) for seed in range(max(4000 // n, 1))]
    return lambda: [hm.regress(x[:, 1:], y, errors=errors) for x, y in problems]


def heteroskedastic(n):
    x, y, _, _ = following("two of three predictors", n, np.random.default_rng(0))
    return partial(hm.regress, x, y)


def pool(count, n, freedom=50):
    x = np.random.default_rng(0).standard_t(freedom, (count, n))
    return partial(hm.average, x, 1, pool=True, workers=1)


def fits(count, n):
    return partial(hm.fit_many, np.random.default_rng(0).standard_t(3, (count, n)), workers=1)


def cosmic_rays():
    rng = np.random.default_rng(0)
    stacks = rng.normal(size=(10, 4000, 9)) + 200 * (rng.random((10, 4000, 9)) < 0.02)
    return lambda: [hm.average(x, 1, pool=True, workers=1) for x in stacks]


def two_of_each_size():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(400), np.arange(400) // 2 + 20)
    errors = rng.lognormal(0, 0.5, groups.size)
    return partial(hm.combine, rng.normal(0, errors), errors=errors, groups=groups, pool=False)


SHORTCUTS = [
    (regression, "PIECE_ROWS", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "SUBSAMPLE", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "SEARCH_ROWS", NEVER, partial(regress, "equal", 20_000, 5)),
    (regression, "MOST_WORK", NEVER, partial(regress, "equal", 3000, 100)),
    (regression, "SIGN_ROWS", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "ROUNDING_ROWS", NEVER, partial(regress, "equal", 300_000, 2)),
    (regression, "VARIANCE_VALUES", NEVER, partial(heteroskedastic, 300_000)),
    (regression, "SMALL_MOVE", 0.0, partial(heteroskedastic, 2000)),
    (regression, "CLUSTER_ROWS", NEVER, partial(regress, "equal", 5000, 3)),
    (regression, "CLUSTER_COEFFICIENTS", NEVER, partial(regress, "equal", 500, 10)),
    (regression, "HOPELESS", np.inf, partial(regress, "equal", 100, 2, np.geomspace(0.1, 10, 100))),
    (average, "POOL_VALUES", NEVER, partial(pool, 5000, 100)),
    (average, "MOST_SAMPLES", NEVER, partial(pool, 20_000, 3, 3)),
    (average, "ROUGH_ROUNDS", 0, partial(pool, 4000, 5, 1)),
    (average, "NARROW_TOL", 1.0, cosmic_rays),
    (average, "UNPAIRED", 0.1, partial(pool, 100_000, 10, 3)),
    (average, "FEW_SAMPLES", 0, partial(pool, 12, 4, 1)),
    (average, "SHAPE_VALUES", 1e-6, partial(pool, 100, 3)),
    (average, "SMALL_SIGMA_PENALTY", 0.0, partial(pool, 100, 3)),
    (average, "ROUNDING_FREE_RANGE", (np.inf, 0), partial(pool, 500_000, 9)),
    (average, "NARROW_SHAPE", -1, partial(pool, 500_000, 9)),
    (average, "FIXED_SCALES", 0, partial(pool, 500_000, 9)),
]
# Numba freezes these into its code, so each value needs a process and a cache of its own.
COMPILED = [
    (mle, "LAST_STEP", 0.0, partial(fits, 2000, 100)),
    (regression, "NEAR_FLOOR", np.inf, partial(regress, "signals-sqrt", 10**6, 10)),
    (regression, "LAST_GAIN", 0.0, partial(regress, "six-decades", 200, 5)),
    (regression, "REFIT_GAIN", 0.0, partial(regress, "cauchy", 200, 2)),
    (regression, "ANY_GAIN", -np.inf, partial(regress, "equal", 100_000, 5)),
    (regression, "ROWS_EACH_KNOT", NEVER, partial(regress, "six-decades", 100_000, 2)),
    (average, "SMALLEST_BATCH", 1, two_of_each_size),
    (known_errors, "_NEGLIGIBLE", -1.0, partial(pool, 2000, 12)),
    (linear, "_LAST_GAIN", 1e-9, partial(regress, "equal", 2000, 10)),
]


def slowdown(time):
    """The median ratio of `time(True)` to `time(False)`, taken in turns for a few seconds."""
    time(True), time(False)
    ratios, end = [], timeit.default_timer() + 5
    while len(ratios) < 3 or timeit.default_timer() < end:
        ratios.append(time(True) / time(False))
    return np.median(ratios)


@cache
def prepared(row):
    return (SHORTCUTS + COMPILED)[row][3]()


def seconds(row, is_off):
    tuning, name, off, _ = (SHORTCUTS + COMPILED)[row]
    compile_from_now_on()
    robust_start._subsets.cache_clear()
    with patch.object(tuning, name, off if is_off else getattr(tuning, name)), threadpool_limits(1):
        return timeit.timeit(prepared(row), number=1)


@contextmanager
def fresh_process():
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, NUMBA_CACHE_DIR=folder),
        multiprocessing.get_context("spawn").Pool(1) as child,
    ):
        yield child


def measured(row):
    if row < len(SHORTCUTS):
        return slowdown(partial(seconds, row))
    with fresh_process() as on, fresh_process() as off:
        return slowdown(lambda is_off: (off if is_off else on).apply(seconds, (row, is_off)))


if __name__ == "__main__":
    hm.warmup("all")  # so that no constant is compiled into the shared cache while it is off
    for row, (_, name, *_) in enumerate(SHORTCUTS + COMPILED):
        if name in sys.argv[1:] or not sys.argv[1:]:
            print(f"{name:22} {measured(row):5.2f}", flush=True)
