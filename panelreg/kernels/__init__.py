"""The loops over rows, in two forms with the same functions and the same answers.

`plain` is NumPy. `compiled` is numba, and loads only for large inputs, so that a small fit never
waits for a compiler.
"""

import importlib
from typing import Any

from panelreg.kernels import plain

LARGE_ROWS = 150_000


def is_large(n_rows: int) -> bool:
    """Say whether compiled loops and threads repay their start-up on this many rows."""
    return n_rows >= LARGE_ROWS


def kernels_for(n_rows: int) -> Any:
    if is_large(n_rows):
        return importlib.import_module("panelreg.kernels.compiled")
    return plain
