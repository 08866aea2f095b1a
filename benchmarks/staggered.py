"""Staggered difference-in-differences, beside R's did, didimputation and fixest.

python -m benchmarks.staggered [WORKLOAD ...]
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import panelreg as pr
from benchmarks.timing import print_table, require_agreement

PATIENCE = 120  # seconds for one call of a peer
AGREEMENT = 1e-4  # didimputation solves its effects loosely
TASKS = [
    ("callaway_santanna", "1"),
    ("callaway_santanna", "x1 + x2"),
    ("imputation", "1"),
    ("sun_abraham", "1"),
]


def _panel(cohort, periods, rng):
    """Effects grow with exposure, and are larger for early cohorts."""
    unit, period = np.divmod(np.arange(cohort.size * periods), periods)
    data = pd.DataFrame({"unit": unit + 1, "time": period + 1, "cohort": cohort[unit]})
    x1, x2, level = (0.3 * (cohort > 0) + rng.standard_normal((3, cohort.size)))[:, unit]
    exposure = (data.time - data.cohort).where(data.cohort > 0)
    effect = ((1 + 2 * exposure / periods) * (1.5 - data.cohort / periods)).where(exposure >= 0, 0)
    noise = rng.standard_normal(periods)[period] + rng.standard_normal(unit.size)
    return data.assign(x1=x1, x2=x2, y=x1 + x2 / 2 + level + effect + noise)


def people(rng):
    """50,000 people over 20 periods, in 8 cohorts."""
    return _panel(rng.choice(np.arange(5, 20, 2), 50_000) * (rng.random(50_000) > 0.3), 20, rng)


def counties(rng):
    """3,000 counties over 120 months, in 60 cohorts."""
    return _panel(rng.permutation(np.append(31 + np.arange(2_400) % 60, [0] * 600)), 120, rng)


def _ours(data, method, covariates):
    """Return the best time for the average effect and the event study, and the peak of memory."""

    def run():
        fit = pr.did(
            f"y ~ {covariates}", data, unit="unit", time="time", cohort="cohort", method=method
        )
        fit.aggregate("event")
        return fit

    tracemalloc.start()
    fit, peak = run(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(3):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return fit, min(times), peak


def _theirs(path, method, covariates):
    command = ["Rscript", Path(__file__).with_suffix(".R"), path, method, covariates]
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
            env=os.environ | {"R_MAX_VSIZE": "12Gb"},
        )
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE}"
    return (
        "fails in 12 GB"
        if "memory" in done.stderr
        else "fails"
        if done.returncode
        else json.loads(done.stdout.splitlines()[-1])
    )


def _rows(name, folder):
    data = {"people": people, "counties": counties}[name](np.random.default_rng(3))
    data.to_csv(path := folder / "panel.csv", index=False)
    for method, covariates in TASKS:
        fit, seconds, peak = _ours(data, method, covariates)
        row = {
            "workload": name,
            "method": method,
            "covariates": covariates,
            "seconds": f"{seconds:.3g}",
        }
        row |= {"MiB": f"{peak / 2**20:.0f}", "R": "", "times as fast": "", "gap": ""}
        theirs = _theirs(path, method, covariates) if shutil.which("Rscript") else "no R"
        if isinstance(theirs, str):
            yield row | {"R": theirs}
            continue
        gap = require_agreement(name, [*fit.coef(), *fit.se()], theirs["att"], AGREEMENT)
        ratio = theirs["seconds"] / seconds
        yield row | {
            "R": f"{theirs['seconds']:.3g}",
            "times as fast": f"{ratio:.0f}",
            "gap": f"{gap:.0e}",
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", pr.PanelregWarning)
    with tempfile.TemporaryDirectory() as place:
        rows = [
            row
            for name in sys.argv[1:] or ["people", "counties"]
            for row in _rows(name, Path(place))
        ]
    print_table(rows, "Staggered difference-in-differences")
