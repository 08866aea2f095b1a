"""Stored figures: R's clubSandwich, estimatr and sandwich, and refits with dummies."""

import math

import pytest

import panelreg as pr
from tests.reference import assert_same_table, by_r_name, cases, load_data, r_figure

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def fit_case(case, vcov=None, **options):
    own = case["options"]
    return pr.feols(
        case["formula"],
        load_data(case),
        vcov or own["vcov"],
        weights=own.get("weights"),
        singletons=own["singletons"],
        **options,
    )


def method_cases(method):
    return cases("inference", lambda case: case["options"]["method"] == method)


def assert_same(stats, expected):
    for key, value in expected.items():
        if value is None:
            assert math.isnan(stats[key]), key
        elif key == "p" or key.startswith("p_"):  # exact fractions
            assert stats[key] == pytest.approx(value, rel=1e-14), key
        else:
            found = list(stats[key]) if isinstance(value, list) else stats[key]
            assert found == pytest.approx(value, rel=1e-6), key


@pytest.mark.parametrize(
    "case",
    cases("r", lambda case: case["id"].startswith(("club_", "estimatr_cr2", "sandwich_cl_hc3"))),
)
def test_cr2_and_cr3_agree_with_r(case):
    options, expected = case["options"], case["expected"]
    vcov = options["vcov"].replace("cluster", "cr" + options["type"][-1])
    fit = fit_case(case, vcov, convention="sandwich" if options["type"] == "HC3" else "reghdfe")

    assert_same_table(fit, expected)
    if "df" in expected:
        df = fit.coef().index.to_series().map(lambda name: fit.test(name).df[1])
        assert by_r_name(df) == r_figure(expected["df"])


@pytest.mark.parametrize("case", cases("cr2"))
def test_cr2_with_effects_and_joint_tests_agree_with_r(case):
    fit, expected = fit_case(case), case["expected"]

    assert fit.se().to_dict() == r_figure(expected["se"])
    assert {name: fit.test(name).df[1] for name in expected["df"]} == r_figure(expected["df"])
    for hypothesis, figures in expected["tests"].items():
        test = fit.test(hypothesis)
        assert [test.statistic, test.df[1], test.pvalue] == r_figure(figures)


@pytest.mark.parametrize("case", method_cases("wild_bootstrap"))
def test_wild_bootstrap(case):
    options = case["options"]
    choices = {key: options[key] for key in ("impose_null", "bootstrap_type", "draw_weights")}
    test = pr.wild_bootstrap(fit_case(case), options["hypothesis"], **choices)

    assert_same(test.stats, case["expected"])
    assert test.pvalue == case["expected"]["p"]
    if "ci95" in case["expected"]:
        assert test.confint() == pytest.approx(case["expected"]["ci95"], rel=1e-6)


@pytest.mark.parametrize("case", method_cases("permutation_test"))
def test_permutation_test(case):
    options, fit = case["options"], fit_case(case)
    choices = {"time": options["time"], "fixed": options["hold"]}
    choices["null_value"] = options["null_value"]
    test = pr.permutation_test(fit, options["treatment"], **choices)
    on_coefficient = pr.permutation_test(fit, options["treatment"], statistic="coef", **choices)

    assert_same(test.stats, case["expected"])
    assert test.pvalue == pytest.approx(case["expected"]["p_t"], rel=1e-14)
    assert on_coefficient.pvalue == pytest.approx(case["expected"]["p_beta"], rel=1e-14)


@pytest.mark.parametrize("case", method_cases("cluster_diagnostics"))
def test_cluster_diagnostics(case):
    found = pr.cluster_diagnostics(fit_case(case), case["options"]["coefficient"])

    assert_same(found.stats, case["expected"])


@pytest.mark.parametrize("case", method_cases("placebo_laws"))
def test_placebo_and_power(case):
    options, expected, fit = case["options"], dict(case["expected"]), fit_case(case)
    laws = {key: options[key] for key in ("time", "n_treated", "adoption")}

    assert_same(pr.power(fit, options["effect"], **laws).stats, expected)
    del expected["power_conventional_05"], expected["power_corrected_05"]
    assert_same(pr.placebo(fit, **laws).stats, expected)
