"""R's standard errors where single firms, and all firms, lack some years."""

import json
from pathlib import Path

import pytest

import panelreg as pr
from tests.reference import public_data, r_figure

EXPECTED = json.loads(Path(__file__).with_name("r_gaps.json").read_text(encoding="utf-8"))
POOLED = "log(emp) ~ log(wage) + log(capital)"
WITHIN, TWO_WAY = f"{POOLED} | firm", f"{POOLED} | firm + year"
R_SURVEY = pr.ssc("surveyreg", k_adj=False)
# The case: its formula, variance, convention and weights.
CALLS = {
    "fixest_nw": (TWO_WAY, "nw(3)", "fixest", None),
    "fixest_nw_weights": (TWO_WAY, "nw", "fixest", "output"),
    "fixest_dk_weights": (TWO_WAY, "dk", "fixest", "output"),
    "fixest_dk_no_adj": (TWO_WAY, "dk(2)", pr.ssc(k_adj=False), None),
    "fixest_nw_k_none": (TWO_WAY, "nw(2)", pr.ssc(k_fixef="none", G_adj=False), None),
    "plm_nw": (WITHIN, "nw(3)", "plm", None),
    "plm_nw_default": (WITHIN, "nw", "plm", None),
    "plm_scc": (WITHIN, "dk(3)", "plm", None),
    "plm_scc_default": (WITHIN, "dk", "plm", None),
    "sandwich_dk": (POOLED, "dk(3)", "sandwich", None),
    "sandwich_dk_default": (POOLED, "dk", "sandwich", None),
    "survey_rates": (POOLED, "survey(firm, strata=sector, fpc=rate)", R_SURVEY, "output"),
    "survey_recurring": (POOLED, "survey(year, strata=sector)", R_SURVEY, "output"),
    "survey_rows": (POOLED, "survey", R_SURVEY, "output"),
}


@pytest.fixture(scope="module")
def firms():
    data = public_data("plm/EmplUK").query("year != 1980 and (firm + year) % 7 != 0")
    return data.assign(rate=data.sector / 20).sample(frac=1, random_state=0)


@pytest.mark.parametrize("name", CALLS)
def test_panel(name, firms):
    formula, vcov, convention, weights = CALLS[name]
    fit = pr.feols(
        formula, firms, vcov, panel=("firm", "year"), convention=convention, weights=weights
    )

    assert fit.se().tolist() == r_figure(EXPECTED[name])


@pytest.mark.parametrize(("convention", "vcov"), [("fixest", "nw"), ("sandwich", "nw(5)")])
def test_time_series(convention, vcov):
    belts = public_data("datasets/Seatbelts").assign(t=range(192)).drop(range(49, 53))
    formula = "log(drivers) ~ log(kms) + PetrolPrice"
    fit = pr.feols(formula, belts[::-1], vcov, panel=("t",), convention=convention)

    assert fit.se().tolist() == r_figure(EXPECTED[f"{convention}_series"])


def test_cd(firms):
    fit = pr.feols(WITHIN, firms, panel=("firm", "year"), convention="plm")

    assert [pr.cd_test(fit).statistic] == r_figure(EXPECTED["cd"])
