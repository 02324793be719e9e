"""What the user asks of a file, what comes back, and the limits on it."""

import mmap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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

    column: tuple[str, ...] = ()  # several are replicates
    by: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()  # one for all the replicates, or one for each
    source: str | None = None
    predictors: tuple[str, ...] | None = None  # none named means every other column of numbers
    categories: tuple[str, ...] = ()  # predictors that are labels, whatever they look like
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        for name in ("column", "by", "errors", "missing", "categories"):
            given = getattr(self, name)
            object.__setattr__(
                self, name, (given,) if isinstance(given, str) else (*(given or ()),)
            )

    @property
    def replicates(self) -> int:
        return len(self.column) or 1

    def names(self) -> list[str]:
        """Every column that was asked for."""
        given = *self.column, *self.errors, *(self.predictors or ()), *self.by, self.source
        return [name for name in (*given, *self.categories) if name is not None]


class Numbers(NamedTuple):
    """One column of a file."""

    name: str
    values: NDArray[np.float64]  # NaN where a cell is empty or NA
    errors: NDArray[np.float64] | None = None  # if they were written in the cells
    unit: str | None = None
    notes: Sequence[str] = ()


class Labels(NamedTuple):
    codes: NDArray[np.integer[Any]]  # each row's place in `names`
    names: list[str]


class Choice(NamedTuple):
    """Places of columns: the values, errors and predictors; and those that are read as labels."""

    numbers: list[int]
    labels: list[int]  # the groups and sources, or the predictors that are categories
    categories: Sequence[str] = ()  # the names of those predictors
    notes: Sequence[str] = ()  # about the columns that were left out
    forced: Sequence[int] = ()  # the labels that stay so even if they are dates


class Table(NamedTuple):
    """What a reader found, for the columns of a `Choice`."""

    numbers: list[Numbers]
    labels: list[Labels]
    notes: list[str]  # what was assumed or passed over
    choice: Choice = Choice([], [])


@dataclass
class Column:
    """The measured column, and whatever was asked for beside it."""

    name: str
    values: NDArray[np.float64]
    unit: str | None = None
    errors: NDArray[np.float64] | None = None
    predictors: list[Numbers] = field(default_factory=list)
    categories: dict[str, Labels] = field(default_factory=dict)
    groups: NDArray[np.integer[Any]] | None = None  # each value's place in `labels`
    labels: list[str] = field(default_factory=list)
    sources: Labels | None = None
    rows: NDArray[np.integer[Any]] | None = None  # from 1, if not the values' own order
    notes: list[str] = field(default_factory=list)

    def row(self, i: int) -> int:
        """The data row of its file that value `i` is from."""
        return i + 1 if self.rows is None else int(self.rows[i])


def quoted(cell: object, longest: int = 40) -> str:
    text = str(cell)
    return repr(text if len(text) <= longest else text[:longest] + "...")
