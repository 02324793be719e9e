"""Numbers and tables as text."""

import math
from collections.abc import Sequence


def exact(value: float) -> str:
    """The fewest digits that tell a number from every other float64."""
    return repr(float(value)).removesuffix(".0")


def to_scale(value: float, scale: float) -> str:
    """`value` to the third digit of `scale`, or to all the digits that it has."""
    if not math.isfinite(value + scale) or scale <= 0:
        return f"{value:.15g}"
    if scale < 100 * math.ulp(value):
        return exact(value)
    decimals = 2 - math.floor(math.log10(scale))
    if -6 <= decimals <= 12 and abs(value) < 1e15:
        return f"{value:z.{max(decimals, 0)}f}"
    magnitude = math.floor(math.log10(abs(value))) if value else -decimals
    return f"{value:.{max(magnitude + decimals, 0)}e}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The rows of a table, with its columns lined up."""
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
