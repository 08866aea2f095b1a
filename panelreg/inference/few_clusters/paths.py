"""Treatments as paths over time, one path to a cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.clock import in_time_order
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.inference.few_clusters.model import Clustered
from panelreg.request.arguments import read_groups
from panelreg.support.arrays import Floats, Ints

MOST_CELLS = 20_000_000  # clusters × periods


@dataclass(frozen=True, eq=False)
class Periods:
    """The sample's periods in the order of time. A cross-section has one, and no name."""

    name: str
    codes: Ints  # (n,)
    labels: pd.Index
    disorder: str = ""  # why the labels have no order in time, if they have none

    def require_order(self) -> None:
        if self.disorder:
            raise PanelregError(f"The periods must have an order in time. {self.disorder}")


def read_periods(model: Clustered, time: Any) -> Periods:
    """Use `time`, or else the time of the fit's panel if it has one."""
    sample = model.regression.sample
    if time is None and sample.evaluator.panel is None:
        return Periods("", np.zeros(sample.n_rows, np.int32), pd.Index([0]))
    panel = sample.evaluator.panel
    identifier = (panel.time,) if time is None and panel else read_groups(time, "time")
    factor, name = sample.factor(identifier), identifier_name(identifier)
    if model.clusters.n_levels * factor.n_levels > MOST_CELLS:
        raise PanelregError(
            f"{model.clusters.n_levels:,} clusters in {factor.n_levels:,} periods of {name!r} pass "
            f"the limit of {MOST_CELLS:,} combinations. Use a coarser time column."
        )
    order, disorder = np.arange(factor.n_levels), ""
    is_text = factor.labels.inferred_type == "string"
    if is_text and not isinstance(sample.data.series(name).dtype, pd.CategoricalDtype):
        try:
            order = np.argsort(in_time_order(factor.labels, name))  # "10" comes after "9"
        except PanelregError as error:
            disorder = str(error)
    return Periods(name, np.argsort(order)[factor.codes], factor.labels[order], disorder)


@dataclass(frozen=True, eq=False)
class Treatment:
    paths: Floats  # (P, T), all different
    assignment: Ints  # (G,): each cluster's path
    n_filled: int  # cluster-periods without rows


def read_treatment(model: Clustered, name: str, values: Floats, periods: Periods) -> Treatment:
    """Collect a column (n,) into paths. A gap takes the cluster's last value, or else its next."""
    clusters = model.clusters
    table = np.full((clusters.n_levels, len(periods.labels)), np.nan)
    table[clusters.codes, periods.codes] = values
    if (differs := table[clusters.codes, periods.codes] != values).any():
        row = int(np.argmax(differs))
        where = f"{model.name} = {level_text(clusters.labels[clusters.codes[row]])}"
        if not periods.name:
            raise PanelregError(
                f"{name!r} varies within a cluster, such as {where}. If it changes over time, "
                "name the period with time='year'; else cluster at the level that was treated."
            )
        raise PanelregError(
            f"{name!r} varies within a cluster and period, such as {where}, {periods.name} = "
            f"{level_text(periods.labels[periods.codes[row]])}, so that cluster has no single path "
            "to permute. Cluster at the level that was treated, or use wild_bootstrap()."
        )
    if n_filled := int(np.isnan(table).sum()):
        periods.require_order()
    filled = pd.DataFrame(table.T).ffill().bfill().to_numpy().T + 0.0  # −0 is 0
    paths, assignment = np.unique(filled, axis=0, return_inverse=True)
    return Treatment(paths, assignment.ravel(), n_filled)
