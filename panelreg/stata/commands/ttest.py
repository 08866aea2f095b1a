"""ttest."""

import math

import numpy as np

from panelreg.errors import PanelregError
from panelreg.results.wald import TestResult
from panelreg.stata.readout import Readout, Row, Section
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.scanning import (
    confidence_level,
    split_outside,
)
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.storage import is_missing
from panelreg.support.arrays import Floats
from panelreg.support.distributions import critical_value, two_sided_p


def _mean_row(name: str, values: Floats, level: float) -> Row:
    if len(values) < 2:
        raise PanelregError(f"{name} has fewer than two observations.")
    mean, spread = values.mean(), values.std(ddof=1)
    error = spread / math.sqrt(len(values))
    return name, {
        "N": len(values),
        "mean": mean,
        "se": error,
        "sd": spread,
        **_interval(mean, error, len(values) - 1, level),
    }


def _interval(mean: float, error: float, df: float, level: float) -> dict[str, float]:
    reach = error * float(critical_value(1 - level / 100, df))
    return {"ci_low": mean - reach, "ci_high": mean + reach}


def _samples(command: Command, scope: Scope) -> tuple[dict[str, Floats], float, bool]:
    """Return the one or two samples, the mean under the null, and whether they are paired."""
    rows, (name, *other) = (
        scope.selected(command),
        (each.strip() for each in split_outside(command.body, "==?", 1)),
    )
    values, by = scope.numbers(name), command.options.text("by")
    rows = rows & ~np.isnan(values)
    if by:
        marks = scope.dataset.values(by := scope.dataset.resolve(by))
        if len(levels := np.unique(marks[rows & ~is_missing(marks)])) != 2:
            raise PanelregError(f"by({by}) must have two groups, not {len(levels)}.")
        return {f"{by} = {each}": values[rows & (marks == each)] for each in levels}, 0.0, False
    if not other:
        raise PanelregError("Write 'ttest x == 0', 'ttest x == y' or 'ttest x, by(group)'.")
    if not other[0].isidentifier():
        return {name: values[rows]}, scope.number(other[0]), False
    second = scope.numbers(other[0])
    if command.options.flag("UNPaired"):
        return (
            {name: values[rows], other[0]: second[scope.selected(command) & ~np.isnan(second)]},
            0.0,
            False,
        )
    rows &= ~np.isnan(second)
    return {name: values[rows], other[0]: second[rows]}, 0.0, True


def ttest(command: Command, session: Session, scope: Scope) -> Readout:
    """With v = s²/n in each sample, Satterthwaite's df is (Σv)²/Σ(v²/(n − 1)); Welch's has n + 1
    there, less 2."""
    command.allow("if", "in", "by")
    options = command.options
    level = confidence_level(options.text("Level") or str(session.level))
    samples, null, is_paired = _samples(command, scope)
    is_welch, is_unequal = options.flag("Welch"), options.flag("UNEqual")
    options.finish()
    rows = [_mean_row(name, values, level) for name, values in samples.items()]
    own = {
        f"{key}_{n}": each[stat]
        for n, (_, each) in enumerate(rows, 1)
        for key, stat in (("N", "N"), ("mu", "mean"), ("sd", "sd"))
    }
    if len(rows) == 1 or is_paired:
        rows += [_mean_row("diff", np.subtract(*samples.values()), level)] if is_paired else []
        gap, error, df = rows[-1][1]["mean"] - null, rows[-1][1]["se"], rows[-1][1]["N"] - 1
    else:
        sizes, shares = (
            np.array([each[key] ** power for _, each in rows])
            for key, power in (("N", 1), ("se", 2))
        )
        gap, df = own["mu_1"] - own["mu_2"], sizes.sum() - 2
        error = math.sqrt(shares @ (sizes * (sizes - 1)) / df * (1 / sizes).sum())
        if is_welch or is_unequal:
            error = math.sqrt(shares.sum())
            df = (
                shares.sum() ** 2 / (shares**2 @ (1 / (sizes + (1 if is_welch else -1))))
                - 2 * is_welch
            )
        rows.append(_mean_row("combined", np.concatenate(list(samples.values())), level))
        rows.append(("diff", {"mean": gap, "se": error, **_interval(gap, error, df, level)}))
    t = gap / error if error else math.nan
    p = float(two_sided_p(t, df))
    below = p / 2 if t < 0 else 1 - p / 2
    session.returned = stats = own | {
        "t": t,
        "df_t": df,
        "se": error,
        "p": p,
        "p_l": below,
        "p_u": 1 - below,
    }
    patterns = (
        r"\bt = <t>",
        "degrees of freedom = <df_t>",
        r"Pr\(T < t\) = <p_l>",
        r"Pr\(\|T\| > \|t\|\) = <p>",
        r"Pr\(T > t\) = <p_u>",
    )
    result = TestResult("t test", t, df, p, "t", " = ".join([*samples, f"{null:g}"][:2]), stats)
    return Readout(
        result,
        [Section(r"(?:One-sample|Two-sample|Paired) t test", rows, patterns, stats)],
        is_description=True,
    )
