"""Large, clean text files, read with Arrow. Anything irregular sends the file back to `body`."""

import csv as plain_csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from . import summaries
from .body import layout_notes, with_stated_unit
from .cells import MISSING, digit_notes, settled_mark, without_markers
from .header import Layout, is_blank
from .names import choose, positions
from .request import Cell, Content, Labels, Numbers, Request, Row, Table

# Stand for the delimiter of a single column, and for the decimal mark of whole numbers.
_NO_DELIMITER, _NO_MARK = "\x1f", "\x1e"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
# Bytes that the row reader refuses or rewrites, and Arrow would take as they are.
_ODD_BYTES = (b"\0", b"\x1a", _NO_DELIMITER.encode(), _NO_MARK.encode())
_COMMENT_MARKS = (b"#", b"//", b"%", b"```")
_COMMENT = re.compile(rb'[\r\n][\x00-\x09\x0b\x0c\x0e-\x20"\x80-\xff]*(?:#|//|%|```)')
# Quotes and carriage returns are checked this many bytes at a time, which stay in the cache.
_PIECE_BYTES = 1 << 20
_QUOTE, _FEED, _RETURN = b'"\n\r'


def read_bulk(
    data: Content, head: Sequence[Row], layout: Layout, delimiter: str, request: Request
) -> Table | None:
    """What `read_body` would return from UTF-8 `data`, or None unless every row is plain."""
    wanted, keys, *_ = choice = choose(
        layout.names, layout.candidates, layout.text_columns, request
    )
    body = [cells for line, cells in head if line >= layout.first_line and not is_blank(cells)]
    if not body or not delimiter.isascii() or not (span := _plain_span(data, layout, delimiter)):
        return None
    names, delimiter = positions(len(layout.names)), delimiter or _NO_DELIMITER

    def read(types: dict[int, Any], mark: str) -> Any:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[span]),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=len(names) > 1),
            csv.ConvertOptions(
                column_types={names[k]: kind for k, kind in types.items()},
                include_columns=[names[k] for k in types],
                null_values=[*MISSING, "nan", *request.missing],
                decimal_point=mark,
            ),
        )

    marks = {k: _mark([row[k] for row in body if k < len(row)], delimiter, request) for k in wanted}
    used = {mark for mark, _ in marks.values()} - {_NO_MARK}
    if len(used) > 1 or delimiter in used:
        return None
    mark = used.pop() if used else _NO_MARK
    # Reading the counters as whole numbers shows that no word marks a summary row.
    types = dict.fromkeys(layout.counters, pa.int64()) | dict.fromkeys(wanted, pa.float64())
    try:
        table = read(types | dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string())), mark)
    except pa.ArrowInvalid:
        return None
    numbers = []
    for k in wanted:
        values = np.require(table[names[k]].to_numpy(), requirements="W")
        if np.count_nonzero(np.isfinite(values)) + table[names[k]].null_count < values.size:
            return None
        if not marks[k][1] and mark != _NO_MARK:
            whole = values == values.round()
            if marks[k][0] != mark and not (whole | np.isnan(values)).all():
                return None
            # Dots that might mark thousands are decimal only if no bare number has three digits.
            if marks[k][0] != mark or (np.abs(values[whole]) < 1000).any():
                import pyarrow.compute as pc

                texts = read({k: pa.string()}, mark)[0]
                ambiguous = r"^\s*[-+]?\d{3}\s*$" if marks[k][0] == mark else re.escape(mark)
                if pc.any(pc.match_substring_regex(texts, ambiguous)).as_py():
                    return None
        first = [row[k] for row in body if k < len(row)]
        notes = digit_notes(layout.names[k], first, "," if mark == "," else ".")
        numbers.append(with_stated_unit(Numbers(layout.names[k], values, notes=notes), layout, k))
    labels = [encode(table[names[k]]) for k in keys]
    for k, (_, own) in zip(keys, labels, strict=True):
        if any(
            not label.strip() or (k in layout.counters and summaries.is_summary_word(label))
            for label in own
        ):
            return None
    return Table(numbers, labels, layout_notes(layout, "line"), choice)


def encode(labels: Any) -> Labels:
    """From dictionary arrays."""
    whole = labels.unify_dictionaries().combine_chunks()
    return Labels(whole.indices.to_numpy(), whole.dictionary.to_pylist())


def _mark(cells: Sequence[Cell], delimiter: str, request: Request) -> tuple[str, bool]:
    """The decimal mark that a column's first cells suggest, and whether they settle it."""
    cells = without_markers(cells, request.missing)
    if settled := request.decimal or settled_mark(cells):
        return settled, True
    return "." if delimiter != ";" and any("." in str(c) for c in cells) else _NO_MARK, False


def _plain_span(data: Content, layout: Layout, delimiter: str) -> slice | None:
    """The bytes of the body, unless Arrow could read any of them otherwise than `body` does."""
    start, longest = 0, plain_csv.field_size_limit()
    for _ in range(layout.first_line - 1):
        if not (line := _LINE.match(data, start)):
            return None
        start = line.end()
    tail_start = max(start, len(data) - longest)
    if not (tail := data[tail_start:].rstrip(b"\r\n")) or delimiter == " ":
        return None
    lines = [line.replace('"', "") for line in tail.decode(errors="replace").splitlines() if line]
    rows = [line.split(delimiter or _NO_DELIMITER) for line in lines[-summaries.TAIL_ROWS :]]
    if not rows or any(is_blank(row) or summaries.is_suspect(row) for row in rows):
        return None
    end = tail_start + len(tail)
    if any(data.find(odd, start) >= 0 for odd in _ODD_BYTES):
        return None
    if any(
        data.find(b"\n", at, at + longest // 2) < 0
        for at in range(start, end - longest // 2, longest // 2)
    ):
        return None
    marked = any(
        data.find(mark[:1], start) >= 0 and data.find(mark, start) >= 0 for mark in _COMMENT_MARKS
    )
    if marked and _COMMENT.search(b"\n" + data[start:end]):
        return None
    if data.find(b'"', start) >= 0 or data.find(b"\r", start) >= 0:
        at = start
        while at < end:
            stop = data.find(b"\n", at + _PIECE_BYTES, end)
            stop = end if stop < 0 else stop + 1
            if not _is_simple(data[at:stop], delimiter):
                return None
            at = stop
    return slice(start, end)


def _is_simple(lines: bytes, delimiter: str) -> bool:
    """Whether quotes only ever enclose a whole field on one line, and every line ends in a feed."""
    codes, mark = np.frombuffer(b"\n" + lines + b"\n", np.uint8), ord(delimiter or "\n")
    if (codes[np.flatnonzero(codes == _RETURN) + 1] != _FEED).any():
        return False
    quotes = np.flatnonzero(codes == _QUOTE)
    opening, closing = quotes[::2], quotes[1::2]
    return bool(
        quotes.size % 2 == 0
        and np.isin(codes[opening - 1], [mark, _FEED]).all()
        and np.isin(codes[closing + 1], [mark, _FEED, _RETURN]).all()
        and not (np.searchsorted(quotes, np.flatnonzero(codes == _FEED)) % 2).any()
        # `delimiters` strips a space inside a quote as if it were outside.
        and not (codes[opening + 1] == ord(" ")).any()
        and not (codes[closing - 1] == ord(" ")).any()
    )
