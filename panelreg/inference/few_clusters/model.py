"""What these methods need of a fit, and the checks of their arguments."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from panelreg.data.factor import Factor, level_text
from panelreg.errors import PanelregError, listing, suggestion
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import Identifier, identifier_name
from panelreg.inference.panel_columns import coefficient_named
from panelreg.request.arguments import read_groups
from panelreg.results import hypotheses
from panelreg.results.fit import Fit, on_estimate, record_of, workings_of
from panelreg.support.arguments import whole_number
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.conventions import Convention
from panelreg.variance.hat.projection import Hat, hat_of, root_weights
from panelreg.variance.regression import Regression
from panelreg.variance.table import cluster_by
from panelreg.variance.variance import Variance

MOST_REPS = 10_000_000
FEW_FOR_RADEMACHER = 13  # clusters; they allow fewer than 9,999 draws


@dataclass(frozen=True, eq=False)
class Target:
    """Some combinations θ of the coefficients. All rows are multiplied by √w."""

    hat: Hat
    loadings: Floats  # (k, q)
    resid: Floats  # (n,)

    @cached_property
    def z(self) -> Floats:
        """(n, q), such that θ = z'y."""
        return self.hat.basis @ self.loadings

    @cached_property
    def restricted(self) -> Hat:
        """The hat matrix of the model in which θ is fixed."""
        others = linalg.qr(self.loadings)[0][:, self.loadings.shape[1] :]
        return self.hat.with_basis(self.hat.basis @ others)


@dataclass(frozen=True, eq=False)
class Clustered:
    """A least-squares fit and its clusters."""

    fit: Fit
    estimate: LinearEstimate
    convention: Convention
    dimensions: tuple[Identifier, ...]

    @property
    def regression(self) -> Regression:
        return self.estimate.regression

    @property
    def name(self) -> str:
        return ", ".join(map(identifier_name, self.dimensions))

    @cached_property
    def variance(self) -> Variance:
        """The conventional clustered variance, whichever the fit shows."""
        return self.estimate.variance(cluster_by(*self.dimensions), self.convention)

    @cached_property
    def clusters(self) -> Factor:
        """The dimension with the fewest clusters."""
        return self.regression.sample.factor(self.coarsest)

    @property
    def coarsest(self) -> Identifier:
        return min(self.dimensions, key=lambda each: self.regression.sample.factor(each).n_levels)

    @property
    def counts(self) -> dict[str, int]:
        return {"nobs": self.regression.nobs, "n_clusters": self.clusters.n_levels}

    @cached_property
    def root(self) -> Floats:
        return root_weights(self.regression)

    def target(self, restrictions: Floats) -> Target:
        """Prepare the combinations `restrictions`·b, for restrictions (q, k)."""
        hat, loadings = hat_of(self.regression, self.clusters)
        return Target(hat, loadings @ restrictions.T, self.root * self.regression.resid)

    def restrictions(self, hypothesis: Any) -> tuple[Floats, Floats, str | None]:
        """Read R·b = r on the estimate's own names; and name the coefficient, if it is one."""
        record = record_of(self.fit, "This test")
        matrix, values = hypotheses.independent_restrictions(
            *hypotheses.read_restrictions(hypotheses.flatten([hypothesis]), record)
        )
        rewritten = on_estimate(self.fit, matrix)
        if np.count_nonzero(matrix) > 1:
            return rewritten, values, None
        weight = matrix.sum()
        return rewritten / weight, values / weight, record.names[np.flatnonzero(matrix)[0]]

    def regressor(self, name: Any, argument: str) -> tuple[str, int]:
        """Return a coefficient's name in the fit, and its position in the estimate."""
        found = coefficient_named(self.fit, name, argument)
        return found, self.estimate.names.index(record_of(self.fit, argument).own_names[found])

    def listing(self, positions: Ints) -> str:
        return listing(map(level_text, self.clusters.labels[positions]))

    def positions(self, labels: Any, argument: str) -> Ints:
        """Find clusters by the user's own labels: one, or a list of them."""
        known = self.clusters.labels
        is_one = isinstance(labels, tuple) and known.nlevels > 1 and labels in list(known)
        if is_one or isinstance(labels, str) or not isinstance(labels, Iterable):
            labels = [] if labels is None else [labels]
        return np.unique(find_labels(labels, known, argument, f"{self.name} cluster"))


def find_labels(labels: Iterable[Any], known: pd.Index, argument: str, what: str) -> Ints:
    """Return the labels' positions; 2005, 2005.0 and "2005" are all the same one."""
    positions = {level_text(label): position for position, label in enumerate(known)}
    texts = [level_text(label) for label in labels]
    for text in texts:
        if text not in positions:
            raise PanelregError(
                f"{argument} names {text!r}, which is no {what} of this fit. "
                f"{suggestion(text, positions)}"
            )
    return np.array([positions[text] for text in texts], int)


def clustered_fit(fit: Fit, purpose: str, cluster: Any = None, one_way: bool = True) -> Clustered:
    """Refuse all but least squares with clusters: the fit's own, or those of `cluster`."""
    workings = workings_of(fit, purpose)
    estimate, vcov = workings.estimate, workings.vcov
    if (
        not isinstance(estimate, LinearEstimate)
        or not isinstance(estimate.regression, Regression)
        or workings.directive.name
        or estimate.design.endogenous
    ):
        raise PanelregError(
            f"{purpose} covers least squares in memory, with or without fixed effects, and not "
            f"this fit ({estimate.method}). With instruments, test the reduced form instead."
        )
    dimensions: tuple[Identifier, ...] = ()
    if cluster is not None:
        dimensions = (read_groups(cluster, "cluster"),)
    elif vcov.name in ("cluster", "cr2", "cr3"):
        dimensions = vcov.identifiers
    elif vcov.name == "hetero" and workings.variance.clusters and estimate.regression.first_effect:
        dimensions = (estimate.regression.first_effect,)
    if not dimensions:
        raise PanelregError(
            f"{purpose} needs clusters, and this fit has none: its standard errors are "
            f"{workings.variance.label}. Pass fit.with_vcov('cluster(state)'), with your column."
        )
    model = Clustered(fit, estimate, workings.convention, dimensions)
    if one_way and len(dimensions) > 1:
        raise PanelregError(
            f"{purpose} takes one dimension of clusters, and this fit has {model.name}. Choose "
            f"one, as in cluster={identifier_name(model.coarsest)!r}."
        )
    if estimate.regression.rss <= 1e-24 * estimate.sums.total or not estimate.sums.within:
        raise PanelregError(
            f"{purpose} has nothing to work on: the model fits {estimate.design.outcome.name!r} "
            "perfectly. Check that no regressor or effect determines the outcome."
        )
    _ = model.variance  # refuses a single cluster
    return model


def require_variation(variance: float, target: Target, name: str) -> None:
    """Refuse a clustered variance that is rounding noise beside the robust one."""
    robust = np.square(target.z[:, 0] * target.resid).sum()
    if not variance > 1e-18 * robust:
        raise PanelregError(
            f"The standard error clustered by {name} is zero or undefined, so there is no t to "
            "test. That happens with too few clusters for the model, or with a "
            "negative multi-way variance. Use other clusters or a smaller model."
        )


def generator(seed: Any) -> np.random.Generator:
    """None is the default seed too, so that every result can be repeated."""
    return np.random.default_rng(whole_number(0 if seed is None else seed, "seed", 0))
