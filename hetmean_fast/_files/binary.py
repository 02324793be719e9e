"""NumPy and Parquet files."""

import io
import math
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .cells import digit_notes, to_numbers
from .header import HEAD_ROWS, label_of
from .kinds import candidates, text_columns
from .names import choose, positions
from .request import MAX_ROWS, Cell, FileError, Labels, Numbers, Request, Table, quoted


def read_npy(data: bytes, request: Request) -> Table:
    stream = io.BytesIO(data)
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise FileError("it holds pickled objects, which are refused; save an array of numbers")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - stream.tell():
        raise FileError("it is shorter than its header says")
    array = npy.read_array(io.BytesIO(data), allow_pickle=False)
    if array.size == 0:
        raise FileError("it holds no data")
    if array.dtype.names and array.ndim == 1:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    elif array.ndim in (1, 2) and not array.dtype.names:
        table = array.reshape(1, -1) if 1 in array.shape or array.ndim == 1 else array.T
        names, columns = positions(len(table)), list(table)
    else:
        raise FileError(f"its array has shape {array.shape}, but one or two dimensions are needed")
    columns = [item.astype("M8[us]") if item.dtype == "M8[ns]" else item for item in columns]
    numeric = [k for k, item in enumerate(columns) if item.dtype.kind in "iufm" and item.ndim == 1]
    heads = [_head(item[:HEAD_ROWS].tolist(), k in numeric) for k, item in enumerate(columns)]
    choice = choose(names, candidates(heads, numeric), text_columns(heads, numeric), request)
    wanted, keys = choice[:2]
    numbers = []
    for k in wanted:
        if k in numeric:
            numbers.append(_finite(names[k], columns[k], columns[k][:HEAD_ROWS].tolist()))
        elif columns[k].dtype.kind in "SU" and columns[k].ndim == 1:
            numbers.append(_from_texts(names[k], list(map(_label, columns[k].tolist())), request))
        else:
            raise FileError(f"column {quoted(names[k])} holds {columns[k].dtype}, not real numbers")
    return Table(numbers, [_encoded(columns[k].tolist()) for k in keys], [], choice)


def read_parquet(data: bytes, request: Request) -> Table:
    import pyarrow as pa
    from pyarrow import parquet, types

    from .bulk import encode

    file = parquet.ParquetFile(pa.BufferReader(data))
    if file.metadata.num_rows > MAX_ROWS:
        raise FileError(f"it has more than the limit of {MAX_ROWS:,} rows")
    if file.metadata.num_rows == 0:
        raise FileError("it holds no data")
    schema = file.schema_arrow
    names = list(schema.names)
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
    numeric = [k for k, kind in enumerate(schema.types) if any(test(kind) for test in tests)]
    heads = []
    if not request.column or request.predictors is not None:
        first = next(file.iter_batches(HEAD_ROWS))
        heads = [_head(c.to_pylist(), k in numeric) for k, c in enumerate(first.columns)]
    possible = numeric if request.column else candidates(heads, numeric)
    possible = [k for k in possible if not names[k].startswith("__index_level_")]
    wanted, keys, *_ = choice = choose(names, possible, text_columns(heads, numeric), request)
    table = file.read([names[k] for k in wanted + keys])

    def texts(k: int) -> Any:
        return table[names[k]].cast(pa.large_string()).fill_null("")

    numbers = []
    for k in wanted:
        if k in numeric:
            cells = table[names[k]]
            exact = cells[:HEAD_ROWS].to_pylist()
            cells = cells if types.is_duration(cells.type) else cells.cast(pa.float64(), safe=False)
            numbers.append(_finite(names[k], cells.to_numpy(), exact))
        else:
            numbers.append(_from_texts(names[k], texts(k).to_pylist(), request))
    return Table(numbers, [encode(texts(k).dictionary_encode()) for k in keys], [], choice)


def _finite(name: str, array: NDArray[Any], first: list[Any]) -> Numbers:
    if array.dtype.kind == "m":
        return Numbers(name, array / np.timedelta64(1, "s"), unit="s")
    with np.errstate(over="ignore"):
        values = array.astype(np.float64)
    if (infinite := np.isinf(values)).any():
        raise FileError(f"row {infinite.argmax() + 1}: the value is infinite")
    exact = [str(item) for item in first if isinstance(item, int | Decimal)]
    return Numbers(name, values, notes=digit_notes(name, exact, "."))


def _from_texts(name: str, texts: list[str], request: Request) -> Numbers:
    return to_numbers(name, texts, range(1, len(texts) + 1), request, False, "row")


def _head(items: list[Any], numeric: bool) -> list[Cell]:
    """A column's first entries, as a text file would have them."""
    kinds = (int, float) if numeric else (str, bytes, bool, date)
    return [_label(item) if isinstance(item, kinds) else "" for item in items]


def _encoded(items: list[Any]) -> Labels:
    known: dict[str, int] = {}
    codes = [known.setdefault(_label(item), len(known)) for item in items]
    return Labels(np.array(codes, np.int64), list(known))


def _label(item: object) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return label_of(item if isinstance(item, float) else str(item))
