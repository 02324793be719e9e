"""`average` and `combine`, beside NumPy, astropy, pandas and statsmodels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.meta_analysis import combine_effects

import hetmean_fast as hm
from bench import rivals
from bench.samples import long_table, star_field
from bench.tables import AVERAGE_SIZES

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("n", AVERAGE_SIZES)
@pytest.mark.parametrize("side", ["one", "two", *rivals.AVERAGES])
def test_average(measure, sized, n, side):
    n = sized(n, min(n, 1000))
    x = np.random.default_rng(0).standard_t(3, (max(sized(600_000, 3000) // n, 1), n))
    if side in rivals.AVERAGES:
        found = measure(rivals.AVERAGES[side], x, axis=1, rounds=7)
    else:
        found = measure(hm.average, x, axis=1, workers=1 if side == "one" else 2, rounds=7)
    assert np.median(np.abs(found)) < 3 / np.sqrt(n)


@pytest.mark.parametrize("side", ["one", "two", "median", "clipped"])
def test_stack(benchmark, measure, sized, side):
    sky, frames = star_field(sized(2000, 60))
    call = {
        "one": lambda: hm.average(frames, 0, pool=True, workers=1),
        "two": lambda: hm.average(frames, 0, pool=True, workers=2),
        "median": lambda: np.median(frames, 0),
        "clipped": lambda: rivals.clipped_stack(frames),
    }[side]
    error = float(np.mean(np.abs(measure(call, rounds=2) - sky) / np.sqrt(sky)))
    benchmark.extra_info.update(error=error, memory=peak_memory(call) / frames.nbytes)
    assert error < 0.4


@pytest.mark.parametrize("side", ["combine", "pandas"])
def test_long_table(benchmark, measure, sized, side):
    x, groups, sources = long_table(*sized((10**7, 10**6, 10**4), (3000, 300, 30)))
    call = {
        "combine": lambda: hm.combine(x, groups=groups, sources=sources).mu,
        "pandas": lambda: pd.Series(x).groupby(groups, sort=False).median(),
    }[side]
    error = float(np.abs(measure(call, rounds=1)).mean())
    benchmark.extra_info.update(error=error, memory=peak_memory(call) / (3 * x.nbytes))
    assert error < 0.5


@pytest.mark.parametrize("side", ["average", "loop", "statsmodels"])
def test_error_bars(measure, sized, side):
    rng = np.random.default_rng(0)
    x = rng.normal(0, errors := rng.lognormal(0, 0.8, (sized(10_000, 20), 10)))
    sets = list(zip(x, errors, strict=True))
    call = {
        "average": lambda: hm.average(x, 1, errors=errors, workers=1),
        "loop": lambda: [hm.combine(values, errors=bars).mu for values, bars in sets],
        "statsmodels": lambda: [combine_effects(v, e**2).mean_effect_re for v, e in sets],
    }[side]
    assert np.nanmedian(np.abs(measure(call, rounds=2))) < 0.4
