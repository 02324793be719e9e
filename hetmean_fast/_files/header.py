"""Finding where a table starts, among titles, comments and empty rows."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from . import kinds
from .cells import is_missing, is_number, is_text, readable_parts, tidy, without_markers
from .names import folded, positions
from .notation import unit_in
from .request import Cell, FileError, Request, Row

# The layout is judged from this many rows at the top.
HEAD_ROWS = 500
# A comment starts with one of these, but a spreadsheet's #N/A or #DIV/0! is a value.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|//|%\s|```)")
# Text that is more likely a malformed value than a column's name, and text that may be either.
_MALFORMED_VALUE = re.compile(r"\s*(?:[-+<>~(]?[.,]?\d\S*|[-+]?inf(?:inity)?|#\S+[!?])\s*\Z", re.I)
_HOLDS_A_NUMBER = re.compile(r"(?:\A|\s)[-+]?\d")
# What a row of units has for a column with none.
_NO_UNIT = ("-", "--", "#", "unit", "units", "Unit", "Units")
# Summary rows are looked for in this many columns of whole numbers.
_COUNTERS = 2


class Layout(NamedTuple):
    names: list[str]
    numeric: list[int]  # the columns that mostly hold numbers
    header_line: int  # 0 if there is no header
    first_line: int  # the body starts here
    skipped: int  # lines with content above the table
    candidates: list[int]  # the columns that could be the measured one
    counters: list[int]  # the first columns of whole numbers, where a word marks a summary row
    units: dict[int, str]  # from a row under the header
    text_columns: list[int]  # the columns of labels
    notes: Sequence[str] = ()


def is_blank(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in cells)


def is_comment(cells: Sequence[Cell]) -> bool:
    return bool(cells) and isinstance(cells[0], str) and bool(_COMMENT.match(cells[0]))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields in rows with a number, favouring late rows in a tie."""
    plain = [cells for _, cells in rows if not is_comment(cells) and any(map(is_number, cells))]
    widths = Counter(map(len, reversed(plain or [cells for _, cells in rows])))
    return widths.most_common(1)[0][0] if widths else 0


def find_layout(head: Sequence[Row], request: Request) -> Layout:
    """The layout of a table from its first rows."""
    rows = _simplified([row for row in head if not is_blank(row[1])], request)
    if not rows:
        raise FileError("it holds no data")
    width = usual_width(rows)
    if request.header_line is None:
        header, first_line = _named_header(rows, width, request) or _likely_header(rows, width)
    else:
        header = next((row for row in rows if row[0] == request.header_line), None)
        if header is None and request.header_line > 0:
            raise FileError(f"line {request.header_line} is empty or too far down to be the header")
        first_line = request.header_line + 1
    below = [row for row in rows if row[0] >= first_line]
    if (units := _units(below) if header else None) is not None:
        first_line = below.pop(0)[0] + 1
    body = [cells for _, cells in below]
    names = positions(width) if header is None else _names(header[1])
    numeric = [k for k in _numeric_columns(body) if k < len(names)]
    skipped = len(rows) - len(body) - (header is not None) - (units is not None)
    columns = _columns([cells for cells in body if not is_comment(cells)] or body, len(names))
    possible = [k for k in kinds.candidates(columns, numeric) if names[k] or k in numeric]
    counters = [k for k in numeric if kinds.is_whole(columns[k])][:_COUNTERS]
    header_line = header[0] if header else 0
    kinds_found = possible, counters, units or {}, kinds.text_columns(columns, numeric)
    return Layout(names, numeric, header_line, first_line, skipped, *kinds_found)


def label_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _columns(rows: Sequence[Sequence[Cell]], width: int) -> list[list[Cell]]:
    return [[cells[k] for cells in rows if k < len(cells)] for k in range(width)]


