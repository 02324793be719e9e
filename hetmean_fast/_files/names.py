"""Choosing columns by name or by position."""

import unicodedata
from collections.abc import Sequence

from .cells import tidy
from .request import FileError, Request, quoted

# Messages list at most this many columns.
_LISTED = 20


def folded(name: object) -> str:
    """A name without accidental differences: case, spaces or underscores, Unicode form."""
    return " ".join(
        tidy(unicodedata.normalize("NFKC", str(name))).casefold().replace("_", " ").split()
    )


def positions(count: int) -> list[str]:
    """The names of columns that have none: 1, 2, 3, …"""
    return [str(k + 1) for k in range(count)]


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more


def choose(
    names: Sequence[str], numeric: Sequence[int], request: Request
) -> tuple[int, int | None]:
    """The places of the column of values and of the column of labels, if one is wanted."""
    by = None if request.by is None else find(names, request.by, "column")
    if request.column is not None:
        if (column := find(names, request.column, "column")) == by:
            raise FileError("--column and --by name the same column")
        return column, by
    candidates = [k for k in numeric if k != by] or ([0] if len(names) == 1 and by is None else [])
    if not candidates:
        raise FileError(f"no column holds numbers; the columns are {listed(names)}")
    if len(candidates) > 1:
        several = listed([names[k] or str(k + 1) for k in candidates])
        raise FileError(f"several columns hold numbers: {several}; choose one with --column")
    return candidates[0], by


def find(names: Sequence[str], wanted: str, kind: str) -> int:
    """The place of an exact name, or else of a loosely equal one, or else of a position."""
    exact = [k for k, name in enumerate(names) if name == wanted]
    matches = exact or [k for k, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(matches) > 1:
        places = " or ".join(str(k + 1) for k in matches[:_LISTED])
        raise FileError(f"several {kind}s are named {quoted(wanted)}; give a position: {places}")
    if matches:
        return matches[0]
    if wanted in positions(len(names)):
        return int(wanted) - 1
    raise FileError(f"there is no {kind} {quoted(wanted)}; the {kind}s are {listed(names)}")
