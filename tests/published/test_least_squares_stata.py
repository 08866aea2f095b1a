"""Published Stata and SAS output for OLS and fixed effects, through feols and a convention."""

import pytest

import panelreg as pr
from tests.reference import assert_matches_stata, cases, load_data, printed

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")

SQUARES = {f"c.{name}#c.{name}": f"I({name}^2)" for name in ("age", "ttl_exp", "tenure")}
NAMES = {
    **SQUARES,
    "2.race": "(race == 2)",
    **{f"{level}.rep78": f"rep78::{level}" for level in range(1, 5)},
    **{f"{level}.airline": f"airline::{level}" for level in range(1, 6)},
    **{f"D.{name}": f"d({name})" for name in ("exp", "exp2", "wks", "ed")},
}
XTREG, AREG = {"convention": "xtreg"}, {"convention": "areg"}
GRUNFELD = "inv ~ value + capital"
IVREG2_SMALL = {"convention": pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min")}

# The case's id: its formula, and the other arguments of feols.
CALLS = {
    "nlswork-xtreg-fe": (
        "ln_wage ~ grade + age + age^2 + ttl_exp + ttl_exp^2 + tenure + tenure^2 + (race == 2)"
        " + not_smsa + south | idcode",
        XTREG,
    ),
    "nlswork-reghdfe-2fe-nested-cluster": (
        "hours_log ~ union | year + idcode",
        {"cluster": "idcode"},
    ),
    "nlswork-reghdfe-2fe-keepsingletons": (
        "ln_wage ~ hours_log | year + idcode",
        {"singletons": "keep"},
    ),
    "nlswork-reghdfe-1fe-2way": (
        "ttl_exp ~ wks_ue + tenure | idcode",
        {"cluster": ["idcode", "year"]},
    ),
    "nlswork-reghdfe-fweight": (
        "wks_work ~ ttl_exp",
        {"weights": "weights", "weights_type": "fweights"},
    ),
    "auto-regress-factor": ("mpg ~ weight + gear_ratio + i(rep78, ref=5)", {}),
    "auto-areg": ("mpg ~ weight + gear_ratio | rep78", AREG),
    "auto-reghdfe-2fe-singletons": ("price ~ weight + length | turn + trunk", {}),
    "auto-regress-hc1": ("price ~ mpg + length | vcov(hetero)", {}),
    "auto-regress-hc2": ("price ~ mpg + length | vcov(hc2)", {}),
    "auto-xtivreg2-fe-robust": ("price ~ mpg + length | gear_ratio | vcov(hetero)", IVREG2_SMALL),
    "auto-xtivreg2-fe-cluster": (
        "price ~ mpg + length | gear_ratio | vcov(cluster(gear_ratio))",
        {"convention": pr.ssc("reghdfe", k_fixef="none")},
    ),
    "wages-xtreg-fe-cluster": ("lwage ~ exp + exp2 + wks + ed | id | vcov(cluster(id))", XTREG),
    "wages-first-differences-cluster": (
        "d(lwage) ~ d(exp) + d(exp2) + d(wks) + d(ed) - 1 | vcov(cluster(id))",
        {"panel": ("id", "t")},
    ),
    "grunfeld-regress-cluster": (GRUNFELD, {"cluster": "firm"}),
    "grunfeld-ivreg2-cluster-large": (GRUNFELD, {"cluster": "firm", "convention": "ivreg2"}),
    "grunfeld-ivreg2-2way-small": (GRUNFELD, {"vcov": "~firm+year", **IVREG2_SMALL}),
    "grunfeld-regress-aweight-robust": (GRUNFELD, {"vcov": "hetero", "weights": "1/value"}),
    "grunfeld-xtreg-twoway-cluster": (
        "inv ~ capital + i(year) | firm | vcov(cluster(firm))",
        XTREG,
    ),
    "petersen-ols": ("y ~ x", {}),
    "petersen-white": ("y ~ x | vcov(hetero)", {}),
    "petersen-cluster-firm": ("y ~ x | vcov(cluster(firm))", {}),
    "petersen-cluster-year": ("y ~ x", {"vcov": {"CRV1": "year"}}),
    "petersen-cluster-2way": ("y ~ x | vcov(cluster(firm, year))", {"convention": "cluster2"}),
    "cigar-areg-cluster-year": ("sales ~ price | state | vcov(cluster(year))", AREG),
    "mtcars-regress-aweight-hc2": ("mpg ~ hp | vcov(hc2)", {"weights": "w"}),
    "mtcars-regress-aweight-hc3": ("mpg ~ hp | vcov(hc3)", {"weights": "w"}),
    "mtcars-areg-aweight-cluster": (
        "mpg ~ hp | carb | vcov(cluster(cyl))",
        {"weights": "w", **AREG},
    ),
    "wagepan-xtreg-fe-cluster-collinear": (
        "lwage ~ black + hisp + exper + expersq + union + educ + married"
        " + d81 + d82 + d83 + d84 + d85 + d86 + d87 | nr | vcov(cluster(nr))",
        XTREG,
    ),
    "fatalities-xtreg-fe-cluster": ("vfrall ~ beertax | state | vcov(hetero)", XTREG),
    "airline-sas-panel-fixone": ("lC ~ lQ + lPF + lf + i(airline, ref=6)", {}),
}


@pytest.mark.parametrize("case", cases("stata", lambda case: case["id"] in CALLS))
def test_matches_the_printed_output(case):
    formula, options = CALLS[case["id"]]
    fit = pr.feols(formula, load_data(case), **options)

    if options == XTREG and "r2_adj" in case["expected"]["stats"]:
        # xtreg stores the within R² adjusted for the slopes alone; ours includes the effects.
        nobs, k = fit.stats["nobs"], fit.stats["df_model"]
        adjusted = 1 - (1 - fit.stats["r2_within"]) * (nobs - 1) / (nobs - k - 1)
        assert adjusted == printed(case["expected"]["stats"]["r2_adj"], case["rtol"])
        assert_matches_stata(fit, case, NAMES, skip=["r2_adj"])
    else:
        assert_matches_stata(fit, case, NAMES)
