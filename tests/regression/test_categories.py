"""Predictors that are labels."""

import numpy as np
import pandas as pd
import pytest

import hetmean_fast as hm

RNG = np.random.default_rng(0)
SITES, X = np.resize([317, 101, 205], 45), RNG.normal(size=45)
Y = RNG.normal(X + 4 * (SITES == 205) - 2 * (SITES == 317), 0.1)
BY_HAND = hm.regress(np.column_stack([SITES == 205, SITES == 317, X]), Y)
TEXT = SITES.astype(str)
FORMS = {
    "categories": pd.DataFrame({"site": pd.Categorical(SITES), "x": X}),
    "with one unused": {"site": pd.Categorical(SITES, [5, 101, 205, 317]), "x": X},
    "text": {"site": TEXT, "x": X},
    "bytes": {"site": TEXT.astype("S"), "x": X},
    "pandas' text": pd.DataFrame({"site": pd.array(TEXT, "string"), "x": X}),
    "rows": [list(row) for row in zip(TEXT.tolist(), X.tolist(), strict=True)],
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_become_dummies(form):
    model = hm.regress(FORMS[form], Y)
    assert [name[-5:] for name in model.names[1:3]] == ["[205]", "[317]"]
    np.testing.assert_array_equal(model.coef, BY_HAND.coef)
    for other in (*FORMS.values(), {"site": SITES * 1.0, "x": X}):
        np.testing.assert_allclose(model.predict(other), Y - BY_HAND.residuals, atol=1e-12)


def test_the_first_category_is_the_baseline_and_no_intercept_needs_none():
    site = pd.Series(pd.Categorical(SITES, [205, 101, 317]), name="site")
    assert hm.regress(site, Y).names == ["intercept", "site[101]", "site[317]"]
    model = hm.regress({"site": site, "side": np.where(X > 0, "r", "l")}, Y - X, intercept=False)
    assert model.names == ["site[205]", "site[101]", "site[317]", "side[r]"]
    np.testing.assert_allclose(model.coef, [4, 0, -2, 0], atol=0.15)


def test_a_level_that_was_not_seen_is_named():
    with pytest.raises(ValueError, match=r"'site' has the level '999'.* were '101', '205', '317'"):
        hm.regress(FORMS["text"], Y).predict({"site": ["101", "999"], "x": [0, 0]})


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, ""])
def test_missing_labels_follow_the_policy(gap):
    table = pd.DataFrame({"site": pd.Series([gap, *TEXT[1:].tolist()], dtype=object), "x": X})
    with pytest.raises(ValueError, match="'site' is NaN in row 0"):
        hm.regress(table, Y)
    model = hm.regress(table, Y, nan_policy="omit")
    assert model.n == 44
    assert np.flatnonzero(np.isnan(model.predict(table))).tolist() == [0]


def test_a_model_of_numbers_reads_categories_as_numbers():
    model = hm.regress({"site": SITES}, Y)
    np.testing.assert_array_equal(model.predict(FORMS["categories"]), model.predict(SITES))
