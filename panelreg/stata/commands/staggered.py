"""csdid with its estat, did_imputation and eventstudyinteract."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import linalg

from panelreg.api.did import did
from panelreg.api.feols import feols
from panelreg.errors import PanelregError
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.formula.nodes import quoted
from panelreg.results.fit import Fit, estimate_of, record_of, workings_of
from panelreg.results.wald import TestResult
from panelreg.stata.models.derived import Derived, derived, named_column
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.models.model import (
    Context,
    Equation,
    Model,
    crossing,
    read_errors,
    read_identifiers,
)
from panelreg.stata.models.style import StataStyle
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.operators import Part
from panelreg.stata.syntax.scanning import number_list
from panelreg.stata.table.fit_table import FitTable
from panelreg.stata.table.storage import is_missing
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import CONVENTIONS

_AGGREGATES = {
    "attgt": "cell",
    "simple": "overall",
    "group": "cohort",
    "calendar": "time",
    "event": "event",
}


class _Rows:
    """The table of a command: the variables that it names, and the rows of its `if`."""

    def __init__(self, command: Command, session: Session) -> None:
        command.allow("if", "in", "weights")
        self.command, self.session, self.dataset = command, session, session.dataset
        session.returned, session.hypotheses = {}, []  # those of an earlier fit must not be read
        self.chosen = session.scope().selected(command)
        self.columns: dict[str, Any] = {}

    def add(self, names: Sequence[str]) -> list[str]:
        for name in names:
            values = self.dataset.values(name)
            self.columns[name] = (
                self.dataset.identifier(name)
                if values.dtype == object
                else np.where(is_missing(values), np.nan, values)
            )
        return list(names)

    def listed(self, text: str | None) -> list[str]:
        return self.add(varlist.names(text or "", self.dataset.names))

    def option(self, spelling: str) -> str:
        if (text := self.command.options.text(spelling)) is None:
            raise PanelregError(
                f"{self.command.name} needs the option {spelling.lower()}(variable)."
            )
        return self.add([varlist.one_name(text, self.dataset.names, f"{spelling.lower()}()")])[0]

    def arguments(self) -> dict[str, Any]:
        self.command.options.finish()
        weights = self.listed(self.command.weight)
        table = FitTable(
            self.dataset, {name: np.asarray(each) for name, each in self.columns.items()}
        )
        subset = None if self.chosen.all() else self.chosen[table.order]
        return {"data": table, "subset": subset, "weights": weights[0] if weights else None}

    def did(self, variables: Sequence[str], **options: Any) -> Fit:
        outcome, *covariates = map(quoted, variables)
        cluster = self.listed(self.command.options.text("CLuster"))
        formula = f"{outcome} ~ {' + '.join(covariates) or 1}"
        return did(formula, cluster=cluster[0] if cluster else None, **self.arguments(), **options)

    def source(self, fit: Fit) -> Estimation:
        name = self.command.name
        model = Model(
            family=name,
            title=name,
            equation=Equation((Part(record_of(fit, name).outcome),), ()),
            convention=CONVENTIONS["none"],
        )
        sample = estimate_of(fit, name).design.sample
        style = StataStyle(model, (), self.session.level)
        return Estimation(fit, style, sample.pick(np.sort(self.dataset.rows)), self.dataset.origin)


def _shown(
    source: Estimation, names: Sequence[str], coef: Floats, cov: Floats, df: float = math.inf
) -> Derived:
    if not names:
        raise PanelregError(
            "The data have none of these event times. Widen the window or horizons."
        )
    columns, title = list(map(named_column, names)), record_of(source.fit, "stata").method
    return derived(source, source.model.family, title, columns, coef, cov, df)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupTime(Derived):
    """csdid's results, which `estat` aggregates."""

    source: Estimation
    has_other_leads: bool  # csdid's own controls for early cells, which are not R's


