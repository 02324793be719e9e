"""Reading the rows under a header, one at a time, with a line number for every complaint."""

import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from .cells import is_missing, is_number, to_numbers
from .header import Layout, is_blank, is_comment, label_of
from .names import choose
from .request import Cell, Column, FileError, Request, Row, quoted

_TOTAL = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)


def read_body(
    rows: Iterable[Row],
    layout: Layout,
    request: Request,
    *,
    unit: str = "line",
    doubt_dots: bool = False,
    exact_width: bool = False,
) -> Column:
    """The requested columns of `rows`, which may start above the body.

    `exact_width` refuses short rows, for formats in which an empty cell leaves no trace.
    """
    column, by = choose(layout.names, layout.numeric, request)
    width, needed = len(layout.names), max(column, by or 0) + 1
    cells: list[Cell] = []
    lines, groups, labels = array("q"), array("q"), dict[str, int]()
    comments = blanks = 0
    hashed_labels, first, last = None, list[Cell](), list[Cell]()
    for line, row in rows:
        if line < layout.first_line:
            continue
        if is_blank(row):
            blanks += by is None and (width == 1 or len(row) > 1)
            continue
        if marked := is_comment(row):
            if len(row) != width or not is_number(row[column]):
                comments += 1
                continue
            if hashed_labels is False:
                raise FileError(
                    f"{unit} {line}: a full row that starts with {quoted(row[0])} may be data or "
                    "a comment; remove the mark or the row"
                )
        hashed_labels = marked if hashed_labels is None else hashed_labels
        if len(row) != width and (
            len(row) < (width if exact_width else needed) or not is_blank(row[width:])
        ):
            raise FileError(
                f"{unit} {line} has {len(row)} fields where {width} are expected; correct it, "
                "or set --delimiter or --header-line"
            )
        if by is not None:
            if not (label := label_of(row[by])) and is_missing(row[column]):
                continue
            groups.append(labels.setdefault(label, len(labels)))
        if blanks:  # empty rows count as empty cells, unless they trail the table
            cells.extend([""] * blanks)
            lines.extend([line] * blanks)
            blanks = 0
        cells.append(row[column])
        lines.append(line)
        first, last = first or row, row
    if is_total(first, last):
        raise FileError(
            f"{unit} {lines[-1]}: {quoted(last[0])} looks like a summary row; remove it"
        )
    values = to_numbers(cells, lines, request.decimal, doubt_dots, unit)
    codes = None if by is None else np.array(groups, dtype=np.int64)
    notes = layout_notes(layout, unit)
    if comments:
        notes.append(f"passed over {comments} comment {unit}(s)")
    return Column(layout.names[column], values, codes, list(labels), notes)


def is_total(first: Sequence[Cell], last: Sequence[Cell]) -> bool:
    """Whether the last row is labelled as a total of the rows above, unlike the first."""
    if len(last) < 2 or _TOTAL.fullmatch(label_of(first[0])):
        return False
    return bool(_TOTAL.fullmatch(label_of(last[0])))


def layout_notes(layout: Layout, unit: str) -> list[str]:
    start = f"the header on {unit} {layout.header_line}" if layout.header_line else "the numbers"
    notes = [f"passed over {layout.skipped} {unit}(s) above {start}"] if layout.skipped else []
    if not layout.header_line and len(layout.names) > 1:
        notes.append("found no header, so the columns are numbered")
    return notes
