"""Performance measures against closed forms, and each chunk against calls on single samples."""

import types
import zlib
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hetmean_fast as hm
from hetmean_fast._simulation.built_in import NAMES
from hetmean_fast._simulation.streams import generators
from hetmean_fast._simulation.study import Arm

ALL = ["bias", "rmse", "coverage", "length"]


def sample(label, n, repeat, seed=0):
    """The stream of each repeat, as every release has drawn it."""
    key = (zlib.crc32(label.encode()), n, repeat)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    rng.shuffle(sigmas := hm.scenarios.get(label)(n, rng))
    return sigmas * rng.standard_normal(n), sigmas


@pytest.mark.parametrize("seed", [0, 2**32 - 1, 2**32, 2**128, 3**200])
@pytest.mark.parametrize("own", [False, True])
def test_streams_are_those_of_numpy(seed, own):
    arm = Arm("equal", (lambda n, rng: None) if own else hm.scenarios.get("equal"), 7, {})
    repeats = range(0, 10**8, 9_999_999)
    for repeat, rng in zip(repeats, generators(arm, seed, repeats), strict=True):
        key = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(b"equal"), 7, repeat))
        expected = np.random.default_rng(key)
        assert rng.random() == expected.random()
        if own:
            assert rng.spawn(1)[0].random() == expected.spawn(1)[0].random()


def student(x):
    return x.mean(), *stats.t.interval(0.8, x.size - 1, x.mean(), stats.sem(x))


def errors_in(folder):
    exact = dict.fromkeys(["error", "low", "high"], lambda text: float(text or "nan"))
    return pd.read_csv(folder / "errors.csv", converters=exact)


@pytest.mark.filterwarnings("ignore::hetmean_fast.HetmeanWarning")
@pytest.mark.parametrize(("label", "n"), [("signals-sqrt", 90), ("cauchy", 9), ("needle", 1100)])
def test_a_chunk_gives_the_bits_of_single_calls(tmp_path, label, n):
    names = [name for name in NAMES if n < 20 or name != "eb-paper"]
    options = {"measures": "length", "confidence_level": 0.9, "out": tmp_path}
    hm.simulate(label, n, repeats=18, seed=2**70, estimators=names, **options)
    for row in errors_in(tmp_path).itertuples():
        x, sigmas = sample(label, n, row.repeat, 2**70)
        given = {"known-sigma": [sigmas], "known-g": [sigmas]}
        given["truncation"] = [max(1, (sigmas <= 1).sum())]
        function = getattr(hm.estimators, row.estimator.replace("-", "_"))
        assert row.error == function(x, *given.get(row.estimator, []))
        results = {"average": hm.combine, "eb": hm.fit}
        results["eb-global"] = lambda x: hm.fit(x, method="global")
        if result := results.get(row.estimator):
            assert (row.low, row.high) == result(x).confidence_interval(0.9)
        else:
            assert np.isnan(row.low) == (row.estimator != "eb-paper")


def test_each_measure_and_its_error_are_the_textbook_ones():
    def shifted(x):  # normal, with mean 0.3 and sd 0.5
        return x.mean() + 0.3, x.mean() - 0.5, x.mean() + 0.5 + abs(x[0])

    repeats = 4000
    (row,) = hm.simulate("equal", 100, repeats=repeats, estimators=shifted, measures=ALL).iloc
    covered = stats.norm.cdf(1) - 0.008
    expected = {
        "bias": (0.3, 0.5),
        "rmse": (np.hypot(0.3, 0.5), np.sqrt(2 * 0.5**4 + 4 * 0.15**2) / (2 * np.hypot(0.3, 0.5))),
        "coverage": (covered, np.sqrt(covered * (1 - covered))),
        "length": (1 + stats.halfnorm.mean(scale=5), stats.halfnorm.std(scale=5)),
    }
    for name, (value, sd) in expected.items():
        assert row[name] == pytest.approx(value, abs=3 * sd / repeats**0.5)
        assert row[f"{name}_se"] == pytest.approx(sd / repeats**0.5, rel=0.06)


@pytest.mark.parametrize("sigma", [1e-250, 1e250])
def test_measures_scale_with_the_noise(sigma):
    def table(scale):
        scenario = {"one": lambda n, rng: np.full(n, scale)}
        found = hm.simulate(scenario, 9, repeats=20, estimators="average", measures=ALL)
        return found[["mean_abs_error", "standard_error", "bias_se", "rmse", "rmse_se", "length"]]

    np.testing.assert_allclose(table(sigma) / sigma, table(1.0), rtol=1e-4)


def test_measures_are_appended_and_change_no_other_column():
    study = {"scenario": "cauchy", "n": [5, 30], "estimators": ["eb", "median", student]}
    plain, full = hm.simulate(**study), hm.simulate(**study, measures=["length", "coverage"])
    pd.testing.assert_frame_equal(full.iloc[:, :7], plain)
    assert list(full)[7:] == ["length", "length_se", "coverage", "coverage_se"]
    assert full.coverage.isna().tolist() == [False, True, False] * 2
    assert (full.length[0], full.coverage[0]) == (np.inf, 1)  # five values are too few for `fit`


