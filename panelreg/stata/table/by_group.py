"""A statistic of a variable within groups, under Stata's names and rules for weights."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.support.arrays import Floats, Ints

_SYNONYMS = {"n": "count", "total": "sum", "median": "p50", "var": "variance", "sem": "semean",
             "skew": "skewness", "kurt": "kurtosis"}  # fmt: skip
_KNOWN = ("count", "sum", "rawsum", "mean", "sd", "variance", "semean", "cv", "min", "max",
          "range", "iqr", "skewness", "kurtosis")  # fmt: skip


@dataclass
class Grouped:
    """values, groups (n,); each statistic is (n_groups,). Missing values are left out."""

    values: Floats
    groups: Ints
    n_groups: int
    weights: Floats | None = None
    weight_kind: str = ""

    def __post_init__(self) -> None:
        known = ~np.isnan(self.values)
        self.values, self.groups = self.values[known], self.groups[known]
        self._weights = np.ones(known.sum()) if self.weights is None else self.weights[known]

    def _each(self, terms: Floats, how: str = "sum") -> Floats:
        found = pd.Series(terms).groupby(self.groups).agg(how)
        return found.reindex(
            range(self.n_groups), fill_value=0 if how == "sum" else np.nan
        ).to_numpy()

    @cached_property
    def total_weight(self) -> Floats:
        return np.bincount(self.groups, self._weights, self.n_groups)

    @cached_property
    def count(self) -> Floats:
        if self.weight_kind == "aweights":
            return np.bincount(self.groups, minlength=self.n_groups).astype(float)
        return self.total_weight

    @cached_property
    def mean(self) -> Floats:
        return self._each(self._weights * self.values) / self.total_weight

    def _moment(self, power: int) -> Floats:
        gaps = self.values - self.mean[self.groups]
        return self._each(self._weights * gaps**power) / self.total_weight

    @cached_property
    def _ordered(self) -> tuple[Floats, Floats]:
        order = np.lexsort((self.values, self.groups))
        return self.values[order], np.cumsum(self._weights[order])

    def percentile(self, percent: float) -> Floats:
        """The first value at which the weights pass the share; on it, the mean with the next."""
        values, running = self._ordered
        if not values.size:
            return np.full(self.n_groups, np.nan)
        sizes, total = np.bincount(self.groups, minlength=self.n_groups), self.total_weight
        ends = np.cumsum(sizes)
        wanted = np.append(0, running)[ends - sizes] + total * percent / 100
        slack = 1e-13 * running[-1]
        low, high = (
            values[np.searchsorted(running, wanted + each).clip(ends - sizes, ends - 1)]
            for each in (-slack, slack)
        )
        return np.where(sizes == 0, np.nan, np.where(low == high, low, (low + high) / 2))

    def statistic(self, name: str) -> Floats:
        """With central moments m_r: variance m_2·n/(n − 1), skewness m_3/m_2^1.5, kurtosis
        m_4/m_2². In a sum, analytic weights are scaled to add up to the count."""
        with np.errstate(all="ignore"):
            found = self._statistic(_SYNONYMS.get(name.lower(), name.lower()))
        return np.where(np.isfinite(found), found, np.nan)

    def _statistic(self, name: str) -> Floats:
        of = self.statistic
        if re.fullmatch(r"p\d\d?(\.\d+)?", name):
            return self.percentile(float(name[1:]))
        match name:
            case "count" | "mean":
                return getattr(self, name)
            case "min" | "max":
                return self._each(self.values, name)
            case "rawsum":
                return self._each(self.values)
            case "sum":
                scale = np.where(self.count, self.count / self.total_weight, 0)
                return self._each(self._weights * self.values) * scale
            case "variance":
                return self._moment(2) * self.count / (self.count - 1)
            case "sd":
                return np.sqrt(of("variance"))
            case "semean":
                return of("sd") / np.sqrt(self.count)
            case "cv":
                return of("sd") / self.mean
            case "range":
                return of("max") - of("min")
            case "iqr":
                return of("p75") - of("p25")
            case "skewness":
                return self._moment(3) / self._moment(2) ** 1.5
            case "kurtosis":
                return self._moment(4) / self._moment(2) ** 2
        raise PanelregError(f"The statistic {name} is not supported. {suggestion(name, _KNOWN)}")
