"""Masks and units, however they are attached."""

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from astropy.table import MaskedColumn, QTable
from astropy.utils.masked import Masked

import hetmean_fast as hm
from tests.helpers import draws

CLEAN = draws("equal", 9, 4)
MASK = np.arange(9) >= 4
DIRTY = np.where(MASK, 1e3 + CLEAN, CLEAN)  # the masked values are the majority
MASKED = np.ma.array(DIRTY, mask=np.tile(MASK, (4, 1)))
SAMPLES = {
    "numpy": MASKED[0],
    "astropy": Masked(DIRTY[0], mask=MASK),
    "quantity": Masked(DIRTY[0] * u.m, mask=MASK),
    "column": MaskedColumn(DIRTY[0], mask=MASK, unit="m"),
    "qtable": QTable({"x": MaskedColumn(DIRTY[0], mask=MASK, unit="m")})["x"],
    "dask": da.ma.masked_array(da.from_array(DIRTY[0], 4), MASK),
    "scalars": list(MASKED[0]),
}
STACKS = {
    "frames": [
        CCDData(v.reshape(2, 2), mask=np.full((2, 2), m), unit="adu")
        for v, m in zip(DIRTY.T, MASK, strict=True)
    ],
    "nested": [[column[:2], column[2:]] for column in MASKED.T],
    "dask": da.from_array(MASKED.T.reshape(9, 2, 2), 2),
}
REDUCERS = {
    "fit_many": lambda data: hm.fit_many(data, axis=0).mu,
    "average": lambda data: hm.average(data, axis=0),
}


@pytest.mark.parametrize("form", SAMPLES)
def test_a_samples_mask_is_honoured(form):
    hm.estimate(CLEAN[0])  # once compiled, Numba takes any subclass for a plain array
    assert hm.fit(SAMPLES[form]).mu == hm.estimate(SAMPLES[form]) == hm.fit(CLEAN[0, :4]).mu
    assert np.asarray(hm.average(SAMPLES[form])) == hm.average(CLEAN[0, :4])
    assert hm.combine(SAMPLES[form]).n == hm.regress(CLEAN[1], SAMPLES[form]).n == 4


@pytest.mark.parametrize("reducer", REDUCERS)
@pytest.mark.parametrize("form", STACKS)
def test_a_stacks_masks_are_honoured(form, reducer):
    found = np.asarray(REDUCERS[reducer](STACKS[form]))
    np.testing.assert_array_equal(found.ravel(), REDUCERS[reducer](CLEAN.T[:4]))


def test_a_mask_that_is_not_one_is_refused_by_name():
    class Weighted(np.ndarray):
        mask = np.full(9, 0.5)

    with pytest.raises(TypeError, match="Weighted with a mask of float64"):
        hm.fit(CLEAN[0].view(Weighted))


def test_labels_are_not_taken_for_masks_or_units():
    frame = pd.DataFrame(CLEAN.T, columns=["mask", "unit", "units", "data"])
    np.testing.assert_array_equal(hm.fit_many(frame, axis=0).mu, hm.fit_many(CLEAN).mu)


@pytest.mark.parametrize("reducer", REDUCERS)
def test_mixed_units_are_converted_or_refused(reducer):
    rows = [row * u.m if k % 2 == 0 else 100 * row * u.cm for k, row in enumerate(CLEAN.T)]
    reduce = REDUCERS[reducer]
    np.testing.assert_allclose(np.asarray(reduce(rows)), reduce(CLEAN.T), rtol=1e-6)
    with pytest.raises(ValueError, match="in s, which cannot be converted to m"):
        reduce([*rows, CLEAN.T[0] * u.s])
    with pytest.raises(ValueError, match="bare numbers"):
        reduce([*rows, CLEAN.T[0]])


def test_separate_samples_keep_their_own_units():
    assert hm.fit_many([[1.0, 3.0] * u.m, [1.0, 3.0] * u.s]).mu.tolist() == [2, 2]


@pytest.mark.parametrize("always_mask", [True, False])
@pytest.mark.parametrize("count", [4, 9])
def test_only_the_fill_values_of_a_netcdf_variable_are_masked(count, always_mask):
    with netCDF4.Dataset("unsaved.nc", "w", diskless=True) as file:
        file.createDimension("time", 9)
        variable = file.createVariable("level", "f8", "time", fill_value=-999.0)
        variable[:count] = CLEAN[0, :count]
        variable.set_always_mask(always_mask)
        assert hm.average(variable) == hm.average(CLEAN[0, :count])
        assert hm.fit(variable).n == hm.combine(variable).n == count


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_dask_keeps_the_mask_of_errors_that_are_broadcast(lazy, pool):
    errors = np.ma.array(np.where(MASK, 1e-4, 1.0), mask=MASK)
    given = da.from_array(errors, 5) if lazy else errors
    found = hm.average(da.from_array(CLEAN, 3), 1, errors=given, pool=pool).compute()
    np.testing.assert_array_equal(found, hm.average(CLEAN, 1, errors=errors, pool=pool))


def test_out_is_filled_in_its_own_type_and_unit():
    expected, out = hm.average(CLEAN, 1), np.empty(4, np.float32)
    for data in (CLEAN.copy(), da.from_array(CLEAN, 2)):
        assert hm.average(data, 1, out, True) is out
        np.testing.assert_array_equal(out, expected.astype(np.float32))
        np.testing.assert_array_equal(data, CLEAN)
    np.testing.assert_allclose(hm.average(CLEAN * u.m, 1, np.empty(4) * u.cm).value, 100 * expected)
    assert hm.average(MASKED, 0, np.ma.zeros(9)).mask.tolist() == MASK.tolist()
    assert np.isnan(hm.average(MASKED, 0, np.zeros(9))).tolist() == MASK.tolist()
    assert np.isnan(hm.average(MASKED[0, 4:], out=np.zeros(())))


@pytest.mark.parametrize(
    ("data", "out", "cause"),
    [
        (CLEAN, [0.0] * 4, "not a list"),
        (CLEAN, np.zeros((1, 4)), "has shape"),
        (CLEAN, np.broadcast_to(0.0, 4), "read-only"),
        (CLEAN * u.m, np.zeros(4), "is in m"),
        (CLEAN, np.zeros(4, "m8[s]"), "of type float64"),
        (CLEAN * np.nan, np.zeros(4, int), "not finite"),
    ],
)
def test_an_out_that_cannot_hold_the_result_is_refused_and_left_alone(data, out, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        hm.average(data, 1, out)
    assert not np.any(out)
