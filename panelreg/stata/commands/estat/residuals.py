"""Tests on the residuals of least squares."""

import itertools
import math

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.results.wald import TestResult
from panelreg.stata.commands.estat.fitted import Fitted, chi2_test, explained, f_test, net, tested
from panelreg.stata.readout import Readout, Row, Section, listing_of
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.scanning import number_list
from panelreg.support.distributions import chi2_p

_MOST_TERMS = 2_000
_CHI2 = (r"chi2\( <df> \) = <chi2>", r"F\( <df> , <df_r> \) = <F>", r"Prob > (?:chi2|F) = <p>")


def hettest(fit: Fitted) -> Readout:
    """Half the explained sum of squares of e²/σ² on z; with `iid`, N·R²."""
    options = fit.command.options
    kind, listed = (
        options.choice("NOrmal Iid FStat"),
        varlist.terms(fit.command.body, fit.dataset.names),
    )
    blocks = [fit.x] * options.flag("Rhs") + ([fit.block(listed)] if listed else [])
    scaled = fit.e**2 / np.mean(fit.e**2) - 1
    score, rank = explained(scaled, fit.ones, *(blocks or [fit.fitted - fit.fitted.mean()]))
    stats = chi2_test(score if kind == "iid" else score * np.mean(scaled**2) / 2, rank - 1)
    if kind == "fstat":
        stats = f_test(
            score / (fit.n - score) * (fit.n - rank) / (rank - 1), rank - 1, fit.n - rank
        )
    section = Section("Cook.Weisberg", (), _CHI2, stats)
    return tested("Breusch-Pagan test for heteroskedasticity", "constant variance", stats, section)


def ovtest(fit: Fitted) -> Readout:
    """The F test of the second to fourth powers of the fitted values."""
    scaled = (fit.fitted - fit.fitted.mean()) / (fit.fitted.std() or 1)
    score, rank = explained(fit.e, fit.x, scaled**2, scaled**3, scaled**4)
    if not (df := rank - fit.x.shape[1]):
        raise PanelregError("The powers of the fitted values are collinear with the regressors.")
    stats = f_test(score / (fit.n - score) * (fit.n - rank) / df, df, fit.n - rank)
    return tested(
        "Ramsey's RESET test",
        "no omitted variables",
        stats,
        Section("Ramsey RESET", (), _CHI2, stats),
    )


def imtest(fit: Fitted) -> Readout:
    """N·R² of e² − σ² on all products of regressors, of e³ − 3σ²e on X, and of e⁴ − 6σ²e² + 3σ⁴
    on the constant."""
    is_white, e, variance = fit.command.options.flag("WHite"), fit.e, np.mean(fit.e**2)
    fit.command.options.flag("Preserve")
    columns = [fit.ones, *(each - each.mean() for each in fit.x.T if np.ptp(each))]
    if len(columns) ** 2 > 2 * _MOST_TERMS:
        raise PanelregError(
            f"White's test may have at most {_MOST_TERMS:,} terms. Use estat hettest."
        )
    products = [a * b for a, b in itertools.combinations_with_replacement(columns, 2)]
    found = {
        "Heteroskedasticity": explained(e**2 - variance, *products),
        "Skewness": explained(e**3 - 3 * variance * e, *columns),
        "Kurtosis": (explained(e**4 - 6 * variance * e**2 + 3 * variance**2, fit.ones)[0], 2),
    }
    rows: list[Row] = [(name, chi2_test(score, rank - 1)) for name, (score, rank) in found.items()]
    rows.append(
        (
            "Total",
            chi2_test(
                sum(each["chi2"] for _, each in rows), int(sum(each["df"] for _, each in rows))
            ),
        )
    )
    sections = [Section("White's test", (), _CHI2, rows[0][1])] * is_white + [
        Section(r"Source \| chi2 df", rows)
    ]
    name, null = (
        ("White's test", "constant variance")
        if is_white
        else ("Information matrix test", "normal errors of constant variance")
    )
    return tested(name, null, rows[0 if is_white else -1][1], *sections)


