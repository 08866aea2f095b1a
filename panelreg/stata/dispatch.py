"""Which function runs which command."""

import copy
import difflib
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from panelreg.errors import PanelregError, warn
from panelreg.stata import doubts
from panelreg.stata.commands import (
    comparisons,
    descriptives,
    hypotheses,
    joint,
    matrices,
    staggered,
    stored,
)
from panelreg.stata.commands.control import FalseCheck
from panelreg.stata.commands.data_files import FILE_COMMANDS
from panelreg.stata.commands.estat.command import OLD_NAMES, estat
from panelreg.stata.commands.esttab import esttab
from panelreg.stata.commands.housekeeping import HOUSEKEEPING
from panelreg.stata.commands.margins import margins
from panelreg.stata.commands.prediction import predict
from panelreg.stata.commands.ttest import ttest
from panelreg.stata.doubts import LimitError
from panelreg.stata.models.commands import ESTIMATION_COMMANDS, read_model
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.models.fitting import estimate, first_stages, logged_estimate
from panelreg.stata.models.model import Context
from panelreg.stata.recovery import recover
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist, vocabulary
from panelreg.stata.syntax.command import Command, Prefixes, parse_command
from panelreg.stata.syntax.options import DISPLAY
from panelreg.stata.syntax.scanning import abbreviates, confidence_level, spelled_out
from panelreg.stata.syntax.script import Statement
from panelreg.stata.table.commands import TABLE_COMMANDS, assignment
from panelreg.stata.table.egen import egen
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.indicators import expand_indicators
from panelreg.stata.table.recoding import RECODING
from panelreg.stata.table.rows import ROW_COMMANDS

Handler = Callable[[Command, Session], object]
Scoped = Callable[[Command, Session, Scope], object]

# With `capture`, these fail quietly as they do in Stata. Any other failure may be ours alone.
_MAY_FAIL = ("drop", "restore", "rename", "estimates", "eststo", "mkdir", "label", "macro")
# A form of these that is not supported is a warning: it changes neither data nor estimates.
_MAY_BE_SKIPPED = ("summarize", "tabstat", "ttest", "correlate", "pwcorr", "matrix")
_KEEP_RETURNED = ("list", "more", "notes", "note", "compress", "version", "cls", "pause", "pwd")
_MOST_GROUPS = 5_000


def _estimation(command: Command, session: Session, scope: Scope) -> Estimation:
    if not command.body:
        return _replay(command, session)
    dataset = session.dataset
    if command.prefixes.xi:
        command.body = expand_indicators(command.body, dataset)
    context = Context(dataset.names, dataset.panel, session.hints.release)
    model, level = read_model(command, context, session.level)
    estimation = (logged_estimate if session.is_rerun else estimate)(
        model, command, scope, session.hints, level
    )
    if "first" in model.extras and session.is_rerun:
        stages = first_stages(estimation, command, scope)
        estimation = replace(estimation, first_stages=stages)
    if model.residuals:
        dataset.assign(model.residuals, estimation.residuals(dataset), "double")
    if model.saved_effects and model.effects:
        dataset.assign(model.saved_effects, estimation.effects_on(dataset), "double")
    if model.family.startswith("xtreg"):
        session.latest[model.family.split()[1]] = estimation
    session.current, session.hypotheses = estimation, []
    session.returned = estimation.matrices(level)
    return estimation


def _replay(command: Command, session: Session) -> Estimation:
    """A command with no variables shows the last estimates again."""
    command.allow()
    level = command.options.text("Level")
    command.options.ignore(f"Beta {DISPLAY}")
    command.options.finish()
    if session.current is None:
        raise PanelregError(f"{command.name} needs an outcome and regressors.")
    return session.estimate().at_level(confidence_level(level) if level else session.level)


def _scope(command: Command, session: Session) -> Scope:
    """Return the scope of a command, after the sort that its `by` asks for."""
    dataset, prefixes = session.dataset, command.prefixes
    groups, _, within = prefixes.by.partition("(")
    by = varlist.names(groups, dataset.names)
    if not prefixes.by:
        return session.scope()
    keys = dataset.groups([*by, *varlist.names(within.replace(")", ""), dataset.names)])
    if prefixes.by_sorts:
        dataset.sort([keys])
    elif np.any(np.diff(keys) < 0):
        raise PanelregError(f"The rows are not sorted by {prefixes.by}. Use bysort.")
    return session.scope(by)


def _on_table(function: Callable[[Command, Scope], None]) -> Handler:
    def run(command: Command, session: Session) -> None:
        is_new = command.name in ("generate", "egen")
        if not (
            is_new
            and command.prefixes.capture
            and assignment(command)[1] in session.dataset.variables
        ):
            function(command, _scope(command, session))

    return run


def _by_group(function: Scoped) -> Handler:
    """Under `by`, such a command runs once for each group."""

    def run(command: Command, session: Session) -> object:
        scope = (
            _scope(command, session)
            if command.body or command.name not in _ESTIMATING
            else session.scope()
        )
        if not scope.by:
            return function(command, session, scope)
        groups = scope.dataset.groups(scope.by)
        if (count := groups.max(initial=-1) + 1) > _MOST_GROUPS:
            raise LimitError(
                f"by runs {command.name} for at most {_MOST_GROUPS:,} groups, not {count:,}."
            )
        alone, results = replace(command, prefixes=replace(command.prefixes, by="")), []
        for group in range(count):
            own = replace(scope, by=(), within=groups == group)
            if own.selected(command).any():
                results.append(
                    function(replace(alone, options=copy.copy(command.options)), session, own)
                )
        return results

    return run


