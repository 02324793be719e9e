"""Splitting lines of text into cells, and telling which delimiter does it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from .cells import is_number, readable_parts
from .header import Layout, find_layout, is_blank, is_comment, usual_width
from .names import folded
from .request import Cell, FileError, Request, Row
from .row_names import with_full_header

SPACES, NO_DELIMITER = " ", ""
# In order of preference: tabs and semicolons are seldom part of a value, unlike commas and spaces.
_DELIMITERS = ("\t", ";", "|", ",", SPACES, NO_DELIMITER)
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t\n])|([^ \t\n]+)')
# No column of whole numbers starts with a zero like this, as the decimals of 27,05 do.
_DECIMALS_ONLY = re.compile(r",0\d|\A-0,")
_BETWEEN_NUMBERS = re.compile(r"\A[^\t;]*\d *[\t;] *[-+]?\d+\Z|\A\d+ *[\t;]|\t[-+]?\d+\Z")
# A delimiter fits if this share of the rows have as many fields as the header.
_MOST = 0.8


def split(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Each row with the number of the line on which it starts."""
    if delimiter in (SPACES, NO_DELIMITER):
        for line, text in enumerate(lines, first_line):
            yield line, _split_plainly(text, delimiter)
        return
    sanitised = (_sanitised(text, delimiter) if '"' in text else text for text in lines)
    reader, line = csv.reader(sanitised, delimiter=delimiter, strict=True), first_line
    try:
        for cells in reader:
            yield line, list(cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise FileError(
            f"line {line}: a quotation mark is out of place or a field is too long ({error})"
        ) from error


def _sanitised(text: str, delimiter: str) -> str:
    """A line without what upsets `csv`: quotes in a comment, and spaces around a quoted field."""
    if text.startswith("# "):
        return text.replace('"', "'")
    if ' "' in text or '" ' in text:
        mark = re.escape(delimiter)
        return re.sub(rf'(?:^|(?<={mark})) +(?="[^"])|(?<=[^"]") +(?={mark}|$)', "", text)
    return text


def _split_plainly(text: str, delimiter: str) -> list[Cell]:
    if delimiter == NO_DELIMITER:
        text = text.strip()
        return [text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text]
    cells: list[Cell] = [
        inner.replace('""', '"') or bare for inner, bare in _SPACED_FIELD.findall(text)
    ]
    # The mark of a commented header is no column of its own.
    return [f"# {cells[1]}", *cells[2:]] if len(cells) > 1 and cells[0] == "#" else cells


def head_rows(head: Sequence[str], delimiter: str) -> list[Row]:
    """The first rows. A line that does not parse, such as a title with a quote, is one cell."""
    rows: list[Row] = []
    start = 0
    while start < len(head):
        try:
            rows.extend(split(head[start:], delimiter, start + 1))
            break
        except FileError:
            # A row spans one line more than the line feeds inside its cells.
            done = rows[-1][0] + sum(str(cell).count("\n") for cell in rows[-1][1]) if rows else 0
            start = max(start, done) + 1
            rows.append((start, [head[start - 1].rstrip("\n").replace("\n", " ")]))
    return rows


def layout_of(head: Sequence[str], rows: list[Row], delimiter: str, request: Request) -> Layout:
    rows, notes = with_full_header(rows, head, delimiter, request)
    return find_layout(rows, request)._replace(notes=notes)


def best_delimiter(head: Sequence[str], request: Request) -> str:
    """The delimiter under which the head looks most like a table with the names asked for."""

    wanted = {folded(name) for name in request.names() if not name.isdigit()}

    def score(delimiter: str) -> tuple[bool, ...]:
        rows = [row for row in head_rows(head, delimiter) if not is_blank(row[1])]
        if not rows or (delimiter != NO_DELIMITER and usual_width(rows) < 2):
            return ()
        layout = layout_of(head, rows, delimiter, request)
        body = [
            cells for line, cells in rows if line >= layout.first_line and not is_comment(cells)
        ]
        width = len(layout.names)
        fitting = sum(len(cells) >= width and is_blank(cells[width:]) for cells in body)
        # A tab or a semicolon between two numbers is never part of a value.
        torn = sum(any(_BETWEEN_NUMBERS.search(str(cell)) for cell in cells) for cells in body)
        return (
            wanted <= set(map(folded, layout.names)),
            bool(layout.numeric),
            torn <= _MOST * len(body),
            fitting >= _MOST * len(body),
            layout.header_line > 0,
            fitting == len(body),
        )

    filled = [text.strip() for text in head if text.strip() and not is_comment([text])]
    hinted = request.decimal or any(map(_DECIMALS_ONLY.search, filled))
    if hinted and not request.names() and all(map(is_number, filled)):
        return NO_DELIMITER
    # 1.0 +0.2 -0.1 is one cell, unless the user speaks of its numbers as columns.
    columns = request.names() and all(is_number(word) for text in filled for word in text.split())
    if filled and not columns and all((p := readable_parts(text)) and p.errors for text in filled):
        return NO_DELIMITER
    present = (d for d in _DELIMITERS if any(d in text for text in head))
    return max(present, key=score, default=NO_DELIMITER)


def check_commas(rows: Sequence[Row], layout: Layout, delimiter: str, request: Request) -> None:
    """Say so if a bare list of numbers such as 27,5 could also be two columns."""
    settled = layout.header_line or request.names() or request.delimiter
    if delimiter in (",", SPACES) and not settled:
        body = [(line, cells) for line, cells in rows if line >= layout.first_line and cells]
        if all(is_number(delimiter.join(map(str, cells))) for _, cells in body):
            line, cells = body[0]
            raise FileError(
                f"line {line}: {delimiter.join(map(str, cells))!r} is ambiguous; pass "
                "--delimiter none if it is one number, or --column if it is several"
            )
