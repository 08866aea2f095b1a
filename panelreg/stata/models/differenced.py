"""The sample and header of `xtivreg, fd`, which drops all other rows before it differences."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.estimators.linear.panel_statistics import variance_shares
from panelreg.formula.model import INTERCEPT
from panelreg.results.fit import Fit
from panelreg.stata.models.design import Column
from panelreg.stata.models.model import Model
from panelreg.stata.syntax.operators import Part, Shift
from panelreg.stata.table.dataset import Dataset
from panelreg.support.arrays import Floats, Mask


def with_chosen_predecessor(selected: Mask, dataset: Dataset) -> Mask:
    """Return the chosen rows whose period before was chosen too."""
    return selected & (dataset.shifted(np.where(selected, 1.0, 0.0), Shift(lag=1)) != 0)


def differenced_header(
    model: Model, fit: Fit, columns: Sequence[Column], dataset: Dataset, used: Mask
) -> dict[str, float]:
    """Return the three R², corr(u, Xb) and the variance components, from y and Xb in levels.

    u_i = ȳ_i − mean of Xb. The rest is Stata's own: Xb is missing where a lag reaches a dropped
    row, and then counts as zero in sums; the between R² is that of the running sums within units,
    each over the unit's rows; and with clusters sigma_e divides RSS by G − 1.
    """
    is_kept = used | (dataset.shifted(np.where(used, 1.0, 0.0), Shift(lag=-1)) == 1)

    def levels(part: Part, rows: Mask | bool = True) -> Floats:
        values = np.where(rows, dataset.numbers(part.variable), np.nan)
        return dataset.shifted(values, replace(part.shift, spans=part.shift.spans[1:]))

    coef, stats = fit.coef(), fit.stats
    slopes = [column for column in columns if column.name in coef and column.term[0].shift]
    index = sum(coef[column.name] * levels(column.term[0], is_kept) for column in slopes)
    pair = pd.DataFrame(
        {"y": levels(model.equation.outcome[0]), "xb": index + coef.get(INTERCEPT, 0.0)},
        index=dataset.groups([model.panel.unit]),
    )
    pair = pair[used].iloc[np.argsort(dataset.periods(model.panel)[used], kind="stable")]
    units = pair.fillna(0.0).groupby(level=0)
    means = units.transform("mean")
    running = units.cumsum() / units.transform("count")
    sides = {"r2_within": pair - means, "r2_between": running, "r2_overall": pair}
    effects = means["y"] - means["xb"]
    variance_u = np.var(effects.groupby(level=0).first().to_numpy(), ddof=1)
    df = stats["n_clusters"] - 1 if model.errors.kind == "cluster" else stats["df_resid"]
    return {
        **{key: _correlation(each) ** 2 for key, each in sides.items()},
        "corr_u_xb": _correlation(pair.assign(y=effects.to_numpy())),
        **variance_shares(float(variance_u), stats["rss"] / df),
    }


def _correlation(pair: pd.DataFrame) -> float:
    return float(pair.corr().to_numpy()[0, 1])
