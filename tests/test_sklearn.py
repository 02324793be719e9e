import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import hetmean_fast as hm
from hetmean_fast.sklearn import HetmeanRegressor
from tests.helpers import LOSS, PLANT


@parametrize_with_checks([HetmeanRegressor()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_pipeline_with_a_whole_one_hot_encoding(rng):
    frame = pd.DataFrame({"x": rng.normal(size=90), "site": list("abc") * 30})
    y = frame.x + 3 * (frame.site == "b") + rng.standard_cauchy(90)
    columns = make_column_transformer((StandardScaler(), ["x"]), (OneHotEncoder(), ["site"]))
    pipeline = make_pipeline(columns, HetmeanRegressor()).fit(frame, y)
    dummies = pd.get_dummies(frame, drop_first=True)
    np.testing.assert_allclose(
        pipeline.predict(frame), hm.regress(dummies, y).predict(dummies), atol=0.01
    )


@pytest.fixture
def data(rng):
    x = rng.normal(size=(200, 3))
    return x, rng.normal(x @ [1, 2, 3], 0.1)


@pytest.mark.parametrize("sentinel", [999_999_999, 1e300])
def test_a_row_of_sentinel_values_drops_no_column(data, sentinel):
    x, y = np.vstack([data[0], [sentinel] * 3]), np.append(data[1], 0)
    np.testing.assert_allclose(HetmeanRegressor().fit(x, y).coef_, [1, 2, 3], atol=0.05)


def test_powers_of_the_year_are_kept_and_a_sum_of_them_is_not(rng):
    year = rng.uniform(1950, 2020, 300)
    x = np.column_stack([year, year**2, year + year**2, year**3, year**4])
    y = rng.normal(((year - 1985) / 20) ** 4, 0.01)
    model = HetmeanRegressor().fit(x, y)
    assert np.flatnonzero(model.coef_ == 0).tolist() == [2]
    assert model.score(x, y) > 0.9999


@pytest.mark.parametrize("slight", [0, 1e-6])
def test_rows_of_no_weight_have_no_influence(data, slight):
    (x, y), weights = data, np.where(np.arange(200) < 60, 1, slight)
    model = HetmeanRegressor().fit(x, np.where(weights < 1, -y, y), sample_weight=weights)
    np.testing.assert_allclose(model.coef_, [1, 2, 3], atol=0.05)


def test_a_majority_of_low_weight_rows_cannot_have_the_others_set_aside(rng):
    x, slight = rng.normal(size=(200, 1)), np.arange(200) >= 40
    x[~slight] *= 5
    y = rng.normal(np.where(slight, -1, 1) * x[:, 0], 0.1)
    model = HetmeanRegressor().fit(x, y, sample_weight=np.where(slight, 1e-6, 1))
    assert model.coef_ == pytest.approx([1], abs=0.02)


def test_weights_move_the_fit_as_they_move_least_squares(rng):
    x = rng.uniform(-1, 1, (20_000, 1))
    y, weights = rng.normal(np.abs(x[:, 0]), 3), np.where(x[:, 0] > 0, 20, 1)
    expected = np.polyfit(x[:, 0], y, 1, w=np.sqrt(weights))[0]
    fits = [HetmeanRegressor().fit(x, y, sample_weight=weights * unit) for unit in (1, 1e-9)]
    assert [fit.coef_[0] for fit in fits] == pytest.approx([expected] * 2, abs=0.05)


def test_intervals_cover_under_weights(rng):
    p_values = []
    for x in rng.normal(size=(150, 150, 1)):
        y, weights = rng.standard_t(4, 150), rng.lognormal(0, 1, 150)
        p_values.append(HetmeanRegressor().fit(x, y, sample_weight=weights).regression_.p_values)
    assert np.mean(np.less(p_values, 0.05)) < 0.09


@pytest.mark.parametrize("weight", [-1, np.nan, 0, [1, 2]])
def test_bad_weights_are_refused(data, weight):
    with pytest.raises(ValueError, match="sample_weight"):
        HetmeanRegressor().fit(*data, sample_weight=weight)


def test_a_third_argument_is_errors_and_warns(data, rng):
    errors = rng.uniform(0.05, 0.2, 200)
    with pytest.warns(UserWarning, match="not weights"):
        model = HetmeanRegressor().fit(*data, errors)
    np.testing.assert_array_equal(model.coef_, HetmeanRegressor().fit(*data, errors=errors).coef_)
    np.testing.assert_array_equal(model.coef_, hm.regress(*data, errors=errors).coef[1:])


def test_sparse_input_is_fitted_up_to_its_limit(data):
    model = HetmeanRegressor().fit(sparse.csc_array(data[0]), data[1])
    np.testing.assert_array_equal(model.coef_, HetmeanRegressor().fit(*data).coef_)
    with pytest.raises(ValueError, match="50,000,000 cells"):
        model.fit(sparse.eye(8000), np.ones(8000))


def test_a_repeated_name_and_a_count_of_intercepts_are_refused():
    with pytest.raises(ValueError, match=r"more than one column named|unique column names"):
        HetmeanRegressor().fit(PLANT.set_axis(["a", "b", "a"], axis=1), LOSS)
    with pytest.raises(ValueError, match="fit_intercept must be True or False, not 2"):
        HetmeanRegressor(fit_intercept=2).fit(PLANT, LOSS)
    assert HetmeanRegressor(fit_intercept=0).fit(PLANT, LOSS).intercept_ == 0
