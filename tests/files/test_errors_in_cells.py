"""Cells with several errors, or with one for each side."""

import math

import pytest

from hetmean_fast._files.request import FileError
from tests.files.helpers import read

SIDES, SUM = "mean of the upper and lower", "in quadrature"
CELLS = [
    ("2.5 +0.3 -0.1", 2.5, 0.2, [SIDES]),
    ("2.5-0.1+0.3", 2.5, 0.2, [SIDES]),
    ("-2.5 +0.3/−0.1 GeV", -2.5, 0.2, [SIDES]),
    ("$2.5^{+0.3}_{-0.1}$", 2.5, 0.2, [SIDES]),
    ("(2.5 +0.3 -0.1)e-3", 2.5e-3, 2e-4, [SIDES]),
    ("2.5 ± 0.5 ± 1.2", 2.5, 1.3, [SUM]),
    ("2.5 +/- 0.5 (stat.) +/- 1.2 (syst.) pb", 2.5, 1.3, [SUM]),
    ("2.5(5)(12)", 2.5, 1.3, [SUM]),
    ("2.5 ± 0.5 +1.4 -1.0 ± 0.1", 2.5, math.sqrt(1.7), [SIDES, SUM]),
    ("2.5 ± 0.5", 2.5, 0.5, []),
]


@pytest.mark.parametrize("layout", ["{0}\n{0}\n", "mass\n{0}\n{0}\n", "id,mass\na,{0}\nb,{0}\n"])
@pytest.mark.parametrize(("cell", "value", "error", "notes"), CELLS)
def test_errors_are_made_one_with_a_note(layout, cell, value, error, notes):
    column = read(layout.format(cell).encode())
    assert column.values.tolist() == [value] * 2
    assert column.errors.tolist() == pytest.approx([error] * 2)
    assert [how for how in (SIDES, SUM) if how in " ".join(column.notes)] == notes


@pytest.mark.parametrize(
    "cell", ["2.5 +0.3 +0.1", "2.5 +3 -1e-3", "2.5 ± 0.3 ± 2%", "2.5(3)(0.1)", "(2 ± 1e-1)e3"]
)
def test_a_cell_that_could_mean_two_things_is_refused(cell):
    with pytest.raises(FileError, match="line 4"):
        read(f"id,x\na,2.4 ± 0.1\nb,2.6 ± 0.1\nc,{cell}\n".encode(), column="x")


def test_signed_numbers_are_still_columns():
    rows = b"2.5 +0.3 -0.1\n2.7 +0.4 -0.2\n"
    assert read(rows, column="2").values.tolist() == [0.3, 0.4]
    assert read(b"x y z\n" + rows, column="x").errors is None
