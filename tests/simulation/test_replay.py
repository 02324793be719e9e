"""A folder resumes only if the user's functions still give what it holds."""

import functools
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import hetmean_fast as hm
from tests.helpers import FIXTURES, contents


@pytest.fixture
def study(tmp_path):
    def run(scenario="equal", estimators="mean", **options):
        return hm.simulate(scenario, 9, repeats=120, estimators=estimators, out=tmp_path, **options)

    return run


@pytest.fixture
def upgrade(monkeypatch):
    def to_a_later_release():
        for module in ("folder", "replay"):
            monkeypatch.setattr(f"hetmean_fast._simulation.{module}.__version__", "99.0")

    return to_a_later_release


def shifted(x, by):
    return np.mean(x) + by[0]


@pytest.mark.parametrize(
    ("make", "culprit"),
    [
        (lambda p: {"scenario": lambda n, rng: rng.choice([1e9, p[0]], n)}, "scenario"),
        (lambda p: {"scenario": lambda n, rng: 1 + p[0] * (rng.random(n) < 0.005)}, "scenario"),
        (lambda p: {"estimators": functools.partial(shifted, by=p)}, "estimator shifted"),
        (lambda p: {"estimators": lambda x: min(x.mean(), 1.5 + p[0])}, "estimator"),
        (lambda p: {"estimators": lambda x: (0, -1, p[0]), "measures": "length"}, "estimator"),
    ],
)
def test_a_change_that_the_source_does_not_show_is_refused_untouched(
    study, tmp_path, make, culprit
):
    options = make(parameters := [1.0])
    assert study(**options).equals(study(**options))
    (tmp_path / "chunks" / "0-100.npy").rename(tmp_path / "chunks" / ".left.hetmean-tmp")
    before, parameters[0] = contents(tmp_path), 1.1
    with pytest.raises(ValueError, match=f"different study: the {culprit}"):
        study(**options)
    assert contents(tmp_path) == before


def test_an_edit_that_matters_only_to_rare_samples_is_noticed(study):
    def clipped(limit):
        return lambda x: x[np.abs(x) < limit].mean()

    study(estimators=clipped(14.0))
    with pytest.raises(ValueError, match="different study"):
        study(estimators=clipped(14.5))


def test_a_mended_failure_is_noticed(study):
    with pytest.warns(hm.HetmeanWarning, match="failed"):
        assert 0 < study(estimators=lambda x: np.nan if x[0] > 10 else 0.0).failures[0] < 9
    with pytest.raises(ValueError, match="different study"):
        study(estimators=lambda x: 0.0)


def test_an_edit_that_changes_only_the_rounding_resumes(study):
    first = study(lambda n, rng: np.full(n, 0.3), lambda x: x.mean())
    assert study(lambda n, rng: np.full(n, 0.1 * 3), lambda x: sum(x[::-1]) / 9).equals(first)


def test_few_repeats_are_run_again(study):
    calls = []
    for _ in range(2):
        study(estimators=lambda x: calls.append(1) or x[0])
    assert 120 < len(calls) <= 127


@pytest.mark.parametrize("kind", ["scenario", "estimators"])
def test_what_does_not_repeat_itself_gets_a_warning(study, kind):
    own = np.random.default_rng(1)
    how = {"scenario": lambda n, rng: 1 + own.random(n), "estimators": lambda x: own.choice(x)}
    first = study(**{kind: how[kind]})
    with pytest.warns(hm.HetmeanWarning, match=f"{kind[:8]}.* the same results twice"):
        assert study(**{kind: how[kind]}).equals(first)


@pytest.mark.parametrize("seed", range(12))
def test_so_does_one_that_seldom_has_a_choice(study, seed):
    coin = np.random.default_rng(seed)
    first = study(estimators=(tie_break := lambda x: coin.integers(2) * (x[0] > 4)), workers=1)
    with warnings.catch_warnings(action="ignore"):
        assert study(estimators=tie_break, workers=1).equals(first)


def test_a_random_estimator_does_not_excuse_another(study, rng):
    study(estimators={"random": lambda x: rng.random(), "mine": np.mean})
    with pytest.raises(ValueError, match="the estimator mine"):
        study(estimators={"random": lambda x: rng.random(), "mine": np.median})


def test_another_release_excuses_only_what_calls_it(study, upgrade, monkeypatch):
    scale, by = [1.0], [0.0]
    methods = {"ours": lambda x: hm.estimators.huber(x), "eb": "eb"}
    options = (lambda n, rng: scale * n, methods | {"mine": functools.partial(shifted, by=by)})
    first = study(*options)
    upgrade()
    monkeypatch.setattr("hetmean_fast._classical._NORMAL_MAD", 2.0)
    with pytest.warns(hm.HetmeanWarning) as caught:
        assert study(*options).equals(first)
    assert "ours gives other results than under" in str(caught[0].message)
    for changed, culprit in ((by, "estimator mine"), (scale, "scenario")):
        changed[0] += 1
        with pytest.raises(ValueError, match=culprit):
            study(*options)


def fixture_study(folder, levels=(1.0, 20.0), **options):
    def middle(x):
        return np.sort(x)[3]

    scenario = {"mixed": lambda n, rng: rng.choice(levels, n)}
    estimators = ["average", "median", middle]
    return hm.simulate(
        scenario, 7, repeats=110, seed=7, estimators=estimators, out=folder, **options
    )


@pytest.mark.filterwarnings("ignore::hetmean_fast.HetmeanWarning")
@pytest.mark.parametrize("name", ["study-v2-own", "study-v3"])
def test_a_stored_folder_with_the_users_functions_is_checked_and_opens_whole(
    tmp_path, upgrade, name
):
    upgrade()
    shutil.copytree(FIXTURES / name, tmp_path, dirs_exist_ok=True)
    measures = ["coverage"] if name == "study-v3" else []
    with pytest.raises(ValueError, match="the scenario mixed"):
        fixture_study(tmp_path, (1.0, 30.0), measures=measures)
    fixture_study(tmp_path, measures=measures)
    errors = pd.read_csv(tmp_path / "errors.csv", converters={"error": float})[:300]
    with (FIXTURES / name / "chunks" / "0-0.npy").open("rb") as file:
        np.testing.assert_array_equal(errors.error, np.load(file).ravel())
        if measures:
            np.testing.assert_allclose(errors[["low", "high"]], np.load(file)[:, 1:].reshape(-1, 2))
