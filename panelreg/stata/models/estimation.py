"""A finished estimation, as later commands see it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.estimators.likelihood.families import FAMILIES
from panelreg.results.fit import Fit, estimate_of, new_fit, record_of, workings_of
from panelreg.stata.doubts import Doubt
from panelreg.stata.models.design import CONSTANT, Column, Design
from panelreg.stata.models.model import Model
from panelreg.stata.models.style import StataStyle
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.varlist import term_key
from panelreg.stata.table.dataset import Dataset, pick
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.distributions import critical_value

# Stata's e() names for a fit's statistics.
STORED_AS = {
    "N": "nobs", "N_g": "n_groups", "N_clust": "n_clusters", "df_m": "df_model", "df_r": "df_t",
    "F": "f", "chi2": "chi2", "r2": "r2", "r2_a": "r2_adj", "r2_w": "r2_within",
    "r2_within": "r2_within", "r2_b": "r2_between", "r2_o": "r2_overall", "rmse": "rmse",
    "rss": "rss", "mss": "mss", "sigma_u": "sigma_u", "sigma_e": "sigma_e", "rho": "rho",
    "corr": "corr_u_xb", "cdf": "cragg_donald_f", "rkf": "kp_wald_f", "idstat": "kp_lm",
    "num_singletons": "n_singletons", "ll": "loglik", "p": "f_p", "g_min": "group_min",
    "g_avg": "group_avg", "g_max": "group_max", "widstat": "kp_wald_f", "idp": "kp_lm_p",
    "j": "overid", "jp": "overid_p", "tss": "tss", "r2_p": "r2_pseudo",
}  # fmt: skip


@dataclass(frozen=True)
class Hints:
    """What a log shows about choices that the command's text leaves open."""

    omitted: frozenset[str] = frozenset()  # drop these first, if anything is collinear
    release: str = ""


class _OnDemand(Mapping[str, Any]):
    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Any:
        return self._makers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def _correlations(fit: Fit) -> Floats:
    errors = fit.se().replace(0, np.nan).to_numpy()
    return fit.cov().to_numpy() / np.outer(errors, errors)


@dataclass(frozen=True, eq=False)
class Posted:
    """Statistics that `estpost` keeps for a table: a row for each variable."""

    numbers: pd.DataFrame
    n_rows: int
    titles: Mapping[str, str]
    doubt: Doubt | None = None
    added: Mapping[str, float | str] = field(default_factory=dict)

    def scalars(self) -> dict[str, Any]:
        return {"N": float(self.n_rows), **self.added}

    def stored(self, name: str) -> Mapping[str, Any]:
        return self.scalars() | {str(key): self.numbers[[key]].T for key in self.numbers}


