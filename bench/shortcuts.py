"""What each constant that only saves time is worth: ``python -m bench.shortcuts``.

It prints the time with the constant switched off, over the time with it.
"""

import timeit
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import hetmean_fast as hm
from bench.laws import following
from bench.samples import linear
from hetmean_fast._average import tuning as average
from hetmean_fast._regression import leverage
from hetmean_fast._regression import tuning as regression

NEVER = 10**12


def regress(scenario, n, d, errors=None):
    problems = [linear(scenario, n, d, seed) for seed in range(max(4000 // n, 1))]
    return lambda: [hm.regress(x[:, 1:], y, errors=errors) for x, y in problems]


def law(n, unrelated=0):
    x, y, _, _ = following("two of three predictors", n, np.random.default_rng(0))
    return partial(hm.regress, np.c_[x, np.random.default_rng(1).normal(size=(n, unrelated))], y)


def pool(count, n, freedom=50):
    x = np.random.default_rng(0).standard_t(freedom, (count, n))
    return partial(hm.average, x, 1, pool=True, workers=1)


SHORTCUTS = [
    (regression, "PIECE_ROWS", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "GLANCE", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "SEARCH_ROWS", NEVER, partial(regress, "equal", 20_000, 5)),
    (regression, "MOST_WORK", NEVER, partial(regress, "equal", 3000, 100)),
    (regression, "BEND_ROWS", NEVER, partial(regress, "equal", 300_000, 10)),
    (regression, "RECORDING_ROWS", NEVER, partial(regress, "equal", 300_000, 2)),
    (regression, "LAW_VALUES", NEVER, partial(law, 300_000)),
    (regression, "NEGLIGIBLE_LAW", 0.0, partial(law, 100_000, 20)),
    (regression, "SMALL_MOVE", 0.0, partial(law, 2000)),
    (regression, "ROUGH_GAIN", 0.0, partial(regress, "six-decades", 200, 5)),
    (regression, "REFIT_GAIN", 0.0, partial(regress, "equal", 200, 2)),
    (regression, "ANY_GAIN", -np.inf, partial(regress, "equal", 100_000, 5)),
    (regression, "CLUSTER_ROWS", NEVER, partial(regress, "equal", 5000, 3)),
    (regression, "CLUSTER_COEFFICIENTS", NEVER, partial(regress, "equal", 500, 10)),
    (regression, "HOPELESS", np.inf, partial(regress, "equal", 100, 2, np.geomspace(0.1, 10, 100))),
    (average, "POOL_VALUES", NEVER, partial(pool, 5000, 100)),
    (average, "MOST_SAMPLES", NEVER, partial(pool, 20_000, 3, 3)),
    (average, "ROUGH_ROUNDS", 0, partial(pool, 4000, 5, 1)),
    (average, "FEW_SAMPLES", 0, partial(pool, 12, 4, 1)),
    (average, "SHAPE_VALUES", 1e-6, partial(pool, 100, 3)),
    (average, "TOLL", 0.0, partial(pool, 100, 3)),
    (average, "HARMLESS", (np.inf, 0), partial(pool, 500_000, 9)),
    (average, "PLAIN", -1, partial(pool, 500_000, 9)),
    (average, "FIXED_SCALES", 0, partial(pool, 500_000, 9)),
]


def slowdown(tuning, name, off, call):
    call()
    times = []
    for value in [getattr(tuning, name), off] * 3:
        leverage._subsets.cache_clear()
        with patch.object(tuning, name, value):
            times.append(timeit.timeit(call, number=1))
    return min(times[1::2]) / min(times[::2])


if __name__ == "__main__":
    hm.warmup("all")
    with threadpool_limits(1):
        for tuning, name, off, prepare in SHORTCUTS:
            print(f"{name:22} {slowdown(tuning, name, off, prepare()):5.2f}", flush=True)
