"""Columns that must agree in unit, have no header, hold dates, or have too many digits."""

import numpy as np
import pandas as pd
import pytest

from hetmean_fast._files.request import FileError
from tests.files.helpers import npy, read, saved, xlsx


def with_errors(header):
    return read(f"{header}\n50;2\n-25;4\n".encode(), column="1", errors="2")


@pytest.mark.parametrize(
    ("header", "errors", "said"),
    [
        ("mass (g);u (mg)", [0.002, 0.004], "converted"),
        ("c [mg/L];u [µg/L]", [0.002, 0.004], "converted"),
        ("mass\uff08g\uff09;u\uff08mg\uff09", [0.002, 0.004], "converted"),
        ("mass_g;u_kg", [2000, 4000], "converted"),
        ("t / ms;u / s", [2000, 4000], "converted"),
        ("T (°C);u (mK)", [0.002, 0.004], "converted"),
        ("mass;u\ng;mg", [0.002, 0.004], "converted"),
        ("t (min);u (s)", [2 / 60, 4 / 60], "converted"),
        ("a (m²);u (cm²)", [2e-4, 4e-4], "converted"),
        ("rate (1/s);u (ms⁻¹)", [2000, 4000], "converted"),
        ("mass..g.;u..mg.", [0.002, 0.004], "converted"),
        ("x (g);u (1σ, mg)", [0.002, 0.004], "converted"),
        ("age (Ma);u (± ka)", [0.002, 0.004], "converted"),
        ("c (mM);u (mmol/l)", [2, 4], ""),
        ("c (mg/kg);u (ppm)", [2, 4], ""),
        ("V (mV);u(V)", [2, 4], ""),
        ("length (mm);u (A)", [2, 4], "to be in the unit of"),
        ("mass_g;err_pct", [1, 1], "percentages"),
        ("mass (g);err (%)", [1, 1], "percentages"),
        ("lead (ppm);err_pct", [1, 1], "percentages"),
        ("ratio;RSD%", [1, 1], "percentages"),
        ("yield (%);relative error (%)", [1, 1], "percentages"),
        ("yield (%);se (%)", [2, 4], ""),
        ("mass (g);error", [2, 4], ""),
        ("mass (g);error (1σ)", [2, 4], ""),
        ("mass (g);95% limit", [2, 4], ""),
        ("mass (g);u (milligrams)", [2, 4], "to be in the unit of"),
        ("mass;u (mg)", [2, 4], "to be in the unit of"),
        ("flux_g;sigma_m", [2, 4], "to be in the unit of"),
        ("obs_T;obs_dT", [2, 4], ""),
        ("mass;rel_err", [2, 4], "to be in the unit of"),
    ],
)
def test_errors_are_brought_to_the_unit_of_the_values(header, errors, said):
    column = with_errors(header)
    assert column.errors == pytest.approx(errors)
    assert said in str(column.notes) if said else not column.notes


@pytest.mark.parametrize("header", ["mass (g);u (oz)", "a (m²);u (cm)", "ratio;err (%)"])
def test_other_units_are_refused(header):
    with pytest.raises(FileError, match="give both the same unit"):
        with_errors(header)


def test_replicates_share_a_unit_and_may_each_have_errors():
    data = b"a (g),ua (mg),b (mg),ub (mg)\n1.5,2,1600,3\n2.5,4,2600,5\n"
    column = read(data, column=("1", "3"), errors=("2", "4"))
    assert column.values == pytest.approx([1.5, 2.5, 1.6, 2.6])
    assert column.errors == pytest.approx([0.002, 0.004, 0.003, 0.005])
    assert read(data, column=("1", "3"), errors="2").errors == pytest.approx([0.002, 0.004] * 2)
    with pytest.raises(FileError, match="once for each --column"):
        read(data, column="1", errors=("2", "4"))


def test_replicates_take_the_first_unit_that_is_stated():
    column = read(b"a,b (mg),c (g)\n1.5,1.6,0.0017\n", column=("1", "2", "3"))
    assert column.values == pytest.approx([1.5, 1.6, 1.7])


