import pytest

import panelreg as pr
from tests.reference import (
    assert_matches_stata,
    assert_same_stats,
    assert_same_table,
    case_named,
    cases,
    load_data,
    r_figure,
)

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def is_test(case):
    return case["options"]["model"] == "slope_tests"


@pytest.mark.parametrize(
    ("name", "formula"),
    [("grunfeld-asreg-fmb", "inv ~ value + capital"), ("petersen-fama-macbeth", "y ~ x")],
)
def test_fama_macbeth_agrees_with_stata(name, formula):
    case = case_named("stata", name)
    assert_matches_stata(pr.feols(f"{formula} | fm(year)", load_data(case)), case)


@pytest.mark.parametrize("case", cases("r", lambda case: case["id"].startswith("pmg_")))
def test_agrees_with_pmg(case):
    options = case["options"]
    unit, time = options["panel"]
    estimator = {"mg": f"mg({unit})", "cmg": f"cce({unit}, {time})", "fama_macbeth": f"fm({time})"}
    fit = pr.feols(
        case["formula"],
        load_data(case),
        options.get("vcov"),
        estimator=estimator[options["model"]],
        convention="plm",
    )
    assert_same_table(fit, case["expected"])
    assert_same_stats(fit.stats, case["expected"])


def test_adjusted_fama_macbeth():
    case = case_named("inference", "fm_adjusted")
    fit = pr.feols(case["formula"], load_data(case))
    found = {
        "coef": fit.coef()["x"],
        "se": fit.se()["x"],
        "theta": fit.with_vcov("ar1").stats["theta_x"],
        "se_infinite": fit.with_vcov("ar1").se()["x"],
        "se_finite": fit.with_vcov("ar1(finite=True)").se()["x"],
    }
    assert found == r_figure(case["expected"])


@pytest.mark.parametrize("case", cases("mean_group", lambda case: not is_test(case)))
def test_mean_group_estimates(case):
    fit = pr.feols(case["formula"], load_data(case))
    assert_same_table(fit, case["expected"])
    assert_same_stats(fit.stats, case["expected"])


def assert_same_tests(fit, case):
    expected = case["expected"]
    bias = pr.heterogeneity_bias(fit)
    equal = pr.slope_homogeneity(fit, lags=case["options"]["hac_lags"])
    assert bias.table["fe"].to_dict() == r_figure(expected["coef_fe"])
    assert bias.table["statistic"].to_dict() == r_figure(expected["hb_by_coef"])
    assert_same_stats({**bias.stats, **equal.stats}, expected)
    headlines = {"hb": bias.statistic, "hb_p": bias.pvalue}
    headlines |= {"delta_adj": equal.statistic, "delta_adj_p": equal.pvalue}
    assert headlines == r_figure({key: expected["stats"][key] for key in headlines})


@pytest.mark.parametrize("case", cases("mean_group", is_test))
def test_slope_tests_of_a_mean_group_fit(case):
    fit = pr.feols(case["formula"], load_data(case), panel=case["options"]["panel"])
    assert_same_tests(fit, case)


@pytest.mark.parametrize(
    "case", cases("mean_group", lambda case: is_test(case) and "cce" not in case["formula"])
)
def test_slope_tests_of_a_within_fit(case):
    data, panel = load_data(case), case["options"]["panel"]
    model, *effects, _ = case["formula"].split(" | ")
    within = pr.feols(f"{model} | {' + '.join([*effects, panel[0]])}", data, panel=panel)
    assert_same_tests(within, case)
    mean = pr.feols(case["formula"], data)
    for test in (pr.hausman(within, mean), pr.hausman(mean, within)):
        stats = case["expected"]["stats"]
        assert (test.statistic, test.pvalue) == r_figure((stats["hausman"], stats["hausman_p"]))
