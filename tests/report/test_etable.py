"""What a table says. Figures are checked against statsmodels, or against the fit by name."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import panelreg as pr
from panelreg.report.numerals import number, probability


def rows(table, label, count=1):
    """Return the cells of the row with this label, and of the rows under it."""
    frame = table.to_frame()
    (start,) = np.flatnonzero(frame.index == label)
    found = frame.iloc[start : start + count].to_numpy().tolist()
    return found[0] if count == 1 else found


def terms(fits, **options):
    frame = pr.etable(fits, show=None, effects=False, stats=[], **options).to_frame()
    return list(frame.index[1:])


def words(table):
    return " ".join(str(table).split())


def test_every_kind_of_line_agrees_with_statsmodels(panel):
    other = smf.ols("y ~ x1 + x12", panel).fit()
    table = pr.etable(
        pr.feols("y ~ x1 + x12", panel), show=["se", "t", "p", "ci"], digits=5, alpha=0.1
    )
    low, high = other.conf_int(0.1).loc["x12"]
    assert other.pvalues.x12 > 0.1
    assert rows(table, "x12", 5) == [
        [f"{other.params.x12:.5f}"],
        [f"({other.bse.x12:.5f})"],
        [f"[{other.tvalues.x12:.2f}]"],
        [f"{{{other.pvalues.x12:.5f}}}"],
        [f"⟨{low:.5f}, {high:.5f}⟩"],
    ]
    assert rows(table, "Observations") == [f"{len(panel):,}"]
    assert rows(table, "R²") == [f"{other.rsquared:.5f}"]
    assert rows(table, "Adjusted R²") == [f"{other.rsquared_adj:.5f}"]
    assert "p-values in braces, 90% confidence intervals in angle brackets: iid" in words(table)


def test_six_clusters_give_five_degrees_of_freedom(panel):
    fit = pr.feols("y ~ x1 + x2", panel, cluster="region")
    b, se = fit.coef().x2, fit.se().x2
    p, margin = 2 * stats.t.sf(abs(b / se), 5), stats.t.ppf(0.975, 5) * se
    table = pr.etable(fit, show=["ci", "p"], digits=6, stars=[p * 1.01, p * 0.99])
    assert rows(table, "x2", 3) == [
        [f"{b:.6f}*"],
        [f"[{b - margin:.6f}, {b + margin:.6f}]"],
        [f"({p:.6f})"],
    ]


@pytest.mark.parametrize(
    ("stars", "sign", "note"),
    [
        (True, "***", "* p < 0.1, ** p < 0.05, *** p < 0.01"),
        ([0.001, 0.05], "**", "* p < 0.05, ** p < 0.001"),
        (0.05, "*", "* p < 0.05"),
        ({"+": 0.1, "a": 0.01}, "a", "+ p < 0.1, a p < 0.01"),
        ({0.1: "+"}, "+", "+ p < 0.1"),
        (False, "", "Standard errors in parentheses: iid."),
        (None, "", "Standard errors in parentheses: iid."),
    ],
)
def test_stars(pooled, stars, sign, note):
    table = pr.etable(pooled, stars=stars)
    assert rows(table, "x1") == [f"{pooled.coef().x1:.3f}{sign}"]
    assert str(table).splitlines()[-1] == note


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1529.8046, None, "1529.805"),
        (1529.8046, 4, "1529.8046"),
        (1529.8046, 2, "1529.80"),
        (1529.8046, 0, "1530"),
        (0.0, None, "0.000"),
        (-0.0, 4, "0.0000"),
        (0.0000123, None, "0.0000123"),
        (-0.0000123, 3, "-0.0000123"),
        (0.0123, 3, "0.012"),
        (0.09996, None, "0.100"),
        (0.12449, 2, "0.12"),
        (1.234e-12, None, "1.23e-12"),
        (123456789.4, None, "123456789"),
        (1.234e20, None, "1.23e+20"),
        (np.nan, None, ""),
    ],
)
def test_numbers_are_rounded_once(value, digits, text):
    assert number(value, digits) == text


@given(st.floats(allow_nan=False, allow_infinity=False), st.none() | st.integers(0, 8))
def test_only_zero_prints_as_zero(value, digits):
    shown = float(number(value, digits))
    assert np.sign(shown) == np.sign(value)
    if digits is None and 1e-300 < abs(value) < 1e300:
        assert shown == pytest.approx(value, rel=0.005, abs=0)


def test_a_small_p_value_is_a_bound():
    assert [probability(p) for p in (0, 0.0009, 0.001, 1)] == ["<0.001", "<0.001", "0.001", "1.000"]


def test_large_and_zero_coefficients_share_a_column():
    data = pd.DataFrame({"a": [1.0, 1, 0, 0], "b": [0.0, 0, 1, 1]})
    data["y"] = [1529.8045, 1529.8047, 0, 0]
    table = pr.etable(pr.feols("y ~ a + b - 1", data), digits=4, stars=False)
    assert (rows(table, "a"), rows(table, "b")) == (["1529.8046"], ["0.0000"])


def test_one_term_has_one_row_however_it_is_written(panel):
    formulas = ["y ~ x1 + x2:x12", "y ~ x12:x2 | firm | x1 ~ z"]
    first, second = (pr.feols(each, panel) for each in formulas)
    table = pr.etable([first, second], digits=6, stars=False)
    assert terms([first, second]) == ["x1", "x2:x12", "Intercept"]
    assert rows(table, "x1") == [f"{fit.coef().x1:.6f}" for fit in (first, second)]
    expected = [first.coef()["x2:x12"], second.coef()["x12:x2"]]
    assert rows(table, "x2:x12") == [f"{each:.6f}" for each in expected]
    assert terms(first, keep="x12:x2", labels={"x12:x2": "Both"}) == ["Both"]


def test_a_dropped_column_leaves_every_name_with_its_number(panel):
    with pytest.warns(pr.PanelregWarning):
        fit = pr.feols("y ~ x1 + twice + x2", panel.assign(twice=2 * panel.x1))
    assert terms(fit, drop="twice") == ["x1", "x2", "Intercept"]
    expected = smf.ols("y ~ x1 + x2", panel).fit().params.x2
    assert rows(pr.etable(fit, digits=6, stars=False), "x2") == [f"{expected:.6f}"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"keep": "x1"}, ["x1"]),
        ({"keep": ["x2", "x1"]}, ["x1", "x2"]),
        ({"keep": "x1*"}, ["x1", "x12", "x1:x2"]),
        ({"keep": "x?", "order": "x2"}, ["x2", "x1"]),
        ({"keep": re.compile("2$"), "drop": "*:*"}, ["x12", "x2"]),
        ({"keep": "C(treat)[T.1]"}, ["C(treat)[T.1]"]),
        ({"drop": ["treat", "x1", "_cons"]}, ["x12", "x2", "x1:x2"]),
        ({"keep": ["C(treat)", "Intercept"], "order": "Intercept"}, ["Intercept", "C(treat)[T.1]"]),
        ({"keep": "Size", "labels": {"x1": "Size", "absent": "A"}}, ["Size"]),
        ({"keep": "x1*", "labels": {"x1": "Size"}}, ["Size", "x12", "Size × x2"]),
        ({"keep": "treat", "labels": {"treat": "Treated"}}, ["Treated = 1"]),
        ({"keep": "x?", "labels": {"x1": "Same", "x2": "Same"}}, ["Same", "Same"]),
    ],
)
def test_choosing_terms(panel, options, expected):
    assert terms(pr.feols("y ~ x1 + x12 + x2 + C(treat) + x1:x2", panel), **options) == expected


@given(st.permutations(["x1", "x12", "x2"]))
def test_labels_estimates_and_errors_move_together(panel, order):
    fits = [pr.feols(f"y ~ {terms}", panel) for terms in ("x1 + x12 + x2", "x2 + x12 + x1")]
    labels = {"x1": "x2", "x2": "x1", "x12": "Noise"}
    table = pr.etable(fits, order=order, labels=labels, show=["se", "ci"], digits=5, stars=False)
    assert terms(fits, order=order, labels=labels)[:3] == [labels[name] for name in order]
    other = smf.ols("y ~ x1 + x12 + x2", panel).fit()
    for name in order:
        low, high = other.conf_int().loc[name]
        cells = [
            f"{other.params[name]:.5f}",
            f"({other.bse[name]:.5f})",
            f"[{low:.5f}, {high:.5f}]",
        ]
        assert rows(table, labels[name], 3) == [[cell, cell] for cell in cells]


def test_a_stata_file_brings_its_labels(panel, tmp_path):
    labels = {"y": "Leverage", "x1": "Size", "firm": "Company", "state": "State"}
    panel.to_stata(tmp_path / "p.dta", variable_labels=labels, write_index=False)
    fit = pr.feols("y ~ x1 + x2 + abs(x1) | firm", tmp_path / "p.dta", cluster="state")
    table = pr.etable(fit)
    assert terms(fit) == ["Size", "x2", "abs(Size)"]
    assert rows(table, "Dependent variable") == ["Leverage"]
    assert rows(table, "Company FE") == ["Yes"]
    assert "clustered by State" in words(table)
    assert terms(fit, labels={"x1": "Mine"})[0] == "Mine"
    assert terms(fit, labels=False)[0] == "x1"


def test_footer_follows_each_column(panel, pooled, within):
    two_way = within.with_vcov("cluster(firm, year)")
    table = pr.etable(
        [pooled, two_way, pr.feols("y ~ 1 | firm", panel), within.with_vcov("hetero")]
    )
    assert rows(table, "x1")[2] == rows(table, "Within R²")[0] == ""
    assert rows(table, "firm FE") == ["No", "Yes", "Yes", "Yes"]
    assert rows(table, "year FE") == ["No", "Yes", "No", "Yes"]
    assert rows(table, "Standard errors") == ["iid", "clustered", "iid", "robust"]
    assert rows(table, "Clustered by") == ["", "firm / year", "", ""]
    assert rows(table, "Clusters") == ["", f"{(panel.firm.value_counts() > 1).sum()} / 9", "", ""]
    assert "iid in (1) and (3); clustered by firm and year in (2); heterosk" in words(table)


def test_stars_follow_a_swapped_variance(pooled):
    clustered = pooled.with_vcov("cluster(region)")
    level = np.sqrt(pooled.pvalue().x2 * clustered.pvalue().x2)
    first, second = rows(pr.etable([pooled, clustered], stars=level), "x2")
    assert first == second + "*"


def test_effects_are_matched_by_what_they_absorb(panel):
    data = panel.assign(**{"a[1]": panel.state})
    parts = ["region^year", "year^region + region[x12]", "region[[x12]] + `a[1]`"]
    frame = pr.etable([pr.feols(f"y ~ x1 | {each}", data) for each in parts], stats=[]).to_frame()
    assert frame[frame["(1)"].isin(["Yes", "No"])].T.to_dict("list") == {
        "region^year FE": ["Yes", "Yes", "No"],
        "region FE": ["No", "Yes", "No"],
        "x12 slopes by region": ["No", "Yes", "Yes"],
        "a[1] FE": ["No", "No", "Yes"],
    }


def test_the_constant_beside_effects(panel):
    fit = pr.feols("y ~ x1 | region", panel)
    expected = panel.y.mean() - panel.x1.mean() * fit.coef().x1
    table = pr.etable(fit, constant=True, digits=6, stars=False)
    assert rows(table, "_cons", 2) == [[f"{expected:.6f}"], [f"({fit.constant().se:.6f})"]]
    assert terms(fit) == ["x1"]
    assert terms([pr.feols("y ~ x1", panel), fit], constant=True) == ["x1", "Intercept"]


def test_several_variances_under_one_estimate(panel, pooled):
    model = smf.ols("y ~ x1 + x2", panel)
    others = [
        model.fit(cov_type="HC1"),
        *(model.fit(cov_type="cluster", cov_kwds={"groups": panel[g]}) for g in ("firm", "year")),
        model.fit(),
        model.fit(cov_type="HC3"),
    ]
    vcov = ["hetero", {"CRV1": "firm"}, "cluster(year)", None, "hc3"]
    table = pr.etable(pooled, vcov=vcov, digits=6)
    shapes = ["({})", "[{}]", "{{{}}}", "⟨{}⟩", "(({}))"]
    assert rows(table, "x1", 6) == [
        [f"{others[0].params.x1:.6f}"],
        *(
            [shape.format(f"{x.bse.x1:.6f}") + "***"]
            for shape, x in zip(shapes, others, strict=True)
        ),
    ]
    assert "in braces: clustered by year" in words(table)
    assert "in double parentheses: heteroskedasticity-robust (HC3)" in words(table)
    assert "in parentheses: White." in words(pr.etable(pooled, vcov={"White": "hetero"}))
    assert "clustered by firm" in words(pr.etable(pooled, vcov={"CRV1": "firm"}))


def test_p_values_from_other_tests(pooled, within):
    wild = SimpleNamespace(name="wild bootstrap", coefficient="x1", pvalue=0.0421)
    table = pr.etable([pooled, within], pvalues=[{"x2": 0.5}, [wild, {"x2": 0}]])
    assert rows(table, "x1", 3)[2] == ["", "{0.042}"]
    assert rows(table, "x2", 3)[2] == ["[0.500]", "[<0.001]"]
    assert "Other p-values in brackets. p-values (wild bootstrap) in braces." in words(table)
    titled = pr.etable([pooled, within], pvalues={"Webb": [wild, None]})
    assert rows(titled, "x1", 3)[2] == ["[0.042]", ""]
    assert "p-values (Webb) in brackets" in words(titled)
    for alone in (wild, [wild], {"x1": 0.0421}, pd.Series({"x1": 0.0421})):
        assert rows(pr.etable(pooled, pvalues=alone), "x1", 3)[2] == ["[0.042]"]


def test_a_bootstrap_stands_under_its_coefficient_and_names_a_null_other_than_zero(panel):
    fit = pr.feols("y ~ x1 + x12", panel, cluster="region")
    zero, other = (pr.wild_bootstrap(fit, null) for null in ("x12", "x1 = 1.7"))
    table = pr.etable(fit, pvalues=[zero, other])
    assert rows(table, "x12", 3)[2] == [f"[{zero.pvalue:.3f}]"]
    assert rows(table, "x1", 3)[2] == [f"{{{other.pvalue:.3f}}}"]
    assert f"({zero.name}) in brackets" in words(table)
    assert "H0: x1 = 1.7) in braces" in words(table)


def test_stata_fits_share_rows_with_others(panel):
    data = panel.assign(third=panel.year % 3)
    ours = pr.feols("y ~ x1*x2 + C(third) + l(z) | region", data, panel=("firm", "year"))
    theirs = pr.stata("xtset firm year\nreghdfe y L.z i.third c.x2##c.x1, absorb(region)", data)
    frame = pr.etable([ours, theirs], constant=True, stats=["nobs", "r2"], digits=6).to_frame()
    assert "_cons" in frame.index
    assert frame["(1)"].tolist() == frame["(2)"].tolist()


def test_own_rows_and_statistics(pooled, within):
    test = within.test(f"x2 = {within.coef().x2 + within.se().x2}")
    table = pr.etable(
        [pooled, within],
        rows={"A": [None, test], "B": [True, "n/a"], "C": np.array([2005, 12345]), "D": 0.25},
        stats={"rmse": None, "nobs": "N", "f_p": None, "r2_between": None},
        labels={"Yes": "X", "firm FE": "Firm dummies"},
    )
    assert table.to_frame().loc["Firm dummies":].T.to_dict("list") == {
        "Firm dummies": ["No", "X"],
        "year FE": ["No", "X"],
        "A": ["", f"{test.pvalue:.3f}"],
        "B": ["X", "n/a"],
        "C": ["2005", "12,345"],
        "D": ["0.250", "0.250"],
        "RMSE": [f"{fit.stats['rmse']:.3f}" for fit in (pooled, within)],
        "N": [f"{fit.stats['nobs']:,}" for fit in (pooled, within)],
        "F, p-value": ["<0.001", "<0.001"],
        "Between R²": ["", ""],
    }
    every = pr.etable(within, stats=list(within.stats), effects=False, keep=[]).to_frame()
    assert len(every) == 1 + len(within.stats)


def test_estimators_samples_and_weights_are_made_plain(panel, pooled, within):
    others = [pr.feols(f"y ~ x1 + x2 | {each}", panel) for each in ("re(firm)", "fm(year)")]
    estimators = rows(pr.etable([pooled, within, *others]), "Estimator")
    assert estimators[:2] == ["OLS", "Fixed effects"]
    assert [each[:4] for each in estimators[2:]] == ["Rand", "Fama"]
    means = pr.etable([others[1], pr.feols("y ~ x1 | mg(region)", panel)])
    assert (rows(means, "Periods"), rows(means, "Units")) == (["9", ""], ["", "6"])
    assert "Estimator" not in str(pr.etable([pooled, within]))
    table = pr.etable([pooled, pr.feols("y ~ x1", panel, split="treat", weights="state")])
    assert rows(table, "Sample") == ["all", "treat = 0", "treat = 1"]
    assert rows(table, "Weights") == ["", "state (aweights)", "state (aweights)"]
    swapped = pr.feols("y ~ x1 | firm", panel, convention="areg")
    assert "Convention: reghdfe in (1); areg in (2)." in words(pr.etable([within, swapped]))


def test_titles_and_headers(pooled, within):
    assert list(pr.etable({"OLS": pooled, 2: within}).to_frame()) == ["OLS", "2"]
    assert list(pr.etable([pooled] * 2, titles=["A", "A"]).to_frame()) == ["(1) A", "(2) A"]
    fits = [pooled, within, within]
    expected = pr.etable({"": [pooled], "Within": [within, within]}).to_latex()
    assert r" &  & \multicolumn{2}{c}{Within} \\" + "\n" + r"\cmidrule(lr){3-4}" in expected
    for headers in ({"": 1, "Within": 2}, [None, "Within", "Within"], [("", 1), ("Within", 2)]):
        assert pr.etable(fits, headers=headers).to_latex() == expected
    stacked = pr.etable(fits, headers=[{"All": 3}, ["a", "b", "b"]]).to_frame()
    assert stacked.iloc[:2].to_numpy().tolist() == [["All"] * 3, ["a", "b", "b"]]


def test_panels_keep_their_own_rows(panel, pooled, within):
    other = pr.feols("x2 ~ z", panel)
    table = pr.etable(
        {"Main": [pooled, within], "Placebo": other},
        panels=True,
        rows={"Run": [1, 2, 3]},
        keep=["x1", "z"],
    )
    frame = table.to_frame()
    first, second = frame.loc[:"Panel B: Placebo"], frame.loc["Panel B: Placebo":]
    assert frame.index[0] == "Panel A: Main"
    assert first.loc["Run"].tolist() == ["1", "2"]
    assert second.loc["Run"].tolist() == ["3", ""]
    assert second.loc["Dependent variable"].tolist() == ["x2", ""]
    assert second.loc["z"].iloc[0].startswith(f"{other.coef().z:.2f}"[:-1])
    assert {"x1", "firm FE"} <= set(first.index) - set(second.index)
    assert "iid in A(1) and B(1); clustered by firm in A(2)" in words(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fits": []}, "no fits"),
        ({"fits": "y ~ x"}, "not str"),
        ({"fits": [None]}, "not NoneType"),
        ({"fits": pd.DataFrame({"a": [1]})}, "not DataFrame"),
        ({"keep": "X1"}, "Did you mean 'x1'"),
        ({"drop": 3}, "names or patterns"),
        ({"order": "^x"}, "re.compile"),
        ({"labels": ["a"]}, "must map names"),
        ({"show": "errors"}, "show takes"),
        ({"stars": [10, 5, 1]}, "between 0 and 1"),
        ({"stars": "yes"}, "between 0 and 1"),
        ({"stars": [0.1, 0.1]}, "different levels"),
        ({"digits": -1}, "decimals"),
        ({"digits": 2.5}, "decimals"),
        ({"alpha": 95}, "alpha"),
        ({"titles": ["one"]}, "2 in all, but has 1"),
        ({"headers": {"A": 3}}, "add up to the 2"),
        ({"headers": {"A": "x"}}, "whole numbers"),
        ({"panels": ["A", "B"]}, "True or False"),
        ({"rows": {"A": [1]}}, "The row 'A'"),
        ({"rows": {"A": [[1], [2]]}}, "not list"),
        ({"rows": [1, 2]}, "must map each title"),
        ({"stats": ["r2adj"]}, "Did you mean 'r2_adj'"),
        ({"pvalues": {"x1": 0.1}}, "one entry for each fit"),
        ({"pvalues": [{"x3": 0.1}, None]}, "fit 1 has no coefficient 'x3'"),
        ({"pvalues": [{"x1": 4}, None]}, r"in \[0, 1\]"),
        ({"pvalues": [0.1, 0.2]}, "not float"),
        ({"pvalues": [[{"x1": 0.1}, {"x1": 0.2}], None]}, "two p-values"),
        ({"pvalues": [SimpleNamespace(pvalue=0.1, coefficient=None), None]}, "Give it a row"),
        ({"vcov": "clustr(firm)"}, "cluster"),
        ({"label": "a}b"}, "key for LaTeX"),
        ({"label": {"x1": "Size"}}, "labels="),
        ({"file": "table.pdf"}, r"\.tex, \.md"),
        ({"file": 3}, "as a path"),
    ],
)
def test_bad_arguments_are_explained(pooled, within, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.etable(**{"fits": [pooled, within], **options})


def test_a_factor_with_all_its_levels_is_kept_by_its_name(panel):
    fit = pr.feols("y ~ 0 + kind + x1", panel.assign(kind=np.where(panel.treat, "big", "small")))
    rows = pr.etable(fit, keep="kind", labels={"kind": "Size"}, show=None).to_frame().index
    assert [row for row in rows if "Size" in row or row == "x1"] == ["Size = big", "Size = small"]


def test_effects_with_one_label_share_a_row(panel):
    fits = [pr.feols(f"y ~ x1 | {each}", panel) for each in ("firm", "state", "year")]
    frame = pr.etable(fits, labels={"firm": "Unit", "state": "Unit"}).to_frame()
    assert frame.loc[["Unit FE"]].to_numpy().tolist() == [["Yes", "Yes", "No"]]


def test_labels_read_as_a_papers(tmp_path):
    data = pr.example_data().assign(kind=lambda data: 1 + data.firm % 2)
    data.to_stata(
        tmp_path / "p.dta",
        write_index=False,
        variable_labels={"x1": "Cash flow", "x2": "Wage", "kind": "Listing"},
        value_labels={"kind": {1: "Private", 2: "Public"}},
    )
    model = "y ~ x1^2 + d(x2) + l(x1) + f(x1, 2) + C(kind) - 1 | year"
    assert terms(pr.feols(model, tmp_path / "p.dta", panel=("firm", "year"))) == [
        "Cash flow²",
        "Δ Wage",
        "Cash flow (t−1)",
        "Cash flow (t+2)",
        "Listing = Public",
    ]


def test_controls_counts_and_the_mean_are_one_argument_each():
    data = pr.example_data()
    fits = pr.feols("y ~ x1 + csw0(x2, x2^2) | year", data, subset="state < 20")
    table = pr.etable(fits, controls=["x2", "I(x2^2)"], count={"Firms": "firm"}, outcome_mean=True)
    used = data[data.state < 20]
    assert rows(table, "Controls") == ["No", "Some", "Yes"]
    assert rows(table, "Firms") == [str(used.firm.nunique())] * 3
    assert float(rows(table, "Mean of the outcome")[0]) == pytest.approx(used.y.mean(), rel=5e-3)
    assert "x2" not in table.to_frame().index


def test_a_lincom_shows_its_estimate_and_error(panel):
    theirs = smf.ols("y ~ x1 + x2", panel).fit().t_test("x1 + 2*x2")
    fit = pr.feols("y ~ x1 + x2", panel)
    table = pr.etable(
        fit, fit, rows={"Sum": [None, fit.lincom("x1 + 2*x2")]}, digits=4, stars=False
    )
    assert rows(table, "Sum", 2) == [
        ["", f"{theirs.effect.item():.4f}"],
        ["", f"({theirs.sd.item():.4f})"],
    ]


def test_digits_can_be_strict(panel):
    fit = pr.feols("y ~ x1", panel.assign(x1=panel.x1 * 1e6))
    assert rows(pr.etable(fit, digits="3f", stars=False), "x1", 2) == [["0.000"], ["(0.000)"]]
    assert float(rows(pr.etable(fit, digits=3, stars=False), "x1")[0]) != 0


def test_shared_clustering_is_stated_once(panel):
    fits = pr.feols("y ~ csw(x1, x2)", panel, cluster="state")
    assert words(pr.etable(fits)).lower().count("clustered by") == 1
    assert rows(pr.etable(fits, legend=False), "Clustered by") == ["state"] * 2
