"""Large, clean text files, read with Arrow. Any doubt sends the file back to `body`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from .body import is_total, layout_notes
from .cells import MISSING, settled_mark
from .header import Layout, is_blank
from .names import choose, positions
from .request import Cell, Column, Request, Row

# Stands for the delimiter of a file that has only one column.
_UNUSED_DELIMITER = "\x1f"
_BLOCK_BYTES = 4 << 20


def read_bulk(
    data: bytes, head: Sequence[Row], layout: Layout, delimiter: str, request: Request
) -> Column | None:
    """What `read_body` would return, or None unless every row is plain and complete."""
    column, by = choose(layout.names, layout.numeric, request)
    keys, start, end = positions(len(layout.names)), 0, len(data)
    for _ in range(layout.first_line - 1):
        start = data.index(b"\n", start) + 1
    while end > start and data[end - 1] in b" \t\n":
        end -= 1
    delimiter = delimiter or _UNUSED_DELIMITER
    body = [cells for line, cells in head if line >= layout.first_line and not is_blank(cells)]
    last: list[Cell] = [
        *data[data.rfind(b"\n", 0, end) + 1 : end].decode().replace('"', "").split(delimiter)
    ]
    if not body or is_blank(last) or is_total(body[0], last) or not delimiter.isascii():
        return None
    wanted = list(dict.fromkeys(keys[k] for k in (column, by) if k is not None))
    if any(
        data.find(mark[:1], start) >= 0 and data.find(b"\n" + mark, max(start - 1, 0)) >= 0
        for mark in (b"#", b"//", b"% ")
    ):
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:end]),
            csv.ReadOptions(column_names=keys, block_size=_BLOCK_BYTES),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=len(keys) > 1),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
        # A quote that is not closed would have swallowed lines.
        if data.find(b'"', start) >= 0 and table.num_rows != data.count(b"\n", start, end) + 1:
            return None
        mark = request.decimal or settled_mark(
            [cells[column] for cells in body if column < len(cells)]
        )
        values = _numbers(table[keys[column]], mark, doubt_dots=delimiter == ";")
    except pa.ArrowInvalid:
        return None
    if values is None or np.isinf(values).any():
        return None
    result = Column(layout.names[column], values, notes=layout_notes(layout, "line"))
    if by is not None:
        result.groups, result.labels = encode(pc.utf8_trim_whitespace(table[keys[by]]))
    return None if "" in result.labels else result


def encode(labels: Any) -> tuple[NDArray[np.int64], list[str]]:
    """Each entry's code, and the labels in order of first appearance, for an array of text."""
    distinct = pc.unique(labels)
    return pc.index_in(labels, distinct).to_numpy().astype(np.int64), distinct.to_pylist()


def _numbers(cells: Any, mark: str | None, doubt_dots: bool) -> NDArray[np.float64] | None:
    if pc.any(missing := pc.is_in(cells, pa.array(MISSING))).as_py():
        cells = pc.if_else(missing, None, cells)
    if mark != ".":
        dotted = pc.match_substring(cells, ".")
        # With no mark settled, dots are decimal only if every value has one.
        if pc.any(dotted).as_py() and (mark == "," or doubt_dots or not pc.all(dotted).as_py()):
            return None
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    values: NDArray[np.float64] = pc.cast(cells, pa.float64()).to_numpy()
    return values if np.isnan(values).sum() == cells.null_count else None
