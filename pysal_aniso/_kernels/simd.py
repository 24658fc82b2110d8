"""A row of ``TILE`` floats as one value inside a kernel, with + - and *.

numba keeps a small array in memory, but this in the processor's vector registers,
which makes the sum of many rows several times quicker. LLVM splits the vector to
suit any processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

TILE = 8  # one cache line
_VECTOR = ir.VectorType(ir.DoubleType(), TILE)
_intrinsic: Any = intrinsic  # callers do not pass the typing context
helper: Any = register_jitable(forceinline=True)  # for code that kernels share


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(f"pysal_aniso.Lanes{TILE}")


_LANES = _Lanes()


@register_model(_Lanes)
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
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, cgutils.intp_t(TILE))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]``, for an array with ``TILE`` columns. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=8)

    return (_LANES(array, row), generate) if _is_rows(array) else None


@_intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """``array[row] = lanes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return (types.void(array, row, lanes), generate) if _is_rows(array) else None


@_intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to fetch ``array.flat[at]`` into the cache. Any ``at`` is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = context.make_array(signature.args[0])(context, builder, arguments[0])
        offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
        address = builder.bitcast(builder.gep(parts.data, [offset]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        to_read, to_keep, is_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [address, to_read, to_keep, is_data])
        return context.get_dummy_value()

    return types.void(array, at), generate


@helper
def add_to(array: np.ndarray, row: int, lanes: Any) -> None:
    """``array[row] += lanes``."""
    store(array, row, load(array, row) + lanes)


@_intrinsic
def repeat(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(blank, arguments[0], cgutils.int32_t(0))
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, TILE), None)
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

    @lower_builtin(function, _Lanes, _Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
