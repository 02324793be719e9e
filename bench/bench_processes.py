"""Start-up, large files and the paper's study."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv

from bench.tables import FILES, FIRST_CALLS
from hetmean_fast._cli import main
from tests.helpers import draw, run_python

SETUP = "import numpy as np, hetmean_fast as hm; x = np.random.default_rng(0).standard_t(3, 100)\n"
TRIVIAL = "import numba; print(numba.njit(lambda x: x + 1)(4))"


def first_call(side):
    return SETUP + FIRST_CALLS[side] + "; print(5)" if side in FIRST_CALLS else TRIVIAL


@pytest.mark.parametrize("side", ["trivial", *FIRST_CALLS])
def test_cached_start(measure, side):
    assert measure(run_python, first_call(side), rounds=5) == "5"


@pytest.mark.parametrize("side", FIRST_CALLS)
def test_cold_start(benchmark, side):
    if benchmark.disabled and ("many" in side or "warmup" in side):
        pytest.skip("the quick ones show that this runs")

    def cold():
        with tempfile.TemporaryDirectory() as empty:
            return run_python(first_call(side), NUMBA_CACHE_DIR=empty)

    assert benchmark.pedantic(cold, rounds=1) == "5"


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("side", ["hetmean", "pandas"])
def test_large_file(measure, sized, tmp_path, kind, side):
    n, path, out = sized(10**7, 300_000), tmp_path / "data.csv", tmp_path / "out.json"
    x = draw("signals-sqrt", n)
    columns = {"x": x} if kind == "full" else {"g": np.arange(n) % 20, "x": x.round(4)}
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))
    command = ["fit", str(path), "--column", "x", "--output", str(out)]
    if side == "pandas":
        assert len(measure(pd.read_csv, path, rounds=5)) == n
    else:
        assert measure(main, command + ["--by", "g"] * (kind == "groups"), rounds=5) == 0
    path.unlink()


def test_reproduce(benchmark, sized):
    def study():
        with tempfile.TemporaryDirectory() as folder:
            main(["reproduce", "--out", folder, *sized([], ["--quick"])])
            return len(list(Path(folder).glob("*.pdf")))

    assert benchmark.pedantic(study, rounds=1) == 7
