"""Group means side by side, with tests of their differences."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.api.feols import feols
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, holding_warnings
from panelreg.formula.model import identifier_name
from panelreg.report.exhibits.frames import NumberTable, Path, finished, frame_grid
from panelreg.report.exhibits.source import Source, read_source
from panelreg.report.grid import Cell
from panelreg.report.numerals import number, probability, read_digits
from panelreg.report.tables.estimates import read_stars
from panelreg.report.tables.legend import stars_note
from panelreg.request.arguments import read_clusters
from panelreg.results.fit import Fit

_MOST_GROUPS = 12


def balance(
    data: Any,
    columns: str | Sequence[str] | None = None,
    *,
    by: str,
    cluster: Any = None,
    weights: Any = None,
    weights_type: str = "aweights",
    stars: Any = (0.1, 0.05, 0.01),
    labels: Mapping[str, str] | bool | None = None,
    digits: int | str | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    notes_above: bool = False,
    file: Path | None = None,
) -> NumberTable:
    """Return each column's mean by group, and a test that the means are equal.

    Two groups also get their difference, the second less the first, and its error. The test is
    that of a regression on the groups' dummies, robust or clustered.

    data, columns, weights, weights_type : as in `describe`
    by      : the column of the groups
    cluster : as in `feols`; in a panel, give at least the unit
    stars, labels, digits, caption, label, notes, notes_above, file : as in `etable`

    >>> import panelreg as pr
    >>> found = pr.balance(pr.example_data(), ["x1", "x2"], by="(state > 25)", cluster="state")
    >>> found.to_frame()["pvalue"].round(2).tolist()
    [0.31, 0.42]
    """
    source = read_source(data, columns, by, weights, weights_type, labels)
    groups, places, marks = list(source.parts()), read_digits(digits), read_stars(stars)
    if not 2 <= len(groups) <= _MOST_GROUPS:
        raise PanelregError(
            f"balance compares 2 to {_MOST_GROUPS} groups, and by={by!r} gives {len(groups)}."
        )
    identifiers = () if cluster is None else read_clusters(cluster).identifiers
    clusters = {
        f"c{place}": source.sample.factor(each).codes for place, each in enumerate(identifiers)
    }
    rows, cells = {}, {}
    for name, values in source.columns.items():
        row: dict[str, float] = {}
        texts: dict[tuple[str, str], Any] = {}
        for value, title, is_own in groups:
            known, key = is_own & ~np.isnan(values), level_text(value)
            mean = (
                np.average(values[known], weights=source.weights[known])
                if known.any()
                else math.nan
            )
            row |= {f"mean_{key}": mean, f"n_{key}": source.count(known)}
            texts |= {
                (title, "N"): f"{source.count(known):,}",
                (title, "Mean"): number(mean, places),
            }
        test = _test(source, values, clusters, len(groups))
        if len(groups) == 2:
            texts["", "Difference"] = Cell(
                number(test["difference"], places), marks.mark(test["pvalue"])
            )
            texts["", "Std. error"] = number(test["se"], places)
        texts["", "p-value"] = probability(test["pvalue"], places)
        rows[name], cells[name] = row | test, texts
    by_name = " and ".join(source.labels.variable(identifier_name(each)) for each in identifiers)
    errors = f"clustered by {by_name}" if clusters else "robust to heteroskedasticity"
    legend = [
        f"Tests of equal means, {errors}.",
        *source.notes,
    ]
    legend += [stars_note(marks)] * bool(marks.levels and len(groups) == 2)
    shown = pd.DataFrame(
        [list(each.values()) for each in cells.values()],
        list(cells),
        pd.MultiIndex.from_tuples(list(texts)),
    )
    grid = replace(frame_grid(shown, source.labels), notes=tuple(legend))
    return finished(
        grid, pd.DataFrame.from_dict(rows, "index"), caption, label, notes, notes_above, file
    )


def _test(
    source: Source, values: Any, clusters: Mapping[str, Any], n_groups: int
) -> dict[str, float]:
    """All figures are NaN where a group has no value, or the column does not vary."""
    assert source.groups
    keys = ["difference", "se", "pvalue"] if n_groups == 2 else ["f", "pvalue"]
    known = ~np.isnan(values)
    if (
        np.unique(source.groups.codes[known]).size < n_groups
        or known.sum() <= n_groups
        or not np.ptp(values[known])
    ):
        return dict.fromkeys(keys, math.nan)
    weighting = source.sample.weighting
    with holding_warnings():
        fit: Fit = feols(
            "y ~ C(group)",
            pd.DataFrame({"y": values, "group": source.groups.codes, **clusters}),
            f"cluster({', '.join(clusters)})" if clusters else "hetero",
            weights=source.sample.weights,
            weights_type=weighting.kind if weighting else "aweights",
        )
    row = fit.tidy().iloc[-1]
    found = {
        "difference": row.estimate,
        "se": row.se,
        "f": fit.stats["f"],
        "pvalue": fit.stats["f_p"],
    }
    return {key: float(found[key]) for key in keys}
