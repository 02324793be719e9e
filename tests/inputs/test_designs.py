import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hetmean_fast as hm
from tests.helpers import LOSS, PLANT, STACKLOSS


def test_timestamps_as_numbers_and_as_dates(rng):
    seconds = 1.7e9 + np.arange(50)
    y = 0.5 * np.arange(50) + rng.normal(0, 0.01, 50)
    for x in (seconds, pd.DataFrame({"t": pd.to_datetime(seconds, unit="s", utc=True)})):
        model = hm.regress(x, y)
        assert model.coef[1] == pytest.approx(0.5, abs=1e-3)
        np.testing.assert_allclose(model.predict(x), y, atol=0.05)


def test_predictions_match_columns_by_name():
    model = hm.regress(PLANT, LOSS)
    expected = sm.add_constant(PLANT).to_numpy() @ model.coef
    for x in (PLANT, PLANT.to_numpy(), STACKLOSS.iloc[:, ::-1]):
        np.testing.assert_allclose(model.predict(x), expected)
    with pytest.raises(ValueError, match="no column 'air_flow'"):
        model.predict(PLANT.iloc[:, 1:])
    with pytest.raises(ValueError, match="1 column"):
        model.predict([1, 2, 3])


def test_missing_rows_follow_the_policy():
    gappy, expected = PLANT.astype(float), hm.regress(PLANT.drop(index=5), LOSS.drop(index=5))
    gappy.loc[5, "air_flow"] = np.nan
    with pytest.raises(ValueError, match="'air_flow' is NaN in row 5"):
        hm.regress(gappy, LOSS)
    for model in (
        hm.regress(gappy, LOSS, nan_policy="omit"),
        hm.regress(np.ma.masked_invalid(gappy), LOSS),
    ):
        np.testing.assert_array_equal(model.coef, expected.coef)
        assert np.isnan(model.precisions()).nonzero()[0].tolist() == [5]
    assert hm.regress(gappy, LOSS, nan_policy="propagate").to_dict()["ci_low"] == [None] * 4


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (
            PLANT.assign(sum=PLANT.air_flow + 0.1 * PLANT.acid_concentration),
            LOSS,
            "'sum' is collinear with 'air_flow', 'acid_c",
        ),
        (PLANT.assign(one=7), LOSS, "'one' is constant"),
        (pd.get_dummies(LOSS > 15), LOSS, "'True' is collinear with 'False'"),
        (PLANT.assign(site="a"), LOSS, "column 'site' is constant"),
        (PLANT.assign(site=[*range(20), "n/a"]), LOSS, "column 'site' must hold real numbers"),
        (PLANT.assign(run=PLANT.index.astype(str)), LOSS, "'run' has 21 different labels"),
        (PLANT[:4], LOSS[:4], "too few rows"),
        (PLANT, LOSS[:9], "21 rows, but y has 9"),
        (PLANT, LOSS.replace(42, np.inf), "y is infinite, or too large, in row 0"),
        (np.ones((3, 3, 3)), [1, 2, 3], "dimensions"),
    ],
)
def test_bad_input_is_named(x, y, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        hm.regress(x, y)
