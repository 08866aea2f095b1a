"""Staggered difference-in-differences, against R's packages and Stata's."""

import re

import numpy as np
import pytest

import panelreg as pr
from tests.reference import case_named, cases, load_data, printed

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def fitted(case):
    return getattr(pr, case["function"])(case["formula"], load_data(case), **case["options"])


def assert_same(coef, se, expected):
    assert sorted(coef.index) == sorted(expected["coef"])
    errors = np.array([expected["se"][name] for name in coef.index], float)
    np.testing.assert_allclose(se, errors, rtol=1e-6)
    for name, error in zip(coef.index, np.nan_to_num(errors), strict=True):
        assert coef[name] == pytest.approx(expected["coef"][name], rel=1e-6, abs=1e-6 * error)


@pytest.mark.parametrize("case", cases("staggered", lambda case: "coef" in case["expected"]))
def test_estimates_and_errors(case):
    fit, expected = fitted(case), case["expected"]
    assert_same(fit.coef(), fit.se(), expected)
    for key, value in expected["stats"].items():
        assert f"K = {value:,}," in fit.explain() if key == "k_ssc" else fit.stats[key] == value
    for by in expected.keys() & {"event", "cohort", "time", "cell"}:
        assert_same(fit.aggregate(by).coef(), fit.aggregate(by).se(), expected[by])
    if "att" in expected:
        found = fit.aggregate("overall").tidy().loc["ATT"]
        assert {"coef": found.estimate, "se": found.se} == pytest.approx(expected["att"], rel=1e-6)
    if early := expected.get("pretrends"):
        test = fit.pretrends(early.get("leads"))
        assert (test.statistic, test.pvalue) == pytest.approx(
            (early["statistic"], early["pvalue"]), rel=1e-5
        )
        assert np.array_equal(test.df, early["df"])
        if "coef" in early:
            assert_same(test.stats["coef"], test.stats["se"], early)
    if band := expected.get("uniform_event"):
        events = fit.aggregate("event")
        reach = (events.confint(joint=True).ci_high - events.coef()) / events.se()
        np.testing.assert_allclose(reach, band["critical_value"], atol=band["atol"])


def test_bacon():
    found, expected = fitted(case := case_named("staggered", "bacon")), case["expected"]
    assert (found.twfe, len(found.pairs)) == (pytest.approx(expected["twfe"]), expected["n_pairs"])
    assert found.pairs.estimate @ found.pairs.weight == pytest.approx(found.twfe)
    for column in ("weight", "estimate"):
        assert found.kinds[column].to_dict() == pytest.approx(expected[column])
        largest = sorted(each[column] for each in expected["largest_pairs"][:2])
        assert sorted(found.pairs[column][:2]) == pytest.approx(largest)


def test_negative_weights():
    found, expected = fitted(case := case_named("staggered", "negative_weights")), case["expected"]
    assert {key: getattr(found, key) for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("method", ["smoothness", "relative_magnitudes"])
def test_sensitivity(method):
    case = case_named("staggered", "sensitivity")
    expected, published = dict(case["expected"][method]), case["published"][method]
    atol = expected.pop("atol")
    found = pr.sensitivity(
        case["inputs"], method=method, bounds=list(map(float, expected)), **case["options"]
    )
    np.testing.assert_allclose(found.intervals, list(expected.values()), atol=atol, rtol=0)
    for (low, high), bound in zip(found.intervals.to_numpy(), expected, strict=True):
        if method == "smoothness":
            assert [low, high] == [
                printed(each, atol=published["atol"]) for each in published[bound]
            ]
        else:  # HonestDiD reports the last points of a grid that it accepts
            assert [low, high] == [printed(each, atol=atol) for each in published[bound]]
    edge = pr.sensitivity(case["inputs"], method=method, bounds=[found.breakdown]).intervals
    assert edge.ci_low.iloc[0] == pytest.approx(0, abs=2e-5)


EVENTS = [*range(-9, -1), *range(6)]
DUMMIES = "\n".join(f"gen e{e + 9} = year - effyear == {e}" for e in EVENTS)
NEVER = "replace effyear = . if effyear == 0\n"
IMPUTING = f"{NEVER}did_imputation l_homicide sid year effyear"
SCRIPTS = [
    (
        "cs_never_varying",
        "event",
        "csdid l_homicide, ivar(sid) time(year) gvar(effyear) agg(event)",
    ),
    (
        "cs_never_varying",
        "event",
        "csdid l_homicide, ivar(sid) time(year) gvar(effyear)\nestat event",
    ),
    ("imputation", "", f"{IMPUTING}, autosample"),
    ("imputation_weights", "", f"{IMPUTING} [aw=popwt], autosample"),
    ("imputation_weights", "event", f"{IMPUTING} [aw=popwt], horizons(0/5) pretrends(5) minn(0)"),
    (
        "sun_abraham",
        "event",
        f"{NEVER}{DUMMIES}\ngen never = missing(effyear)\neventstudyinteract l_homicide e0-e14, "
        "cohort(effyear) control_cohort(never) absorb(sid year) vce(cluster sid)",
    ),
]


def as_event(name):
    if name[0] == "e":
        return f"event::{int(name[1:]) - 9}"
    return (
        "ATT"
        if name == "tau"
        else re.sub("^(Tp|tau)", "event::", re.sub("^(Tm|pre)", "event::-", name))
    )


@pytest.mark.parametrize(("name", "block", "script"), SCRIPTS)
def test_stata_commands(name, block, script):
    case = case_named("staggered", name)
    fit, expected = pr.stata(script, load_data(case)), case["stata"].get(block, case["stata"])
    for column in ("coef", "se"):
        found = getattr(fit, column)().rename(as_event)[list(expected[column])]
        atol = case["stata"]["atol"]
        assert found.to_dict() == {
            key: printed(str(text), atol=atol) for key, text in expected[column].items()
        }
    if "pretrends" in script:
        first = case["other"]["Stata, first lead (k is one smaller)"]
        assert {"coef": fit.coef()["pre1"], "se": fit.se()["pre1"]} == pytest.approx(
            first, rel=1e-5
        )
    if "csdid" in script:
        overall = case["other"]['R overall figure of aggte(type = "dynamic")']
        assert {"coef": fit.coef()["Post_avg"], "se": fit.se()["Post_avg"]} == pytest.approx(
            overall
        )
