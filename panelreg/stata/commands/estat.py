"""estat, and the older commands for the same tests."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.results.wald import TestResult
from panelreg.stata.models.design import Design
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.readout import Readout, Row, Section, listing_of
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.operators import Shift
from panelreg.stata.syntax.scanning import number_list, spelled_out
from panelreg.stata.table.dataset import Dataset
from panelreg.support.arrays import Floats
from panelreg.support.distributions import chi2_p, f_p, wald_statistic

_MOST_TERMS = 2_000
_CHI2 = (r"chi2\( <df> \) = <chi2>", r"F\( <df> , <df_r> \) = <F>", r"Prob > (?:chi2|F) = <p>")


def _net(outcome: Floats, *blocks: Floats) -> tuple[Floats, int]:
    """Return the residuals of least squares on the blocks' columns, and their rank."""
    block = np.column_stack(blocks)
    block = block / np.where((sizes := np.linalg.norm(block, axis=0)) > 0, sizes, 1)
    coef, _, rank, _ = np.linalg.lstsq(block, outcome, rcond=1e-9)
    return outcome - block @ coef, int(rank)


def _explained(outcome: Floats, *blocks: Floats) -> tuple[float, int]:
    """Return N times the uncentred R², and the rank."""
    left, rank = _net(outcome, *blocks)
    return len(outcome) * float(1 - left @ left / (outcome @ outcome)), rank


def _chi2(statistic: float, df: int) -> dict[str, float]:
    return {"chi2": statistic, "df": df, "p": chi2_p(statistic, df)}


def _f(statistic: float, df: int, df_r: int) -> dict[str, float]:
    return {"F": statistic, "df": df, "df_r": df_r, "p": f_p(statistic, df, df_r)}


def _tested(name: str, null: str, stats: Mapping[str, float], *sections: Section) -> Readout:
    law = "F" if "F" in stats else "chi2"
    df = (stats["df"], stats["df_r"]) if law == "F" else stats["df"]
    return Readout(TestResult(name, stats[law], df, stats["p"], law, null, stats), sections)


@dataclass
class _Fitted:
    """The last fit on its own rows: X (n, k) with the constant, and the residuals (n,)."""

    estimation: Estimation
    dataset: Dataset
    command: Command

    def __post_init__(self) -> None:
        if self.estimation.weight_kind:
            raise PanelregError(f"{self.command.name} is not supported after a fit with weights.")
        self.rows, self.x = self.estimation.regressors_on(self.dataset)
        self.e = self.estimation.residuals(self.dataset)[self.rows]
        self.ones, self.n = np.ones(len(self.e)), len(self.e)
        self.fitted = self.x @ self.estimation.fit.coef().to_numpy()

    def block(self, terms: Sequence[varlist.Term]) -> Floats:
        design = Design(self.dataset, terms)
        columns = [design.values(c)[self.rows] for c in design.columns(terms, self.rows)]
        if not np.isfinite(block := np.column_stack([self.ones, *columns])[:, 1:]).all():
            raise PanelregError(
                "A variable of the test is missing in the fit's sample. Fit without those rows."
            )
        return block

    def lagged(self, values: Floats, lags: int) -> Floats:
        if (
            self.dataset.panel.unit
            and len(np.unique(self.dataset.groups([self.dataset.panel.unit])[self.rows])) > 1
        ):
            raise PanelregError(
                f"{self.command.name} is for one time series, and the sample has several units."
            )
        if not 0 < lags < self.n:
            raise PanelregError("lags() must lie between 1 and the number of rows.")
        spread = np.full(len(self.rows), np.nan)
        spread[self.rows] = values
        return np.column_stack(
            [self.dataset.shifted(spread, Shift(lag))[self.rows] for lag in range(1, lags + 1)]
        )


