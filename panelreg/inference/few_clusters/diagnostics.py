"""How many clusters an estimate really rests on, and what to do about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.absorb.leverage import effect_leverage
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, listing
from panelreg.formula.model import INTERCEPT, identifier_name
from panelreg.inference.dependence.levels import raw_column, setting_column
from panelreg.inference.few_clusters.corrections import effective_clusters, unscaled_se, young
from panelreg.inference.few_clusters.model import (
    FEW_FOR_RADEMACHER,
    Clustered,
    Target,
    clustered_fit,
    require_variation,
)
from panelreg.results.fit import Fit
from panelreg.results.record import FrozenMapping
from panelreg.support.arrays import Floats
from panelreg.support.distributions import two_sided_p
from panelreg.support.optional import axes
from panelreg.support.text import Printed, text_table, wrapped
from panelreg.variance.bias_reduced import UNIDENTIFIED, cluster_scores
from panelreg.variance.cluster import FEW_CLUSTERS, FEW_TREATED, dominates, treated_clusters
from panelreg.variance.hat.blocks import Blocks

FEW_EFFECTIVE = FEW_CLUSTERS / 2  # even equal clusters count for fewer than they are
_LABELLED = 3


@dataclass(frozen=True, repr=False, eq=False)
class ClusterDiagnostics(Printed):
    """`table` has a row for each cluster; `stats` has its columns too, and the single figures."""

    coefficient: str
    stats: Mapping[str, Any]
    advice: tuple[str, ...]
    _table: pd.DataFrame
    _cluster: str

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def __repr__(self) -> str:
        stats, figures = self.stats, self._table.drop(columns="treated", errors="ignore")
        rows = [_range_row(name, figures[name]) for name in figures]
        header = ["", "Lowest", "Median", "Highest", "Highest in"]
        counts = f"Observations: {stats['nobs']:,}   Clusters: {stats['n_clusters']:,}"
        if "treated" in self._table:
            counts += f"   Treated clusters: {stats['n_treated']:,}"
        worst = "undefined (the effects remove what a cluster shares)"
        if not math.isnan(stats["g_eff_rho1"]):
            worst = f"{stats['g_eff_rho1']:.1f}"
        lines = [
            f"Cluster diagnostics for {self.coefficient}, by {self._cluster}",
            counts,
            "",
            text_table(header, rows),
            "",
            f"Estimate {stats['coef']:.6g}",
            f"Conventional: se {stats['se']:.6g}, df {stats['df_t']:.10g}, p = {stats['p']:.4g}",
            f"Young:        se {stats['young_se']:.6g}, df {stats['young_df']:.1f}, "
            f"p = {stats['young_p']:.4g}",
            f"Effective clusters: {stats['g_eff_rho0']:.1f} at rho = 0; at rho = 1, {worst}",
            "",
        ]
        return "\n".join([*lines, *wrapped(self.advice)])

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimate without each cluster against its partial leverage; return the axes."""
        ax, table, coef = axes(ax), self._table, self.stats["coef"]
        shown = table.dropna(subset="coef_without")
        x, y = shown["partial_leverage"], shown["coef_without"]
        ax.axhline(coef, color="0.4", linewidth=1, label="all clusters")
        ax.axvline(1 / len(table), color="0.4", linewidth=1, linestyle=":", label="equal shares")
        areas = 12 + 250 * shown["size"] / table["size"].sum() * min(len(table) / 10, 3)
        ax.scatter(x, y, areas, alpha=0.6, label="a cluster, by size")
        for label in {*x.nlargest(1).index, *(y - coef).abs().nlargest(_LABELLED).index}:
            place = {"xytext": (7, 5), "textcoords": "offset points", "parse_math": False}
            ax.annotate(level_text(label), (x[label], y[label]), **place)
        title = f"{self.coefficient}, leaving out each {self._cluster}"
        if lost := table.index[table["coef_without"].isna()].map(level_text).tolist():
            title += f"\n(no estimate without {listing(lost, 3)})"
        ax.set_title(title, parse_math=False)
        ax.set(xlabel="Partial leverage", ylabel="Estimate without the cluster")
        ax.margins(0.1)
        ax.legend()
        return ax


