"""margins, nlcom, suest, estat, predict and tables, against statsmodels, SciPy and NumPy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats import diagnostic, outliers_influence, stattools

import panelreg as pr
from tests.stata.test_table_steps import run

RNG = np.random.default_rng(3)
DF = pd.DataFrame(RNG.normal(size=(60, 5)), columns=["x", "w", "z", "v", "e"]).assign(
    t=np.arange(60), g=np.arange(60) % 3, unit=np.arange(60) // 6
)
DF["x"] += DF["z"] + DF["v"] + DF["e"] / 2
DF["y"] = 1 + DF["x"] + DF["w"] * DF["g"] + DF["e"] * (1 + DF["g"]) + DF["unit"] / 3
OLS = smf.ols("y ~ x + w", DF).fit()


def after(command, estimation="regress y x w"):
    return pr.stata(f"tsset t\n{estimation}\n{command}", DF)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "estat hettest",
            lambda: diagnostic.het_breuschpagan(
                OLS.resid, np.c_[np.ones(60), OLS.fittedvalues], robust=False
            )[0],
        ),
        ("hettest, rhs iid", lambda: diagnostic.het_breuschpagan(OLS.resid, OLS.model.exog)[0]),
        ("estat imtest, white", lambda: diagnostic.het_white(OLS.resid, OLS.model.exog)[0]),
        ("estat ovtest", lambda: diagnostic.linear_reset(OLS, 4, use_f=True).fvalue),
        ("estat dwatson", lambda: stattools.durbin_watson(OLS.resid)),
        ("estat bgodfrey, lags(2)", lambda: diagnostic.acorr_breusch_godfrey(OLS, 2)[0]),
        ("estat durbinalt, lags(2) small", lambda: diagnostic.acorr_breusch_godfrey(OLS, 2)[2]),
        ("estat archlm", lambda: diagnostic.het_arch(OLS.resid, nlags=1)[0]),
    ],
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_tests_of_residuals(command, expected):
    assert after(command).statistic == pytest.approx(expected())


def test_vif_ic_and_standardised_coefficients():
    assert after("estat vif").to_frame().loc["x", "VIF"] == pytest.approx(
        1 / (1 - DF["x"].corr(DF["w"]) ** 2)
    )
    assert after("estat ic").to_frame().loc[".", ["AIC", "BIC"]].tolist() == pytest.approx(
        [OLS.aic, OLS.bic]
    )
    assert f"{DF['x'].corr(DF['y']):.7f}"[1:] in str(pr.stata("regress y x, beta", DF))


@pytest.mark.parametrize(("option", "kind"), [("", "nonrobust"), (", robust", "HC1")])
def test_tests_of_instruments(option, kind):
    first = smf.ols("x ~ w + z + v", DF).fit(cov_type=kind)
    control = smf.ols("y ~ x + w + u", DF.assign(u=first.resid)).fit(cov_type=kind)
    fit = f"ivregress 2sls y w (x = z v){option}"

    assert after("estat firststage", fit).statistic == pytest.approx(
        first.f_test("z = 0, v = 0").fvalue
    )
    assert after("estat endogenous", fit).statistic == pytest.approx(control.tvalues["u"] ** 2)
    hansen = pr.stata(f"ivreg2 y w (x = z v){option}", DF).stats["hansen_j" if option else "sargan"]
    assert after("estat overid", fit).statistic == pytest.approx(hansen)


def test_breusch_and_pagans_test_in_a_balanced_panel():
    share = (OLS.resid.groupby(DF["unit"]).sum() ** 2).sum() / OLS.ssr

    assert after("xttest0", "xtset unit\nxtreg y x w, re").statistic == pytest.approx(
        60 / 10 * (share - 1) ** 2
    )


def test_margins_are_linear_combinations():
    fit = "regress y c.x##c.x i.g##c.w"
    ols = smf.ols("y ~ x + I(x*x) + C(g)*w", DF).fit()

    def combination(**held):
        rows = DF.assign(**held)
        levels = [rows["g"] == 1, rows["g"] == 2]
        return np.mean(
            [
                rows["t"] * 0 + 1,
                *levels,
                rows["x"],
                rows["x"] ** 2,
                rows["w"],
                *(each * rows["w"] for each in levels),
            ],
            axis=1,
        )

    for command, name, weights in [
        ("margins g", "2.g", combination(g=2)),
        ("margins, at(x=(0 1))", "2._at", combination(x=1)),
        ("margins, dydx(g)", "1.g", combination(g=1) - combination(g=0)),
        ("margins, dydx(x) at(x=2)", "x", combination(x=2.5) - combination(x=1.5)),
        ("margins g, dydx(w)", "w:1.g", combination(g=1, w=1) - combination(g=1, w=0)),
        ("margins, at((mean) x)", "_cons", combination(x=DF["x"].mean())),
    ]:
        row, expected = after(command, fit).tidy().loc[name], ols.t_test(weights)
        assert row[["estimate", "se", "pvalue"]].tolist() == pytest.approx(
            [expected.effect[0], expected.sd[0, 0], float(expected.pvalue)]
        )


def test_nlcom_and_testnl():
    b, cov = OLS.params[["x", "w"]].to_numpy(), OLS.cov_params().loc[["x", "w"], ["x", "w"]]
    gradient = np.array([1 / b[1], -b[0] / b[1] ** 2])

    row = after("nlcom (ratio: _b[x]/_b[w]) (exp(_b[x]))").tidy().loc["ratio"]

    assert row[["estimate", "se"]].tolist() == pytest.approx(
        [b[0] / b[1], (gradient @ cov @ gradient) ** 0.5]
    )
    assert after("testnl _b[x]/_b[w] = 0").statistic == pytest.approx(row["tstat"] ** 2)


def test_suest_is_the_stacked_regression():
    stacked = pd.concat([DF.assign(second=0), DF.assign(y=DF["v"], second=1)])
    ols = smf.ols("y ~ x * second", stacked).fit(
        cov_type="cluster", cov_kwds={"groups": stacked["unit"], "use_correction": False}
    )
    script = "eststo a: reg y x\neststo b: reg v x\nsuest a b, cluster(unit)\n"

    for test in ("test [a_mean]x = [b_mean]x", "test [a_mean=b_mean]: x"):
        assert pr.stata(script + test, DF).statistic == pytest.approx(
            ols.tvalues["x:second"] ** 2 * 9 / 10
        )


def test_predictions():
    influence, dummies = outliers_influence.OLSInfluence(OLS), smf.ols("y ~ x + C(unit)", DF).fit()
    expected = {
        "reg y x w\npredict double p, stdp": OLS.get_prediction().se_mean,
        "reg y x w\npredict double p, rstudent": influence.resid_studentized_external,
        "reg y x w\npredict double p, cooksd": influence.cooks_distance[0],
        "areg y x, absorb(unit)\npredict double p, xbd": dummies.fittedvalues,
    }
    effects = dummies.fittedvalues - dummies.params["x"] * DF["x"]
    expected["reghdfe y x, absorb(unit) resid\npredict double p, d"] = effects - effects.mean()

    for script, values in expected.items():
        assert run(script, DF)["p"] == pytest.approx(list(values))


def test_descriptions():
    welch = stats.ttest_ind(DF["y"][DF["g"] == 0], DF["y"][DF["g"] == 1], equal_var=False)
    by_group = pr.stata("tabstat y, by(g) statistics(sd) nototal", DF).to_frame()

    assert pr.stata("ttest y if g < 2, by(g) unequal", DF).pvalue == pytest.approx(welch.pvalue)
    assert by_group["sd"].tolist() == pytest.approx(DF.groupby("g")["y"].std().tolist())
    assert pr.stata("summarize y, detail", DF).to_frame().loc["y", "kurtosis"] == pytest.approx(
        stats.kurtosis(DF["y"]) + 3
    )
    assert pr.stata("regress y x\nsummarize y", DF).nobs == 60


def test_esttab_with_cells_and_groups():
    table = pr.stata('estpost summarize y x\nesttab, cells("count mean(fmt(2))")', DF)
    assert table.to_frame().loc["x"].tolist() == pytest.approx([60, DF["x"].mean()])
    assert f" {DF['y'].mean():.2f}\n" in str(table)

    models = "eststo: reg y x w\neststo: reg y x\neststo: reg v x\n"
    text = str(
        pr.stata(
            models + 'esttab, cells(b(fmt(2)) p(par)) mgroups("Pay" "Hours", pattern(1 0 1))', DF
        )
    )
    assert text.index("Pay") < text.index("Hours") < text.index("(1)")
    assert f"{OLS.params['x']:.2f} " in text
