import functools
import json
import os
import shutil
import time

import numpy as np
import pandas as pd
import pytest

import hetmean_fast as hm
from hetmean_fast._mle.known_g import maximise_rows
from hetmean_fast._mle.search import fit_batch
from hetmean_fast._simulation.built_in import NAMES
from tests.helpers import FIXTURES, contents, start_python

STUDY = {"scenario": "signals-sqrt", "n": [30, 60], "repeats": 250, "estimators": ["eb", "median"]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    hm.simulate(**STUDY, out=(folder := tmp_path_factory.mktemp("study")), workers=1)
    return folder


def assert_same_tables(folder, finished):
    for name in ("summary.csv", "errors.csv"):
        assert (folder / name).read_bytes() == (finished / name).read_bytes()


def test_the_error_of_the_mean_is_the_textbook_one():
    (row,) = hm.simulate("equal", 100, repeats=2000, estimators="mean").itertuples()
    assert row.mean_abs_error == pytest.approx(0.5 * np.sqrt(2 / np.pi), abs=3 * row.standard_error)
    assert row.standard_error == pytest.approx(0.5 * np.sqrt((1 - 2 / np.pi) / 2000), rel=0.1)


def test_every_estimator_runs_and_all_see_the_same_samples():
    def vandal(x):
        x[:] = 0
        return 0.0

    table = hm.simulate("equal", 30, repeats=4, estimators=[vandal, *NAMES, np.nanmean])
    errors = table.set_index("estimator").mean_abs_error
    assert not table.failures.any()
    np.testing.assert_allclose(
        errors[["known-sigma", "known-g", "nanmean"]], errors["mean"], atol=1e-4
    )
    assert (
        hm.simulate(["cauchy", "equal"], [9, 30], repeats=4, estimators="mean").mean_abs_error[3]
        == errors["mean"]
    )


def test_the_folder_holds_the_summary_of_its_errors(finished):
    summary, errors = pd.read_csv(finished / "summary.csv"), pd.read_csv(finished / "errors.csv")
    assert (
        ",".join(summary) == "scenario,n,estimator,repeats,mean_abs_error,standard_error,failures"
    )
    expected = errors.error.abs().groupby([errors.n, errors.estimator]).mean()
    np.testing.assert_allclose(summary.mean_abs_error, expected)
    assert {path.suffix for path in contents(finished)} == {".json", ".csv", ".npy", ".png"}


def test_workers_change_nothing_but_the_seed_does(finished, tmp_path):
    table = hm.simulate(**STUDY, out=tmp_path, workers=3)
    assert_same_tables(tmp_path, finished)
    assert (hm.simulate(**STUDY, seed=1).mean_abs_error != table.mean_abs_error).all()


def test_failures_are_counted_and_explained():
    methods = {"raises": lambda x: 1 / int(x[0] > 0), "nan": lambda x: np.nan if x[0] > 0 else 0.0}
    with pytest.warns(hm.HetmeanWarning) as caught:
        table = hm.simulate(lambda n, rng: np.ones(n), 5, repeats=40, estimators=methods)
    assert table.failures.sum() == 40
    assert table.mean_abs_error.tolist() == [1, 0]
    assert any("ZeroDivisionError" in str(warning.message) for warning in caught)


def test_only_missing_or_damaged_chunks_are_run_again(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    (tmp_path / "chunks" / "0-100.npy").unlink()
    os.truncate(tmp_path / "chunks" / "1-0.npy", 200)
    os.truncate(tmp_path / "chunks" / "1-200.npy", 0)
    before = contents(tmp_path / "chunks")
    hm.simulate(**STUDY, out=tmp_path)
    changed = {
        path.name
        for path, state in contents(tmp_path / "chunks").items()
        if before.get(path) != state
    }
    assert changed == {"0-100.npy", "1-0.npy", "1-200.npy"}
    assert_same_tables(tmp_path, finished)


def test_a_killed_run_carries_on(finished, tmp_path):
    process = start_python(f"""
        import time, hetmean_fast as hm
        from hetmean_fast._simulation.folder import Folder
        save = Folder.save
        Folder.save = lambda *args: (save(*args), time.sleep(60))
        hm.simulate(**{STUDY}, out={str(tmp_path)!r})
    """)
    while process.poll() is None and not list(tmp_path.glob("chunks/*.npy")):
        time.sleep(0.02)
    process.kill()
    process.communicate()
    assert len(list(tmp_path.glob("chunks/*.npy"))) == 1
    hm.simulate(**STUDY, out=tmp_path)
    assert_same_tables(tmp_path, finished)


@pytest.mark.parametrize("writes", [0, 3, 8])
def test_a_full_disk_loses_nothing(finished, tmp_path, monkeypatch, writes):
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):  # noqa: PT012
        patch.setattr(os, "fsync", fsync)
        hm.simulate(**STUDY, out=tmp_path)
    assert len(contents(tmp_path)) == writes
    hm.simulate(**STUDY, out=tmp_path)
    assert_same_tables(tmp_path, finished)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"repeats": 9},
        {"n": 30},
        {"scenario": "signals-sqrt:m=2"},
        {"estimators": {"eb": "eb", "median": np.mean}},
    ],
)
def test_a_different_study_is_refused_untouched(finished, change):
    before = contents(finished)
    with pytest.raises(ValueError, match="different study"):
        hm.simulate(**STUDY | change, out=finished)
    assert contents(finished) == before


