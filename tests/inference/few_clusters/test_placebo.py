"""Fake laws against a fit of each law through the public functions."""

import itertools

import numpy as np
import pytest

import panelreg as pr
from panelreg.inference.few_clusters import placebo, refits
from panelreg.inference.few_clusters.assignments import Laws
from panelreg.simulate import state_laws
from panelreg.support.distributions import two_sided_p
from tests.dense_clusters import EFFECTS, fit_of
from tests.panels import law_panel

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def pvalues_by_refit(data):
    fit = fit_of(data, EFFECTS[2], weights="w")
    stats = pr.cluster_diagnostics(fit, "law").stats
    return {
        "cr2": fit.with_vcov("cr2(state)").pvalue()["law"],
        "cr3": fit.with_vcov("cr3(state)").pvalue()["law"],
        "young": stats["young_p"],
        "effective_clusters": float(two_sided_p(fit.tstat()["law"], stats["g_eff_rho0"])),
        "wild_bootstrap": pr.wild_bootstrap(fit, "law").pvalue,
        "permutation_test": pr.permutation_test(fit, "law", "year", fixed=[0, 1]).pvalue,
    }, fit.tstat()["law"]


@pytest.mark.parametrize("way", [refits.Refits, refits.PairRefits, refits.CurveRefits])
def test_each_law_and_remedy_is_a_refit(data, way, monkeypatch):
    monkeypatch.setattr(placebo, "prepare_refits", lambda layout, y, *_: way(layout, y))
    laws = {"time": "year", "n_treated": 2, "adoption": 3, "treated": 0, "untreated": [1]}
    found = pr.power(fit_of(data, EFFECTS[2], "x", weights="w"), 0.8, remedies="all", **laws)
    (outcomes,) = found._experiment.outcomes

    assert outcomes.coefs.size == 5
    for position, (row, effect) in zip((0, 4), enumerate((0, 0.8)), strict=True):
        law = data.state.isin([0, 2 + position]) & (data.year >= 3)
        pvalues, t = pvalues_by_refit(data.assign(law=1.0 * law, y=data.y + effect * law))
        assert (outcomes.coefs[position] + effect) / outcomes.errors[position] == pytest.approx(t)
        ours = {name: each[row, position] for name, each in outcomes.pvalues.items()}
        assert ours == pytest.approx(pvalues, rel=1e-7)


def test_laws_are_listed_once_or_drawn_evenly():
    laws = Laws(5, np.array([4]), np.array([0, 1, 2]), 3, 2)
    expected = {
        each
        for each in itertools.product(range(3), repeat=5)
        if np.count_nonzero(each) == 3 and each[4] and not each[3]
    }
    assert sorted(map(tuple, next(laws.batches(24, None)))) == sorted(expected)

    rng = np.random.default_rng(0)
    drawn = np.vstack([next(laws.batches(20, rng)) for _ in range(240)])
    kinds, counts = np.unique(drawn, axis=0, return_counts=True)
    assert set(map(tuple, kinds)) == expected
    assert counts == pytest.approx(200, abs=50)


def test_a_dominant_state_makes_the_conventional_test_over_reject():
    """The paper's rates at 25 treated states are 19, 42 and 53%; with equal states, the levels."""

    def rates(design):
        fits = (
            pr.feols("y ~ 1 | industry", state_laws(design, seed=seed), cluster="state")
            for seed in range(15)
        )
        tables = [pr.placebo(fit, n_treated=25, untreated=0, reps=100).table for fit in fits]
        return np.mean([table["reject_05"].item() for table in tables])

    assert rates("balanced") == pytest.approx(0.05, abs=0.02)
    assert rates("unbalanced") == pytest.approx(0.42, abs=0.15)


def test_the_simulated_designs():
    data = state_laws("more unbalanced", 7, effect=100)
    by_state = data.groupby("state")

    assert by_state.size().tolist() == [2550, *range(2, 101, 2)]
    assert set(data.groupby("industry").size()) == {102}
    assert (by_state.law.mean().sum(), by_state.law.max()[0]) == (7, 0)
    assert ((data.y > 50) == data.law).all()
    assert state_laws(firm_variance=9).groupby("state").y.var()[0] == pytest.approx(9, rel=0.1)
    for bad in ({"design": "even"}, {"n_treated": 51}, {"firm_variance": -1}, {"seed": -1}):
        with pytest.raises(pr.PanelregError):
            state_laws(**bad)


