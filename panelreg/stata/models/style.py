"""A fit under Stata's names, in Stata's order, with Stata's statistics and summary."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from panelreg.data.columns import LevelTerm
from panelreg.estimators.estimate import Estimate
from panelreg.formula.model import INTERCEPT
from panelreg.results.record import FrozenMapping, Record
from panelreg.stata.models.design import CONSTANT, Column, term_name
from panelreg.stata.models.layout import summary
from panelreg.stata.models.model import Model
from panelreg.support.distributions import chi2_p, f_p
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False)
class StataStyle:
    """`own` holds the statistics that this command defines in its own way. They go with its own
    variance, named in `own_variance`, and lapse when `with_vcov` changes that."""

    model: Model
    columns: tuple[Column, ...]  # the table's rows, with bases and omitted ones
    level: float
    details: Mapping[str, float] = field(default_factory=dict)  # printed, but not in `stats`
    own: Mapping[str, float] = field(default_factory=dict)
    own_variance: tuple[str, str] = ("", "")
    sources: Mapping[str, str] = field(default_factory=dict)  # the estimate's names, if others
    condition: str = ""  # the command's `if`

    def restyle(self, record: Record, estimate: Estimate, variance: Variance) -> Record:
        names, coef = list(record.names), record.coef
        if record.constant is not None and len(record.cov) > coef.size:
            names, coef = [*names, CONSTANT], np.append(coef, record.constant)
        sources = {CONSTANT: INTERCEPT if INTERCEPT in names else CONSTANT, **self.sources}
        listed = {c.name: sources.get(c.name, c.name) for c in self.columns if not c.status}
        shown = {name: source for name, source in listed.items() if source in names}
        order = [names.index(source) for source in shown.values()]
        stats = dict(record.stats)
        if (record.vcov_label, record.convention) == self.own_variance:
            stats |= self.own
            stats["f_p"] = f_p(stats["f"], stats["df_model"], stats.get("df_f", stats["df_t"]))
        titles = estimate.design.sample.data.labels
        variables = {part.variable for column in self.columns for part in column.term}
        omitted = {c.name: "empty" for c in self.columns if c.status == "empty"}
        return replace(
            record,
            names=tuple(shown),
            estimate_names=tuple(shown.values()),
            coef=coef[order],
            cov=record.cov[np.ix_(order, order)],
            constant=None,
            df=stats["df_t"],
            df_by_coef=None
            if record.df_by_coef is None
            else np.append(record.df_by_coef, record.df)[order],
            stats=FrozenMapping(stats),
            dropped_columns={**record.dropped_columns, **omitted},
            sample=self.condition,
            labels={**record.labels, **{n: t for n, t in titles.items() if n in variables}},
            level_terms=tuple(_level_terms(self.columns)),
            parts={c.name: tuple(c.name.split("#")) for c in self.columns if len(c.term) > 1},
        )

    def statistics(self, record: Record) -> dict[str, float]:
        """Return every figure that Stata prints around the table, by the log reader's names."""
        known = {**self.details, **record.stats}
        known.setdefault("df_f", known["df_t"])
        known["r2_adj"] = known.get("r2_adj_avg", known["r2_adj"])
        if "chi2" in known:
            known["chi2_p"] = chi2_p(known["chi2"], known["df_model"])
        if self.model.command == "regress" and not known["df_model"]:
            known["f"] = 0.0
        if self.model.family == "xtivreg fe" and "small" in self.model.extras:
            is_clustered = self.model.errors.kind == "cluster"
            known["df_model"] += known["n_groups"] + is_clustered  # as printed, not as tested
        if "tss" in known:
            known["mss"] = known["tss"] - known["rss"]
            known["df_total"] = known["df_model"] + known["df_resid"]
            for name, square in {"model": "mss", "resid": "rss", "total": "tss"}.items():
                known[f"ms_{name}"] = known[square] / (known[f"df_{name}"] or math.nan)
        if self.model.command in ("ivregress", "ivreg", "xtivreg"):
            hidden = ("r2_within",) if self.model.effects else ("r2", "r2_adj")
            known |= dict.fromkeys(hidden, math.nan) if known[hidden[0]] < 0 else {}
        return known

    def summary(self, record: Record) -> str:
        return summary(self.model, self.columns, self.level, record, self.statistics(record))


def _level_terms(columns: Sequence[Column]) -> Iterator[LevelTerm]:
    """Yield the terms with one factor, which an event-study plot can draw."""
    for term, cells in itertools.groupby(columns, lambda column: column.term):
        if term[0].is_factor and not any(part.is_factor for part in term[1:]):
            drawn = [cell for cell in cells if cell.status != "empty"]
            levels = tuple(float(cell.levels[0] or 0) for cell in drawn)
            names = tuple(None if cell.status == "base" else cell.name for cell in drawn)
            yield LevelTerm(term_name(term), term[0].variable, levels, names)
