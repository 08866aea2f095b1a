"""Standard errors printed by other programs lead back to their conventions."""

import pytest
import statsmodels.formula.api as smf

import panelreg as pr
from tests.reference import case_named, load_data, public_data


def names(result):
    return {candidate.name for candidate in result.matches}


def test_petersens_two_way_errors_need_each_terms_own_g():
    case = case_named("stata", "petersen-cluster-2way")
    fit = pr.feols("y ~ x", load_data(case), cluster=["firm", "year"])

    result = pr.reconcile(fit, se=case["expected"]["se"])

    assert names(result) == {"cluster2", "sandwich", "statsmodels", "surveyreg"}
    assert "scales each term by its own G (the clusters number 500 and 10)" in str(result)


def test_dummies_in_the_regression_count_in_k():
    data = load_data(case_named("stata", "wages-xtreg-fe-cluster")).query("id <= 60")
    dummies = smf.ols("lwage ~ wks + C(id)", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.id}
    )
    fit = pr.feols("lwage ~ wks | id", data, cluster="id")

    result = pr.reconcile(fit, se={"wks": f"{dummies.bse['wks']:.7f}"})

    assert "areg" in names(result)
    assert not {"reghdfe", "xtreg"} & names(result)
    assert "areg counts the 60 absorbed levels in k" in str(result)


@pytest.mark.parametrize(
    ("case", "formula", "name"),
    [
        ("grunfeld-ivreg2-cluster-large", "inv ~ value + capital | vcov(cluster(firm))", "ivreg2"),
        (
            "grunfeld-ivreg2-2way-small",
            "inv ~ value + capital | vcov(cluster(firm, year))",
            "reghdfe",
        ),
        (
            "auto-xtivreg2-fe-cluster",
            "price ~ mpg + length | gear_ratio | vcov(cluster(gear_ratio))",
            "xtivreg2, small",
        ),
    ],
)
def test_published_errors(case, formula, name):
    case = case_named("stata", case)
    printed = {key: f"{float(text):.5g}" for key, text in case["expected"]["se"].items()}

    assert name in names(pr.reconcile(pr.feols(formula, load_data(case)), printed))


@pytest.mark.parametrize(
    "options",
    [
        {"convention": "xtreg"},
        {"singletons": "keep"},
        {"convention": pr.ssc("reghdfe", G_adj=False)},
        {"vcov": "hc3", "convention": "areg"},
    ],
)
def test_the_arguments_given_reproduce_the_errors(options):
    auto, formula = public_data("causaldata/auto"), "price ~ weight | turn"
    wanted = pr.feols(formula, auto, **{"vcov": "cluster(turn)", **options}).se()["weight"]

    result = pr.reconcile(
        pr.stata("reghdfe price weight, a(turn) cl(turn)", auto), {"weight": f"{wanted:.8f}"}
    )

    arguments = eval(f"dict({result.matches[0].arguments})", {"pr": pr})
    again = pr.feols(formula, auto, **{"vcov": "cluster(turn)", **arguments})
    assert again.se()["weight"] == pytest.approx(wanted)


def test_if_nothing_matches_the_nearest_is_shown(grunfeld):
    result = pr.reconcile(
        pr.feols("inv ~ value + capital", grunfeld, cluster="firm"), {"value": "0.01600"}
    )

    assert not result.ok
    assert result.nearest[0].se["value"] == pytest.approx(0.01589433647768, rel=1e-6)
    assert "None of" in str(result)


@pytest.mark.parametrize("se", [{}, {"valeu": "0.1"}, {"value": "0,05"}, {"value": "-1"}, "0.1"])
def test_bad_input(se, grunfeld):
    with pytest.raises(pr.PanelregError):
        pr.reconcile(pr.feols("inv ~ value", grunfeld), se)


@pytest.mark.parametrize("spelled", ["({:.3f})", "{:.3f}***"])
def test_t_statistics_in_place_of_errors(df, spelled):
    fit = pr.feols("y ~ x1 + x2 | firm", df, cluster="firm")
    theirs = fit.with_vcov(convention="areg")
    found = pr.reconcile(fit, t={name: spelled.format(t) for name, t in theirs.tstat().items()})

    assert "areg" in [each.name for each in found.matches]
    assert "reghdfe" not in [each.name for each in found.matches]
    assert found.matches[0].se == pytest.approx(theirs.se().to_dict())
    assert str(found).startswith("Printed t statistics")
    with pytest.raises(pr.PanelregError, match="either se= or t="):
        pr.reconcile(fit)
