"""Commands on stored estimates: estimates, eststo and estadd."""

import re
from dataclasses import replace

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.commands.esttab import esttab
from panelreg.stata.doubts import Lost
from panelreg.stata.models.estimation import Estimation, Posted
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
    if name and not re.fullmatch(NAME, name):
        raise PanelregError(f"{name!r} cannot name estimates. Use letters, digits and _.")
    session.store(
        name, session.current if isinstance(session.current, Lost) else session.results(), is_listed
    )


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
        session.current = session.stored.get(rest) or session.results(rest)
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
    chosen = [session.results(name) for name in session.matching("".join(listed)) or ["."]]
    for estimation in chosen:
        added = {**estimation.added, **_additions(body, estimation, session)}
        changed = replace(estimation, added=added, doubt=doubts.current())
        session.current = changed if session.current is estimation else session.current
        session.stored = {
            name: changed if kept is estimation else kept for name, kept in session.stored.items()
        }


def _additions(
    body: str, estimation: Estimation | Posted, session: Session
) -> dict[str, float | str]:
    """Anything else adds nothing here, and esttab refuses to show what was not added."""
    kind, rest = first_word(body)
    name, text = first_word(rest)
    if abbreviates(kind, "LOCal"):
        return {name: session.text_of(text[1:]) if text.startswith("=") else unquoted(text)}
    if abbreviates(kind, "SCAlar") and text:
        return {name: session.scope().scalar(text.removeprefix("="))}
    if kind == "ysumm" and isinstance(estimation, Estimation) and "y_mean" in estimation.fit.stats:
        return {"ymean": estimation.fit.stats["y_mean"]}
    return {}
