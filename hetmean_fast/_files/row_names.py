"""The row names that R's `write.table` puts first in each row, with no header above them."""

import re
from collections.abc import Sequence

from .cells import is_number, is_text
from .header import is_blank, is_comment
from .names import folded
from .request import Cell, Request, Row

_FOUND = "took column 1, which has no header, for row names"
_POSSIBLE = (
    "the rows end in a delimiter that the header lacks; if it is R's row names that have no "
    "header, start the header with a delimiter"
)
# R quotes a row's name even if it is a number, and does not quote the numbers beside it.
_AS_R_QUOTES = re.compile(r'"\d+"(?:\W"[^"]*")*\W[-+]?\d')


def with_full_header(
    rows: list[Row], lines: Sequence[str], delimiter: str, request: Request
) -> tuple[list[Row], list[str]]:
    """The first rows of a file, with an empty name for any row names; and a note on that."""
    table = [row for row in rows if not is_blank(row[1]) and not is_comment(row[1])]
    if len(table) < 2 or request.header_line not in (None, table[0][0]):
        return rows, []
    (header_line, names), body = table[0], [cells for _, cells in table[1:]]
    texts = [lines[line - 1].rstrip("\n") for line, _ in table[1:]]
    quoted = all(text.startswith('"') for text in [lines[header_line - 1], *texts])
    if quoted and delimiter == " ":  # splitting at spaces drops an empty last field
        body = [cells + [""] * text.endswith(" ") for cells, text in zip(body, texts, strict=True)]
    one_short = all(map(is_text, names)) and all(len(cells) == len(names) + 1 for cells in body)
    firsts = [str(cells[0]) for cells in body]
    if not one_short or not _may_name_rows(firsts, quoted):
        return rows, []
    if all(is_blank(cells[-1:]) for cells in body):
        if not _is_shifted(names, firsts, quoted and all(map(_AS_R_QUOTES.match, texts)), request):
            return rows, [_POSSIBLE]
    else:  # a surplus comma or space is more often part of a cell
        numbered = delimiter != "," and len(names) > 1 and all(map(str.isdecimal, firsts))
        if not (quoted or numbered or delimiter == "\t"):
            return rows, []
    return [(n, ["", *cells] if n == header_line else cells) for n, cells in rows], [_FOUND]


def _may_name_rows(cells: list[str], quoted: bool) -> bool:
    plausible = quoted or all(map(str.isdecimal, cells)) or not any(map(is_number, cells))
    return plausible and len(set(cells)) == len(cells)


def _is_shifted(names: list[Cell], firsts: list[str], quoted_by_r: bool, request: Request) -> bool:
    """Whether an empty last field is the last name's column, and not just a closing delimiter.

    Nobody asks for an empty column, or for the average of the rows' numbers.
    """
    asked = set(map(folded, [*request.column, *request.errors]))
    counts_rows = set(firsts) == {str(k + 1) for k in range(len(firsts))}
    if folded(names[-1]) in asked:
        return False
    return quoted_by_r or (counts_rows and folded(names[0]) in asked)
