"""One model over partitions, from start to finish."""

from panelreg.data.design import Design
from panelreg.distributed.arrange import arrange
from panelreg.distributed.averages import estimate_average
from panelreg.distributed.census import settle_sample, specimen_design
from panelreg.distributed.engine import running
from panelreg.distributed.linear import estimate_linear
from panelreg.distributed.plan import Plan
from panelreg.distributed.sources import Source
from panelreg.errors import warn
from panelreg.estimators.estimate import Estimate
from panelreg.formula.nodes import label, show
from panelreg.request.request import Request
from panelreg.support.threads import using_threads


def estimate_over_partitions(request: Request, source: Source) -> Estimate:
    """Estimate the one model of `request`, with the sums that its variance needs."""
    with using_threads(request.threads), running() as engine:
        arrangement = arrange(source, request, engine)
        parts = arrangement.partitions(engine)
        plan, census = settle_sample(Plan(request=request, key=arrangement.key), parts, engine)
        design = specimen_design(plan, census, source.labels)
        _warn_of_categories(design)
        if request.directive.name:
            return estimate_average(plan, census, design, parts, engine)
        return estimate_linear(arrangement, plan, census, design, parts, engine)


def _warn_of_categories(design: Design) -> None:
    """Dask makes categories of a folder's values, as in year=2020, where `feols` reads numbers."""
    for variable in set(design.model.term_variables()) & design.levels.keys():
        if design.levels[variable].dtype.kind in "iuf":
            warn(
                f"{label(variable)!r} is a categorical of numbers, as Dask reads a partition "
                f"column, so it has dummies. Write C({show(variable)}) to confirm that, or "
                f"as.numeric({show(variable)}) for a slope."
            )