@dataclass(frozen=True, eq=False)
class Estimation:
    fit: Fit
    style: StataStyle
    rows: Ints  # those used, by their place in the user's table, in order
    origin: object  # that table's numbering of its rows
    first_stages: tuple["Estimation", ...] = ()  # where the option `first` asks for them
    added: Mapping[str, float | str] = field(default_factory=dict)  # by `estadd`
    doubt: Doubt | None = None
    weight_kind: str = ""

    @property
    def titles(self) -> Mapping[str, str]:
        return record_of(self.fit, "stata").labels

    @property
    def model(self) -> Model:
        return self.style.model

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.style.columns

    def at_level(self, level: float) -> "Estimation":
        """Return the same estimates, with their summary's intervals at another level."""
        style = replace(self.style, level=level)
        fit = new_fit(replace(workings_of(self.fit, "stata"), style=style))
        return replace(self, fit=fit, style=style)

    def on_rows(self, values: Floats, dataset: Dataset) -> Floats:
        """Put the sample's values (N,) on the table's rows, missing outside the sample."""
        return pick(values, pd.Index(self.rows).get_indexer(dataset.rows_in(self.origin)))

    def in_sample(self, dataset: Dataset) -> Mask:
        return np.isin(dataset.rows_in(self.origin), self.rows)

    def residuals(self, dataset: Dataset) -> Floats:
        return self.on_rows(estimate_of(self.fit, "predict").resid, dataset)

    def row_weights(self, dataset: Dataset) -> Floats:
        sample = estimate_of(self.fit, "stata").design.sample
        own = sample.pick(sample.weighting.values) if sample.weighting else np.ones(len(self.rows))
        return np.nan_to_num(self.on_rows(own, dataset))

    def design_on(self, dataset: Dataset) -> tuple[Design, list[Column]]:
        """Return the regressors on a table, and the columns that have a coefficient."""
        terms = [*self.model.equation.endogenous, *self.model.equation.regressors]
        for part in (part for term in terms for part in term):
            dataset.resolve(part.variable)
        known = self.fit.coef()
        columns = [c for c in self.columns if c.name in known and not (c.equation or c.is_added)]
        return Design(dataset, terms), columns

    def regressors_on(self, dataset: Dataset) -> tuple[Mask, Floats]:
        """Return the sample's rows, and X (N, k) on them."""
        design, columns = self.design_on(dataset)
        rows = self.in_sample(dataset) & design.is_complete()
        if rows.sum() != len(self.rows):
            raise PanelregError(
                "The data are no longer those of the fit. Run the estimation again."
            )
        return rows, np.column_stack([design.values(column)[rows] for column in columns])

    def beside_index(self, dataset: Dataset) -> Floats:
        """Return what a likelihood's index has beside Xb and the constant: offset and effects."""
        model, found = self.model, np.zeros(len(dataset))
        if model.offset:
            values = dataset.numbers(dataset.resolve(model.offset))
            found = (
                np.log(np.where(values > 0, values, np.nan))
                if "exposure" in model.extras
                else values
            )
        return (
            found + self.effects_on(dataset)
            if model.family == "ppmlhdfe" and model.effects
            else found
        )

    def effects_on(self, dataset: Dataset) -> Floats:
        """Return the sum of ppmlhdfe's effects, less the constant."""
        estimate = estimate_of(self.fit, "stata")
        assert isinstance(estimate, LikelihoodEstimate)
        return self.on_rows(estimate.effects - (estimate.constant() or 0.0), dataset)

    def response(self, index: Floats) -> tuple[Floats, ...]:
        """Return the usual prediction g(η), with its derivatives."""
        name = self.model.likelihood if self.model.predictions else "gaussian"
        return FAMILIES.get(name, FAMILIES["poisson"]).derivatives(index)

    def statistics(self) -> dict[str, float]:
        """Return all that Stata prints around the table."""
        return self.style.statistics(record_of(self.fit, "stata"))

    def scalars(self) -> dict[str, Any]:
        """Return Stata's e(), but for its matrices."""
        known, model = self.statistics(), self.model
        found: dict[str, Any] = {
            name: float(known[key]) for name, key in STORED_AS.items() if key in known
        }
        found |= {"rank": float(np.linalg.matrix_rank(np.nan_to_num(_correlations(self.fit))))}
        found["rank"] += "alpha" in known
        if math.isfinite(ll := found.pop("ll", math.nan)):
            found |= {
                "ll": ll,
                "aic": 2 * (found["rank"] - ll),
                "bic": found["rank"] * math.log(found["N"]) - 2 * ll,
            }
            if "loglik_null" in known:
                found["ll_0"] = known["loglik_null"]
            elif "tss" in known and known["rss"]:
                found["ll_0"] = ll - found["N"] / 2 * math.log(known["tss"] / known["rss"])
        texts = {"cmd": model.command, "depvar": model.equation.outcome[0].source}
        return found | texts | {"clustvar": " ".join(sum(model.errors.clusters, ())), **self.added}

    def stored(self, name: str) -> Mapping[str, Any]:
        """Return the part of e() that would hold `name`."""
        if name not in ("b", "V"):
            return self.scalars()
        names = [column.name for column in self.columns]
        coef = self.fit.coef().reindex(names, fill_value=0.0).to_frame("y1").T
        return {"b": coef, "V": self.fit.cov().reindex(index=names, columns=names, fill_value=0.0)}

    def matrices(self, level: float) -> Mapping[str, Any]:
        """Return r(b), r(V) and r(table), made only when they are read."""

        def table() -> pd.DataFrame:
            rows = self.fit.tidy(1 - level / 100).reindex([column.name for column in self.columns])
            df = record_of(self.fit, "stata").df
            rows.columns = pd.Index(
                ["b", "se", "z" if math.isinf(df) else "t", "pvalue", "ll", "ul"]
            )
            more = {
                "df": math.nan if math.isinf(df) else df,
                "crit": float(critical_value(1 - level / 100, df)),
            }
            return rows.assign(b=rows["b"].fillna(0.0), **more, eform=0.0).T

        return _OnDemand(
            {
                "table": table,
                **{key: partial(lambda key: self.stored(key)[key], key) for key in "bV"},
            }
        )

    def named(self, text: str) -> list[Column]:
        """Return the coefficients that a list names: `x*`, `2.race`, or all of `i.race`."""
        equation, _, text = text.rpartition(":")
        if equation or all(column.equation for column in self.columns):
            own = [c for c in self.columns if c.equation == (equation.strip() or c.equation)]
            if not own:
                raise PanelregError(f"The model has no equation {equation}.")
            plain = dict.fromkeys(replace(c, equation="") for c in own)
            within = replace(self, style=replace(self.style, columns=tuple(plain))).named(text)
            return [c for c in own if replace(c, equation="") in within]
        if spelled := [c for c in self.columns if c.name == text.strip()]:
            return spelled
        variables = list(dict.fromkeys(part.variable for c in self.columns for part in c.term))
        found = []
        factors = {part.variable for c in self.columns for part in c.term if part.is_factor}
        for typed in varlist.terms(text, variables):
            # In `1.g#x`, Stata takes x as the model has it, with or without `c.`.
            term = tuple(
                replace(part, is_factor=False)
                if len(typed) > 1 and part.variable not in factors and not part.levels
                else part
                for part in typed
            )
            wanted = {part.key: part.levels for part in term}
            matches = [
                column
                for column in self.columns
                if term_key(column.term) == term_key(term)
                and all(
                    not wanted[part.key] or level in wanted[part.key]
                    for part, level in zip(column.term, column.levels, strict=True)
                )
            ]
            if not matches and not any(mark in text for mark in "*?"):
                names = (column.name for column in self.columns)
                raise PanelregError(
                    f"The model has no coefficient {text}. {suggestion(text, names)}"
                )
            found += matches
        return [c for c in found if c.name != CONSTANT or CONSTANT in text]

    def one_named(self, text: str) -> Column:
        found = self.named(text)
        if len(found) != 1:
            raise PanelregError(f"{text} names {len(found)} coefficients, where one is needed.")
        return found[0]

    def value_of(self, text: str, is_error: bool = False) -> float:
        """Return `_b[text]` or `_se[text]`; a base or omitted coefficient has 0."""
        values = self.fit.se() if is_error else self.fit.coef()
        return float(values.get(self.one_named(text).name, 0.0))
