"""Summary statistics."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.report.exhibits.frames import NumberTable, Path, finished, frame_grid
from panelreg.report.exhibits.source import read_source
from panelreg.report.models import listed
from panelreg.report.numerals import number, read_digits
from panelreg.support.arrays import Floats
from panelreg.support.percentiles import percentiles

_TITLES = {
    "n": "N",
    "mean": "Mean",
    "sd": "SD",
    "min": "Min",
    "median": "Median",
    "max": "Max",
    "var": "Variance",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
    "iqr": "IQR",
    "sum": "Sum",
    "missing": "Missing",
}
_SYNONYMS = {"count": "n", "nobs": "n", "std": "sd", "skew": "skewness", "variance": "var"}
_USUAL = ("n", "mean", "sd", "min", "p25", "median", "p75", "max")
_PERCENTILE = re.compile(r"p(\d\d?(?:\.\d+)?)|(\d\d?(?:\.\d+)?)%")


def describe(
    data: Any,
    columns: str | Sequence[str] | None = None,
    *,
    by: str | None = None,
    stats: str | Sequence[str] | None = None,
    weights: Any = None,
    weights_type: str = "aweights",
    labels: Mapping[str, str] | bool | None = None,
    digits: int | str | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    notes_above: bool = False,
    file: Path | None = None,
) -> NumberTable:
    """Return a table of summary statistics, by the rules of Stata's summarize.

    data    : a table, a file, or a fit, which stands for its own sample
    columns : names or expressions; by default a fit's variables, or all numeric columns
    by      : a column whose every value gets a panel
    stats   : any of n, mean, sd, min, median, max, percentiles such as p25, var, skewness,
              kurtosis, iqr, sum and missing
    weights, weights_type : as in `feols`
    labels, digits, caption, label, notes, notes_above, file : as in `etable`

    >>> import panelreg as pr
    >>> numbers = pr.describe(pr.example_data(), ["y", "x1"], stats=["n", "sd"]).to_frame()
    >>> numbers.loc["y"].round(2).tolist()
    [10248.0, 3.15]
    """
    source, places = (
        read_source(data, columns, by, weights, weights_type, labels),
        read_digits(digits),
    )
    keys = [str(each) for each in listed(stats)] or list(_USUAL)
    rows, index, titles = [], [], []
    for value, title, is_own in source.parts():
        for name, values in source.columns.items():
            known = is_own & ~np.isnan(values)
            raw = source.weights[known] * source.sample.weight_scale
            counts = {"n": source.count(known), "missing": source.count(is_own & ~known)}
            rows.append([_statistic(key, values[known], raw, counts) for key in keys])
            index.append((value, name))
            titles.append((title, name))
    numbers = pd.DataFrame(rows, pd.MultiIndex.from_tuples(index, names=[source.by, None]), keys)
    texts = [
        [f"{each:,}" if isinstance(each, int) else number(each, places) for each in row]
        for row in rows
    ]
    header = [source.labels.word(_TITLES.get(_plain(key), key.upper())) for key in keys]
    grid = frame_grid(pd.DataFrame(texts, pd.MultiIndex.from_tuples(titles), header), source.labels)
    numbers = numbers if source.groups else numbers.droplevel(0)
    return finished(
        replace(grid, notes=tuple(source.notes)), numbers, caption, label, notes, notes_above, file
    )


def _plain(key: str) -> str:
    return _SYNONYMS.get(key.lower(), key.lower())


def _statistic(key: str, values: Floats, weights: Floats, counts: Mapping[str, int]) -> float:
    """With central moments m_r: var = m_2·n/(n − 1), skewness m_3/m_2^1.5, kurtosis m_4/m_2²."""
    name, found = _plain(key), _PERCENTILE.fullmatch(key.lower())
    if not found and name not in _TITLES:
        raise PanelregError(
            f"Unknown statistic {key!r}. Choose from: {listing(_TITLES, 20)}, or such as p25."
        )
    if name in counts:
        return counts[name]
    if not values.size:
        return math.nan
    shares = {"min": [0.0], "median": [0.5], "max": [1.0], "iqr": [0.25, 0.75]}.get(name)
    if shares := [float(found[1] or found[2]) / 100] if found else shares:
        return float(np.diff(percentiles(values, shares, weights), prepend=0)[-1])
    mean, count = float(np.average(values, weights=weights)), counts["n"]
    if name in ("mean", "sum"):
        return mean if name == "mean" else float(weights @ values)
    m2, m3, m4 = (
        float(np.average((values - mean) ** power, weights=weights)) for power in (2, 3, 4)
    )
    variance, m2 = m2 * count / (count - 1 or math.nan), m2 if np.ptp(values) else math.nan
    return {
        "var": variance,
        "sd": math.sqrt(variance),
        "skewness": m3 / m2**1.5,
        "kurtosis": m4 / m2**2,
    }[name]
