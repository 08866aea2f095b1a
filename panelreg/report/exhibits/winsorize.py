"""Winsorised or trimmed copies of a table's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.dataset import open_dataset
from panelreg.data.expressions import Evaluator
from panelreg.data.winsor import cuts_by_group, limited, read_limits
from panelreg.errors import PanelregError, listing, warn
from panelreg.formula.nodes import Name
from panelreg.report.models import listed
from panelreg.request.arguments import read_groups


def winsorize(
    data: Any,
    columns: str | Sequence[str],
    limits: float | tuple[float | None, float | None] = 0.01,
    *,
    by: str | Sequence[str] | None = None,
    trim: bool = False,
    suffix: str = "",
) -> pd.DataFrame:
    """Return a new table in which extreme values are moved to a percentile, as by Stata's winsor2.

    `attrs["winsorized"]` counts the values that changed in each column.

    data    : a table or a file
    columns : the numeric columns to change
    limits  : the share at each end, or a pair of them: 0.01 is the 1st and 99th percentiles
    by      : columns, such as the year, whose every group has its own percentiles
    trim    : make those values missing instead; no row is removed
    suffix  : keep the columns, and add the new ones under names that end so

    >>> import panelreg as pr
    >>> pr.winsorize(pr.example_data(), ["y", "x1"], by="year").attrs["winsorized"]
    {'y': 170, 'x1': 170}
    """
    names, shares = list(map(str, listed(columns))), read_limits(limits)
    table = open_dataset(data, None)
    evaluator, groups = Evaluator(table), None
    if identifier := tuple(name for each in listed(by) for name in read_groups(each, "by")):
        evaluator.define(identifier)
        groups = table.factor(identifier)
    if taken := [name + suffix for name in names if suffix and name + suffix in table.names]:
        raise PanelregError(f"The data have {listing(taken)} already. Choose another suffix.")
    result = data.copy() if isinstance(data, pd.DataFrame) else table.to_pandas()
    keys, changed, labels = {str(key): key for key in result.columns}, {}, dict(table.labels)
    for name in names:
        values = evaluator.numbers(Name(name))
        if n_infinite := np.count_nonzero(np.isinf(values)):
            warn(f"{n_infinite:,} infinite values of {name!r} are made missing, as in Stata.")
        found = limited(values, cuts_by_group(values, shares, groups), groups, trim)
        result[name + suffix if suffix else keys.get(name, name)] = found
        changed[name + suffix] = int(np.count_nonzero((found != values) & ~np.isnan(values)))
        if name in labels:
            labels[name + suffix] = labels[name]
    result.attrs = {**result.attrs, "winsorized": changed} | (
        {"variable_labels": labels} if labels else {}
    )
    return result
