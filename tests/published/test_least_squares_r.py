"""Results of R's fixest, sandwich, plm and estimatr for OLS and fixed effects."""

import re

import pytest

import panelreg as pr
from tests.reference import (
    assert_same_stats,
    assert_same_table,
    by_r_name,
    cases,
    fixest_stats,
    load_data,
    r_figure,
)

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def is_covered(case, *prefixes):
    options = case["options"]
    return (
        case["id"].startswith(prefixes)
        and case["formula"].count("~") == 1
        and re.match("iid|hetero|hc|cluster", options.get("vcov", ""))
        and options.get("type") in (None, "HC0", "HC1")
    )


def fit_case(case, convention, effects=""):
    options = case["options"]
    return pr.feols(
        case["formula"] + effects,
        load_data(case),
        options["vcov"],
        weights=options.get("weights"),
        panel=options.get("panel"),
        singletons=options["singletons"],
        convention=convention,
    )


@pytest.mark.parametrize("case", cases("r", lambda case: is_covered(case, "feols_")))
def test_agrees_with_fixest(case):
    choices = {
        key.replace(".", "_").replace("K", "k"): value
        for key, value in case["options"]["ssc"].items()
    }
    fit, expected = fit_case(case, pr.ssc(**choices)), case["expected"]

    assert_same_table(fit, expected)
    stats = fixest_stats(fit)
    if "wald" in case["options"]:
        test = fit.test(*case["options"]["wald"])
        stats |= {"wald": test.statistic, "wald_p": test.pvalue}
        stats["wald_df1"], stats["wald_df2"] = test.df
    assert_same_stats(stats, expected)
    assert list(fit.dropped["collinear"]) == expected.get("dropped", [])
    for name, row in expected.get("vcov", {}).items():
        assert by_r_name(fit.cov()[name.strip("()")]) == r_figure(row)
    for name, values in expected.get("fixef", {}).items():
        assert fit.fixef()[name].rename(str).to_dict() == r_figure(values)
    if "predict" in expected:
        predicted = fit.predict(load_data(case))
        found = {row: predicted.iloc[int(row) - 1] for row in expected["predict"]}
        assert found == r_figure(expected["predict"])


@pytest.mark.parametrize(
    "case",
    cases(
        "r", lambda case: case["id"].startswith(("sandwich_", "estimatr_")) and is_covered(case, "")
    ),
)
def test_agrees_with_sandwich_and_estimatr(case):
    options = case["options"]
    convention = pr.ssc(
        "sandwich",
        k_adj=options.get("type") != "HC0",
        G_adj=options.get("cadjust"),
        repair=options.get("fix"),
    )
    fit, expected = fit_case(case, convention), case["expected"]

    if options.get("multi0"):
        # multi0 leaves the subtracted term unscaled, so it is a sum of three of our variances.
        terms = [fit.with_vcov(vcov).cov() for vcov in ("~firm", "~year", "hc0")]
        cov = terms[0] + terms[1] - terms[2]
        errors = {
            name: cov.loc[name.strip("()"), name.strip("()")] ** 0.5 for name in expected["se"]
        }
        assert errors == r_figure(expected["se"])
    else:
        assert_same_table(fit, expected)
    assert_same_stats(fit.stats, expected)


@pytest.mark.parametrize(
    "case", cases("r", lambda case: case["id"].startswith("plm_within") and is_covered(case, ""))
)
def test_agrees_with_plm(case):
    unit, time = case["options"]["panel"]
    effects = f" | {unit} + {time}" if case["options"]["effect"] == "twoways" else f" | {unit}"
    fit, expected = fit_case(case, "plm", effects), case["expected"]

    assert_same_table(fit, expected)
    stats = {**fit.stats, "r2": fit.stats["r2_within"], "n_groups": len(fit.fixef()[unit])}
    stats["r2_adj"] = 1 - (1 - stats["r2"]) * (stats["nobs"] - 1) / stats["df_resid"]
    assert_same_stats(stats, expected)
