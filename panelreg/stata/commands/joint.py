"""nlcom, testnl and suest."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.results.fit import record_of
from panelreg.results.wald import TestResult
from panelreg.stata.commands.hypotheses import bracketed, with_equations
from panelreg.stata.models.derived import Derived, derived, named_column
from panelreg.stata.models.design import CONSTANT_COLUMN
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.models.model import Context, read_errors
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.options import DISPLAY
from panelreg.stata.syntax.scanning import confidence_level, split_outside
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.storage import is_missing
from panelreg.support.arrays import Floats
from panelreg.support.distributions import STEPS, chi2_p, derivative, wald_statistic


def _delta_method(
    texts: list[str], estimation: Estimation, session: Session
) -> tuple[Floats, Floats]:
    """Return g(b) (q,) and its variance G V G' (q, q)."""
    coef, errors, scope = estimation.fit.coef(), estimation.fit.se(), session.scope()
    texts = [with_equations(text) for text in texts]
    typed = {found for text in texts for found in re.findall(r"_b\s*\[([^\]]*)\]", text)}
    names = {re.sub(r"\s", "", text): estimation.one_named(text).name for text in typed}
    used = [name for name in dict.fromkeys(names.values()) if name in coef]
    sizes = 1e-3 * pd.concat([coef.abs(), errors], axis=1).replace(0, np.nan).min(axis=1)[used]
    points = pd.DataFrame(np.tile(coef, (1 + len(used) * len(STEPS), 1)), columns=coef.index)
    for place, name in enumerate(used):
        points.loc[1 + place * len(STEPS) : (place + 1) * len(STEPS), name] += sizes[name] * STEPS

    def stored(reference: str) -> object:
        if not reference.startswith("_b["):
            return scope.stored(reference)
        return points[name].to_numpy() if (name := names[reference[3:-1]]) in coef else 0.0

    moved = replace(scope, dataset=Dataset.of({}, len(points)), stored=stored)
    values = np.array([moved.numbers(text) for text in texts])
    if not used or not np.isfinite(values).all():
        raise PanelregError(
            "The expression has no value or no derivative at these estimates. Write one like "
            "_b[x1]/_b[x2]."
        )
    jacobian = derivative(
        values[:, 1:].reshape(len(texts), len(used), -1).transpose(2, 0, 1), sizes.to_numpy()
    )
    return values[:, 0], jacobian @ estimation.fit.cov().loc[used, used].to_numpy() @ jacobian.T


def nlcom(command: Command, session: Session) -> Derived:
    command.allow()
    estimation, options = session.estimate(), command.options
    level, is_posted = (
        confidence_level(options.text("Level") or str(session.level)),
        options.flag("post"),
    )
    df = options.integer("df", least=1) or math.inf
    options.ignore(f"{DISPLAY} ITERate")
    options.finish()
    listed = [split_outside(group, ":", 1) for group in bracketed(command.body)]
    names = [
        sides[0].strip() if len(sides) > 1 else f"_nl_{n}"
        for n, sides in enumerate(listed, start=1)
    ]
    coef, cov = _delta_method([sides[-1] for sides in listed], estimation, session)
    result = derived(
        estimation.at_level(level),
        "nlcom",
        "Nonlinear combinations",
        list(map(named_column, names)),
        coef,
        cov,
        df,
    )
    session.returned = result.matrices(level)
    session.current = result if is_posted else session.current
    return result


def testnl(command: Command, session: Session) -> TestResult:
    command.allow()
    command.options.finish()
    chains = [split_outside(group, "==?") for group in bracketed(command.body)]
    if not all(len(sides) > 1 for sides in chains):
        raise PanelregError("Write 'testnl _b[x1]/_b[x2] = 1'.")
    gaps = [f"({sides[0]}) - ({other})" for sides in chains for other in sides[1:]]
    chi2 = wald_statistic(*_delta_method(gaps, session.estimate(), session))
    session.returned = stats = {"chi2": chi2, "df": len(gaps), "p": chi2_p(chi2, len(gaps))}
    return TestResult(
        "Wald test of nonlinear hypotheses",
        chi2,
        len(gaps),
        stats["p"],
        "chi2",
        command.body,
        stats,
    )


def _influence(estimation: Estimation, dataset: Dataset) -> tuple[Floats, Floats]:
    """Return (b, ln σ²) and each row's influence on them, (n, k + 1): zero outside the sample.

    That is w·e·x(X'WX)⁻¹ for b, and w·(e²/σ² − 1)/N for ln σ², with σ² = RSS/(N − k).
    """
    if estimation.model.family != "regress" or estimation.weight_kind == "fweights":
        raise PanelregError("suest is supported after regress, without frequency weights.")
    if estimation.model.errors.kind != "iid":
        raise PanelregError(
            "suest needs fits with conventional errors, as in Stata. Give it vce() instead."
        )
    rows, block = estimation.regressors_on(dataset)
    residuals, weights = estimation.residuals(dataset)[rows], estimation.row_weights(dataset)[rows]
    weights, variance = weights / weights.mean(), estimation.fit.stats["rmse"] ** 2
    influence = np.zeros((len(dataset), block.shape[1] + 1))
    influence[rows, :-1] = (
        (block * (weights * residuals)[:, None]) @ estimation.fit.cov().to_numpy() / variance
    )
    influence[rows, -1] = weights * (residuals**2 / variance - 1) / rows.sum()
    return np.append(estimation.fit.coef(), math.log(variance)), influence


def suest(command: Command, session: Session) -> Derived:
    """V = G/(G − 1) · Σ_g u_g u_g', where u_g sums a cluster's stacked influences."""
    command.allow()
    dataset, options = session.dataset, command.options
    errors = read_errors(command, Context(dataset.names, dataset.panel))
    level = confidence_level(options.text("Level") or str(session.level))
    options.ignore(DISPLAY)
    options.finish()
    estimations = {name: session.estimate(name) for name in session.matching(command.body)}
    if not estimations or len(errors.clusters) > 1:
        raise PanelregError(
            "Write 'suest first second', with names of estimates and at most one cluster."
        )
    coefs, influences = zip(
        *(_influence(each, dataset) for each in estimations.values()), strict=True
    )
    rows = np.any([each.in_sample(dataset) for each in estimations.values()], axis=0)
    clusters = sum(errors.clusters, ())
    if any(is_missing(dataset.values(name))[rows].any() for name in clusters):
        raise PanelregError(
            f"{clusters[0]} is missing in some rows of the samples. Fit without those."
        )
    groups = dataset.groups(clusters) if clusters else np.arange(len(dataset))
    sums = pd.DataFrame(np.hstack(influences)[rows]).groupby(groups[rows]).sum().to_numpy()
    columns = [
        replace(column, equation=f"{name}_{part}" if len(estimations) > 1 else part)
        for name, each in estimations.items()
        for part, own in (("mean", each.columns), ("lnvar", [CONSTANT_COLUMN]))
        for column in own
    ]
    first = next(iter(estimations.values())).at_level(level)
    stats = {"nobs": int(rows.sum())} | ({"n_clusters": len(sums)} if clusters else {})
    cov = len(sums) / (len(sums) - 1 or math.nan) * sums.T @ sums
    result = derived(
        first,
        "suest",
        "Simultaneous results",
        columns,
        np.concatenate(coefs),
        cov,
        math.inf,
        **stats,
    )
    label = f"clustered by {' '.join(clusters)}" if clusters else "robust"
    result = replace(
        result, fit=type(result.fit)(replace(record_of(result.fit, "suest"), vcov_label=label))
    )
    session.current = result
    return result
