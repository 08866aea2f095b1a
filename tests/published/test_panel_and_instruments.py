"""Published output of Stata, fixest, plm and AER for 2SLS and the panel estimators."""

import pytest

import panelreg as pr
from tests.reference import (
    assert_matches_stata,
    assert_same_stats,
    assert_same_table,
    by_r_name,
    case_named,
    cases,
    fixest_stats,
    load_data,
    printed,
    r_figure,
)

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")

NAMES = {
    **{f"c.{name}#c.{name}": f"I({name}^2)" for name in ("age", "ttl_exp", "tenure")},
    "2.race": "(race == 2)",
}
DIFFERENCED = {f"D.{name}": name for name in ("exp", "exp2", "wks", "ed")}
NLSWORK = (
    "ln_wage ~ grade + age + age^2 + ttl_exp + ttl_exp^2 + tenure + tenure^2 + (race == 2)"
    " + not_smsa + south"
)
TENURE = "ln_wage ~ age + age^2 + not_smsa + (race == 2) | tenure ~ union + birth_yr + south"
WAGES = "lwage ~ exp + exp2 + wks + ed"
REGIONS = " + ".join(f"reg66{each}" for each in "12345789")
# The case's id: its formula, and the other arguments of feols.
CALLS = {
    "nlswork-xtreg-be": (f"{NLSWORK} | between(idcode)", {}),
    "nlswork-xtreg-re": (f"{NLSWORK} | re(idcode)", {}),
    "nlswork-xtivreg-fe": (
        "ln_wage ~ age + age^2 + not_smsa | idcode | tenure ~ union + south",
        {"convention": "xtreg"},
    ),
    "nlswork-xtivreg-re-g2sls": (f"{TENURE} | re(idcode)", {}),
    "nlswork-xtivreg-re-ec2sls": (f"{TENURE} | re(idcode, ec2sls=True)", {}),
    "nlswork-ivreghdfe-cluster": ("HardWorker ~ 1 | year | white ~ grade", {"cluster": "idcode"}),
    "auto-ivreg-cluster": ("price ~ 1 | mpg + length ~ trunk + weight", {"cluster": "gear_ratio"}),
    "wages-xtreg-re-cluster": (f"{WAGES} | re(id)", {"cluster": "id"}),
    "wages-first-differences-cluster": (f"{WAGES} - 1 | fd(id, t)", {"cluster": "id"}),
    "cigar-ivreghdfe-cluster": ("sales ~ ndi | state | price ~ pimin", {"cluster": "state"}),
    "mtcars-ivregress-aweight-cluster": (
        "mpg ~ 1 | hp + am ~ wt + gear",
        {"weights": "w", "cluster": "cyl"},
    ),
    "card-ivregress": (
        f"lwage ~ exper + expersq + black + south + smsa + {REGIONS} + smsa66"
        " | educ ~ nearc2 + nearc4",
        {"convention": "ivreg2"},
    ),
}


@pytest.mark.parametrize("case", cases("stata", lambda case: case["id"] in CALLS))
def test_matches_the_printed_output(case):
    formula, options = CALLS[case["id"]]
    names = DIFFERENCED if "fd(" in formula else NAMES
    assert_matches_stata(pr.feols(formula, load_data(case), **options), case, names)


def test_the_f_of_the_effects_after_two_stage_is_that_of_statas_manual():
    formula, options = CALLS["nlswork-xtivreg-fe"]
    stats = pr.feols(formula, load_data(case_named("stata", "nlswork-xtivreg-fe")), **options).stats
    assert stats["f_absorbed"] == printed("1.44")
    assert (stats["f_absorbed_df1"], stats["f_absorbed_df2"]) == (4133, 14869)


def test_baltagi_and_changs_components_are_those_of_statas_manual():
    """[XT] xtivreg, example 2, with nosa."""
    data = load_data(case_named("stata", "nlswork-xtivreg-re-g2sls"))
    expected = {
        "coef": {"tenure": ".1391859", "_cons": "1.337522"},
        "se": {"tenure": ".007873", "_cons": ".0845083"},
        "stats": {"sigma_u": ".36535633", "sigma_e": ".63020883", "chi2": "1446.93"},
    }
    assert_matches_stata(
        pr.feols(f"{TENURE} | re(idcode, nosa=True)", data), {"expected": expected}
    )


def test_xtregs_robust_errors_of_random_effects_are_clustered_by_unit():
    case = case_named("stata", "wages-xtreg-re-cluster")
    fit = pr.feols(f"{WAGES} | re(id)", load_data(case), "hetero", convention="xtreg")
    assert_matches_stata(fit, case)


