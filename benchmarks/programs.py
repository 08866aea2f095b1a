"""Timing one program on one workload, in a process of its own."""

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.nonlinear_workloads import NONLINEAR
from benchmarks.timing import best_time, extra_memory
from benchmarks.workloads import WORKLOADS

REPEATS = 50  # within ten seconds; fixest.R has the same rule
TIME_LIMIT = 240  # seconds for one program on one workload


def _panelreg(workload, data):
    import panelreg as pr

    # fixest's convention, so that the peers' errors can be compared with ours.
    vcov = f"cluster({', '.join(workload.clusters)})"
    vcov = f"conley(lat, lon, cutoff={workload.cutoff})" if workload.cutoff else vcov
    function = partial(pr.feglm, family=workload.family) if workload.family else pr.feols
    fit = function(workload.model, data, vcov=vcov, convention="fixest")
    return fit.coef().tolist(), fit.se().tolist()


def _pyfixest(demeaner):
    def fit_once(workload, data):
        import pyfixest as pf

        vcov = {"CRV1": "+".join(workload.clusters)}
        fit = pf.feols(workload.model, data, vcov=vcov, demeaner=getattr(pf, demeaner)())
        return fit.coef().tolist(), fit.se().tolist()

    return fit_once


PYTHON_PROGRAMS = {
    "panelreg": _panelreg,
    "pyfixest MAP": _pyfixest("MapDemeaner"),
    "pyfixest LSMR": _pyfixest("LsmrDemeaner"),
}


def _measure_python(name, workload):
    fit_once, data = PYTHON_PROGRAMS[name], workload.data
    memory = None
    if name == "panelreg":
        from panelreg import PanelregError

        # This loads the compiled loops, which are not data, even if it finds only singletons.
        with suppress(PanelregError):
            fit_once(workload, data.iloc[:200_000])
        memory = extra_memory(lambda: fit_once(workload, data))
    seconds, (coef, se) = best_time(lambda: fit_once(workload, data), REPEATS)
    numeric = [column.to_numpy() for _, column in data.items() if column.dtype.kind in "if"]
    return {
        "seconds": seconds,
        "coef": coef,
        "se": se,
        "memory": memory,
        "column_bytes": int(data.memory_usage(index=False).sum()),
        "pass_seconds": best_time(lambda: [each.sum() for each in numeric], REPEATS)[0],
    }


def _measure_fixest(workload):
    with tempfile.TemporaryDirectory() as folder:
        for name, column in workload.data.items():
            if column.dtype.kind == "i":
                column.to_numpy(np.int32).tofile(Path(folder, f"{name}.integer"))
            elif column.dtype.kind == "f":
                column.to_numpy().tofile(Path(folder, f"{name}.double"))
            else:
                Path(folder, f"{name}.text").write_text("\n".join(column) + "\n")
        script = Path(__file__).with_name("fixest.R")
        vcov = (
            f"conley({workload.cutoff}) ~ lat + lon"
            if workload.cutoff
            else "~" + "+".join(workload.clusters)
        )
        command = ["Rscript", script, folder, workload.model, vcov, workload.family or "none"]
        run = subprocess.run(
            command, capture_output=True, text=True, timeout=TIME_LIMIT, check=True
        )
    seconds, memory, *figures = map(float, run.stdout.split())
    return {
        "seconds": seconds,
        "memory": memory,
        "coef": figures[: len(figures) // 2],
        "se": figures[len(figures) // 2 :],
    }


def has_fixest():
    command = ["Rscript", "-e", "library(fixest)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def measure(program, workload):
    """Return a program's figures on the named workload, or the reason why it has none."""
    try:
        if program == "fixest":
            return _measure_fixest((WORKLOADS | NONLINEAR)[workload]())
        command = [sys.executable, "-m", "benchmarks.programs", program, workload]
        run = subprocess.run(
            command, capture_output=True, text=True, timeout=TIME_LIMIT, check=True
        )
    except subprocess.TimeoutExpired:
        return "timed out"
    except subprocess.CalledProcessError as error:
        if program == "panelreg":
            raise SystemExit(error.stderr) from None
        print(f"{program} on {workload}: {error.stderr.strip().splitlines()[-1:]}", file=sys.stderr)
        return "failed"
    return json.loads(run.stdout.splitlines()[-1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_measure_python(sys.argv[1], (WORKLOADS | NONLINEAR)[sys.argv[2]]())))
