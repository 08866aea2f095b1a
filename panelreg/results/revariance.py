"""Another variance or convention for a finished estimate."""

from dataclasses import replace
from typing import Any

from panelreg.errors import warn
from panelreg.results.assemble import Workings
from panelreg.support.threads import large_work
from panelreg.variance.conventions import Convention, read_convention
from panelreg.variance.table import read_vcov, with_default_clusters


def with_variance(
    workings: Workings, vcov: Any = None, convention: str | Convention | None = None
) -> Workings:
    """None keeps the present choice."""
    directive = workings.vcov if vcov is None else read_vcov(vcov, workings.estimator.own_variances)
    design = workings.estimate.design
    directive = with_default_clusters(directive, design.model, design.sample.evaluator.panel)
    chosen = workings.convention if convention is None else read_convention(convention)
    with large_work(design.sample.n_rows, workings.threads):
        variance = workings.estimate.variance(directive, chosen)
    notes = workings.notes
    if chosen.singletons != workings.convention.singletons:
        notes = _singleton_note(workings, chosen)
    return replace(workings, vcov=directive, convention=chosen, variance=variance, notes=notes)


def _singleton_note(workings: Workings, convention: Convention) -> tuple[str, ...]:
    """The sample stays, so say when the new convention's program would use another."""
    estimate = workings.estimate
    if not workings.singletons_by_convention:
        return ()
    if convention.singletons == "keep":
        count = estimate.design.sample.dropped.get("singleton", 0)
        treatment = f"keep {count:,} singleton rows" if count else ""
    else:
        treatment = "drop singleton rows" if estimate.has_singletons(convention) else ""
    if not treatment:
        return ()
    note = (
        f"{convention.name} would {treatment}, but with_vcov() leaves the sample as it is. To "
        "match that program, call feols with this convention."
    )
    warn(note)
    return (note,)
