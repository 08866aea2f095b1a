"""From a table in memory to clustered errors, beside pyfixest and R's fixest.

python -m benchmarks.speed [WORKLOAD ...] [--chart FILE]
"""

import argparse
import subprocess
import sys

import numpy as np

from benchmarks.programs import has_fixest, measure
from benchmarks.timing import best_time, print_table, require_agreement
from benchmarks.workloads import WORKLOADS

PYFIXEST = ("pyfixest MAP", "pyfixest LSMR")
ROUNDS = {"small": 8}
AGREEMENT = 1e-4  # the peers stop at their default tolerances


def _seconds(result):
    return result["seconds"] if isinstance(result, dict) else np.inf


def _ratio(peer_seconds, ours):
    return f"{peer_seconds / ours['seconds']:.1f}" if np.isfinite(peer_seconds) else ""


def _speed_row(name, results):
    ours = results["panelreg"]
    times = {
        key: f"{each['seconds']:.3g}" if isinstance(each, dict) else each
        for key, each in results.items()
    }
    return {
        "workload": name,
        **times,
        "× pyfixest": _ratio(min(_seconds(results[each]) for each in PYFIXEST), ours),
        "× faster peer": _ratio(
            min(_seconds(each) for each in results.values() if each is not ours), ours
        ),
    }


def _cost_row(name, results):
    ours = results["panelreg"]
    row = {
        "workload": name,
        "plain passes": f"{ours['seconds'] / ours['pass_seconds']:.0f}",
        "extra MiB": f"{ours['memory'] / 2**20:,.0f}",
        "× columns": f"{ours['memory'] / ours['column_bytes']:.1f}",
        "slope of x1": f"{ours['coef'][0]:.10f}",
    }
    for program, theirs in results.items():
        if theirs is not ours:
            row[f"gap to {program}"] = ""
            if isinstance(theirs, dict):
                figures = (ours["coef"] + ours["se"], theirs["coef"] + theirs["se"])
                row[f"gap to {program}"] = (
                    f"{require_agreement(f'{program} on {name}', *figures, AGREEMENT):.0e}"
                )
    return row


def _start_up():
    table = (
        "pd.DataFrame(np.random.default_rng(0).integers(50, size=(2000, 4)), columns=list('yxab'))"
    )
    seconds = {}
    for package in ("panelreg", "pyfixest"):
        program = (
            f"import numpy as np, pandas as pd, {package}; "
            f"{package}.feols('y ~ x | a + b', {table}, vcov={{'CRV1': 'a'}}).se()"
        )
        command = [sys.executable, "-c", program]
        seconds[package] = best_time(lambda command=command: subprocess.run(command, check=True))[0]
    row = {name: f"{value:.2f}" for name, value in seconds.items()}
    return [{**row, "share": f"{seconds['panelreg'] / seconds['pyfixest']:.2f}"}]


def _chart(results, file):
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
    places = np.arange(len(results))
    for shift, title, programs in (
        (-0.2, "R's fixest", ["fixest"]),
        (0.2, "pyfixest, faster solver", PYFIXEST),
    ):
        ratios = np.array(
            [
                min(_seconds(each.get(program)) for program in programs)
                / _seconds(each["panelreg"])
                for each in results.values()
            ]
        )
        shown = np.isfinite(ratios)
        ax.bar_label(
            ax.barh(places[shown] + shift, ratios[shown], 0.4, label=title),
            fmt="%.1f",
            padding=2,
            fontsize=8,
        )
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(
        xscale="log",
        yticks=places,
        yticklabels=list(results),
        xlabel="The peer's time over panelreg's",
    )
    ax.set_xlim(left=0.5, right=1.3 * ax.get_xlim()[1])
    ax.invert_yaxis()
    ax.figure.legend(loc="outside upper center", ncols=2, frameon=False)
    ax.figure.savefig(file, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--chart")
    options = parser.parse_args()
    programs = ["panelreg", *["fixest"] * has_fixest(), *PYFIXEST]
    results = {}
    for name in options.workloads:
        # A small fit is over before the machine's speed changes, so the programs take turns.
        rounds = [[measure(each, name) for each in programs] for _ in range(ROUNDS.get(name, 1))]
        best = (min(runs, key=_seconds) for runs in zip(*rounds, strict=True))
        results[name] = dict(zip(programs, best, strict=True))
        print(_speed_row(name, results[name]), file=sys.stderr, flush=True)
    print_table([_speed_row(*each) for each in results.items()], "Seconds, and times as fast")
    print_table(_start_up(), "Seconds to import and fit a small model in a new process")
    if options.chart:
        _chart(results, options.chart)
    print_table([_cost_row(*each) for each in results.items()], "Cost, and largest relative gap")


if __name__ == "__main__":
    main()
