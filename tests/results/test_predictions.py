"""Errors of predictions and effects, against the regression with dummies; and a fit's habits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import panelreg as pr
from tests.dummies import random_panel

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
MODELS = {
    "0": "1",
    "a": "0 + C(a)",
    "a + b": "0 + C(a) + C(b)",
    "a[t] + b + c": "C(a)*t + C(b) + C(c)",
}


@pytest.mark.parametrize("effects", MODELS)
@pytest.mark.parametrize("vcov", ["iid", "hetero", "cluster(g)"])
def test_against_dummies(effects, vcov):
    data = random_panel(2, n_rows=300, levels=(9, 5, 3)).sort_values("b")
    options = {"iid": {}, "hetero": {"cov_type": "HC1"}}.get(
        vcov, {"cov_type": "cluster", "cov_kwds": {"groups": data.g}}
    )
    theirs = smf.wls(f"y ~ x1 + {MODELS[effects]}", data, weights=data.w).fit(**options)
    fit = pr.feols(f"y ~ x1 | {effects}", data, vcov, weights="w", convention="areg")
    new = data[:20].assign(x1=2.0)

    np.testing.assert_allclose(
        fit.predict(se=True).se, theirs.get_prediction(data).se_mean, rtol=1e-6
    )
    np.testing.assert_allclose(
        fit.predict(new, se=True).se, theirs.get_prediction(new).se_mean, rtol=1e-6
    )
    if effects in ("a", "a + b"):
        found = np.vstack(list(fit.fixef(se=True).values()))
        expected = np.column_stack([theirs.params, theirs.bse])[:-1]
        np.testing.assert_allclose(found[found[:, 1] > 0], expected, rtol=1e-6)


def test_unseen_levels_nested_clusters_and_other_variances(df):
    fit = pr.feols("y ~ x1 | firm + year", df)
    assert fit.predict(df[:2].assign(firm=[1, -5]), se=True).se.isna().tolist() == [False, True]
    with pytest.warns(pr.PanelregWarning, match="too small"):
        fit.with_vcov(cluster="firm").fixef(se=True)
    with pytest.raises(pr.PanelregError, match="iid, hetero or clustered"):
        fit.with_vcov("hc3").predict(se=True)


def test_habits_work_or_name_our_form(df):
    fit = pr.feols("y ~ i(industry, x1) + x2", df.set_index(df.index * 2), subset="year > 2000")
    assert fit.nobs == (df.year > 2000).sum()
    assert fit.sample.tolist() == (df.year > 2000).tolist()
    assert fit.sample.index.equals(df.index * 2)
    assert str(fit.with_vcov(cluster="~firm + year")) == str(fit.with_vcov("cluster(firm, year)"))
    assert fit.test("industry::*").statistic == fit.test(list(fit.coef().index[1:-1])).statistic
    assert fit.test("*:x1 = 0").df[0] == 12
    assert str(pr.etable(fit, fit)) == str(pr.etable([fit, fit]))
    for name, ours in (("params", r"fit.coef\(\)"), ("rsquared", "'r2'"), ("pvaleu", "pvalue")):
        assert not hasattr(fit, name)
        with pytest.raises(pr.PanelregError, match=ours):
            getattr(fit, name)
    with pytest.raises(pr.PanelregError, match="caption="):
        pr.etable(fit, title="Main")
