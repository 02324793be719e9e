"""From a text file's bytes to UTF-8 with plain line feeds."""

import codecs

from .request import MAX_LINE_BYTES, FileError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Unmarked UTF-16 is recognised by the zero bytes among this many at the start.
_SNIFFED_BYTES = 4096
_END_OF_FILE = b"\x1a"  # DOS programs end a text file with this


def normalise(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text in UTF-8, and a note if its encoding had to be assumed."""
    notes: list[str] = []
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = known or encoding or _unmarked_utf16(data[:_SNIFFED_BYTES])
    if known or not data.isascii():
        try:
            data = data.decode(known or "utf-8").encode()
        except LookupError:
            raise FileError(f"--encoding {encoding!r} is not a known text encoding") from None
        except UnicodeError as error:
            if known:
                raise FileError(f"it is not valid {known} text; set --encoding") from error
            data, notes = _best_effort(data)
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise FileError(f"line {line} has a zero byte: this is not text, .npy, .xlsx or Parquet")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _check_line_lengths(data)
    return data.removesuffix(_END_OF_FILE), notes


def is_plain_utf8(start: bytes) -> bool:
    """Whether a file that starts with these whole lines can be parsed without being recoded."""
    try:
        start.decode()
    except UnicodeError:
        return False
    return bool(start) and b"\0" not in start and b"\r\r" not in start


def _best_effort(data: bytes) -> tuple[bytes, list[str]]:
    """Read what is not valid UTF-8. Digits are the same in any code page; only names can suffer."""
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) - damaged > damaged:
        return text.encode(), [f"read as UTF-8, with {damaged} damaged character(s)"]
    recoded = data.decode("cp1252", errors="backslashreplace").encode()
    return recoded, ["read as Windows-1252; if names look wrong, set --encoding"]


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check_line_lengths(data: bytes) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        if (end := data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            line = data.count(b"\n", 0, start) + 1
            raise FileError(f"line {line} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        start = end + 1
