"""Arguments are matched by their labels, and labels and tables come from any library."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_array_equal

import hetmean_fast as hm
from hetmean_fast.sklearn import HetmeanRegressor

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"g": [1, 2, 3] * 8, "s": list("abcd") * 6, "x": RNG.normal(size=24)})
TABLE["e"] = RNG.uniform(0.1, 2, 24)
TABLE["v"] = 10 * TABLE.g + TABLE.x + RNG.normal(0, TABLE.e)
INDEXES = {
    "range": TABLE.index,
    "text": pd.Index([f"run {k}" for k in range(24)]),
    "dates": pd.date_range("2020", periods=24, tz="Asia/Tokyo"),
    "pairs": pd.MultiIndex.from_product([list("ab"), range(12)]),
}
ERRORS = RNG.uniform(0.01, 5, (6, 6))
SQUARE = RNG.normal(0, ERRORS)


def shuffled(data, seed=0):
    return data.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("index", INDEXES)
def test_series_in_another_order_are_aligned_to_the_values(index):
    t = TABLE.set_axis(INDEXES[index])
    e, g, s, x = (shuffled(t[name], k) for k, name in enumerate("egsx"))
    found = hm.combine(t.v, errors=e, groups=g.to_frame(), sources=s)
    expected = hm.combine(t.v, errors=t.e, groups=t[["g"]], sources=t.s)
    assert found.to_dict() == expected.to_dict()
    assert hm.average(t.v, errors=e) == hm.average(t.v, errors=t.e.to_numpy())
    assert hm.estimators.known_sigma(t.v, e) == hm.estimators.known_sigma(t.v, t.e)
    expected = hm.regress(t[["x", "g"]], t.v, errors=t.e)
    for X in (shuffled(t[["x", "g"]]), {"x": x, "g": g}):
        assert_array_equal(hm.regress(X, t.v, errors=e).residuals, expected.residuals)
    assert_array_equal(expected.predict({"x": t.x, "g": g}), expected.predict(t))
    assert_array_equal(
        HetmeanRegressor().fit(t[["x", "g"]], t.v, errors=e).coef_, expected.coef[1:]
    )


def test_other_indexes_go_by_position():
    expected = hm.combine(TABLE.v, groups=TABLE.g).mu
    assert_array_equal(hm.combine(TABLE.v, groups=TABLE.g.set_axis(range(20, 44))).mu, expected)
    with pytest.warns(hm.HetmeanWarning, match="share most labels, but not 24 or 0"):
        found = hm.combine(TABLE.v, groups=TABLE.g.set_axis(range(1, 25)))
    assert_array_equal(found.mu, expected)
    values = TABLE.v.set_axis([0, 1, 2] * 8)
    assert_array_equal(hm.combine(values, groups=TABLE.g.set_axis(values.index)).mu, expected)
    with pytest.warns(hm.HetmeanWarning, match="some labels repeat"):
        found = hm.combine(values, groups=TABLE.g.set_axis([2, 1, 0] * 8))
    assert_array_equal(found.mu, expected)


def test_each_group_finds_its_own_null():
    result = hm.combine(TABLE.v, groups=TABLE.g)
    nulls = pd.Series([10.0, 21.0, 35.0], [1, 2, 3])
    assert_array_equal(result.p_value(nulls[::-1]), result.p_value(nulls.to_numpy()))


def test_the_errors_of_a_frame_go_by_its_rows_and_columns():
    a, errors = (pd.DataFrame(each, list("abcdef"), list("uvwxyz")) for each in (SQUARE, ERRORS))
    for labelled, bare in [
        (shuffled(errors).iloc[:, ::-1], ERRORS),
        (errors.iloc[0, ::-1], ERRORS[0]),
        (errors.iloc[::-1, 0], ERRORS[:, :1]),
    ]:
        assert hm.average(a, errors=labelled) == hm.average(SQUARE, errors=bare)


def test_a_list_of_series_is_aligned_to_its_first():
    rows, errors = ([pd.Series(row) for row in each] for each in (SQUARE, ERRORS))
    rows[1:], errors = map(shuffled, rows[1:]), list(map(shuffled, errors))
    assert_array_equal(hm.average(rows, 0, errors=errors), hm.average(SQUARE, 0, errors=ERRORS))
    assert_array_equal(hm.fit_many(rows, axis=0).mu, hm.fit_many(SQUARE, axis=0).mu)


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: da.from_array(array, 4)])
def test_xarray_goes_by_dimension_and_coordinate(wrap):
    a, errors = (xr.DataArray(wrap(e), {"t": range(6)}, ["t", "x"]) for e in (SQUARE, ERRORS))
    for labelled, bare in [
        (errors.T, ERRORS),
        (errors.isel(x=0, t=[3, 1, 5, 0, 2, 4]), ERRORS[:, :1]),
        (errors.isel(t=0), ERRORS[0]),
    ]:
        assert_array_equal(hm.average(a, 0, errors=labelled), hm.average(SQUARE, 0, errors=bare))
    unnamed = hm.average(xr.DataArray(SQUARE), 1, errors=xr.DataArray(ERRORS[0]))
    assert_array_equal(unnamed, hm.average(SQUARE, 1, errors=ERRORS[0]))


def test_xarray_predictors_go_by_dimension_and_coordinate():
    data, expected = TABLE.to_xarray(), hm.regress(TABLE[["x", "g"]], TABLE.v).coef
    backwards = data[["x", "g"]].isel(index=slice(None, None, -1))
    for X in (backwards, backwards.to_dataarray()):
        assert_array_equal(hm.regress(X, data.v).coef, expected)


@pytest.fixture(params=["arrow", "records", "fits", "astropy", "big-endian frame"])
def table(request, tmp_path):
    if request.param == "arrow":
        return pa.Table.from_pandas(TABLE.astype({"s": "category"}))
    if request.param == "records":
        return TABLE.to_records(index=False)
    if request.param == "big-endian frame":
        return TABLE.astype({"g": ">i4", "x": ">f8"})
    Table.from_pandas(TABLE).write(path := tmp_path / "table.fits")
    return fits.getdata(path, memmap=False) if request.param == "fits" else Table.read(path)


def test_any_librarys_table_gives_predictors_and_labels(table):
    expected = hm.regress(TABLE, TABLE.v**2)
    found = hm.regress(table, (TABLE.v**2).to_numpy())
    assert found.to_dict() | {"response": "v"} == expected.to_dict()
    assert_array_equal(
        hm.regress(TABLE.x, TABLE.v).predict(table), hm.regress(TABLE.x, TABLE.v).predict(TABLE.x)
    )
    result = hm.combine(table["v"], groups=table["g"], sources=table["s"])
    assert result.groups.tolist() == [1, 2, 3]
    assert_array_equal(result.mu, hm.combine(TABLE.v, groups=TABLE.g, sources=TABLE.s).mu)
    assert hm.combine(table["v"], groups=table, pool=False).groups.size == 24


def test_a_null_of_arrow_is_no_label():
    labels = pa.chunked_array([pa.array(["b", "a", None, "a"]).dictionary_encode()])
    result = hm.combine([1.0, 2, 9, 2], groups=labels, nan_policy="omit")
    assert (result.groups.tolist(), result.n.tolist()) == (["b", "a"], [1, 2])


def test_long_whole_numbers_of_arrow_stay_apart_beside_a_null():
    labels = pa.array([2**60 + 1, 2**60 + 2, None])
    assert hm.combine([1.0, 2, 9], groups=labels, nan_policy="omit").mu.tolist() == [1, 2]


def test_values_without_labels_cannot_say_which_order_is_theirs():
    with pytest.warns(hm.HetmeanWarning, match="the values have none"):
        found = hm.combine(TABLE.v.to_numpy(), errors=TABLE.e, groups=shuffled(TABLE.g))
    assert_array_equal(found.mu, hm.combine(TABLE.v, errors=TABLE.e, groups=TABLE.g).mu)


def test_a_square_frame_has_an_error_for_each_column_and_one_dimension_may_be_misnamed():
    frame = pd.DataFrame(SQUARE, columns=list("uvwxyz"))
    assert hm.average(frame, errors=pd.Series(ERRORS[0])) == hm.average(SQUARE, errors=ERRORS[0])
    a, errors = xr.DataArray(SQUARE, dims=["t", "x"]), xr.DataArray(ERRORS.T, dims=["lon", "t"])
    assert hm.average(a, errors=errors) == hm.average(SQUARE, errors=ERRORS)


def test_polars_long_labels_stay_apart_beside_a_null():
    labels, x = pl.Series([2**60 + 1, 2**60 + 2, None] * 2), np.arange(6.0)
    result = hm.combine(x, groups=labels, nan_policy="omit")
    assert result.groups.tolist() == [2**60 + 1, 2**60 + 2]
    both = pl.DataFrame({"id": labels, "site": ["a"] * 6})
    assert hm.combine(x, groups=both, nan_policy="omit").mu == pytest.approx([1.5, 2.5])
