"""What a cross-check found."""

import os
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from panelreg.errors import PanelregError
from panelreg.report.grid import printable
from panelreg.stata.doubts import Doubt
from panelreg.stata.logs.page import Part, page
from panelreg.support.writing import write_whole

MATCH, MISMATCH, NOT_RUN, NOT_CHECKED = "match", "MISMATCH", "NOT RUN", "not checked"
_TITLES = {MATCH: "matching", MISMATCH: "differing", NOT_RUN: "not run", NOT_CHECKED: "not checked"}
_HEAD = ("Log", "Reproduced", "Different", "Not run", "Not checked")
_LONGEST_COMMAND = 300


@dataclass(frozen=True)
class Check:
    """One command of a log.

    `status` is "match", "MISMATCH", "NOT RUN" for one whose estimates could not be rerun, or
    "not checked" for one that printed none.
    """

    line: int
    command: str
    status: str
    n_figures: int = 0  # how many were compared
    details: tuple[str, ...] = ()
    log: str = ""  # its path in the folder, if a folder was checked
    cause: Doubt | None = None  # the first line that could not be followed, and why
    n_passed_over: int = 0  # figures beside the estimates that were not compared
    n_tables: int = 0  # of coefficients, in its output

    @property
    def _place(self) -> str:
        return f"{self.log}, " * bool(self.log) + f"line {self.line}"

    @property
    def _typed(self) -> str:
        return self.command[:_LONGEST_COMMAND] + " ..." * (len(self.command) > _LONGEST_COMMAND)

    def __str__(self) -> str:
        figures = f"  ({self.n_figures} figures)" if self.n_figures else ""
        head = f"{self.status:<11} {self._place}: {self._typed}{figures}"
        return "\n".join([head, *(textwrap.indent(detail, " " * 12) for detail in self.details)])


@dataclass(frozen=True, repr=False)
class Report:
    """`ok` is true only if something was compared, and every estimation and test matches."""

    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    title: str = ""  # the name of the log or the folder

    @property
    def ok(self) -> bool:
        return {check.status for check in self.checks} - {NOT_CHECKED} == {MATCH}

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        is_package = any(check.log for check in self.checks)
        lines = self._summary() if is_package else map(str, self.checks)
        text = "\n".join([*lines, *self.notes, self._verdict()])
        return "\n".join(map(printable, text.split("\n")))

    def _with(self, status: str) -> list[Check]:
        return [check for check in self.checks if check.status == status]

    def _verdict(self) -> str:
        counts = Counter(check.status for check in self.checks)
        figures = sum(check.n_figures for check in self.checks)
        if not figures and not counts[NOT_RUN]:
            return (
                "FAILED: nothing was checked. "
                "A log must echo each command after '. ', and show its output."
            )
        tally = ", ".join(
            f"{counts[status]} {title}" for status, title in _TITLES.items() if counts[status]
        )
        others = sum(check.n_passed_over for check in self.checks)
        compared = f"{figures:,} figures compared" + f", and {others:,} beside them not" * bool(
            others
        )
        return f"{'OK' if self.ok else 'FAILED'}: {compared}. Commands: {tally}."

    def _by_log(self) -> list[tuple[object, ...]]:
        counts: dict[str, Counter[str]] = defaultdict(Counter)
        for check in self.checks:
            counts[check.log or self.title][check.status] += 1
        return [(log, *(own[status] for status in _TITLES)) for log, own in counts.items()]

    def _by_cause(self) -> list[tuple[str, list[Check]]]:
        """Return the first causes, the one that stops most commands first."""
        stopped = defaultdict(list)
        for check in self._with(NOT_RUN):
            stopped[check.cause.reason if check.cause else ""].append(check)
        return sorted(stopped.items(), key=lambda pair: -len(pair[1]))

    def _summary(self) -> Iterator[str]:
        yield "  ".join([*_HEAD[1:], _HEAD[0]])
        for log, *counts in self._by_log():
            yield "  ".join(
                [
                    *(f"{n:>{len(title)}}" for n, title in zip(counts, _HEAD[1:], strict=True)),
                    str(log),
                ]
            )
        if differing := self._with(MISMATCH):
            yield from ("", "Different:", *map(str, differing))
        if causes := self._by_cause():
            yield from ("", "Not run, by first cause:")
        for reason, checks in causes:
            yield f"{len(checks):>6}  {reason}\n        {'; '.join(_origins(checks)[:3])}"
        yield ""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report to `path`, as an HTML page."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise PanelregError(
                f"A report is an HTML page, so end its name with .html, not {os.fspath(path)!r}."
            )

        def rows(checks: Iterable[Check]) -> list[tuple[str, ...]]:
            return [
                (
                    each._place,
                    each._typed,
                    "\n".join(each.details) or f"{each.n_figures} figures" * bool(each.n_figures),
                )
                for each in checks
            ]

        causes = [
            ("\n".join(_origins(checks)), reason, len(checks))
            for reason, checks in self._by_cause()
        ]
        head = ("Where", "Command", "What was found")
        parts: list[Part] = [
            ("Logs", "Each count is of commands. A loop counts once.", _HEAD, self._by_log()),
            (
                "Different",
                "Every step before these ran, and the figures differ from the log's.",
                head,
                rows(self._with(MISMATCH)),
            ),
            (
                "Not run, by first cause",
                "These say nothing against the log. Mend the cause, or check them in Stata.",
                ("Where", "Cause", "Commands stopped"),
                causes,
            ),
            ("Not run", "Their estimates could not be confirmed.", head, rows(self._with(NOT_RUN))),
            (
                "Reproduced",
                "Every figure compared agrees to its last printed digit.",
                head,
                rows(self._with(MATCH)),
            ),
            (
                "Not checked",
                "These printed no estimates, or wrote them to a file.",
                head,
                rows(self._with(NOT_CHECKED)),
            ),
        ]
        method = "panelreg reran each logged command, without Stata, and compared the figures."
        write_whole(
            path,
            page(
                f"Cross-check of {self.title or 'a Stata log'}",
                [self._verdict(), method, *self.notes],
                parts,
            ),
        )


def _origins(checks: Iterable[Check]) -> list[str]:
    return list(
        dict.fromkeys(
            f"{each.log}, " * bool(each.log) + f"line {(each.cause or each).line}"
            for each in checks
        )
    )
