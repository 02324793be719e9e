"""Numbers as people write them."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .request import Cell, FileError, quoted

MISSING = ("", "NA", "N/A", "NaN", "null", "None", "#N/A", "<NA>")
_MISSING = frozenset(word.casefold() for word in MISSING)
# Minus signs and dashes become "-"; spaces and apostrophes between digits become " ".
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f'\u2019", " ")
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+-.,"}  # full-width forms
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", None)
)
_OTHER_MARK = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    # Groups are of three digits, or of two before the last three, as in India.
    group = f"[{_OTHER_MARK[mark]} ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    number = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:{number})(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}


def tidy(text: str) -> str:
    return (text if text.isascii() and "'" not in text else text.translate(_TIDY)).strip()


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and tidy(cell).casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(_possible_marks(tidy(cell)))


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


def settled_mark(cells: Sequence[Cell]) -> str | None:
    """The decimal mark of the first cell that makes sense with only one, such as 0,5 or 1,234.5."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = _possible_marks(tidy(cell))
            if len(marks) == 1:
                return marks[0]
    return None


def to_numbers(
    cells: Sequence[Cell], lines: Sequence[int], mark: str | None, doubt_dots: bool, unit: str
) -> NDArray[np.float64]:
    """A column's values, with NaN for missing ones. `mark` is the decimal mark, if it is known.

    `doubt_dots` says that the file looks continental, so that 1.234 may be a thousand and more.
    """
    mark = mark or settled_mark(cells) or _default_mark(cells, lines, doubt_dots, unit)
    matches, separator = _GRAMMARS[mark].fullmatch, _OTHER_MARK[mark]
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[i] = cell
        elif matches(text := tidy(cell)):
            values[i] = float(text.replace(separator, "").replace(" ", "").replace(",", "."))
        elif text.casefold() in _MISSING:
            values[i] = math.nan
        elif is_number(cell):
            raise FileError(
                f"{unit} {lines[i]}: {quoted(cell)} does not use the column's decimal mark, "
                f"{mark!r}; correct it, or set --decimal"
            )
        else:
            raise FileError(f"{unit} {lines[i]}: {quoted(cell)} is not a number")
    if (infinite := np.isinf(values)).any():
        i = int(infinite.argmax())
        raise FileError(f"{unit} {lines[i]}: {quoted(cells[i])} is too large to be a number")
    return values


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


def _default_mark(cells: Sequence[Cell], lines: Sequence[int], doubt_dots: bool, unit: str) -> str:
    """The dot, unless a cell such as 1,234 leaves real doubt, which is an error."""
    texts = [(i, tidy(cell)) for i, cell in enumerate(cells) if isinstance(cell, str)]
    # Beside a bare 850, a 1.070 is more likely a thousand and seventy than about one.
    doubt_dots = doubt_dots or any(
        len(t.lstrip("+-")) == 3 and t.lstrip("+-").isdigit() for _, t in texts
    )
    for i, text in texts:
        if ("," in text or (doubt_dots and "." in text)) and is_number(text):
            mark = "," if "," in text else "."
            raise FileError(
                f"{unit} {lines[i]}: {quoted(text)} is ambiguous; pass --decimal '{mark}' if "
                f"{mark!r} starts the decimals, or --decimal '{_OTHER_MARK[mark]}' "
                f"if it marks thousands"
            )
    return "."
