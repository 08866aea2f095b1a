"""Published Stata output, and results of R's fixest, plm and survey, for kernels and surveys."""

from dataclasses import replace

import pytest

import panelreg as pr
from panelreg.variance.conventions import CONVENTIONS, Kernel
from tests.reference import (
    assert_matches_stata,
    assert_same_stats,
    assert_same_table,
    by_r_name,
    case_named,
    cases,
    load_data,
    r_figure,
)

GRUNFELD = "inv ~ value + capital"
OLD_XTSCC = replace(CONVENTIONS["areg"], dk=Kernel(factor="none", df="units"))
IVREG2_SMALL = pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min")
STATA_CALLS = [
    ("grunfeld-xtscc-lag4", GRUNFELD, "dk(4)", OLD_XTSCC),
    ("grunfeld-ivreg2-dkraay-small", GRUNFELD, "dk(4)", IVREG2_SMALL),
    ("grunfeld-ivreg2-dkraay-small", GRUNFELD, "dk(4)", "reghdfe"),
    ("grunfeld-newey-panel", GRUNFELD, "nw(4)", "reghdfe"),
    ("macrodata-newey", "g_realinv ~ g_realgdp + l(realint)", "nw(4)", "reghdfe"),
]


@pytest.mark.parametrize(("name", "formula", "vcov", "convention"), STATA_CALLS)
def test_matches_stata(name, formula, vcov, convention):
    case = case_named("stata", name)
    fit = pr.feols(formula, load_data(case), vcov, panel=case["panel"], convention=convention)

    assert_matches_stata(fit, case, {"L.realint": "l(realint, 1)"})


@pytest.mark.parametrize(
    "case", cases("r", lambda case: case["id"].startswith(("feols_nw", "feols_dk")))
)
def test_agrees_with_fixest(case):
    options = case["options"]
    # fixest counts every effect in K for these variances, whatever K.fixef says of nesting.
    for convention in ("fixest", pr.ssc(k_fixef=options["ssc"]["K.fixef"])):
        fit = pr.feols(
            case["formula"],
            load_data(case),
            options["vcov"],
            panel=options["panel"],
            singletons=options["singletons"],
            convention=convention,
        )
        assert_same_table(fit, case["expected"])
        assert_same_stats(fixest_stats(fit), case["expected"])


def test_agrees_with_plm_scc():
    case = case_named("r", "plm_within_scc")
    formula = case["formula"] + " | state | vcov(dk(2))"
    fit = pr.feols(formula, load_data(case), panel=("state", "year"), convention="plm")

    assert_same_table(fit, case["expected"])
    stats = {**fit.stats, "r2": fit.stats["r2_within"], "n_groups": len(fit.fixef()["state"])}
    stats["r2_adj"] = 1 - (1 - stats["r2"]) * (stats["nobs"] - 1) / stats["df_resid"]
    assert_same_stats(stats, case["expected"])


@pytest.mark.parametrize("case", cases("r", lambda case: case["id"].startswith("survey_")))
def test_agrees_with_r_survey_and_surveyreg(case):
    options, expected = case["options"], case["expected"]
    arguments = ["state"] * (options["vcov"] == "cluster(state)")
    arguments += [f"{key}={options[key]}" for key in ("strata", "fpc") if key in options]
    fit = pr.feols(
        f"{case['formula']} | vcov(survey({', '.join(arguments)}))",
        load_data(case),
        weights=options["weights"],
        convention="surveyreg",
    )
    assert by_r_name(fit.se()) == r_figure(expected["se_surveyreg"])
    assert by_r_name(fit.with_vcov(convention="reghdfe").se()) == r_figure(expected["se_surveyreg"])

    as_r = fit.with_vcov(convention=pr.ssc("surveyreg", k_adj=False))
    assert_same_table(as_r, expected)
    default_df = as_r.stats["df_t"] - as_r.stats["df_model"]
    assert_same_stats({**as_r.stats, "df_t_svyglm_default": default_df}, expected)


def fixest_stats(fit):
    stats = fit.stats
    return {
        **stats,
        "k_ssc": int(fit.explain().split("K = ")[1].split(",")[0]),
        "nparams": stats["nobs"] - stats["df_resid"],
        "wald_all": stats["f"],
        "wald_all_p": stats["f_p"],
        "wald_all_df1": stats["df_model"],
        "wald_all_df2": stats["df_t"],
    }
