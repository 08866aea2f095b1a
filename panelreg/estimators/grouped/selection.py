"""Choosing the number of groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelreg.support.arrays import Floats


@dataclass(frozen=True)
class Dimensions:
    nobs: int
    n_units: int
    n_periods: int
    n_slopes: int

    def n_parameters(self, n_groups: int) -> int:
        """G·T + N + K, where N stands for the assignments, with or without unit effects."""
        return n_groups * self.n_periods + self.n_units + self.n_slopes

    def error_variance(self, rss: float, n_groups: int) -> float:
        """NaN if the model leaves no degrees of freedom."""
        df = self.nobs - self.n_parameters(n_groups)
        return rss / df if df > 0 else np.nan


def information_criterion(rss: Sequence[float], counts: Sequence[int], size: Dimensions) -> Floats:
    """BIC(G) = RSS_G / n + σ² (G·T + N + K) ln(n) / n, with σ² from the last and largest G."""
    parameters = np.array([size.n_parameters(count) for count in counts])
    penalty = size.error_variance(rss[-1], counts[-1]) * parameters * np.log(size.nobs)
    return (np.array(rss) + penalty) / size.nobs


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best fit with one number of groups."""

    n_groups: int
    rss: float
    n_reached: int
    coef: pd.Series
    se: pd.Series  # clustered by unit
    df: float


@dataclass(frozen=True, eq=False)
class Selection:
    candidates: Sequence[Candidate]  # by ascending G
    dimensions: Dimensions

    @property
    def sigma2(self) -> float:
        largest = self.candidates[-1]
        return self.dimensions.error_variance(largest.rss, largest.n_groups)

    @property
    def bic(self) -> Floats:
        rss, counts = zip(*((each.rss, each.n_groups) for each in self.candidates), strict=True)
        return information_criterion(rss, counts, self.dimensions)

    @property
    def chosen(self) -> int:
        """The position of the candidate with the lowest BIC."""
        return int(np.argmin(self.bic))

    def table(self) -> pd.DataFrame:
        """One row for each G. A slope that a grouping absorbs is missing there."""
        search = pd.DataFrame(
            {
                "rss": [each.rss for each in self.candidates],
                "bic": self.bic,
                "starts_at_best": [each.n_reached for each in self.candidates],
            }
        )
        slopes = pd.DataFrame([each.coef for each in self.candidates])
        errors = pd.DataFrame([each.se for each in self.candidates]).rename(columns="se({})".format)
        index = pd.Index([each.n_groups for each in self.candidates], name="groups")
        return pd.concat([search, slopes, errors], axis=1).set_axis(index)
