"""Tests after two-stage least squares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.stata.commands.estat.fitted import Fitted, chi2_test, explained, f_test, net, tested
from panelreg.stata.readout import Readout, Section
from panelreg.support.arrays import Floats
from panelreg.support.distributions import wald_statistic


def _instruments(fit: Fitted) -> tuple[Floats, Floats, Floats]:
    """Return the endogenous regressors, the exogenous ones and the excluded instruments."""
    equation = fit.estimation.model.equation
    is_endogenous = np.array(
        [c.term in equation.endogenous for c in fit.estimation.columns if not c.status]
    )
    return fit.x[:, is_endogenous], fit.x[:, ~is_endogenous], fit.block(equation.instruments)


def _added_f(fit: Fitted, outcome: Floats, kept: Floats, added: Floats) -> dict[str, float]:
    """Return the F of further columns, with the fit's kind of variance and regress's scaling."""
    errors, (left, rank) = fit.estimation.model.errors, net(outcome, kept, added)
    before, count = net(outcome, kept) if kept.size else (outcome, 0)
    df, df_r = rank - count, fit.n - rank
    if errors.kind == "iid":
        return f_test(float(before @ before / (left @ left) - 1) * df_r / df, df, df_r)
    if errors.kind not in ("hetero", "cluster"):
        raise PanelregError(f"{fit.command.name} is not supported after a fit with these errors.")
    basis = np.linalg.svd(net(added, kept)[0] if kept.size else added, full_matrices=False)[0][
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
    return f_test(wald_statistic(basis.T @ outcome, scale * scores.T @ scores) / df, df, df_r)


def firststage(fit: Fitted) -> Readout:
    fit.command.options.ignore("all forcenonrobust")
    endogenous, exogenous, excluded = _instruments(fit)
    if endogenous.shape[1] != 1:
        raise PanelregError(
            "estat firststage is supported for one endogenous regressor. Use ivreg2."
        )
    outcome, has_constant = endogenous[:, 0], fit.estimation.model.has_constant
    (left, rank), before = net(outcome, exogenous, excluded), net(outcome, exogenous)[0]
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
    return tested("First stage", "the instruments are irrelevant", stats, section)


def _lines(anchor: str, tests: Mapping[str, Mapping[str, float]]) -> Section:
    """Each test has a line that begins with its title."""
    patterns: list[str] = []
    values: dict[str, float] = {}
    for n, (title, stats) in enumerate(tests.items()):
        law = r"F\( <df#> , <df_r#> \) = <F#>" if "F" in stats else r"chi2\( <df#> \) = <chi2#>"
        patterns.append(rf"{title}[^=\n]*{law} \(p = <p#>\)".replace("#", f"_{n + 1}"))
        values |= {f"{key}_{n + 1}": value for key, value in stats.items()}
    return Section(anchor, (), patterns, values)


def endogeneity(fit: Fitted) -> Readout:
    """The first stages' residuals v join the least-squares regression: Durbin's N·R², and the F."""
    endogenous, exogenous, excluded = _instruments(fit)
    added, outcome = net(endogenous, exogenous, excluded)[0], fit.fitted + fit.e
    plain, kind = net(outcome, fit.x)[0], fit.estimation.model.errors.kind
    stats = _added_f(fit, outcome, fit.x, added)
    tests = {"Wu.Hausman" if kind == "iid" else "Robust regression": stats}
    if kind == "iid":
        tests["Durbin"] = chi2_test(explained(plain, fit.x, added)[0], int(stats["df"]))
    elif kind == "hetero":
        tests["Robust score"] = chi2_test(
            explained(fit.ones, net(added, fit.x)[0] * plain[:, None])[0], int(stats["df"])
        )
    scores = {
        f"score_{key}": value for each in list(tests.values())[1:] for key, value in each.items()
    }
    return tested(
        "Test of endogeneity",
        "the regressors are exogenous",
        stats | scores,
        _lines("Tests of endogeneity", tests),
    )


def overid(fit: Fitted) -> Readout:
    """Sargan's N·R² of e on the instruments, Basmann's form of it, or Wooldridge's robust score."""
    endogenous, exogenous, excluded = _instruments(fit)
    sargan, rank = explained(fit.e, exogenous, excluded)
    if not (df := rank - fit.x.shape[1]):
        raise PanelregError("The model is exactly identified, so there is no restriction to test.")
    kind = fit.estimation.model.errors.kind
    if kind == "iid" or fit.command.options.flag("forcenonrobust"):
        tests = {
            "Sargan": chi2_test(sargan, df),
            "Basmann": chi2_test(sargan * (fit.n - rank) / (fit.n - sargan), df),
        }
    elif kind == "hetero":
        spare = net(excluded, exogenous, endogenous - net(endogenous, exogenous, excluded)[0])[0]
        basis = np.linalg.svd(spare, full_matrices=False)[0][:, :df]
        tests = {"Score": chi2_test(explained(fit.ones, basis * fit.e[:, None])[0], df)}
    else:
        raise PanelregError(
            "estat overid is not available with these errors, as in Stata. Use ivreg2."
        )
    return tested(
        "Test of overidentifying restrictions",
        "the instruments are valid",
        next(iter(tests.values())),
        _lines("of overidentifying restrictions", tests),
    )
