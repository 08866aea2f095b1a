"""Random effects by feasible GLS, and with instruments by G2SLS or EC2SLS."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.factor import Factor
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.estimate import Estimator, Problem, other_estimates_error
from panelreg.estimators.linear.auxiliary import plain_sandwich
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.fit_statistics import ratio
from panelreg.estimators.linear.ols import linear_fields
from panelreg.estimators.linear.panel_statistics import unit_statistics, variance_shares
from panelreg.estimators.linear.resampling import coefficients_if_identified, reduction_of_resamples
from panelreg.estimators.linear.two_stage import (
    ProjectedEstimate,
    TwoStageEstimate,
    projected_fields,
    require_endogenous,
    require_no_bias_reduction,
)
from panelreg.estimators.panel.quasi_demeaning import QuasiDemeaning, error_components, generalised
from panelreg.estimators.panel.transformed import (
    TransformedEstimate,
    require_units_within,
)
from panelreg.estimators.panel.variance_components import Components, variance_components
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier
from panelreg.squares.net_columns import Workspace
from panelreg.squares.roles import Roles, residual_of, solve_roles
from panelreg.squares.unit_moments import UnitMoments, split_by_unit
from panelreg.support.arrays import Floats
from panelreg.variance.bootstrap import Replicate, pairs_bootstrap
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

_THETAS = {"theta_min": 0, "theta_5": 5, "theta_median": 50, "theta_95": 95, "theta_max": 100}
_SAME_COMPONENTS = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomEffectsEstimate(TransformedEstimate):
    """Its residuals are y − Xb, that is u_i + e_it; those of its `regression` are transformed."""

    moments: UnitMoments  # of the raw columns
    raw_roles: Roles
    rule: str  # of the variance components
    components: Components
    transformation: QuasiDemeaning
    is_ec2sls: bool

    def check_variance(self, directive: Directive, convention: Convention) -> None:
        if directive.name == "bootstrap":
            require_units_within(self.design.sample, self.unit, directive, "random effects")
        require_no_bias_reduction(directive, "random effects")
        if self.rule in ("nosa", convention.variance_components):
            return
        other = variance_components(self.moments, self.raw_roles, convention.variance_components)
        sizes, own = self.moments.sizes, self.components
        is_same = np.allclose([other.error, other.unit], [own.error, own.unit], _SAME_COMPONENTS, 0)
        if not is_same or (self.is_ec2sls and np.ptp(sizes) > 0):
            raise other_estimates_error(convention, "has other variance components")

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        """Tests are asymptotic in every program, whatever the factor."""
        self.check_variance(directive, convention)
        normal = replace(convention, t_df="normal")
        if directive.name != "bootstrap":
            return self.inner.variance(directive, normal)
        variance = pairs_bootstrap(self.replicate_by, self.design.sample, directive, normal)
        tests = self.inner.variance(plain_sandwich(directive), normal).stats
        return replace(variance, stats={**tests, **variance.stats})

    def replicate_by(self, clusters: Factor) -> Replicate:
        """Each copy of a unit is a unit of its own, and the components are estimated again."""
        units, raw = self.design.sample.factor(self.unit), self.moments
        cluster_of_unit = units.by_level(clusters.codes)
        deviations = split_by_unit(self.design, raw.within.columns, units)[1]
        reduction = reduction_of_resamples(deviations, Absorber((), None), clusters)
        # A column that a resample leaves empty is noise, which only the full sample's scale shows.
        scale = self.transformation.on_moments(raw, self.components.kept_share(raw.sizes)).moments

        def replicate(counts: Floats) -> Floats | None:
            within = replace(raw.within, triangle=reduction(counts))
            drawn = replace(raw, within=within, copies=counts[cluster_of_unit])
            try:
                components = variance_components(drawn, self.raw_roles, self.rule)
            except PanelregError:
                return None
            reduced = self.transformation.on_moments(drawn, components.kept_share(drawn.sizes))
            reduced = replace(reduced, moments=scale)
            return coefficients_if_identified(reduced, self.transformation.roles, False)

        return replicate

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        stats = super().statistics(variance, convention)
        theta = 1 - self.components.kept_share(self.moments.sizes)
        # Stata's percentiles, over units.
        spread = np.percentile(theta, list(_THETAS.values()), method="averaged_inverted_cdf")
        r2 = self._transformed_r2(convention)
        nobs = self.regression.nobs - self.sums.has_constant
        return {
            **stats,
            "r2": r2,
            "r2_adj": 1 - (1 - r2) * ratio(nobs, stats["df_resid"]),
            **unit_statistics(self.moments, self.raw_roles, self.coef),
            **variance_shares(self.components.unit, self.components.error),
            **dict(zip(_THETAS, spread, strict=True)),
            **({"theta": spread[0]} if spread[0] == spread[-1] else {}),
        }

    def _transformed_r2(self, convention: Convention) -> float:
        """The squared correlation of the transformed outcome and its fitted values. Where θ varies,
        plm's counts the outcome's mean as explained; other conventions take that out first."""
        means, sizes = self.moments.means, self.moments.sizes
        if convention.variance_components != "plm":
            means = means - np.average(means, axis=0, weights=sizes)
        kept_share = self.components.kept_share(sizes)
        transformed = replace(self.moments, means=means * kept_share[:, None])
        return unit_statistics(transformed, self.raw_roles, self.coef)["r2_overall"]

    def member(self, name: str) -> Any:
        if name == "first_stage" and self.is_ec2sls:
            raise PanelregError(
                "EC2SLS instruments every regressor, and so has no usual first stage. Leave out "
                "ec2sls=True for that of G2SLS."
            )
        return super().member(name)


def _transformed_fit(
    design: Design, workspace: Workspace, roles: Roles, is_ec2sls: bool
) -> LinearEstimate:
    solution = solve_roles(workspace.reduced, roles, Column() in roles.regressors, False)
    if design.endogenous:
        kind = ProjectedEstimate if is_ec2sls else TwoStageEstimate
        return kind(method="", **projected_fields(design, workspace, solution))
    kept = solution.roles.regressors
    fields = linear_fields(
        design, workspace, kept, solution.coef, solution.bread, workspace.block(kept)
    )
    return LinearEstimate(method="", dropped_columns=solution.dropped, **fields)


def _negative_component_note(components: Components) -> tuple[str, ...]:
    if components.unit_estimate >= 0:
        return ()
    note = (
        f"The estimate of sigma_u² is negative ({components.unit_estimate:.4g}) and was set to "
        "zero, so theta is zero and the data are pooled."
    )
    warn(note)
    return (note,)


def random_effects(
    design: Design, unit: Identifier, rule: str, is_ec2sls: bool
) -> RandomEffectsEstimate:
    """Regress y_it − θ_i·ȳ_i on x_it − θ_i·x̄_i, with θ_i = 1 − σe/√(T_i·σu² + σe²)."""
    sample, written = design.sample, Roles.as_written(design)
    units = sample.factor(unit)
    moments, deviations = split_by_unit(design, written.columns, units)
    pooled = solve_roles(moments.pooled(), written, Column() in design.regressors, False)
    if design.endogenous:
        require_endogenous(design, pooled)
    roles = pooled.roles
    components = variance_components(moments, roles, rule)
    transformation = (
        error_components(moments, roles, rule) if is_ec2sls else generalised(moments, roles)
    )
    between = transformation.between_part(moments.means, components.kept_share(moments.sizes))
    block = transformation.on_rows(deviations, between, units)
    workspace = Workspace(sample, Absorber((), None), transformation.columns, block)
    inner = _transformed_fit(design, workspace, transformation.roles, is_ec2sls)
    lost = [each.name for each in roles.regressors if each not in inner.columns]
    if lost:
        raise PanelregError(
            f"Random effects cannot estimate {listing(lost)}: next to nothing of it is left beyond "
            "the other columns after the transformation. If theta is near 1, use fixed effects; "
            "if it is a power of a large number such as the year, centre that first."
        )
    # y − Xb is the transformed residual plus θ_i times its unit's mean.
    removed = moments.means @ residual_of(moments.within, roles, inner.coef)
    removed *= 1 - components.kept_share(moments.sizes)
    method = "EC2SLS" if is_ec2sls else "G2SLS" if design.endogenous else "GLS"
    return RandomEffectsEstimate.around(
        inner,
        unit,
        method=f"Random effects ({method})",
        resid=inner.resid + removed.take(units.codes),
        dropped_columns=pooled.dropped,
        notes=_negative_component_note(components),
        moments=moments,
        raw_roles=roles,
        rule=rule,
        components=components,
        transformation=transformation,
        is_ec2sls=is_ec2sls,
    )


def _estimate(problem: Problem) -> RandomEffectsEstimate:
    design, directive = problem.design, problem.directive
    is_ec2sls, is_nosa = directive.flag("ec2sls"), directive.flag("nosa")
    if (is_ec2sls or is_nosa) and not design.endogenous:
        raise PanelregError(
            f"{directive.text} needs instruments, as in y ~ x | w ~ z. Or leave out its options."
        )
    rule = "nosa" if is_nosa else problem.convention.variance_components
    return random_effects(design, directive.columns["unit"], rule, is_ec2sls)


RANDOM_EFFECTS = Estimator(
    _estimate,
    Signature(("unit", "ec2sls", "nosa"), ("unit",), required=1),
    drops_singletons=False,
    takes_effects=False,
    takes_instruments=True,
    takes_weights=False,
)
