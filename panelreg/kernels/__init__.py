"""The loops over rows, in two forms with the same functions and the same answers.

`plain` is NumPy. `compiled` is numba, and loads only for large inputs, so that a small fit never
waits for a compiler.
"""

import functools
import importlib
from typing import Any

from panelreg.kernels import plain
from panelreg.support.threads import is_large


@functools.cache
def can_compile() -> bool:
    """Say whether numba works here. Where it does not, or is switched off, NumPy serves."""
    try:
        return not importlib.import_module("numba").config.DISABLE_JIT
    except (ImportError, OSError):
        return False


def kernels_for(n_rows: int) -> Any:
    if is_large(n_rows) and can_compile():
        return importlib.import_module("panelreg.kernels.compiled")
    return plain
