"""The staggered estimators against regressions with explicit dummies, and against each other."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import DummyRegression, dummies

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
COLUMNS = {"unit": "state", "time": "year", "cohort": "adopted"}
ROBUST = ["callaway_santanna", "imputation", "sun_abraham", "two_stage", "wooldridge", "stacked"]


def ragged(seed, share=0.85):
    rng, data = np.random.default_rng(seed), pr.simulate.staggered_panel(40, seed)
    data = data.assign(
        w=rng.lognormal(0, 0.5, len(data)), z=rng.normal(size=41)[data.state], region=data.state % 7
    )
    return data.sample(frac=share, random_state=seed)


@given(
    st.integers(0, 10_000),
    st.sampled_from(["sun_abraham", "wooldridge"]),
    st.sampled_from(["never", "not_yet"]),
)
def test_cells_and_their_errors_are_a_regressions(seed, method, control):
    data, control = ragged(seed), "never" if method == "sun_abraham" else control
    event = (data.year - data.adopted).where(data.adopted > 0)
    is_cell = event.notna() & (event != -1 if control == "never" else event >= 0)
    cells = pd.get_dummies((data.adopted * 10_000 + data.year).where(is_cell), dtype=float).rename(
        columns=str
    )
    others = [dummies(data, "state"), dummies(data, "year")]
    if method == "sun_abraham":
        others.append(data[["x"]].to_numpy())
    else:
        means = cells.T @ (data.z * data.w) / (cells.T @ data.w)
        others += [
            others[1] * data[["z"]].to_numpy(),
            cells.to_numpy() * (data[["z"]].to_numpy() - means.to_numpy()),
        ]
    best = DummyRegression(data.join(cells), "y", list(cells), others, "w")
    formula = "y ~ x" if method == "sun_abraham" else "y ~ z"
    fit = pr.did(
        formula, data, **COLUMNS, method=method, control=control, weights="w", cluster="region"
    )
    found, k = fit.aggregate("cell"), best.rank - 39
    np.testing.assert_allclose(found.coef(), best.coef, atol=1e-7)
    np.testing.assert_allclose(
        found.cov(), best.clustered("region") * 7 / 6 * (best.n - 1) / (best.n - k), atol=1e-7
    )


@given(st.integers(0, 10_000), st.integers(0, 1))
def test_imputation_is_the_mean_gap_from_the_untreated_fit(seed, anticipation):
    data = ragged(seed, 0.95).query("state != 1 or year < 2005")
    is_clean = (data.adopted == 0) | (data.year < data.adopted - anticipation)
    data = data[is_clean.groupby(data.state).transform("any")]
    is_clean, design = (
        is_clean[data.index].to_numpy(),
        np.hstack([dummies(data, "state"), dummies(data, "year"), data[["x"]]]),
    )
    root = np.sqrt(data.w.to_numpy()) * is_clean
    gaps = data.y - design @ np.linalg.lstsq(design * root[:, None], data.y * root, rcond=None)[0]
    fits = pr.did(
        "y ~ x",
        data,
        **COLUMNS,
        method=["imputation", "two_stage"],
        weights="w",
        anticipation=anticipation,
    )
    assert [each.coef()["ATT"] for each in fits] == pytest.approx(
        [np.average(gaps, weights=data.w * data.law)] * 2
    )


@given(st.integers(0, 10_000), st.sampled_from(ROBUST), st.integers(0, 1))
def test_without_noise_every_robust_method_finds_the_effects(seed, method, anticipation):
    data = ragged(seed, 1).eval("y = sin(state) + cos(year) + effect")
    window = {"window": (-2, 2)} if method == "stacked" else {}
    fit = pr.did("y ~ 1", data, **COLUMNS, method=method, anticipation=anticipation, **window)
    events = fit.aggregate("event").coef().rename(lambda name: int(name.partition("::")[2]))
    np.testing.assert_allclose(events, (1 + events.index / 2) * (events.index >= 0), atol=1e-9)


def test_sunab_in_a_formula_is_the_method_with_any_coding():
    data = ragged(1)
    fit = pr.feols(
        "y ~ sunab(first, year) + x | state + year",
        data.assign(first=data.adopted.replace(0, np.nan)),
        cluster="state",
    )
    same = pr.did("y ~ x", data, **COLUMNS, method="sun_abraham")
    for by in ("event", "overall", "cohort"):
        np.testing.assert_allclose(
            fit.aggregate(by).tidy().drop("x"), same.aggregate(by).tidy(), rtol=1e-7, atol=1e-12
        )
    assert fit.pretrends().pvalue == pytest.approx(same.pretrends().pvalue)
    assert "sunab(first, year)" in str(fit)


@pytest.mark.parametrize("method", [*ROBUST, "twfe"])
def test_the_jackknife_leaves_each_cluster_out(method):
    data = ragged(2, 1)
    fit = pr.did("y ~ 1", data, "cr3(region)", **COLUMNS, method=method)
    rest = [
        pr.did("y ~ 1", data[data.region != each], **COLUMNS, method=method).coef()["ATT"]
        for each in range(7)
    ]
    assert fit.se()["ATT"] == pytest.approx(
        np.sqrt(6 / 7 * np.square(rest - fit.coef()["ATT"]).sum())
    )
    assert fit.stats["df_t"] == 6


@pytest.mark.parametrize("method", [*ROBUST, "twfe"])
def test_the_permutation_test_refits_every_assignment(method):
    data = pr.simulate.staggered_panel(7, 3).eval("y = y - effect * 0.8")

    def fitted(early, late):
        adopted = 2005 * (data.state == early) + 2008 * (data.state == late)
        return pr.did("y ~ 1", data.assign(adopted=adopted), **COLUMNS, method=method)

    draws = np.array(
        [fitted(*each).tstat()["ATT"] for each in itertools.permutations(range(1, 8), 2)]
    )
    test = pr.permutation_test(fit := fitted(2, 4), "ATT")
    assert test.pvalue == pytest.approx(np.mean(np.abs(draws) >= abs(fit.tstat()["ATT"]) - 1e-9))
    assert pr.permutation_test(fit, "ATT", fixed=[1]).stats["assignments"] == 30
