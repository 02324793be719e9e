"""`regress`, beside statsmodels' RLM, scikit-learn's HuberRegressor and least squares."""

import numpy as np
import pytest
from sklearn.linear_model import HuberRegressor
from statsmodels.api import RLM

import hetmean_fast as hm
from bench.bench_average import peak_memory
from bench.samples import linear
from bench.tables import REGRESSION_SIZES, SCENARIOS

FITTERS = {
    "regress": lambda x, y: hm.regress(x[:, 1:], y).coef,
    "rlm": lambda x, y: RLM(y, x).fit().params,
    "huber": lambda x, y: HuberRegressor().fit(x[:, 1:], y).coef_,
    "lstsq": lambda x, y: np.linalg.lstsq(x, y)[0],
}


@pytest.mark.parametrize(("n", "d"), REGRESSION_SIZES)
@pytest.mark.parametrize("side", FITTERS)
def test_regress(benchmark, measure, sized, n, d, side):
    large, fitter = n * d > 10**5, FITTERS[side]
    problems = [
        linear(name, sized(n, 10 * d + 200), d) for name in (SCENARIOS[1:2] if large else SCENARIOS)
    ]
    found = measure(lambda: [fitter(*problem) for problem in problems], rounds=1 if large else 9)
    benchmark.extra_info["fits"] = len(problems)
    if side == "regress":
        benchmark.extra_info["memory"] = (
            peak_memory(lambda: fitter(*problems[0])) / problems[0][0].nbytes
        )
    assert np.abs(found).max() < 30
