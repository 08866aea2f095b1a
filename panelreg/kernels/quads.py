"""Four numbers in one vector register, so that a compiled loop serves four columns at once.

numba vectorises along a loop, never across the columns of a row that a code picks out. An array of
quads is flat, with quad i at 4i .. 4i + 3. Lanes never mix, so a column's result does not depend on
its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from panelreg.kernels.jit import OUT_VALUES, VALUES, flat, kernel
from panelreg.kernels.plain import LANES
from panelreg.support.arrays import Floats

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MATRIX = types.float64[:, :]


class _QuadType(types.Type):
    pass


_QUAD = _QuadType("panelreg.quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _packed(builder: Any, numbers: Any) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for position, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(position))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def quad(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _QUAD(*[types.float64] * LANES), lambda _, builder, __, given: _packed(builder, given)


@intrinsic
def lane(typing: Any, value: Any, position: Any) -> Any:
    signature = types.float64(_QUAD, types.int32)
    return signature, lambda _, builder, __, given: builder.extract_element(*given)


@intrinsic
def load(typing: Any, quads: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _QUAD(quads, types.intp), generate


@intrinsic
def store(typing: Any, quads: Any, position: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, signature, given), align=8)

    return types.none(quads, types.intp, _QUAD), generate


@intrinsic
def add_to(typing: Any, quads: Any, position: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address = _address(context, builder, signature, given)
        builder.store(builder.fadd(builder.load(address, align=8), given[2]), address, align=8)

    return types.none(quads, types.intp, _QUAD), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    """Let the operators take a quad on the left, and a quad or a number on the right."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            other = given[1] if right == _QUAD else _packed(builder, [given[1]] * LANES)
            return getattr(builder, instruction)(given[0], other)

        return _QUAD(_QUAD, _QUAD if right == _QUAD else types.float64), generate

    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if a == _QUAD else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)


def empty_quads(count: int) -> Floats:
    """Return room for `count` quads, none of which straddles two cache lines."""
    room = np.empty(LANES * (count + 1))
    skipped = -room.ctypes.data % (8 * LANES) // 8
    return room[skipped : skipped + LANES * count]


def zero_quads(count: int) -> Floats:
    quads = empty_quads(count)
    quads[:] = 0
    return quads


def to_quads(vectors: Floats, scale: Floats | None = None) -> Floats:
    """Return the rows of `vectors`, (m, c ≤ 4), times `scale` (m,), as quads padded with zeros."""
    quads = empty_quads(len(vectors))
    _pack(vectors, flat(scale), quads)
    return quads


def from_quads(quads: Floats, out: Floats, scale: Floats | None = None) -> None:
    """Put the first lanes of `quads`, times `scale` (m,), in the columns of `out`, (m, c ≤ 4)."""
    _unpack(quads, flat(scale), out)


def lane_batches(count: int) -> list[slice]:
    return [slice(start, start + LANES) for start in range(0, count, LANES)]


@kernel(types.Array(types.float64, 2, "A", readonly=True), VALUES, OUT_VALUES)
def _pack(vectors: Floats, scale: Floats, quads: Floats) -> None:
    width = vectors.shape[1]
    for row in range(len(vectors)):
        value = quad(
            vectors[row, 0],
            vectors[row, 1] if width > 1 else 0.0,
            vectors[row, 2] if width > 2 else 0.0,
            vectors[row, 3] if width > 3 else 0.0,
        )
        store(quads, row, value * scale[row] if scale.size else value)


@kernel(VALUES, VALUES, _MATRIX)
def _unpack(quads: Floats, scale: Floats, out: Floats) -> None:
    width = out.shape[1]
    for row in range(len(out)):
        value = load(quads, row) * scale[row] if scale.size else load(quads, row)
        out[row, 0] = lane(value, 0)
        if width > 1:
            out[row, 1] = lane(value, 1)
        if width > 2:
            out[row, 2] = lane(value, 2)
        if width > 3:
            out[row, 3] = lane(value, 3)
