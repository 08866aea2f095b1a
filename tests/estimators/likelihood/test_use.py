"""Count and binary models in the rest of the package, and their refusals."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.estimators.likelihood import newton


@pytest.fixture
def data(df):
    return df.assign(n=np.floor(np.exp(df.y / 3)), yes=1 * (df.y > 0), size=np.exp(df.x2 / 5))


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ x1", "poisson", "'y' is negative in"),
        ("n ~ x1", "logit", "0 (and|or|to) 1"),
        ("n ~ x1", "gamma", "not positive"),
        ("(n >= 0) ~ x1", "probit", "in every row"),
        ("(firm > 9) ~ x1 | firm", "logit", "never varies"),
        ("(x1 > 0) ~ x1", "logit", "perfectly, so no estimate exists"),
        ("yes ~ 1 | x1 ~ x2", "probit", "does not take instruments"),
        ("yes ~ x1 | mg(firm)", "logit", "for least squares"),
        ("yes ~ x1 | clogit(firm)", "probit", "family='logit'"),
        ("n ~ x1 | vcov(hc3)", "poisson", "not available for this model"),
        ("yes ~ x1", "logistic", "logit"),
    ],
)
def test_refusals_name_the_cause(data, formula, family, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feglm(formula, data, family)


def test_running_out_of_steps_is_an_error(data, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 2)
    with pytest.raises(pr.PanelregError, match="did not converge in 2 steps.*rescale"):
        pr.feglm("yes ~ x1 | firm", data, "logit")


def test_a_separating_column_is_counted_and_never_printed(data):
    data["embargo"] = 1.0 * ((data.n == 0) & (data.index % 7 == 0))
    with pytest.warns(pr.PanelregWarning, match="separat"):
        fit = pr.fepois("n ~ x1 + embargo | year", data, "hetero")
    rest = pr.fepois("n ~ x1 | year", data[data.embargo == 0], "hetero")
    pd.testing.assert_frame_equal(fit.tidy(), rest.tidy())
    assert f"{data.embargo.sum():.0f} separated" in str(fit)
    assert "embargo" in str(fit).split("Dropped")[-1]


def test_exposure_is_the_log_of_an_offset_and_effects_give_the_index(data):
    fit = pr.fepois("n ~ x1 | industry", data, "hetero", exposure="size")
    same = pr.fepois("n ~ x1 | industry", data, "hetero", offset="x2 / 5")
    assert fit.coef()["x1"] == pytest.approx(same.coef()["x1"])
    slope = fit.coef()["x1"]
    totals = data.assign(base=data["size"] * np.exp(slope * data.x1)).groupby("industry")
    np.testing.assert_allclose(
        fit.fixef()["industry"], np.log(totals.n.sum() / totals.base.sum()), atol=1e-8
    )


@pytest.mark.parametrize("formula", ["yes ~ x1 | firm", "yes ~ x1 | clogit(firm)"])
def test_a_saved_fit_prints_and_tabulates_alike(data, tmp_path, formula):
    fit = pr.feglm(formula, data, "logit", cluster="firm")
    fit.save(tmp_path / "fit.json")
    loaded = pr.load(tmp_path / "fit.json")
    assert str(loaded) == str(fit)
    table = str(pr.etable(loaded, exponentiate=True))
    assert table == str(pr.etable(fit, exponentiate=True))
    assert f"{np.exp(fit.coef()['x1']):.3f}" in table


def test_several_models_at_once_are_the_single_fits(data):
    fits = pr.fepois("n ~ csw(x1, x2) | year", data, cluster="firm", split="industry")
    alone = pr.fepois(
        "n ~ x1 + x2 | year", data[data.industry == data.industry.min()], cluster="firm"
    )
    assert len(fits) == 2 * data.industry.nunique()
    assert any(
        each.nobs == alone.nobs and np.allclose(each.se(), alone.se())
        for each in fits
        if len(each.se()) == 2
    )


@pytest.mark.parametrize("formula", ["yes ~ x1 | firm", "yes ~ x1 | clogit(firm)"])
def test_the_audit_is_refused_by_name(data, formula):
    with pytest.raises(pr.PanelregError, match="covers least squares, not"):
        pr.audit(pr.feglm(formula, data, "logit", cluster="firm"), "x1")
