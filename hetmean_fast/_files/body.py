"""Reading the rows under a header, one at a time, with a line number in every error."""

from array import array
from collections import deque
from collections.abc import Iterable

import numpy as np

from . import summaries
from .cells import is_missing, is_number, readable_parts, to_numbers
from .header import HEAD_ROWS, Layout, is_blank, is_comment, label_of
from .names import choose
from .request import Cell, FileError, Labels, Numbers, Request, Row, Table, quoted


def read_body(
    rows: Iterable[Row],
    layout: Layout,
    request: Request,
    *,
    place: str = "line",
    ambiguous_dots: bool = False,
    exact_width: bool = False,
) -> Table:
    """The requested columns of `rows`, which may start above the body.

    `exact_width` refuses short rows, for formats in which an empty cell leaves no trace.
    """
    wanted, keys, *_ = choice = choose(
        layout.names, layout.candidates, layout.text_columns, request
    )
    column, width = wanted[0], len(layout.names)
    needed = width if exact_width else max(wanted + keys) + 1
    counters = [k for k in layout.counters if k not in wanted]
    cells = [list[Cell]() for _ in wanted]
    codes, labels = [array("q") for _ in keys], [dict[str, int]() for _ in keys]
    lines, head, tail = array("q"), list[Row](), deque[Row](maxlen=summaries.TAIL_ROWS)
    comments, blanks, hashed_labels = 0, 0, None
    for line, row in rows:
        if line < layout.first_line:
            continue
        if is_blank(row):
            blanks += not keys and (width == 1 or len(row) > 1)
            continue
        if marked := is_comment(row):
            if len(row) != width or not (is_number(row[column]) or readable_parts(row[column])):
                comments += 1
                continue
            if hashed_labels is False:
                raise FileError(
                    f"{place} {line}: a full row that starts with {quoted(row[0])} may be data or "
                    "a comment; remove the mark or the row"
                )
        hashed_labels = marked if hashed_labels is None else hashed_labels
        if len(row) != width and (len(row) < needed or not is_blank(row[width:])):
            raise FileError(
                f"{place} {line} has {len(row)} fields where {width} are expected; correct it, "
                "or set --delimiter or --header-line"
            )
        for k in counters:
            if k < len(row) and summaries.is_summary_word(row[k]) and row[k] not in request.missing:
                raise summaries.refusal(place, line, row[k])
        unlabelled = keys and not any(label_of(row[k]) for k in keys)
        if unlabelled and all(is_missing(row[k]) for k in wanted[: request.replicates]):
            continue
        for k, own, known in zip(keys, codes, labels, strict=True):
            own.append(known.setdefault(label_of(row[k]), len(known)))
        # Empty rows count as empty cells, unless they trail the table.
        for k, kept in zip(wanted, cells, strict=True):
            kept += [""] * blanks + [row[k]] if blanks else (row[k],)
        lines.extend([line] * (blanks + 1))
        blanks = 0
        tail.append((line, row))
        if len(head) < HEAD_ROWS:
            head.append((line, row))
    numbers = [
        with_stated_unit(
            to_numbers(layout.names[k], own, lines, request, ambiguous_dots, place), layout, k
        )
        for k, own in zip(wanted, cells, strict=True)
    ]
    last_of_line = np.diff(lines, append=-1) != 0
    summaries.check_tail(head, tail, numbers[0].values[last_of_line], place)
    notes = layout_notes(layout, place)
    if comments:
        notes.append(f"passed over {comments} comment {place}(s)")
    found = [
        Labels(np.array(own, np.int64), list(known))
        for own, known in zip(codes, labels, strict=True)
    ]
    return Table(numbers, found, notes, choice)


def with_stated_unit(numbers: Numbers, layout: Layout, column: int) -> Numbers:
    return numbers._replace(unit=numbers.unit or layout.units.get(column))


def layout_notes(layout: Layout, place: str) -> list[str]:
    start = f"the header on {place} {layout.header_line}" if layout.header_line else "the numbers"
    notes = [f"passed over {layout.skipped} {place}(s) above {start}"] if layout.skipped else []
    if layout.units:
        notes.append(f"took {place} {layout.first_line - 1} for a row of units")
    if not layout.header_line and len(layout.names) > 1:
        notes.append("found no header, so the columns are numbered")
    return [*notes, *layout.notes]
