"""The row names that R's `write.table` puts first in each row, with no header above them."""

from collections.abc import Sequence
from itertools import pairwise

from .cells import is_number, is_text
from .header import is_blank, is_comment
from .names import folded
from .request import Request, Row

_FOUND = "took column 1, which has no header, for row names"
_POSSIBLE = (
    "the rows end in a delimiter that the header lacks; if it is R's row names that have no "
    "header, start the header with a delimiter"
)


def with_full_header(
    rows: list[Row], lines: Sequence[str], delimiter: str, request: Request
) -> tuple[list[Row], list[str]]:
    """The first rows of a file, with an empty name for any row names; and a note on that."""
    table = [row for row in rows if not is_blank(row[1]) and not is_comment(row[1])]
    if len(table) < 2 or request.header_line not in (None, table[0][0]):
        return rows, []
    (line, names), *body = table
    if not all(map(is_text, names)) or any(len(cells) != len(names) + 1 for _, cells in body):
        return rows, []
    firsts = [str(cells[0]) for _, cells in body]
    numbered = all(map(str.isdecimal, firsts)) and all(a < b for a, b in pairwise(map(int, firsts)))
    named = len(set(firsts)) == len(firsts) and not any(map(is_number, firsts))
    quoted = all(lines[number - 1].startswith('"') for number, _ in table)
    if delimiter == "\t" or quoted:
        possible = numbered or named or (quoted and len(set(firsts)) == len(firsts))
    else:  # a surplus comma or space is more often part of a cell
        possible = numbered and len(names) > 1 and delimiter != ","
    if not possible:
        return rows, []
    if all(is_blank(cells[-1:]) for _, cells in body):
        # So it would be if each row ended in a delimiter. But then nobody would average or quote
        # the rows' numbers.
        asked = folded(names[0]) in map(folded, [*request.column, *request.errors])
        bare = any(
            f'"{cell}"' not in lines[n - 1] for n, cells in body for cell in cells[1:] if cell
        )
        if not (numbered and asked) and not (quoted and bare and not named):
            return rows, [_POSSIBLE]
    return [(n, ["", *cells] if n == line else cells) for n, cells in rows], [_FOUND]
