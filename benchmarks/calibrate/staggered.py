"""The staggered estimators on a known truth: their bias, and how often their intervals cover it."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import panelreg as pr
from benchmarks.timing import print_table
from panelreg.estimators.staggered.plan import METHODS

DRAWS, STATES = 2_000, 200
COVERAGE = (0.93, 0.97)


def _draw(seed):
    """Return each method's error, and whether its interval covers its own target.

    Cohorts are drawn at random. Two methods count their shares as noise, and so aim at the
    population's average; the others aim at the sample's.
    """
    warnings.simplefilter("ignore", pr.PanelregWarning)
    data, rng = pr.simulate.staggered_panel(STATES, seed), np.random.default_rng([seed, 1])
    adopted = rng.choice(data.adopted.unique(), STATES + 1)[data.state]
    law = (adopted > 0) & (data.year >= adopted)
    effect = law * (1 + (data.year - adopted) / 2)
    targets = dict.fromkeys(METHODS, effect[law].mean()) | {"stacked": 1 + np.mean(range(4)) / 2}
    targets |= dict.fromkeys(["callaway_santanna", "two_stage"], data.effect[data.law == 1].mean())
    data = data.assign(y=data.y - data.effect + effect, adopted=adopted)
    with threadpool_limits(1):
        fits = pr.did("y ~ 1", data, unit="state", time="year", cohort="adopted", method=[*METHODS])
    rows = (
        (fit.tidy().loc["ATT"], truth) for fit, truth in zip(fits, targets.values(), strict=True)
    )
    return [(row.estimate - truth, row.ci_low <= truth <= row.ci_high) for row, truth in rows]


def report(pool, seed):
    """Print the table, and return the number of goals that are missed."""
    draws = np.array(list(pool.map(_draw, range(seed * DRAWS, (seed + 1) * DRAWS), chunksize=50)))
    rows, misses = [], 0
    for method, (errors, covers) in zip(METHODS, draws.transpose(1, 2, 0), strict=True):
        bias, noise, coverage = errors.mean(), errors.std() / np.sqrt(DRAWS), covers.mean()
        figures = {
            "bias": f"{bias:.4f}",
            "its error": f"{noise:.4f}",
            "coverage": f"{coverage:.1%}",
        }
        rows.append({"method": method, **figures})
        is_sound = abs(bias) < 3.5 * noise and COVERAGE[0] <= coverage <= COVERAGE[1]
        misses += is_sound == (method == "twfe")
    print_table(rows, f"Staggered adoption: {DRAWS:,} panels of {STATES} states")
    return misses
