"""Running statements: macros, prefixes, loops, programs and do-files around single commands."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.commands.control import loop_values, tokenize
from panelreg.stata.commands.housekeeping import input_rows
from panelreg.stata.dispatch import run_command
from panelreg.stata.doubts import Doubting, LimitError
from panelreg.stata.files.opening import find
from panelreg.stata.readout import Readout
from panelreg.stata.recovery import Failure, first_cause, recover
from panelreg.stata.session import TEMPORARY, Session
from panelreg.stata.syntax.command import Prefixes, first_word, strip_prefixes
from panelreg.stata.syntax.expression import split_condition
from panelreg.stata.syntax.scanning import abbreviates, split_outside, unquoted, words
from panelreg.stata.syntax.script import PROGRAM, Statement, statements
from panelreg.stata.texts import read_text

_MOST_STEPS = 200_000
_MOST_ROUNDS = 10_000  # of one `while`
_MOST_FAILURES = 300  # in one command of a log
_DEEPEST = 64  # blocks, programs and do-files, one inside the other

Show = Callable[[str, object], None]
Block = tuple[Statement, ...]


class _Exit(Exception):
    """The `exit` of a script or a program."""


class _Continue(Exception):
    """The end of a loop's round; with `break`, of the loop."""


def set_arguments(arguments: str, session: Session) -> None:
    """Start the locals of a program or a do-file."""
    session.macros.local = Doubting()
    session.macros.local["0"] = arguments
    tokenize("do", arguments, session)


