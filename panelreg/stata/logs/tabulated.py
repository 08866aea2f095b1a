"""Comparing a table of esttab, estout or `estimates table`, cell by cell."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from panelreg.stata.commands.tabulation import Tabulation
from panelreg.stata.logs.comparison import Comparison
from panelreg.stata.logs.matching import shortens
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.reconcile.figures import FIGURE, Figure

_CELL = re.compile(rf"[(\[]?\s*({FIGURE})\s*[)\]]?([*+^]*)(?=[\s,(\[]|$)")
_HEAD = re.compile(
    r"\s+\(1\)(?:\s+\(\d+\))*\s*|\s+(?:(?:b(?:/\w+)*|mean|count|sd|min|max)\s*)+|\s*Variable \|.*"
)
_TITLES = {
    "N": ("Observations",),
    "r2": ("R-sq", "R-squared", "R2"),
    "r2_a": ("adj. R-sq", "Adjusted R-squared", "adj. R2"),
    "r2_p": ("pseudo R-sq", "Pseudo R-squared"),
    "aic": ("AIC",),
    "bic": ("BIC",),
    "_cons": ("Constant",),
}


class _Value(NamedTuple):
    title: str
    value: float
    marks: str | None = None  # its stars, if it has any place for them
    is_absent: bool = False  # of a base or an omitted coefficient, whose cell may be blank


@dataclass
class _Expected:
    names: set[str]
    lines: list[list[_Value]]
    aliases: set[str] = field(default_factory=set)  # labels, which several rows may share


Printed = list[list[tuple[Figure, str]]]  # the lines under one label


def split_tables(output: list[str], count: int) -> list[list[str]]:
    """Return the lines of each of `count` tables among a loop's output; none if that is unclear."""
    starts = [n for n, line in enumerate(output) if _HEAD.fullmatch(line)]
    starts = [n for place, n in enumerate(starts) if not place or n - starts[place - 1] > 3]
    if len(starts) != count:
        return []
    tables = []
    for start, end in zip(starts, [*starts[1:], len(output)], strict=False):
        has_bars = "|" in output[start]
        ends = (
            n
            for n in range(start + 1, end)
            if " = " in output[n] or ("|" in output[n] and not has_bars)
        )
        tables.append(output[start : next(ends, end)])
    return tables


def _printed(output: list[str]) -> list[tuple[str, Printed]]:
    rows: list[tuple[str, Printed]] = []
    for line in output:
        line = re.sub(r"\\sym\{([^}]*)\}", r"\1", line).replace("\\_", "_")
        line = re.sub(r"\||(?<!\\)&|\\\\\s*$|\t", "  ", line)
        start = re.search(rf"\s\s(?=\s*[(\[]?{FIGURE}[^A-Za-z]*(?:e[-+][^A-Za-z]*)*$)", line)
        cells = (
            [
                (Figure(text.rstrip(",")), marks)
                for text, marks in _CELL.findall(_apart(line[start.end() :]))
            ]
            if start
            else []
        )
        label = line[: start.start() if start else None].strip()
        if cells and label:
            rows.append((label, [cells]))
        elif cells and rows and rows[-1][1]:
            rows[-1][1].append(cells)
        elif label:
            rows.append((label, []))
    return [row for row in rows if row[1] and row[0] != "Variable"]


def _apart(cells: str) -> str:
    """Put a blank between the ends of an interval."""
    return re.sub(r"\[([^\[\],]*),\s*([^\[\],]*)\]", r"[\1 \2]", cells)


