"""The raw timings in the JSON of pytest-benchmark and of hyperfine, grouped by benchmark."""

import json
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .request import Choice, Content, FileError, Labels, Numbers, Request, Table, quoted

_JSON = re.compile(rb'(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*(?:\{\s*["}]|\[\s*\{)')
_NOTE = (
    "timings are skewed, so the estimate is the time of a typical round: "
    "below the mean, and above the minimum"
)
ONE_RUN = (
    "runs of a benchmark differ more than the rounds of one run do, so the interval is too short "
    "for the next run; give hetmean combine a file from each of several runs"
)
_FAILED = "that failed; if the command is meant to fail, end it with || true"
_ZEROS = "of 0 s, which were quicker than the shell, so the estimate is too high; use --shell=none"
_GROUP_NAMES = ("benchmark", "command", "name")
# hyperfine 2 writes seconds, but names the unit of every time.
_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0}
_COLUMN_NAMES = ("time", "times", "data", "seconds")


class _Run(NamedTuple):
    name: str
    times: Any
    exit_codes: list[int | None] | None = None  # of hyperfine alone; None after a signal


def is_json(data: Content) -> bool:
    """In UTF-8, or in the UTF-16 that PowerShell redirects to."""
    return bool(_JSON.match(data[:256].replace(b"\0", b"")))


def read_timings(data: bytes, request: Request) -> Table:
    if odd := [name for name in request.names() if name not in _GROUP_NAMES + _COLUMN_NAMES]:
        raise FileError(f"timings have no column {quoted(odd[0])}; they are grouped by benchmark")
    labels = {*request.by, *(request.predictors or ()), *request.categories}
    misplaced = (
        labels & set(_COLUMN_NAMES)
        or set(request.column) & set(_GROUP_NAMES)
        or request.replicates > 1
    )
    if request.errors or request.source or misplaced:
        raise FileError("timings have only the one column, and their benchmarks")
    try:
        runs, advice = _runs(json.loads(data))
    except KeyError as error:
        raise FileError(f"one of its benchmarks lacks the key {error}") from error
    if not runs:
        raise FileError("it holds no benchmarks")
    for name, times, _ in runs:
        if not isinstance(times, list):
            raise FileError(f"{quoted(name)} has statistics but no raw timings; run {advice}")
        if not all(type(time) in (int, float) and np.isfinite(time) for time in times):
            raise FileError(f"the timings of {quoted(name)} are not all numbers")
    seen = Counter(run.name for run in runs)
    names = [r.name if seen[r.name] == 1 else f"{r.name} #{k + 1}" for k, r in enumerate(runs)]
    notes, parts = [_NOTE, ONE_RUN], []
    for name, (_, times, exit_codes) in zip(names, runs, strict=True):
        parts.append(values := np.array(times, np.float64))
        if exit_codes is None:
            continue
        if len(exit_codes) not in (0, len(times)):
            raise FileError(
                f"{quoted(name)} has {len(exit_codes)} exit codes for {len(times)} times"
            )
        failed = np.array([code != 0 for code in exit_codes or [0] * len(times)], bool)
        for unfit, cause in (
            (failed, _FAILED if failed.all() else "that failed"),
            (~failed & (values == 0), _ZEROS),
        ):
            if unfit.any():
                values[unfit] = np.nan
                notes.append(f"in {quoted(name)}, skipped {unfit.sum()} time(s) {cause}")
    codes = np.repeat(np.arange(len(runs)), list(map(len, parts)))
    choice = Choice([0], [1], () if request.predictors is None else ["benchmark"], forced=[1])
    numbers = Numbers("time", np.concatenate(parts), unit="s")
    if np.isnan(numbers.values).all() and notes[2:]:
        raise FileError(f"no timing is left: {notes[2]}")
    return Table([numbers], [Labels(codes, names)], notes, choice)


def _runs(document: Any) -> tuple[list[_Run], str]:
    """Each benchmark's name and times, and the command that saves the times."""
    if isinstance(document, dict) and "benchmarks" in document:
        entries = document["benchmarks"]
        key = "name" if len({entry["name"] for entry in entries}) == len(entries) else "fullname"
        runs = [_Run(str(e.get(key, e["name"])), e["stats"].get("data")) for e in entries]
        return runs, "pytest with --benchmark-json or --benchmark-save-data"
    if isinstance(document, dict) and "results" in document:
        runs = list(map(_of_hyperfine, document["results"]))
        return runs, "hyperfine with --export-json"
    raise FileError("it is JSON, but not that of pytest-benchmark or hyperfine; save it as CSV")


def _of_hyperfine(result: dict[str, Any]) -> _Run:
    """The wall-clock seconds in a result of hyperfine 1 or 2."""
    name = str(result.get("name") or result["command"])
    if "measurements" not in result:
        return _Run(name, result.get("times"), result.get("exit_codes", []))
    times = []
    for measurement in result["measurements"]:
        value, unit = (measurement["time_wall_clock"][key] for key in ("value", "unit"))
        if unit not in _SECONDS:
            known = ", ".join(_SECONDS)
            raise FileError(
                f"a time of {quoted(name)} is in {quoted(unit)}, which is none of {known}"
            )
        times.append(value * _SECONDS[unit] if type(value) in (int, float) else value)
    return _Run(name, times, [each.get("exit_code", 0) for each in result["measurements"]])
