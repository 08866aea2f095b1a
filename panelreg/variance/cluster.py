"""Clustered variances, in any number of dimensions."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier, identifier_name
from panelreg.support import limits
from panelreg.support.arrays import Floats, Mask
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.repair import repair
from panelreg.variance.scaling import (
    Parameters,
    count_clustered,
    count_effects,
    count_parameters,
    describe_df,
    free_effects,
)
from panelreg.variance.variance import Variance, VarianceKind

FEW_CLUSTERS = 40
FEW_TREATED = 8
DOMINANT_SHARE = 0.15  # and at least three times an equal share


def clustered(regression: Sandwich, directive: Directive, convention: Convention) -> Variance:
    """V = (N−1)/(N−K) · Σ_S (−1)^(|S|+1) · G/(G−1) · V_S.

    S runs over the non-empty sets of dimensions, and V_S = Q (Σ_g s_g s_g') Q adds up the scores
    in each cell g of their crossing. G is the smallest count, or that of S itself.
    """
    dimensions = directive.identifiers
    terms = {subset: regression.clustered(subset) for subset in crossings(dimensions)}
    clusters = {identifier_name(each): terms[each,][0] for each in dimensions}
    for name, count in clusters.items():
        require_two_clusters(name, count)
    fewest = min(clusters.values())
    nested = free_effects(regression, dimensions, convention)
    counted = count_clustered(regression, convention, nested)

    cov = np.zeros_like(terms[dimensions][1])
    lines = [
        *counted.explanation,
        *(f"G = {count:,} by {name}" for name, count in clusters.items()),
    ]
    has_own_g = convention.G_df == "conventional" and len(dimensions) > 1
    for subset, (count, matrix) in terms.items():
        factor, text = cluster_factor(count if has_own_g else fewest, counted, convention)
        cov += (factor if len(subset) % 2 else -factor) * matrix
        if has_own_g:
            lines.append(f"Factor of {' × '.join(map(identifier_name, subset))} = {text}")
    factor, text = cluster_factor(fewest, counted, convention)
    if not has_own_g:
        lines.append(f"Factor = {text}" + (", with the smallest G" if len(dimensions) > 1 else ""))
    df, df_line = cluster_df(regression, fewest, counted, nested, convention)

    rank: int | None = fewest - 1
    notes: tuple[str, ...] = ()
    if len(dimensions) > 1:
        size = sum(matrix.diagonal() for _, matrix in terms.values())
        cov, rank, notes = repair(cov, np.asarray(size), regression.spreads, convention)
    *leading, last = clusters
    return Variance(
        cov=cov,
        label="clustered by " + (f"{', '.join(leading)} and {last}" if leading else last),
        df=df,
        clusters=clusters,
        rank=rank,
        nested=nested,
        explanation=(*lines, df_line, *notes),
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
        notes=(*notes, *_caution(regression, dimensions, clusters)),
    )


def crossings(dimensions: Sequence[Identifier]) -> list[tuple[Identifier, ...]]:
    """Return every non-empty set of the dimensions: one for each term of the variance."""
    if len(dimensions) > limits.CLUSTER_DIMENSIONS:
        raise PanelregError(
            f"The clusters have {len(dimensions)} dimensions; the limit is "
            f"{limits.CLUSTER_DIMENSIONS}. For one cluster per combination, write a^b."
        )
    sizes = range(1, len(dimensions) + 1)
    return [subset for size in sizes for subset in itertools.combinations(dimensions, size)]


def _caution(
    regression: Sandwich, dimensions: Sequence[Identifier], clusters: Mapping[str, int]
) -> tuple[str, ...]:
    """Return a line for the summary if clusters are few, or one of them dominates."""
    counts = zip(dimensions, clusters.values(), strict=True)
    findings = [doubt for each in counts if (doubt := cluster_doubt(regression, *each))]
    if not findings:
        return ()
    return (f"Tests may over-reject: {'; '.join(findings)}. See cluster_diagnostics().",)


def dominates(share: float, n_clusters: int) -> bool:
    """Say whether one cluster's share is large beside an equal one."""
    return share > max(DOMINANT_SHARE, 3 / n_clusters)


def treated_clusters(values: Floats, clusters: Factor) -> Mask:
    """Mark the clusters in which a regressor (n,) is ever not zero: (G,)."""
    return np.bincount(clusters.codes[values != 0], minlength=clusters.n_levels) > 0


def rare_side(values: Floats, clusters: Factor) -> int:
    """Return how many clusters are treated, or untreated, if that is very few; else 0.

    Few untreated ones matter only if the others are treated throughout: otherwise their
    untreated rows serve as controls too.
    """
    treated = treated_clusters(values, clusters)
    count = int(treated.sum())
    if 2 * count > treated.size:
        is_zero = values == 0
        # A measurement that happens to be zero somewhere is no treatment.
        is_switch = np.ptp(values[~is_zero]) == 0 or not treated.all()
        count = int(treated_clusters(is_zero, clusters).sum()) if is_switch else 0
    return count if count < FEW_TREATED and 3 * count <= treated.size else 0


def cluster_doubt(regression: Sandwich, identifier: Identifier, count: int) -> str | None:
    """Say that one of the `count` clusters dominates, or that they are few, if so."""
    name, share = identifier_name(identifier), regression.largest_share(identifier)
    if dominates(share, count):
        return f"one {name} cluster holds {share:.0%} of the rows"
    return f"few clusters ({count} by {name})" if count < FEW_CLUSTERS else None


def require_two_clusters(name: str, count: int) -> None:
    if count < 2:
        raise PanelregError(
            f"Cannot cluster by {name!r}: the sample has only one cluster, and at least two are "
            "needed. Cluster by another column, or use vcov='hetero'."
        )


def cluster_factor(count: int, counted: Parameters, convention: Convention) -> tuple[float, str]:
    """Return G/(G−1)·(N−1)/(N−K), or the parts of it that the convention has, and its text."""
    ratios = {}
    if convention.G_adj:
        ratios["G/(G−1)"] = (count, count - 1)
    if convention.k_adj:
        top = "N" if convention.clustered_n else "(N−1)"
        ratios[f"{top}/(N−K)"] = (counted.nobs - (not convention.clustered_n), counted.df)
    if not ratios:
        return 1.0, "1"
    factor = math.prod(top / bottom for top, bottom in ratios.values())
    numbers = " · ".join(f"{top:,}/{bottom:,}" for top, bottom in ratios.values())
    return factor, f"{' · '.join(ratios)} = {numbers} = {factor:.8g}"


def cluster_df(
    regression: Sandwich,
    count: int,
    counted: Parameters,
    nested: Collection[int],
    convention: Convention,
) -> tuple[float, str]:
    """Return the degrees of freedom of t with `count` clusters, and the line that explains them."""
    beyond_slopes = counted.nobs - len(regression.bread)
    match convention.t_df:
        case "normal":
            return describe_df(math.inf, "")
        case "conventional":
            return describe_df(counted.df, "N − K")
        case "residual":
            return describe_df(
                count_parameters(regression, convention.levels).df, "N − all parameters"
            )
        case "capped":
            cap = beyond_slopes - count_effects(regression, convention.cluster_levels, nested).total
            if cap < count - 1:
                return describe_df(cap, "N − k − A, being less than G − 1,")
    return describe_df(count - 1, "G − 1")


CLUSTER = VarianceKind(clustered, Signature(repeats=True))
