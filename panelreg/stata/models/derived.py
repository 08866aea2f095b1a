"""Estimates that are computed from others: margins, nlcom and suest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from panelreg.results.fit import Fit, record_of
from panelreg.results.record import FrozenMapping
from panelreg.stata import doubts
from panelreg.stata.models.design import Column
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.models.style import StataStyle
from panelreg.stata.syntax.operators import Part
from panelreg.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Derived(Estimation):
    """Its fit holds no rows, and a log's table is compared with it row by row."""

    source_df: float = math.inf  # of the fit that it comes from

    def at_level(self, level: float) -> "Derived":
        return self

    def statistics(self) -> dict[str, float]:
        return dict(self.fit.stats)


def named_column(name: str) -> Column:
    return Column((Part(name),), (None,), ("",))


def derived(
    source: Estimation,
    family: str,
    title: str,
    columns: Sequence[Column],
    coef: Floats,
    cov: Floats,
    df: float,
    **stats: float,
) -> Derived:
    """coef (k,) and cov (k, k) belong to the columns that have no status."""
    record = record_of(source.fit, family)
    source_df = record.df if math.isinf(df) else df
    kept = {key: value for key, value in record.stats.items() if key in ("nobs", "n_clusters")}
    record = replace(
        record,
        method=title,
        names=tuple(column.name for column in columns if not column.status),
        coef=coef,
        cov=cov,
        constant=None,
        df=df,
        df_by_coef=None,
        stats=FrozenMapping({**kept, "df_t": df, "df_model": coef.size, **stats}),
        notes=(),
        parts={},
        level_terms=(),
        estimate_names=None,
    )
    style = StataStyle(
        replace(source.model, family=family, title=title), tuple(columns), source.style.level
    )
    return Derived(
        Fit(record), style, source.rows, source.origin, doubt=doubts.current(), source_df=source_df
    )
