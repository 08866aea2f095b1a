"""Which function runs which command."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError, suggestion
from panelreg.stata.commands import comparisons, hypotheses, stored
from panelreg.stata.commands.esttab import esttab
from panelreg.stata.commands.housekeeping import HOUSEKEEPING
from panelreg.stata.models.commands import ESTIMATION_COMMANDS, read_model
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.models.fitting import estimate, first_stages
from panelreg.stata.models.model import Context
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, Prefixes, parse_command
from panelreg.stata.syntax.options import DISPLAY
from panelreg.stata.syntax.scanning import abbreviates, confidence_level, spelled_out
from panelreg.stata.syntax.vocabulary import HARMLESS, REFUSED
from panelreg.stata.table import commands, summaries
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.indicators import expand_indicators

Handler = Callable[[Command, Session], object]

# With `capture`, these fail quietly as they do in Stata. Any other failure may be ours alone.
_MAY_FAIL = ("drop", "restore", "rename", "estimates", "eststo")


def _estimation(command: Command, session: Session) -> Estimation:
    if not command.body:
        return _replay(command, session)
    dataset = session.dataset
    if command.prefixes.xi:
        command.body = expand_indicators(command.body, dataset)
    context = Context(dataset.names, dataset.panel, session.hints.release)
    model, level = read_model(command, context, session.level)
    estimation = estimate(model, command, session.scope(), session.hints, level)
    if "first" in model.extras and session.is_rerun:
        stages = first_stages(estimation, command, session.scope())
        estimation = replace(estimation, first_stages=stages)
    if model.residuals:
        dataset.assign(model.residuals, estimation.residuals(dataset), "double")
    if model.family.startswith("xtreg"):
        session.latest[model.family.split()[1]] = estimation
    session.current, session.hypotheses = estimation, []
    return estimation


def _replay(command: Command, session: Session) -> Estimation:
    """A command with no variables shows the last estimates again."""
    command.allow()
    level = command.options.text("Level")
    command.options.ignore(f"Beta {DISPLAY}")
    command.options.finish()
    if session.current is None:
        raise PanelregError(f"{command.name} needs an outcome and regressors.")
    return session.current.at_level(confidence_level(level) if level else session.level)


def _scope(command: Command, session: Session) -> Scope:
    """Return the scope of a command, after the sort that its `by` asks for."""
    dataset, prefixes = session.dataset, command.prefixes
    groups, _, within = prefixes.by.partition("(")
    by = varlist.names(groups, dataset.names)
    keys = dataset.groups([*by, *varlist.names(within.replace(")", ""), dataset.names)])
    if prefixes.by_sorts:
        dataset.sort([keys])
    elif np.any(np.diff(keys) < 0):
        raise PanelregError(f"The rows are not sorted by {prefixes.by}. Use bysort.")
    return session.scope(by)


def _on_table(function: Callable[[Command, Scope], None]) -> Handler:
    return lambda command, session: function(command, _scope(command, session))


def _typed(function: Callable[[Command, Scope, str], None]) -> Handler:
    def run(command: Command, session: Session) -> None:
        _, name, _ = commands.assignment(command)
        if name in session.dataset.variables and command.prefixes.capture:
            return
        # The table given with a log may be the one saved at its end, with this variable in it.
        is_given = session.is_rerun and session.dataset.is_unchanged(name)
        before = session.dataset.copy()
        if is_given:
            session.dataset.keep_variables({n: n for n in before.names if n != name})
        function(command, _scope(command, session), session.default_type)
        if is_given:
            session.dataset.panel = before.panel

    return run


def _summarize(command: Command, session: Session) -> str:
    session.returned = summaries.summarize(command, _scope(command, session))
    return "  ".join(f"r({name}) = {value:.7g}" for name, value in session.returned.items())


def _xi(command: Command, session: Session) -> None:
    command.options.finish()
    expand_indicators(command.body, session.dataset)


# Capitals mark the shortest abbreviation.
_HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(ESTIMATION_COMMANDS, _estimation),
    **{name: _on_table(function) for name, function in commands.TABLE_COMMANDS.items()},
    "Generate": _typed(commands.generate),
    "egen": _typed(summaries.egen),
    "SUmmarize": _summarize,
    "COUnt": _summarize,
    "xi": _xi,
    "TEst": hypotheses.test,
    "testparm": hypotheses.test,
    "lincom": hypotheses.lincom,
    "hausman": comparisons.hausman,
    "boottest": comparisons.boottest,
    "xthst": comparisons.xthst,
    "ESTimates": stored.estimates,
    "eststo": stored.eststo,
    "estadd": stored.estadd,
    "esttab": esttab,
    "predict": stored.predict,
}


def run_command(name: str, rest: str, prefixes: Prefixes, session: Session) -> object:
    """Run one command. A result that is a string is only for showing."""
    try:
        result = _run(name, rest, prefixes, session)
    except PanelregError:
        if prefixes.capture and spelled_out(name, [*_HANDLERS, *HOUSEKEEPING]) in _MAY_FAIL:
            return None
        raise
    if prefixes.store is not None:
        stored.store(prefixes.store, session, is_listed=True)
    return result


def _run(name: str, rest: str, prefixes: Prefixes, session: Session) -> object:
    for spelling, handler in _HANDLERS.items():
        if abbreviates(name, spelling):
            return handler(parse_command(spelling.lower(), rest, prefixes), session)
    for spelling, keeper in HOUSEKEEPING.items():
        if abbreviates(name, spelling):
            return keeper(spelling.lower(), rest, session)
    if spelled_out(name, REFUSED):
        raise PanelregError(
            f"{name} is refused: a script may not run other programs, or write or delete files."
        )
    if is_harmless(name, rest):
        session.returned = {}  # it may have set r() anew
        return "(passed over: it changes no estimate)"
    known = (spelling.lower() for spelling in _HANDLERS)
    raise PanelregError(f"The command {name} is not supported. {suggestion(name, known)}")


def is_harmless(name: str, rest: str) -> bool:
    both = f"{name} {rest}".split()[:2]
    return bool(spelled_out(name, HARMLESS)) or both in (
        ["program", "drop"],
        ["ereturn", "list"],
        ["macro", "list"],
    )
