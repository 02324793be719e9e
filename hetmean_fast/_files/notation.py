"""Cells that hold more than a number: a unit, an error, or a bound."""

import re
from typing import NamedTuple

_DIGITS = r"(?:\d(?:[\d., ]*\d)?[.,]?|[.,]\d+)"
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_NUMBER = rf"[-+]?{_DIGITS}{_EXPONENT}"
_PLUS_MINUS = r"\s*(?:±|\+/-|\+-|\\pm)\s*"
# A unit starts with a letter or a sign, is no exponent or power of ten, and has no second number.
_UNIT = r"(?![eEdDqQ][-+]?\d|[x×]\s*10)(?:[^\W\d_]|[%‰°$€£¥/])(?:[\w%°/·*^⁻-]| (?=[^\W\d_]))*"
_WITH_UNIT = re.compile(rf"(?P<before>[$€£¥]?)\s*(?P<value>{_NUMBER})\s*(?P<unit>{_UNIT})?")
_WITH_ERROR = re.compile(
    rf"(?P<value>{_NUMBER})\s*(?P<first>{_UNIT})?{_PLUS_MINUS}(?P<error>{_DIGITS}{_EXPONENT})"
    rf"\s*(?P<unit>{_UNIT})?"
)
_BRACKETED = re.compile(
    rf"\((?P<value>[-+]?{_DIGITS}){_PLUS_MINUS}(?P<error>{_DIGITS})\)(?P<power>{_EXPONENT})"
    rf"\s*(?P<unit>{_UNIT})?"
)
_CONCISE = re.compile(
    rf"(?P<value>[-+]?{_DIGITS})\((?P<error>\d+(?:[.,]\d+)?)\)(?P<power>{_EXPONENT})"
    rf"\s*(?P<unit>{_UNIT})?"
)
BOUND = re.compile(r"(?:[<>]=?|[≤≥])\s*[-+]?[.,]?\d")
# What a measurement that could not be read looks like, unlike a name, a date or a time of day.
_ATTEMPT = re.compile(
    r"=|#[A-Z/0]+[!?]|[-+]?inf|(?:[<>~≈≤≥(]=?|ca\.?|approx\.?)\s*[-+]?[.,]?\d"
    r"|[-+$€£]?\d*[.,]\d+(?![\d]*[./:-]\d)|[-+]?\d+(?:\s*[±%(]| [^\W\d_]{1,4}\Z)"
)
_PREFIX = "[pnµμumcdhkMGT]?"
_BASE = (
    "(?:[gmslLKAVWJNCFHTS]|Hz|Pa|mol|M|eV|Ω|[oO]hm|bar|rad|Bq|Gy|Sv|cd|lm|lx|Da|dB|B|sec|Wh|Jy|"
    "min|h|hr|d|yr|deg ?[CF]?|°[CF]?|ppm|ppb|rpm|psi|atm|lb|oz|ft|in|counts?|AU|a\\.u\\.|px|%|‰)"
)
_TERM = rf"{_PREFIX}{_BASE}(?:\^?-?\d|[⁻²³¹]+)?"
_KNOWN_UNIT = re.compile(rf"\[.+\]|\(\D.*\)|(?:1/)?{_TERM}(?:[/·*. ]{_TERM})*")


class Parts(NamedTuple):
    """The texts of a number and of its error, to be multiplied by a power of ten such as e-3."""

    value: str
    error: str | None
    unit: str | None
    power: str = ""
    in_last_digits: bool = False  # as the 28 of 877.75(28)


def parts_of(text: str) -> Parts | None:
    """Split a tidied cell. Whether its numbers are well formed is left to the caller."""
    if found := _WITH_UNIT.fullmatch(text):
        return Parts(found["value"], None, found["before"] + (found["unit"] or "") or None)
    if found := _WITH_ERROR.fullmatch(text):
        # In 5.01 ± 2% the error is relative, and in 5.01 g ± 20 mg it has a unit of its own.
        mixed = found["unit"] != found["first"] and (found["first"] or found["unit"] == "%")
        # In 1.2 ± 0.1e-3 the power may be meant for both.
        unclear = "e" in found["error"].lower() and "e" not in found["value"].lower()
        unclear = unclear and not re.match(r"[1-9](?:[.,]\d*)?[eE]-", found["error"])
        return None if mixed or unclear else Parts(found["value"], found["error"], found["unit"])
    for pattern in (_BRACKETED, _CONCISE):
        if found := pattern.fullmatch(text):
            digits = pattern is _CONCISE and found["error"].isdigit()
            return Parts(found["value"], found["error"], found["unit"], found["power"], digits)
    return None


def is_attempt(text: str) -> bool:
    """Whether a tidied cell that is no number still looks like a measurement."""
    return bool(_ATTEMPT.match(text))


def unit_in(text: str) -> str | None:
    """The unit that a cell under a header states, without any brackets."""
    return text.strip("[]()") if _KNOWN_UNIT.fullmatch(text) else None
