"""Cells that hold more than a number: a unit, an error, or a bound."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_DIGITS = r"(?:\d(?:[\d., ]*\d)?[.,]?|[.,]\d+)"
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_NUMBER = rf"[-+]?{_DIGITS}{_EXPONENT}"
_PLUS_MINUS = r"\s*(?:±|\+/-|\+-|\\pm)\s*"
# A unit starts with a letter or a sign, is no exponent, power of ten or rest of a date, and has no
# second number.
_UNIT = (
    r"(?![eEdDqQ][-+]?\d|[x×]\s*10|/\d+/\d)"
    r"(?:[^\W\d_]|[%‰°$€£¥/])(?:[\w%°/·*^⁻-]| (?=[^\W\d_]))*"
)
_WITH_UNIT = re.compile(rf"(?P<before>[$€£¥]?)\s*(?P<value>{_NUMBER})\s*(?P<unit>{_UNIT})?")
_SIZE = rf"{_DIGITS}{_EXPONENT}"
# One error: ± 0.3, or one for each side, as in +0.2 -0.1, +0.2/-0.1 and ^{+0.2}_{-0.1}.
_UP, _DOWN = (rf"(?:[_^]\{{{sign}{_SIZE}\}}|[_^]?{sign}{_SIZE})" for sign in (r"\+ ?", "- ?"))
_KIND = r"(?:\s*(?:\((?:stat|sys|theo|exp|lumi|model|norm)[a-z]*\.?\)|(?:stat|syst?)\b\.?))?"
_ERROR = re.compile(rf"(?:{_PLUS_MINUS}{_SIZE}|\s*(?:{_UP}[ /]*{_DOWN}|{_DOWN}[ /]*{_UP})){_KIND}")
_ERRORS = rf"(?P<errors>(?:{_ERROR.pattern}){{1,9}})"
_WITH_ERRORS = re.compile(
    rf"(?P<value>{_NUMBER})(?:\s*(?P<first>{_UNIT})(?={_PLUS_MINUS}|\s))?{_ERRORS}"
    rf"\s*(?P<unit>{_UNIT})?"
)
_BRACKETED = re.compile(
    rf"\((?P<value>[-+]?{_DIGITS}){_ERRORS}\)(?P<power>{_EXPONENT})\s*(?P<unit>{_UNIT})?"
)
_CONCISE = re.compile(
    rf"(?P<value>[-+]?{_DIGITS})(?P<errors>(?:\(\d+(?:[.,]\d+)?\))+)(?P<power>{_EXPONENT})"
    rf"\s*(?P<unit>{_UNIT})?"
)
BOUND = re.compile(r"(?:[<>]=?|[≤≥])\s*[-+]?[.,]?\d")
# What a measurement that could not be read looks like, unlike a name, a date or a time of day.
_MEASUREMENT = re.compile(
    r"=|#[A-Z/0]+[!?]|[-+]?inf|(?:[<>~≈≤≥(]=?|ca\.?|approx\.?)\s*[-+]?[.,]?\d"
    r"|[-+$€£]?\d*[.,]\d+(?![\d]*[./:-]\d)|[-+]?\d+(?:\s*[±%(]| [^\W\d_]{1,4}\Z)"
)
_PREFIX = "[pnµμumcdhkMGT]?"
BASE_UNIT = (
    "(?:[gmslLKAVWJNCFHTS]|Hz|Pa|mol|M|eV|Ω|[oO]hm|bar|rad|Bq|Gy|Sv|cd|lm|lx|Da|dB|B|sec|Wh|Jy|"
    "min|h|hr|d|yr|deg ?[CF]?|°[CF]?|ppm|ppb|rpm|psi|atm|lb|oz|ft|in|counts?|AU|a\\.u\\.|px|%|‰)"
)
_TERM = rf"{_PREFIX}{BASE_UNIT}(?:\^?-?\d|[⁻²³¹]+)?"
_KNOWN_UNIT = re.compile(rf"\[.+\]|\(\D.*\)|(?:1/)?{_TERM}(?:[/·*. ]{_TERM})*")


class Parts(NamedTuple):
    """The texts of a number and of its errors, to be multiplied by a power of ten such as e-3."""

    value: str
    errors: Sequence[Sequence[str]]  # each has one size, or one for each side
    unit: str | None
    power: str = ""
    in_last_digits: bool = False  # as the 28 of 877.75(28)

    def sizes(self) -> list[str]:
        return [size for error in self.errors for size in error]


def parts_of(text: str) -> Parts | None:
    """Split a tidied cell. Whether its numbers are well formed is left to the caller."""
    if found := _WITH_UNIT.fullmatch(text):
        return Parts(found["value"], (), found["before"] + (found["unit"] or "") or None)
    if found := _CONCISE.fullmatch(text):
        sizes = re.findall(_SIZE, found["errors"])
        digits = [size.isdigit() for size in sizes]
        parts = Parts(
            found["value"], [[s] for s in sizes], found["unit"], found["power"], all(digits)
        )
        return parts if all(digits) == any(digits) else None
    if found := _BRACKETED.fullmatch(text):
        parts = Parts(found["value"], _errors(found["errors"]), found["unit"], found["power"])
        return None if any(map(_has_power, parts.sizes())) else parts
    if found := _WITH_ERRORS.fullmatch(re.sub(r"\A\$(.*[_^\\].*)\$", r"\1", text)):
        parts = Parts(found["value"], _errors(found["errors"]), found["unit"])
        # In 5.01 ± 2% the error is relative, and in 5.01 g ± 20 mg it has a unit of its own.
        mixed = found["unit"] != found["first"] and (found["first"] or found["unit"] == "%")
        # In 1.2 ± 0.1e-3 the power may be meant for both, and in 1.2 +3 -2e-3 for all.
        *others, last = parts.sizes()
        unclear = _has_power(last) and not _has_power(parts.value)
        plain = re.match(r"[1-9](?:[.,]\d*)?[eE]-", last) and all(map(_has_power, others))
        return None if mixed or (unclear and not plain) else parts
    return None


def _errors(text: str) -> list[list[str]]:
    return [re.findall(_SIZE, error[0]) for error in _ERROR.finditer(text)]


def _has_power(number: str) -> bool:
    return "e" in number.lower()


def looks_measured(text: str) -> bool:
    """Whether a tidied cell that is no number still looks like a measurement."""
    return bool(_MEASUREMENT.match(text))


def unit_in(text: str) -> str | None:
    """The unit that a cell under a header states, without any brackets."""
    return text.strip("[]()") if _KNOWN_UNIT.fullmatch(text) else None
