"""The raw timings in the JSON of pytest-benchmark and of hyperfine, grouped by benchmark."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from .request import Content, FileError, Labels, Numbers, Request, Table, quoted

_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*["}]|\[\s*\{)')
_NOTE = (
    "timings are skewed, so the estimate is the usual time of an undisturbed run: "
    "below the mean, and above the minimum"
)
_GROUP_NAMES = ("benchmark", "command", "name")
_COLUMN_NAMES = ("time", "times", "data", "seconds")


def is_json(data: Content) -> bool:
    return bool(_JSON.match(data[:256]))


def read_timings(data: bytes, request: Request) -> Table:
    if odd := [name for name in request.names() if name not in _GROUP_NAMES + _COLUMN_NAMES]:
        raise FileError(f"timings have no column {quoted(odd[0])}; they are grouped by benchmark")
    if request.errors or request.source or request.predictors is not None:
        raise FileError("timings have only the one column, and their benchmarks")
    runs = _runs(json.loads(data))
    if not runs:
        raise FileError("it holds no benchmarks")
    for name, times in runs:
        if not isinstance(times, list):
            raise FileError(
                f"{quoted(name)} has statistics but no raw timings; "
                "run pytest with --benchmark-json or --benchmark-save-data"
            )
        if not all(type(time) in (int, float) and np.isfinite(time) for time in times):
            raise FileError(f"the timings of {quoted(name)} are not all numbers")
    seen = Counter(name for name, _ in runs)
    names = [name if seen[name] == 1 else f"{name} #{k + 1}" for k, (name, _) in enumerate(runs)]
    values = np.array([time for _, times in runs for time in times], np.float64)
    codes = np.repeat(np.arange(len(runs)), [len(times) for _, times in runs])
    return Table([Numbers("time", values, unit="s")], [Labels(codes, names)], [_NOTE])


def _runs(document: Any) -> list[tuple[str, Any]]:
    if isinstance(document, dict) and "benchmarks" in document:
        entries = document["benchmarks"]
        key = "name" if len({entry["name"] for entry in entries}) == len(entries) else "fullname"
        return [
            (str(entry.get(key, entry["name"])), entry["stats"].get("data")) for entry in entries
        ]
    if isinstance(document, dict) and "results" in document:
        return [(str(entry["command"]), entry.get("times")) for entry in document["results"]]
    raise FileError("it is JSON, but not that of pytest-benchmark or hyperfine; save it as CSV")
