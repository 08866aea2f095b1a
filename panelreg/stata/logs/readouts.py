"""Comparing the output of summarize, estat and their like."""

import re
from collections import Counter
from collections.abc import Iterator

from panelreg.stata.logs.comparison import Comparison
from panelreg.stata.logs.matching import shortens
from panelreg.stata.logs.statistics import compiled
from panelreg.stata.readout import Readout, Section
from panelreg.stata.reconcile.figures import FIGURE, Figure

_ROW = re.compile(rf"([^|]*)\|((?:\s*{FIGURE}\*?(?!\S))+)\s*")


class Blocks:
    """Hands each section the next block of output that begins as it does."""

    def __init__(self, output: list[str], readouts: list[Readout]) -> None:
        self._text = "\n".join(output)
        self._wanted = Counter(anchor for each in readouts for anchor in _anchors(each))
        self._taken: Counter[str] = Counter()
        self._starts = {
            anchor: list(compiled(anchor).finditer(self._text)) for anchor in self._wanted
        }

    def compare(self, readout: Readout, comparison: Comparison) -> None:
        blocks = {anchor: self._next(anchor) for anchor in _anchors(readout)}
        for section in readout.sections:
            if (block := next(blocks[section.anchor], None)) is not None:
                _compare(section, block, comparison)

    def _next(self, anchor: str) -> Iterator[str]:
        starts = self._starts[anchor]
        while len(starts) == self._wanted[anchor]:  # or else nothing says which is whose
            self._taken[anchor] += 1
            own, *later = starts[self._taken[anchor] - 1 :][:2]
            yield self._text[own.end() : later[0].start() if later else None]


def _anchors(readout: Readout) -> list[str]:
    return [section.anchor for section in readout.sections]


def _rows(block: str) -> Iterator[tuple[str, list[Figure]]]:
    has_begun = False
    for line in block.split("\n")[1:]:
        if row := _ROW.fullmatch(line):
            has_begun = True
            yield row[1].strip(), [Figure(text) for text in row[2].replace("*", "").split()]
        elif has_begun and "|" not in line and "---" not in line and "-?-" not in line:
            return


def _compare(section: Section, block: str, comparison: Comparison) -> None:
    for pattern in section.patterns:
        found = compiled(pattern).search(block)
        for name, text in (found.groupdict() if found else {}).items():
            if text is not None:
                comparison.figure(name, Figure(text.rstrip(",")), section.values.get(name))
    printed, waiting = list(_rows(block)) if section.rows else [], list(section.rows)
    if not section.is_named and len(printed) != len(waiting):
        comparison.passed_over.append("a table whose layout is not known")
        return
    for label, figures in printed:
        row = next(
            (each for each in waiting if not section.is_named or shortens(label, each[0])), None
        )
        if row is None or len(row[1]) != len(figures):
            comparison.passed_over.append(f"the row {label}")
        else:
            for (title, value), figure in zip(row[1].items(), figures, strict=True):
                comparison.figure(f"{title} of {row[0]}", figure, value)
        if row is not None:
            waiting.remove(row)
