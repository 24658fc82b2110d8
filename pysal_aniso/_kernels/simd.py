"""A row of ``TILE`` floats as one value inside a kernel, with + - and *.

numba keeps a small array in memory, but this in the processor's vector registers,
which makes the sum of many rows several times quicker. LLVM splits the vector to
suit any processor.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from .compiling import inner_kernel
from .pointers import data_of

TILE = 8  # one cache line
_VECTOR = ir.VectorType(ir.DoubleType(), TILE)
_INT32 = ir.IntType(32)
_intrinsic: Any = intrinsic  # callers do not pass the typing context
helper: Any = partial(inner_kernel, forceinline=True)  # for code that kernels share


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(f"pysal_aniso.Lanes{TILE}")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros of shape ``(*shape, TILE)`` whose rows start on a cache line."""
    size = int(np.prod(shape)) * TILE
    flat = np.zeros(size + 8)
    skip = -flat.ctypes.data % 64 // 8
    return flat[skip : skip + size].reshape(*shape, TILE)


def _is_rows(array: Any) -> bool:
    return array == types.Array(types.float64, 2, "C")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, row = data_of(context, builder, signature.args[0], arguments[0]), arguments[1]
    start = builder.gep(data, [builder.mul(row, row.type(TILE))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]``, for an array with ``TILE`` columns. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=8)

    return (_LANES(array, types.intp), generate) if _is_rows(array) else None


@_intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """``array[row] = lanes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=8)

    return (types.void(array, types.intp, lanes), generate) if _is_rows(array) else None


@_intrinsic
def look_up(_: Any, table: Any, numbers: Any, row: Any) -> Any:
    """The four columns of ``table``, at a row of ``TILE`` of the flat ``numbers``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pick(first: Any, second: Any, places: range) -> Any:
            mask = ir.Constant(ir.VectorType(_INT32, len(places)), list(places))
            return builder.shuffle_vector(first, second, mask)

        fours = ir.VectorType(ir.DoubleType(), 4).as_pointer()
        rows = builder.bitcast(data_of(context, builder, table, arguments[0]), fours)
        start = builder.mul(arguments[2], arguments[2].type(TILE))
        own = builder.gep(data_of(context, builder, numbers, arguments[1]), [start])
        found = (builder.load(builder.gep(own, [_INT32(at)])) for at in range(TILE))
        parts = [builder.load(builder.gep(rows, [at]), align=8) for at in found]
        while len(parts) > 2:  # whole rows and shuffles are quicker than a gather
            pairs = zip(parts[::2], parts[1::2])
            parts = [pick(a, b, range(2 * a.type.count)) for a, b in pairs]
        columns = [pick(parts[0], parts[1], range(c, 4 * TILE, 4)) for c in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, 4)(table, numbers, types.intp), generate


@_intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to fetch ``array.flat[at]`` into the cache. Any ``at`` is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = data_of(context, builder, array, arguments[0])
        entry = builder.gep(data, [arguments[1]])
        address = builder.bitcast(entry, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INT32] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        to_read, to_keep, is_data = map(_INT32, (0, 3, 1))
        builder.call(hint, [address, to_read, to_keep, is_data])

    return types.void(array, types.intp), generate


@helper
def add_to(array: np.ndarray, row: int, lanes: Any) -> None:
    """``array[row] += lanes``."""
    store(array, row, load(array, row) + lanes)


@_intrinsic
def repeat(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, arguments[0], _INT32(0))
        everywhere = ir.Constant(ir.VectorType(_INT32, TILE), None)
        return builder.shuffle_vector(first, blank, everywhere)

    return _LANES(types.float64), generate


@_intrinsic
def where_positive(_: Any, test: Any, lanes: Any) -> Any:
    """``lanes`` where ``test`` is above zero, and zero elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        above = builder.fcmp_ordered(">", arguments[0], zero)
        return builder.select(above, arguments[1], zero)

    return _LANES(_LANES, _LANES), generate


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(function, Lanes, Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
