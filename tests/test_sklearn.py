import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import hetmean_fast as hm
from hetmean_fast.sklearn import HetmeanRegressor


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
