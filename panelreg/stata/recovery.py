"""Going on with a log after a command that could not be run: what would it have changed?"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.doubts import Doubt, Lost
from panelreg.stata.files.opening import stem_of
from panelreg.stata.models.commands import ESTIMATION_COMMANDS
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Prefixes, first_word, strip_prefixes
from panelreg.stata.syntax.scanning import NAME, spelled_out
from panelreg.stata.syntax.script import Statement
from panelreg.stata.syntax.varlist import NoVariable
from panelreg.stata.syntax.vocabulary import ESTIMATORS, HARMLESS, OUTPUTS, REFUSED

_OPENING = ("Use", "sysuse", "webuse", "bcuse", "frause", "import", "insheet", "infile", "infix")
_ASSIGNING = ("Generate", "egen", "gegen", "replace", "xtile", "pctile", "clonevar", "predict")
_CONVERTING = ("ENcode", "DECode", "destring", "tostring", "recode", "winsor", "winsor2", "ipolate")
_AFTER_A_FIT = """
    TEst testparm testnl lincom nlcom margins estat hausman boottest xthst esttab estout hettest
    ovtest imtest vif dwstat bgodfrey durbina archlm xttest0
""".split()  # noqa: SIM905
_SHOWING = """
    DIsplay SUmmarize COUnt tabstat ttest CORrelate pwcorr _pctile LAbel FORMat ASsert CONFirm cd
    ds mkdir SAve saveold export OUTSheet RETurn estadd tempvar tempname tempfile
""".split()  # noqa: SIM905
_UNSUPPORTED = re.compile("not supported|is refused|cannot repeat")
_NO_FILE = re.compile("There is no file|pointer")
_WRITES_TABLE = re.compile(
    r"st_(?:s?store|s?view|add|drop|keep|varrename)|\bstata\(|\bsfi\b|\bData\.", re.IGNORECASE
)
_WRITES_VALUE = re.compile(r'st_(local|global|numscalar|matrix)\(\s*"(\w+)"\s*,')


@dataclass(frozen=True)
class Failure:
    """Stands among a log's results for a command that could not be run."""

    cause: Doubt  # the first, which may lie in an earlier line
    message: str
    is_estimation: bool  # it would have printed estimates or a test


def first_cause(error: PanelregError, is_captured: bool, session: Session) -> Doubt:
    """Return why a command failed: what it lacks here, or else an earlier doubt."""
    earlier, own = doubts.current(), doubts.here(str(error))
    message = own.reason.partition(", because of line")[0]
    is_own = _UNSUPPORTED.search(message) or (
        earlier and earlier.is_faint and _NO_FILE.search(message)
    )
    cause = own if is_own or not earlier else earlier
    if isinstance(error, NoVariable) and session.table is not None and not is_captured:
        _doubt_table(cause, session)
        session.unlike.setdefault(stem_of(session.opened), cause)
    return cause


def _name_and_rest(text: str, session: Session) -> tuple[Prefixes, str, str]:
    with suppress(PanelregError):
        text = session.expand(text)
    with suppress(PanelregError):
        prefixes, bare = strip_prefixes(text)
        return prefixes, *first_word(bare)
    return Prefixes(), *first_word(re.sub(r"^\s*(?:(?:qui|cap|noi)\w*\s*:?\s*)*", "", text))


def recover(statement: Statement, cause: Doubt, session: Session) -> bool:
    """Put what the statement would have changed in doubt, and say whether it estimates."""
    prefixes, name, rest = _name_and_rest(statement.text, session)
    if statement.block is not None and name not in ("mata", "python", "input"):
        inner = () if spelled_out(name, ["PRogram"]) else statement.block
        return any([recover(each, cause, session) for each in inner])  # noqa: C419 - all must run
    session.returned, session.returned_doubt = {}, cause
    is_estimator = bool(spelled_out(name, [*ESTIMATION_COMMANDS, *ESTIMATORS, "suest", "estpost"]))
    if is_estimator or (name in ("margins", "nlcom") and re.search(r",.*\bpost\b", rest)):
        session.current = Lost(cause)
    elif name in ("mata", "python"):
        _after_code(
            " ".join([rest, *(each.text for each in statement.block or ())]), cause, session
        )
    elif spelled_out(name, _OPENING):
        session.table, session.missing = None, cause
    elif not (
        spelled_out(name, [*HARMLESS, *OUTPUTS, *REFUSED, *_AFTER_A_FIT, *_SHOWING])
        or _lose_value(name, rest, cause, session)
        or _lose_variables(name, rest, cause, session)
    ):
        _doubt_table(cause, session)
        if session.current is not None and not isinstance(session.current, Lost):
            session.current = replace(
                session.current, doubt=doubts.first(session.current.doubt, cause)
            )
    if prefixes.store is not None:
        session.store(prefixes.store, Lost(cause), is_listed=True)
    return is_estimator or bool(spelled_out(name, _AFTER_A_FIT))


def _doubt_table(cause: Doubt, session: Session) -> None:
    if session.table is None:
        session.missing = doubts.first(session.missing, cause)
    else:
        session.table.doubt = doubts.first(session.table.doubt, cause)


def _after_code(code: str, cause: Doubt, session: Session) -> None:
    """Mata and Python reach Stata's data only through functions with known names."""
    if _WRITES_TABLE.search(code):
        _doubt_table(cause, session)
    for kind, name in _WRITES_VALUE.findall(code):
        _lose_value(kind.removeprefix("num"), name, cause, session)


def _lose_value(name: str, rest: str, cause: Doubt, session: Session) -> bool:
    kept = {
        "LOCal": session.macros.local,
        "levelsof": session.macros.local,
        "unab": session.macros.local,
        "GLobal": session.macros.shared,
        "SCAlar": session.scalars,
        "MATrix": session.matrices,
        "mkmat": session.matrices,
    }
    if spelled_out(name, ["ESTimates", "eststo"]):
        return True
    for spelling, values in kept.items():
        if spelled_out(name, [spelling]):
            pattern = (
                r"\((\w+)\)[^(]*$"
                if name in ("levelsof", "mkmat")
                else r"^(?:def\w* |\+\+|--)?(\w+)"
            )
            if target := re.search(pattern, rest):
                values.lose(target[1], cause)  # type: ignore[attr-defined]
            return True
    return False


def _lose_variables(name: str, rest: str, cause: Doubt, session: Session) -> bool:
    """Return False where it is not known which variables the command sets."""
    dataset, (listed, _, options) = session.table, rest.partition(",")
    if spelled_out(name, ["TAbulate"]) and not re.search(r"\bg\w*\(", options):
        return True
    if dataset is None or "`" in listed.partition("=")[0]:
        return False
    if spelled_out(name, _ASSIGNING):
        names = re.findall(NAME, re.split(r"[=:]|\s(?:if|in)\s", listed)[0])[-1:]
    elif spelled_out(name, _CONVERTING) and (made := re.search(r"\bg\w*\(([\w\s]+)\)", options)):
        names = made[1].split()
    else:
        return False
    for each in names:
        with suppress(PanelregError):
            each = varlist.resolve(each, dataset.names) if name == "replace" else each
        dataset.lose(each, cause)
    return True
