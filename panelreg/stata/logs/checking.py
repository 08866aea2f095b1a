"""`crosscheck`: rerun a log, and compare every figure that it printed."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from panelreg.errors import PanelregError, holding_warnings
from panelreg.results.wald import TestResult
from panelreg.stata.commands.hypotheses import Combination
from panelreg.stata.interpreter import Interpreter
from panelreg.stata.logs.comparison import Comparison
from panelreg.stata.logs.entries import Entry, entries
from panelreg.stata.logs.report import MATCH, MISMATCH, NOT_CHECKED, NOT_RUN, Check, Report
from panelreg.stata.logs.tables import Table, read_tables, read_test, split_off_tests
from panelreg.stata.models.commands import ESTIMATION_COMMANDS, RELEASES
from panelreg.stata.models.estimation import Estimation, Hints
from panelreg.stata.session import Session, given_table
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import first_word
from panelreg.stata.syntax.scanning import spelled_out
from panelreg.stata.syntax.script import statements
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.texts import read_text
from panelreg.support.progress import progress

_STATA_ERROR = re.compile(r"^r\((\d+)\);", re.MULTILINE)
_RESULTS = re.compile(r"std\. err|Prob\s*>|P>\||P-val|\(p = ", re.IGNORECASE)
# What cannot be rerun, but leaves the last estimates in place.
_KEEP_ESTIMATES = """
    estat margins nlcom testnl contrast pwcompare xttest0 xttest2 xttest3 xtoverid overid hettest
    ovtest imtest vif ivendog test testparm lincom hausman boottest xthst
""".split()  # noqa: SIM905
_DECLARED = {
    "unit": re.compile(r"(?:Group|panel) variable(?: \(i\))?:\s+([\w~]+)", re.IGNORECASE),
    "time": re.compile(r"time variable(?: \(t\))?:\s+([\w~]+)", re.IGNORECASE),
}
_SINGLE_PRECISION = (
    "The table's fractions were first rounded to single precision, as Stata stores them by "
    "default; fewer figures match without that."
)
_DOUBLE_DEFAULT = (
    "New variables were kept in double precision, as after 'set type double, permanently'; fewer "
    "figures match without that."
)
_MAKES_VARIABLES = re.compile(r"\b(?:g|ge|gen\w*|egen|predict) +\w")


def crosscheck(
    log: str | os.PathLike[str], data: Any, *, panel: Sequence[str] | None = None
) -> Report:
    """Rerun each estimation and test of a Stata log, and compare at the printed precision.

    Returns a report with a line for each command. Its `ok` is true only if something was
    compared, all of it matches, and no estimation or test was left unrun.

    log   : the log's path or its text, plain or SMCL
    data  : the table that the log used, or its path; it stands in for the file that `use` names
    panel : (unit, time) or (time,), if Stata had them from the data file and not from the log

    >>> import panelreg as pr
    >>> log = ". quietly regress y x1\\n. test x1 = 1.7\\n F(1, 10246) = 1.41\\n Prob > F = 0.2352"
    >>> pr.crosscheck(log, pr.example_data()).ok
    True
    """
    text, folder = read_text(log, "log", (".log", ".smcl", ".txt"))
    found = entries(text)
    with holding_warnings():
        best, notes = _Rerun(found, given_table(data, panel, script=text), folder, "float"), []
        may_round = (False, True) if data is not None else (False,)
        kinds = ("float", "double") if _MAKES_VARIABLES.search(text) else ("float",)
        for kind, is_rounded in list(itertools.product(kinds, may_round))[1:]:
            if not best.n_differences:
                break
            other = _Rerun(found, given_table(data, panel, is_rounded, text), folder, kind)
            if other.n_differences < best.n_differences:
                best = other
                notes = [_SINGLE_PRECISION] * is_rounded + [_DOUBLE_DEFAULT] * (kind == "double")
        return Report(best.checks(), tuple(notes))


class _Rerun:
    """One pass through a log."""

    def __init__(
        self, found: list[Entry], given: Dataset | None, folder: Path, default_type: str
    ) -> None:
        self._session = Session(given, folder, is_rerun=True, default_type=default_type)
        self._outcomes: list[tuple[Check, Comparison]] = []
        self._blocks: list[tuple[bool, bool]] = []  # whether each open block, or its chain, ran
        self._was_taken = False
        with progress(len(found), "Rerunning the log") as advance:
            for entry in found:
                if self._is_live(entry) and (outcome := self._check(entry)):
                    self._outcomes.append(outcome)
                advance(1)
        self.n_differences = sum(len(each.differences) for _, each in self._outcomes)

    def checks(self) -> tuple[Check, ...]:
        return tuple(
            replace(check, details=(*check.details, *comparison.details()))
            for check, comparison in self._outcomes
        )

    def _is_live(self, entry: Entry) -> bool:
        """Follow `if` blocks, which a log echoes line by line whether or not they ran."""
        text = entry.text.rstrip("; ")
        head = re.fullmatch(r"(else\b)?\s*(?:if\b(.*)|cap\w*.*|noi\w*.*)?\{", text)
        if head and len(entry.typed) == 1 + sum(joint != "\n" for joint in entry.joints):
            is_due = all(live for live, _ in self._blocks) and not (head[1] and self._was_taken)
            is_taken = is_due and self._holds(head[2])
            self._blocks.append((is_taken, is_taken or bool(head[1] and self._was_taken)))
        elif text == "}" and self._blocks:
            self._was_taken = self._blocks.pop()[1]
        else:
            return all(live for live, _ in self._blocks) or bool("".join(entry.output).strip())
        return False

    def _holds(self, condition: str | None) -> bool:
        try:
            return (
                not condition or self._session.scope().scalar(self._session.expand(condition)) != 0
            )
        except PanelregError:
            return False

    def _check(self, entry: Entry) -> tuple[Check, Comparison] | None:
        output = "\n".join(entry.output)
        has_results = bool(_RESULTS.search(output))
        check = Check(entry.line, entry.text or "(output with no command)", NOT_CHECKED)
        if (failure := _STATA_ERROR.search(output)) and not has_results:
            return replace(
                check, details=(f"Stata itself stopped with r({failure[1]}).",)
            ), Comparison()
        self._declare_panel(output)
        try:
            results, comparison, remark = self._best_attempt(entry)
        except PanelregError as error:
            is_estimation = has_results or _may_estimate(entry.text)
            if is_estimation and first_word(entry.text)[0] not in _KEEP_ESTIMATES:
                self._session.current = None  # later tests must not use the estimates before
            cause = str(error).split("\n", 1)[-1]
            return replace(
                check,
                status=NOT_RUN if is_estimation else NOT_CHECKED,
                details=(f"Could not be run: {cause}",),
            ), Comparison()
        if comparison.n_figures or comparison.differences:
            status = MISMATCH if comparison.differences else MATCH
            return replace(
                check, status=status, n_figures=comparison.n_figures, details=remark
            ), comparison
        if read_tables(entry.output):
            return replace(
                check, status=NOT_RUN, details=("No command here gives this table.",)
            ), comparison
        is_listed = results or has_results or _may_estimate(entry.text)
        return (check, comparison) if is_listed else None

    def _declare_panel(self, output: str) -> None:
        """A data file may hold its own xtset, which then shows only in the output."""
        dataset = self._session.table
        for part, pattern in _DECLARED.items():
            if (
                dataset is not None
                and not getattr(dataset.panel, part)
                and (shown := pattern.search(output))
            ):
                try:
                    name = varlist.resolve(shown[1], dataset.names)
                    dataset.panel = replace(dataset.panel, **{part: name})  # type: ignore[arg-type]
                except PanelregError:
                    continue

    def _best_attempt(self, entry: Entry) -> tuple[list[object], Comparison, tuple[str, ...]]:
        """Try the readings of a wrapped command, Stata's omitted columns, and other releases."""
        attempts, errors = [], []
        for script in entry.readings():
            try:
                for attempt in self._attempts(script, entry):
                    attempts.append(attempt)
                    if not attempt[2].differences:
                        break
            except PanelregError as error:
                errors.append(error)
            if attempts and not attempts[-1][2].differences:
                break
        if not attempts:
            raise errors[0]
        self._session, *outcome = min(attempts, key=lambda attempt: len(attempt[2].differences))
        self._session.hints = Hints()
        return outcome[0], outcome[1], outcome[2]

    def _attempts(self, script: str, entry: Entry) -> Any:
        session, results, comparison = self._run(script, entry, Hints())
        yield session, results, comparison, ()
        hints = Hints(frozenset(comparison.omitted))
        if hints.omitted:
            yield (
                *self._run(script, entry, hints),
                ("With the collinear columns omitted as in the log.",),
            )
        families = {each.model.command for each in results if isinstance(each, Estimation)}
        for family in sorted(families):
            for release, remark in RELEASES.get(family, {}).items():
                yield (
                    *self._run(script, entry, replace(hints, release=release)),
                    (f"Computed {remark}.",),
                )

    def _run(
        self, script: str, entry: Entry, hints: Hints
    ) -> tuple[Session, list[object], Comparison]:
        session, results = self._session.copy(), []
        session.hints = hints

        def show(command: str, result: object) -> None:
            results.extend([] if isinstance(result, str) else [result])

        Interpreter(session, show).run(statements(script, entry.line))
        return session, results, compare_output(results, entry.output)


