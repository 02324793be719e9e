"""Unpacking gzip, bzip2 and xz."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any

from .request import MAX_UNPACKED_BYTES, Content, FileError

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BLOCK = 1 << 24


def unpacked(data: Content) -> Content:
    """The content of a compressed file; any other file as it is."""
    opener = next((how for magic, how in _OPENERS.items() if re.match(magic, data[:10])), None)
    if opener is None:
        return data
    blocks, total = [], 0
    try:
        with opener(io.BytesIO(data)) as file:
            while total <= MAX_UNPACKED_BYTES and (block := file.read(_BLOCK)):
                blocks.append(block)
                total += len(block)
    except MemoryError:
        raise
    except Exception as error:  # each format has errors of its own
        raise FileError(f"it is compressed, and damaged or cut short: {error}") from error
    if total > MAX_UNPACKED_BYTES:
        raise FileError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB")
    return b"".join(blocks)
