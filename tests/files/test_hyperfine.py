"""The JSON of hyperfine 2."""

import json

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
        ({"summary": {}}, "run hyperfine with --export-json"),
    ],
)
def test_what_is_no_time_is_refused(result, cause):
    with pytest.raises(FileError, match=cause):
        read(export({"command": "make"} | result))
