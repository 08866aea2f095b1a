"""Fitting a request on a table in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.api.finish import finish
from panelreg.data.dataset import Dataset
from panelreg.data.design import Design, lay_out
from panelreg.data.factor import MISSING, level_text
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, warn
from panelreg.estimators.estimate import Estimate, Problem
from panelreg.estimators.linear.ols import OLS, least_squares
from panelreg.formula.model import identifier_name
from panelreg.request.request import Request
from panelreg.request.sampling import Sampler, candidate_rows
from panelreg.results.fit import Fit, workings_of
from panelreg.squares.net_columns import Workspace
from panelreg.support import limits
from panelreg.support.progress import progress
from panelreg.support.threads import is_large, large_work, parallel_map
from panelreg.variance.cluster import crossings


@dataclass(frozen=True, eq=False)
class Origin:
    """How one fit was asked for."""

    request: Request  # of its model alone
    candidates: Sample  # its rows, before any were dropped


def fit_in_memory(request: Request, dataset: Dataset) -> list[Fit]:
    with large_work(dataset.n_rows, request.threads):
        candidates = candidate_rows(request, dataset)
        if request.split is None or not candidates.n_rows:
            return _fit_models(request, candidates)
        fits = []
        parts = [*[candidates] * request.whole_too, *_split(request, candidates)]
        with progress(len(parts), "Fitting each split") as advance:
            for part in parts:
                try:
                    fits += _fit_models(request, part)
                except PanelregError as error:
                    raise PanelregError(
                        f"Where {part.description or 'all rows are used'}: {error}"
                    ) from None
                advance(1)
        return fits


def refit(fit: Fit, **changes: Any) -> Fit:
    """Fit again on the same frozen data, with some fields of its `Request` changed."""
    workings = workings_of(fit, "Fitting again")
    if not isinstance(origin := workings.origin, Origin):
        raise PanelregError("This fit cannot be estimated again. Call feols for this model.")
    current: dict[str, Any] = {"vcov": workings.vcov, "convention": workings.convention}
    request = replace(origin.request, **(current | changes))
    with large_work(origin.candidates.n_rows, request.threads):
        return _fit_models(request, origin.candidates)[0]


def _split(request: Request, candidates: Sample) -> Iterator[Sample]:
    """Yield the rows of each value of the split column, in sorted order."""
    name = identifier_name(request.split or ())
    factor = candidates.data.factor(request.split or ()).take(candidates.rows)
    if not factor.n_levels:
        raise PanelregError(f"The sample is empty: the split column {name!r} is always missing.")
    if (count := factor.n_levels * len(request.models)) > limits.FITS:
        raise PanelregError(
            f"Splitting by {name!r} asks for {count:,} fits; the limit is {limits.FITS:,}. For a "
            f"regression in each group, mg({name}) gives them all at once, in unit_coefs."
        )
    if n_missing := np.count_nonzero(factor.codes == MISSING):
        warn(f"{n_missing:,} rows have no value of {name!r}, and are in none of the fits.")
    order = np.argsort(factor.codes, kind="stable")[n_missing:]
    order = order if candidates.rows is None else candidates.rows[order]
    for value, rows in zip(
        factor.labels, np.split(order, np.cumsum(factor.counts)[:-1]), strict=True
    ):
        text = ", ".join(filter(None, [candidates.description, f"{name} = {level_text(value)}"]))
        evaluator = candidates.evaluator.measuring(rows)
        yield replace(candidates, evaluator=evaluator, rows=rows, description=text)


def _fit_models(request: Request, candidates: Sample) -> list[Fit]:
    sampler = Sampler(candidates, request.identifiers, request.convention, request.drops_singletons)
    designs = [lay_out(model, sampler.sample(model)) for model in request.models]
    sharing: dict[object, list[Design]] = {}
    for design in designs:
        sharing.setdefault((design.sample, design.model.effects), []).append(design)
    fits = {}
    with progress(len(designs), "Fitting") as advance:
        for group in sharing.values():
            workspace = _workspace(group, request.absorber)
            for design, estimate in zip(group, _estimates(request, group, workspace), strict=True):
                # Masks, weights and functions are in `candidates`, as copies safe to keep.
                own = replace(
                    request, models=(design.model,), weights=None, subset=None, functions={}
                )
                fits[design] = finish(request, estimate, Origin(own, candidates))
                advance(1)
    return [fits[design] for design in designs]


def _workspace(designs: list[Design], method: str) -> Workspace:
    # Outcomes last, so that a model's regressors lie side by side and need no copy.
    columns = [column for design in designs for column in design.columns[:-1]]
    columns += [design.outcome for design in designs]
    return Workspace.of(designs[0], method, dict.fromkeys(columns))


def _estimates(request: Request, designs: list[Design], workspace: Workspace) -> Iterable[Estimate]:
    """Estimate the models that share a workspace."""
    if request.estimator is OLS and len(designs) > 2 and is_large(workspace.sample.n_rows):
        return _side_by_side(request, designs, workspace)
    rest = (request.directive, request.convention, workspace, request.drops_singletons)
    return (request.estimator.estimate(Problem(design, *rest)) for design in designs)


def _side_by_side(request: Request, designs: list[Design], workspace: Workspace) -> list[Estimate]:
    """Give each thread whole models, and their sums of scores: one model keeps few cores busy.

    Nothing here warns, so the warnings still come in the models' order.
    """
    _ = workspace.reduced
    subsets = crossings(request.vcov.identifiers) if request.vcov.name == "cluster" else []
    for identifier in request.vcov.identifiers:
        workspace.sample.factor(identifier)

    def prepared(design: Design) -> Estimate:
        estimate = least_squares(design, workspace)
        for subset in subsets:
            estimate.regression.clustered(subset)
        if request.vcov.name in ("hetero", "hc0", "hc1"):
            estimate.regression.white()
        return estimate

    return parallel_map(prepared, designs[::-1])[::-1]  # later steps tend to be larger
