"""The audit: its figures against the tools that it combines, and its verdicts on known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.cli import main
from panelreg.simulate import grouped_panel, petersen_panel, slopes_panel, state_laws
from tests.panels import law_panel

PANEL = ("firm", "year")
CHECKS = ["level", "clusters", "slopes", "shocks", "software", "timing"]
pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def with_t(formula, data, name, t, vcov, **options):
    """Fit, after moving the outcome so that the slope has that t under `vcov`."""
    found = pr.feols(formula, data, vcov, panel=PANEL).tidy().loc[name]
    moved = data.assign(y=data.y + (t * found.se - found.estimate) * data[name])
    return pr.feols(formula, moved, panel=PANEL, **options)


def fine_law(t=1.7):
    return with_t(
        "y ~ law | firm + year", law_panel(0, shock=1), "law", t, "~state", cluster="firm"
    )


@pytest.mark.parametrize("levels", [None, ["firm", "state", "year"]])
def test_a_states_law_is_tested_by_state(levels):
    fit = fine_law()
    report = pr.audit(fit, "law", levels=levels)
    level, expected = report.checks.loc["level"], fit.with_vcov("~state").tidy().loc["law"]

    assert list(report.checks.index) == CHECKS
    assert fit.pvalue()["law"] < 0.05
    assert (report.survives, level.state) == (False, "sensitive")
    assert [level.se, level.pvalue] == pytest.approx([expected.se, expected.pvalue])
    assert pr.audit(fine_law(t=6), "law", levels=levels).survives is True


def test_a_dominant_cluster_is_held_in_a_permutation_test():
    fit = pr.feols("y ~ law | industry", state_laws(seed=1), cluster="state")
    checks = pr.audit(fit).checks

    assert checks.state.tolist() == [
        "no concern",
        "sensitive",
        "not run",
        "not run",
        "no concern",
        "not run",
    ]
    assert checks.pvalue["clusters"] == pr.permutation_test(fit, "law", reps=999, fixed=[0]).pvalue
    assert "unit=" in checks.finding["slopes"]


@pytest.mark.parametrize(
    ("n_states", "effect", "state"),
    [(51, 0, "sensitive"), (51, 5, "no concern"), (12, 5, "inconclusive")],
)
def test_one_treated_state(n_states, effect, state):
    data = law_panel(3, treated=1, effect=effect, n_states=n_states)
    fit = with_t("y ~ law | firm + year", data, "law", 4 + 20 * effect, "~state", cluster="state")
    report = pr.audit(fit)
    assert (report.checks.state["clusters"], report.survives) == (state, state == "no concern")


def test_slopes_that_average_zero():
    data = slopes_panel(c=-0.5).eval("y = y - z")
    report = pr.audit(pr.feols("y ~ z + w | firm", data, cluster="firm", panel=PANEL), "z")
    found, mean = (
        report.checks.loc["slopes"],
        pr.feols("y ~ z + w | mg(firm)", data).tidy().loc["z"],
    )

    assert (report.survives, found.state) == (False, "sensitive")
    assert [found.estimate, found.se] == pytest.approx([mean.estimate, mean.se])
    for model, options in (("firm", {"weights": "1 + firm % 3"}), ("re(firm)", {})):
        fit = pr.feols(f"y ~ z + w | {model}", data, cluster="firm", panel=PANEL, **options)
        assert abs(pr.audit(fit, "z").checks.estimate["slopes"]) < 0.2 < fit.coef()["z"]


@pytest.mark.parametrize("truth", [0, 1])
@pytest.mark.parametrize("groups", [None, 5, range(2, 7)])
def test_group_shocks(truth, groups):
    data = grouped_panel(300, seed=2).eval(f"y = y + {truth - 1} * x1").drop(columns="group")
    fit = pr.feols("y ~ x1 + x2 | firm + year", data, cluster="firm", panel=PANEL)
    report = pr.audit(fit, "x1", groups=groups)

    assert fit.coef()["x1"] > truth + 0.3
    assert report.checks.estimate["shocks"] == pytest.approx(truth, abs=0.1)
    assert report.survives is bool(truth)


def test_a_grouped_fit_is_tested_by_its_bootstrap():
    data = law_panel(0, shock=2, n_firms=51, n_years=15)
    fit = with_t("y ~ law | firm | gfe(firm, year, groups=4)", data, "law", 0.5, None)
    report = pr.audit(fit)
    bootstrap = fit.with_vcov("bootstrap(firm)").se()["law"]

    assert bootstrap > fit.se()["law"]
    assert (
        f"{bootstrap:.3f}"
        in report.to_frame().loc["Groups found again in 200 resamples of firm", "Std. error"]
    )


def test_the_slope_of_a_lagged_outcome_is_corrected():
    data = petersen_panel(1000, 9)
    fit = pr.feols("y ~ l(y) | firm", data, cluster="firm", panel=PANEL)
    lagged = data.assign(before=data.groupby("firm").y.shift()).dropna()
    half = pr.feols(
        "y ~ before | firm^late", lagged.assign(late=lagged.groupby("firm").cumcount() >= 4)
    )
    report = pr.audit(fit)

    assert fit.tstat().iloc[0] < -5
    assert not report.survives
    assert report.checks.estimate["slopes"] == pytest.approx(
        2 * fit.coef().iloc[0] - half.coef().iloc[0]
    )


def test_scalings_count_unless_they_only_overstate():
    data = petersen_panel(8, 30, firm_share=0.5)
    unscaled = with_t("y ~ x", data, "x", 2.2, "~firm", cluster="firm", convention="genmod")
    assert pr.audit(unscaled).checks.state["software"] == "sensitive"

    short = with_t("y ~ x | firm", petersen_panel(500, 2), "x", 2.5, "~firm", cluster="firm")
    found = pr.audit(short).checks.loc["software"]
    assert found.state == "inconclusive"
    assert found.se == pytest.approx(short.with_vcov(convention="areg").se()["x"])


def test_clean_panels():
    def survives(seed, t):
        fit = with_t(
            "y ~ x | firm + year",
            petersen_panel(100, 8, seed=seed),
            "x",
            t,
            "~firm",
            cluster="firm",
        )
        return pr.audit(fit).survives

    assert sum(survives(seed, 4) for seed in range(10)) >= 8
    assert not survives(0, 1.5)


@pytest.mark.parametrize(
    ("model", "not_run"),
    [
        ("x2 | firm | x1 ~ I(x1 + sin(firm * year))", ["slopes", "shocks"]),
        ("x1 | between(firm)", ["slopes", "shocks"]),
        ("x1 | year | mg(firm)", ["shocks"]),
        ("x1 | industry | fm(year)", []),
        ("x1 | fd(firm, year)", []),
        ("x1 | firm[year] | vcov(dk(2))", []),
    ],
)
def test_every_estimator(df, model, not_run):
    report = pr.audit(pr.feols(f"y ~ {model}", df, panel=PANEL), "x1")
    checks = report.checks
    assert report.survives
    assert list(checks.index[checks.state == "not run"]) == not_run
    assert all(checks.finding.str.endswith("."))


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([1e-6, -1.0, 1e7]))
def test_scale_and_row_order_change_nothing(seed, scale):
    data = petersen_panel(30, 6, firm_share=0.3, time_share=0.2, seed=seed)
    other = data.assign(x=data.x * scale).sample(frac=1, random_state=seed)
    first, second = (
        pr.audit(pr.feols("y ~ x | firm", each, panel=PANEL)).checks for each in (data, other)
    )
    assert first.state.tolist() == second.state.tolist()
    np.testing.assert_allclose(first.pvalue, second.pvalue, rtol=1e-5, atol=1e-12)


def test_the_page_in_every_form(tmp_path):
    from matplotlib.figure import Figure

    data = law_panel(0, effect=2).rename(columns={"law": "a_$b$"})
    report = pr.audit(pr.feols("y ~ `a_$b$` | firm + year", data, panel=PANEL))
    text = " ".join(str(report).split())

    assert text.startswith("a_$b$ survives")
    assert "omitted variables, reverse causation" in text[-200:]
    assert r"a\_\$b\$ survives" in report.to_latex()
    assert "<caption" in report._repr_html_()
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    report.save(tmp_path / "audit.docx")
    ax = report.plot(Figure().subplots())
    shown = report.to_frame().query("Estimate != ''")
    assert [each.get_text() for each in ax.get_yticklabels()] == list(shown.index)
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() != "None"]
    np.testing.assert_allclose(points, pd.to_numeric(shown.Estimate), atol=5e-4)


def test_the_command(tmp_path, capsys):
    data = law_panel(0, effect=2)
    data.to_stata(path := tmp_path / "d.dta", write_index=False)
    model, out = "y ~ law + x | firm + year", tmp_path / "audit.tex"
    assert main(["audit", str(path), model, "law", "--panel", *PANEL, "--out", str(out)]) == 0

    expected = pr.audit(pr.feols(model, data, panel=PANEL), "law")
    assert capsys.readouterr().out == f"{expected}\n"
    assert out.read_text(encoding="utf-8") == expected.to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": None}, "Name the coefficient"),
        ({"coef": "x3"}, "x3"),
        ({"levels": ["stat"]}, "Did you mean 'state'"),
        ({"unit": "firm", "time": "firm"}, "twice"),
        ({"groups": 1}, "at least two"),
        ({"groups": "many"}, "whole number"),
        ({"alpha": 5}, "alpha"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(df, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.audit(pr.feols("y ~ x1 + x2", df), **{"coef": "x1", **options})


def test_a_grouping_in_the_data_is_tried_where_shocks_show(df):
    data, model = df.eval("y = y - x1"), "y ~ x1 + x2 | firm + year"
    report = pr.audit(pr.feols(model, data, cluster="firm", panel=PANEL), "x1")
    exact = pr.feols("y ~ x1 + x2 | firm + industry^year", data, singletons="keep").coef()["x1"]
    assert not report.survives
    assert report.checks.estimate["shocks"] == pytest.approx(exact)

    blind = pr.audit(pr.feols(model, data.drop(columns="industry"), panel=PANEL), "x1")
    assert "the bias that may remain could account for" in blind.checks.finding["shocks"]
    assert not blind.survives
    assert pr.audit(pr.feols(model, df.drop(columns="industry"), panel=PANEL), "x1").survives
