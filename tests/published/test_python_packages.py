"""The conventions of pyfixest, statsmodels and linearmodels, against those packages."""

import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS

import panelreg as pr
from tests.reference import around, printed, public_data, r_figure, wage_panel

PANEL = ("nr", "year")


@pytest.fixture(scope="module")
def data():
    return wage_panel().query("nr < 700")


@pytest.mark.parametrize("case", around("pyfixest"), ids=lambda case: str(case["vcov"]))
def test_pyfixest(case):
    fit = pr.feols(
        case["formula"], wage_panel(), case["vcov"], weights="w", panel=PANEL, convention="pyfixest"
    )
    assert [fit.se()["hours"], fit.pvalue()["hours"]] == pytest.approx(
        [case["se"], case["p"]], rel=1e-6
    )


@pytest.mark.parametrize("effects", [("0", ""), ("nr", "+ C(nr)")])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("vcov", ["iid", "hetero", "hc3", "~nr", "~nr + year", "nw(2)", "dk(2)"])
def test_statsmodels(data, effects, weights, vcov):
    kind, options = {
        "iid": ("nonrobust", {}),
        "hetero": ("HC1", {}),
        "hc3": ("HC3", {}),
        "~nr": ("cluster", {"groups": data.nr}),
        "~nr + year": ("cluster", {"groups": data[list(PANEL)].to_numpy()}),
        "nw(2)": ("hac-panel", {"groups": data.nr.to_numpy(), "maxlags": 2}),
        "dk(2)": ("hac-groupsum", {"time": data.year.to_numpy() - 1980, "maxlags": 2}),
    }[vcov]
    model = smf.wls(f"lwage ~ hours {effects[1]}", data, weights=data[weights] if weights else 1.0)
    theirs = model.fit(cov_type=kind, cov_kwds=options)
    fit = pr.feols(
        f"lwage ~ hours | {effects[0]}",
        data,
        vcov,
        weights=weights,
        panel=PANEL,
        convention="statsmodels",
    )
    assert [fit.se().hours, fit.pvalue().hours] == r_figure(
        [theirs.bse.hours, theirs.pvalues.hours]
    )
    if not weights:
        assert [fit.stats[key] for key in ("loglik", "aic", "bic")] == r_figure(
            [theirs.llf, theirs.aic, theirs.bic]
        )


def test_statsmodels_on_one_series(data):
    series = data.reset_index(drop=True).reset_index()
    theirs = smf.ols("lwage ~ hours", series).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    fit = pr.feols("lwage ~ hours", series, "nw(3)", panel=("index",), convention="statsmodels")
    assert fit.pvalue().tolist() == r_figure(theirs.pvalues.tolist())


@pytest.mark.parametrize(
    "effects",
    [
        ("0", "1"),
        ("nr", "EntityEffects"),
        ("year", "TimeEffects"),
        ("nr + year", "EntityEffects + TimeEffects"),
    ],
)
@pytest.mark.parametrize("vcov", ["iid", "hetero", "~nr", "~educ", "~nr + year", "dk(2)"])
def test_linearmodels(data, effects, vcov):
    indexed = data.set_index(list(PANEL))
    options = {
        "iid": {},
        "hetero": {"cov_type": "robust"},
        "~nr": {"cov_type": "clustered", "cluster_entity": True},
        "~educ": {"cov_type": "clustered", "clusters": indexed.educ},
        "~nr + year": {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
        "dk(2)": {"cov_type": "kernel", "bandwidth": 2},
    }[vcov]
    theirs = PanelOLS.from_formula(f"lwage ~ hours + {effects[1]}", indexed, weights=indexed.w).fit(
        **options
    )
    fit = pr.feols(
        f"lwage ~ hours | {effects[0]}",
        data,
        vcov,
        weights="w",
        panel=PANEL,
        convention="linearmodels",
    )
    assert [fit.se().hours, fit.pvalue().hours] == r_figure(
        [theirs.std_errors.hours, theirs.pvalues.hours]
    )


def test_the_likelihood_of_r_and_of_stata():
    fit = pr.feols("lwage ~ exper + union", wage_panel(), convention="sandwich")
    assert {key: fit.stats[key] for key in around("lm")} == r_figure(around("lm"))
    auto = public_data("causaldata/auto")
    stats = pr.feols("mpg ~ weight + foreign", auto).stats  # the manual's `estimates stats`
    assert [stats["loglik"], stats["bic"]] == [printed("-194.1831"), printed("401.2783")]


def test_every_listed_convention_is_accepted(df):
    fit = pr.feols("y ~ x1 | firm", df, cluster="firm")
    for name, row in pr.conventions().iterrows():
        other = fit.with_vcov(convention=name)
        assert (other.stats["df_t"] == float("inf")) == (row["clustered tests"] == "normal")
