"""The user's process: it is left as it was, and its limits and faults do not stop a fit."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import panelreg as pr
from panelreg.cli import main

needs_limits = pytest.mark.skipif(sys.platform != "linux", reason="sets limits on a process")
FULL_DISK = (
    "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
)
ONE_LOOP = """
import numpy as np
from panelreg.kernels.jit import VALUES, kernel

@kernel(VALUES)
def total(values):
    return values.sum()

print(total(np.arange(4.0)))
"""
LARGE_FIT = """
import panelreg as pr
from panelreg.support import threads
threads.LARGE_ROWS = 0
data = pr.example_data().astype({"state": str})
print(pr.feols("y ~ x1 | firm + state^year", data, cluster="firm").se().round(10).tolist())
"""


def printed(code, folder, **environment):
    (script := folder / "script.py").exists() or script.write_text(code)
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment}
    run = subprocess.run(
        [sys.executable, script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-500:]
    return run.stdout.strip()


def test_fits_in_threads_never_touch_the_warning_filters(df, monkeypatch):
    def work(_):
        fit = pr.feols("y ~ 1 | firm | x1 ~ x2", df, cluster="firm", panel=("firm", "year"))
        pr.compare_se(pr.stata("regress y x1", df), "firm", "year")
        return pr.reconcile(fit, se={"x1": "0.1"})

    callers, original = [], warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings,
        "__enter__",
        lambda self: (callers.append(sys._getframe(1).f_globals["__name__"]), original(self))[1],
    )
    with ThreadPoolExecutor(2) as pool:
        assert len(list(pool.map(work, range(2)))) == 2
    assert [name for name in callers if name.startswith("panelreg")] == []


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_a_damaged_cache_is_written_anew(tmp_path, pattern):
    assert printed(ONE_LOOP, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0"
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(b"")
    assert printed(ONE_LOOP, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0"
    assert file.stat().st_size


@needs_limits
def test_a_cache_needs_no_room(tmp_path):
    assert printed(FULL_DISK + ONE_LOOP, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == "6.0"


@pytest.mark.parametrize("setting", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CPU_NAME": "generic"}])
def test_no_compiler_and_no_special_instructions_are_needed(df, tmp_path, setting):
    expected = pr.feols("y ~ x1 | firm + state^year", df, cluster="firm").se().round(10).tolist()
    assert printed(LARGE_FIT, tmp_path, **setting) == str(expected)


@needs_limits
@pytest.mark.parametrize(
    ("limit", "call", "cause"),
    [
        (FULL_DISK, "pr.read('t.csv.gz')", "no room"),
        (
            "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n",
            "pr.feols('y ~ C(g)', pd.DataFrame({'y': 1.0, 'g': [*range(8_000)] * 10}))",
            "absorb it",
        ),
    ],
)
def test_a_limit_is_named_as_the_cause(df, tmp_path, limit, call, cause):
    df.to_csv(tmp_path / "t.csv.gz")
    code = f"import pandas as pd, panelreg as pr\ntry: {call}\nexcept ValueError as e: print(e)"
    assert cause in printed(limit + code, tmp_path)


def test_the_command_shows_its_warnings_before_an_error(df, tmp_path, capsys):
    df.to_csv(tmp_path / "t.csv")
    (tmp_path / "t.do").write_text("use absent\nregress y x1\nregress y absent\n")
    assert main(["stata", str(tmp_path / "t.do"), str(tmp_path / "t.csv")]) == 1
    assert "stands in" in capsys.readouterr().err
