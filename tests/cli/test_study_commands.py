from pathlib import Path

import pandas as pd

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
