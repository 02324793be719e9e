"""`average` where np.median would be."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy import units as u
from scipy.stats import bootstrap

import hetmean_fast as hm
from tests.helpers import draws

CUBE = draws("student-3", 7, 20).reshape(4, 5, 7) * 10


@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2), (2, 0, 1), (), np.int8(1)])
@pytest.mark.parametrize("dtype", ["f2", "f4", ">f8", "i2", "u8", "?", "m8[ms]"])
def test_shapes_and_types_are_the_medians(dtype, axis, keepdims):
    a = np.abs(CUBE).astype("i8" if dtype[0] == "m" else "f8").astype(dtype)
    ours, theirs = (f(a, axis=axis, keepdims=keepdims) for f in (hm.average, np.median))
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)


@pytest.mark.parametrize("axis", [0, 1, (0, 2)])
def test_each_slice_gets_its_own_average_in_any_layout(axis):
    a = np.asfortranarray(np.tile(CUBE, (5, 6, 7)) + np.arange(49))[::-1]
    found = hm.average(a, axis=axis)
    rows = np.moveaxis(a, axis, np.arange(-np.size(axis), 0)).reshape(found.size, -1)
    np.testing.assert_array_equal(found.ravel()[::7], [hm.average(row) for row in rows[::7]])


def test_scalars_and_empty_axes():
    assert hm.average(3) == 3
    assert hm.average(np.empty((0, 4)), axis=1).shape == (0,)
    with pytest.warns(hm.EmptySliceWarning, match="4 of 4"):
        assert np.isnan(hm.average(np.empty((0, 4), "f4"), axis=0)).tolist() == [True] * 4


def test_dates_keep_every_digit():
    noise = np.array([3, -40, 1, 0, 2, 10**15])
    dates = np.datetime64("2026-03-01T12:00", "ns") + noise.astype("m8[ns]")
    assert hm.average(dates) == np.datetime64("2026-03-01T12:00", "ns") + round(hm.average(noise))
    assert np.isnat(hm.average([*dates, np.datetime64("NaT")]))
    assert hm.average([*dates, np.datetime64("NaT")], nan_policy="omit") == hm.average(dates)
    assert abs(hm.average(dates, errors=np.timedelta64(1, "us")) - dates[3]) < np.timedelta64(
        1, "us"
    )


def test_nan_policy():
    a = np.array([[1, 2, 4, np.nan], [1, 2, 4, 9], [np.nan] * 4])
    np.testing.assert_array_equal(hm.average(a, axis=1), [np.nan, hm.average(a[1]), np.nan])
    with pytest.warns(hm.EmptySliceWarning, match="1 of 3") as caught:
        found = hm.average(a, axis=1, nan_policy="omit")
    assert (found[0], len(caught), caught[0].filename) == (hm.average([1, 2, 4]), 1, __file__)
    with pytest.raises(ValueError, match=r"NaN at position \(0, 3\)"):
        hm.average(a, axis=1, nan_policy="raise")


def test_masked_arrays_give_masked_arrays():
    a = np.ma.masked_invalid([[1, 2, 4, np.nan], [np.nan] * 4])
    assert hm.average(a, axis=1, nan_policy="raise").tolist() == [hm.average([1, 2, 4]), None]
    assert hm.average(a[1]) is np.ma.masked


def test_quantities_keep_their_unit():
    found = hm.average(CUBE.astype("f4") * u.km, axis=0)
    assert (found.unit, found.dtype) == (u.km, "f4")
    low, high = hm.combine(CUBE[0, 0] * u.km, errors=3000 * u.m).confidence_interval()
    assert (low.value, high.to_value(u.km)) == hm.combine(
        CUBE[0, 0], errors=3
    ).confidence_interval()


def test_pandas_xarray_and_scipy_can_call_it():
    rows = CUBE.reshape(20, 7)
    frame = pd.DataFrame({"key": np.arange(140) // 7, "x": CUBE.ravel()})
    expected = hm.average(rows, 1)
    np.testing.assert_array_equal(frame.groupby("key").agg(hm.average)["x"], expected)
    for raw in (False, True):
        np.testing.assert_array_equal(
            frame["x"].rolling(7).apply(hm.average, raw=raw)[6::7], expected
        )
    reduced = xr.DataArray(CUBE, dims=["a", "b", "c"]).reduce(hm.average, dim=["a", "c"])
    np.testing.assert_array_equal(reduced, hm.average(CUBE, axis=(0, 2)))
    interval = bootstrap(
        [CUBE.ravel()], hm.average, n_resamples=199, random_state=0
    ).confidence_interval
    assert interval.low < hm.average(CUBE) < interval.high


@pytest.mark.parametrize("axis", [None, 0, (0, 2)])
def test_a_dask_array_stays_lazy(axis):
    calls = []
    a = da.from_array(CUBE.astype("f4"), 2).map_blocks(
        lambda b: calls.append(1) or b, meta=np.empty(0, "f4")
    )
    found, kept = hm.average(a, axis=axis), hm.average(a, axis=axis, keepdims=True)
    assert (calls, found.dtype, kept.shape) == (
        [],
        "f4",
        np.median(CUBE, axis, keepdims=True).shape,
    )
    np.testing.assert_array_equal(found.compute(), hm.average(CUBE.astype("f4"), axis=axis))


def test_dasks_map_blocks_and_lazy_errors():
    a = da.from_array(CUBE, (4, 2, 3))
    np.testing.assert_array_equal(
        a.map_blocks(hm.average, axis=0, drop_axis=0), hm.average(CUBE, 0)
    )
    standard_errors = np.arange(1.0, 8)
    for errors in (standard_errors, da.from_array(standard_errors, 2)):
        np.testing.assert_array_equal(
            hm.average(a, -1, errors=errors), hm.average(CUBE, -1, errors=standard_errors)
        )


def test_a_mapped_float32_array_is_never_copied_whole(tmp_path, rng):
    np.save(tmp_path / "a.npy", rng.standard_normal((3, 1000, 1000), np.float32))
    a = np.load(tmp_path / "a.npy", mmap_mode="r")
    hm.average(a[:, 0], axis=0)
    tracemalloc.start()
    found = hm.average(a, axis=0, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - found.nbytes < 0.4 * a.nbytes


@pytest.mark.parametrize(
    ("a", "options", "error", "cause"),
    [
        ([1j], {}, TypeError, "complex"),
        (["1"], {}, TypeError, "text"),
        ([[1, 2], [3]], {}, ValueError, "unequal length"),
        (da.ones(3, dtype=complex), {}, TypeError, "complex"),
        ([1], {"axis": 1}, ValueError, "out of bounds"),
        ([[1]], {"axis": (0, -2)}, ValueError, "repeated"),
        ([1], {"axis": 0.5}, TypeError, "axis"),
        ([1], {"pool": "yes"}, TypeError, "pool"),
        ([1], {"nan_policy": "drop"}, ValueError, "nan_policy"),
        ([1], {"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_input_is_named(a, options, error, cause):
    with pytest.raises(error, match=cause):
        hm.average(a, **options)


def test_progress_is_shown_only_when_asked_for(capsys):
    hm.average(CUBE, axis=2)
    assert capsys.readouterr() == ("", "")
    hm.average(CUBE, axis=2, progress=True)
    hm.combine(CUBE[0, 0], groups=[1, 1, 1, 2, 2, 3, 3], progress=True)
    shown = capsys.readouterr().err
    assert ("20/20" in shown, "3/3" in shown) == (True, True)
