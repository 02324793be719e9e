"""The result of `combine`: intervals, precisions, pictures and saved forms."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hetmean_fast as hm
from tests.helpers import EXAMPLES, FIXTURES, draw, draws, example

NEUTRON = pd.read_csv(EXAMPLES / "neutron_lifetime.csv")


def examples():
    runs = np.arange(100)
    return [
        hm.combine(example("newcomb")),
        hm.combine(NEUTRON.lifetime, errors=NEUTRON.error, sources=NEUTRON.reference),
        hm.combine(example("michelson"), groups=runs % 20, sources=runs // 20),
    ]


@pytest.mark.parametrize("n", [3, 10, 100, 400])
@pytest.mark.parametrize("scenario", ["equal", "cauchy", "signals-sqrt", "six-decades"])
def test_intervals_are_finite_cover_and_nest(scenario, n):
    result = hm.combine(
        draws(scenario, n, 400).ravel(), groups=np.arange(400).repeat(n), pool=False
    )
    previous = 0
    for level in (0.5, 0.8, 0.95, 0.99):
        low, high = result.confidence_interval(level)
        assert np.mean((low <= 0) & (high >= 0)) >= level - 0.02 - 2.5 * np.sqrt(
            level * (1 - level) / 400
        )
        assert ((previous <= high - low) & (high - low < np.inf)).all()
        previous = high - low


def test_the_smallest_and_the_most_tied_samples():
    assert hm.combine([3.0]).confidence_interval() == (-np.inf, np.inf)
    assert hm.combine([1.0, 2.0]).confidence_interval() == pytest.approx(
        stats.t.interval(0.95, 1, 1.5, 0.5)
    )
    assert hm.combine([2.0] * 5).confidence_interval() == (2, 2)
    # By the sign test, the range of five values holds the median 15 times in 16.
    assert hm.combine([5, 5, 5, 1, 80]).confidence_interval(15 / 16) == pytest.approx((1, 80))


@pytest.mark.parametrize("n", [60, 2000])
def test_precisions_are_near_the_true_ones_in_the_inputs_order(rng, n):
    sigmas = rng.choice([0.1, 100.0], n)
    found = hm.combine([np.nan, *rng.normal(0, sigmas)], nan_policy="omit").precisions()
    assert np.isnan(found[0])
    assert np.median(np.abs(np.log(found[1:] * sigmas**2))) < 1


def test_repr():
    plain, with_errors, grouped = map(repr, examples())
    assert plain.startswith("Consensus(mu=27.")
    assert with_errors.endswith("n=10, chi2/dof=41.5/9, Birge ratio 2.15)")
    wrong = NEUTRON.lifetime + 10 * (NEUTRON.reference == "Yue 2013")
    wrong = hm.combine(wrong, errors=NEUTRON.error, sources=NEUTRON.reference)
    assert repr(wrong).endswith(", discounted: 'Yue 2013')")
    assert grouped == "Consensus(groups=20, n=100, sources=5)"


def test_results_pickle_and_are_strict_json():
    for result in examples():
        copy = pickle.loads(pickle.dumps(result))
        assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == result.to_dict()
        np.testing.assert_array_equal(copy.precisions(), result.precisions())
    with pytest.raises(ValueError, match="upgrade"):
        object.__new__(hm.Consensus).__setstate__(result.__getstate__() | {"format_version": 5})


@pytest.mark.parametrize(
    "name",
    [
        "consensus-v1",
        "consensus-v1-rounded",
        "consensus-v1-barred",
        *(f"consensus-v{k}" for k in (2, 3, 4)),
    ],
)
def test_results_saved_in_each_format_still_open(name):
    results = pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())
    for result, saved in zip(
        results, json.loads((FIXTURES / f"{name}.json").read_bytes()), strict=True
    ):
        found = result.to_dict()
        assert set(saved) <= set(found)
        assert [found[key] for key in ("mu", "n", "groups")] == [
            saved[key] for key in ("mu", "n", "groups")
        ]
        # What was learned is stored. With no groups these come from precisions, which are not.
        if saved["sources"] is not None:
            within = 0.25 if result.groups is None else 1e-6
            assert found["source_sigmas"] == pytest.approx(saved["source_sigmas"], rel=within)
        for end in ("ci_low", "ci_high"):  # intervals are worked out again, from what was learned
            moved = np.subtract(found[end], saved[end]) / np.subtract(
                saved["ci_high"], saved["ci_low"]
            )
            assert np.abs(moved).max() < 0.1
        assert np.isfinite([result.standard_error, result.p_value(1)]).all()
        assert result.weights().sum() == pytest.approx(np.size(result.mu))


@pytest.mark.parametrize("n", [1, 3, 300])
def test_the_forest_plot_draws_each_value_on_the_users_axes(n):
    x, ax = draw("cauchy", n), Figure().add_subplot()
    result = hm.combine(x, errors=1.0, sources=[rf"$\bad{{{k}$" for k in range(n)])
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() != "None") == n
    assert 1 <= len(ax.get_yticklabels()) <= 30
    assert ax.get_xlim()[0] < result.mu < ax.get_xlim()[1]


def test_plots_of_groups_and_of_sources():
    plain, _, result = examples()
    ax = result.plot(Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.mu)
    ax = result.plot(Figure().add_subplot(), kind="sources")
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), np.sort(result.source_sigmas))
    for kind in ("sources", "groups"):
        with pytest.raises(ValueError, match=kind):
            plain.plot(kind=kind)


@pytest.mark.parametrize(
    ("values", "cause"),
    [([], "empty"), ([[1, 2]], "one-dimensional"), ([1, np.nan], "NaN at position 1")],
)
def test_bad_values_are_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        hm.combine(values)


@pytest.mark.parametrize("n", [1, 2, 9, 40, 3000])
def test_a_plain_array_gets_the_result_of_a_list_and_is_not_kept(n):
    x = draw("signals-sqrt", n) if n > 2 else np.arange(1.0, n + 1)
    quick, general = hm.combine(x), hm.combine(x.tolist())
    x[:] = 0
    assert quick.to_dict() == general.to_dict()
    assert quick.weights().tolist() == general.weights().tolist()
