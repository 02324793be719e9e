"""Large, clean text files, read with Arrow. Any doubt sends the file back to `body`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from .body import is_total, layout_notes
from .cells import MISSING, settled_mark
from .header import Layout, is_blank
from .names import choose, positions
from .request import Cell, Column, Content, Request, Row

# Stand for the delimiter of a single column, and for the decimal mark of whole numbers.
_NO_DELIMITER, _NO_MARK = "\x1f", "\x1e"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
# The last row is looked for among this many bytes; Arrow declines any longer line.
_TAIL_BYTES = 1 << 20


def read_bulk(
    data: Content, head: Sequence[Row], layout: Layout, delimiter: str, request: Request
) -> Column | None:
    """What `read_body` would return from UTF-8 `data`, or None unless every row is plain."""
    column, by = choose(layout.names, layout.numeric, request)
    body = [cells for line, cells in head if line >= layout.first_line and not is_blank(cells)]
    delimiter = delimiter or _NO_DELIMITER
    if not body or not (span := _plain_span(data, layout, delimiter, body[0])):
        return None
    keys = positions(len(layout.names))

    def read(types: dict[str, Any], mark: str) -> Any:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[span]),
            csv.ReadOptions(column_names=keys),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=len(keys) > 1),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[*MISSING, "nan"],
                decimal_point=mark,
            ),
        )

    cells = [row[column] for row in body if column < len(row)]
    settled = request.decimal or settled_mark(cells)
    mark = settled or ("." if delimiter != ";" and any("." in str(c) for c in cells) else _NO_MARK)
    types = {keys[column]: pa.float64()}
    if by is not None:
        types[keys[by]] = pa.dictionary(pa.int32(), pa.string())
    try:
        table = read(types, mark)
    except pa.ArrowInvalid:
        return None
    values = np.require(table[keys[column]].to_numpy(), requirements="W")
    if np.count_nonzero(np.isfinite(values)) + table[keys[column]].null_count < values.size:
        return None
    # A quote that is not closed would have swallowed lines.
    if data.find(b'"', span.start) >= 0 and table.num_rows != _line_feeds(data, span) + 1:
        return None
    # Dots that might mark thousands are decimal only if no bare number has three digits.
    if not settled and mark == "." and ((np.abs(values) >= 100) & (values == values.round())).any():
        import pyarrow.compute as pc

        if not pc.all(pc.match_substring(read({keys[column]: pa.string()}, mark)[0], ".")).as_py():
            return None
    result = Column(layout.names[column], values, notes=layout_notes(layout, "line"))
    if by is not None:
        result.groups, result.labels = encode(table[keys[by]])
    return result if all(label and label == label.strip() for label in result.labels) else None


def encode(labels: Any) -> tuple[NDArray[np.integer[Any]], list[str]]:
    """Each entry's code, and the labels in order of first appearance, from dictionary arrays."""
    whole = labels.unify_dictionaries().combine_chunks()
    return whole.indices.to_numpy(), whole.dictionary.to_pylist()


def _plain_span(data: Content, layout: Layout, delimiter: str, first: list[Cell]) -> slice | None:
    """The bytes of the body, unless it has comments, or ends in an empty row or a total."""
    start = 0
    for _ in range(layout.first_line - 1):
        if not (line := _LINE.match(data, start)):
            return None
        start = line.end()
    tail_start = max(start, len(data) - _TAIL_BYTES)
    if not (tail := data[tail_start:].rstrip(b"\r\n")) or not delimiter.isascii():
        return None
    last_line = tail[max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1 :].decode(errors="replace")
    last: list[Cell] = [*last_line.replace('"', "").split(delimiter)]
    if last_line.count('"') % 2 or is_blank(last) or is_total(first, last):
        return None
    if len(layout.names) > 1:  # in a single column a comment fails as a number
        for mark in (b"#", b"//", b"% "):
            if (found := data.find(mark[:1], start)) >= 0 and data.find(
                b"\n" + mark, max(found - 1, 0)
            ) >= 0:
                return None
    return slice(start, tail_start + len(tail))


def _line_feeds(data: Content, span: slice) -> int:
    characters = np.frombuffer(data, np.uint8)[span]
    parts = np.array_split(characters, characters.size // _TAIL_BYTES + 1)
    return sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)
