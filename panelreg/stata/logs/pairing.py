"""Which result goes with which part of an entry's output: a loop prints many."""

from collections.abc import Sequence
from typing import NamedTuple

from panelreg.results.wald import TestResult
from panelreg.stata.commands.hypotheses import Combination
from panelreg.stata.commands.tabulation import Tabulation
from panelreg.stata.doubts import Doubt
from panelreg.stata.logs.comparison import Comparison
from panelreg.stata.logs.readouts import Blocks
from panelreg.stata.logs.tables import Table, read_tables, read_test, split_off_tests
from panelreg.stata.logs.tabulated import compare_table, split_tables
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.readout import Readout
from panelreg.stata.recovery import Failure


class Shown(NamedTuple):
    result: object
    doubt: Doubt | None = None


def compare_output(results: Sequence[object], output: list[str]) -> Comparison:
    """Compare results, in the order in which they came, with what Stata printed."""
    shown = [each if isinstance(each, Shown) else Shown(each) for each in results]
    failures = [each.result for each in shown if isinstance(each.result, Failure)]
    comparison = Comparison()

    def of_kind(kind: type | tuple[type, ...]) -> list[Shown]:
        return [each for each in shown if isinstance(each.result, kind)]

    tests = [each for each in of_kind(TestResult) if not isinstance(each.result, Combination)]
    tabled = of_kind((Estimation, Combination))
    # After a failure, nothing says which block of output was that command's.
    unsure = next((each.cause for each in failures if each.is_estimation), None)
    printed_tests, rest = split_off_tests(output) if len(shown) > 1 or not tests else ([output], [])
    for (test, doubt), lines in zip(tests, printed_tests, strict=False):
        with comparison.resting_on(doubt or (unsure if len(tests) != len(printed_tests) else None)):
            comparison.test(read_test(lines), test)  # type: ignore[arg-type]
    if len(printed_tests) > len(tests) > 0:
        comparison.unreached.append(f"{len(printed_tests) - len(tests)} test(s) had no rerun")
    _compare_tables(read_tables(rest), tabled, shown, unsure, comparison)
    readouts = of_kind(Readout)
    blocks = Blocks(output, [each.result for each in readouts])  # type: ignore[misc]
    for readout, doubt in readouts:
        with comparison.resting_on(doubt):
            blocks.compare(readout, comparison)  # type: ignore[arg-type]
    tabulations = of_kind(Tabulation)
    parts = [output] if len(shown) == 1 else split_tables(output, len(tabulations))
    if tabulations and not parts:
        comparison.unreached.append(
            "the tables of estimates could not be told from the other output"
        )
    for (tabulation, doubt), lines in zip(tabulations, parts, strict=False):
        with comparison.resting_on(doubt):
            compare_table(tabulation, lines, comparison)  # type: ignore[arg-type]
    return comparison


def _compare_tables(
    tables: list[Table],
    tabled: list[Shown],
    shown: list[Shown],
    unsure: Doubt | None,
    comparison: Comparison,
) -> None:
    staged = [
        Shown(each, doubt)
        for result, doubt in tabled
        for each in (*getattr(result, "first_stages", ()), result)
    ]
    if tables and len(tables) != len(staged):
        doubt = unsure or next((each.doubt for each in shown if each.doubt), None)
        is_instrumented = all(
            isinstance(each, Estimation) and each.model.equation.endogenous for each, _ in tabled
        )
        if tabled and is_instrumented and len(tables) % len(tabled) == 0:
            step = len(tables) // len(tabled)
            if step > 1:
                comparison.unreached.append(
                    f"{len(tables) - len(tabled)} table(s) of first stages or reduced forms were "
                    "not compared"
                )
            tables, staged = tables[step - 1 :: step], tabled
        elif doubt or not tabled or len(shown) > 1:
            comparison.unreached.append(
                "No command here gives this table."
                if not tabled
                else f"the log has {len(tables)} tables here, and the rerun {len(staged)}"
            )
            tables, staged = _alike(tables, staged)
        else:
            comparison.differences.append(
                f"the log has {len(tables)} tables here, and the rerun {len(staged)}"
            )
            tables = tables[-1:]
    for table, (result, doubt) in zip(tables, staged, strict=False):
        with comparison.resting_on(doubt):
            comparison.table(table, result)  # type: ignore[arg-type]


def _alike(tables: list[Table], staged: list[Shown]) -> tuple[list[Table], list[Shown]]:
    """Where the counts differ, pair only what agrees, in order."""
    paired, start = ([], []), 0  # type: ignore[var-annotated]
    for each in staged:
        for place in range(start, min(start + 20, len(tables))):
            trial = Comparison()
            trial.table(tables[place], each.result)  # type: ignore[arg-type]
            if not trial.differences:
                paired[0].append(tables[place])
                paired[1].append(each)
                start = place + 1
                break
    return paired
