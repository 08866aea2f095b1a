"""The attributes through which the maketables package reads a fit."""

import math
from typing import Any

import pandas as pd

from panelreg.formula.model import INTERCEPT
from panelreg.results.record import CONSTANT, Record
from panelreg.support.distributions import inference_table

# maketables' names for statistics, where ours differ.
_OUR_KEYS = {
    "N": "nobs",
    "adj_r2": "r2_adj",
    "adj_r2_within": "r2_adj_within",
    "ll": "loglik",
    "fvalue": "f",
    "f_pvalue": "f_p",
    "fstat_1st": "first_stage_f",
}


class MaketablesPlugin:
    __slots__ = ()
    _record: Record

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        record = self._record
        wide, narrow = (
            inference_table(record.coef, record.se, record.t_df, alpha) for alpha in (0.05, 0.1)
        )
        columns = {
            "b": wide["estimate"],
            "se": wide["se"],
            "t": wide["tstat"],
            "p": wide["pvalue"],
            "ci95l": wide["ci_low"],
            "ci95u": wide["ci_high"],
            "ci90l": narrow["ci_low"],
            "ci90u": narrow["ci_high"],
        }
        # Stata's constant belongs in the row of other packages' intercepts.
        names = [INTERCEPT if name == CONSTANT else name for name in record.names]
        return pd.DataFrame(columns, index=pd.Index(names, name="Coefficient"), copy=True)

    def __maketables_stat__(self, key: str) -> Any:
        if key == "se_type":
            return self._record.vcov_label
        value = self._record.stats.get(_OUR_KEYS.get(key, key))
        return None if isinstance(value, float) and math.isnan(value) else value

    @property
    def __maketables_depvar__(self) -> str:
        return self._record.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._record.effects) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return dict(self._record.labels)

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        record = self._record
        return {"vcov_type": record.vcov_label, "clustervar": list(record.clusters) or None}
