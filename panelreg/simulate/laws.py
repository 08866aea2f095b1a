"""The designs of Spamann, *On Inference When Using State Corporate Laws for Identification*."""

import math

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.support.arguments import one_of

_STATES, _INDUSTRIES = 51, 50
# Firms by state. The first is Delaware.
_SIZES = {
    "balanced": [100] * _STATES,
    "unbalanced": [2550, *[51] * 50],
    "more unbalanced": [2550, *range(2, 101, 2)],
}


def state_laws(
    design: str = "unbalanced",
    n_treated: int = 25,
    *,
    heteroskedastic: bool = False,
    firm_variance: float = 1.0,
    effect: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Return 5,100 firms in 51 states and 50 industries: y, law, state, industry and firm.

    y = effect·law + μ_state + η_firm, with normal shocks and var μ = 1. `n_treated` states have
    the law, never state 0, Delaware.

    design          : "balanced" (100 firms a state), "unbalanced" (2,550 in Delaware, 51 in the
                      others) or "more unbalanced" (2,550, and 2, 4, … 100)
    heteroskedastic : add law·ξ_state with ξ ~ N(0, 1), so that effects differ by state
    firm_variance   : var η; the paper's text has 9 and its captions 1
    seed            : chooses the draw

    >>> import panelreg as pr
    >>> pr.simulate.state_laws("balanced", n_treated=5).shape
    (5100, 5)
    """
    one_of(design, "design", tuple(_SIZES))
    if n_treated not in range(1, _STATES):
        raise PanelregError(f"n_treated must be a whole number from 1 to 50, not {n_treated!r}.")
    if not 0 <= firm_variance < math.inf:
        raise PanelregError(f"firm_variance must be at least 0, not {firm_variance!r}.")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise PanelregError(
            f"seed must be a whole number of at least 0, not {seed!r:.60}."
        ) from None
    state = np.repeat(np.arange(_STATES), _SIZES[design])
    law = np.append(0.0, rng.permutation(np.arange(_STATES - 1) < n_treated))[state]
    shocks, responses = rng.standard_normal((2, _STATES))
    y = shocks[state] + math.sqrt(firm_variance) * rng.standard_normal(state.size)
    return pd.DataFrame(
        {
            "y": y + law * (effect + bool(heteroskedastic) * responses[state]),
            "law": law,
            "state": state,
            "industry": rng.permutation(np.arange(state.size) % _INDUSTRIES) + 1,
            "firm": np.arange(state.size) + 1,
        }
    )
