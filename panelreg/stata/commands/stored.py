"""Commands on stored estimates: estimates, eststo, estadd and predict."""

import re
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.commands.esttab import esttab
from panelreg.stata.models.design import CONSTANT, Design
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import (
    NAME,
    abbreviates,
    spelled_out,
    split_outside,
    unquoted,
)


def store(name: str, session: Session, is_listed: bool = False) -> None:
    """Keep the last estimates under `name`; `is_listed` adds them to those that esttab shows."""
    name = name or f"est{len(session.listed) + 1}"
    if not re.fullmatch(NAME, name):
        raise PanelregError(f"{name!r} cannot name estimates. Use letters, digits and _.")
    session.stored[name] = session.estimate()
    if is_listed and name not in session.listed:
        session.listed.append(name)


def _forget(names: list[str], session: Session) -> None:
    session.stored = {name: kept for name, kept in session.stored.items() if name not in names}
    session.listed = [name for name in session.listed if name not in names]


def estimates(command: Command, session: Session) -> object:
    command.allow()
    word, rest = first_word(command.body)
    actions = ("STOre", "RESTore", "drop", "clear", "dir", "TABle", "REPlay", "title", "notes")
    action = spelled_out(word, actions)
    if action == "table":
        command.body = rest or "."
        return esttab(command, session)
    command.options.ignore("title nocopy")
    command.options.finish()
    if action == "store" and rest:
        store(rest, session)
    elif action == "restore":
        session.current = session.estimate(rest)
    elif action in ("drop", "clear"):
        _forget(session.matching(rest if action == "drop" else "*"), session)
    elif action == "replay" or not word:
        return session.estimate(rest or ".")
    elif action in (None, "store"):
        raise PanelregError(
            f"estimates {word} is not supported here. Write 'estimates store name'."
        )
    return None


def eststo(command: Command, session: Session) -> None:
    command.allow()
    command.options.ignore("Title NOEsample")
    command.options.finish()
    word, rest = first_word(command.body)
    if word in ("clear", "drop"):
        _forget(session.matching(rest) if word == "drop" else session.listed, session)
    elif word != "dir":
        store(command.body, session, is_listed=True)


def estadd(command: Command, session: Session) -> None:
    """Add a text or a number to estimates, for esttab to show."""
    command.allow()
    command.options.flag("Replace")
    command.options.finish()
    body, *listed = split_outside(command.body, ":", 1)
    chosen = [session.estimate(name) for name in session.matching("".join(listed)) or ["."]]
    for estimation in chosen:
        changed = replace(estimation, added={**estimation.added, **_additions(body, session)})
        session.current = changed if session.current is estimation else session.current
        session.stored = {
            name: changed if kept is estimation else kept for name, kept in session.stored.items()
        }


def _additions(body: str, session: Session) -> dict[str, float | str]:
    """Anything else adds nothing here, and esttab refuses to show what was not added."""
    kind, rest = first_word(body)
    name, text = first_word(rest)
    if abbreviates(kind, "LOCal"):
        return {name: session.text_of(text[1:]) if text.startswith("=") else unquoted(text)}
    if abbreviates(kind, "SCAlar") and text:
        return {name: session.scope().scalar(text.removeprefix("="))}
    return {}


def predict(command: Command, session: Session) -> None:
    """Add the linear prediction `xb`, or the residuals."""
    command.allow("if", "in")
    estimation, dataset = session.estimate(), session.dataset
    wanted = command.options.choice("xb Residuals e ue", "xb")
    command.options.finish()
    *kinds, name = command.body.split() or [""]
    if kinds not in ([], ["float"], ["double"]):
        raise PanelregError("Write 'predict name' or 'predict double name'.")
    dataset.require_new(name)
    model = estimation.model
    if wanted == "residuals" and model.command == "xtreg":  # there they include the unit's effect
        wanted = "ue"
    is_within = bool(model.effects) and wanted in ("residuals", "e")
    is_plain = not (model.effects or model.estimator) and wanted != "ue"
    is_panel = model.family in ("xtreg fe", "xtreg re", "xtreg be") and wanted in ("xb", "ue")
    if is_within and model.family in ("areg", "reghdfe", "xtreg fe"):
        values = estimation.residuals(dataset)
    elif is_plain or is_panel or (wanted == "xb" and model.family in ("areg", "reghdfe")):
        values = _linear_prediction(estimation, session, is_residual=wanted != "xb")
    else:
        raise PanelregError(f"predict, {wanted} is not supported after {model.family}.")
    rows = session.scope().selected(command)
    dataset.assign(name, np.where(rows, values, np.nan), (kinds or [session.default_type])[0])


def _linear_prediction(estimation: Estimation, session: Session, is_residual: bool) -> np.ndarray:
    equation, coef = estimation.model.equation, estimation.fit.coef()
    terms = [*equation.endogenous, *equation.regressors, *[equation.outcome] * is_residual]
    for part in (part for term in terms for part in term):
        session.dataset.resolve(part.variable)
    design = Design(session.dataset, terms)
    values = np.where(design.is_complete(), coef.get(CONSTANT, 0.0), np.nan)
    for column in estimation.columns:
        if column.name in coef and column.name != CONSTANT:
            values = values + coef[column.name] * design.values(column)
    return design.plain(equation.outcome[0]) - values if is_residual else values
