"""Start-up, large files and the paper's study."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv

from bench.tables import FILES
from hetmean_fast._cli import main
from tests.helpers import draw, run_python

FIRST_CALLS = {
    "average": "import hetmean_fast as hm; print(round(hm.average([4.9, 5, 5.2, 5.05, 90])))",
    "fit": "import hetmean_fast as hm; print(hm.fit([1, 2, 3, 5, 9]).n)",
    "regress": "import hetmean_fast as hm; print(hm.regress([1, 2, 3, 4, 5], [1, 2, 3, 5, 9]).n)",
}
TRIVIAL = "import numba; print(numba.njit(lambda x: x + 1)(4))"


@pytest.mark.parametrize("side", ["trivial", *FIRST_CALLS])
def test_cached_start(measure, side):
    assert measure(run_python, FIRST_CALLS.get(side, TRIVIAL), rounds=7) == "5"


@pytest.mark.parametrize("side", FIRST_CALLS)
def test_cold_start(benchmark, side):
    if benchmark.disabled and side != "average":
        pytest.skip("the quickest one shows that this runs")

    def cold():
        with tempfile.TemporaryDirectory() as empty:
            return run_python(FIRST_CALLS[side], NUMBA_CACHE_DIR=empty)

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
