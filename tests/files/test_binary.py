import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from hetmean_fast._files import package, source
from hetmean_fast._files.request import FileError, Request
from tests.files.helpers import npy, read, saved, xlsx

FRAME = pd.DataFrame({"site": ["007", "NA", "007"], "mass": [1.234, np.nan, 850.0]})


@pytest.mark.parametrize(
    "data",
    [
        saved(FRAME.set_axis([5, 9, 6]).to_parquet),
        saved(
            FRAME.astype({"site": "category", "mass": "string"})
            .replace("850.0", "850.00")
            .to_parquet
        ),
        saved(lambda file: FRAME.to_excel(file, index=False, startrow=2, startcol=1)),
        npy(FRAME.to_records(index=False, column_dtypes={"site": "U3"})),
    ],
    ids=["parquet", "parquet text", "xlsx", "npy"],
)
def test_tables(data):
    column = read(data, column="Mass", by="site")
    np.testing.assert_array_equal(column.values, FRAME["mass"])
    assert (column.labels, column.groups.tolist()) == (["007", "NA"], [0, 1, 0])


def test_a_parquet_index_is_not_taken_for_data():
    assert read(saved(FRAME.set_axis([5, 9, 6]).to_parquet)).name == "mass"


def test_plain_arrays():
    for array in (np.arange(3), np.arange(3, dtype=">f4")[:, None], np.arange(3.0)[None]):
        assert read(npy(array)).values.tolist() == [0, 1, 2]
    assert read(npy(np.eye(3, order="F")), column="2").values.tolist() == [0, 1, 0]


def test_sheets_are_found_or_listed():
    notes, first, second = [["read me"]], [["A title"], ["x", "y"], [1, 2]], [["x"], [3.5]]
    assert read(xlsx(Notes=notes, Data=second)).values.tolist() == [3.5]
    book = xlsx(One=first, Two=second)
    assert read(book, column="y").values.tolist() == [2]
    assert read(book, sheet="two").values.tolist() == read(book, sheet="2").values.tolist() == [3.5]
    with pytest.raises(FileError, match="'One', 'Two'; choose one with --sheet"):
        read(book, column="x")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy(np.array([1, None])), "pickled"),
        (npy(np.ones(100))[:-8], "shorter than its header"),
        (npy(np.ones((2, 2, 2))), "dimensions"),
        (npy(np.ones(2, complex)), "complex128"),
        (npy([1, np.inf]), "row 2: .* infinite"),
        (saved(FRAME.to_parquet)[:-20], "cannot be read as a Parquet file"),
        (xlsx(A=[["x"], [1], [2], ["#DIV/0!"]]), "row 4: '#DIV/0!'"),
        (xlsx(A=[["x"], [1], [2], [True]]), "row 4: 'True'"),
        (xlsx(A=[["x"], [1], [2], ["=A2+A3"], [4]]), "row 4: '=A2"),
        (xlsx(A=[[1]])[:300], "cannot be read as a workbook"),
        (saved(lambda file: np.savez(file, [1])), "zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(data, message):
    with pytest.raises(FileError, match=message):
        read(data)


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(package, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(buffer := io.BytesIO(xlsx(A=[[1]])), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(FileError, match="unpacks to more"):
        read(buffer.getvalue())


def test_a_file_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 10)
    (path := tmp_path / "big.csv").write_text("1\n" * 6)
    with pytest.raises(FileError, match=r"big\.csv: it is larger than the limit"):
        source.read_column(str(path), Request())
