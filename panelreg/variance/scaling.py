"""K, the number of parameters in a small-sample factor, as a convention counts it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from panelreg.absorb.degrees import COUNTING_RULES, Count
from panelreg.errors import PanelregError
from panelreg.formula.model import Identifier, identifier_name
from panelreg.variance.conventions import Convention, Rule
from panelreg.variance.regression import Sandwich


@dataclass(frozen=True)
class Parameters:
    """K, and N − K, with the reasoning."""

    nobs: int
    total: int
    explanation: tuple[str, ...]

    @property
    def df(self) -> int:
        return self.nobs - self.total


def free_effects(
    regression: Sandwich, clusters: Sequence[Identifier], convention: Convention
) -> tuple[int, ...]:
    """Return the positions of the effects that leave K because the clusters nest them.

    When every cluster variable is also an effect, fixest goes by the names alone. linearmodels
    frees an effect only if it is the only one, and every dimension nests it.
    """
    if not convention.nested_free:
        return ()
    nested = tuple(regression.nested_effects(clusters))
    groups = [size.name.partition("[")[0] for size in regression.structure.sizes]
    names = set(map(identifier_name, clusters))
    if convention.nesting == "one effect":
        is_in_all = all(regression.nested_effects([each]) for each in clusters)
        return nested if len(groups) == 1 and is_in_all else ()
    if convention.nesting == "names" and names <= set(groups):
        return tuple(each for each in nested if names & {groups[each], *groups[each].split("^")})
    return nested


def count_effects(regression: Sandwich, rule: Rule, nested: Collection[int] = ()) -> Count:
    structure = regression.structure
    return COUNTING_RULES[rule](structure, nested) if structure.sizes else Count(0)


def count_parameters(
    regression: Sandwich, rule: Rule, nested: Collection[int] = (), least_effects: int | None = None
) -> Parameters:
    """Return K = k + the effects' count; refuse a model that leaves no degrees of freedom.

    reghdfe's count of nested effects is 0, and it adds the constant back. With `least_effects`
    the constant is added only if the count is below that.
    """
    count = count_effects(regression, rule, nested)
    is_needed = least_effects is None or count.total < least_effects
    return _parameters(regression, count, int(rule == "pairwise" and bool(nested) and is_needed))


def _parameters(regression: Sandwich, count: Count, constant: int = 0) -> Parameters:
    k, nobs = len(regression.bread), regression.nobs
    total = k + count.total + constant
    if total >= nobs:
        raise PanelregError(
            f"The model has {total:,} parameters for {nobs:,} observations, which leaves no "
            "degrees of freedom for standard errors. Use fewer regressors or effects."
        )
    lines = [f"coefficients: {k:,}", *count.lines]
    if constant:
        lines.append("the constant, since an effect is nested: 1")
    if count.is_bound:
        lines.append(
            "This is an upper bound: redundant levels are found for pairs of effects only, so "
            "with three or more, or with slopes, it can depend on their order."
        )
    explanation = (f"N = {nobs:,}", f"K = {total:,}, counting", *(f"  {line}" for line in lines))
    return Parameters(nobs, total, explanation)


def count_clustered(
    regression: Sandwich, convention: Convention, nested: Collection[int]
) -> Parameters:
    """Return K beside clusters, in which the effects at the positions `nested` are nested."""
    rule = convention.cluster_levels
    if convention.exact_as_fixest and convention.nested_free and rule == "exact":
        return _parameters(regression, fixest_exact_count(regression, nested))
    least_effects = None if convention.nested_constant else 1
    return count_parameters(regression, rule, nested, least_effects)


def fixest_exact_count(regression: Sandwich, nested: Collection[int]) -> Count:
    """Count the effects as fixest 0.14 does with K.exact beside clusters.

    From its usual count it takes the redundant levels off once more. Nested effects leave the
    count only if there are several, or if no other effect is left.
    """
    structure = regression.structure
    sizes = structure.sizes
    if len(sizes) < 2 or len(nested) == len(sizes):
        return count_effects(regression, "references", nested)
    usual = count_effects(regression, "references")
    levelled = [position for position, size in enumerate(sizes) if size.has_level]
    removed = sum(
        sizes[position].n_levels
        if position in nested and len(nested) > 1
        else max((structure.n_components(other, position) for other in levelled[:i]), default=0)
        for i, position in enumerate(levelled)
    )
    total = max(usual.total - removed, 1)
    line = f"less {usual.total - total:,}, by fixest's rule for k_exact beside clusters"
    return Count(total, (*usual.lines, line))


def unclustered_factor(
    regression: Sandwich, counted: Parameters, convention: Convention
) -> tuple[float, str]:
    """Return N/(N−K), or what the convention has in its place, and its text."""
    if convention.k_adj:
        rule, divisor = "N/(N−K)", counted.df
    elif convention.effects_adj:
        rule, divisor = "N/(N − the effects)", counted.df + len(regression.bread)
    else:
        return 1.0, "1"
    factor = counted.nobs / divisor
    return factor, f"{rule} = {counted.nobs:,}/{divisor:,} = {factor:.8g}"


def unclustered_df(parameters: Parameters, convention: Convention) -> tuple[float, str]:
    """Return the degrees of freedom of t without clusters, and the line that explains them."""
    return describe_df(math.inf if convention.t_df == "normal" else parameters.df, "N − K")


def describe_df(df: float, rule: str) -> tuple[float, str]:
    if math.isinf(df):
        return df, "Tests use the normal distribution."
    return df, f"Degrees of freedom of t = {rule} = {df:,}"