def _hettest(fit: _Fitted) -> Readout:
    """Half the explained sum of squares of e²/σ² on z; with `iid`, N·R²."""
    options = fit.command.options
    kind, listed = (
        options.choice("NOrmal Iid FStat"),
        varlist.terms(fit.command.body, fit.dataset.names),
    )
    blocks = [fit.x] * options.flag("Rhs") + ([fit.block(listed)] if listed else [])
    scaled = fit.e**2 / np.mean(fit.e**2) - 1
    score, rank = _explained(scaled, fit.ones, *(blocks or [fit.fitted - fit.fitted.mean()]))
    stats = _chi2(score if kind == "iid" else score * np.mean(scaled**2) / 2, rank - 1)
    if kind == "fstat":
        stats = _f(score / (fit.n - score) * (fit.n - rank) / (rank - 1), rank - 1, fit.n - rank)
    section = Section("Cook.Weisberg", (), _CHI2, stats)
    return _tested("Breusch-Pagan test for heteroskedasticity", "constant variance", stats, section)


def _ovtest(fit: _Fitted) -> Readout:
    """The F test of the second to fourth powers of the fitted values."""
    scaled = (fit.fitted - fit.fitted.mean()) / (fit.fitted.std() or 1)
    score, rank = _explained(fit.e, fit.x, scaled**2, scaled**3, scaled**4)
    if not (df := rank - fit.x.shape[1]):
        raise PanelregError("The powers of the fitted values are collinear with the regressors.")
    stats = _f(score / (fit.n - score) * (fit.n - rank) / df, df, fit.n - rank)
    return _tested(
        "Ramsey's RESET test",
        "no omitted variables",
        stats,
        Section("Ramsey RESET", (), _CHI2, stats),
    )


