"""Compiling a loop for fixed argument types, once for each installation."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic
from scipy import sparse

from panelreg.support.arrays import Floats, Ints

# Declared read-only, one compiled form serves writable and read-only arrays alike.
CODES = types.Array(types.int32, 1, "C", readonly=True)
VALUES = types.Array(types.float64, 1, "C", readonly=True)
OUT_CODES, OUT_VALUES, COUNT = types.int32[::1], types.float64[::1], types.int64

_NONE = np.empty(0)


class _ForgivingCache(FunctionCache):
    """A cache only saves time, so one that is damaged, full or locked must not stop a fit."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def cached(dispatcher: Any) -> Any:
    """Keep a compiled function on disk, where any folder can be written."""
    with suppress(RuntimeError, AttributeError, OSError):  # no such folder; NUMBA_DISABLE_JIT
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """The compiled function releases the interpreter's lock, so threads can run it."""

    def compile_function(function: Callable[..., Any]) -> Any:
        compiled = cached(numba.njit(nogil=True)(function))
        compiled.compile(arguments)
        compiled.disable_compile()
        return compiled

    return compile_function


@intrinsic
def prefetch(typing: Any, array: Any, position: Any) -> Any:
    """In a compiled loop, start loading array[position] into the cache. Any position is safe."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        address = builder.bitcast(builder.gep(data, [given[1]]), cgutils.voidptr_t)
        read, keep, is_data = (cgutils.int32_t(each) for each in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, read, keep, is_data])

    return types.none(array, types.intp), generate


def flat(values: Floats | None) -> Floats:
    """An empty array stands for None, which would need a second compiled form."""
    return _NONE if values is None else np.ascontiguousarray(values)


def csr_parts(table: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Return where each row's entries start, their columns and their values."""
    return (
        table.indptr.astype(np.int32, copy=False),
        table.indices.astype(np.int32, copy=False),
        table.data,
    )
