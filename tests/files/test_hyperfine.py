"""The JSON of hyperfine."""

import json

import numpy as np
import pytest

from hetmean_fast._files.request import FileError
from tests.files.helpers import read


def export(*results):
    return json.dumps({"schema_version": 2, "results": results}).encode()


def runs(unit, *times):
    return [{"time_wall_clock": {"value": time, "unit": unit}, "exit_code": 0} for time in times]


def test_times_are_read_in_their_units():
    column = read(
        export(
            {"command": "make", "measurements": runs("second", 1.5, 2)},
            {"command": "make -j", "name": "parallel", "measurements": runs("millisecond", 500)},
        )
    )
    assert (column.values.tolist(), column.unit) == ([1.5, 2, 0.5], "s")
    assert (column.labels, column.groups.tolist()) == (["make", "parallel"], [0, 0, 1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_it_may_have_been_recoded(encoding):
    text = export({"command": "make", "measurements": runs("second", 1.5, 2)}).decode()
    assert read(text.encode(encoding)).values.tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({"measurements": runs("byte", 1)}, "is in 'byte'"),
        ({"measurements": runs("second", "1")}, "not all numbers"),
        ({"measurements": [{"time_wall_clock": {"value": 1}}]}, "lacks the key 'unit'"),
        ({"times": [1, 2], "exit_codes": [0]}, "1 exit codes for 2 times"),
        ({"times": [1, 2], "exit_codes": [1, 1]}, "no timing is left.* meant to fail"),
        ({"summary": {}}, "run hyperfine with --export-json"),
    ],
)
def test_what_is_no_time_is_refused(result, cause):
    with pytest.raises(FileError, match=cause):
        read(export({"command": "make"} | result))


@pytest.mark.parametrize("version", [1, 2])
def test_failed_runs_and_zeros_are_no_timings(version):
    times, codes = [1.5, 0.01, 0, 0.3, 2], [0, 1, 0, None, 0]
    measured = [
        run | {"exit_code": code} for run, code in zip(runs("second", *times), codes, strict=True)
    ]
    result = {"times": times, "exit_codes": codes} if version == 1 else {"measurements": measured}
    column = read(export({"command": "make"} | result))
    np.testing.assert_array_equal(column.values, [1.5, np.nan, np.nan, np.nan, 2])
    assert all(words in str(column.notes) for words in ("2 time(s) that failed", "--shell=none"))
