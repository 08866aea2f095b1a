"""The loops over rows, in two forms with the same functions and the same answers.

`plain` is NumPy. `compiled` is numba, and loads only for large inputs, so that a small fit never
waits for a compiler.
"""

import importlib
from typing import Any

from panelreg.kernels import plain
from panelreg.support.threads import is_large


def kernels_for(n_rows: int) -> Any:
    if is_large(n_rows):
        return importlib.import_module("panelreg.kernels.compiled")
    return plain
