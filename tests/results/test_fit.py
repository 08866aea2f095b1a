"""What a Fit answers, and that it goes on answering the same."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import panelreg as pr
from panelreg.data import dataset
from tests.dummies import assert_same_fit, random_panel


def test_a_prediction_does_not_depend_on_the_other_rows(df):
    df["kind"] = np.array(["a", "b", "c"])[df.index % 3]
    fit = pr.feols("y ~ scale(x1) + kind * center(x2) + i(industry, x1, ref=1) | firm + year", df)
    for rows in (df.iloc[[17]], df[df.kind == "b"], df.iloc[:0]):
        np.testing.assert_allclose(
            fit.predict(rows.drop(columns="y")), fit.predict()[rows.index], atol=1e-9
        )
    for unseen in (
        {"kind": "z"},
        {"firm": 9999},
        {"industry": 77},
        {"x1": np.nan},
        {"year": np.nan},
    ):
        assert fit.predict(df.iloc[:2].assign(**unseen)).isna().all(), unseen


def test_levels_that_were_never_connected_give_no_prediction(df):
    fit = pr.feols("y ~ x1 | firm + industry^year", df)
    assert fit.predict(df.iloc[:3].assign(industry=df.industry[0] % 12 + 1)).isna().all()


def test_fixef_has_the_users_labels_and_rebuilds_the_fit(df):
    df["firm"] = "F" + df.firm.astype(str)
    fit = pr.feols("y ~ x1 | firm[x2] + industry^year", df)
    effects = fit.fixef()
    rebuilt = (
        fit.coef()["x1"] * df.x1
        + df.firm.map(effects["firm"])
        + df.firm.map(effects["firm[[x2]]"]) * df.x2
        + effects["industry^year"][list(zip(df.industry, df.year, strict=True))].to_numpy()
    )
    np.testing.assert_allclose(rebuilt, df.y - fit.resid(), atol=1e-9)


def test_residuals_line_up_under_a_shuffled_repeating_index(df):
    df = df.sample(frac=1, random_state=1).set_axis(np.arange(len(df)) % 7)
    df["x1"] = df.x1.mask(df.x2 > 1.5)
    fit = pr.feols("y ~ x1 + C(year)", df)
    expected = smf.ols("y ~ x1 + C(year)", df.reset_index()).fit().resid.reindex(range(len(df)))
    assert fit.resid().index.equals(df.index)
    np.testing.assert_allclose(fit.resid(), expected, atol=1e-9)
    np.testing.assert_allclose(fit.predict(df), df.y.to_numpy() - expected, atol=1e-9)


def answers(fit):
    later = fit.with_vcov("cluster(state)")
    return [str(fit), str(later), str(fit.with_vcov("hc3")), str(fit.fixef()), str(fit.predict())]


@pytest.mark.parametrize("copy_all_bytes", [0, 2**30])
def test_later_edits_do_not_reach_a_fit(df, monkeypatch, copy_all_bytes):
    monkeypatch.setattr(dataset, "_COPY_ALL_BYTES", copy_all_bytes)
    formula, weights = "y ~ x1 | firm + year", np.ones(len(df))
    expected = answers(pr.feols(formula, df.copy(), weights=weights.copy()))
    fit = pr.feols(formula, df, weights=weights)
    df.loc[:5000, ["y", "x1", "state", "firm"]] = 1
    df[:] = df.sort_values("x2").set_axis(df.index)
    weights[:100] = 50
    for answer in (fit.coef(), fit.cov(), fit.resid(), fit.fixef()["year"]):
        answer.iloc[0] = 0
    assert answers(fit) == expected


def test_a_pickle_answers_in_a_new_process(df, tmp_path):
    functions = {"half": lambda values: values / 2}
    fit = pr.feols(
        "y ~ half(x1) + l(x2) | firm + year", df, panel=("firm", "year"), functions=functions
    )
    expected = answers(fit)
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    program = (
        "import pickle; fit = pickle.load(open('fit.pickle', 'rb'));"
        "print(fit, fit.with_vcov('~state'), fit.with_vcov('hc3'), fit.fixef(), fit.predict())"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert run.stdout == " ".join(expected) + "\n"


def test_a_fit_cannot_be_changed(df):
    fit = pr.feols("y ~ x1", df)
    with pytest.raises(AttributeError):
        fit.coef = None
    with pytest.raises(TypeError):
        fit.stats["nobs"] = 1


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["x1 = x2"], "x1 = x2"),
        (["2*(x1 - 1) + x2/4 == -Intercept"], "2*x1 + 0.25*x2 + Intercept = 2"),
        (["x1 = x1:x2 = 0"], "x1 = 0, x1:x2 = 0"),
        (["x1 = 1", "x2 = 1", "x1 = x2"], "x1 = 1, x2 = 1"),
        (["C(b)[T.1] - `C(b)[T.2]`", "x2"], "C(b)[T.1] = C(b)[T.2], x2 = 0"),
    ],
)
def test_wald_tests_agree_with_statsmodels(ours, theirs):
    data = random_panel(0, 300, (3, 3, 2))
    result = pr.feols("y ~ x1 * x2 + C(b)", data, "hetero").test(*ours)
    oracle = smf.ols("y ~ x1 * x2 + C(b)", data).fit(cov_type="HC1").f_test(theirs)
    assert (result.statistic, result.pvalue) == pytest.approx((oracle.fvalue, oracle.pvalue))
    assert result.df == (oracle.df_num, oracle.df_denom)
    assert f"F({oracle.df_num:.0f}, 294)" in str(result)


def test_lincom_agrees_with_statsmodels():
    data = random_panel(0).assign(time=range(120))
    row = pr.feols("y ~ l(x1, 0) + x2^2", data, panel=("time",)).lincom("l(x1,0) + 2*x2^2 - 1")
    oracle = smf.ols("y ~ x1 + I(x2**2)", data).fit().t_test([0, 1, 2])
    np.testing.assert_allclose(row[["estimate", "se"]], [oracle.effect[0] - 1, oracle.sd[0, 0]])
    np.testing.assert_allclose(row[["ci_low", "ci_high"]], oracle.conf_int()[0] - 1)


def test_summary_prints_the_text_and_html_escapes_names(df, capsys):
    fit = pr.feols("y ~ `<b>x</b>` | firm", df.rename(columns={"x1": "<b>x</b>"}))
    fit.summary()
    assert capsys.readouterr().out == f"{fit}\n"
    assert "<b>" not in fit._repr_html_()
    assert "&lt;b&gt;x" in fit._repr_html_()


def test_a_model_with_effects_only(df):
    fit = pr.feols("y ~ 1 | firm | vcov(cluster(firm, year))", df)
    assert fit.coef().empty
    assert "no coefficients" in str(fit)
    pd.testing.assert_series_equal(
        fit.fixef()["firm"], df.groupby("firm").y.mean(), check_names=False
    )


def test_fits_are_a_sequence(df):
    fits = pr.feols("y ~ csw(x1, x2) | firm", df).with_vcov("hetero")
    assert str(fits[1:]) == str(fits[-1])
    assert_same_fit(fits[1], pr.feols("y ~ x1 + x2 | firm", df, "hetero"))
