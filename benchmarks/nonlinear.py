"""Poisson, logit and Conley's errors, beside R's fixest on all cores.

python -m benchmarks.nonlinear [WORKLOAD ...]
"""

import sys

from benchmarks.nonlinear_workloads import NONLINEAR
from benchmarks.programs import has_fixest, measure
from benchmarks.timing import print_table, require_agreement

AGREEMENT = 1e-3  # fixest stops at its default tolerances, which are looser than ours


def _row(name):
    ours = measure("panelreg", name)
    row = {
        "workload": name,
        "seconds": f"{ours['seconds']:.3g}",
        "MiB": f"{ours['memory'] / 2**20:.0f}",
    }
    row |= {"first slope": f"{ours['coef'][0]:.8f}", "its error": f"{ours['se'][0]:.8f}"}
    if has_fixest() and isinstance(theirs := measure("fixest", name), dict):
        gap = require_agreement(
            name, ours["coef"] + ours["se"], theirs["coef"] + theirs["se"], AGREEMENT
        )
        row |= {
            "fixest": f"{theirs['seconds']:.3g}",
            "its MiB": f"{theirs['memory'] / 2**20:.0f}",
            "times as fast": f"{theirs['seconds'] / ours['seconds']:.1f}",
            "gap": f"{gap:.0e}",
        }
    return row


if __name__ == "__main__":
    print_table(list(map(_row, sys.argv[1:] or NONLINEAR)), "Nonlinear models and spatial errors")