def _range_row(name: str, values: pd.Series) -> list[str]:
    if values.isna().all():
        return [name, ".", ".", ".", ""]
    lowest, median, highest = values.quantile([0, 0.5, 1])
    layout = ",.10g" if name == "size" else ".6g"
    figures = (format(each, layout) for each in (lowest, median, highest))
    return [name, *figures, level_text(values.idxmax()) if highest > lowest else ""]


def cluster_diagnostics(
    fit: Fit, coef: str | None = None, *, cluster: str | None = None
) -> ClusterDiagnostics:
    """Describe how much each cluster matters to one coefficient, and advise on a test.

    fit     : a least-squares fit
    coef    : its name, which a fit with one regressor does not need
    cluster : by default the fit's clusters

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(), cluster="state")
    >>> pr.cluster_diagnostics(fit, "law").stats["largest_share"]
    0.5
    """
    model = clustered_fit(fit, "cluster_diagnostics()", cluster)
    name, position = model.regressor(coef, "coef")
    target = model.target(np.eye(model.estimate.coef.size)[[position]])
    estimate, variance = float(model.estimate.coef[position]), model.variance
    se_cr0 = unscaled_se(target.z, target, model.clusters)
    require_variation(se_cr0**2, target, model.name)
    table, limits = _by_cluster(model, target, position)
    bias, young_df = young(target, model.clusters)
    se, young_se = se_cr0 * math.sqrt(variance.scaling["factor"]), se_cr0 / math.sqrt(bias)
    stats = {
        **model.counts,
        "n_treated": int(table["treated"].sum()) if "treated" in table else math.nan,
        "largest_share": float(table["size"].max() / model.regression.nobs),
        "coef": estimate,
        "se": se,
        "se_cr0": se_cr0,
        "df_t": variance.df,
        "p": float(two_sided_p(estimate / se, variance.df)),
        "g_eff_rho0": effective_clusters(model, target, 0),
        "g_eff_rho05": effective_clusters(model, target, 0.5),
        "g_eff_rho1": effective_clusters(model, target, 1),
        "young_bias": bias * variance.scaling["factor"],
        "young_bias_cr0": bias,
        "young_se": young_se,
        "young_df": young_df,
        "young_p": float(two_sided_p(estimate / young_se, young_df)),
        "clusters": tuple(table.index.tolist()),
        **{column: tuple(table[column].tolist()) for column in table},
    }
    advice = (*_advice(model, name, table, stats), _on_the_level(model, name, position), *limits)
    return ClusterDiagnostics(name, FrozenMapping(stats), advice, table, model.name)


