"""Marginal effects and nonlinear combinations."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import panelreg as pr
from tests.reference import around, wage_panel

PANEL = ("firm", "year")


@pytest.fixture(scope="module")
def wages():
    model = "lwage ~ exper + exper^2 + union*log(hours) + C(occ)*educ"
    return pr.feols(model, wage_panel(), weights="w", cluster="nr")


@pytest.mark.parametrize(
    ("case", "variable", "options"),
    [
        ("exper", "exper", {}),
        ("hours", "hours", {}),
        ("union", "union", {}),
        ("occ", "occ", {}),
        ("educ_over", "educ", {"over": "occ"}),
        ("hours_at", "hours", {"at": {"union": 1, "hours": 2000}}),
    ],
)
def test_against_r(wages, case, variable, options):
    found, expected = pr.margins(wages, variable, **options), around("margins")[case]
    assert found.coef().tolist() == pytest.approx(expected["estimate"], rel=1e-6)
    assert found.se().tolist() == pytest.approx(expected["se"], rel=1e-6)


def test_nlcom_against_r(wages):
    texts = {"peak": "-exper / (2*exper^2)", "other": "exp(_b[exper]) * log(-I(exper^2))"}
    for case, text in texts.items():
        assert wages.nlcom(text)[["estimate", "se"]].tolist() == pytest.approx(
            around("nlcom")[case], rel=1e-8
        )
    np.testing.assert_allclose(wages.nlcom("2*union - 1"), wages.lincom("2*union - 1"))
    with pytest.raises(pr.PanelregError, match="no value"):
        wages.nlcom("log(-exper)")


@pytest.mark.parametrize(
    "model", ["x1*x2 | firm + year", "center(x1)*scale(x2) | firm", "x1*x2 | fm(year)"]
)
def test_an_interaction_is_a_linear_combination(df, model):
    fit = pr.feols(f"y ~ {model}", df)
    plain = pr.feols(f"y ~ x1*x2 | {model.split('|')[1]}", df)
    found = pr.margins(fit, "x1", at={"x2": [-1, "mean", "p25"]})
    for value, (_, row) in zip(found.to_frame().x2, found.tidy().iterrows(), strict=True):
        np.testing.assert_allclose(
            row, plain.lincom(f"x1 + ({value:.15f})*x1:x2"), rtol=1e-7, atol=1e-12
        )
    assert found.to_frame().x2[1] == pytest.approx(df.x2.mean())


def test_polynomials_lags_text_and_standard_deviations(df):
    data = df.assign(kind=np.where(df.state > 25, "a", "b"))
    fit = pr.feols("y ~ poly(x1, 3) + l(x1) + kind:x2 | firm", data, panel=PANEL)
    raw = pr.feols("y ~ x1 + x1^2 + x1^3 + l(x1) + kind:x2 | firm", data, panel=PANEL).coef()
    used = data[fit.sample]
    slope = (
        raw["x1"] + 2 * raw["I(x1^2)"] * used.x1.mean() + 3 * raw["I(x1^3)"] * (used.x1**2).mean()
    )

    assert pr.margins(fit, ["x1", "l(x1)"]).coef().tolist() == pytest.approx(
        [slope, raw["l(x1, 1)"]]
    )
    assert pr.margins(fit, "x2", at={"kind": "b"}).coef().item() == pytest.approx(raw.iloc[-1])
    within = used.x1 - used.groupby("firm").x1.transform("mean")
    for per, values in (("sd", used.x1), ("within sd", within)):
        assert pr.margins(fit, "x1", per=per).coef().item() == pytest.approx(slope * values.std())


def test_it_serves_tables_tests_saving_and_plots(df, tmp_path):
    found = pr.margins(pr.feols("y ~ x1*x2", df), "x1", at={"x2": np.linspace(-2, 2, 9)})
    fit = pr.feols("y ~ x1*x2", df)
    first, last = found.coef().index[[0, -1]]

    assert found.test(f"{first} = {last}").pvalue == pytest.approx(fit.pvalue()["x1:x2"])
    assert "Size at x2=-2" in str(pr.etable(found, labels={"x1": "Size"}))
    found.save(tmp_path / "m.json")
    assert str(pr.load(tmp_path / "m.json")) == str(pickle.loads(pickle.dumps(found)))
    line = found.plot(Figure().subplots()).lines[0]
    np.testing.assert_allclose(line.get_xydata(), found.to_frame()[["x2", "estimate"]])


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("x1", {"variables": "x2"}, "No regressor holds"),
        ("x1 + (x1 > 0)", {}, "as a step"),
        ("state*x1 | firm", {"variables": "state"}, "not identified"),
        ("x1:x2 | firm[x1]", {"variables": "x1"}, "absorbed in firm"),
        ("log(year)", {"at": {"year": -1}}, "no value near"),
        ("x1*C(industry)", {"at": {"industry": 99}}, "no level 99"),
        ("x1", {"at": {"x1": [1, 1]}}, "twice"),
        ("x1", {"per": "within sd"}, "needs absorbed"),
    ],
)
@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
def test_refusals(df, model, arguments, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.margins(pr.feols(f"y ~ {model}", df), **arguments)
