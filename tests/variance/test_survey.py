"""The survey variance against its formula, stratum by stratum."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import panelreg as pr
from tests.ragged import formula, influences, ragged_panel, slopes_cov


@given(st.integers(0, 999), st.sampled_from([(), ("year",)]), st.booleans(), st.booleans())
def test_equals_the_formula(seed, effects, has_psu, as_rate):
    df = ragged_panel(seed).assign(row=lambda df: range(len(df)))
    psu = "firm" if has_psu else "row"
    sampled = df.groupby("region")[psu].transform("nunique")
    df["fpc"] = sampled / (60 + df.region) if as_rate else 60 + df.region
    vcov = f"survey({'firm, ' * has_psu}strata=region, fpc=fpc)"
    fit = pr.feols(formula(effects), df, vcov, weights="w", convention="surveyreg")

    values, k = influences(df, effects, "w")
    totals = pd.DataFrame(values, df.index).groupby([df.region, df[psu]]).sum()
    expected = sum(
        len(part) * (1 - len(part) / (60 + region)) * part.cov().to_numpy()
        for region, part in totals.groupby(level=0)
    )
    assert_allclose(slopes_cov(fit), (len(df) - 1) / (len(df) - k) * expected, rtol=1e-7)
    assert fit.stats["df_t"] == len(totals) - 3


@pytest.mark.parametrize("convention", ["reghdfe", "surveyreg", "fixest", "genmod"])
def test_without_strata_it_is_the_clustered_variance(convention):
    fit = pr.feols(formula(["firm"]), ragged_panel(0), weights="w", convention=convention)

    assert_allclose(fit.with_vcov("survey(firm)").tidy(), fit.with_vcov("cluster(firm)").tidy())


def test_one_number_serves_as_a_rate_or_a_total():
    fit = pr.feols(formula(), ragged_panel(0), "survey(firm)")

    for fpc in (0.25, 28):
        assert_allclose(fit.with_vcov(f"survey(firm, fpc={fpc})").cov(), 0.75 * fit.cov())


@pytest.mark.parametrize("vcov", ["survey(strata=region)", "survey(firm, strata=region)"])
def test_frequencies_equal_the_expanded_rows(vcov):
    df = ragged_panel(1)
    weighted = pr.feols(formula(), df, vcov, weights="copies", weights_type="fweights")

    expanded = pr.feols(formula(), df.loc[df.index.repeat(df.copies)], vcov)
    assert_allclose(weighted.tidy(), expanded.tidy())


@pytest.mark.parametrize(
    ("strata", "pooled", "message"),
    [
        ("aabcccc", "aaacccc", "stratum b joined stratum a"),
        ("abbbccc", "bbbbccc", "stratum a joined stratum b"),
        ("abbcddd", "abbaddd", r"2 strata have one sampling unit each \(a, c\)"),
        ("abcdefg", "aaaaaaa", "7 strata"),
    ],
)
def test_single_units_are_pooled_visibly_and_their_totals_add(strata, pooled, message):
    df = ragged_panel(2)
    df = df.assign(given=[strata[i] for i in df.firm], pooled=[pooled[i] for i in df.firm])
    df = df.assign(total=10, added=10 * df.groupby("pooled").given.transform("nunique"))
    with pytest.warns(pr.PanelregWarning, match=message):
        fit = pr.feols(formula(), df, "survey(firm, strata=given, fpc=total)")

    assert_allclose(fit.tidy(), fit.with_vcov("survey(firm, strata=pooled, fpc=added)").tidy())
    assert fit.stats["n_single_strata"] == sum(strata.count(each) == 1 for each in strata)
    assert fit.stats["n_strata"] == len(set(pooled))
    assert "as in SAS" in str(fit)


@pytest.mark.parametrize(
    ("fpc", "message"),
    [
        (lambda df: 2, "stratum 0 a population of 2 sampling units, but 3 were sampled"),
        (lambda df: 10 + df.firm, "varies within stratum"),
        (lambda df: 0.5 + 9 * df.region, "either the shares sampled"),
        (lambda df: -0.1, "either the shares sampled"),
        (lambda df: "many", "fpc"),
    ],
)
def test_refuses_a_bad_correction(fpc, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula(), ragged_panel(0).assign(fpc=fpc), "survey(firm, strata=region, fpc=fpc)")


def test_refuses_one_unit_and_gaps_in_a_later_design():
    df = ragged_panel(0).assign(total=lambda df: np.where(df.firm, 20, np.nan))
    with pytest.raises(pr.PanelregError, match="at least two sampling units"):
        pr.feols(formula(), df, "survey(firm)", subset="firm == 0")
    with pytest.raises(pr.PanelregError, match="'total' is missing in 11 of"):
        pr.feols(formula(), df).with_vcov("survey(firm, fpc=total)")
