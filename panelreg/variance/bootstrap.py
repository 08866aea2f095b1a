"""The pairs cluster bootstrap: draw whole clusters with replacement, and estimate again."""

import math
from collections.abc import Callable

import numpy as np

from panelreg.data.factor import Factor
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, warn
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import identifier_name
from panelreg.support.arrays import Floats
from panelreg.support.progress import progress
from panelreg.support.threads import is_large, parallel_map
from panelreg.variance.cluster import require_two_clusters
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.scaling import describe_df
from panelreg.variance.variance import Variance, VarianceKind

DEFAULT_REPS = 999
MOST_REPS = 1_000_000
_BATCH = 16

# From how often each cluster was drawn (G,) to the estimates (p,); None if some are unidentified.
Replicate = Callable[[Floats], Floats | None]


def pairs_bootstrap(
    replicate_by: Callable[[Factor], Replicate],
    sample: Sample,
    directive: Directive,
    convention: Convention,
    threaded: bool = False,
) -> Variance:
    """V = Σ (b_r − b̄)(b_r − b̄)' / (R − 1), over the R resamples that identify every coefficient.

    Resample r holds the clusters, in sorted order, that the r-th call of
    `numpy.random.default_rng(seed).integers(G, size=G)` names.
    """
    reps, seed = directive.whole("reps", DEFAULT_REPS, least=2), directive.whole("seed", 0)
    if reps > MOST_REPS:
        raise PanelregError(f"In {directive.text}, the limit of reps is {MOST_REPS:,}.")
    (identifier,) = directive.identifiers
    name, clusters = identifier_name(identifier), sample.factor(identifier)
    count = clusters.n_levels
    require_two_clusters(name, count)
    draws = _draw(replicate_by(clusters), count, reps, seed, threaded or is_large(sample.n_rows))
    notes = _account_for_failures(len(draws), reps, name)
    deviations = np.array(draws) - np.mean(draws, axis=0)
    df, df_line = describe_df(math.inf if convention.t_df == "normal" else count - 1, "G − 1")
    return Variance(
        cov=deviations.T @ deviations / (len(draws) - 1),
        label=f"bootstrap of {name} clusters ({len(draws):,} resamples)",
        df=df,
        clusters={name: count},
        rank=min(count, len(draws)) - 1,
        explanation=(
            f"N = {sample.nobs:,}",
            f"G = {count:,} by {name}, drawn with replacement; seed {seed}",
            f"The variance is that of {len(draws):,} estimates about their mean, with no factor.",
            df_line,
        ),
        scaling={"N": sample.nobs, "factor": 1.0},
        notes=notes,
        stats={"reps": len(draws), "reps_failed": reps - len(draws)},
    )


def _draw(replicate: Replicate, count: int, reps: int, seed: int, threaded: bool) -> list[Floats]:
    rng = np.random.default_rng(seed)
    draws: list[Floats | None] = []
    with progress(reps, "Bootstrap") as advance:
        while size := min(_BATCH, reps - len(draws)):
            picks = (rng.integers(count, size=count) for _ in range(size))
            counts = [np.bincount(each, minlength=count).astype(float) for each in picks]
            draws += parallel_map(replicate, counts, threaded)
            advance(size)
    return [each for each in draws if each is not None]


def _account_for_failures(n_good: int, reps: int, name: str) -> tuple[str, ...]:
    if n_good == reps:
        return ()
    problem = (
        f"{reps - n_good:,} of {reps:,} resamples do not identify every coefficient, as when a "
        f"regressor varies in few {name} clusters"
    )
    if n_good < 2:
        raise PanelregError(f"{problem}. Absorb such dummies, or use cluster({name}).")
    note = f"{problem}; the bootstrap leaves them out."
    warn(note)
    return (note,)


def _refuse(regression: Sandwich, directive: Directive, convention: Convention) -> Variance:
    """Scores are not enough: an estimate that can be redone calls `pairs_bootstrap` itself."""
    raise PanelregError(
        f"{directive.text} is not available for this model. Use cluster(...) instead."
    )


BOOTSTRAP = VarianceKind(_refuse, Signature(("cluster", "reps", "seed"), ("cluster",), required=1))