def _imtest(fit: _Fitted) -> Readout:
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
        "Heteroskedasticity": _explained(e**2 - variance, *products),
        "Skewness": _explained(e**3 - 3 * variance * e, *columns),
        "Kurtosis": (_explained(e**4 - 6 * variance * e**2 + 3 * variance**2, fit.ones)[0], 2),
    }
    rows: list[Row] = [(name, _chi2(score, rank - 1)) for name, (score, rank) in found.items()]
    rows.append(
        (
            "Total",
            _chi2(sum(each["chi2"] for _, each in rows), int(sum(each["df"] for _, each in rows))),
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
    return _tested(name, null, rows[0 if is_white else -1][1], *sections)


def _vif(fit: _Fitted) -> Readout:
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


def _dwatson(fit: _Fitted) -> Readout:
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


def _serial(fit: _Fitted) -> Readout:
    """From e on X and its own lags, zero where missing: N·R² (bgodfrey), or their Wald statistic
    (durbinalt). archlm has N·R² of e² on its lags."""
    options, name = fit.command.options, fit.command.name
    is_small, rows = name != "archlm" and options.flag("Small"), []
    options.flag("force")
    for lags in map(int, number_list(options.text("Lags") or "1")):
        if name == "archlm":
            block = fit.lagged(fit.e**2, lags)
            squares = fit.e[known := np.isfinite(block).all(axis=1)] ** 2
            score, rank = _explained(squares - squares.mean(), fit.ones[known], block[known])
        else:
            score, rank = _explained(fit.e, fit.x, np.nan_to_num(fit.lagged(fit.e, lags)))
        score = score / (fit.n - score) * (fit.n - rank) if name == "durbinalt" else score
        rows.append(
            (str(lags), _f(score / lags, lags, fit.n - rank) if is_small else _chi2(score, lags))
        )
    title = {
        "bgodfrey": "Breusch-Godfrey test",
        "durbinalt": "Durbin's alternative test",
        "archlm": "Engle's ARCH test",
    }[name]
    return _tested(
        title,
        "no ARCH effects" if name == "archlm" else "no serial correlation",
        rows[-1][1],
        Section(r"lags\(p\) \|", rows),
    )


def _instruments(fit: _Fitted) -> tuple[Floats, Floats, Floats]:
    """Return the endogenous regressors, the exogenous ones and the excluded instruments."""
    equation = fit.estimation.model.equation
    is_endogenous = np.array(
        [c.term in equation.endogenous for c in fit.estimation.columns if not c.status]
    )
    return fit.x[:, is_endogenous], fit.x[:, ~is_endogenous], fit.block(equation.instruments)


def _added_f(fit: _Fitted, outcome: Floats, kept: Floats, added: Floats) -> dict[str, float]:
    """Return the F of further columns, with the fit's kind of variance and regress's scaling."""
    errors, (left, rank) = fit.estimation.model.errors, _net(outcome, kept, added)
    before, count = _net(outcome, kept) if kept.size else (outcome, 0)
    df, df_r = rank - count, fit.n - rank
    if errors.kind == "iid":
        return _f(float(before @ before / (left @ left) - 1) * df_r / df, df, df_r)
    if errors.kind not in ("hetero", "cluster"):
        raise PanelregError(f"{fit.command.name} is not supported after a fit with these errors.")
    basis = np.linalg.svd(_net(added, kept)[0] if kept.size else added, full_matrices=False)[0][
        :, :df
    ]
    scores, scale = basis * left[:, None], fit.n / df_r
    if errors.clusters:
        scores = (
            pd.DataFrame(scores)
            .groupby(fit.dataset.groups(errors.clusters[0])[fit.rows])
            .sum()
            .to_numpy()
        )
        scale, df_r = len(scores) / (len(scores) - 1) * (fit.n - 1) / df_r, len(scores) - 1
    return _f(wald_statistic(basis.T @ outcome, scale * scores.T @ scores) / df, df, df_r)


def _firststage(fit: _Fitted) -> Readout:
    fit.command.options.ignore("all forcenonrobust")
    endogenous, exogenous, excluded = _instruments(fit)
    if endogenous.shape[1] != 1:
        raise PanelregError(
            "estat firststage is supported for one endogenous regressor. Use ivreg2."
        )
    outcome, has_constant = endogenous[:, 0], fit.estimation.model.has_constant
    (left, rank), before = _net(outcome, exogenous, excluded), _net(outcome, exogenous)[0]
    unexplained = float(left @ left / np.sum((outcome - has_constant * outcome.mean()) ** 2))
    stats = _added_f(fit, outcome, exogenous, excluded)
    shares = {
        "r2": 1 - unexplained,
        "r2_a": 1 - unexplained * (fit.n - has_constant) / (fit.n - rank),
        "r2_partial": float(1 - left @ left / (before @ before)),
    }
    stats |= shares | {
        "mineig": shares["r2_partial"] / (1 - shares["r2_partial"]) * (fit.n - rank) / stats["df"]
    }
    row = ("the first stage", shares | {"F": stats["F"], "p": stats["p"]})
    section = Section(
        "First-stage regression summary",
        [row],
        [r"F\( <df> , <df_r> \)", "Minimum eigenvalue statistic = <mineig>"],
        stats,
    )
    return _tested("First stage", "the instruments are irrelevant", stats, section)


def _lines(anchor: str, tests: Mapping[str, Mapping[str, float]]) -> list[Section]:
    tail = r"[^=\n]*(?:chi2\( <df> \) = <chi2>|F\( <df_f> , <df_r> \) = <F>) \(p = <p>\)"
    return [
        Section(anchor, (), [title + tail], {**stats, "df_f": stats["df"]})
        for title, stats in tests.items()
    ]


def _endogenous(fit: _Fitted) -> Readout:
    """The first stages' residuals v join the least-squares regression: Durbin's N·R², and the F."""
    endogenous, exogenous, excluded = _instruments(fit)
    added, outcome = _net(endogenous, exogenous, excluded)[0], fit.fitted + fit.e
    plain, kind = _net(outcome, fit.x)[0], fit.estimation.model.errors.kind
    stats = _added_f(fit, outcome, fit.x, added)
    tests = {"Wu.Hausman" if kind == "iid" else "Robust regression": stats}
    if kind == "iid":
        tests["Durbin"] = _chi2(_explained(plain, fit.x, added)[0], int(stats["df"]))
    elif kind == "hetero":
        tests["Robust score"] = _chi2(
            _explained(fit.ones, _net(added, fit.x)[0] * plain[:, None])[0], int(stats["df"])
        )
    scores = {
        f"score_{key}": value for each in list(tests.values())[1:] for key, value in each.items()
    }
    return _tested(
        "Test of endogeneity",
        "the regressors are exogenous",
        stats | scores,
        *_lines("Tests of endogeneity", tests),
    )


def _overid(fit: _Fitted) -> Readout:
    """Sargan's N·R² of e on the instruments, Basmann's form of it, or Wooldridge's robust score."""
    endogenous, exogenous, excluded = _instruments(fit)
    sargan, rank = _explained(fit.e, exogenous, excluded)
    if not (df := rank - fit.x.shape[1]):
        raise PanelregError("The model is exactly identified, so there is no restriction to test.")
    kind = fit.estimation.model.errors.kind
    if kind == "iid" or fit.command.options.flag("forcenonrobust"):
        tests = {
            "Sargan": _chi2(sargan, df),
            "Basmann": _chi2(sargan * (fit.n - rank) / (fit.n - sargan), df),
        }
    elif kind == "hetero":
        spare = _net(excluded, exogenous, endogenous - _net(endogenous, exogenous, excluded)[0])[0]
        basis = np.linalg.svd(spare, full_matrices=False)[0][:, :df]
        tests = {"Score": _chi2(_explained(fit.ones, basis * fit.e[:, None])[0], df)}
    else:
        raise PanelregError(
            "estat overid is not available with these errors, as in Stata. Use ivreg2."
        )
    return _tested(
        "Test of overidentifying restrictions",
        "the instruments are valid",
        next(iter(tests.values())),
        *_lines("of overidentifying restrictions", tests),
    )


def _xttest0(fit: _Fitted) -> Readout:
    """LM = N²/(2(ΣT_i² − N)) · (Σ_i(Σ_t e_it)²/e'e − 1)², from the pooled regression's e."""
    units, known = (
        fit.dataset.groups([fit.estimation.model.panel.unit])[fit.rows],
        fit.estimation.statistics(),
    )
    outcome = fit.block([fit.estimation.model.equation.outcome])[:, 0]
    e = _net(outcome, fit.x)[0]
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
    return _tested("Breusch-Pagan test for random effects", "Var(u) = 0", stats, section)


def _ic(estimation: Estimation) -> Readout:
    known = estimation.scalars()
    if "ll" not in known:
        raise PanelregError(f"estat ic is not supported after {estimation.model.family}.")
    n, ll, df = known["N"], known["ll"], known["rank"]
    row = {
        "N": n,
        "ll(null)": known.get("ll_0", math.nan),
        "ll(model)": ll,
        "df": df,
        "AIC": 2 * (df - ll),
        "BIC": df * math.log(n) - 2 * ll,
    }
    return Readout(
        listing_of(pd.DataFrame([row], ["."])), [Section(r"Model \| (?:N|Obs) ll", [(".", row)])]
    )


# Capitals mark the shortest abbreviation. Each comes with the command that it must follow.
_TESTS: dict[str, tuple[Callable[[_Fitted], Readout], str]] = {
    "HETTest": (_hettest, "regress"),
    "OVTest": (_ovtest, "regress"),
    "IMTest": (_imtest, "regress"),
    "vif": (_vif, "regress"),
    "DWAtson": (_dwatson, "regress"),
    "dwstat": (_dwatson, "regress"),
    "BGOdfrey": (_serial, "regress"),
    "DURbinalt": (_serial, "regress"),
    "ARCHlm": (_serial, "regress"),
    "FIRSTstage": (_firststage, "ivregress"),
    "ENDOGenous": (_endogenous, "ivregress"),
    "OVERid": (_overid, "ivregress"),
    "xttest0": (_xttest0, "xtreg re"),
}
OLD_NAMES = (
    "hettest",
    "ovtest",
    "imtest",
    "vif",
    "dwstat",
    "bgodfrey",
    "durbina",
    "archlm",
    "xttest0",
)


def estat(command: Command, session: Session) -> Readout:
    command.allow()
    word, rest = (
        first_word(command.body) if command.name == "estat" else (command.name, command.body)
    )
    estimation, tests = session.estimate(), {name.lower(): each for name, each in _TESTS.items()}
    if word == "ic":
        readout = _ic(estimation)
    elif (name := spelled_out(word, _TESTS)) is None:
        raise PanelregError(f"estat {word} is not supported. {suggestion(word, ['ic', *tests])}")
    elif estimation.model.family != tests[name][1] or (rest and name != "hettest"):
        raise PanelregError(
            f"{name} is supported after {tests[name][1]}, without a list of variables."
        )
    else:
        with np.errstate(all="ignore"):
            readout = tests[name][0](
                _Fitted(estimation, session.dataset, replace(command, name=name, body=rest))
            )
    command.options.finish()
    session.returned = dict(readout.result.stats) if isinstance(readout.result, TestResult) else {}
    return readout