@pytest.mark.parametrize(
    ("name", "model", "unit", "sigmamore"),
    [("nlswork-hausman", NLSWORK, "idcode", False), ("wages-hausman-sigmamore", WAGES, "id", True)],
)
def test_hausman_matches_stata(name, model, unit, sigmamore):
    case = case_named("stata", name)
    data, expected = load_data(case), case["expected"]
    fits = [pr.feols(f"{model} | {part}", data) for part in (unit, f"re({unit})")]
    test = pr.hausman(*fits, sigmamore=sigmamore)

    assert test.statistic == printed(expected["stats"]["chi2"])
    assert test.df == int(expected["stats"]["df"])
    for key in expected.keys() - {"stats"}:
        assert test.stats[key] == {name: printed(text) for name, text in expected[key].items()}


def without_fit_prefix(expected):
    return {
        key: {name.removeprefix("fit_"): value for name, value in expected[key].items()}
        for key in ("coef", "se", "p")
    }


@pytest.mark.parametrize("case", cases("r", lambda case: case["id"].startswith("feols_iv")))
def test_two_stage_agrees_with_fixest(case):
    expected = case["expected"]
    fit = pr.feols(case["formula"], load_data(case), case["options"]["vcov"], convention="fixest")

    assert_same_table(fit, without_fit_prefix(expected))
    assert list(by_r_name(fit.coef())) == list(without_fit_prefix(expected)["coef"])
    stats = fixest_stats(fit)
    assert_same_stats(stats, expected)
    assert {name: len(each) for name, each in fit.fixef().items()} == expected.get("fe_levels", {})
    assert list(fit.first_stage) == list(expected["first_stage"])
    for name, figures in expected["first_stage"].items():
        stage = fit.first_stage[name]
        assert_same_table(stage, figures)
        for key in ("ivf", "ivf_df2", "ivwald"):
            assert stage.stats[key] == r_figure(figures[key])
    weakest = min(each["ivwald"] for each in expected["first_stage"].values())
    assert fit.stats["first_stage_f"] == r_figure(weakest)


@pytest.mark.parametrize("convention", ["sandwich", "reghdfe"])
def test_two_stage_agrees_with_aer(convention):
    case = case_named("r", "aer_ivreg_hc1")
    fit = pr.feols(case["formula"], load_data(case), "hc1", convention=convention)
    assert_same_table(fit, case["expected"])
    assert_same_stats(fit.stats, case["expected"])


def plm_fit(case, model):
    unit, time = case["options"]["panel"]
    part = {
        "within": unit,
        "random": f"re({unit})",
        "between": f"between({unit})",
        "fd": f"fd({unit}, {time})",
    }[model]
    formula = f"{case['formula']} | {part}"
    return pr.feols(formula, load_data(case), case["options"]["vcov"], convention="plm")


@pytest.mark.parametrize(
    "case", cases("r", lambda case: case["id"].startswith(("plm_random", "plm_between", "plm_fd")))
)
def test_agrees_with_plm(case):
    fit = plm_fit(case, case["options"]["model"])
    stats = dict(fit.stats)
    if "sigma_u" in stats:
        stats |= {"sigma2_u": stats["sigma_u"] ** 2, "sigma2_e": stats["sigma_e"] ** 2}
        stats["wald_chi2"] = stats["chi2"]
    assert_same_table(fit, case["expected"])
    assert_same_stats(stats, case["expected"])


def test_hausman_agrees_with_plm():
    case = case_named("r", "plm_hausman")
    test = pr.hausman(plm_fit(case, "within"), plm_fit(case, "random"))
    found = {"statistic": test.statistic, "df": test.df, "p": test.pvalue}
    assert found == r_figure(case["expected"]["stats"])


@pytest.mark.parametrize("case", cases("plm", lambda case: "coef" in case["expected"]))
def test_panel_estimators_with_instruments_agree_with_plm(case):
    fit = pr.feols(case["formula"], load_data(case), convention="plm")
    assert_same_table(fit, case["expected"])
    assert_same_stats(fit.stats, case["expected"])


@pytest.mark.parametrize("case", cases("plm", lambda case: case["id"].startswith("mundlak")))
def test_the_robust_hausman_test_agrees_with_plm(case):
    unit, data = case["unit"], load_data(case)
    fits = [
        pr.feols(f"{case['formula']} | {part}", data, cluster=unit, convention="plm")
        for part in (unit, f"re({unit})")
    ]
    assert_same_stats(pr.hausman(*fits).stats, case["expected"])


@pytest.mark.parametrize("case", cases("ivreg2"))
def test_the_tests_of_instruments_agree_with_ivreg2(case):
    small = pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min")
    data = load_data(case).round(6).astype("float32")  # as the Stata files hold them
    convention = small if case["small"] else "ivreg2"
    fit = pr.feols(case["formula"], data, convention=convention, **case["options"])
    assert fit.coef().to_dict() == r_figure(case["expected"]["coef"])
    assert fit.se().to_dict() == r_figure(case["expected"]["se"])
    assert_same_stats(fit.stats, case["expected"])
