"""Text files: in bulk where they are large and clean, and otherwise row by row."""

import io
import re
from collections.abc import Iterator
from itertools import islice

from . import decoding
from .body import read_body
from .delimiters import SPACES, best_delimiter, check_commas, head_rows, layout_of, split
from .header import HEAD_ROWS, Layout, is_blank
from .request import Content, FileError, Request, Row, Table

# Excel's way of naming the delimiter on a file's first line.
_DECLARATION = re.compile(rb'"?sep=([^\n"])"?[^\w\n]*\n')
# The delimiter is judged from the first rows, but from no more than about this many bytes.
_HEAD_BYTES = 1 << 18
# A smaller file is read row by row sooner than Arrow is imported.
BULK_BYTES = 1 << 20


def read_text(content: Content, request: Request) -> Table:
    large = len(content) > BULK_BYTES
    start = content[: content.rfind(b"\n", 0, _HEAD_BYTES) + 1]
    as_it_is = large and request.encoding is None and decoding.is_plain_utf8(start)
    if as_it_is and (table := _in_bulk(content, decoding.normalise(start, None)[0], request)):
        return table
    data, notes = decoding.normalise(bytes(content), request.encoding)
    table = _in_bulk(data, data, request) if large and not as_it_is else None
    table = table or _row_by_row(data, request)
    table.notes[:0] = notes
    return table


def _inspect(data: bytes, request: Request) -> tuple[str, list[Row], Layout]:
    """The delimiter, the first rows and the layout of normalised text."""
    end = data.find(b"\n", _HEAD_BYTES)
    head = list(islice(_lines(data[:end] if end >= 0 else data), HEAD_ROWS))
    delimiter = request.delimiter
    if declared := _DECLARATION.match(data):
        head[0], delimiter = "\n", declared[1].decode() if delimiter is None else delimiter
    delimiter = best_delimiter(head, request) if delimiter is None else delimiter
    rows = head_rows(head, delimiter)
    return delimiter, rows, layout_of(head, rows, delimiter, request)


def _in_bulk(content: Content, normalised_start: bytes, request: Request) -> Table | None:
    from .bulk import read_bulk

    try:
        delimiter, rows, layout = _inspect(normalised_start, request)
        check_commas(rows, layout, delimiter, request)
        return read_bulk(content, rows, layout, delimiter, request)
    except FileError:  # the row reader, which sees the whole file, decides
        return None


def _row_by_row(data: bytes, request: Request) -> Table:
    delimiter, rows, layout = _inspect(data, request)

    def body() -> Iterator[Row]:
        lines = islice(_lines(data), layout.first_line - 1, None)
        return split(lines, delimiter, layout.first_line)

    if not (layout.header_line or request.names()):
        opening = list(islice((row for row in body() if not is_blank(row[1])), 2))
        if len(opening) == 1:  # a file that is one line of numbers is a list of them
            line, cells = opening[0]
            as_column = layout._replace(names=["1"], numeric=[0], candidates=[0], counters=[])
            return read_body(((line, [cell]) for cell in cells), as_column, request)
        check_commas(rows, layout, delimiter, request)
    continental, spaced = delimiter == ";", delimiter == SPACES
    return read_body(body(), layout, request, ambiguous_dots=continental, exact_width=spaced)


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
