"""What the user asks of a file, what comes back, and the limits on it."""

import mmap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Each limit is far above real use, and keeps a damaged or hostile file from exhausting memory.
MAX_FILE_BYTES = 2 << 30
MAX_LINE_BYTES = 16 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_ROWS = 200_000_000

# A file's bytes; a large one is mapped, not read.
Content = bytes | mmap.mmap
# A workbook's cells may be numbers already.
Cell = str | float
# A row, with its line number in the file.
Row = tuple[int, list[Cell]]


class FileError(ValueError):
    """A file cannot be read as asked. The message names the place, the cause and the remedy."""


@dataclass(frozen=True)
class Request:
    """The command line's flags; None leaves a choice to the reader."""

    column: str | None = None
    by: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None


@dataclass
class Column:
    name: str
    values: NDArray[np.float64]  # NaN where a cell is empty or NA
    groups: NDArray[np.integer[Any]] | None = None  # each value's place in `labels`
    labels: list[str] = field(default_factory=list)  # in order of first appearance
    notes: list[str] = field(default_factory=list)  # what was assumed or passed over


def quoted(cell: object, longest: int = 40) -> str:
    text = str(cell)
    return repr(text if len(text) <= longest else text[:longest] + "...")