def _by_cluster(model: Clustered, target: Target, position: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and the reason for any column that is too costly to fill."""
    regression, clusters, limits = model.regression, model.clusters, []

    def totals(values: Floats | None) -> Floats:
        return np.bincount(clusters.codes, values)

    def shares(vector: Floats) -> Floats:
        return totals(vector * vector) / (vector @ vector)

    within = totals(np.einsum("ij,ij->i", target.hat.basis, target.hat.basis))
    leverage = without = np.full(clusters.n_levels, np.nan)
    try:
        leverage = within + totals(model.root**2 * effect_leverage(regression.absorber))
    except PanelregError:
        limits.append("The effects have too many levels for their leverage, which is left out.")
    if INTERCEPT in model.estimate.names:
        within = within - shares(model.root * regression.x[:, 0])
    try:
        adjusted, annulled = Blocks(target.hat, clusters).inverse_power(target.z, 1.0)
        without = model.estimate.coef[position] - cluster_scores(adjusted, target.resid, clusters)
        without = np.where(annulled > UNIDENTIFIED * np.square(target.z).sum(), np.nan, without)
    except PanelregError as error:
        limits.append(f"The estimates without each cluster are left out. {error}")
    columns = {
        "size": totals(regression.sample.frequencies).astype(np.int64),
        "leverage": leverage,
        "leverage_within": within,
        "partial_leverage": shares(target.z[:, 0]),
        "coef_without": without.ravel(),
    }
    raw = raw_column(model.estimate, position)
    treated = treated_clusters(raw, clusters)
    if not treated.all() or (not raw.all() and np.ptp(raw[raw != 0]) == 0):
        columns["treated"] = treated
    table = pd.DataFrame(columns, index=clusters.labels.copy())
    return table.rename_axis(index=list(model.dimensions[0])), limits


def _advice(
    model: Clustered, name: str, table: pd.DataFrame, stats: Mapping[str, Any]
) -> list[str]:
    count, advice = len(table), []
    is_law = "treated" in table
    permute = f"permutation_test(fit, {name!r}, time=...)"
    rows, sway = table["size"] / stats["nobs"], table["partial_leverage"]
    for shares, what in ((rows, "rows"), (sway, f"variation in {name}")):
        if dominates(shares.max(), count):
            label = level_text(shares.idxmax())
            typed = repr(label) if table.index.dtype.kind not in "iuf" else label
            remedy = "Report vcov='cr2(...)' or 'cr3(...)', and the estimate without it."
            if is_law and what == "rows":
                remedy = f"Prefer {permute[:-1]}, fixed=[{typed}]), which holds it in place."
            advice.append(
                f"{model.name} {label} holds {shares.max():.0%} of the {what}. The conventional "
                f"test can then over-reject badly, and the wild bootstrap can too. {remedy}"
            )
            break
    lone = np.flatnonzero(table["coef_without"].isna())
    if 0 < lone.size < count:
        advice.append(
            f"Without {model.name} {model.listing(lone)}, {name} cannot be estimated. No clustered "
            "standard error sees that cluster's own shocks."
        )
    n_treated = stats["n_treated"]
    if is_law and n_treated < count and min(n_treated, count - n_treated) < FEW_TREATED:
        advice.append(
            f"Treated clusters: {n_treated} of {count}. With so few on one side the conventional "
            f"test over-rejects and the wild bootstrap can fail either way. Use {permute}."
        )
    effective = float(np.nanmin([stats["g_eff_rho0"], stats["g_eff_rho1"], stats["young_df"] + 1]))
    if not advice and (count < FEW_CLUSTERS or effective < FEW_EFFECTIVE):
        weights = ", draw_weights='webb'" * (count <= FEW_FOR_RADEMACHER)
        advice.append(
            f"The {count:,} clusters carry the information of about {effective:.0f} equal ones. "
            f"Use wild_bootstrap(fit, {name!r}{weights}) or vcov='cr2(...)'."
        )
    if not advice:
        return [f"Checked: the {model.name} clusters are many, and none has much sway over {name}."]
    return [*advice, "placebo(fit) shows how often each test rejects fake laws on these data."]


def _on_the_level(model: Clustered, name: str, position: int) -> str:
    """Say that the clusters are too fine if the data show it, and else that this is not known."""
    sample = model.regression.sample
    panel, effects = sample.evaluator.panel, model.estimate.design.model.effects
    times = (
        [(panel.time,)] if panel else [(each,) for effect in effects for each in effect.identifier]
    )
    periods = (sample.factor(each) for each in times)
    for time in (None, *(each for each in periods if not model.clusters.is_nested_in(each))):
        if found := setting_column(model.estimate, position, model.clusters, time):
            coarser = identifier_name(found)
            return (
                f"{name} is set by {coarser}, which is coarser than {model.name}. Shocks that a "
                f"{coarser} shares make this test over-reject: cluster by {coarser}."
            )
    return (
        f"Not checked: whether errors are shared across {model.name} clusters. If {name} is set at "
        "a coarser level, cluster there; audit() compares levels."
    )
