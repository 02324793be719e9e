"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from itertools import islice, repeat
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from . import summaries
from .body import read_body
from .header import HEAD_ROWS, Layout, find_layout
from .names import choose, find, listed
from .package import Package
from .request import Cell, FileError, Request, Row, Table, quoted

# The last row that Excel has.
_LAST_ROW = 1 << 20
_STATISTIC = re.compile(
    r"=(?:_xlfn\.)?(?:AVERAGE|MEDIAN|SUM|STDEV|VAR|MIN|MAX|COUNT|SUBTOTAL)[\w.]*\((?:\d+,)?"
    r"\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)"
)


def read_workbook(data: bytes, request: Request) -> Table:
    package = Package(data)
    with warnings.catch_warnings(), ExitStack() as books:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        # Each formula is its stored value in the first, and its text in the second.
        values, texts = (
            books.enter_context(
                closing(openpyxl.load_workbook(io.BytesIO(package.data), True, data_only=stored))
            )
            for stored in (True, False)
        )
        sheets = [_Sheet(package, own, texts[own.title], request) for own in values.worksheets]
        sheet = _chosen_sheet(sheets, request)
        wanted, keys, *_ = choose(
            sheet.layout.names, sheet.layout.candidates, sheet.layout.text_columns, request
        )
        rows = sheet.rows(len(sheet.layout.names), wanted, keys)
        table = read_body(rows, sheet.layout, request, place="row")
    if len(sheets) > 1 and request.sheet is None:
        table.notes.insert(
            0, f"read the {'' if sheet.visible else 'hidden '}sheet {quoted(sheet.title)}"
        )
    return table


class _Sheet:
    def __init__(self, package: Package, values: Any, texts: Any, request: Request) -> None:
        self._package, self._values, self._texts, self._request = package, values, texts, request
        self.title, self.visible = values.title, values.sheet_state == "visible"
        for sheet in (values, texts):
            sheet.reset_dimensions()  # some programs declare a size that cuts off rows

    @cached_property
    def layout(self) -> Layout:
        head = list(islice(self.rows(0, (), ()), HEAD_ROWS))
        width = max((len(cells) for _, cells in head), default=0)
        return find_layout([(line, _padded(cells, width)) for line, cells in head], self._request)

    def rows(self, width: int, numbers: Sequence[int], labels: Sequence[int]) -> Iterator[Row]:
        """The rows, with the text of a formula never calculated, and merged `labels` filled in."""
        formulas, false_zeros, merged = self._inspection
        ends = {
            (top, k): (bottom, left - 1)
            for left, top, right, bottom in map(range_boundaries, merged)
            for k in labels
            if left and top and right and bottom and left <= k + 1 <= right
        }
        carried: dict[int, tuple[int, Cell]] = {}
        pairs = zip(
            self._values.iter_rows(),
            self._texts.iter_rows() if formulas else repeat(()),
            strict=False,
        )
        for line, (row, written) in enumerate(pairs, start=1):
            if line > _LAST_ROW:
                raise FileError(f"the sheet has more than Excel's {_LAST_ROW:,} rows")
            cells = [_cell(cell) for cell in row]
            for k, (value, text) in enumerate(zip(row, written, strict=False)):
                if text.data_type != "f":
                    continue
                formula = str(getattr(text.value, "text", text.value))
                # A formula that gave empty text is stored with the type "str", and is truly empty.
                if false_zeros or (value.value is None and value.data_type == "n"):
                    cells[k] = formula
                    if k in labels and line >= self.layout.first_line:
                        raise FileError(
                            f"row {line}: the label {quoted(formula)} was never calculated"
                        )
                summary = _STATISTIC.fullmatch(formula)
                if (
                    summary
                    and k in numbers
                    and summary[1] == text.column_letter
                    and line >= self.layout.first_line
                ):
                    raise summaries.refusal("row", line, formula)
            while cells and cells[-1] == "":
                cells.pop()
            cells = _padded(cells, width) if cells else []
            for k in labels:
                if (line, k) in ends:
                    bottom, first = ends[line, k]
                    carried[k] = bottom, cells[first] if cells else ""
                if cells and k in carried and line <= carried[k][0]:
                    cells[k] = carried[k][1]
            yield line, cells

    @cached_property
    def _inspection(self) -> tuple[bool, bool, list[str]]:
        return self._package.inspect(self._values._worksheet_path)


def _chosen_sheet(sheets: list[_Sheet], request: Request) -> _Sheet:
    """The sheet that was named, or else the only visible one with the numbers that are wanted."""
    if request.sheet is not None:
        return sheets[find([sheet.title for sheet in sheets], request.sheet, "sheet")]
    for visible in (True, False):
        useful, with_numbers = [], []
        for sheet in (sheet for sheet in sheets if sheet.visible == visible):
            with suppress(FileError):
                if sheet.layout.candidates:
                    with_numbers.append(sheet)
                if request.column:
                    choose(
                        sheet.layout.names,
                        sheet.layout.candidates,
                        sheet.layout.text_columns,
                        request,
                    )
                    useful.append(sheet)
        if len(candidates := useful or with_numbers) > 1:
            titles = listed([sheet.title for sheet in candidates])
            raise FileError(f"several sheets hold numbers: {titles}; choose one with --sheet")
        if candidates:
            return candidates[0]
    if not sheets:
        raise FileError("it has no worksheet")
    return sheets[0]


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
