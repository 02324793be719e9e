"""The units that columns state, and bringing one column to another's."""

import re
import unicodedata
from typing import Any

import numpy as np

from .names import folded
from .notation import BASE_UNIT, is_unit
from .request import FileError, Numbers, quoted

# Powers of ten. Deci is left out, since dT is more often a difference than a tenth of a tesla.
_PREFIXES = {"p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "": 0, "k": 3, "M": 6, "G": 9}
_SYNONYMS = {"percent": "%", "pct": "%", "sec": "s", "l": "L"}
_BRACKETED = re.compile(r"[(\[]\s*([^\d()\[\]=][^()\[\]=]*?)\s*[)\]]")
_LAST_WORD = re.compile(r"[^\s_/,][\s_/,]+(?P<unit>[^\s_,]+)\Z")
_RELATIVE = re.compile(r"\b(?:rsd|cv|rel|relative)\b")


def in_unit_of(target: Numbers, numbers: Numbers, are_errors: bool) -> Numbers:
    """`numbers` in the unit of `target`, with a note on whatever was converted or assumed."""
    (given, is_sure), (wanted, is_known) = _stated(numbers), _stated(target)
    name, other = quoted(numbers.name), quoted(target.name)
    relative = _RELATIVE.search(folded(numbers.name)) and not _RELATIVE.search(folded(target.name))
    factor: Any
    if are_errors and given == "%" and (relative or (is_known and wanted != "%")):
        factor, note = np.abs(target.values) / 100, f"took {name} for percentages of {other}"
    elif given in (wanted, None) and not relative:
        return numbers
    elif (power := _power_between(given, wanted, are_errors)) is not None:
        factor, note = 10.0**power, f"converted {name} to {quoted(wanted)}"
    elif is_sure and (is_known or numbers.unit or given == "%"):
        hint = ", or name them 'relative error (%)'" if are_errors and given == "%" else ""
        raise FileError(
            f"{name} is in {quoted(given)}, but {other} is not; give both the same unit{hint}"
        )
    else:
        factor, note = 1.0, f"took {name} to be in the unit of {other}"
    errors = None if numbers.errors is None else numbers.errors * factor
    return Numbers(numbers.name, numbers.values * factor, errors, None, [*numbers.notes, note])


def _stated(numbers: Numbers) -> tuple[str | None, bool]:
    """A column's unit, from its cells or else its name; and whether that is surely a unit.

    The g of `mass (g)` is sure. That of `flux_g` is not, nor is the stat of `error (stat)`.
    """
    name = unicodedata.normalize("NFKC", numbers.name)
    if numbers.unit is not None:
        return _spelling(numbers.unit), True
    bracketed = list(map(_spelling, _BRACKETED.findall(name)))
    if known := list(filter(is_unit, bracketed)):
        return known[-1], True
    if "%" in re.sub(r"\d\s*%", "", name):  # but not that of a 95% interval
        return "%", True
    if (last := _LAST_WORD.search(name)) and is_unit(unit := _spelling(last["unit"])):
        return unit, unit == "%"
    return (bracketed[-1] if bracketed else None), False


def _spelling(unit: str) -> str:
    return _SYNONYMS.get(unit, unicodedata.normalize("NFKC", unit))


def _power_between(given: str | None, wanted: str | None, are_errors: bool) -> int | None:
    """The power of ten from one unit to the other, if they differ only in their first prefix."""
    ours, theirs = (_readings(unit or "", are_errors) for unit in (given, wanted))
    return next((ours[rest] - theirs[rest] for rest in ours if rest in theirs), None)


def _readings(unit: str, of_differences: bool) -> dict[str, int]:
    """Each way to read a unit as a power of ten times another: mg/L is 10⁻³ g/L."""
    unit = "K" if of_differences and unit == "°C" else unit
    rests = {unit[len(p) :]: power for p, power in _PREFIXES.items() if unit.startswith(p)}
    unraised = re.compile(rf"{BASE_UNIT}(?:\Z|[/·*. ])")  # 1 cm² is not 10⁻² m²
    return {_spelling(rest): power for rest, power in rests.items() if unraised.match(rest)}
