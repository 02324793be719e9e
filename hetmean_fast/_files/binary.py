"""NumPy and Parquet files."""

import io
import math
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .cells import to_numbers
from .header import label_of
from .names import choose, positions
from .request import MAX_ROWS, Column, FileError, Request, quoted


def read_npy(data: bytes, request: Request) -> Column:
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
    numeric = [k for k, item in enumerate(columns) if item.dtype.kind in "iuf" and item.ndim == 1]
    column, by = choose(names, numeric, request)
    if column not in numeric:
        raise FileError(
            f"column {quoted(names[column])} holds {columns[column].dtype}, not real numbers"
        )
    result = Column(names[column], _finite(columns[column]))
    if by is not None:
        labels: dict[str, int] = {}
        codes = [labels.setdefault(_label(item), len(labels)) for item in columns[by].tolist()]
        result.groups, result.labels = np.array(codes, dtype=np.int64), list(labels)
    return result


def read_parquet(data: bytes, request: Request) -> Column:
    import pyarrow as pa
    from pyarrow import parquet, types

    from .bulk import encode

    file = parquet.ParquetFile(pa.BufferReader(data))
    if file.metadata.num_rows > MAX_ROWS:
        raise FileError(f"it has more than the limit of {MAX_ROWS:,} rows")
    schema, tests = file.schema_arrow, (types.is_integer, types.is_floating, types.is_decimal)
    names = list(schema.names)
    numeric = [k for k, kind in enumerate(schema.types) if any(test(kind) for test in tests)]
    data_columns = [k for k in numeric if not names[k].startswith("__index_level_")]
    column, by = choose(names, data_columns, request)
    table = file.read([names[k] for k in (column, by) if k is not None])
    cells = table[names[column]]
    if column in numeric:
        values = _finite(cells.cast(pa.float64(), safe=False).to_numpy())
    else:
        texts = cells.cast(pa.large_string()).fill_null("").to_pylist()
        values = to_numbers(texts, range(1, len(texts) + 1), request.decimal, False, "row")
    result = Column(names[column], values)
    if by is not None and values.size:
        labels = table[names[by]].cast(pa.large_string()).fill_null("")
        result.groups, result.labels = encode(labels.dictionary_encode())
    return result


def _finite(array: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        values = array.astype(np.float64)
    if (infinite := np.isinf(values)).any():
        raise FileError(f"row {infinite.argmax() + 1}: the value is infinite")
    return values


def _label(item: object) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="backslashreplace")
    return label_of(item if isinstance(item, float) else str(item))
