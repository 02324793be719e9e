"""Errors are converted as differences and values as positions; dates keep their zone."""

import pickle
from datetime import date, timedelta

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
from astropy import units as u
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

import hetmean_fast as hm
from tests.helpers import FIXTURES

Q = pint.UnitRegistry().Quantity
X = np.array([7.2, 7.4, 6.9, 7.0, 7.3, 6.7, 7.1, 9.9])
Y = 3 * X + np.array([0.1, -0.2, 0.0, 0.3, -0.1, 0.1, -0.3, 0.2])
# The clocks go forward within these hours.
TIMES = pd.Series(pd.date_range("2025-03-29 22:00", periods=9, freq="h", tz="Europe/Oslo"))
QUARTERS = {  # values, and errors of 0.25 of their unit
    "kelvin on Celsius": (Q(X, "degC"), Q(0.25, "K")),
    "Celsius on kelvin": (Q(X, "K"), Q(0.25, "degC")),
    "Fahrenheit on Celsius": (Q(X, "degC"), Q(0.45, "degF")),
    "a list of both": (Q(X, "degC"), [Q(0.25, "K"), Q(0.25, "degC")] * 4),
    "decibels": (Q(X, "dBm"), Q(0.25, "dB")),
    "astropy's kelvin": (X * u.deg_C, 250 * u.mK),
    "magnitudes": (X * u.ABmag, 0.25 * u.mag),
    "millimagnitudes": (X * u.ABmag, 250 * u.mmag),
    "AB magnitudes": (X * u.ABmag, 0.25 * u.ABmag),
}


@pytest.mark.parametrize("case", QUARTERS)
def test_errors_are_differences(case):
    values, errors = QUARTERS[case]
    found, bare = hm.combine(values, errors=errors), hm.combine(X, errors=0.25)
    assert found.agreement == pytest.approx(bare.agreement)
    assert str(type(hm.average(values, errors=errors))) == str(type(values[0]))
    coef = hm.regress(Y, values, errors=errors).coef
    assert_allclose(coef, hm.regress(Y, X, errors=0.25).coef, rtol=1e-6)
    again = hm.combine(values, errors=found.standard_error)
    assert again.agreement == pytest.approx(hm.combine(X, errors=bare.standard_error).agreement)


@pytest.mark.parametrize(
    ("values", "errors"),
    [(X * u.ABmag, 1 * u.Jy), (X * u.ABmag, 1 * u.percent), (Q(X, ""), Q(1, "dB"))],
)
def test_errors_that_no_factor_converts_are_refused(values, errors):
    with pytest.raises(ValueError, match="cannot be converted"):
        hm.combine(values, errors=errors)


def test_a_unit_that_cannot_be_used_is_not_dropped_in_silence():
    with pytest.raises(ValueError, match="the values have no unit"):
        hm.average(X, errors=[0.1 * u.m] * 8)
    with pytest.warns(hm.HetmeanWarning, match="a Dask array has no unit"):
        hm.average(da.from_array(X), errors=0.1 * u.m)
    with pytest.warns(hm.HetmeanWarning, match="in m, but the model has no unit"):
        hm.regress(X, Y).predict(X * u.m)


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        (X * u.km, [7000.0] * u.m),
        (X * u.km, [7.0]),
        (X[:, None] * u.km, [[7000.0]] * u.m),
        (X * u.deg_C, [280.15] * u.K),
        (Q(X, "degC"), Q([44.6], "degF")),
        (QTable({"d": X * u.km}), {"other": [1], "d": [7e5] * u.cm}),
    ],
)
def test_predict_converts_to_the_unit_of_the_fit(fitted, new):
    model = hm.regress(fitted, Y)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(each.predict(new), hm.regress(X, Y).predict([7.0]))


def test_a_model_saved_in_format_3_keeps_its_units():
    model = pickle.loads((FIXTURES / "regression-v3.pickle").read_bytes())
    assert_allclose(model.coef, [1, 2], atol=0.05)
    assert_allclose(model.predict([3000] * u.m), model.coef @ [1, 3])
    with pytest.raises(ValueError, match="in s, which cannot be converted to km"):
        model.predict([3] * u.s)


@pytest.mark.parametrize(
    "form",
    [
        pd.Series,
        pd.DatetimeIndex,
        list,
        lambda times: times.astype("timestamp[us, tz=Europe/Oslo][pyarrow]"),
        lambda times: [times[0], *times[1:].dt.tz_convert("UTC")],
    ],
)
def test_dates_keep_their_time_zone(form):
    for errors in (None, timedelta(hours=2)):
        middle = hm.average(form(TIMES), errors=errors)
        assert abs(middle - TIMES[4]) < timedelta(seconds=1)
        assert str(middle.tz) == str(TIMES[4].tz)
    model = hm.regress(form(TIMES), np.arange(9.0))
    assert_allclose(model.predict(TIMES.dt.tz_convert("Asia/Tokyo")), np.arange(9.0), atol=1e-6)


def test_dates_and_spans_may_be_pythons_own():
    frame = pd.DataFrame({"start": TIMES, "end": TIMES + timedelta(hours=2)})
    assert (hm.average(frame, 1) == TIMES + timedelta(hours=1)).all()
    days = [date(2025, 1, 1), None, date(2025, 1, 3)]
    assert hm.average(days, nan_policy="omit") == np.datetime64("2025-01-02")
    assert hm.average([timedelta(1), timedelta(3)]) == np.timedelta64(2, "D")
    with pytest.raises(ValueError, match="with and without a time zone"):
        hm.average([TIMES[0], TIMES[1].tz_localize(None)])


@pytest.mark.parametrize("unit", [u.m, u.ABmag])
@pytest.mark.parametrize("masked", [False, True])
def test_an_astropy_table_aggregates_a_column_with_a_unit(unit, masked):
    table = Table({"g": [1, 1, 2, 2], "v": [1.0, 2, 3, 5]}, units={"v": unit}, masked=masked)
    column = table.group_by("g").groups.aggregate(hm.average)["v"]
    assert (column.tolist(), column.unit) == ([1.5, 4], unit)
    mu = hm.average(table["v"][:2])
    assert mu == 1.5 * unit
    assert type(mu) is type(1.5 * unit)
