"""States that adopt a law in different years, with an effect that grows."""

import numpy as np
import pandas as pd

from panelreg.support.arguments import whole_number


def staggered_panel(n_states: int = 50, seed: int = 0) -> pd.DataFrame:
    """Return `n_states` over 2001 to 2012, with y, x, state, year, adopted, law and effect.

    A fifth each adopt in 2004, 2006, 2008 and 2010; the rest have `adopted` = 0. The true `effect`
    is 1 in the first year and grows by 0.5 a year. Trends are parallel. `seed` picks the noise.

    >>> import panelreg as pr
    >>> df = pr.simulate.staggered_panel()
    >>> df.effect[df.law == 1].mean().round(3).item()
    2.458
    """
    n_states = whole_number(n_states, "n_states", 5, 1_000_000)
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    state, period = np.divmod(np.arange(12 * n_states), 12)
    year, adopted = 2001 + period, np.array([0, 2004, 2006, 2008, 2010])[state % 5]
    law = (adopted > 0) & (year >= adopted)
    effect, (x, noise) = law * (1 + (year - adopted) / 2), rng.standard_normal((2, state.size))
    walk = 0.2 * rng.standard_normal((n_states, 12)).cumsum(axis=1).ravel()
    levels = rng.standard_normal(n_states)[state] + rng.standard_normal(12)[period]
    y = levels + effect + 0.2 * x + walk + noise / 2
    columns = {"y": y, "x": x, "state": state + 1, "year": year, "adopted": adopted}
    return pd.DataFrame({**columns, "law": law.astype(int), "effect": np.abs(effect)})
