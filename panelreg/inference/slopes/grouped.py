"""What a grouping changes, and what the groups are made of."""

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.inference.slopes.shared_slopes import shared_slopes
from panelreg.request.arguments import read_groups
from panelreg.results.fit import Fit, estimate_of, record_of
from panelreg.support.distributions import t_statistics, two_sided_p


def compare_slopes(fit: Fit, other: Fit) -> pd.DataFrame:
    """Test, for each slope that `fit` and `other` share, whether they estimate the same value.

        t = (b_other − b_fit) / sqrt(V_other + V_fit),  against the normal distribution

    Each fit keeps its own variance. The two are treated as independent, so the test is
    conservative when they are positively correlated, as fits on the same data usually are.
    Returns the columns `fit`, `other`, `difference`, `se`, `t` and `p`.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> pooled = pr.feols("y ~ x1 + x2", pr.example_data())
    >>> pr.compare_slopes(fit, pooled)["difference"].round(3).to_dict()
    {'x1': 0.247, 'x2': 0.219}
    """
    records = record_of(fit, "compare_slopes"), record_of(other, "compare_slopes")
    shared = shared_slopes(*records, "compare_slopes")
    ours, theirs = fit.tidy().loc[list(shared)], other.tidy().loc[list(shared.values())]
    table = pd.DataFrame({"fit": ours["estimate"], "other": theirs["estimate"].to_numpy()})
    table["difference"] = table["other"] - table["fit"]
    table["se"] = np.hypot(ours["se"], theirs["se"].to_numpy())
    table["t"] = t_statistics(table["difference"].to_numpy(), table["se"].to_numpy())
    table["p"] = two_sided_p(table["t"].to_numpy(), np.inf)
    return table


def group_diagnostics(fit: Fit) -> pd.DataFrame:
    """Show, for each regressor of a `gfe` fit, what ignoring the groups would do to it.

    `time_effects_bias` is (Ẍ'Ẍ)⁻¹Ẍ'θ, with Ẍ the regressors net of common period effects and of
    the fit's other effects: the slope with one group less the grouped slope. `corr_theta` is the
    correlation over rows of θ with the raw regressor. Both use the fit's weights.

    >>> import panelreg as pr
    >>> df = pr.simulate.grouped_panel(n_firms=60, n_groups=2, c_theta=1)
    >>> fit = pr.feols("y ~ x1 + x2 | gfe(firm, year, groups=2)", df)
    >>> pr.group_diagnostics(fit)["time_effects_bias"].round(3).to_dict()
    {'x1': 0.492, 'x2': 0.346}
    """
    estimate = grouped_estimate(fit, "group_diagnostics")
    block = np.column_stack([estimate.theta_by_row(), estimate.design.block(estimate.columns)])
    cov = np.atleast_2d(np.cov(block, rowvar=False, aweights=estimate.design.sample.weights))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = cov[0, 1:] / np.sqrt(cov[0, 0] * cov.diagonal()[1:])
    bias = estimate.one_group_coef[list(estimate.names)].to_numpy() - estimate.coef
    return pd.DataFrame({"time_effects_bias": bias, "corr_theta": correlation}, fit.coef().index)


def group_overlap(fit: Fit, category: str) -> pd.DataFrame:
    """Show, for each group of a `gfe` fit, how its units spread over the column `category`.

    Returns `units`, the number of `categories` among them, the `largest` one and its
    `largest_share`, and `concentration`, the sum of squared shares: 1 if all are in one category.
    A unit that changes category is split by its rows; rows without one are left out.

    >>> import panelreg as pr
    >>> df = pr.simulate.grouped_panel(n_firms=60, n_groups=2, c_theta=1)
    >>> fit = pr.feols("y ~ x1 + x2 | gfe(firm, year, groups=2)", df)
    >>> pr.group_overlap(fit, "group")["largest_share"].round(2).tolist()
    [1.0, 1.0]
    """
    estimate = grouped_estimate(fit, "group_overlap")
    sample = estimate.design.sample
    categories = sample.data.factor(read_groups(category, "category")).take(sample.rows)
    is_known = categories.codes >= 0
    if not is_known.any():
        raise PanelregError(f"{category!r} is missing in every row of the fit. Use another column.")
    unit = sample.factor(estimate.request.unit).codes[is_known]
    cells = pd.Series(1 / np.bincount(unit)[unit]).groupby(
        [estimate.groups.to_numpy()[unit], categories.codes[is_known]]
    )
    members = cells.sum()
    shares = members / members.groupby(level=0).transform("sum")
    by_group = shares.groupby(level=0)
    table = {
        "units": members.groupby(level=0).sum().round().astype(int),
        "categories": by_group.size(),
        "largest": by_group.idxmax().map(lambda cell: categories.labels[cell[1]]),
        "largest_share": by_group.max(),
        "concentration": (shares**2).groupby(level=0).sum(),
    }
    return pd.DataFrame(table).rename_axis(estimate.groups.name)


def grouped_estimate(fit: Fit, caller: str) -> GroupedEstimate:
    """Return the estimate behind a `gfe` fit, and refuse anything else."""
    estimate = estimate_of(fit, caller)
    if not isinstance(estimate, GroupedEstimate):
        raise PanelregError(
            f"{caller} needs a fit with grouped effects, such as that of "
            "feols('y ~ x | gfe(firm, year, groups=5)', data)."
        )
    return estimate
