"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import numpy as np
import openpyxl

from .body import read_body
from .header import HEAD_ROWS, Layout, find_layout
from .names import choose, find, listed
from .request import MAX_UNPACKED_BYTES, Cell, Column, FileError, Request, Row, quoted

# The last row that Excel has.
_LAST_ROW = 1 << 20


def read_workbook(data: bytes, request: Request) -> Column:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise FileError(
                "it is a zip archive but no .xlsx workbook; unpack it or save it as CSV"
            )
        # zipfile never gives more than these sizes, so a false one cannot get around the limit.
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise FileError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(_open(data, values=True)) as book:
            sheet = _chosen_sheet(book.worksheets, request)
            layout = _layout(sheet, request)
            column = read_body(_rows(sheet, len(layout.names)), layout, request, unit="row")
        if np.isnan(column.values).any():
            _check_formulas(data, sheet.title, layout, request)
    if len(book.worksheets) > 1 and request.sheet is None:
        column.notes.insert(0, f"read the sheet {quoted(sheet.title)}")
    return column


def _open(data: bytes, *, values: bool) -> Any:
    """The workbook, with each formula as its stored value or else as its text."""
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _check_formulas(data: bytes, title: str, layout: Layout, request: Request) -> None:
    """Refuse a formula that was never calculated, which would pass for an empty cell."""
    place = choose(layout.names, layout.numeric, request)[0] + 1
    span = {"min_row": layout.first_line, "min_col": place, "max_col": place}
    with closing(_open(data, values=True)) as values, closing(_open(data, values=False)) as texts:
        columns = []
        for book in (values, texts):
            book[title].reset_dimensions()
            columns.append(book[title].iter_rows(**span))
        for (value,), (text,) in zip(*columns, strict=True):
            # A formula that gave empty text is stored with the type "str", and is truly empty.
            if text.data_type == "f" and value.value is None and value.data_type == "n":
                raise FileError(
                    f"row {text.row}: {quoted(text.value)} has no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )


def _chosen_sheet(sheets: list[Any], request: Request) -> Any:
    """The sheet that was named, or else the only one with the numbers that are wanted."""
    if request.sheet is not None:
        return sheets[find([sheet.title for sheet in sheets], request.sheet, "sheet")]
    useful, with_numbers = [], []
    for sheet in sheets:
        with suppress(FileError):
            if (layout := _layout(sheet, request)).numeric:
                with_numbers.append(sheet)
            if request.column is not None:
                choose(layout.names, layout.numeric, request)
                useful.append(sheet)
    candidates = useful or with_numbers or sheets[:1]
    if len(candidates) > 1:
        titles = listed([sheet.title for sheet in candidates])
        raise FileError(f"several sheets hold numbers: {titles}; choose one with --sheet")
    return candidates[0]


def _layout(sheet: Any, request: Request) -> Layout:
    head = list(islice(_rows(sheet, 0), HEAD_ROWS))
    width = max((len(cells) for _, cells in head), default=0)
    return find_layout([(line, _padded(cells, width)) for line, cells in head], request)


def _rows(sheet: Any, width: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a size that cuts off rows
    for line, row in enumerate(sheet.iter_rows(), start=1):
        if line > _LAST_ROW:
            raise FileError(f"the sheet has more than Excel's {_LAST_ROW:,} rows")
        cells = [_cell(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        yield line, _padded(cells, width) if cells else []


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return cells + [""] * (width - len(cells))


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int):  # text keeps the zeros of a 007, and every digit of a long label
        style = cell.number_format or ""
        return (
            str(value).zfill(len(style))
            if set(style) == {"0"} or abs(value) > 2**53
            else float(value)
        )
    return value
