"""One pass through a log."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.doubts import Doubt
from panelreg.stata.files.opening import likeliest_table
from panelreg.stata.interpreter import Interpreter, set_arguments
from panelreg.stata.logs.comparison import Comparison
from panelreg.stata.logs.entries import Entry
from panelreg.stata.logs.pairing import Shown, compare_output
from panelreg.stata.logs.report import MATCH, MISMATCH, NOT_CHECKED, NOT_RUN, Check
from panelreg.stata.logs.tables import read_tables
from panelreg.stata.logs.unechoed import ADVICE, is_unechoed
from panelreg.stata.models.commands import RELEASES
from panelreg.stata.models.estimation import Estimation, Hints
from panelreg.stata.readout import Readout
from panelreg.stata.recovery import Failure, recover
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.scanning import words
from panelreg.stata.syntax.script import Statement, statements
from panelreg.stata.table.dataset import Dataset

_STATA_ERROR = re.compile(r"^(?:r\((\d+)\);|--Break--)", re.MULTILINE)
_RESULTS = re.compile(r"std\. err|Prob\s*>|P>\||P-val(?:ue)?\s*(?:=|for)|\(p = ", re.IGNORECASE)
_FIGURES = re.compile(
    r"\|\s+-?[\d.]|\(?output written to|^\s*-?\d*\.\d+(?:e.\d+)?\s*$", re.MULTILINE
)
_OPENS = re.compile(r"(?:(?:qui|cap)\w* )*(?:u|use|import|insheet|sysuse|webuse|clear)\b")
_BLOCK = re.compile(r"(else\b)?\s*(?:if\b(.*)|(?:cap|noi)\w*[\w\s:]*)?\{")
_NO_COMMAND = re.compile(r"\s*(?:\}|.*\{|\*.*|//.*|#d.*)?;?\s*")
_DECLARED = {
    "unit": re.compile(r"(?:Group|panel) variable(?: \(i\))?:\s+([\w~]+)", re.IGNORECASE),
    "time": re.compile(r"time variable(?: \(t\))?:\s+([\w~]+)", re.IGNORECASE),
}
_ROW_COUNTS = {
    -1: re.compile(r"\(([\d,]+) observations? deleted\)"),
    1: re.compile(r"\(([\d,]+) observations? created\)"),
    0: re.compile(r"\([\d,]+ vars?, ([\d,]+) obs\)"),
}


@dataclass(frozen=True)
class _Attempt:
    session: Session
    shown: list[Shown]
    comparison: Comparison
    remark: tuple[str, ...] = ()

    @property
    def failures(self) -> list[Failure]:
        return [each.result for each in self.shown if isinstance(each.result, Failure)]

    @property
    def n_faults(self) -> tuple[int, int]:
        return len(self.failures), self.comparison.n_differing


@dataclass(frozen=True)
class _Block:
    """An `if` or `else` block, which a log echoes line by line whether or not it ran."""

    is_live: bool
    ends_chain: bool  # it or an earlier branch was taken
    doubt: Doubt | None


class Rerun:
    def __init__(
        self, found: Sequence[Entry], session: Session, advance: Callable[[int], object]
    ) -> None:
        self._session, self._entries = session, found
        session.guess = self._guess
        self._outcomes: list[tuple[Check, Comparison]] = []
        self._blocks: list[_Block] = []
        self._callers: list[doubts.Doubting[str]] = []  # the locals of the do-files that wait
        for self._place, entry in enumerate(found):
            with doubts.following(entry.line):
                doubts.note(*(block.doubt for block in self._blocks))
                if self._is_live(entry) and (outcome := self._check(entry)):
                    self._outcomes.append(outcome)
            if "end of do-file" in entry.output:
                self._session.macros.local = (
                    self._callers.pop() if self._callers else doubts.Doubting()
                )
            advance(1)
        self.n_differences = sum(each.n_differing for _, each in self._outcomes)
        self.may_be_precision = any(
            each.differences or (each.is_close and each.doubt and each.doubt.is_faint)
            for _, each in self._outcomes
        )
        self.n_figures = sum(each.n_figures for _, each in self._outcomes)

    def checks(self) -> tuple[Check, ...]:
        return tuple(
            replace(check, details=(*check.details, *comparison.details()))
            for check, comparison in self._outcomes
        )

    def _guess(self, session: Session) -> Dataset | None:
        """Stand in for data that were opened before the log began, or are not there by name."""
        named: set[str] = set()
        for entry in self._entries[self._place :]:
            if named and _OPENS.match(entry.text):
                break
            named.update(
                () if entry.text.startswith(("*", "/")) else re.findall(r"\w+", entry.text)
            )
        if (found := likeliest_table(named, session)) is None:
            return None
        path, dataset = found
        dataset.doubt = doubts.here(
            f"The log does not open its data. {path.name} was taken as the likeliest.",
            is_faint=True,
        )
        return dataset

    def _is_live(self, entry: Entry) -> bool:
        text, session = entry.text.rstrip("; "), self._session
        is_due = all(block.is_live for block in self._blocks)
        if (head := _BLOCK.fullmatch(text)) and entry.is_one_line:
            is_past = bool(head[1] and session.branch_taken)
            is_taken = is_due and not is_past and self._holds(head[2])
            self._blocks.append(_Block(is_taken, is_taken or is_past, doubts.current()))
        elif text == "}" and self._blocks:
            session.branch_taken = self._blocks.pop().ends_chain
        elif is_due or "".join(entry.output).replace("end of do-file", "").strip():
            return True
        elif (doubt := doubts.current()) and text and not text.startswith(("*", "/")):
            recover(Statement(entry.line, text), doubt, session)
        return False

    def _holds(self, condition: str | None) -> bool:
        try:
            return (
                not condition or self._session.scope().scalar(self._session.expand(condition)) != 0
            )
        except PanelregError as error:
            doubts.note(doubts.current() or doubts.here(str(error)))
            return True

    def _enters_do_file(self, entry: Entry) -> bool:
        """The file's lines follow in the log, with locals of their own."""
        if not (call := re.fullmatch(r"(?:(?:cap|noi)\w* )*(do|include) (.*?);?", entry.text)):
            return False
        if call[1] == "do":
            arguments = ""
            with suppress(PanelregError):
                arguments = " ".join(words(self._session.expand(call[2]).partition(",")[0])[1:])
            self._callers.append(self._session.macros.local)
            set_arguments(arguments, self._session)
        return True

    def _check(self, entry: Entry) -> tuple[Check, Comparison] | None:
        output = "\n".join(line for line in entry.output if not line.lstrip().startswith("*"))
        has_results = bool(_RESULTS.search(output))
        check = Check(entry.line, entry.text or "(output with no command)", NOT_CHECKED)
        failure = _STATA_ERROR.search(output.partition("end of do-file")[0])
        if failure and not has_results and entry.is_one_line:
            return replace(
                check, details=(f"Stata itself stopped with r({failure[1] or 1}).",)
            ), Comparison()
        if self._enters_do_file(entry):
            return None
        if failure:  # a loop that Stata left half done
            doubts.note(
                doubts.here(f"Stata itself stopped in this command, with r({failure[1] or 1}).")
            )
        self._declare_panel(output)
        n_rows = len(self._session.table or ())
        attempt = self._best_attempt(entry)
        self._session, comparison = attempt.session, attempt.comparison
        self._session.hints = Hints()
        if entry.is_one_line and not attempt.failures:
            self._compare_rows(output, n_rows)
        is_estimation = has_results or (
            not failure and any(_estimates(each.result) for each in attempt.shown)
        )
        check = replace(
            check,
            n_figures=comparison.n_figures,
            details=attempt.remark,
            n_passed_over=len(comparison.passed_over),
            n_tables=len(read_tables(entry.output)),
        )
        if comparison.differences:
            return replace(check, status=MISMATCH), comparison
        is_lost = any(each.is_estimation for each in attempt.failures) or not comparison.n_figures
        if cause := comparison.doubt or next((each.cause for each in attempt.failures), None):
            is_open = comparison.doubt or comparison.unreached or is_lost
            status = (NOT_RUN if is_estimation else NOT_CHECKED) if is_open else MATCH
            details = _reasons(attempt, cause, entry)
            return replace(
                check, status=status, cause=cause, details=(*details, *check.details)
            ), comparison
        if comparison.unreached or (has_results and not comparison.n_figures):
            cause = Doubt(
                entry.line, next(iter(comparison.unreached), "Its figures are not computed here.")
            )
            return replace(
                check,
                status=NOT_RUN,
                cause=cause,
                details=(cause.reason,) * (not comparison.unreached),
            ), comparison
        if comparison.n_figures:
            return replace(check, status=MATCH), comparison
        return (check, comparison) if is_estimation or _FIGURES.search(output) else None

    def _compare_rows(self, output: str, before: int) -> None:
        """Stata's own counts show early that the data are not those of the log."""
        dataset = self._session.table
        for sign, pattern in _ROW_COUNTS.items():
            if dataset is not None and (found := pattern.search(output)):
                own = sign * (len(dataset) - before) if sign else len(dataset)
                if own != int(found[1].replace(",", "")) and not dataset.doubt:
                    dataset.doubt = doubts.here(
                        f"The log says {found[0]}, and the rerun counts {own:,}."
                    )

    def _declare_panel(self, output: str) -> None:
        """A data file may hold its own xtset, which then shows only in the output."""
        for part, pattern in _DECLARED.items():
            if shown := pattern.search(output):
                with suppress(PanelregError):
                    dataset = self._session.dataset
                    name = getattr(dataset.panel, part) or varlist.resolve(shown[1], dataset.names)
                    dataset.panel = replace(dataset.panel, **{part: name})  # type: ignore[arg-type]

    def _best_attempt(self, entry: Entry) -> _Attempt:
        """Try the readings of a wrapped command, Stata's omitted columns, and other releases."""
        attempts = []
        for attempt in (
            each for script in entry.readings() for each in self._attempts(script, entry)
        ):
            attempts.append(attempt)
            if not any(attempt.n_faults):
                break
        return min(attempts, key=lambda attempt: attempt.n_faults)

    def _attempts(self, script: str, entry: Entry) -> Iterator[_Attempt]:
        yield (first := self._run(script, entry, Hints()))
        if not first.comparison.n_differing:
            return
        hints = Hints(frozenset(first.comparison.omitted))
        if hints.omitted:
            yield replace(
                self._run(script, entry, hints),
                remark=("With the collinear columns omitted as in the log.",),
            )
        families = {each.model.command for each, _ in first.shown if isinstance(each, Estimation)}
        for family in sorted(families):
            for release, remark in RELEASES.get(family, {}).items():
                yield replace(
                    self._run(script, entry, replace(hints, release=release)),
                    remark=(f"Computed {remark}.",),
                )

    def _run(self, script: str, entry: Entry, hints: Hints) -> _Attempt:
        session = self._session.copy()
        shown: list[Shown] = []
        session.hints = hints

        def show(command: str, result: object) -> None:
            shown.extend([] if isinstance(result, str) else [Shown(result, doubts.current())])

        try:
            Interpreter(session, show).run(statements(script, entry.line))
        except PanelregError as error:  # its text cannot be read, or it passed a limit
            is_hidden = is_unechoed(entry) and not entry.script
            cause = Doubt(entry.line, ADVICE if is_hidden else str(error).split("\n", 1)[-1])
            cause = next((each.cause for each, _ in shown if isinstance(each, Failure)), cause)
            lines = ["unknown"] if is_hidden else script.split("\n")
            commands = [
                Statement(entry.line, line) for line in lines if not _NO_COMMAND.fullmatch(line)
            ]
            estimates = [recover(each, cause, session) for each in commands]
            shown.append(Shown(Failure(cause, cause.reason, any(estimates))))
        return _Attempt(session, shown, compare_output(shown, entry.output))


def _estimates(result: object) -> bool:
    if isinstance(result, Failure):
        return result.is_estimation
    return not (isinstance(result, Readout) and result.is_description)


def _reasons(attempt: _Attempt, cause: Doubt, entry: Entry) -> list[str]:
    lines = list(dict.fromkeys(f"Could not be run: {each.message}" for each in attempt.failures))[
        :3
    ]
    if not any(cause.reason in line for line in lines):
        lines.append(f"It rests on {cause}")
    return lines