def _aggregated(
    source: Estimation, kind: str, has_other_leads: bool, window: str | None = None
) -> Derived:
    """Averages of the rows come first, as fixed combinations of them."""
    if kind not in _AGGREGATES:
        raise PanelregError(
            f"csdid has no aggregate {kind!r} here. Choose from: {', '.join(_AGGREGATES)}."
        )
    fit = source.fit.aggregate(_AGGREGATES[kind])
    estimate = estimate_of(fit, "csdid")
    assert isinstance(estimate, StaggeredEstimate)
    levels = estimate.mix.levels[:, 0]
    rows = dict(zip(_names(estimate, kind), np.eye(levels.size), strict=True))
    means: Mapping[str, Floats] = {"CAverage": np.ones(levels.size)} if kind == "calendar" else {}
    if kind == "group":
        means = {"GAverage": estimate.cells.weight[np.searchsorted(estimate.cells.cohort, levels)]}
    is_early = np.full(levels.size, kind == "attgt")
    if kind == "event":
        ends = re.findall(r"-?\d+", window or "")
        if window is not None and len(ends) != 2:
            raise PanelregError("window() takes two whole numbers, as in window(-4 4).")
        inside = (
            (levels >= int(ends[0])) & (levels <= int(ends[1])) if ends else np.isfinite(levels)
        )
        rows = {name: row for (name, row), is_in in zip(rows.items(), inside, strict=True) if is_in}
        is_early = inside & (levels < 0)
        means = {"Pre_avg": 1.0 * is_early, "Post_avg": 1.0 * (inside & ~is_early)}
    _require_known_leads(has_other_leads and bool(is_early.any()))
    rows = {name: each / each.sum() for name, each in means.items() if each.any()} | rows
    matrix, cov = (
        np.reshape(list(rows.values()), (-1, levels.size)),
        np.nan_to_num(fit.cov().to_numpy()),
    )
    return _shown(source, list(rows), matrix @ fit.coef().to_numpy(), matrix @ cov @ matrix.T)


def _names(estimate: StaggeredEstimate, kind: str) -> list[str]:
    levels = estimate.mix.levels.tolist()
    if kind == "attgt":
        return [f"g{cohort:g}_t{time:g}" for cohort, time in levels]
    if kind == "event":
        return [f"T{'m' if event < 0 else 'p'}{abs(event):g}" for (event,) in levels]
    return (
        ["ATT"]
        if kind == "simple"
        else [f"{'G' if kind == 'group' else 'T'}{each:g}" for (each,) in levels]
    )


def _require_known_leads(is_unknown: bool) -> None:
    if is_unknown:
        raise PanelregError(
            "With notyet, csdid's effects before treatment are supported only with the option "
            "asinr. Add it, or ask for agg(simple), agg(group) or agg(calendar)."
        )


def csdid(command: Command, session: Session) -> Derived:
    rows, options = _Rows(command, session), command.options
    variables, kind = rows.listed(command.body), options.text("agg") or "attgt"
    method, is_not_yet = options.text("METHod"), options.flag("notyet")
    if not variables or (len(variables) > 1 and method != "dripw"):
        raise PanelregError("csdid takes an outcome, and covariates only with method(dripw).")
    has_other_leads = not options.flag("asinr") and is_not_yet
    options.ignore("never")
    fit = rows.did(
        variables,
        unit=rows.option("Ivar"),
        time=rows.option("Time"),
        cohort=(cohort := rows.option("Gvar")),
        control="not_yet" if is_not_yet else "never",
        base_period="universal" if options.flag("long2") else "varying",
    )
    lost = fit.dropped.rows
    if "unbalanced" in lost or np.isnan(rows.columns[cohort][rows.chosen]).any():
        raise PanelregError(
            "csdid is supported on a balanced panel with no missing gvar, since it chooses the "
            "rows of any other by rules of its own. Use panelreg.did, which follows R's."
        )
    if "no comparison group" in lost and not is_not_yet:
        raise PanelregError("No unit is never treated. Add the option notyet.")
    shown = _aggregated(source := rows.source(fit), kind, has_other_leads)
    own = {each.name: getattr(shown, each.name) for each in fields(shown)}
    session.current = result = GroupTime(**own, source=source, has_other_leads=has_other_leads)
    return result


def after_csdid(command: Command, session: Session, results: GroupTime) -> Derived | TestResult:
    kind, options = first_word(command.body)[0], command.options
    window, name = options.text("window") if kind == "event" else None, options.text("estore")
    is_posted = options.flag("post")
    options.finish()
    session.returned = {}
    if kind == "pretrend":
        _require_known_leads(results.has_other_leads)
        if not (test := results.source.fit.pretrends()).notes[0].startswith("All cells"):
            raise PanelregError(
                "The early cells have a singular variance. Use fit.pretrends() in Python."
            )
        return replace(test, stats={})
    shown = _aggregated(results.source, kind, results.has_other_leads, window)
    if name:
        session.store(name, shown, is_listed=False)
    session.current = shown if is_posted else results
    return shown