def test_the_tables_and_plots(data):
    fit = fit_of(data, "firm + year", panel=("firm", "year"))
    options = {"n_treated": [1, 3], "reps": 40}
    rates = pr.placebo(fit, remedies="young", **options)
    table = rates.table

    assert table.index.tolist() == list(itertools.product(["conventional", "young"], [1, 3]))
    assert table["laws"].tolist() == [35, 40, 35, 40]
    assert table.loc["conventional"].equals(pr.placebo(fit, **options).table.loc["conventional"])
    share = table.loc[("conventional", 3), "reject_10"]
    assert table.loc["conventional", "se_10"].tolist() == [0, np.sqrt(share * (1 - share) / 40)]
    assert f"{100 * share:.1f}" in str(rates)
    assert len(rates.plot().containers) == 2

    found = pr.power(fit, [0, 100], alpha=0.1, **options)
    assert found.table.loc[("conventional", 3), "power"].tolist() == [share, 1]
    assert found.table.loc[("size_corrected", 3, 0), "power"] == 4 / 40
    assert "detected at 10%" in str(found)
    assert found.plot().lines[1].get_ydata().tolist() == [100 * share, 100]


def test_laws_that_the_effects_absorb_are_counted(data):
    found = pr.placebo(fit_of(data, "firm + year"), time="year", n_treated=1, adoption=(0, 1))

    assert (found.stats["laws"], found.stats["n_absorbed"]) == (7, 7)
    assert "7 laws were absorbed" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "In a panel, pass time="),
        ({"time": None, "adoption": 3}, "adoption needs periods"),
        ({"adoption": (2001, 2005)}, "No year of this fit"),
        ({"adoption": 2001}, "no period of year"),
        ({"n_treated": 8}, "from 1 to 7"),
        ({"n_treated": []}, "is empty"),
        ({"treated": 1, "untreated": [1]}, "both treated and untreated"),
        ({"remedies": "wild bootstrap"}, "Did you mean 'wild_bootstrap'"),
        ({"effect": "large"}, "finite number"),
        ({"alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.power(fit_of(data, "firm + year"), **{"effect": 1, "time": "year", **options})


def test_a_number_treated_that_has_no_standard_error_is_left_out(data):
    """With firm effects alone, one treated state's scores add up to zero."""
    found = pr.placebo(fit_of(data, "firm", "1"), time="year", n_treated=[1, 2], reps=20)

    assert found.table.index.tolist() == [("conventional", 2)]
    assert found.stats["n_absorbed"] == 20


def test_fake_laws_in_the_place_of_the_fits_own():
    data = law_panel(0, treated=7, effect=3)
    fit = pr.feols("y ~ law + x | firm + year", data, cluster="state", panel=("firm", "year"))
    dates = data[data.law == 1].groupby("state").year.min()
    without = data.assign(y=data.y - fit.coef()["law"] * data.law)
    plain = pr.feols("y ~ x | firm + year", without, cluster="state", panel=("firm", "year"))
    expected = pr.placebo(plain, n_treated=7, adoption=sorted(set(dates)), reps=300)

    found = pr.placebo(fit, "law", reps=300)
    np.testing.assert_allclose(found.table, expected.table)
    assert "stays as a control" in " ".join(str(pr.placebo(fit, n_treated=7, reps=50)).split())
    assert "own law" not in str(expected)


def test_the_smallest_detectable_effect_has_a_power_of_80_percent():
    fit = pr.feols("y ~ x | firm + year", law_panel(0), cluster="state", panel=("firm", "year"))
    found = pr.power(fit, n_treated=20, reps=500)
    assert "Smallest detectable effect" in str(found)
    for test, size in found.detectable.loc[20].items():
        rates = pr.power(fit, [0.999 * size, 1.001 * size], n_treated=20, reps=500).table
        below, above = rates.loc[test, "power"]
        assert below < 0.8 <= above
