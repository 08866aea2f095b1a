"""The diagnostics, the summary's caution, and what all the functions ask of a fit."""

import math

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.simulate import state_laws
from tests.dense_clusters import EFFECTS, Dense, fit_of
from tests.panels import law_panel

FUNCTIONS = {
    "cluster_diagnostics": ["law"],
    "wild_bootstrap": ["law"],
    "permutation_test": ["law", "year"],
    "placebo": [],
    "power": [1.0],
}


def state_fit(design, n_treated=25):
    return pr.feols("y ~ law | industry", state_laws(design, n_treated), cluster="state")


@pytest.mark.parametrize("effects", EFFECTS[3:5])
def test_leverage_and_youngs_figures_are_their_definitions(data, effects, route):
    found = pr.cluster_diagnostics(fit_of(data, effects, weights="w"), "law").stats
    dense = Dense(data, effects, weights="w")
    split = dense.members * dense.z[0][:, None]
    form = split.T @ dense.m @ split

    assert found["leverage"] == pytest.approx((1 - dense.m.diagonal()) @ dense.members)
    assert found["young_df"] == pytest.approx(np.trace(form) ** 2 / np.sum(form * form))
    assert found["young_bias_cr0"] == pytest.approx(np.trace(form) / np.sum(split * split))
    assert math.isnan(found["g_eff_rho1"]) == effects.startswith("firm")


def test_frequency_weights_are_repeated_rows(data):
    weighted = fit_of(data, "year", weights="count", weights_type="fweights")
    repeated = fit_of(data.loc[data.index.repeat(data["count"])], "year")
    first, second = (pr.cluster_diagnostics(fit, "law") for fit in (weighted, repeated))

    pd.testing.assert_frame_equal(first.table, second.table)
    for key, value in first.stats.items():
        assert value == pytest.approx(second.stats[key]), key


def test_one_treated_cluster_has_no_estimate_without_it(data):
    data["law"] *= data.state == 2
    found = pr.cluster_diagnostics(fit_of(data, "firm + year"), "law")

    assert found.table["coef_without"].isna().tolist() == [g == 2 for g in range(7)]
    assert found.stats["n_treated"] == 1
    assert "Without state 2, law cannot be estimated" in str(found)
    assert "no estimate without 2" in found.plot().get_title()


@pytest.mark.parametrize(
    ("design", "n_treated", "advice"),
    [
        ("balanced", 25, "Not checked: whether errors are shared across state"),
        ("balanced", 5, "Treated clusters: 5 of 51"),
        ("unbalanced", 25, "permutation_test(fit, 'law', time=..., fixed=[0])"),
    ],
)
def test_the_advice(design, n_treated, advice):
    assert advice in " ".join(pr.cluster_diagnostics(state_fit(design, n_treated)).advice)


def test_the_summary_cautions_only_where_clusters_are_few_or_one_dominates():
    few = state_laws("balanced").query("state < 12")

    assert "over-reject" not in str(state_fit("balanced"))
    assert "one state cluster holds 50% of the rows" in str(state_fit("unbalanced"))
    assert "few clusters (12 by state)" in str(pr.feols("y ~ law", few, cluster="state"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_fits_that_are_not_covered(data, name):
    for fit, message in (
        (fit_of(data, "year", vcov="hetero"), "needs clusters, and this fit has none"),
        (pr.feols("y ~ law | x ~ dose", data, cluster="state"), "not this fit .*2SLS"),
        (pr.feols("y ~ law | fd(firm, year)", data, cluster="state"), "not this fit"),
        (pr.feols("y ~ x | fm(year)", data), "not this fit"),
        (data, "takes a fit from feols"),
    ):
        with pytest.raises(pr.PanelregError, match=message):
            getattr(pr, name)(fit, *FUNCTIONS[name])


def test_two_way_clusters_need_a_choice(data):
    fit = fit_of(data, "industry", vcov="cluster(state, year)", convention="sandwich")
    with pytest.raises(pr.PanelregError, match="Choose one, as in cluster='year'"):
        pr.cluster_diagnostics(fit, "x")
    assert pr.cluster_diagnostics(fit, "x", cluster="state").stats["n_clusters"] == 7


def test_a_standard_error_of_zero_is_refused(data):
    data = data[data.state.isin([1, 2])].assign(law=lambda rows: 1.0 * (rows.state == 2))
    for name in ("cluster_diagnostics", "wild_bootstrap", "permutation_test"):
        with pytest.raises(pr.PanelregError, match="zero or undefined"):
            getattr(pr, name)(fit_of(data, "", "law"), *FUNCTIONS[name])


def test_a_fit_from_a_stata_command_is_read_by_its_own_names(data):
    theirs = pr.stata("regress y x law, vce(cluster state)", data)
    ours = fit_of(data, "")

    for stata_name, name in (("law", "law"), ("_cons", "Intercept")):
        test = pr.wild_bootstrap(theirs, stata_name)
        assert (test.coefficient, test.pvalue) == (stata_name, pr.wild_bootstrap(ours, name).pvalue)


def test_the_p_values_stand_in_a_table(data):
    fit = fit_of(data, EFFECTS[2])
    tests = [pr.wild_bootstrap(fit, "law"), pr.permutation_test(fit, "law", "year")]
    text = str(pr.etable([fit], pvalues=[tests]))

    assert all(f"{test.pvalue:.3f}" in text for test in tests)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_perfect_fit_is_refused(data, name):
    with pytest.raises(pr.PanelregError, match="fits 'y' perfectly"):
        getattr(pr, name)(fit_of(data.assign(y=data.x / 3), "year"), *FUNCTIONS[name])


@pytest.mark.parametrize("panel", [None, ("firm", "year")])
def test_clusters_finer_than_the_law_are_named(panel):
    fit = pr.feols("y ~ law | firm + year", law_panel(0), cluster="firm", panel=panel)
    text = " ".join(pr.cluster_diagnostics(fit).advice)
    assert "law is set by state" in text
    assert "sound" not in text


@pytest.mark.parametrize(
    ("model", "treated", "note"),
    [
        ("law", 1, "few treated clusters (1 of 51 state clusters, for law)"),
        ("C(law)", 3, "few treated clusters (3 of 51"),
        ("x + law:x", 2, "few treated clusters (2 of 51"),
        ("i(year, ever, ref=1)", 49, "few untreated clusters (2 of 51"),
        ("law", 49, None),
        ("I(x * (firm + year > 0))", 25, None),
        ("law + C(state):year", 25, None),
    ],
)
def test_the_summary_notes_few_treated_clusters(model, treated, note):
    data = law_panel(0, treated).assign(ever=lambda d: 1 * (d.state < treated))
    text = " ".join(str(pr.feols(f"y ~ {model} | firm", data, cluster="state")).split())
    assert note in text if note else "treated clusters" not in text
