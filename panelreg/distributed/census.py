"""Settling the sample over all partitions: its rows, its singletons, its levels and its columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.columns import ingredients, require_few_columns
from panelreg.data.dataset import Dataset
from panelreg.data.design import Design, lay_out
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import cross
from panelreg.data.factor_calls import is_call
from panelreg.data.sample import Sample
from panelreg.distributed.engine import Engine
from panelreg.distributed.labels import ByLevel
from panelreg.distributed.plan import Plan
from panelreg.errors import PanelregError
from panelreg.formula.model import EffectTerm, Identifier, Model
from panelreg.formula.nodes import label
from panelreg.request.sampling import candidate_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Census:
    model: Model
    dropped: Counter[str]
    n_rows: int = 0
    nobs: int = 0
    weight: float = 0.0  # the sum of the weights as given
    n_key_levels: int = 0
    n_key_singletons: int = 0
    levels: Mapping[Identifier, ByLevel] | None = None  # of shared effects: nobs and weight
    specimens: pd.DataFrame | None = None  # a few rows that show every level of every dummy

    def __add__(self, other: "Census") -> "Census":
        dropped = self.dropped + other.dropped
        if self.levels is None or other.levels is None:
            return replace(other if self.levels is None else self, dropped=dropped)
        counts = ("n_rows", "nobs", "weight", "n_key_levels", "n_key_singletons")
        both = pd.concat([self.specimens, other.specimens], ignore_index=True)
        return Census(
            model=self.model,
            dropped=dropped,
            levels={key: each + other.levels[key] for key, each in self.levels.items()},
            specimens=_specimens(both, Sample(Evaluator(Dataset(both)), None), self.model),
            **{name: getattr(self, name) + getattr(other, name) for name in counts},
        )

    def table(self, identifier: Identifier) -> pd.DataFrame:
        return (self.levels or {})[identifier].table

    def n_levels(self, plan: Plan, effect: EffectTerm) -> int:
        is_local = effect in plan.local_effects
        return self.n_key_levels if is_local else len(self.table(effect.identifier))

    def lone_levels(self) -> dict[Identifier, pd.Index]:
        tables = {key: each.table for key, each in (self.levels or {}).items()}
        lone = {key: table.index[table["nobs"] == 1] for key, table in tables.items()}
        return {key: labels for key, labels in lone.items() if len(labels)}


def _specimens(frame: pd.DataFrame, sample: Sample, model: Model) -> pd.DataFrame:
    chosen = [np.zeros(1, int)]
    for variable in model.term_variables():
        factors = []
        for node, is_groups in ingredients(variable, sample.evaluator):
            if is_groups:
                factor = sample.evaluator.factor(node).take(sample.rows)
                require_few_columns(factor.n_levels, label(variable))
                factors.append(factor)
        # i(a, C(b)) has a column only for the pairs that occur.
        crossed = [reduce(cross, factors)] if is_call(variable, "i") else factors
        chosen += [factor.by_level() for factor in crossed]
    rows = np.unique(np.concatenate(chosen))
    return frame.take(rows if sample.rows is None else sample.rows[rows]).reset_index(drop=True)


def _count(frame: pd.DataFrame, plan: Plan) -> Census | None:
    if not len(frame):
        return None
    sample = plan.sample(frame)
    if not sample.n_rows:
        return Census(model=plan.model, dropped=Counter(sample.dropped))
    weights = sample.pick(sample.weighting.values) if sample.weighting else None

    def sizes(identifier: Identifier) -> pd.DataFrame:
        factor = sample.factor(identifier)
        weight = factor.counts if weights is None else np.bincount(factor.codes, weights)
        nobs = weight if sample.has_frequencies else factor.counts
        return pd.DataFrame({"nobs": nobs, "weight": weight}, index=factor.labels)

    of_key = sizes(plan.key)["nobs"] if plan.key else pd.Series(dtype=int)
    return Census(
        model=plan.model,
        dropped=Counter(sample.dropped),
        n_rows=sample.n_rows,
        nobs=sample.nobs,
        weight=sample.n_rows if weights is None else float(weights.sum()),
        n_key_levels=len(of_key),
        n_key_singletons=int((of_key == 1).sum()) * bool(plan.local_effects),
        levels={each.identifier: ByLevel(sizes(each.identifier)) for each in plan.shared_effects},
        specimens=_specimens(frame, sample, plan.model),
    )


def settle_sample(plan: Plan, parts: Sequence[Any], engine: Engine) -> tuple[Plan, Census]:
    """Count, and drop the levels that prove to have one row in all, until there are none."""
    while True:
        census: Census = engine.total(engine.map(_count, parts, plan), "Choosing rows")
        if not census.n_rows:
            reasons = ", ".join(f"{count:,} {why}" for why, count in census.dropped.items())
            cause = (
                f"all rows were dropped ({reasons})" if reasons else "the subset selects no rows"
            )
            raise PanelregError(f"The sample is empty: {cause}.")
        if not plan.request.drops_singletons or not (lone := census.lone_levels()):
            break
        plan = plan.without(lone)
    scale = 1.0 if plan.request.weights_type == "fweights" else census.weight / census.n_rows
    return replace(plan, nobs=census.nobs, weight_scale=scale), census


def specimen_design(plan: Plan, census: Census, labels: Mapping[str, str]) -> Design:
    """Lay the model out on the specimen rows, which then stand for the whole sample."""
    data = Dataset(census.specimens)
    data.labels = dict(labels)
    sample = replace(candidate_rows(plan.request, data), dropped=dict(census.dropped))
    return lay_out(plan.model, plan.as_part_of_whole(sample))