@pytest.mark.parametrize(
    ("method", "length"),
    [
        (lambda: (-1, 1), 2),
        (lambda level: (0, level), 0.8),
        (lambda *, alpha=0.05: (alpha, 1), 0.8),
        ((1, 4), 3),
        (lambda side="both", *, confidence_level=0.95: (0, confidence_level), 0.8),
    ],
)
def test_a_result_is_asked_for_its_interval_at_the_level(method, length):
    def estimator(x):
        return types.SimpleNamespace(mu=0.5, confidence_interval=method)

    options = {"estimators": estimator, "measures": ["length"], "confidence_level": 0.8}
    (row,) = hm.simulate("equal", 3, repeats=2, **options).itertuples()
    assert (row.mean_abs_error, row.length) == (0.5, length)


@pytest.mark.parametrize(
    ("estimator", "cause", "failures"),
    [
        (lambda x: (0.0, 1.0), "not 2 values", 20),
        (lambda x: (-1.0, 0.0, -0.5), "reversed", 20),
        (lambda x: np.array([0, -1, 1 if x[0] > 0 else np.nan]), "no interval on some", 0),
    ],
)
def test_a_faulty_interval_is_explained(estimator, cause, failures):
    with pytest.warns(hm.HetmeanWarning, match=cause):
        table = hm.simulate("equal", 3, repeats=20, estimators=estimator, measures=ALL)
    assert table.failures[0] == failures


def test_an_interval_may_be_named():
    named = pd.Series([1.0, 0.0, 3.0], ["mu", "low", "high"])
    table = hm.simulate("equal", 3, repeats=2, estimators=lambda x: named, measures="length")
    assert (table.mean_abs_error[0], table.length[0]) == (1, 3)


def test_one_bad_sample_fails_alone():
    def sigmas(n, rng):
        return np.geomspace(1e-100 if rng.random() < 0.3 else 1, 1e100, n)

    with pytest.warns(hm.HetmeanWarning, match="known-g failed.*spans more than"):
        table = hm.simulate(sigmas, 4, repeats=40, estimators=["known-g", "median"])
    assert 5 < table.failures[0] < 20
    assert table.failures[1] == 0


def test_errors_of_any_kind_reach_the_estimators_in_order():
    @hm.scenarios.from_errors
    def ramp(n, rng, first=0):
        return list(range(first, first + n))

    table = hm.simulate(ramp, 5, repeats=3, estimators={"last": lambda x: x[-1], "mean": "mean"})
    assert (table.scenario[0], *table.mean_abs_error) == ("ramp", 4, 2)
    table = hm.simulate(partial(ramp, first=-7), 5, repeats=3, estimators="mean")
    assert (table.scenario[0], table.mean_abs_error[0]) == ("ramp", 5)


@pytest.mark.parametrize(
    ("errors", "options", "cause"),
    [
        (np.ones(5), {}, "known-g needs the true σ"),
        (np.ones(5), {"estimators": {"mine": "truncation"}}, "truncation needs the true σ"),
        (np.ones(4), {"estimators": "mean"}, r"errors of <lambda> have shape \(4,\)"),
        (np.full(5, np.nan), {"estimators": "mean"}, "must be finite"),
        (np.ones(5), {"measures": ["mse"]}, "must be one of 'bias'"),
        (np.ones(5), {"confidence_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_named(errors, options, cause):
    with pytest.raises(ValueError, match=cause):
        hm.simulate(hm.scenarios.from_errors(lambda n, rng: errors), 5, **options)


def test_a_folder_gives_any_measure_that_it_has_the_results_for(tmp_path):
    study = {"scenario": "cauchy", "n": 20, "repeats": 120, "estimators": ["average", student]}
    whole = hm.simulate(**study, measures=ALL, out=tmp_path / "with", workers=1)
    (tmp_path / "with/chunks/0-100.npy").unlink()
    assert list(hm.simulate(**study, measures="bias", out=tmp_path / "with"))[-1] == "bias_se"
    assert hm.simulate(**study, measures=ALL, out=tmp_path / "with").equals(whole)
    assert list(errors_in(tmp_path / "with"))[-3:] == ["error", "low", "high"]
    assert (tmp_path / "with/coverage.png").exists()
    with pytest.raises(ValueError, match=r"with intervals at the level 0\.95"):
        hm.simulate(**study, measures=ALL, confidence_level=0.9, out=tmp_path / "with")

    hm.simulate(**study, out=tmp_path / "without")
    assert hm.simulate(**study, measures="rmse", out=tmp_path / "without").rmse.equals(whole.rmse)
    with pytest.raises(ValueError, match="with no intervals"):
        hm.simulate(**study, measures=ALL, out=tmp_path / "without")


@pytest.mark.parametrize(
    ("measure", "curves", "ideal"),
    [("bias", 2, [0]), ("rmse", 2, []), ("coverage", 1, [0.9]), ("length", 1, [])],
)
def test_any_measure_is_drawn(measure, curves, ideal):
    options = {"estimators": ["average", "mean"], "measures": ALL, "confidence_level": 0.9}
    table = hm.simulate("equal", [10, 20], repeats=30, **options)
    ax = hm.plots.errors(table, Figure().add_subplot(), measure=measure)
    assert list(ax.lines[0].get_ydata()) == table[measure][::2].tolist()
    assert [line.get_ydata()[0] for line in ax.lines[curves:]] == ideal
    assert ax.get_yscale() == ("linear" if ideal else "log")
    with pytest.raises(ValueError, match=f"pass measures=..{measure}"):
        hm.plots.errors(table.iloc[:, :7], measure=measure)