def _simplified(rows: Sequence[Row], request: Request) -> list[Row]:
    """The rows without the user's markers, and with 5.01 for 5.01 g in a column so written."""
    rows = [(line, list(without_markers(cells, request.missing))) for line, cells in rows]
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
    for k, column in enumerate(_columns([cells for _, cells in rows[len(rows) // 2 :]], width)):
        for _, cells in rows if kinds.is_notated(column) else ():
            if k < len(cells) and (parts := readable_parts(cells[k])):
                cells[k] = parts.value
    return rows


def _units(rows: Sequence[Row]) -> dict[int, str] | None:
    """The units in the first of the rows under a header, if that is what it holds."""
    if len(rows) < 2 or any(map(is_number, rows[0][1])):
        return None
    texts = {k: tidy(str(cell)) for k, cell in enumerate(rows[0][1]) if is_text(cell)}
    units = {k: unit for k, text in texts.items() if (unit := unit_in(text))}
    numeric = _numeric_columns([cells for _, cells in rows[1:]])
    others = [text for k, text in texts.items() if k not in units and text not in _NO_UNIT]
    stated = any(k in units for k in numeric) and len(others) < len(units)
    return units if stated or (len(texts) > 1 and not others) else None


def _names(cells: Sequence[Cell]) -> list[str]:
    names = [label_of(cell) for cell in cells]
    return [re.sub(r"\A#\s+", "", names[0]), *names[1:]]


def _numeric_columns(rows: Sequence[Sequence[Cell]]) -> list[int]:
    """The columns with at least one number, and no more text than numbers."""
    numbers, texts = Counter[int](), Counter[int]()
    for cells in [cells for cells in rows if not is_comment(cells)] or rows:
        for k, cell in enumerate(cells):
            if not is_missing(cell):
                (numbers if is_number(cell) else texts)[k] += 1
    return sorted(k for k in numbers if numbers[k] >= texts[k])


def _named_header(rows: Sequence[Row], width: int, request: Request) -> tuple[Row, int] | None:
    """The row that holds the names the user gave; a title may hold them too, but is narrower."""
    if not (wanted := {folded(name) for name in request.names() if name not in positions(width)}):
        return None
    holders = [row for row in rows if wanted <= set(map(folded, _names(row[1])))]
    if not holders or (len(holders) > 1 and any(map(is_number, wanted))):
        return None
    header = max(holders, key=lambda row: min(_filled(row[1]), width) - is_comment(row[1]) / 2)
    return header, header[0] + 1


def _likely_header(rows: Sequence[Row], width: int) -> tuple[Row | None, int]:
    """The header, if any, among the rows of text above the first row of numbers."""
    full = [row for row in rows if len(row[1]) >= width]
    with_numbers = [cells for _, cells in full if any(map(is_number, cells))]
    numeric = _numeric_columns(with_numbers)
    if all(map(is_comment, with_numbers)) and width > 1:  # the labels themselves start with #
        data = [row for row in full if _is_data(row[1], numeric)]
    else:
        data = [row for row in full if _is_data(row[1], numeric) and not is_comment(row[1])]
    if not data:
        return rows[0], rows[0][0] + 1
    above = [row for row in full if row[0] < data[0][0]]
    text_rows = [
        row for row in above if any(is_text(row[1][k]) for k in numeric if k < len(row[1]))
    ]
    plain = [row for row in text_rows if not is_comment(row[1])]
    # Of several rows of text, the first is the header unless it reads like a title. The others
    # are then reported as bad values, not dropped.
    candidates = plain or [row for row in text_rows if len(row[1]) == width][-1:]
    for row, below in zip(candidates, [*candidates[1:], None], strict=False):
        if width == 1 and _MALFORMED_VALUE.match(str(row[1][0])):
            return None, row[0]
        if below is None or not _is_title(row, below, width):
            return row, row[0] + 1
    # With no header, short rows just above the data are still data, and are checked as such.
    start = data[0][0]
    for line, cells in reversed([row for row in rows if row[0] < start]):
        if len(cells) < width and any(map(is_text, cells)):
            break
        start = line
    return None, start


def _is_data(cells: Sequence[Cell], numeric: Sequence[int]) -> bool:
    own = [cells[k] for k in numeric if k < len(cells)]
    return any(map(is_number, own)) and not any(map(is_text, own))


def _filled(cells: Sequence[Cell]) -> int:
    return sum(not is_blank([cell]) for cell in cells)


def _is_title(row: Row, below: Row, width: int) -> bool:
    (line, cells), (next_line, next_cells) = row, below
    if next_line > line + 1 or len(cells) != len(next_cells):
        return True
    if any(
        _MALFORMED_VALUE.match(text) or _HOLDS_A_NUMBER.search(text)
        for text in map(str, next_cells)
    ):
        return False
    if width == 1:
        return bool(re.search(r"\S\s+\S|:\s*\Z", str(cells[0])))
    prose = str(cells[-1]).startswith(" ") and not str(next_cells[-1]).startswith(" ")
    return prose or _filled(cells) < _filled(next_cells)