def _may_estimate(command: str) -> bool:
    names = (*ESTIMATION_COMMANDS, "TEst", "testparm", "lincom", "hausman", "boottest", "xthst")
    start = re.sub(r"^((qui|cap|noi)\w*\s*:?\s*|[^\"]*?:\s*)*", "", command.partition(",")[0])
    return bool(spelled_out((start.split() or [""])[0], names)) and not command.startswith("*")


def compare_output(results: list[object], output: list[str]) -> Comparison:
    """Pair the results with what was printed, in order: a loop prints many."""
    comparison = Comparison()
    tests = [
        each
        for each in results
        if isinstance(each, TestResult) and not isinstance(each, Combination)
    ]
    tabled = [each for each in results if isinstance(each, Estimation | Combination)]
    printed_tests, rest = split_off_tests(output) if tabled or len(tests) > 1 else ([output], [])
    for test, lines in zip(tests, printed_tests, strict=False):
        comparison.test(read_test(lines), test)
    tables = read_tables(rest)
    if len(tabled) == 1 and len(tables) > 1 and isinstance(tabled[0], Estimation):
        _compare_first_stages(tables[:-1], tabled[0], comparison)
        tables = tables[-1:]
    if tables and tabled and len(tables) != len(tabled):
        comparison.differences.append(
            f"the log has {len(tables)} tables here, and the rerun {len(tabled)}"
        )
    for table, result in zip(tables, tabled, strict=False):
        if isinstance(result, Estimation):
            comparison.estimation(table, result)
        else:
            comparison.test(table, result)
    return comparison


def _compare_first_stages(
    tables: list[Table], estimation: Estimation, comparison: Comparison
) -> None:
    if not estimation.model.equation.endogenous:
        comparison.differences.append(f"the log has {len(tables) + 1} tables here, and the rerun 1")
    elif len(tables) != len(estimation.first_stages):
        comparison.passed_over.append(f"{len(tables)} table(s) of first stages or reduced forms")
    else:
        for table, stage in zip(tables, estimation.first_stages, strict=True):
            comparison.estimation(table, stage)
