"""The covariance of several fits' coefficients, from their influence on shared clusters."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor import cross, level_text
from panelreg.errors import PanelregError, listing
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import Identifier, identifier_name
from panelreg.request.arguments import read_clusters
from panelreg.results.fit import Fit, workings_of
from panelreg.support.arrays import Floats
from panelreg.variance.cluster import crossings, require_two_clusters


def linear_estimates(fits: Sequence[Fit], purpose: str) -> list[LinearEstimate]:
    found = []
    for fit in fits:
        if not isinstance(estimate := workings_of(fit, purpose).estimate, LinearEstimate):
            raise PanelregError(
                f"{purpose} takes least-squares regressions, not {estimate.method}. Fit one model "
                "with interactions, or for an average compare its period_coefs or unit_coefs."
            )
        found.append(estimate)
    return found


def shared_clusters(fits: Sequence[Fit], cluster: Any, purpose: str) -> list[Identifier]:
    """Return `cluster`, or else the clusters that all the fits have."""
    if cluster is not None:
        return list(read_clusters(cluster).identifiers)
    own = [workings_of(fit, purpose).clusters for fit in fits]
    if len(set(map(frozenset, own))) > 1:
        ways = dict.fromkeys(" and ".join(map(identifier_name, each)) or "nothing" for each in own)
        raise PanelregError(f"The fits cluster by {listing(ways)}. Choose one way with cluster=.")
    return own[0]


def joint_covariance(
    estimates: Sequence[LinearEstimate], clusters: Sequence[Identifier]
) -> tuple[Floats, dict[str, int], int]:
    """Return V = G/(G−1) · Σ_g ψ_g ψ_g', the clusters' counts, and the rows in any fit.

    ψ_g stacks each fit's influence in cluster g, and is zero where a fit lacks that cluster.
    Without clusters each row is one. Several dimensions add up as in any clustered variance.
    """
    counts, cov = {}, 0.0
    rows = [_row_labels(each) for each in estimates]
    n_rows = len(reduce(lambda a, b: a.append(b), rows).unique())
    if not clusters:
        _require_same_rows(estimates, rows)
        parts = (
            each.regression.influence(amounts=each.regression.white_amounts) for each in estimates
        )
        stacked = _stacked(estimates, list(parts), rows)
        return stacked.T @ stacked * len(stacked) / (len(stacked) - 1), {}, n_rows
    for subset in crossings(clusters):
        groups = [reduce(cross, map(each.regression.sample.factor, subset)) for each in estimates]
        totals = [
            each.regression.influence_totals(own)
            for each, own in zip(estimates, groups, strict=True)
        ]
        stacked = _stacked(
            estimates, totals, [each.labels.to_flat_index().map(level_text) for each in groups]
        )
        cov = cov + (-1) ** (len(subset) + 1) * stacked.T @ stacked
        if len(subset) == 1:
            counts[identifier_name(subset[0])] = len(stacked)
            require_two_clusters(identifier_name(subset[0]), len(stacked))
    fewest = min(counts.values())
    return np.asarray(cov) * fewest / (fewest - 1), counts, n_rows


def _stacked(
    estimates: Sequence[LinearEstimate], parts: Sequence[Floats], labels: Sequence[pd.Index]
) -> Floats:
    frames = [
        pd.DataFrame(part[:, : each.coef.size], index)
        for each, part, index in zip(estimates, parts, labels, strict=True)
    ]
    return pd.concat(frames, axis=1, sort=False).fillna(0).to_numpy()


def _row_labels(estimate: LinearEstimate) -> pd.Index:
    """Rows go by the table's index; if that repeats labels, by their positions."""
    sample = estimate.regression.sample
    index = sample.data.index.to_flat_index()
    return sample.pick(index if index.is_unique else pd.RangeIndex(len(index)))


def _require_same_rows(estimates: Sequence[LinearEstimate], rows: Sequence[pd.Index]) -> None:
    """Two tables may use one label for different rows, as after reset_index()."""
    for first, second in zip(range(len(rows)), range(1, len(rows)), strict=False):
        ours, theirs = (estimates[each].regression.sample for each in (first, second))
        shared = rows[first].intersection(rows[second])
        for name in (
            sorted(ours.data.used & set(ours.data.names) & set(theirs.data.names))
            if len(shared)
            else ()
        ):
            a, b = (
                sample.pick(sample.data.series(name).to_numpy())[rows[each].get_indexer(shared)]
                for sample, each in ((ours, first), (theirs, second))
            )
            if pd.Series(a).equals(pd.Series(b)) and pd.Series(a).nunique() > 1:
                break
        else:
            if len(shared):
                raise PanelregError(
                    "These fits come from tables whose rows cannot be matched by their index. Fit "
                    "them on one table with subset= or split=, or pass cluster=."
                )
