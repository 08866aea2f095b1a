"""`stata_to_python`: an estimation command as a call of `feols`."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from panelreg.data.clock import Step
from panelreg.errors import PanelregError
from panelreg.formula.nodes import quoted
from panelreg.stata.commands.housekeeping import HOUSEKEEPING
from panelreg.stata.interpreter import located
from panelreg.stata.models import call
from panelreg.stata.models.commands import ESTIMATION_COMMANDS, read_model
from panelreg.stata.models.model import Context, Model
from panelreg.stata.session import Session
from panelreg.stata.starting import given_panel, given_table
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word, parse_command, strip_prefixes
from panelreg.stata.syntax.operators import Part
from panelreg.stata.syntax.scanning import spelled_out, whole_number
from panelreg.stata.syntax.script import statements
from panelreg.stata.syntax.varlist import Term
from panelreg.stata.table.dataset import Panel
from panelreg.stata.table.evaluation import row_range
from panelreg.stata.to_python.expressions import condition, number, part_values

_UNDECLARED = Panel("unit", "time")
_SMALL = 'pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min"{})'


def stata_to_python(command: str, data: Any = None, panel: Sequence[str] | None = None) -> str:
    """Return the `feols` call, on a table `df`, that gives the same estimates as a Stata command.

    Where no convention gives the command's own errors or tests, a comment says so.

    command : one estimation, after any `xtset`, `tsset`, `local` or `global` that it needs
    data    : the table, needed only to spell out abbreviations, wildcards and ranges
    panel   : (unit, time) or (time,); without it or `xtset`, the call says "unit" and "time"

    >>> import panelreg as pr
    >>> print(pr.stata_to_python("reghdfe y x1, absorb(firm) vce(cluster state)"))
    pr.feols("y ~ x1 | firm | vcov(cluster(state))", df)
    """
    if not isinstance(command, str) or not (script := statements(command)):
        raise PanelregError("stata_to_python takes a command as text, such as 'regress y x'.")
    session = Session(given_table(data, None))
    columns = None if session.table is None else session.dataset.names
    declared = _UNDECLARED if panel is None else given_panel(panel)
    for statement in script:
        with located(statement):
            word, rest = first_word(strip_prefixes(session.expand(statement.text))[1])
            name = spelled_out(word, ESTIMATION_COMMANDS)
            if name and statement is script[-1]:
                return _call(
                    parse_command(name, rest), Context(columns, declared), len(session.table or ())
                )
            if statement is script[-1] or not spelled_out(
                word, ("xtset", "tsset", "LOCal", "GLobal")
            ):
                break
            if word.endswith("set"):
                declared = _declared(parse_command(word, rest), columns)
            else:
                HOUSEKEEPING["LOCal"]("local" if word[0] == "l" else "global", rest, session)
    raise PanelregError(
        f"{word} has no feols call. Give one estimation command, such as regress or reghdfe, "
        "after any xtset, tsset, local or global. panelreg.stata runs whole scripts."
    )


def _declared(command: Command, columns: Sequence[str] | None) -> Panel:
    command.options.ignore("Daily Weekly Monthly Quarterly Halfyearly Yearly Generic Format")
    delta = whole_number(command.options.text("DELta") or "1", "delta()", 1)
    command.options.finish()
    names = varlist.names(command.body, columns)
    unit, time = [*names, "", ""][:2] if command.name == "xtset" else ["", "", *names][-2:]
    return Panel(unit, time, delta)


def _call(command: Command, context: Context, n_rows: int) -> str:
    model, _ = read_model(command, context)
    if "hascons" in model.extras:
        raise PanelregError("The option hascons has no feols call. Write noconstant.")
    equation, columns = model.equation, context.columns
    bases = {part.variable: part.base for term in equation.terms for part in term if part.base}
    lists = (equation.regressors, equation.endogenous, equation.instruments)
    written = [[_term(term, bases, model) for term in terms] for terms in lists]
    formula = call.formula(model, part_values(equation.outcome[0]), written, part_values)
    weights = command.weight and number(command.weight, columns)
    arguments = call.options(model, weights, command.weight_kind)
    if command.condition:
        arguments["subset"] = condition(command.condition, columns)
    if re.search(r"\b[lfd]\(", f"{formula} {arguments}"):
        arguments["panel"] = tuple(filter(None, (context.panel.unit, context.panel.timed().time)))
    rule, delta = context.panel.rule, context.panel.delta
    if step := rule.step if rule else Step(delta) if delta != 1 else None:
        stated = f"{step.size:g} {step.unit}".removeprefix("1 ") if step.unit else step.size
        arguments["panel"] = (context.panel.unit or None, context.panel.time, stated)
    pieces = [
        json.dumps(formula, ensure_ascii=False),
        _table(command, n_rows, "panel" in arguments),
    ]
    pieces += [f"{key}={_literal(value)}" for key, value in arguments.items()]
    convention, remark = _convention(model)
    pieces += [f"convention={convention}"] * bool(convention)
    remarks = [remark] * bool(remark)
    if model.family == "xtivreg fd" and command.condition:
        remarks.append("xtivreg also drops the rows whose period before is not in the subset")
    if _has_other_bases(model):
        remarks.append("the same fit, but an interaction has other base cells than in Stata")
    if context.panel is _UNDECLARED and ("panel" in arguments or model.panel != Panel()):
        remarks.append('"unit" and "time" stand for the variables of xtset')
    return f"pr.{call.function(model)}({', '.join(pieces)})" + (
        f"  # {'; '.join(remarks)}" if remarks else ""
    )


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def _table(command: Command, n_rows: int, looks_at_time: bool) -> str:
    if not command.rows:
        return "df"
    if looks_at_time:
        raise PanelregError("'in' with lags has no feols call. Choose the rows with 'if'.")
    unknown = 10**12  # so that a range from the end stays one
    first, last = row_range(command.rows, n_rows or unknown)
    start, stop = (n - unknown if n > unknown / 2 else n for n in (first - 1, last))
    return f"df.iloc[{start or ''}:{stop or ''}]"


def _term(term: Term, bases: dict[str, str], model: Model) -> str:
    factors = [part for part in term if part.is_factor and not part.levels]
    has_base = any(bases.get(part.variable) != "none" for part in factors)
    if has_base and not (model.has_constant or model.absorbs_constant):
        raise PanelregError(
            "Without a constant, feols keeps a factor's base level, and Stata does not. "
            "Write ibn. to keep it in both."
        )
    pieces = [_factor(part, bases.get(part.variable, "")) for part in term if part.is_factor]
    for values, power in Counter(part_values(part) for part in term if not part.is_factor).items():
        pieces.append(f"{values}^{power}" if power > 1 else values)
    return ":".join(pieces)


def _has_other_bases(model: Model) -> bool:
    """For `a#b` without `a` or `b`, Stata leaves out one cell, and a formula adds `b` instead."""
    terms = model.equation.terms[1:]
    keys = {varlist.term_key(term) for term in terms}
    keys |= {()} if model.has_constant or model.absorbs_constant else set()

    def is_listed(term: Term, without: Sequence[Part]) -> bool:
        return varlist.term_key(tuple(part for part in term if part not in without)) in keys

    return any(
        is_listed(term, pair) and not any(is_listed(term, [part]) for part in pair)
        for term in terms
        for pair in itertools.combinations([p for p in term if p.is_factor and not p.levels], 2)
    )


def _factor(part: Part, base: str) -> str:
    values = part_values(part)
    if part.levels:
        tests = [f"I({values} == {level})" for level in part.levels if str(level) != base]
        return tests[0] if len(tests) == 1 else f"({' + '.join(tests)})"
    if base in ("", "first", "none"):
        return f"C({values})"
    if not base.isdecimal():
        raise PanelregError(
            f"Give the base of {quoted(part.variable)} as a level, as in ib3.{part.variable}."
        )
    return f"C({values}, ref={base})"


def _convention(model: Model) -> tuple[str, str]:
    """Return the public spelling of the model's convention, and what that does not reproduce."""
    family, convention, kind = model.command, model.convention, model.errors.kind
    if family == "xtscc":
        if not convention.k_adj:
            return '"none"', "xtscc's tests use t, where this uses the normal"
        return "", "xtscc leaves the unit effects out of K; only pr.stata does" * bool(
            model.effects
        )
    if family == "cluster2":
        return '"cluster2"', "cluster2's t has more degrees of freedom than G - 1"
    if convention.name == "xtreg, sa":
        return '"plm"', "xtreg scales clustered errors otherwise; only pr.stata does" * (
            kind != "iid"
        )
    if family == "xtreg" and convention.name != "xtreg":
        return (
            ('"areg"', "")
            if "dfadj" in convention.name
            else ('"xtreg"', "nonest may count fewer levels in K")
        )
    if family == "xtivreg":
        return 'pr.ssc("xtreg", t_df="normal")', "small uses t" * ("small" in model.extras)
    if family in ("areg", "xtreg"):
        return f'"{family}"', ""
    if family == "xtivreg2" and model.effects:
        is_clustered = kind in ("cluster", "dk")
        if convention.k_adj:
            return _SMALL.format(', k_fixef="none"' * is_clustered), ""
        return '"ivreg2"', "xtivreg2 scales this by N/(N - units); only pr.stata does" * (
            not is_clustered
        )
    if family == "ivreghdfe" and kind == "dk":
        return _SMALL.format(""), ""
    return '"ivreg2"' * (not convention.k_adj), ""
