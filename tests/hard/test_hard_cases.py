"""Data on which the result gets worse if some tuned constant or special case is switched off.

The limits are in `limits.csv`: the least coverage of the 95% intervals, the largest mean absolute
error, and the largest typical length of an interval. They leave a margin of a fifth, or four points
of coverage, unless switching something off costs less than that.
A coverage well below 0.95 marks a limit that the manual states.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.hard import averages, regressions

CALLS = {"combine": averages, "regress": regressions}
LIMITS = pd.read_csv(Path(__file__).with_name("limits.csv"), index_col=["call", "case"])


def scores(offsets):
    estimates, lows, highs = offsets
    lengths = np.log((highs - lows).clip(1e-12, 1e12))
    return (
        np.mean((lows <= 1e-12) & (highs >= -1e-12)),
        np.abs(estimates).mean(),
        np.exp(lengths.mean()),
    )


@pytest.mark.parametrize(
    ("call", "case"), [(call, case) for call in CALLS for case in CALLS[call].CASES]
)
def test_a_hard_case_keeps_its_coverage_error_and_length(rng, call, case):
    coverage, error, length = scores(CALLS[call].offsets(case, rng))
    limits = LIMITS.loc[call, case]
    assert coverage >= limits.coverage
    assert error <= limits.error
    assert length <= limits.length
