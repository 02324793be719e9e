"""`average` and `combine`, beside NumPy, reducers, astropy, pandas and statsmodels."""

import os
import subprocess
import sys
import tracemalloc
from functools import partial

import bottleneck
import numpy as np
import pandas as pd
import pytest
from llvmlite.binding import get_host_cpu_features
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.stats.meta_analysis import combine_effects

import hetmean_fast as hm
from bench import rivals
from bench.samples import long_table, star_field
from bench.tables import AVERAGE_SIZES, CALL_SIZES, POOLS

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("n", AVERAGE_SIZES)
@pytest.mark.parametrize("side", ["one", "two", "rounded", "clustered", *rivals.AVERAGES])
def test_average(measure, sized, n, side):
    n = sized(n, min(n, 1000))
    x = np.random.default_rng(0).standard_t(3, (max(sized(600_000, 3000) // n, 1), n))
    if side in rivals.AVERAGES:
        found = measure(rivals.AVERAGES[side], x, axis=1, rounds=7)
    else:
        x = np.round(3 * x) / 3 if side == "rounded" else x
        if side == "clustered":
            x[:, : int(n**0.5)] /= 100
        found = measure(hm.average, x, axis=1, workers=2 if side == "two" else 1, rounds=7)
    assert np.median(np.abs(found)) < 3 / np.sqrt(n)


ON_AVX2 = """
import timeit, numpy as np, hetmean_fast as hm
hm.warmup("average")
for n in {sizes}:
    x = np.random.default_rng(0).standard_t(3, (max(600_000 // n, 1), n))
    calls = lambda: hm.average(x, 1, workers=1), lambda: np.median(x, 1)
    print(np.divide(*(min(timeit.repeat(call, number=1, repeat=9)) for call in calls)))
"""


def test_average_on_avx2(benchmark, tmp_path):
    """Both Numba and NumPy are kept from AVX-512."""
    if benchmark.disabled or not get_host_cpu_features().get("avx512f"):
        pytest.skip("compiles everything again, to keep a processor from its AVX-512")
    limits = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    limits |= {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", ON_AVX2.format(sizes=AVERAGE_SIZES)]
    options = {"env": os.environ | limits, "text": True}
    ratios = benchmark.pedantic(subprocess.check_output, (command,), options, rounds=1).split()
    benchmark.extra_info.update(ratios=list(map(float, ratios)))
    assert len(ratios) == len(AVERAGE_SIZES)


@pytest.mark.parametrize("n", CALL_SIZES)
@pytest.mark.parametrize("side", ["average", "errors", "interval", "median"])
def test_one_call(measure, sized, n, side):
    rows = list(np.random.default_rng(0).standard_t(3, (sized(500, 9), n)))
    errors = np.geomspace(0.5, 2, n)
    call = {
        "average": hm.average,
        "errors": lambda x: hm.average(x, errors=errors),
        "interval": lambda x: hm.combine(x).confidence_interval(),
        "median": np.median,
    }[side]
    assert np.isfinite(measure(lambda: list(map(call, rows)), rounds=15)).all()


@pytest.mark.parametrize("side", ["average", "median", "pandas", "bottleneck"])
def test_rolling(measure, sized, side):
    x = np.random.default_rng(0).standard_t(3, sized(200_000, 500))
    call = {
        "average": lambda: hm.average(sliding_window_view(x, 21), 1, workers=1),
        "median": lambda: np.median(sliding_window_view(x, 21), 1),
        "pandas": lambda: pd.Series(x).rolling(21).median(),
        "bottleneck": lambda: bottleneck.move_median(x, 21),
    }[side]
    assert np.nanmean(np.abs(measure(call, rounds=5))) < 0.4


@pytest.mark.parametrize(
    "side", ["one", "two", "median", "clipped", "reducers", "reducers_clipped"]
)
def test_stack(benchmark, measure, sized, side):
    sky, frames = star_field(sized(2000, 60))
    call = {
        "one": lambda: hm.average(frames, 0, pool=True, workers=1),
        "two": lambda: hm.average(frames, 0, pool=True, workers=2),
        "median": lambda: np.median(frames, 0),
        "clipped": lambda: rivals.clipped_stack(frames),
        "reducers": lambda: rivals.AVERAGES["reducers"](frames, 0),
        "reducers_clipped": lambda: rivals.clipped_by_reducers(frames, 0, stdfunc="mad"),
    }[side]
    error = float(np.mean(np.abs(measure(call, rounds=2) - sky) / np.sqrt(sky)))
    benchmark.extra_info.update(error=error, memory=peak_memory(call) / frames.nbytes)
    assert error < 0.4


@pytest.mark.parametrize("kind", POOLS)
@pytest.mark.parametrize("side", ["pooled", "median"])
def test_pool(benchmark, measure, sized, kind, side):
    rng, count = np.random.default_rng(0), sized(512**2, 300)
    x = {
        "small": lambda: rng.standard_normal((9, count), np.float32),
        "counts": lambda: rng.poisson(rng.lognormal(6, 1, count), (9, count)).astype(np.uint16),
        "unequal": lambda: rng.normal(0, np.linspace(1, 3, 9)[:, None], (9, count)),
        "vectors": lambda: rng.normal(0, rng.lognormal(0, 1.5, (sized(10**5, 99), 1)) * np.ones(3)),
    }[kind]()
    call = (
        partial(np.median, x, 0)
        if side == "median"
        else partial(hm.average, x, 0, pool=True, workers=1)
    )
    assert np.isfinite(measure(call, rounds=3)).all()
    benchmark.extra_info.update(memory=peak_memory(call) / x.nbytes)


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


@pytest.mark.parametrize("side", ["average", "loop", "statsmodels", "median"])
def test_error_bars(measure, sized, side):
    rng = np.random.default_rng(0)
    x = rng.normal(0, errors := rng.lognormal(0, 0.8, (sized(10_000, 20), 10)))
    sets = list(zip(x, errors, strict=True))
    call = {
        "average": lambda: hm.average(x, 1, errors=errors, workers=1),
        "median": lambda: np.median(x, 1),
        "loop": lambda: [hm.combine(values, errors=row_errors).mu for values, row_errors in sets],
        "statsmodels": lambda: [combine_effects(v, e**2).mean_effect_re for v, e in sets],
    }[side]
    assert np.nanmedian(np.abs(measure(call, rounds=2))) < 0.4
