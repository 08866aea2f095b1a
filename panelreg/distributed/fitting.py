"""One model over partitions, from start to finish."""

from panelreg.distributed.arrange import arrange
from panelreg.distributed.averages import estimate_average
from panelreg.distributed.census import settle_sample, specimen_design
from panelreg.distributed.engine import running
from panelreg.distributed.linear import estimate_linear
from panelreg.distributed.plan import Plan
from panelreg.distributed.sources import Source
from panelreg.estimators.estimate import Estimate
from panelreg.request.request import Request
from panelreg.support.threads import using_threads


def estimate_over_partitions(request: Request, source: Source) -> Estimate:
    """Estimate the one model of `request`, with the sums that its variance needs."""
    with using_threads(request.threads), running() as engine:
        arrangement = arrange(source, request, engine)
        parts = arrangement.partitions(engine)
        plan, census = settle_sample(Plan(request=request, key=arrangement.key), parts, engine)
        design = specimen_design(plan, census, source.labels)
        if request.directive.name:
            return estimate_average(plan, census, design, parts, engine)
        return estimate_linear(arrangement, plan, census, design, parts, engine)
