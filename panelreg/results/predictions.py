"""Standard errors for a fit's predictions and for its effects."""

import numpy as np
import pandas as pd
from scipy import sparse

from panelreg.data.expressions import Evaluator
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.explicit import ExplicitVariance, explicit_columns
from panelreg.results.assemble import Workings
from panelreg.results.record import standard_errors
from panelreg.support.arrays import Floats

_UNIDENTIFIED = 1e7  # times the residual variance


def prediction_errors(workings: Workings, new: Evaluator | None) -> Floats:
    """Return √(c'Vc) for each row of the sample, or of `new` data; c includes its effects."""
    estimate = workings.estimate
    if not isinstance(estimate, LinearEstimate) or workings.directive.name == "fd":
        raise estimate.lacks("errors of predictions")
    with np.errstate(invalid="ignore"):
        rows = explicit_columns(estimate, new)
        if estimate.design.model.effects:
            return standard_errors(_explicit(workings, estimate).of(rows))
        block, k = rows.toarray(), estimate.coef.size
        return standard_errors(np.einsum("ij,ij->i", block @ workings.variance.cov[:k, :k], block))


def effects_with_errors(workings: Workings) -> dict[str, pd.DataFrame]:
    """A reference level has the error 0; one that nothing identifies has NaN."""
    estimate = workings.estimate
    effects = estimate.fixef()
    if not (effects and isinstance(estimate, LinearEstimate)):
        return {}
    sizes, k = [each.size for each in effects.values()], estimate.coef.size
    variances = _explicit(workings, estimate).of(
        sparse.csr_array(sparse.eye_array(sum(sizes), k + sum(sizes), k=k))
    )
    errors = np.split(standard_errors(variances), np.cumsum(sizes)[:-1])
    levels = estimate.regression.absorber.effects
    is_plain = len(levels) <= 2 and not any(each.slopes for each in levels)
    if not is_plain:
        limit = np.sqrt(_UNIDENTIFIED * estimate.regression.rss / estimate.regression.nobs)
        errors = [np.where(each > limit, np.nan, each) for each in errors]
    return {
        name: pd.DataFrame({"estimate": values, "se": error})
        for (name, values), error in zip(effects.items(), errors, strict=True)
    }


def _explicit(workings: Workings, estimate: LinearEstimate) -> ExplicitVariance:
    variance = workings.variance
    if workings.directive.name or estimate.design.endogenous:
        raise estimate.lacks(
            "errors of its absorbed effects. Write them as dummies, C(firm), for those"
        )
    if workings.vcov.name not in ("iid", "hetero", "hc0", "hc1", "cluster"):
        raise PanelregError(
            f"Errors that include absorbed effects are iid, hetero or clustered, not "
            f"{workings.vcov.text}. Use with_vcov(), or write the effects as dummies."
        )
    effects = estimate.design.model.effects
    if nested := [
        effects[each].name for each in estimate.regression.nested_effects(workings.clusters)
    ]:
        warn(
            f"The clusters nest {listing(nested)}, so these errors lack each level's own noise "
            "and are too small, as with dummies in any program. Use with_vcov('hetero')."
        )
    return ExplicitVariance(estimate, variance, workings.clusters, workings.convention)
