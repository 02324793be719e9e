"""Reading a file or standard input, whose kind is told from its content and not its name."""

import io
import mmap
import os
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import IO

import numpy as np

from .assembly import assemble, stacked
from .binary import read_npy, read_parquet
from .compression import unpacked
from .names import folded
from .request import MAX_FILE_BYTES, Column, Content, FileError, Request, Table, quoted
from .text import BULK_BYTES, read_text
from .timings import ONE_RUN, is_json, read_timings

STDIN = "-"
_PIPE_BLOCK = 1 << 24
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old .xls or an encrypted workbook; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; unpack it, or pipe it in with zstd -dc",
}


def read_columns(paths: list[str], request: Request) -> Column:
    """The requested column of one file, or of several that are each a source."""
    parts = [read_column(path, request) for path in paths]
    if len(parts) == 1:
        return parts[0]
    shared = set.intersection(*(set(part.notes) for part in parts))
    has_runs = 1 not in Counter(label for part in parts for label in part.labels).values()
    for path, part in zip(paths, parts, strict=True):
        kept = [note for note in part.notes if note != ONE_RUN or not has_runs]
        part.notes = [note if note in shared else f"{path}: {note}" for note in kept]
        if request.replicates == 1 and folded(part.name) != folded(parts[0].name):
            part.notes.append(f"{path}: took {quoted(part.name)} for {quoted(parts[0].name)}")
        part.sources = None if request.source is None else part.sources
    return stacked(parts, paths)


def read_column(path: str, request: Request) -> Column:
    """The requested column of the file at `path`. Every error names the file."""
    try:
        if path == STDIN:
            column = parse(_read_all(sys.stdin.buffer), request)
        else:
            with open(path, "rb") as file:
                column = parse(_read_all(file), request)
        if np.isnan(column.values).all():
            raise FileError(f"column {quoted(column.name)} holds no numbers")
    except FileError as error:
        raise FileError(f"{'standard input' if path == STDIN else path}: {error}") from error
    return column


def parse(data: Content, request: Request) -> Column:
    return assemble(_table(unpacked(data), request), request)


def _table(data: Content, request: Request) -> Table:
    start = data[:8]
    for magic, reason in _REFUSED.items():
        if start.startswith(magic):
            raise FileError(reason)
    if start.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook

        return _guarded(read_workbook, data, request, "workbook")
    if request.sheet is not None:
        raise FileError("--sheet is for .xlsx workbooks, and this is not one")
    if start.startswith(b"\x93NUMPY"):
        return _guarded(read_npy, data, request, ".npy file")
    if start.startswith(b"PAR1") and data.find(b"\0") >= 0:
        return _guarded(read_parquet, data, request, "Parquet file")
    if is_json(data):
        return _guarded(read_timings, data, request, "JSON file of timings")
    return read_text(data, request)


def _guarded(
    read: Callable[[bytes, Request], Table], data: Content, request: Request, kind: str
) -> Table:
    try:
        return read(bytes(data), request)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # these libraries raise all sorts on a damaged file
        raise FileError(f"it cannot be read as a {kind}: {error}") from error


def _read_all(file: IO[bytes]) -> Content:
    too_large = FileError(f"it is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
    try:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
    except io.UnsupportedOperation:
        size = 0
    if size > MAX_FILE_BYTES:
        raise too_large
    if size > BULK_BYTES and file.tell() == 0:
        with suppress(OSError):  # not every file system can map a file
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    blocks, total = [], 0
    while block := file.read(max(size - total, _PIPE_BLOCK)):
        blocks.append(block)
        if (total := total + len(block)) > MAX_FILE_BYTES:
            raise too_large
    return b"".join(blocks)
