"""Files that could give a confident number for the wrong data."""

import bz2
import gzip
import json
import lzma
import zipfile
from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hetmean_fast._files import compression
from hetmean_fast._files.request import FileError
from tests.files.helpers import read, saved, xlsx

VALUES = [2.31, 2.28, 2.35, 2.3, 2.27]


def table(form="{}", header="trial,length", footer=""):
    rows = (f"{k},{form.format(value)}\n" for k, value in enumerate(VALUES, 1))
    return f"{header}\n{''.join(rows)}{footer}".encode()


def edited(data, *changes):
    """A workbook with pieces of its XML replaced."""
    with zipfile.ZipFile(BytesIO(data)) as old, zipfile.ZipFile(buffer := BytesIO(), "w") as new:
        for name in old.namelist():
            content = old.read(name).decode().replace(" />", "/>").replace("<v></v>", "<v/>")
            for before, after in changes:
                content = content.replace(before, after)
            new.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("{} mm", "mm"),
        ("{}°C", "°C"),
        ("{}%", "%"),
        ("${}", "$"),
        ("{} m/s", "m/s"),
        ("{}D+00", None),
        ("{} ± 0.1", None),
        ("{}(3) kg", "kg"),
    ],
)
def test_what_is_unambiguous_is_read_and_the_counter_is_not_chosen(form, unit):
    column = read(table(form), column="length")
    assert (column.values.tolist(), column.unit) == (VALUES, unit)
    with pytest.raises(FileError, match="'trial', 'length'; choose one"):
        read(table(form))
    for header in (b"length\n", b"site,length\n"):
        rows = (b"a," * (b"," in header) + form.format(value).encode() + b"\n" for value in VALUES)
        assert read(header + b"".join(rows)).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("cell", "value", "error"),
    [
        ("6.674(15)e-11", 6.674e-11, 1.5e-13),
        ("879.4(1.2)", 879.4, 1.2),
        ("120(5)", 120, 5),
        ("(1,5 +- 0,2)E3", 1500, 200),
    ],
)
def test_errors_in_the_last_digits_and_under_a_power(cell, value, error):
    column = read(f"id\tx\na\t{cell}\n".encode(), column="x")
    assert (column.values[0], column.errors[0]) == (value, error)


@pytest.mark.parametrize(
    "cell", ["<0.5", "2.3 cm", "2.3", "2.3 mm ± 1 µm", "2.3 ± 5%", "2.3 x10^3 mm", "2-3 mm"]
)
def test_the_rest_is_refused_by_cell(cell):
    with pytest.raises(FileError, match=f"line 7: '{cell[:3]}"):
        read(table("{} mm", footer=f"6,{cell}\n"), column="length")


@pytest.mark.parametrize("form", ["<{}", "{0} u{0}", "#DIV/0!", "n.d.", ""])
@pytest.mark.parametrize("kind", ["text", "parquet", "xlsx"])
def test_a_column_is_never_chosen_because_its_neighbour_failed(form, kind):
    frame = pd.DataFrame({"trial": range(5), "length": list(map(form.format, VALUES))})
    write = {"text": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}[kind]
    with pytest.raises(FileError, match="choose one with --column"):
        read(saved(lambda file: write(file, index=False)))


def test_dates_and_names_beside_one_column_are_no_rivals():
    data = (
        b"day,time,well,x\n01.02.2026,10:30,3D2,5\n02.02.2026,11:00,A1,7\n03.02.2026,12:00,2b,6\n"
    )
    assert read(data).name == "x"


@pytest.mark.parametrize("row", [",mm", "-,[mm]", "s,(mm)"])
def test_a_row_of_units_is_passed_over_with_a_note(row):
    column = read(table(header=f"trial,length\n{row}"), column="length")
    assert (column.values.tolist(), column.unit) == (VALUES, "mm")
    assert "line 2 for a row of units" in column.notes[0]


@pytest.mark.parametrize(
    "data",
    [
        table(footer="Mean,2.302\nSD,0.031\n"),
        table(footer="Std. Dev.:,0.031\n6,2.4\n" + "7,2.3\n" * 20),
        table(footer=",2.302\n"),
        table(footer="n,5\n"),
        b"who,length\na,1\nb,2\nc,4\nd,8\ne,9\nMittelwert,4.8\nUnsicherheit,1\n",
        b"length,note\n1,\n2,\n4,\n8,\n9,\n4,median\n9,max\n",
    ],
)
def test_summary_rows_are_refused_by_line(data):
    with pytest.raises(FileError, match="line 7"):
        read(data, column="length")


def test_labels_that_only_look_like_statistics_are_data():
    for labels in (["ND", "SC", "SD"], ["Ann", "Min", "Max"], ["Good", "Average", "Poor"]):
        assert (
            read(("who,x\n" + "".join(f"{label},1.5\n" for label in labels)).encode()).values.size
            == 3
        )


