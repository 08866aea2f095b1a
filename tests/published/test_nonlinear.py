"""Counts, binary outcomes and Conley errors, against R and Stata."""

import numpy as np
import pytest

import panelreg as pr
from tests.reference import assert_matches_stata, by_r_name, cases, fixest_stats, load_data, printed

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


@pytest.mark.parametrize("case", cases("nonlinear", lambda case: "function" in case))
def test_r(case):
    fit = getattr(pr, case["function"])(case["formula"], load_data(case), **case["options"])

    expected, stats = case["expected"], {**fit.stats}
    if "k_ssc" in expected["stats"]:
        stats = fixest_stats(fit)
    close = {"rel": case["rtol"], "abs": 0}
    assert by_r_name(fit.coef()) == pytest.approx(expected["coef"], **close)
    assert by_r_name(fit.se()) == pytest.approx(
        expected["se"], rel=case.get("rtol_se", case["rtol"])
    )
    assert {key: stats[key] for key in expected["stats"]} == pytest.approx(
        expected["stats"], **close
    )
    if "p" in expected:
        assert by_r_name(fit.pvalue()) == pytest.approx(expected["p"], rel=1e-4, abs=0)
    assert [name for each in fit.dropped.columns.values() for name in each] == expected.get(
        "omitted", []
    )
    for column, figures in expected.get("margins", {}).items():
        found = getattr(pr.margins(fit), column)()
        assert found[list(figures)].to_dict() == pytest.approx(figures, **close)


@pytest.mark.parametrize("case", cases("nonlinear", lambda case: "command" in case))
def test_stata(case):
    data, rtol = load_data(case), case.get("rtol", 0)

    fit = (
        pr.stata(case["command"], data, panel=None)
        if not case["panel"]
        else pr.stata(f"xtset {case['panel'][0]}\n{case['command']}", data)
    )

    assert_matches_stata(fit, case)
    found = {"eform": {"coef": np.exp(fit.coef()), "se": np.exp(fit.coef()) * fit.se()}}
    if "after" in case:
        margins = pr.stata(f"{case['command']}\n{case['after']}", data)
        found["margins"] = {"coef": margins.coef(), "se": margins.se()}
    for block, columns in found.items():
        for column, figures in case["expected"].get(block, {}).items():
            assert columns[column][list(figures)].to_dict() == {
                name: printed(text, rtol) for name, text in figures.items()
            }


@pytest.mark.parametrize("case", cases("nonlinear", lambda case: "command" in case))
def test_our_own_output_passes_as_a_log(case):
    data, start = load_data(case), f"xtset {case['panel'][0]}\n" if case["panel"] else ""
    output = str(pr.stata(start + case["command"], data))
    log = f". {start}\n. {case['command']}\n{output}\n"

    report = pr.crosscheck(log, data)

    assert report.ok, report
    assert not pr.crosscheck(log.replace("likelihood = -", "likelihood = -1"), data).ok
