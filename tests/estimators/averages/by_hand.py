"""One least-squares fit for each group, with explicit dummies."""

import pandas as pd
import statsmodels.formula.api as smf


def separate_fits(formula, data, by, weights=None):
    return {
        label: smf.wls(formula, part, weights=part[weights] if weights else 1.0).fit()
        for label, part in data.reset_index(drop=True).groupby(by)
    }


def table_of(fits, what="params"):
    return pd.DataFrame({label: getattr(fit, what) for label, fit in fits.items()}).T


def residuals_of(fits):
    return pd.concat([fit.resid for fit in fits.values()]).sort_index()
