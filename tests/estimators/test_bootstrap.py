"""The pairs cluster bootstrap against refits on resampled tables."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.estimators.linear import resampling

REPS, SEED = 6, 3
IV = "y ~ x | p ~ z1 + z2"


def resamples(data, cluster, reps=REPS):
    """Each copy of a firm is a firm of its own, unless firms span the clusters."""
    rng, parts = np.random.default_rng(SEED), [part for _, part in data.groupby(cluster)]
    for _ in range(reps):
        picks = rng.integers(len(parts), size=len(parts))
        drawn = pd.concat([parts[each] for each in picks], keys=range(len(picks)))
        if cluster != "year":
            drawn["firm"] += 1000 * drawn.index.get_level_values(0)
        yield drawn


@pytest.mark.filterwarnings("ignore:The estimate of sigma_u")
@pytest.mark.parametrize(
    ("formula", "cluster", "options"),
    [
        ("y ~ x + size", "firm", {}),
        ("y ~ x | firm", "state", {"weights": "w"}),
        ("y ~ x | firm[z1]", "firm", {"singletons": "keep"}),
        ("y ~ x | firm + year", "firm", {"weights": "count", "weights_type": "fweights"}),
        ("y ~ x | firm", "year", {"singletons": "keep"}),
        (IV, "firm", {}),
        (f"{IV} | firm", "firm", {}),
        (f"{IV} | firm + year", "state", {"weights": "w"}),
        ("y ~ x + size | re(firm)", "firm", {}),
        ("y ~ x + size | re(firm)", "state", {"convention": "plm"}),
        (f"{IV} | re(firm)", "firm", {}),
        (f"{IV} | re(firm, ec2sls=True)", "firm", {}),
        ("y ~ x + size | between(firm, wls=True)", "state", {}),
        (f"{IV} | between(firm)", "firm", {}),
        ("y ~ x | fd(firm, year)", "firm", {}),
        (f"{IV} | year | fd(firm, year)", "state", {"singletons": "keep"}),
    ],
)
def test_equals_refits_on_the_resampled_data(panel, formula, cluster, options):
    fit = pr.feols(formula, panel, f"bootstrap({cluster}, reps={REPS}, seed={SEED})", **options)
    in_use = panel[panel[cluster].isin(panel[cluster][fit.resid().notna()])]
    refits = [pr.feols(formula, drawn, **options) for drawn in resamples(in_use, cluster)]

    expected = pd.DataFrame([each.coef() for each in refits]).cov()
    pd.testing.assert_frame_equal(fit.cov(), expected, rtol=1e-8, atol=1e-14)
    assert (fit.stats["reps"], fit.stats["n_clusters"]) == (REPS, in_use[cluster].nunique())
    if "| firm" in formula:
        constants = [each.constant()["estimate"] for each in refits]
        assert fit.constant()["se"] == pytest.approx(np.std(constants, ddof=1))


def test_the_answer_depends_on_the_seed_alone(panel, monkeypatch, as_if_large):
    def errors(seed=0, threads=1):
        vcov = f"bootstrap(firm, reps=20, seed={seed})"
        return pr.feols("y ~ x + p | firm", panel, vcov, threads=threads).se().tolist()

    first = errors()
    assert errors(threads=2) == first != errors(seed=1)
    monkeypatch.setattr(resampling, "_MOST_PRODUCTS", 0)
    assert errors() == pytest.approx(first, rel=1e-10)


@pytest.mark.parametrize("part", ["0", "firm", "firm + year", "re(firm)"])
def test_resamples_that_lose_a_coefficient_are_left_out_and_counted(panel, part):
    data = panel.assign(rare=(panel.firm == 4) * panel.z1)
    with pytest.warns(pr.PanelregWarning, match="do not identify"):
        fit = pr.feols(f"y ~ x + rare | {part}", data, f"bootstrap(firm, reps=20, seed={SEED})")
    lacking = sum(not drawn.rare.any() for drawn in resamples(data, "firm", 20))
    assert (fit.stats["reps"], fit.stats["reps_failed"]) == (20 - lacking, lacking)
    assert f"{lacking} of 20 resamples" in str(fit)


def test_tests_of_instruments_are_clustered_under_the_bootstrap(panel):
    for part in ("firm", "re(firm)"):
        fit = pr.feols(f"{IV} | {part}", panel, cluster="firm")
        assert fit.with_vcov("bootstrap(firm, reps=5)").stats["kp_lm"] == fit.stats["kp_lm"]


@pytest.mark.parametrize(
    ("formula", "vcov", "message"),
    [
        ("y ~ x", "bootstrap(firm, reps=1)", "at least 2"),
        ("y ~ x", "bootstrap(firm, reps=2000000)", "limit"),
        ("y ~ x", "bootstrap(firm, seed=-1)", "seed must be"),
        ("y ~ x", "bootstrap(one)", "only one cluster"),
        ("y ~ x + C(firm)", "bootstrap(firm, reps=5)", "5 of 5 resamples"),
        ("y ~ x | re(firm)", "bootstrap(year)", "'year' varies within"),
    ],
)
def test_bad_requests_are_refused(panel, formula, vcov, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula, panel.assign(one=1), vcov)
