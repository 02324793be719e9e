"""Numbers as people write them."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from decimal import MAX_PREC, Context, Decimal
from itertools import islice
from sys import float_info

import numpy as np

from .notation import BOUND, Parts, parts_of
from .request import Cell, FileError, Numbers, Request, quoted

MISSING = ("", "NA", "N/A", "NaN", "null", "None", "#N/A", "<NA>")
_MISSING = frozenset(word.casefold() for word in MISSING)
# Minus signs and dashes become "-"; spaces and apostrophes between digits become " ".
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f'\u2019", " ")
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+-.,"}  # full-width forms
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", None)
)
# This many long cells are checked for lost digits.
_LONG_CELLS = 500
_OTHER_MARK = {".": ",", ",": "."}
# For each decimal mark, what turns a number into Python's form.
_PLAIN = {
    m: str.maketrans({o: None, " ": None, m: ".", "d": "e", "D": "e"})
    for m, o in _OTHER_MARK.items()
}


def _grammar(mark: str) -> re.Pattern[str]:
    # Groups are of three digits, or of two before the last three, as in India.
    group = f"[{_OTHER_MARK[mark]} ]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    number = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    # Fortran's exponent has a sign or follows decimals, unlike the D of a label such as 3D2.
    fortran = rf"\d+[dD][-+]\d+|(?:\d+[{mark}]\d*|[{mark}]\d+)[dD][-+]?\d+"
    return re.compile(rf"[-+]?(?:(?:{number})(?:[eE][-+]?\d+)?|{fortran})", re.ASCII)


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


def readable_parts(cell: Cell) -> Parts | None:
    """The parts of a number that is written with a unit or an error."""
    parts = parts_of(tidy(cell)) if isinstance(cell, str) and not is_number(cell) else None
    return parts if parts and all(map(is_number, [parts.value, *parts.sizes()])) else None


def without_markers(cells: Sequence[Cell], markers: Sequence[str]) -> Sequence[Cell]:
    """The cells, with the user's own markers of a missing value made empty."""
    if not markers:
        return cells
    known = {tidy(marker).casefold() for marker in markers}
    return ["" if isinstance(c, str) and tidy(c).casefold() in known else c for c in cells]


def marker_values(markers: Sequence[str]) -> list[float]:
    """The markers that are numbers, so that -999 also stands for -999.0."""
    texts = [(tidy(marker), _possible_marks(tidy(marker))) for marker in markers]
    return [float(text.translate(_PLAIN[marks[0]])) for text, marks in texts if marks]


def to_numbers(
    name: str,
    cells: Sequence[Cell],
    lines: Sequence[int],
    request: Request,
    ambiguous_dots: bool,
    place: str,
) -> Numbers:
    """A column's values, with NaN for missing ones. `place` is the word for one of the `lines`.

    `ambiguous_dots` says that the file may use decimal commas, so that 1.234 may mean 1234.
    """
    cells = without_markers(cells, request.missing)
    notated = {
        i: parts
        for i, cell in enumerate(cells)
        if isinstance(cell, str) and not (cell[-1:].isdigit() and cell.replace(".", "").isdigit())
        if (parts := readable_parts(cell))
    }
    bare = (
        [notated[i].value if i in notated else c for i, c in enumerate(cells)] if notated else cells
    )
    mark = (
        request.decimal or settled_mark(bare) or _default_mark(bare, lines, ambiguous_dots, place)
    )
    matches, plain = _GRAMMARS[mark].fullmatch, _PLAIN[mark]

    def number(i: int, cell: Cell, power: str = "") -> float:
        if not isinstance(cell, str):
            return cell
        if matches(text := tidy(cell)):
            return float((text + power).translate(plain))
        if text.casefold() in _MISSING:
            return math.nan
        raise FileError(f"{place} {lines[i]}: {quoted(cells[i])} {_fault(text, mark)}")

    values, errors = np.array([number(i, cell) for i, cell in enumerate(bare)], np.float64), None
    for i, parts in notated.items():
        values[i] = number(i, parts.value, parts.power)
        if parts.errors:
            errors = np.full(values.size, np.nan) if errors is None else errors
            decimals = len(parts.value.partition(mark)[2].replace(" ", "")) * parts.in_last_digits
            power = f"e{int(parts.power[1:] or 0) - decimals}" if parts.power or decimals else ""
            errors[i] = math.hypot(
                *(sum(number(i, s, power) for s in sides) / len(sides) for sides in parts.errors)
            )
    if (infinite := np.isinf(values)).any():
        i = int(infinite.argmax())
        raise FileError(f"{place} {lines[i]}: {quoted(cells[i])} is too large to be a number")
    notes = digit_notes(name, bare, mark)
    if not notated:
        return Numbers(name, values, notes=notes)
    units = {
        i: notated[i].unit if i in notated else None
        for i in np.flatnonzero(~np.isnan(values)).tolist()
    }
    unit = Counter(units.values()).most_common(1)[0][0]
    if (odd := next((i for i, own in units.items() if own != unit), None)) is not None:
        fault = f"is not in {quoted(unit)}, as the column is" if unit else "is not a number"
        raise FileError(f"{place} {lines[odd]}: {quoted(cells[odd])} {fault}")
    notes += _error_notes([parts.errors for parts in notated.values()])
    return Numbers(name, values, errors, unit, notes)


