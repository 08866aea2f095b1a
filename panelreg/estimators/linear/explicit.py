"""The errors of effects and predictions: those of the regression with explicit dummies."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from panelreg.data.design import match_levels
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import cross
from panelreg.errors import PanelregError
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import Identifier
from panelreg.support.arrays import Floats, Ints
from panelreg.support.progress import progress
from panelreg.variance.cluster import crossings
from panelreg.variance.conventions import Convention
from panelreg.variance.hat.projection import by_cluster
from panelreg.variance.variance import Variance

MOST_LEVELS = 30_000
_COLUMNS_AT_ONCE = 64
_RIDGE = 1e-11  # stands in for the references that three effects may lack


def explicit_columns(estimate: LinearEstimate, rows: Evaluator | None = None) -> sparse.csr_array:
    """Return [X, D] on the sample, or on other `rows`; an unseen level has no entry."""
    design, sample = estimate.design, estimate.design.sample
    parts = [
        sparse.csr_array(
            design.new_block(estimate.columns, rows) if rows else design.block(estimate.columns)
        )
    ]
    for term in design.model.effects:
        known = sample.factor(term.identifier)
        codes = (
            match_levels(rows.data.factor(term.identifier), known.labels) if rows else known.codes
        )
        slopes = map((rows or sample).numbers, term.slopes)
        for values in (*[np.ones(codes.size)] * term.has_level, *slopes):
            parts.append(by_cluster(values * (codes >= 0), codes.clip(0), known.n_levels))
    return sparse.csr_array(sparse.hstack(parts, format="csr"))


class ExplicitVariance:
    """V = G⁻¹MG⁻¹ for G = Z'WZ, Z = [X, D] less the reference levels, applied column by column.

    M is σ²G, or the products of the scores by row or by cluster, under the fit's own factor.
    """

    def __init__(
        self,
        estimate: LinearEstimate,
        variance: Variance,
        clusters: Sequence[Identifier],
        convention: Convention,
    ) -> None:
        regression, columns = estimate.regression, explicit_columns(estimate)
        if columns.shape[1] > MOST_LEVELS:
            raise PanelregError(
                f"These errors need all {columns.shape[1]:,} levels and coefficients at once, and "
                f"the limit is {MOST_LEVELS:,}. Leave se=True out, or fit a part of the data."
            )
        values = np.concatenate(
            [np.ones(estimate.coef.size), *(each.to_numpy() for each in estimate.fixef().values())]
        )
        first = estimate.coef.size + next(iter(estimate.fixef().values())).size
        weights = np.ones(columns.shape[0]) if regression.weights is None else regression.weights
        lengths = np.sqrt(columns.power(2).T @ weights)
        is_free = ((values != 0) | (np.arange(values.size) < first)) & (lengths > 0)
        self._scale = sparse.csr_array(sparse.diags_array(1 / lengths.clip(1e-300)))[
            :, np.flatnonzero(is_free)
        ]
        z = columns @ self._scale
        gram = sparse.csc_array(z.T @ z.multiply(weights[:, None]))
        ridge = _RIDGE * sparse.eye_array(gram.shape[0])
        self._gram, self._solver = (
            gram,
            splu(
                sparse.csc_array(gram + ridge),
                "MMD_AT_PLUS_A",
                0.0,
                options={"SymmetricMode": True},
            ),
        )
        factor = variance.scaling["factor"]
        self._sigma2 = factor * regression.rss / regression.nobs
        self._terms: list[tuple[float, sparse.csr_array]] = []
        fewest = min(variance.clusters.values(), default=0)
        for subset in crossings(clusters):
            groups = reduce(cross, map(regression.sample.factor, subset))
            own = factor
            if convention.G_adj and convention.G_df == "conventional":
                own *= (1 - 1 / fewest) / (1 - 1 / groups.n_levels)
            sums = by_cluster(regression.weighted_resid, groups.codes, groups.n_levels).T @ z
            self._terms.append((own if len(subset) % 2 else -own, sparse.csr_array(sums)))
        if not clusters and variance.label != "iid":
            self._terms.append(
                (factor, sparse.csr_array(z.multiply(regression.white_amounts[:, None])))
            )

    def _solve(self, right: Floats) -> Floats:
        solved = self._solver.solve(right)
        return solved + self._solver.solve(right - self._gram @ solved)  # undoes the ridge

    def _columns(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield some positions with those columns of V."""
        size = self._gram.shape[0]
        with progress(size, "Errors of the effects") as advance:
            for start in range(0, size, _COLUMNS_AT_ONCE):
                width = min(_COLUMNS_AT_ONCE, size - start)
                inverse = self._solve(np.eye(size, width, -start))
                middle = sum(weight * (sums.T @ (sums @ inverse)) for weight, sums in self._terms)
                yield (
                    start + np.arange(width),
                    self._solve(np.asarray(middle)) if self._terms else self._sigma2 * inverse,
                )
                advance(width)

    def of(self, combinations: sparse.csr_array) -> Floats:
        """Return c'Vc for each row c of `combinations` (m, all columns of [X, D]): (m,)."""
        rows = sparse.csr_array(combinations @ self._scale)
        by_column, found = sparse.csc_array(rows), np.zeros(rows.shape[0])
        for positions, columns in self._columns():
            own = sparse.csr_array(by_column[:, positions])
            touched = np.flatnonzero(np.diff(own.indptr))
            found[touched] += (own[touched].toarray() * (rows[touched] @ columns)).sum(axis=1)
        return found
