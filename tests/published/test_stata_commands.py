"""Every published Stata case, run through `pr.stata` with its command unchanged."""

import pandas as pd
import pytest

import panelreg as pr
from tests.reference import assert_matches_stata, cases, load_data, printed

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def is_test(case):
    return case["command"].split()[0] in ("hausman", "boottest", "test")


ESTIMATIONS = [*cases("stata", lambda case: not is_test(case)), *cases("stata_logs/cases")]


def run(case):
    script = "\n".join([*case.get("setup", ()), case.get("stata_equivalent", case["command"])])
    data = pd.concat([load_data(case)] * case.get("copies", 1), ignore_index=True)
    return pr.stata(script, data, panel=case["panel"])


@pytest.mark.parametrize("case", ESTIMATIONS)
def test_estimation_matches_every_printed_figure(case):
    fit = run(case)

    assert_matches_stata(fit, case)
    assert set(case["expected"].get("coef", ())) <= set(fit.coef().index)


@pytest.mark.parametrize("case", cases("stata", is_test))
def test_test_matches_every_printed_figure(case):
    stats, expected = run(case).stats, dict(case["expected"])

    for key, text in expected.pop("stats").items():
        assert stats[key] == printed(text, atol=case.get("atol", {}).get(key, 0)), key
    for block, figures in expected.items():
        assert dict(stats[block]) == {name: printed(text) for name, text in figures.items()}
