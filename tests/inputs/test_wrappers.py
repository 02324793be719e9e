"""Masks and units, however they are attached."""

import dask.array as da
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