def _coefficients(tabulation: Tabulation) -> Iterator[_Expected]:
    rows: dict[tuple[str, int], _Expected] = {}
    for number, model in enumerate(tabulation.models, start=1):
        table = tabulation.cells(model)
        turns = table.groupby(level=0, sort=False).cumcount()
        for (name, cells), turn in zip(table.iterrows(), turns, strict=True):
            plain = str(name).rpartition(":")[2]
            names = {
                plain,
                tabulation.labels.get(plain, plain),
                *_TITLES.get(plain, ()) * (plain == "_cons"),
            }
            row = rows.setdefault(
                (str(name), turn), _Expected(names, [[] for _ in tabulation.lines])
            )
            row.aliases.add(model.titles.get(plain, ""))
            is_absent = isinstance(model, Estimation) and math.isnan(cells["se"])
            for line, elements in zip(row.lines, tabulation.lines, strict=True):
                for each in (each for each in elements if each.name in cells):
                    value = abs(cells[each.name]) if each.is_absolute else cells[each.name]
                    marks = (
                        tabulation.marks(cells.get("p", math.nan))
                        if each.has_stars and tabulation.stars
                        else None
                    )
                    line.append(
                        _Value(
                            f"{each.name} of {name} in column {number}",
                            value,
                            marks,
                            is_absent or math.isnan(value),
                        )
                    )
    return iter(rows.values())


def _statistics(tabulation: Tabulation) -> Iterator[_Expected]:
    known = [model.scalars() for model in tabulation.models]
    for name, label in tabulation.statistics.items():
        values = [(n, each.get(name, "")) for n, each in enumerate(known, start=1)]
        line = [
            _Value(f"{name} in column {n}", float(v), None, math.isnan(float(v)))
            for n, v in values
            if re.fullmatch(f"{FIGURE}|nan", str(v))
        ]
        yield _Expected({label or name, *_TITLES.get(name, ())}, [line])


def _pairs(printed: Printed, row: _Expected) -> list[tuple[Figure, str, _Value]] | None:
    """Return each cell beside its value, or None if the row has not that many cells."""
    lines = [line for line in row.lines if line]
    pairs = []
    for cells, line in zip(printed, lines, strict=False):
        if len(cells) != len(line):
            line = [each for each in line if not each.is_absent]
            cells = (
                cells
                if len(cells) == len(line)
                else [each for each in cells if each[0].text != "."]
            )
        if len(cells) != len(line):
            return None
        pairs += [(*cell, value) for cell, value in zip(cells, line, strict=True)]
    return pairs if len(printed) <= len(lines) else None


def _agrees(pairs: list[tuple[Figure, str, _Value]] | None) -> bool:
    return pairs is not None and all(
        each.is_absent or figure.matches(each.value) for figure, _, each in pairs
    )


def _is_named(label: str, names: set[str]) -> bool:
    return any(
        shortens(label, name) or (len(label) in (12, 20) and name.startswith(label))
        for name in names
    )


def compare_table(tabulation: Tabulation, output: list[str], comparison: Comparison) -> None:
    """A row is known by its name. One under an unknown label must match some coefficient."""
    waiting = [*_coefficients(tabulation), *_statistics(tabulation)]
    for label, printed in _printed(output):
        named = [row for row in waiting if _is_named(label, row.names | row.aliases)]
        row = next((row for row in named or waiting if _agrees(_pairs(printed, row))), None)
        row = row or (named[0] if len(named) == 1 else None)
        if row is None or (pairs := _pairs(printed, row)) is None:
            comparison.unreached.append(
                f"the table's row {label!r} could not be paired with the rerun"
            )
            continue
        waiting = [each for each in waiting if each is not row]
        for figure, marks, each in pairs:
            if each.is_absent and figure.text.strip("0.") in ("", "1"):
                continue
            if math.isnan(each.value) and each.title.startswith("beta") and figure.text != ".":
                comparison.unreached.append(f"{each.title} is not computed here")
                continue
            comparison.figure(each.title, figure, each.value)
            if each.marks is not None and marks != each.marks and not each.marks.strip("*+^"):
                comparison.differences.append(
                    f"stars on {each.title}: the log has {marks or 'none'}, the rerun "
                    f"{each.marks or 'none'}"
                )