@pytest.mark.parametrize("delimiter", ["\t", ";"])
@pytest.mark.parametrize("header", ["", "t{0}x\n", "Logger{0}\nmark{0},\n\nt{0}x{0}Comment\n"])
def test_decimal_commas_do_not_split_a_file_with_a_better_delimiter(delimiter, header):
    rows = "".join(
        f"0,{k}{delimiter}{value:.4f}\n".replace(".", ",") for k, value in enumerate(VALUES)
    )
    assert (
        read(
            (header.format(delimiter) + rows).encode(), column="x" if header else "2"
        ).values.tolist()
        == VALUES
    )


def test_several_keys_and_labels_that_look_alike():
    frame = pd.DataFrame(
        {
            "site": ["Malmö C", "Malmo\u0308\xa0C", " Malmö C ", "Lund"],
            "day": [2, 1, 2, 1],
            "x": 1.5,
        }
    )
    for write in (frame.to_csv, frame.to_parquet, frame.to_excel):
        data = saved(lambda file, write=write: write(file, index=False))
        assert read(data, column="x", by="site").labels == ["Malmö C", "Lund"]
        column = read(data, by=("site", "day"))
        assert (column.groups.tolist(), column.labels[1]) == ([0, 1, 0, 2], "Malmö C / 1")


def test_the_users_own_markers():
    data = table(footer="6,Below LOD\n7,-999\n8,-999.00\n")
    column = read(data, column="length", missing=("below lod", "-999"))
    np.testing.assert_array_equal(column.values, VALUES + [np.nan] * 3)
    assert np.isnan(read(saved(lambda f: np.save(f, [1, -999])), missing=["-999"]).values[1])


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(module, monkeypatch):
    packed = module.compress(table())
    assert read(packed, column="length").values.tolist() == VALUES
    with pytest.raises(FileError, match="cut short"):
        read(packed[:-9], column="length")
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", 20)
    with pytest.raises(FileError, match="unpacks to more than"):
        read(packed, column="length")


def test_timings_are_grouped_by_benchmark():
    runs = {"sort": VALUES, "hash": [0.5, 0.6]}
    for document in (
        {"results": [{"command": name, "times": times} for name, times in runs.items()]},
        {"benchmarks": [{"name": name, "stats": {"data": times}} for name, times in runs.items()]},
    ):
        column = read(json.dumps(document).encode())
        assert (column.labels, column.values[column.groups == 0].tolist()) == (list(runs), VALUES)
        assert "skewed" in column.notes[0]
    with pytest.raises(FileError, match="--benchmark-save-data"):
        read(b'{"benchmarks": [{"name": "a", "stats": {"mean": 1}}]}')
    with pytest.raises(FileError, match="JSON, but not"):
        read(b'[{"x": 1}]')


def test_durations_are_read_in_seconds():
    frame = pd.DataFrame({"t": np.array([2310, "NaT"], "m8[ms]")})
    for data in (saved(frame.to_parquet), saved(lambda file: np.save(file, frame.t))):
        column = read(data)
        assert (column.values[0], np.isnan(column.values[1]), column.unit) == (2.31, True, "s")


def test_formulas_that_were_never_calculated_are_refused():
    book = xlsx(A=[["raw", "net"], [3.5, "=A2-1"], [4.5, "=A3-1"]])
    for data in (book, edited(book, ("<v/>", "<v>0</v>"))):
        with pytest.raises(FileError, match=r"row 2: '=A2-1' .* never calculated"):
            read(data, column="net")
        with pytest.raises(FileError, match="choose one"):
            read(data)
    with pytest.raises(FileError, match="row 4"):
        read(xlsx(A=[["x"], [1.5], [2.5], ["=A2"]]))
    calculated = edited(book, ("<v/>", "<v>0</v>"), ('fullCalcOnLoad="1"', ""))
    assert read(calculated, column="net").values.tolist() == [0, 0]
    assert read(book, column="raw").values.tolist() == [3.5, 4.5]


def test_a_formula_that_sums_up_its_own_column_is_refused():
    book = edited(xlsx(A=[["x"], [1.5], [2.5], ["=AVERAGE(A2:A3)"]]), ("<v/>", "<v>2</v>"))
    with pytest.raises(FileError, match=r"row 4: .* summary row"):
        read(book)


def test_merged_labels_hidden_sheets_and_strict_workbooks():
    book = openpyxl.Workbook()
    for row in [["site", "x"], *zip(["a", None, None, 7, None], VALUES, strict=True)]:
        book.active.append(row)
    for cells in ("A2:A4", "A5:A6"):
        book.active.merge_cells(cells)
    (hidden := book.create_sheet("old", 0)).sheet_state, book.active = "veryHidden", 1
    for row in (["site", "x", "y"], ["z", 9, 9]):
        hidden.append(row)
    usual, strict = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    changes = [
        (f"{usual}/{a}/2006/{b}", f"{strict}/{a}/{b}")
        for a, b in [("spreadsheetml", "main"), ("officeDocument", "relationships")]
    ]
    for data in (saved(book.save), edited(saved(book.save), *changes)):
        column = read(data, by="site")
        assert (column.labels, column.groups.tolist()) == (["a", "7"], [0, 0, 0, 1, 1])
        with pytest.raises(FileError, match="no column 'y'"):
            read(data, column="y")
        assert read(data, column="y", sheet="old").values.tolist() == [9]
