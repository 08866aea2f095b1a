"""One printed table or test beside its rerun."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.results.fit import record_of
from panelreg.results.wald import TestResult
from panelreg.stata.doubts import Doubt
from panelreg.stata.logs.matching import match_rows, shortens
from panelreg.stata.logs.tables import Table
from panelreg.stata.models.derived import Derived
from panelreg.stata.models.design import CONSTANT, Column
from panelreg.stata.models.details import IVREG2_FAMILIES
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.reconcile.figures import Figure
from panelreg.stata.reconcile.search import reconcile
from panelreg.support.distributions import exponentiated, inference_table, wald_statistic

_MOST_SHOWN = 12
_NOISE = 1e-7
_CSDID_AVERAGES = ("Pre_avg", "Post_avg", "GAverage", "CAverage")
_STOPPING = 2e-5  # Stata's likelihoods stop short of their maximum, which moves figures this much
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
    unreached: list[str] = field(default_factory=list)  # estimates that had no rerun
    on_edge: list[str] = field(default_factory=list)
    negligible: list[str] = field(default_factory=list)
    _slack: float = 0.0
    is_close: bool = False  # some figure differs only in its later digits
    doubt: Doubt | None = None  # the first under which figures differed
    doubted: list[str] = field(default_factory=list)  # those differences

    @property
    def n_differing(self) -> int:
        return len(self.differences) + len(self.doubted)

    @contextmanager
    def resting_on(self, doubt: Doubt | None) -> Iterator[None]:
        """What differs under a doubt says nothing against the log."""
        n_differences, n_suspects, n_unreached = (
            len(self.differences),
            len(self.suspects),
            len(self.unreached),
        )
        yield
        if doubt and (self.differences[n_differences:] or self.unreached[n_unreached:]):
            self.doubt = self.doubt or doubt
            self.doubted += self.differences[n_differences:]
            del self.differences[n_differences:], self.suspects[n_suspects:]

    def table(self, table: Table, result: Estimation | TestResult) -> None:
        self._slack = _STOPPING * bool(isinstance(result, Estimation) and result.model.likelihood)
        if isinstance(result, Derived):
            self._in_order(table, result)
        elif isinstance(result, Estimation):
            self.estimation(table, result)
        else:
            self.test(table, result)

    def _in_order(self, table: Table, result: Derived) -> None:
        """Whether margins uses t or z depends on Stata's release, so the log's heading decides."""
        record = record_of(result.fit, "stata")
        df = math.inf if table.is_normal else result.source_df
        values = pd.DataFrame(inference_table(record.coef, record.se, df, 1 - table.level / 100))
        values = values.rename(columns=_CELLS)
        rows = [row for row in table.rows if row.figures]
        if len(rows) != len(values):  # early releases of csdid print no averages
            values = values[(values["se"] > 0) & ~np.isin(record.names, _CSDID_AVERAGES)]
        if len(rows) != len(values) or table.garbled:
            self.unreached.append(
                f"the table has {len(rows)} estimates, and the rerun {len(values)}"
            )
            return
        for row, (place, cells) in zip(rows, values.iterrows(), strict=True):
            for cell, printed in row.figures.items():
                self.figure(
                    f"{_TITLES.get(cell, cell)} of {record.names[place]}", printed, cells[cell]
                )
        self.surroundings(table, result.statistics())

    def figure(self, title: str, printed: Figure, value: float | None) -> bool:
        """Compare one figure; None means that the rerun has no such value."""
        if value is None:
            self.passed_over.append(f"{title} = {printed.text}")
            return True
        self.n_figures += 1
        if printed.matches(value):
            return True
        if printed.nearly_matches(value) or printed.matches(value, self._slack):
            self.on_edge.append(title)
            return True
        self.is_close |= math.isclose(printed.value, value, rel_tol=1e-4)
        self.differences.append(
            f"{title}: the log has {printed.text}, the rerun {printed.beside(value)}"
        )
        return False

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
        for line in table.garbled:  # figures that cannot stand together have been changed
            kept = self.differences if re.search(r"\|\s*-?[\d.]+\s+\(", line) else self.unreached
            kept.append(f"cannot read this row: {line}")

    def estimation(self, table: Table, estimation: Estimation) -> None:
        known = estimation.statistics()
        tidy = estimation.fit.tidy(1 - table.level / 100)
        tidy = pd.DataFrame(exponentiated(tidy)) if table.has_ratios else tidy
        values = tidy.rename(columns=_CELLS).to_dict("index")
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
                is_noise = _is_negligible(row.figures["se"], cells["se"], column.name, estimation)
                self.negligible += [column.name] * is_noise
                for cell, printed in row.figures.items():
                    if is_noise and cell not in ("coef", "beta"):
                        continue
                    if (
                        cell == "coef"
                        and abs(printed.value) + abs(cells[cell]) < _NOISE * cells["se"]
                    ):
                        continue  # zero, but for rounding
                    is_equal = self.figure(
                        f"{_TITLES.get(cell, cell)} of {column.name}", printed, cells[cell]
                    )
                    are_equal[cell] = are_equal.get(cell, True) and (
                        is_equal or (cell == "coef" and column.name == CONSTANT)
                    )
                if row.figures["se"].text != "." and not is_noise:
                    errors[column.name] = row.figures["se"].text
        self._absent(estimation, columns)
        tested = _without_missing_test(table, estimation)
        self.passed_over += [
            f"{name} = {each.text}"
            for name, each in table.statistics
            if (name, each) not in tested.statistics and each.text != "." and name != "df_model"
        ]
        self.surroundings(tested, known)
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
        # Another sample, or other clusters, explain all else.
        ranked = sorted(
            self.differences, key=lambda line: not line.startswith(("nobs", "n_clusters"))
        )
        lines = ranked[:_MOST_SHOWN]
        if len(ranked) > _MOST_SHOWN:
            lines.append(f"and {len(ranked) - _MOST_SHOWN} more differences")
        if self.doubted:
            first = min(self.doubted, key=lambda line: not line.startswith("nobs"))
            lines.append(
                f"{len(self.doubted)} figure(s) differ for that reason or another, such as {first}"
            )
        lines += self.unreached[:_MOST_SHOWN]
        if self.on_edge:
            lines.append(
                "off only by Stata's own rounding or stopping, and allowed: "
                f"{listing(self.on_edge, 4)}"
            )
        if self.negligible:
            lines.append(
                "errors that are zero but for rounding, so not compared: "
                f"{listing(self.negligible, 4)}"
            )
        for estimation, errors in self.suspects:
            try:
                lines.append(str(reconcile(estimation.fit, se=errors)))
            except PanelregError as error:
                lines.append(f"No diagnosis: {error}")
        if self.passed_over:
            lines.append(f"not compared: {listing(self.passed_over, 8)}")
        return lines


def _is_negligible(printed: Figure, error: float, name: str, estimation: Estimation) -> bool:
    """Say whether both errors are nothing beside the conventional one, or the fit is exact."""
    if printed.matches(error) and printed.text != "." and error > 1e-6:
        return False
    stats, sizes = estimation.fit.stats, np.nan_to_num([printed.value, error])
    if stats.get("r2", 0) > 1 - _NOISE**2 * 1e2:
        return True
    return bool(sizes.max() < 1e-5 * _usual_errors(estimation).get(name, 0.0)) or not sizes.any()


@lru_cache(maxsize=1)
def _usual_errors(estimation: Estimation) -> pd.Series:
    try:
        return estimation.fit.with_vcov("iid").se()
    except PanelregError:
        return estimation.fit.se() * 0 + estimation.fit.se().max()


def _is_repeated(label: str, estimation: Estimation) -> bool:
    """Stata omits the second mention of a variable, as in `x i.g##c.x`."""
    return any(shortens(label, column.name) for column in estimation.columns)


def _without_missing_test(table: Table, estimation: Estimation) -> Table:
    """Stata prints no joint test if the whole variance is singular, and its rank as the df.

    ivreg2 then prints one that rests on which columns its inverse sets aside.
    """
    fit = estimation.fit
    is_missing = any(name in ("f", "chi2") and each.text == "." for name, each in table.statistics)
    is_missing |= estimation.model.family in IVREG2_FAMILIES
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