class Interpreter:
    """Runs statements on a session. `show` gets each result that is not `quietly`.

    In the rerun of a log, a command that fails is shown as a `Failure`, and the next one runs.
    """

    def __init__(self, session: Session, show: Show = lambda text, result: None) -> None:
        self.session = session
        self.result: object = None  # of the last command that had one
        self._show = show
        self._steps = self._depth = self._failures = 0

    def run(self, script: Iterable[Statement]) -> None:
        self._run_whole(script, Prefixes())

    def _run_whole(self, script: Iterable[Statement], outer: Prefixes) -> None:
        try:
            self._run_all(script, outer)
        except _Exit:
            return
        except _Continue:
            raise PanelregError("This continue is in no loop.") from None

    def _run_all(self, block: Iterable[Statement], outer: Prefixes) -> None:
        if self._depth > _DEEPEST:
            raise LimitError(
                f"Blocks, programs and do-files may nest at most {_DEEPEST} deep. Look for one "
                "that calls itself."
            )
        self._depth += 1
        try:
            for statement in block:
                with located(statement), doubts.following(statement.line):
                    self._step()
                    self._attempt(statement, outer)
        finally:
            self._depth -= 1

    def _step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise LimitError(f"A script may run at most {_MOST_STEPS:,} commands.")

    def _attempt(self, statement: Statement, outer: Prefixes) -> None:
        session = self.session
        is_kept = session.is_rerun and session.table is not None and statement.block is None
        before = session.table.copy() if is_kept else None  # type: ignore[union-attr]
        try:
            is_repeated = re.match(r"(?:(?:qui|cap|noi)\w*\s*:?\s*)*while\b", statement.text)
            self._run(
                statement.text if is_repeated else session.expand(statement.text), statement, outer
            )
        except PanelregError as error:
            if not session.is_rerun or isinstance(error, LimitError):
                raise
            session.table = session.table if before is None else before
            is_captured = outer.capture or statement.text.startswith("cap")
            cause = first_cause(error, is_captured, session)
            self._show(
                statement.text, Failure(cause, str(error), recover(statement, cause, session))
            )
            self._failures += 1
            if self._failures > _MOST_FAILURES:
                raise LimitError(
                    f"Over {_MOST_FAILURES} of its commands fail, so it was left there."
                ) from None

    def _run(self, text: str, statement: Statement, outer: Prefixes) -> None:
        prefixes, bare = strip_prefixes(text)
        quiet = outer.quiet if prefixes.quiet is None else prefixes.quiet
        prefixes = replace(prefixes, quiet=quiet, capture=prefixes.capture or outer.capture)
        name, rest = first_word(bare)
        if name in ("mata", "python"):
            raise PanelregError(f"{name} is refused: {name.title()} code is not run.")
        if name in ("if", "else"):
            self._branch(name, rest, statement, prefixes)
        elif statement.block is not None:
            self._run_block(name, rest, statement, prefixes)
        elif name == "exit":
            raise _Exit
        elif name == "continue":
            raise _Continue("break" in rest)
        elif name in self.session.programs:
            self._call(self.session.programs[name], rest, prefixes)
        elif name in ("do", "run", "include"):
            self._do(name, rest, prefixes)
        elif name:
            for result in run_command(name, rest, prefixes, self.session):
                self._keep(result)
                if not (quiet or (prefixes.capture and quiet is None)):
                    self._show(text, result)

    def _keep(self, result: object) -> None:
        """A description of the data is a script's result only if it has no other."""

        def is_minor(each: object) -> bool:
            return each is None or (isinstance(each, Readout) and each.is_description)

        if not isinstance(result, str) and (is_minor(self.result) or not is_minor(result)):
            self.result = result

    def _branch(self, name: str, rest: str, statement: Statement, prefixes: Prefixes) -> None:
        session, block = self.session, statement.block
        if name == "else" and session.branch_taken is None:
            raise PanelregError("This else follows no if block.")
        is_past, condition = name == "else" and bool(session.branch_taken), "1"
        if name == "if" or first_word(rest)[0] == "if":
            condition = rest if name == "if" else first_word(rest)[1]
            condition, rest = split_condition(condition) if block is None else (condition, "")
        is_taken = not is_past and session.scope().scalar(condition) != 0
        block = (Statement(statement.line, rest),) if block is None else block
        if is_taken:
            self._run_all(block, prefixes)
        elif session.is_rerun and (doubt := doubts.current()):  # Stata may have taken it
            recover(Statement(statement.line, "", block), doubt, session)
        session.branch_taken = is_taken or is_past

    def _run_block(self, name: str, rest: str, statement: Statement, prefixes: Prefixes) -> None:
        block, session = statement.block or (), self.session
        if defined := PROGRAM.fullmatch(f"{name} {rest}"):
            session.programs[defined[1]] = statement
        elif name == "foreach" or abbreviates(name, "FORValues"):
            counter, items = loop_values(name, rest, session)
            for item in items:
                session.macros.local[counter] = item
                if not self._round(block, prefixes):
                    break
        elif name == "while":
            self._while(rest, block, prefixes)
        elif abbreviates(name, "INPut"):
            input_rows(rest, [line.text for line in block], session)
        elif not name:
            self._run_all(block, prefixes)
        else:
            raise PanelregError(f"A block after {name} is not supported. Use foreach or forvalues.")

    def _round(self, block: Block, prefixes: Prefixes) -> bool:
        """Run a loop's block once, and say whether the loop goes on."""
        self._step()
        try:
            self._run_all(block, prefixes)
        except _Continue as stop:
            return not stop.args[0]
        return True

    def _while(self, condition: str, block: Block, prefixes: Prefixes) -> None:
        """A condition of plain numbers can change only through its macros."""
        session, may_leave = self.session, re.search(r"\b(break|exit)\b", repr(block))
        for _ in range(_MOST_ROUNDS):
            text, macros = session.expand(condition), session.macros.copy()
            if session.scope().scalar(text) == 0 or not self._round(block, prefixes):
                return
            is_unmoved = text == condition or macros == session.macros
            if is_unmoved and not may_leave and not re.search(r"[^\W\d]", text):
                break
        raise LimitError(
            f"This while loop does not end, or takes over {_MOST_ROUNDS:,} rounds, which is the "
            "limit. Check that it changes its condition."
        )

    def _call(self, program: Statement, arguments: str, prefixes: Prefixes) -> None:
        session, outer = self.session, self.session.returning
        session.returning = {}
        self._run_apart(program.block or (), arguments, prefixes)
        if re.search(r",.*\br(?:c\w*)?\b", program.text):
            session.returned = session.returning
        session.returning = outer
        if prefixes.store is not None:
            session.store(prefixes.store, session.results(), is_listed=True)

    def _do(self, name: str, rest: str, prefixes: Prefixes) -> None:
        file, *arguments = words(split_outside(rest, ",")[0]) or [""]
        if (path := find(unquoted(file), [".do"], self.session)) is None:
            raise PanelregError(f"There is no do-file {unquoted(file)} here. Correct the path.")
        if self.session.is_rerun and name != "run" and not prefixes.quiet:
            return  # its lines follow in the log
        script = statements(read_text(path, "do-file", ())[0])
        if name == "include":
            self._run_whole(script, prefixes)
        else:
            self._run_apart(
                script,
                " ".join(arguments),
                replace(prefixes, quiet=prefixes.quiet or name == "run" or None),
            )

    def _run_apart(self, block: Block, arguments: str, prefixes: Prefixes) -> None:
        """Run with locals of its own. At its end it restores, and its temporary variables go."""
        session = self.session
        local, preserved = session.macros.local, session.preserved
        set_arguments(arguments, session)
        session.preserved = None
        try:
            self._run_whole(block, Prefixes(prefixes.quiet, prefixes.capture))
        finally:
            own = {
                text for text in session.macros.local.values() if str(text).startswith(TEMPORARY)
            } - set(arguments.split())
            if session.preserved is not None:
                session.table = session.preserved
            if session.table is not None and own:
                session.table.keep_variables({n: n for n in session.table.names if n not in own})
            session.macros.local, session.preserved = local, preserved


@contextmanager
def located(statement: Statement) -> Iterator[None]:
    """Say in which line an error arose."""
    try:
        yield
    except PanelregError as error:
        if str(error).startswith("In line "):  # of an inner block
            raise
        typed = " ".join(statement.text.split())
        shown = typed if len(typed) <= 100 else typed[:97] + "..."
        kind = LimitError if isinstance(error, LimitError) else PanelregError
        raise kind(f"In line {statement.line}, {shown}\n{error}") from None