def did_imputation(command: Command, session: Session) -> Derived:
    rows, options = _Rows(command, session), command.options
    if len(variables := rows.listed(command.body)) != 4:
        raise PanelregError("Write did_imputation outcome unit time cohort.")
    outcome, unit, time, cohort = variables
    if (rows.columns[cohort][rows.chosen] == 0).any():
        raise PanelregError(
            f"did_imputation reads {cohort} = 0 as treated throughout. If it means never treated, "
            "replace it with a missing value; if not, drop those units."
        )
    horizons, is_all = options.text("Horizons"), options.flag("ALLHorizons")
    leads = options.integer("PREtrends", 1)
    options.ignore("AUTOSample minn maxit tol")
    covariates = rows.listed(options.text("Controls"))
    fit = rows.did([outcome, *covariates], unit=unit, time=time, cohort=cohort, method="imputation")
    shown = fit.aggregate("event") if horizons or is_all else fit
    names = {
        name: name.replace("event::", "tau").replace("ATT", "tau") for name in shown.coef().index
    }
    if horizons:
        wanted = {f"tau{each:g}" for each in number_list(horizons)}
        names = {name: own for name, own in names.items() if own in wanted}
    coef, cov = (
        shown.coef()[list(names)].to_numpy(),
        shown.cov().loc[list(names), list(names)].to_numpy(),
    )
    listed = list(names.values())
    if leads:
        early = next(estimate_of(fit, "did_imputation").pretrend_tests(leads))[0]
        variance = early.variance(workings_of(fit, "did_imputation").vcov, CONVENTIONS["reghdfe"])
        df = variance.scaling["N"] - variance.scaling["K"]  # the command counts one parameter less
        coef, cov = (
            np.append(coef, early.coef[::-1]),
            linalg.block_diag(cov, variance.cov[::-1, ::-1] * df / (df + 1)),
        )
        listed += [name.replace("event::-", "pre") for name in early.names[::-1]]
    session.current = result = _shown(rows.source(fit), listed, coef, cov)
    return result


def eventstudyinteract(command: Command, session: Session) -> Derived:
    """Average each dummy's coefficients by cohort, and add Σ a(τ − θ)²/n for the shares a."""
    rows, context = _Rows(command, session), Context(session.dataset.names, session.dataset.panel)
    command.allow("if", "in")
    outcome, *events = rows.listed(command.body) or [""]
    cohort, control = (
        rows.dataset.numbers(rows.option(each)) for each in ("COHORT", "CONTROL_COHORT")
    )
    effects = read_identifiers(command.options.text("Absorb") or "", context)
    errors, covariates = (
        read_errors(command, context),
        rows.listed(command.options.text("COVARIATEs")),
    )
    rows.add([name for each in (*effects, *errors.clusters) for name in each])
    cells, is_adopter = {}, rows.chosen & (control == 0) & ~is_missing(cohort)
    for place, event in enumerate(events):
        if (
            not np.isin(values := rows.columns[event][rows.chosen], (0, 1)).all()
            or not values.any()
        ):
            raise PanelregError(f"{event} must be 0 or 1 in every row, and 1 in some. Recode it.")
        for each in np.unique(cohort[is_on := is_adopter & (rows.columns[event] == 1)]):
            cells[name := f"{event} of {each:g}"] = place
            rows.columns[name] = 1.0 * (is_on & (cohort == each))
    terms = " + ".join(map(quoted, [*cells, *covariates]))
    formula = f"{quoted(outcome)} ~ {terms or 1} | {' + '.join(map(crossing, effects))}"
    fit = feols(formula, vcov=errors.directive, **rows.arguments())
    if not cells or not set(cells) <= set(fit.coef().index):
        raise PanelregError(
            "Some cohort's event dummies are collinear. Leave one event time out, and drop the "
            "periods in which the control cohort is treated."
        )
    source, counts = rows.source(fit), np.zeros((len(events), len(cells)))
    used = source.in_sample(session.dataset)
    counts[list(cells.values()), range(len(cells))] = [
        rows.columns[name][used].sum() for name in cells
    ]
    shares, effect = counts / counts.sum(axis=1)[:, None], fit.coef()[list(cells)].to_numpy()
    spread = (shares * (effect - (shares @ effect)[:, None]) ** 2).sum(axis=1) / counts.sum(axis=1)
    cov = shares @ fit.cov().loc[list(cells), list(cells)].to_numpy() @ shares.T + np.diag(spread)
    session.current = result = _shown(source, events, shares @ effect, cov, fit.stats["df_t"])
    return result
