"""The units that columns state, and bringing one column to another's."""

import math
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .names import folded
from .notation import BASE_UNIT
from .request import FileError, Numbers, quoted

_POWERS = {"": 0, "p": -12, "n": -9, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3}
_POWERS |= {"M": 6, "G": 9, "T": 12}
_TERM = re.compile(rf"([/·*. ]?)([{''.join(_POWERS)}]??)({BASE_UNIT})\^?(-?\d)?(?![^/·*. ])")
_SPELLINGS = {"percent": "%", "pct": "%", "ka": "kyr", "Ma": "Myr", "Ga": "Gyr"}
# Units in terms of others. Temperatures hold for differences alone.
_DEFINED = {"sec": (1, "s"), "min": (60, "s"), "h": (3600, "s"), "hr": (1, "h"), "d": (24, "h")}
_DEFINED |= {"l": (1, "L"), "M": (1, "mol/L"), "ohm": (1, "Ω"), "Ohm": (1, "Ω")}
_RATIOS = {"%": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_DEGREES = ("°C", "C", "degC", "deg C")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# The last word of a name, unless it is a difference such as dT. R writes "u (mg)" as "u..mg.".
_LAST_WORD = re.compile(r"[^\s_/,.][\s_/,.]+(?!d[A-Z]\Z)([^\s_,.]+)\.?\Z")
_RELATIVE = re.compile(r"\b(?:rsd|cv|rel|relative)\b")


class Unit(NamedTuple):
    """A multiple of a product of powers: mg/L is 0.001·g¹·L⁻¹."""

    text: str
    size: float
    powers: frozenset[tuple[str, int]]


def in_unit_of(target: Numbers, numbers: Numbers, are_errors: bool) -> Numbers:
    """`numbers` in the unit of `target`, with a note on whatever was converted or assumed."""
    given, wanted = _stated(numbers, target, are_errors), _stated(target, numbers, are_errors)
    name, other = quoted(numbers.name), quoted(target.name)
    relative = _RELATIVE.search(folded(numbers.name)) and not _RELATIVE.search(folded(target.name))
    factor: Any = 1.0
    if are_errors and given and given.text == "%" and (relative or wanted not in (None, given)):
        factor, note = np.abs(target.values) / 100, f"took {name} for percentages of {other}"
    elif given and wanted and given.powers == wanted.powers and not relative:
        if math.isclose(factor := given.size / wanted.size, 1):
            return numbers
        note = f"converted {name} to {quoted(wanted.text)}"
    elif given and (numbers.unit or given.text == "%" or (wanted and len(given.text) > 1)):
        hint = ", or name them 'relative error (%)'" if are_errors and given.text == "%" else ""
        raise FileError(
            f"{name} is in {quoted(given.text)}, but {other} is not; give both the same unit{hint}"
        )
    elif given or relative or any(len(b) > 1 and b.isalpha() for b in _BRACKETED.findall(name)):
        note = f"took {name} to be in the unit of {other}"  # the A of u (A) need be no ampere
    else:
        return numbers
    errors = None if numbers.errors is None else numbers.errors * factor
    return Numbers(numbers.name, numbers.values * factor, errors, None, [*numbers.notes, note])


def states_a_unit(numbers: Numbers) -> bool:
    return _stated(numbers, numbers._replace(name=""), False) is not None


def _stated(numbers: Numbers, other: Numbers, of_differences: bool) -> Unit | None:
    """A column's unit, from its cells or else its name. Beside a column V, u(V) states none."""
    if numbers.unit is not None:
        texts = [numbers.unit]
    else:
        name = unicodedata.normalize("NFKC", numbers.name)
        texts = [t for b in _BRACKETED.findall(name)[::-1] for t in re.split("[,;±]", b)]
        texts += ["%"] * ("%" in re.sub(r"\d\s*%", "", name))  # not that of a 95% limit
        texts += _LAST_WORD.findall(name)
        texts = [text for text in texts if [text] != re.findall(r"\A\w+(?![\w.])", other.name)]
    for text in texts:
        text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
        text = "K" if of_differences and text in _DEGREES else _SPELLINGS.get(text, text)
        if unit := _parsed(text):
            return unit
    return None if numbers.unit is None else Unit(numbers.unit, 1, frozenset({(numbers.unit, 1)}))


def _parsed(text: str) -> Unit | None:
    terms, size, powers = list(_TERM.finditer(text)), 1.0, Counter[str]()
    if not terms or "".join(term[0] for term in terms) != re.sub(r"\A1(?=/)", "", text):
        return None
    for mark, prefix, base, exponent in (term.groups() for term in terms):
        power = int(exponent or 1) * (-1 if mark == "/" else 1)
        multiple, definition = _DEFINED.get(base, (1, ""))
        plain = Unit(base, _RATIOS.get(base, 1), frozenset(() if base in _RATIOS else {(base, 1)}))
        unit = _parsed(definition) or plain
        size *= (10.0 ** _POWERS[prefix] * multiple * unit.size) ** power
        powers.update({each: own * power for each, own in unit.powers})
    return Unit(text, size, frozenset(item for item in powers.items() if item[1]))