def digit_notes(name: str, cells: Sequence[Cell], mark: str) -> list[str]:
    """A note if float64 changes a digit of one of the first long numbers."""
    long = (tidy(cell) for cell in cells if isinstance(cell, str) and len(cell) > float_info.dig)
    for text in filter(_GRAMMARS[mark].fullmatch, islice(long, _LONG_CELLS)):
        written = Decimal(text.translate(_PLAIN[mark])).normalize(Context(prec=MAX_PREC))
        value, last_place = float(written), int(written.as_tuple().exponent)
        if value and (lost := written - Decimal(value)) and lost.adjusted() >= last_place:
            return [
                f"{quoted(name)} has more digits than float64 holds, so it is read in steps of "
                f"{math.ulp(value):.2g}; subtract a common offset to keep them"
            ]
    return []


def _error_notes(cells: list[Sequence[Sequence[str]]]) -> list[str]:
    """Notes on how the several errors of a cell were combined."""
    sided = sum(any(len(sides) > 1 for sides in errors) for errors in cells)
    several = sum(len(errors) > 1 for errors in cells)
    notes = [f"took the mean of the upper and lower error in {sided} cell(s)"] * (sided > 0)
    return notes + [f"added the errors in quadrature in {several} cell(s)"] * (several > 0)


def _fault(text: str, mark: str) -> str:
    if is_number(text):
        return f"does not use the column's decimal mark, {mark!r}; correct it, or set --decimal"
    if BOUND.match(text):
        return "is a bound, not a value, and leaving it out would bias the mean"
    if text.startswith("="):
        return "is a formula that was never calculated; open the file in a spreadsheet and save it"
    return "is not a number; if it stands for a missing value, pass it to --missing"


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


def _default_mark(
    cells: Sequence[Cell], lines: Sequence[int], ambiguous_dots: bool, place: str
) -> str:
    """The dot. An ambiguous cell, such as 1,234, is an error."""
    texts = [(i, tidy(cell)) for i, cell in enumerate(cells) if isinstance(cell, str)]
    # Beside a bare 850, a 1.070 is more likely a thousand and seventy than about one.
    ambiguous_dots = ambiguous_dots or any(
        len(t.lstrip("+-")) == 3 and t.lstrip("+-").isdigit() for _, t in texts
    )
    for i, text in texts:
        if ("," in text or (ambiguous_dots and "." in text)) and is_number(text):
            mark = "," if "," in text else "."
            raise FileError(
                f"{place} {lines[i]}: {quoted(text)} is ambiguous; pass --decimal '{mark}' if "
                f"{mark!r} starts the decimals, or --decimal '{_OTHER_MARK[mark]}' "
                f"if it marks thousands"
            )
    return "."
