"""Raw pointers and BLAS for compiled kernels.

Most blocks of a sparse factor are tiny, so making an array view of each costs more
than its arithmetic. A pointer does not keep its array alive: point only into arrays
that the calling Python code holds.
"""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, TRANSPOSED = ord("N"), ord("T")
_BLAS = "scipy.linalg.cython_blas"

# Calling by name, not by address, lets numba cache the kernels on disk.
_SYMBOL = "pysal_aniso_dgemm"
binding.add_symbol(_SYMBOL, get_cython_function_address(_BLAS, "dgemm"))


def integer_bits(dasum: int) -> int:
    """The width of a BLAS's integers, asked of the dasum at this address.

    The count is a pair of words that reads as 1 at one width, and as nothing to add
    at the other, so the call is safe at both.
    """
    little = sys.byteorder == "little"
    words = ctypes.c_int32 * 2
    count, step = (words(1, -1), words(1, 0)) if little else (words(0, 1), words(0, 1))
    total = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3)(dasum)
    added = total(count, ctypes.byref(ctypes.c_double(1)), step) == 1
    return 32 if added == little else 64


# A plain constant, so that it is part of the key of each kernel's cache.
_INTEGER_BITS = integer_bits(get_cython_function_address(_BLAS, "dasum"))


def data_of(context: Any, builder: Any, kind: types.Array, array: ir.Value) -> ir.Value:
    """The address of an array's first entry, for use in an intrinsic."""
    return cgutils.create_struct_proxy(kind)(context, builder, value=array).data


def _at(typing: Any, base: Any, offset: Any) -> Any:
    """A pointer ``offset`` entries past the start of an array or another pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(base, types.Array):
            start = data_of(context, builder, base, start)
        return builder.gep(start, [arguments[1]])

    return types.CPointer(base.dtype)(base, types.intp), generate


# fmt: off
def _gemm(
    typing: Any, op_a: Any, op_b: Any, m: Any, n: Any, k: Any, alpha: Any,
    a: Any, a_step: Any, b: Any, b_step: Any, beta: Any, c: Any, c_step: Any,
) -> Any:
    """Column-major C = alpha op(A) op(B) + beta C, with the arguments of dgemm."""
    flag, number = types.uint8, types.float64
    size, block = getattr(types, f"int{_INTEGER_BITS}"), types.CPointer(number)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = list(arguments)
        for place, kind in enumerate(signature.args):
            if kind != block:  # BLAS takes numbers by address too
                with builder.goto_entry_block():
                    addresses[place] = builder.alloca(arguments[place].type)
                builder.store(arguments[place], addresses[place])
        if _SYMBOL not in builder.module.globals:
            shape = ir.FunctionType(ir.VoidType(), [own.type for own in addresses])
            ir.Function(builder.module, shape, _SYMBOL)
        builder.call(builder.module.globals[_SYMBOL], addresses)

    return types.void(flag, flag, size, size, size, number,
                      block, size, block, size, number, block, size), generate
# fmt: on


def _subtract_four(typing: Any, target: Any, multiple: Any, source: Any) -> Any:
    """target[:4] -= multiple * source[:4], for loops too short to be vectorised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = ir.VectorType(ir.DoubleType(), 4)
        out, given = (builder.bitcast(p, four.as_pointer()) for p in arguments[::2])
        multiples = ir.Constant(four, None)
        for lane in range(4):
            multiples = builder.insert_element(
                multiples, arguments[1], ir.IntType(32)(lane)
            )
        product = builder.fmul(
            multiples, builder.load(given, align=8), flags=["contract"]
        )
        left = builder.fsub(builder.load(out, align=8), product, flags=["contract"])
        builder.store(left, out, align=8)

    return types.void(target, types.float64, source), generate


subtract_four: Any = intrinsic(_subtract_four)
at: Any = intrinsic(_at)
gemm: Any = intrinsic(_gemm)
