"""From an estimate to the fit that the user gets."""

from typing import Any

from panelreg.api.cautions import design_cautions
from panelreg.errors import listing, warn
from panelreg.estimators.estimate import Estimate
from panelreg.request.request import Request
from panelreg.results.assemble import Workings
from panelreg.results.fit import Fit, new_fit


def finish(request: Request, estimate: Estimate, origin: Any = None) -> Fit:
    """Attach the variance, and warn of what the estimate lost."""
    variance = estimate.variance(request.vcov, request.convention)
    if dropped := estimate.dropped_columns:
        names = listing(f"{name} ({reason})" for name, reason in dropped.items())
        warn(f"Dropped as redundant, given the effects and the columns before them: {names}.")
    for caution in design_cautions(estimate, request.convention):
        warn(caution)
    if (sums := getattr(estimate, "sums", None)) and not (sums.total and sums.within):
        warn(
            f"The outcome {estimate.design.outcome.name!r} does not vary beyond the constant or "
            "the effects, so the slopes are zero and their tests mean nothing."
        )
    workings = Workings(
        estimate=estimate,
        estimator=request.estimator,
        directive=request.directive,
        vcov=request.vcov,
        convention=request.convention,
        variance=variance,
        threads=request.threads,
        singletons_by_convention=request.singletons is None and request.estimator.drops_singletons,
        origin=origin,
    )
    return new_fit(workings)
