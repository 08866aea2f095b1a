"""Codings, refusals, and staggered fits in the rest of the package."""

import pickle

import numpy as np
import pandas as pd
import pytest

import panelreg as pr

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
METHODS = [
    "callaway_santanna",
    "imputation",
    "sun_abraham",
    "two_stage",
    "wooldridge",
    "stacked",
    "twfe",
]


@pytest.fixture
def states():
    return pr.simulate.staggered_panel()


def did(data, formula="y ~ 1", **options):
    timing = {} if "treatment" in options else {"cohort": "adopted"}
    return pr.did(formula, data, **{"unit": "state", "time": "year", **timing, **options})


@pytest.mark.parametrize("never", [np.nan, np.inf, 2013, 9999, "treatment"])
def test_every_coding_of_never_gives_one_answer(states, never):
    if never == "treatment":
        fits = did(states, treatment="law", method=METHODS)
    else:
        fits = did(states.assign(adopted=states.adopted.replace(0, never)), method=METHODS)
    for fit, same in zip(fits, did(states, method=METHODS), strict=True):
        pd.testing.assert_frame_equal(fit.tidy(), same.tidy())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("year = year - 2005", {}, "0 may mean never treated or the period 0"),
        ("adopted = adopted * law", {}, r"changes within 40 units \(2, 3"),
        ("law = law * (year < 2012)", {"treatment": "law"}, "switches off in 40 units"),
        ("law = law * 2", {"treatment": "law"}, "must be 0 or 1"),
        ("year = year - (year == 2002)", {}, "A period repeats"),
        ("adopted = 0 * year", {}, "No treated row has a comparison"),
        ("adopted = 0 * year + 2005", {}, "no comparison group"),
        ("g = year", {"cluster": "g"}, "must hold whole units"),
        ("g = year", {"vcov": "hetero"}, "one dimension of clusters"),
        ("g = year", {"formula": "y ~ x | state"}, "adds the unit and period effects"),
        ("g = year", {"formula": "y ~ x", "method": "wooldridge"}, "fixed within a unit"),
        ("g = adopted", {"formula": "y ~ g"}, "set cohort 2004 apart"),
        ("g = law", {"formula": "y ~ g", "method": "sun_abraham"}, "not identified"),
        ("g = year", {"method": "imputation", "control": "never"}, "only control='not_yet'"),
        ("g = year", {"window": (-2, 2)}, "is for method='stacked'"),
        ("g = year", {"method": "stacked", "window": (0, 2)}, "must hold event 0 and the base"),
        ("g = year", {"cohort": None}, "either cohort="),
    ],
)
def test_refusals_name_the_cause(states, change, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        did(states.eval(change), **options)


def test_dates_are_refused(states):
    with pytest.raises(pr.PanelregError, match="holds dates"):
        did(states.assign(year=pd.to_datetime(states.year, format="%Y")))


@pytest.mark.parametrize("method", METHODS[:5])
def test_rows_without_a_comparison_are_counted(states, method):
    data = states.assign(adopted=states.adopted.replace({0: 1999}))
    with pytest.warns(pr.PanelregWarning, match="120 always treated, 120 no comparison group"):
        fit = did(data, method=method)
    assert fit.nobs == fit.sample.sum() == 360
    pd.testing.assert_frame_equal(
        fit.tidy(), did(states.query("adopted > 0 and year < 2010"), method=method).tidy()
    )


def test_few_treated_clusters_are_warned_of(states):
    with pytest.warns(pr.PanelregWarning, match=r"few treated state clusters, for ATT \(4\)"):
        did(states.query("adopted == 0 or state <= 5"))
    assert "over-reject" not in str(did(states))


def test_fits_are_saved_tabulated_tested_and_drawn(states, tmp_path):
    fits = did(states, method=METHODS)
    events = fits.aggregate("event")
    assert all(title in str(pr.etable(fits)) for title in ("ATT", "Imputation", "Two-way effects"))
    events[0].save(tmp_path / "fit.json")
    assert str(pr.load(tmp_path / "fit.json")) == str(events[0])
    assert str(pickle.loads(pickle.dumps(fits[0])).aggregate("event")) == str(events[0])
    assert events[0].test("event::-*").statistic == pytest.approx(
        fits[0].pretrends(leads=99).statistic
    )
    legend = [each.get_text() for each in pr.iplot(fits).get_legend().get_texts()]
    assert legend[:2] == ["Callaway–Sant'Anna", "Imputation"]


@pytest.mark.parametrize(
    "options",
    [
        {"base_period": "varying"},
        {"method": "imputation"},
        {"method": "two_stage"},
        {"method": "wooldridge"},
    ],
)
def test_sensitivity_needs_one_base(states, options):
    with pytest.raises(pr.PanelregError, match="against one base period"):
        pr.sensitivity(did(states, **options))


def test_sensitivity_reads_an_ordinary_event_study(states):
    data = states.query("adopted in [0, 2006]").eval("treated = 1 * (adopted > 0)")
    fit = pr.feols("y ~ i(year, treated, ref=2005) | state + year", data, cluster="state")
    found, same = (
        pr.sensitivity(each, method="smoothness") for each in (fit, did(data, method="twfe"))
    )
    pd.testing.assert_frame_equal(found.intervals, same.intervals)


def test_the_audit_sees_a_sign_that_two_way_effects_reverse(states):
    def check(data):
        fit = pr.feols("y ~ law + x | state + year", data, cluster="state", panel=("state", "year"))
        return fit.coef()["law"], pr.audit(fit, "law").checks.loc["timing"]

    data = states.query("adopted in [2004, 2008]")
    plain, found = check(data.eval("y = y - effect + 3 * law * (year - adopted)"))
    assert (plain < 0 < found.estimate, found.state) == (True, "sensitive")
    assert check(states.eval("y = y - effect + law"))[1].state == "no concern"


def test_late_entrants_do_not_make_one_date_staggered(df):
    data = df.assign(law=(df.state <= 25) & (df.year >= 2000))
    fit = pr.feols("y ~ law | firm + year", data, cluster="state", panel=("firm", "year"))
    assert "do not adopt law at different times" in pr.audit(fit).checks.finding["timing"]


CSDID = "csdid y, ivar(state) time(year) gvar(adopted)"


def test_csdids_aggregates_are_stored_and_tabulated(states):
    table = pr.stata(f"{CSDID}\nestat event, window(-2 2) estore(a)\nesttab a, se", states)
    same = did(states, control="never", base_period="varying").aggregate("event").coef()
    assert f"{same['event::2']:.3f}" in next(row for row in str(table).splitlines() if "Tp2" in row)
    assert "Tp3" not in str(table)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (f"{CSDID} notyet", "asinr"),
        (f"drop in 1\n{CSDID}", "balanced panel"),
        (f"{CSDID}\nestat event, window(20 30)", "none of these event times"),
        (f"regress y x\n{CSDID}\nscalar b = r(table)[1, 1]", "not available"),
        ("csdid y x, ivar(state) time(year) gvar(adopted)", "method.dripw"),
        ("did_imputation y state year adopted", "reads adopted = 0 as treated throughout"),
    ],
)
def test_what_stata_would_do_otherwise_is_refused(states, script, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.stata(script, states)
