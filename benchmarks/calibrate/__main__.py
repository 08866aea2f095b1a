"""`make calibrate`. The exit status is 1 if a design misses its bound."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import panelreg as pr
from benchmarks.calibrate import staggered
from benchmarks.calibrate.designs import FOUR_ERRORS, LEVELS, NO_EFFECT, OUT_OF_REACH, first_slope
from benchmarks.timing import print_table

TABLES = {  # the designs, and the range in which each one's share of survivors must lie
    "no true effect": (NO_EFFECT, 0, 0.1),
    "an effect of four standard errors": (FOUR_ERRORS, 0.8, 1),
    "no true effect, and hard to see": (OUT_OF_REACH, 0, 1),
}


def outcome(design, levels, seed: int) -> tuple[bool, bool]:
    """Return whether the slope is significant as fitted, and whether it survives."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", pr.PanelregWarning)
        fit = design(seed)
        name = first_slope(fit)
        if not fit.pvalue()[name] <= 0.05:
            return False, False
        return True, pr.audit(fit, name, levels=levels, seed=seed).survives


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options, misses = parser.parse_args(), 0
    seeds = range(options.seed * options.draws, (options.seed + 1) * options.draws)
    with ProcessPoolExecutor() as pool:
        for title, (designs, least, most) in TABLES.items():
            rows = []
            for name, design in designs.items():
                found = pool.map(partial(outcome, design, LEVELS.get(name)), seeds, chunksize=10)
                significant, survives = np.mean(list(found), axis=0)
                shares = {"significant as fitted": significant, "survives": survives}
                rows.append({title: name, **{key: f"{each:.1%}" for key, each in shares.items()}})
                misses += not least <= survives <= most
            print_table(rows, title.capitalize())
        misses += staggered.report(pool, options.seed)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
