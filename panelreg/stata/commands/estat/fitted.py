"""The last fit on its own rows, and the auxiliary regressions that its tests run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError
from panelreg.results.wald import TestResult
from panelreg.stata.models.design import Design
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.readout import Readout, Section
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.operators import Shift
from panelreg.stata.table.dataset import Dataset
from panelreg.support.arrays import Floats
from panelreg.support.distributions import chi2_p, f_p


def net(outcome: Floats, *blocks: Floats) -> tuple[Floats, int]:
    """Return the residuals of least squares on the blocks' columns, and their rank."""
    block = np.column_stack(blocks)
    block = block / np.where((sizes := np.linalg.norm(block, axis=0)) > 0, sizes, 1)
    coef, _, rank, _ = np.linalg.lstsq(block, outcome, rcond=1e-9)
    return outcome - block @ coef, int(rank)


def explained(outcome: Floats, *blocks: Floats) -> tuple[float, int]:
    """Return N times the uncentred R², and the rank."""
    left, rank = net(outcome, *blocks)
    return len(outcome) * float(1 - left @ left / (outcome @ outcome)), rank


def chi2_test(statistic: float, df: int) -> dict[str, float]:
    return {"chi2": statistic, "df": df, "p": chi2_p(statistic, df)}


def f_test(statistic: float, df: int, df_r: int) -> dict[str, float]:
    return {"F": statistic, "df": df, "df_r": df_r, "p": f_p(statistic, df, df_r)}


def tested(name: str, null: str, stats: Mapping[str, float], *sections: Section) -> Readout:
    law = "F" if "F" in stats else "chi2"
    df = (stats["df"], stats["df_r"]) if law == "F" else stats["df"]
    return Readout(TestResult(name, stats[law], df, stats["p"], law, null, stats), sections)


@dataclass
class Fitted:
    """The last fit on its own rows: X (n, k) with the constant, and the residuals (n,)."""

    estimation: Estimation
    dataset: Dataset
    command: Command

    def __post_init__(self) -> None:
        if self.estimation.weight_kind:
            raise PanelregError(f"{self.command.name} is not supported after a fit with weights.")
        self.rows, self.x = self.estimation.regressors_on(self.dataset)
        self.e = self.estimation.residuals(self.dataset)[self.rows]
        self.ones, self.n = np.ones(len(self.e)), len(self.e)
        self.fitted = self.x @ self.estimation.fit.coef().to_numpy()

    def block(self, terms: Sequence[varlist.Term]) -> Floats:
        design = Design(self.dataset, terms)
        columns = [design.values(c)[self.rows] for c in design.columns(terms, self.rows)]
        if not np.isfinite(block := np.column_stack([self.ones, *columns])[:, 1:]).all():
            raise PanelregError(
                "A variable of the test is missing in the fit's sample. Fit without those rows."
            )
        return block

    def lagged(self, values: Floats, lags: int) -> Floats:
        if (
            self.dataset.panel.unit
            and len(np.unique(self.dataset.groups([self.dataset.panel.unit])[self.rows])) > 1
        ):
            raise PanelregError(
                f"{self.command.name} is for one time series, and the sample has several units."
            )
        if not 0 < lags < self.n:
            raise PanelregError("lags() must lie between 1 and the number of rows.")
        spread = np.full(len(self.rows), np.nan)
        spread[self.rows] = values
        return np.column_stack(
            [self.dataset.shifted(spread, Shift(lag))[self.rows] for lag in range(1, lags + 1)]
        )
