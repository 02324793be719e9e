import sys
from pathlib import Path

import pandas as pd
import pytest

import hetmean_fast as hm


def test_simulate_writes_the_librarys_table_and_refuses_another_study(hetmean):
    command = [
        "simulate",
        "--scenario",
        "needle:m=4",
        "--n",
        "1e2",
        50,
        "--repeats",
        5,
        "--out",
        "d",
    ]
    status, out, messages = hetmean(*command, "--seed", 3)
    assert (status, messages) == (0, [])
    assert "known-g" in out
    expected = hm.simulate("needle:m=4", [50, 100], repeats=5, seed=3)
    pd.testing.assert_frame_equal(pd.read_csv("d/summary.csv"), expected)
    status, _, (message,) = hetmean(*command, "--seed", 4)
    assert status == 1
    assert "different study (other seed)" in message


@pytest.fixture
def own_module(hetmean, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(
        "import hetmean_fast as hm\n"
        "skewed = hm.scenarios.from_errors(lambda n, rng: rng.exponential(size=n) - 1)\n"
        "def first(x): return x[0], x.min(), x.max()\n"
    )
    yield
    sys.modules.pop("own", None)


@pytest.mark.usefixtures("own_module")
def test_simulate_takes_measures_and_the_users_own_functions(hetmean):
    command = "--scenario own:skewed needle:m=2 --estimators own.py:first,average numpy:median"
    options = "--n 9 --repeats 5 --measures bias coverage --confidence 0.5 --out d"
    assert hetmean("simulate", *command.split(), *options.split())[0] == 0
    own, names = sys.modules["own"], ["bias", "coverage"]
    expected = hm.simulate(
        {"skewed": own.skewed, "needle:m=2": "needle:m=2"},
        9,
        repeats=5,
        estimators=[own.first, "average", "median"],
        measures=names,
        confidence_level=0.5,
    )
    pd.testing.assert_frame_equal(pd.read_csv("d/summary.csv"), expected)


@pytest.mark.usefixtures("own_module")
@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ("own:skewed", "known-g needs the true σ"),
        ("own:absent", "own has no function absent"),
        ("absent:skewed", "cannot import absent"),
        ("absent.py:skewed", "no such file"),
        ("needle:m", "m=NUMBER"),
        ("equal equal", "two scenarios"),
    ],
)
def test_a_faulty_choice_is_named(hetmean, scenario, cause):
    status, _, (message,) = hetmean(
        "simulate", "--scenario", *scenario.split(), "--n", 9, "--out", "d"
    )
    assert status == 1
    assert cause in message
    assert not Path("d").exists()


def test_reproduce_writes_seven_panels(hetmean):
    assert hetmean("reproduce", "--quick", "--out", "d")[0] == 0
    summary, transition = pd.read_csv("d/summary.csv"), pd.read_csv("d/transition.csv")
    assert summary.groupby("scenario").estimator.nunique().tolist() == [4] * 6
    assert not summary.failures.any()
    for name in [*summary.scenario.unique(), "transition"]:
        assert Path(f"d/{name}.png").stat().st_size > 5000
        assert Path(f"d/{name}.pdf").stat().st_size > 5000
    assert (transition.mean_abs_error / transition.modulus).between(0.2, 2).all()
    assert (transition.modulus / transition.minimax_rate).between(1, 4).all()
