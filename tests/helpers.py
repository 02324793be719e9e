"""Samples, checks and subprocesses shared by the tests."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import hetmean_fast as hm
from tests import twins

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
FIXTURES = ROOT / "tests" / "fixtures"
STACKLOSS = pd.read_csv(EXAMPLES / "stackloss.csv")
PLANT, LOSS = STACKLOSS.drop(columns="stack_loss"), STACKLOSS["stack_loss"]


def draw(scenario, n, seed=0, mu=0.0):
    rng = np.random.default_rng(seed)
    return rng.normal(mu, rng.permutation(hm.scenarios.get(scenario)(n, rng)))


def draws(scenario, n, repeats):
    return np.array([draw(scenario, n, seed) for seed in range(repeats)])


@st.composite
def contaminated_samples(take):
    """A majority of values in [−1, 1], perhaps rounded, and a minority far away, perhaps equal."""
    good = take(st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=40))
    good = np.round(np.array(good) / 1e6, take(st.sampled_from([0, 1, 6])))
    far = st.floats(1e3, 1e300) | st.floats(-1e6, -1e3)
    sentinels = take(st.lists(far, min_size=1, max_size=good.size - 1))
    return np.append(good, np.resize(sentinels, take(st.integers(1, good.size - 1))))


def example(name):
    """The last column of an example file."""
    return np.loadtxt(EXAMPLES / f"{name}.csv", delimiter=",", skiprows=1)[:, -1]


def assert_certified(x, fit, tol=0.01, stationary=True):
    """What the fit says of itself is true, and neither G nor a small move of μ can improve it."""
    assert fit.converged
    assert (fit.weights > 0).all()
    assert fit.weights.sum() == pytest.approx(1, abs=1e-12)
    assert (np.diff(fit.sigmas) > 0).all()
    assert fit.sigma_min <= fit.sigmas[0]
    assert fit.sigmas[-1] <= fit.sigma_max
    true_gap = twins.gap(x, fit)
    assert true_gap <= 1.01 * tol
    assert true_gap - 0.1 * tol <= fit.gap <= tol
    loglik = twins.log_density(x - fit.mu, fit.sigmas, fit.weights).sum()
    assert fit.loglik == pytest.approx(loglik, abs=1e-4, rel=1e-12)
    if stationary:
        nearby = fit.mu + fit.sigmas[0] * np.array([-0.2, -0.01, 0.01, 0.2])
        best = twins.loglik_grid(x, fit.sigmas, fit.weights, nearby).max()
        assert best <= loglik + 0.01 + 1e-14 * abs(loglik)


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }


def start_python(code, cwd=None, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """The output of a process that must succeed and keep standard error empty."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert (process.returncode, err) == (0, "")
    return out.strip()


def run_python(code, cwd=None, **environment):
    return finish(start_python(code, cwd, **environment))