def _estat(command: Command, session: Session) -> object:
    if isinstance(results := session.results(), staggered.GroupTime):
        return staggered.after_csdid(command, session, results)
    return estat(command, session)


def _xi(command: Command, session: Session) -> None:
    command.options.finish()
    expand_indicators(command.body, session.dataset)


_ESTIMATING = [spelling.lower() for spelling in ESTIMATION_COMMANDS]
# Capitals mark the shortest abbreviation.
_HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(ESTIMATION_COMMANDS, _by_group(_estimation)),
    **{name: _on_table(each) for name, each in (TABLE_COMMANDS | RECODING | ROW_COMMANDS).items()},
    **FILE_COMMANDS,
    **dict.fromkeys(("egen", "gegen"), _on_table(egen)),
    "SUmmarize": _by_group(descriptives.summarize),
    "COUnt": _by_group(descriptives.count),
    "tabstat": _by_group(descriptives.tabstat),
    "ttest": _by_group(ttest),
    **dict.fromkeys(("CORrelate", "pwcorr"), _by_group(descriptives.correlate)),
    "_pctile": _by_group(descriptives.pctile),
    "estpost": _by_group(descriptives.posted),
    "xi": _xi,
    "mkmat": matrices.mkmat,
    "svmat": matrices.svmat,
    "TEst": hypotheses.test,
    "testparm": hypotheses.test,
    "lincom": hypotheses.lincom,
    "nlcom": joint.nlcom,
    "testnl": joint.testnl,
    "suest": joint.suest,
    "margins": margins,
    "csdid": staggered.csdid,
    "did_imputation": staggered.did_imputation,
    "eventstudyinteract": staggered.eventstudyinteract,
    **dict.fromkeys(("estat", "csdid_estat", *OLD_NAMES), _estat),
    "hausman": comparisons.hausman,
    "boottest": comparisons.boottest,
    "xthst": comparisons.xthst,
    "ESTimates": stored.estimates,
    "eststo": stored.eststo,
    "estadd": stored.estadd,
    **dict.fromkeys(("esttab", "estout"), esttab),
    "predict": predict,
}


@cache
def _spelling(name: str) -> str:
    return next((each for each in (*_HANDLERS, *HOUSEKEEPING) if abbreviates(name, each)), "")


def run_command(name: str, rest: str, prefixes: Prefixes, session: Session) -> list[object]:
    """Run one command, and return its results. One that is a string is only for showing."""
    returned, code, result = session.returned, 0, None
    try:
        result = _run(name, rest, prefixes, session)
    except PanelregError as error:
        full = _spelling(name).lower()
        if prefixes.capture and (isinstance(error, FalseCheck) or full in _MAY_FAIL):
            code = getattr(error, "code", 111)
        elif full in _MAY_BE_SKIPPED and not session.is_rerun and not isinstance(error, LimitError):
            warn(f"{name} was not run. {error}")
            recover(Statement(0, f"{name} {rest}"), doubts.here(str(error)), session)
        else:
            raise
    if prefixes.capture:
        session.scalars["_rc"] = float(code)
    if session.returned is not returned:
        session.returned_doubt = doubts.current()
    if prefixes.store is not None:
        stored.store(prefixes.store, session, is_listed=True)
    if prefixes.exports:
        warn("asdoc's file was not written. Use esttab using, or panelreg.etable(file=).")
    return [each for each in (result if isinstance(result, list) else [result]) if each is not None]


def _run(name: str, rest: str, prefixes: Prefixes, session: Session) -> object:
    if (spelling := _spelling(name)) in _HANDLERS:
        return _HANDLERS[spelling](parse_command(spelling.lower(), rest, prefixes), session)
    if spelling:
        return HOUSEKEEPING[spelling](spelling.lower(), rest, session)
    if spelled_out(name, vocabulary.REFUSED):
        raise PanelregError(
            f"{name} is refused: a script may not run other programs, or write or delete files."
        )
    is_output = spelled_out(name, vocabulary.OUTPUTS) or (
        name.startswith("gr") and rest.startswith(("export", "save"))
    )
    if is_output or spelled_out(name, vocabulary.HARMLESS) or f"{name} {rest}" == "ereturn list":
        if name not in _KEEP_RETURNED:
            session.returned = {}  # it may have set r() anew
        if is_output:
            advice = " For a table of estimates, use esttab using." * name.startswith(
                ("outreg", "regsave")
            )
            if session.is_rerun:
                raise PanelregError(f"The command {name} is not supported.")
            warn(f"{name} is not supported, so its figures or its file were not made.{advice}")
        return "(passed over: it changes no estimate)"
    is_statas = spelled_out(name, [*vocabulary.ESTIMATORS, *vocabulary.OTHERS])
    near = difflib.get_close_matches(name, [each.lower() for each in _HANDLERS], 1, 0.8)
    hint = f" Did you mean {near[0]!r}?" if near and not is_statas else ""
    raise PanelregError(f"The command {name} is not supported.{hint}")
