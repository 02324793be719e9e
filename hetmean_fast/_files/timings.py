"""The raw timings in the JSON of pytest-benchmark and of hyperfine, grouped by benchmark."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from .request import Content, FileError, Labels, Numbers, Request, Table, quoted

_JSON = re.compile(rb'(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:\{\s*["}]|\[\s*\{)')
_NOTE = (
    "timings are skewed, so the estimate is the time of a typical run: "
    "below the mean, and above the minimum"
)
_GROUP_NAMES = ("benchmark", "command", "name")
# hyperfine 2 writes seconds, but names the unit of every time.
_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0}
_COLUMN_NAMES = ("time", "times", "data", "seconds")


def is_json(data: Content) -> bool:
    """In UTF-8, or in the UTF-16 that PowerShell redirects to."""
    return bool(_JSON.match(data[:256].replace(b"\0", b"")))


def read_timings(data: bytes, request: Request) -> Table:
    if odd := [name for name in request.names() if name not in _GROUP_NAMES + _COLUMN_NAMES]:
        raise FileError(f"timings have no column {quoted(odd[0])}; they are grouped by benchmark")
    if request.errors or request.source or request.predictors is not None:
        raise FileError("timings have only the one column, and their benchmarks")
    try:
        runs, advice = _runs(json.loads(data))
    except KeyError as error:
        raise FileError(f"one of its benchmarks lacks the key {error}") from error
    if not runs:
        raise FileError("it holds no benchmarks")
    for name, times in runs:
        if not isinstance(times, list):
            raise FileError(f"{quoted(name)} has statistics but no raw timings; run {advice}")
        if not all(type(time) in (int, float) and np.isfinite(time) for time in times):
            raise FileError(f"the timings of {quoted(name)} are not all numbers")
    seen = Counter(name for name, _ in runs)
    names = [name if seen[name] == 1 else f"{name} #{k + 1}" for k, (name, _) in enumerate(runs)]
    values = np.array([time for _, times in runs for time in times], np.float64)
    codes = np.repeat(np.arange(len(runs)), [len(times) for _, times in runs])
    return Table([Numbers("time", values, unit="s")], [Labels(codes, names)], [_NOTE])


def _runs(document: Any) -> tuple[list[tuple[str, Any]], str]:
    """Each benchmark's name and times, and the command that saves the times."""
    if isinstance(document, dict) and "benchmarks" in document:
        entries = document["benchmarks"]
        key = "name" if len({entry["name"] for entry in entries}) == len(entries) else "fullname"
        runs = [(str(e.get(key, e["name"])), e["stats"].get("data")) for e in entries]
        return runs, "pytest with --benchmark-json or --benchmark-save-data"
    if isinstance(document, dict) and "results" in document:
        runs = [(str(e.get("name") or e["command"]), _times(e)) for e in document["results"]]
        return runs, "hyperfine with --export-json"
    raise FileError("it is JSON, but not that of pytest-benchmark or hyperfine; save it as CSV")


def _times(result: dict[str, Any]) -> Any:
    """The wall-clock seconds in a result of hyperfine 1 or 2."""
    if "measurements" not in result:
        return result.get("times")
    times = []
    for measurement in result["measurements"]:
        value, unit = (measurement["time_wall_clock"][key] for key in ("value", "unit"))
        if unit not in _SECONDS:
            name, known = quoted(result["command"]), ", ".join(_SECONDS)
            raise FileError(f"a time of {name} is in {quoted(unit)}, which is none of {known}")
        times.append(value * _SECONDS[unit] if type(value) in (int, float) else value)
    return times
