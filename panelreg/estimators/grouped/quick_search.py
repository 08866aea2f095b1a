"""A short search for groups in NumPy, for a check that must repeat it often and cannot wait.

It alternates between least squares and moving every unit to its nearest path. It finds groups that
stand out, though seldom the very best assignment.
"""

from dataclasses import dataclass

import numpy as np

from panelreg.support.arrays import Floats, Ints

_MOST_ROUNDS = 15
_NEGLIGIBLE = 3e-4  # of the sum of squares


@dataclass(frozen=True, eq=False)
class Paths:
    """N units in T periods, with the outcome and then K regressors; zero where unobserved."""

    weight: Floats  # (N, T)
    weighted: Floats  # (N, T, 1 + K): the columns net of period means, times the weights
    products: Floats  # (N, 1 + K, 1 + K): each unit's weighted cross products

    @classmethod
    def of(cls, columns: Floats, weight: Floats) -> "Paths":
        means = np.einsum("it,itk->tk", weight, columns) / weight.sum(axis=0)[:, None]
        weighted = weight[:, :, None] * (columns - means)
        return cls(weight, weighted, weighted.transpose(0, 2, 1) @ (columns - means))

    def net_of_periods(self, values: Floats) -> Floats:
        """Return √w times `values` (N, T) less their period means."""
        return np.sqrt(self.weight) * (values - np.average(values, axis=0, weights=self.weight))

    def repeated(self, copies: Ints) -> "Paths":
        """Count each unit as `copies` (N,) of itself."""
        kept = np.flatnonzero(copies)
        scale = copies[kept, None, None]
        return Paths(
            self.weight[kept] * scale[:, 0],
            self.weighted[kept] * scale,
            self.products[kept] * scale,
        )

    def fit(self, group: Ints, n_groups: int) -> tuple[Floats, Floats, float]:
        """Return the slopes (K,), the groups' paths (G, T) and the RSS, for groups (N,).

        W = Σ products − Σ_gt B_gt B_gt'/m_gt for the cells' sums B and weights m; b = W_xx⁺ W_xy.
        """
        members = (group == np.arange(n_groups)[:, None]).astype(float)
        mass = (members @ self.weight).clip(1e-300)
        sums = (members @ self.weighted.reshape(len(group), -1)).reshape(mass.size, -1)
        means, total = sums / mass.reshape(-1, 1), self.products.sum(axis=0)
        within, scale = total - sums.T @ means, np.sqrt(total.diagonal()[1:]).clip(1e-150)
        inner = within[1:, 1:] / np.outer(scale, scale) + 1e-12 * np.eye(scale.size)
        slopes = np.linalg.solve(inner, within[1:, 0] / scale) / scale
        theta = (means @ np.append(1, -slopes)).reshape(mass.shape)
        return slopes, theta, float(within[0, 0] - within[0, 1:] @ slopes)

    def slopes(self, group: Ints) -> Floats:
        return self.fit(group, int(group.max()) + 1)[0]

    def weighted_paths(self, slopes: Floats) -> Floats:
        """Return w·(y − x'b): (N, T)."""
        flat = self.weighted.reshape(self.weight.size, -1) @ np.append(1, -slopes)
        return flat.reshape(self.weight.shape)


@dataclass(frozen=True, eq=False)
class Grouping:
    group: Ints  # (N,)
    slopes: Floats  # (K,)
    rss: float


def quick_search(paths: Paths, n_groups: int, starts: int, rng: np.random.Generator) -> Grouping:
    """Return the best of several descents, each from the paths of random units."""
    common = paths.slopes(np.zeros(len(paths.weight), int))
    found = []
    for _ in range(starts):
        slopes = common * rng.uniform(0, 2, common.size)
        seeds = rng.permutation(len(paths.weight))[:n_groups]
        theta = paths.weighted_paths(slopes)[seeds] / paths.weight[seeds].clip(1e-300)
        rss = before = np.inf
        for _ in range(_MOST_ROUNDS):
            costs = paths.weight @ np.square(theta).T - 2 * paths.weighted_paths(slopes) @ theta.T
            group = costs.argmin(axis=1)
            slopes, theta, rss = paths.fit(group, len(theta))
            if before - rss <= _NEGLIGIBLE * rss:
                break
            before = rss
        found.append(Grouping(group, slopes, rss))
    return min(found, key=lambda each: each.rss)