def vif(fit: Fitted) -> Readout:
    columns = [c for c in fit.estimation.columns if not c.status][:-1]
    if not fit.estimation.model.has_constant or not columns:
        raise PanelregError("vif needs a model with a constant and some regressors.")
    factors = pd.Series(
        np.linalg.inv(np.atleast_2d(np.corrcoef(fit.x[:, :-1].T))).diagonal(),
        [c.name for c in columns],
    )
    if not any(len(c.term) > 1 or c.term[0].is_factor or c.term[0].shift for c in columns):
        factors = factors.sort_values(ascending=False, kind="stable")
    rows: list[Row] = [
        (str(name), {"VIF": value, "1/VIF": 1 / value}) for name, value in factors.items()
    ]
    rows.append(("Mean VIF", {"VIF": factors.mean()}))
    return Readout(listing_of(pd.DataFrame(dict(rows)).T), [Section(r"Variable \| VIF", rows)])


def dwatson(fit: Fitted) -> Readout:
    stats = {
        "dw": float(np.nansum((fit.e - fit.lagged(fit.e, 1)[:, 0]) ** 2) / (fit.e @ fit.e)),
        "k": fit.x.shape[1],
        "N": fit.n,
    }
    section = Section("Durbin.Watson", (), [r"statistic\( <k> , <N> \) = <dw>"], stats)
    return Readout(
        TestResult(
            "Durbin-Watson statistic",
            stats["dw"],
            None,
            math.nan,
            "d",
            "no serial correlation",
            stats,
        ),
        [section],
    )


def serial(fit: Fitted) -> Readout:
    """From e on X and its own lags, zero where missing: N·R² (bgodfrey), or their Wald statistic
    (durbinalt). archlm has N·R² of e² on its lags."""
    options, name = fit.command.options, fit.command.name
    is_small, rows = name != "archlm" and options.flag("Small"), []
    options.flag("force")
    for lags in map(int, number_list(options.text("Lags") or "1")):
        if name == "archlm":
            block = fit.lagged(fit.e**2, lags)
            squares = fit.e[known := np.isfinite(block).all(axis=1)] ** 2
            score, rank = explained(squares - squares.mean(), fit.ones[known], block[known])
        else:
            score, rank = explained(fit.e, fit.x, np.nan_to_num(fit.lagged(fit.e, lags)))
        score = score / (fit.n - score) * (fit.n - rank) if name == "durbinalt" else score
        rows.append(
            (
                str(lags),
                f_test(score / lags, lags, fit.n - rank) if is_small else chi2_test(score, lags),
            )
        )
    title = {
        "bgodfrey": "Breusch-Godfrey test",
        "durbinalt": "Durbin's alternative test",
        "archlm": "Engle's ARCH test",
    }[name]
    return tested(
        title,
        "no ARCH effects" if name == "archlm" else "no serial correlation",
        rows[-1][1],
        Section(r"lags\(p\) \|", rows),
    )


def xttest0(fit: Fitted) -> Readout:
    """LM = N²/(2(ΣT_i² − N)) · (Σ_i(Σ_t e_it)²/e'e − 1)², from the pooled regression's e."""
    units, known = (
        fit.dataset.groups([fit.estimation.model.panel.unit])[fit.rows],
        fit.estimation.statistics(),
    )
    outcome = fit.block([fit.estimation.model.equation.outcome])[:, 0]
    e = net(outcome, fit.x)[0]
    gap = np.sum(np.bincount(units, e) ** 2) / (e @ e) - 1
    lm = float(fit.n**2 * gap**2 / (2 * (np.sum(np.bincount(units) ** 2) - fit.n)))
    stats = {
        "chi2": lm if known["sigma_u"] else 0.0,
        "df": 1,
        "p": chi2_p(lm, 1) / 2 if known["sigma_u"] else 1.0,
    }
    spreads = {"outcome": outcome.std(ddof=1), "e": known["sigma_e"], "u": known["sigma_u"]}
    rows = [(name, {"Var": spread**2, "sd": spread}) for name, spread in spreads.items()]
    section = Section(
        r"\| Var sd = sqrt", rows, [r"chibar2\(01\) = <chi2>", "Prob > chibar2 = <p>"], stats
    )
    return tested("Breusch-Pagan test for random effects", "Var(u) = 0", stats, section)
