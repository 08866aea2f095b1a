"""Each family against statsmodels' maximum likelihood with a dummy for every level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, special

import panelreg as pr
from panelreg.absorb import by_rows
from tests.dummies import dummies

pytestmark = pytest.mark.filterwarnings("ignore")
FAMILIES = {
    "poisson": sm.families.Poisson(),
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


def panel(seed, family, n_rows=400):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: rng.integers(n, size=n_rows) for name, n in zip("abcg", (14, 5, 3, 25), strict=True)}
    )
    data["x1"], data["x2"] = rng.normal(size=(2, n_rows)) + np.sin(data.a.to_numpy())
    data["w"], data["o"] = rng.uniform(0.3, 3, n_rows), rng.normal(0, 0.3, n_rows)
    data["kind"] = rng.integers(3, size=n_rows)
    index = 0.5 * data.x1 - 0.3 * data.x2 + np.cos(data.a) / 2 + data.b / 9 + data.o
    draws = {
        "poisson": rng.poisson(np.exp(index)),
        "gamma": rng.gamma(3, np.exp(index) / 3),
        "negbin": rng.poisson(rng.gamma(1.5, np.exp(index))),
    }
    return data.assign(y=draws.get(family, 1 * (rng.random(n_rows) < special.expit(index))))


def with_dummies(data, columns, effects):
    spanned = np.hstack([np.ones((len(data), 1)), *(dummies(data, name) for name in effects)])
    return np.column_stack([columns, linalg.orth(spanned) * np.sqrt(len(data))])


def rows_of(fit, data):
    return data.loc[fit.resid().dropna().index]


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.sampled_from(list(FAMILIES)),
    st.sampled_from(["", "a", "ab", "abc"]),
    st.booleans(),
)
def test_slopes_means_and_clustered_errors(seed, family, effects, is_weighted):
    data = panel(seed, family)
    formula = "y ~ x1 + x2" + f" | {' + '.join(effects)}" * bool(effects)
    options = {"offset": "o", "weights": "w"} if is_weighted else {}
    fit = pr.feglm(formula, data, family, cluster="g", **options)
    data = rows_of(fit, data)
    model = sm.GLM(
        data.y.to_numpy(),
        with_dummies(data, data[["x1", "x2"]], effects),
        FAMILIES[family],
        **({"offset": data.o.to_numpy(), "var_weights": data.w.to_numpy()} if is_weighted else {}),
    )
    best = model.fit(tol=1e-13, tol_criterion="params", maxiter=300)
    sums = dummies(data, "g").T @ model.score_obs(best.params, scale=1)
    influence = sums @ np.linalg.inv(model.hessian(best.params, scale=1, observed=True))
    errors = np.sqrt(np.square(influence).sum(axis=0) * len(sums) / (len(sums) - 1))
    np.testing.assert_allclose(fit.coef()[["x1", "x2"]], best.params[:2], atol=1e-8)
    np.testing.assert_allclose(fit.se()[["x1", "x2"]], errors[:2], rtol=1e-7)
    np.testing.assert_allclose(fit.predict(data), best.mu, rtol=1e-6)
    np.testing.assert_allclose(
        fit.predict(data, type="link"), FAMILIES[family].link(best.mu), atol=1e-6
    )


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("is_sorted", [True, False])
def test_three_effects_solved_on_the_rows(monkeypatch, is_sorted):
    monkeypatch.setattr(by_rows, "FEWEST_LEVELS", 0)
    data = panel(3, "poisson").sort_values("a" if is_sorted else "x1")
    formula, columns = "y ~ x1 + x2 + w + o + kind | a + b + c", ["x1", "x2", "w", "o", "kind"]
    passes, original = [], by_rows.RowSystem.times
    monkeypatch.setattr(
        by_rows.RowSystem, "times", lambda *given: passes.append(1) or original(*given)
    )
    design = with_dummies(data, data[columns], "abc")
    for fit, best in (
        (pr.fepois(formula, data), sm.Poisson(data.y, design).fit(tol=1e-13, disp=False)),
        (pr.feols(formula, data), sm.OLS(data.y, design).fit()),
    ):
        np.testing.assert_allclose(fit.coef(), best.params[:5], atol=1e-9)
        np.testing.assert_allclose(fit.se(), best.bse[:5], rtol=1e-8)
        np.testing.assert_allclose(fit.predict(data), best.predict(), atol=1e-7)
    assert passes


def test_negative_binomial_with_its_dispersion():
    data = panel(1, "negbin")
    fit = pr.fenegbin("y ~ x1 + x2 | a + b", data)
    model = sm.NegativeBinomial(data.y.to_numpy(), with_dummies(data, data[["x1", "x2"]], "ab"))
    best = model.fit(model.fit(maxiter=500, disp=False).params, "newton", disp=False)
    np.testing.assert_allclose(
        [*fit.coef(), fit.stats["alpha"]], best.params[[0, 1, -1]], rtol=1e-7
    )
    np.testing.assert_allclose([*fit.se(), fit.stats["alpha_se"]], best.bse[[0, 1, -1]], rtol=1e-6)
    assert fit.stats["loglik"] == pytest.approx(best.llf)


@pytest.mark.parametrize("family", ["poisson", "logit", "probit", "negbin"])
def test_margins_are_the_delta_method_with_dummies(family):
    data = panel(5, family)
    formula = "y ~ x1 * x2 + i(kind) | a + b"
    fit = pr.fenegbin(formula, data) if family == "negbin" else pr.feglm(formula, data, family)
    data = rows_of(fit, data)

    def design(**changes):
        rows = data.assign(**changes)
        columns = [rows.x1, rows.x2, rows.x1 * rows.x2, rows.kind == 1, rows.kind == 2]
        return with_dummies(data, np.column_stack(columns), "ab")

    kinds = {"poisson": sm.Poisson, "logit": sm.Logit, "probit": sm.Probit}
    model = kinds.get(family, sm.NegativeBinomial)(data.y.to_numpy(), design())
    best = model.fit(model.fit(maxiter=500, disp=False).params, "newton", disp=False)
    pairs = [
        (design(x1=data.x1 + 1e-4), design(x1=data.x1 - 1e-4), 2e-4),
        (design(kind=2), design(kind=0), 1),
    ]

    def effects(b):
        return np.array(
            [
                (model.predict(b, up) - model.predict(b, down)).mean() / step
                for up, down, step in pairs
            ]
        )

    slopes = sm.tools.numdiff.approx_fprime(best.params, effects, 1e-4, centered=True)
    found = pr.margins(fit, ["x1", "kind"])
    np.testing.assert_allclose(found.coef().iloc[[0, -1]], effects(best.params), rtol=1e-6)
    errors = np.sqrt(np.diag(slopes @ best.cov_params() @ slopes.T))
    np.testing.assert_allclose(found.se().iloc[[0, -1]], errors, rtol=1e-5)


def separated_rows(design, y, is_binary):
    """The most rows at a bound that one combination can push outwards, by a linear program."""
    at_bound = np.ones(y.size, bool) if is_binary else y == 0
    outwards, n = (design * np.where(y == 0, 1, -1)[:, None])[at_bound], at_bound.sum()
    best = optimize.linprog(
        np.r_[np.zeros(design.shape[1]), -np.ones(n)],
        np.hstack([-outwards, np.eye(n)]),
        np.zeros(n),
        np.hstack([design[~at_bound], np.zeros((y.size - n, n))]),
        np.zeros(y.size - n),
        [(None, None)] * design.shape[1] + [(0, 1)] * n,
    )
    return np.flatnonzero(at_bound)[best.x[design.shape[1] :] > 0.5]


@settings(max_examples=60)
@given(st.integers(0, 100_000), st.sampled_from(["poisson", "logit", "probit"]))
def test_the_separated_rows_are_those_of_a_linear_program(seed, family):
    rng = np.random.default_rng(seed)
    n_rows = 30 if family == "poisson" else 45
    data = pd.DataFrame({name: rng.integers(6, size=n_rows) for name in "ab"})
    data["x1"], data["x2"] = rng.integers(-1, 2, n_rows), 1.0 * (rng.random(n_rows) < 0.15)
    data["y"] = (rng.random(n_rows) < 0.4) * rng.integers(
        1, 5 if family == "poisson" else 2, n_rows
    )
    design = np.hstack([data[["x1", "x2"]], dummies(data, "a"), dummies(data, "b")])
    kept = data.index.difference(separated_rows(design, data.y.to_numpy(), family != "poisson"))
    try:
        fit = pr.feglm("y ~ x1 + x2 | a + b", data, family, singletons="keep")
    except pr.PanelregError:
        assert kept.size <= np.linalg.matrix_rank(design[kept]) if kept.size else True
    else:
        assert list(rows_of(fit, data).index) == list(kept)
        assert sum(n for n in fit.dropped.values() if isinstance(n, int)) == n_rows - kept.size


def test_the_jackknife_combines_the_halves_of_the_panel():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(60 * 12), 12)
    data = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=firm.size)})
    data["y"] = 1 * (data.x + rng.logistic(size=firm.size) > 0)

    def slope(rows):
        rows = rows[rows.groupby("firm").y.transform("std") > 0]
        design = with_dummies(rows, rows.x, ["firm", "year"])
        return sm.Logit(rows.y.to_numpy(), design).fit(disp=False).params[0]

    varying = np.flatnonzero(data.groupby("firm").y.std() > 0)
    splits = (
        year < 6,
        year >= 6,
        firm <= varying[(varying.size - 1) // 2],
        firm >= varying[varying.size // 2],
    )
    halves = [slope(data[rows]) for rows in splits]
    options = {"bias_correction": "jackknife", "panel": ("firm", "year")}
    fit = pr.feglm("y ~ x | firm + year", data, "logit", **options)
    assert fit.coef()["x"] == pytest.approx(3 * slope(data) - sum(halves) / 2, rel=1e-6)
