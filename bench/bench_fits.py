"""Whole fits, beside the recipe in NumPy and beside np.median."""

import tracemalloc

import numpy as np
import pytest

import hetmean_fast as hm
from bench.recipe import recipe
from bench.tables import GLOBAL_SIZES, SCENARIOS, SIZES, STUDIES
from tests.helpers import draw, draws

pytestmark = pytest.mark.filterwarnings("ignore::hetmean_fast.SkewWarning")
scenarios = pytest.mark.parametrize("scenario", SCENARIOS)
FITTERS = {
    "auto": lambda x: hm.fit(x).mu,
    "paper": lambda x: hm.fit(x, method="paper", workers=1).mu,
    "recipe": recipe,
}


@scenarios
@pytest.mark.parametrize("side", FITTERS)
def test_fit(benchmark, measure, sized, scenario, side):
    samples, fitter = draws(scenario, sized(1000, 50), sized(3, 1)), FITTERS[side]
    benchmark.extra_info["fits"] = len(samples)
    mus = measure(lambda: [fitter(x) for x in samples], rounds={"recipe": 1, "paper": 3}.get(side))
    assert np.abs(mus).max() < samples.std()


@pytest.mark.parametrize("workers", [1, 2])
def test_fit_many(benchmark, measure, sized, workers):
    samples = np.concatenate([draws(name, 1000, sized(250, 5)) for name in SCENARIOS])
    benchmark.extra_info["fits"] = len(samples)
    assert measure(hm.fit_many, samples, workers=workers, rounds=9).converged.all()


@scenarios
@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("side", ["fit", "interval", "median"])
def test_scaling(benchmark, measure, sized, scenario, n, side):
    x = draw(scenario, sized(n, min(n, 10**4)))
    tracemalloc.start()
    fit = hm.fit(x)
    fit.confidence_interval()
    benchmark.extra_info["memory"] = tracemalloc.get_traced_memory()[1] / x.nbytes
    tracemalloc.stop()
    calls = {
        "fit": lambda: hm.fit(x).mu,
        "interval": fit.confidence_interval,
        "median": lambda: np.median(x),
    }
    assert np.abs(measure(calls[side], rounds=max(3, min(100, 10**6 // n)))).max() < x.std()


@scenarios
@pytest.mark.parametrize("n", [100, 1000])
@pytest.mark.parametrize("side", ["cold", "warm", "median"])
def test_rows(measure, sized, scenario, n, side):
    """Refit a table after every value has moved by a twentieth of the smallest σ."""
    before = draws(scenario, n, sized(100_000 // n, 5))
    x = before + np.random.default_rng(0).normal(0, 0.05, before.shape)
    earlier = hm.fit_many(before)
    calls = {
        "cold": lambda: hm.fit_many(x, workers=1).mu,
        "warm": lambda: hm.fit_many(x, start=earlier, search=False, workers=1).mu,
        "median": lambda: np.median(x, axis=1),
    }
    assert np.abs(measure(calls[side], rounds=7)).max() < x.std()


@scenarios
@pytest.mark.parametrize("n", GLOBAL_SIZES)
@pytest.mark.parametrize("side", ["auto", "global"])
@pytest.mark.filterwarnings("ignore::hetmean_fast.HetmeanWarning")
def test_global(measure, sized, scenario, n, side):
    x = draws(scenario, sized(n, min(n, 100)), sized(min(100, 1 + 50_000 // n), 1))
    assert measure(hm.fit_many, x, method=side, workers=1, rounds=3).converged.all()


@pytest.mark.parametrize("decades", [6, 200])
def test_decades(measure, sized, decades):
    x = draw(f"six-decades:low=1e-{decades // 2}:high=1e{decades // 2}", sized(1000, 100))
    assert measure(hm.fit, x, rounds=3).converged


@pytest.mark.parametrize("scenario", ["signals-sqrt", "three-point"])
@pytest.mark.parametrize("n", [100, 1000])
@pytest.mark.parametrize("side", ["fit_many", *STUDIES, "intervals", "threads"])
def test_study(measure, sized, scenario, n, side):
    repeats = sized(400_000 // (n + 100), 3)
    if side == "fit_many":
        assert measure(
            hm.fit_many, draws(scenario, n, repeats), workers=1, rounds=7
        ).converged.all()
        return
    options = {
        "estimators": STUDIES.get(side, STUDIES["default"]),
        "measures": ["coverage"] if side == "intervals" else [],
        "workers": 2 if side == "threads" else 1,
    }
    assert not measure(
        hm.simulate, scenario, n, repeats=repeats, rounds=7, **options
    ).failures.any()