def test_a_callable_is_known_by_its_results(tmp_path):
    def quantile(q):
        return lambda x: np.quantile(x, q)

    first = hm.simulate("equal", 9, repeats=2, estimators=quantile(0.5), out=tmp_path)
    assert hm.simulate("equal", 9, repeats=2, estimators=quantile(0.5), out=tmp_path).equals(first)
    with pytest.raises(ValueError, match="different study"):
        hm.simulate("equal", 9, repeats=2, estimators=quantile(0.6), out=tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("notes.txt", "mine", "not empty"),
        ("manifest.json", "[", "damaged"),
        ("manifest.json", '{"format": "hetmean_fast simulation", "format_version": 4}', "upgrade"),
    ],
)
def test_a_foreign_folder_is_refused_untouched(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        hm.simulate(**STUDY, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_folder_in_format_1_still_opens_and_resumes(tmp_path):
    shutil.copytree(FIXTURES / "study-v1", tmp_path, dirs_exist_ok=True)
    saved, kept = pd.read_csv(tmp_path / "summary.csv"), contents(tmp_path / "chunks")
    assert json.loads((tmp_path / "manifest.json").read_text())["format_version"] == 1
    assert len(kept) == 1  # of two
    table = hm.simulate(
        "two-point:m=2", 20, repeats=110, seed=7, estimators=["mean", "median"], out=tmp_path
    )
    pd.testing.assert_frame_equal(table, saved)
    assert kept.items() < contents(tmp_path / "chunks").items()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"n": 10**12}, "limit is 10,000,000"),
        ({"n": 10**7, "estimators": "eb-paper"}, "too slow"),
        ({"repeats": 10**12}, "limit is 100,000,000"),
        ({"repeats": 0}, "repeats"),
        ({"seed": -1}, "seed"),
        ({"n": []}, "no sample size"),
        ({"estimators": ["mode"]}, "must be one of"),
        ({"estimators": ["eb", "eb"]}, "two estimators"),
        ({"scenario": "needle:m=40"}, "cannot hold"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "cannot be combined"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        hm.simulate(**STUDY | change, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def shifted(x, by=0.0):
    return np.mean(x) + np.sum(by)


@pytest.mark.parametrize(
    "bind",
    [
        lambda value: functools.partial(shifted, by=np.float32(value)),
        lambda value: functools.partial(shifted, by=[0, value]),
        lambda value: (lambda by: lambda x: shifted(x, by))(np.append(np.zeros(5000), value)[::-1]),
        lambda value: lambda x, by=np.int64(value), log=print: shifted(x, by),  # noqa: B008
    ],
)
def test_a_change_in_a_bound_value_is_noticed(tmp_path, bind):
    for _ in range(2):
        hm.simulate("equal", 9, repeats=2, estimators=bind(1), out=tmp_path)
    with pytest.raises(ValueError, match="different study"):
        hm.simulate("equal", 9, repeats=2, estimators=bind(2), out=tmp_path)


@pytest.mark.parametrize("place", [3, 12, 60, 500, -90, -70, -3])
def test_a_chunk_with_any_byte_changed_is_run_again(finished, tmp_path, place):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    content = bytearray((tmp_path / "chunks" / "0-0.npy").read_bytes())
    content[place] ^= 5
    (tmp_path / "chunks" / "0-0.npy").write_bytes(content)
    shutil.copy(tmp_path / "chunks" / "1-0.npy", tmp_path / "chunks" / "1-100.npy")
    hm.simulate(**STUDY, out=tmp_path)
    assert_same_tables(tmp_path, finished)
    assert np.load(tmp_path / "chunks" / "0-0.npy").shape == (100, 2)


@pytest.mark.parametrize("name", ["study-v1-eb", "study-v2"])
def test_a_folder_of_another_release_opens_whole_and_says_so(tmp_path, monkeypatch, name):
    monkeypatch.setattr("hetmean_fast._simulation.folder.__version__", "99.0")
    shutil.copytree(FIXTURES / name, tmp_path, dirs_exist_ok=True)
    kept = contents(tmp_path / "chunks")
    for _ in range(2):
        with pytest.warns(hm.HetmeanWarning, match=r"results of hetmean_fast 0\.\d\.0, .* may mix"):
            hm.simulate("cauchy", 7, repeats=110, seed=7, estimators=["eb"], out=tmp_path)
    errors = np.loadtxt(tmp_path / "errors.csv", delimiter=",", skiprows=1, usecols=4)
    np.testing.assert_array_equal(
        errors[:100], np.load(FIXTURES / name / "chunks" / "0-0.npy")[:, 0]
    )
    assert kept.items() < contents(tmp_path / "chunks").items()


def test_a_file_managers_litter_does_not_fill_a_folder(tmp_path):
    for name in (".DS_Store", "Thumbs.db"):
        (tmp_path / name).write_text("litter")
    assert len(hm.simulate("equal", 9, repeats=2, estimators="mean", out=tmp_path)) == 1
    assert (tmp_path / ".DS_Store").read_text() == "litter"


def test_a_cold_study_compiles_at_once(monkeypatch):
    for routine in (fit_batch, maximise_rows):
        monkeypatch.setattr(routine, "budget", routine.policy.budget)
    hm.simulate("equal", 3, repeats=10)
    assert min(fit_batch.budget, maximise_rows.budget) > 0
    hm.simulate("equal", range(3, 7), repeats=1000)
    assert fit_batch.budget == maximise_rows.budget == 0