def test_a_row_with_no_label_keeps_its_later_replicates():
    column = read(b"g,a,b\nx,1.5,2.5\n,,3.5\n", column=("a", "b"), by="g")
    assert np.nansum(column.values) == 7.5


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('"x" "y"\n"1" 0.5 7\n"2" 0.6 8\n', "x"),
        ('"x"\n"Mazda RX4" 0.5\n"Valiant" 0.6\n', ()),
        ("x y\n3 0.5 7\n12 0.6 8\n", "x"),
        ("w\tx\ngene1\t7\t0.5\ngene2\t8\t0.6\n", "x"),
        ('"w","x"\n"1",7,0.5\n"2",8,0.6\n', "x"),
        ("x,y\n2,0.5,\n1,0.6,\n", "x"),
        ("x\ty\tnote\n1\t0.5\t7\t\n2\t0.6\t8\t\n", "x"),
        ('"w"\t"x"\t"note"\n"1"\t7\t0.5\t\n"2"\t8\t0.6\t\n', "x"),
    ],
)
def test_rs_row_names_have_no_header(text, name):
    column = read(text.encode(), column=name)
    assert (column.name, column.values.tolist()) == ("x", [0.5, 0.6])
    assert "row names" in str(column.notes)


def test_a_surplus_field_is_not_always_a_row_name():
    assert read(b"run\tx\n1\t0.5\t\n2\t0.6\t\n", column="x").values.tolist() == [0.5, 0.6]
    assert read(b"x\ty\n101\t5\t\n104\t6\t\n", column="x").values.tolist() == [101, 104]
    assert read(b'"id","x"\n"1",0.5,\n"2",0.6,\n', column="x").values.tolist() == [0.5, 0.6]
    with pytest.raises(FileError, match="2 fields where 3"):  # and not the rows' numbers
        read(b'"x" "y"\n"1" 0.5 \n"2" 0.6 \n', column="x")
    assert read(b"x\n1,5\n2,7\n3,1\n", column="x").values.tolist() == [1.5, 2.7, 3.1]
    with pytest.raises(FileError, match="3 fields where 2"):
        read(b"run,x\n1,5,3\n2,7,4\n", column="x", delimiter=",")


DAYS = pd.DataFrame({"day": pd.to_datetime(["2026-03-02", "2026-02-28", None]), "y": [1.5, 2, 3]})


@pytest.mark.parametrize(
    "data",
    [
        DAYS.to_csv(index=False).encode(),
        b"day,y\n2026/3/2,1.5\n2026/2/28,2\nNA,3\n",
        b"day,y\n2026-03-02T01:00+01:00,1.5\n2026-02-28 00:00 UTC,2\n,3\n",
        saved(DAYS.to_parquet),
        npy(DAYS.astype({"day": "M8[ns]"}).to_records(index=False)),
        xlsx(sheet=[["day", "y"], *DAYS[:2].to_numpy().tolist(), [None, 3]]),
    ],
    ids=range(6),
)
def test_dates_count_as_days(data):
    for predictors in ((), ("day",)):
        [days] = read(data, column="y", predictors=predictors).predictors
        np.testing.assert_array_equal(days.values, [2, 0, np.nan])
    assert list(read(data, column="y", predictors=(), categories="day").categories) == ["day"]


def test_unclear_dates_are_not_guessed():
    column = read(b"day,y\n01/02/2026,1.5\n02/02/2026,2\n", column="y", predictors=())
    assert "for labels" in str(column.notes)
    with pytest.raises(FileError, match="'2026-02-30' in 'day' is no date"):
        read(b"day,y\n2026-02-28,1.5\n2026-02-30,2\n", column="y", predictors=())


@pytest.mark.parametrize("rows", [3, 70_000])
def test_lost_digits_are_reported_and_a_float_written_in_full_is_not(rng, rows):
    x, stamps = rng.normal(size=rows).tolist(), 2**60 + 1 + np.arange(rows)
    for form in ("{!r}", "{:.18e}", "{:.5f}000000000000000"):
        assert not read("\n".join(map(form.format, x)).encode()).notes
    for data in ("\n".join(map(str, stamps)).encode(), npy(stamps)):
        assert "in steps of 2.6e+02" in read(data).notes[0]
