"""What an estimator is given, and what it returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from panelreg.data.design import Design
from panelreg.data.expressions import Evaluator
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Model
from panelreg.squares.net_columns import Workspace, singleton_rows
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance, VarianceKind


@dataclass(frozen=True, eq=False)
class Problem:
    design: Design
    directive: Directive  # the estimator's
    convention: Convention
    workspace: Workspace  # the design's columns net of its effects, computed on first use
    drops_singletons: bool = False  # the sample has none; an estimator that drops rows sees to it


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Coefficients, and the means to find any variance of them. Estimators subclass it."""

    has_rows: ClassVar[bool] = True
    is_summary: ClassVar[bool] = False  # of other estimates, with no residuals or joint test

    method: str  # "OLS"
    design: Design  # its sample is the rows that were used in the end
    names: tuple[str, ...]
    coef: Floats  # (k,)
    resid: Floats  # one for each row of design.sample
    dropped_columns: Mapping[str, str] = field(default_factory=dict)  # name: reason
    notes: tuple[str, ...] = ()

    @property
    def written_model(self) -> Model:
        """The model as the user wrote it, without anything that the estimator added."""
        return self.design.model

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        raise NotImplementedError

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        """Return this estimator's entries of `Fit.stats`; they override the general ones."""
        return {}

    def effect_levels(self) -> dict[str, int]:
        """Return the number of levels of each effect, by name."""
        sample = self.design.sample
        return {
            each.name: sample.factor(each.identifier).n_levels for each in self.design.model.effects
        }

    def has_singletons(self, convention: Convention) -> bool:
        """Say whether the sample holds rows that `convention` would drop as singletons."""
        alone = singleton_rows(self.design.sample, self.design.model.effects, convention)
        return alone is not None and bool(alone.any())

    def constant(self) -> float | None:
        """Return ȳ − x̄'b, if absorbed effects hide such a constant."""
        return None

    def outcome_mean(self) -> float:
        sample = self.design.sample
        return float(np.average(sample.numbers(self.design.model.outcome), weights=sample.weights))

    def fitted(self) -> Floats:
        """Return the fitted values on the sample: (n,)."""
        return self.design.sample.numbers(self.design.model.outcome) - self.resid

    def predict(self, new: Evaluator) -> Floats:
        """Return the fitted values on every row of other data."""
        raise self.lacks("predictions for new data")

    def link(self, new: Evaluator | None) -> Floats:
        """Return the index, on the sample or on other data. In a linear model it is the fit."""
        return self.fitted() if new is None else self.predict(new)

    def fixef(self) -> dict[str, pd.Series]:
        raise self.lacks("estimates of fixed effects")

    def aggregate(self, by: str) -> "Estimate":
        raise self.lacks("effects by cohort to aggregate; did() and sunab() have")

    def pretrend_tests(self, leads: int | None) -> Iterator[tuple["Estimate", list[str], str]]:
        """Yield early coefficients to test, and what they are, the fullest set first."""
        raise self.lacks("event times of its own; test its early coefficients with test()")

    def member(self, name: str) -> Any:
        """Return a result that only some estimators have, such as "unit_coefs"."""
        raise self.lacks(name)

    def lacks(self, what: str) -> PanelregError:
        return PanelregError(f"This fit ({self.method}) has no {what}.")


@dataclass(frozen=True)
class Estimator:
    """One entry of the dispatch table."""

    estimate: Callable[[Problem], Estimate]
    signature: Signature = field(default_factory=Signature)
    # Variances that only it has, or that take other arguments. Its Estimate computes them.
    own_variances: Mapping[str, VarianceKind] = field(default_factory=dict)
    default_vcov: Callable[[Directive], Directive] | None = None  # else iid
    made_columns: tuple[str, ...] = ()  # which exist only after the fit, yet a variance may name
    drops_singletons: bool = True  # where the convention does, and unless told otherwise
    takes_effects: bool = True
    takes_instruments: bool = False
    takes_weights: bool = True


def other_estimates_error(convention: Convention, difference: str) -> PanelregError:
    return PanelregError(
        f"The convention {convention.name} {difference}, which changes these estimates, and "
        "with_vcov() does not estimate again. Call feols with this convention."
    )
