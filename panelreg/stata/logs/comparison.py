"""One printed table or test beside its rerun."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from panelreg.errors import PanelregError, listing
from panelreg.results.wald import TestResult
from panelreg.stata.logs.matching import match_rows, shortens
from panelreg.stata.logs.tables import Table
from panelreg.stata.models.design import CONSTANT, Column
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.reconcile.figures import Figure
from panelreg.stata.reconcile.search import reconcile
from panelreg.support.distributions import wald_statistic

_MOST_SHOWN = 12
_CELLS = {"estimate": "coef", "tstat": "t", "pvalue": "p"}
_TITLES = {
    "coef": "coefficient",
    "se": "standard error",
    "ci_low": "lower bound",
    "ci_high": "upper bound",
}


@dataclass
class Comparison:
    """What has been compared so far."""

    n_figures: int = 0
    differences: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    omitted: set[str] = field(default_factory=set)  # the coefficients that Stata left out
    suspects: list[tuple[Estimation, dict[str, str]]] = field(default_factory=list)

    def figure(self, title: str, printed: Figure, value: float | None) -> bool:
        """Compare one figure; None means that the rerun has no such value."""
        if value is None:
            self.passed_over.append(f"{title} = {printed.text}")
            return True
        self.n_figures += 1
        if not printed.matches(value):
            self.differences.append(
                f"{title}: the log has {printed.text}, the rerun {printed.beside(value)}"
            )
        return printed.matches(value)

    def surroundings(self, table: Table, known: Mapping[str, float]) -> None:
        for name, printed in table.statistics:
            key = next(
                (
                    k
                    for k in known
                    if name.startswith("n_clusters_") and shortens(name.replace("#", "^"), k)
                ),
                name,
            )
            self.figure(name, printed, known.get(key))
        self.passed_over += table.unread
        self.differences += [f"cannot read this row: {line}" for line in table.garbled]

    def estimation(self, table: Table, estimation: Estimation) -> None:
        known = estimation.statistics()
        values = estimation.fit.tidy(1 - table.level / 100).rename(columns=_CELLS).to_dict("index")
        columns = match_rows(table.rows, estimation.columns)
        errors, are_equal = {}, {"coef": True, "se": True}
        for row, column in zip(table.rows, columns, strict=True):
            if column is None and row.note == "omitted" and _is_repeated(row.label, estimation):
                continue
            if column is None:
                self.differences.append(
                    f"{row.heading * row.is_level} {row.label}: the rerun has no such row".strip()
                )
            elif self._both_estimate(column, bool(row.figures)):
                cells = {**values[column.name], "beta": known.get(f"beta {column.name}")}
                for cell, printed in row.figures.items():
                    is_equal = self.figure(
                        f"{_TITLES.get(cell, cell)} of {column.name}", printed, cells[cell]
                    )
                    are_equal[cell] = are_equal.get(cell, True) and (
                        is_equal or (cell == "coef" and column.name == CONSTANT)
                    )
                if row.figures["se"].text != ".":
                    errors[column.name] = row.figures["se"].text
        self._absent(estimation, columns)
        self.surroundings(_without_missing_test(table, estimation), known)
        if are_equal["coef"] and not are_equal["se"] and errors and None not in columns:
            self.suspects.append((estimation, errors))

    def _both_estimate(self, column: Column, is_printed: bool) -> bool:
        if not is_printed:
            self.omitted.add(column.name)
        if is_printed == bool(column.status):
            sides = ("the log", "the rerun") if is_printed else ("the rerun", "the log")
            self.differences.append(
                "{}: {} estimates it, and {} omits it".format(column.name, *sides)
            )
        return is_printed and not column.status

    def _absent(self, estimation: Estimation, printed: list[Column | None]) -> None:
        """Old logs leave omitted rows out, and old releases of reghdfe show no constant."""
        absent = [c for c in estimation.columns if c not in printed and c.status != "base"]
        self.omitted.update(column.name for column in absent)
        optional = CONSTANT if estimation.model.family == "reghdfe" else ""
        if names := [c.name for c in absent if not c.status and c.name != optional]:
            self.differences.append(f"{listing(names)}: estimated in the rerun, but not in the log")

    def test(self, table: Table, result: TestResult) -> None:
        stats = result.stats
        for row in table.rows:
            for cell, printed in row.figures.items():
                value = stats.get(cell)
                if isinstance(value, Mapping):  # hausman's columns, by coefficient
                    value = _entry(
                        value, row.heading, row.label, table.rows.index(row), len(table.rows)
                    )
                self.figure(f"{_TITLES.get(cell, cell)} of {row.label}", printed, value)
        is_exact = stats.get("enumerated", False)
        self.surroundings(
            table, {key: each for key, each in stats.items() if key != "p_boot" or is_exact}
        )

    def details(self) -> list[str]:
        """Return the report's lines: differences, their likely cause, and what was skipped."""
        lines = self.differences[:_MOST_SHOWN]
        if len(self.differences) > _MOST_SHOWN:
            lines.append(f"and {len(self.differences) - _MOST_SHOWN} more differences")
        if any(line.startswith("nobs") for line in self.differences[_MOST_SHOWN:]):
            lines += [line for line in self.differences if line.startswith("nobs")]
        for estimation, errors in self.suspects:
            try:
                lines.append(str(reconcile(estimation.fit, se=errors)))
            except PanelregError as error:
                lines.append(f"No diagnosis: {error}")
        if self.passed_over:
            lines.append(f"not compared: {listing(self.passed_over, 8)}")
        return lines


def _is_repeated(label: str, estimation: Estimation) -> bool:
    """Stata omits the second mention of a variable, as in `x i.g##c.x`."""
    return any(shortens(label, column.name) for column in estimation.columns)


def _without_missing_test(table: Table, estimation: Estimation) -> Table:
    """Stata prints no joint test if the whole variance is singular, and its rank as the df."""
    fit = estimation.fit
    is_missing = any(name in ("f", "chi2") and each.text == "." for name, each in table.statistics)
    if not is_missing or math.isfinite(wald_statistic(fit.coef().to_numpy(), fit.cov().to_numpy())):
        return table
    test = ("f", "f_p", "chi2", "chi2_p", "df_model")
    return replace(table, statistics=[each for each in table.statistics if each[0] not in test])


def _entry(values: Mapping[str, float], heading: str, label: str, place: int, count: int) -> float:
    """Find a row's value by its name, or else by its place among equally many."""
    named = [value for name, value in values.items() if shortens(label, name)]
    if len(named) == 1:
        return named[0]
    return list(values.values())[place] if len(values) == count else math.nan
