"""Every kernel on extreme finite input, compiled so that a stray read or write raises."""

import pytest

from tests.helpers import ROOT, run_python


def checked(code):
    return run_python(code, ROOT, NUMBA_BOUNDSCHECK=1)


def test_vector_loads_and_stores_are_checked():
    assert checked("from tests import extremes; extremes.stray()").split() == [
        *("fine", "stray", "stray"),
        *("fine", "stray", "stray"),
    ]


@pytest.mark.parametrize("calls", ["averages_and_fits", "regressions"])
def test_extreme_input_stays_in_bounds(calls):
    assert int(checked(f"from tests import extremes; extremes.run(extremes.{calls})")) > 100
