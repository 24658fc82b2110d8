import ctypes

import pytest

from pysal_aniso._kernels.pointers import integer_bits


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_the_width_of_blas_integers_is_found_with_a_safe_call(integer):
    calls, count = [], ctypes.POINTER(integer)

    @ctypes.CFUNCTYPE(ctypes.c_double, count, ctypes.POINTER(ctypes.c_double), count)
    def dasum(n, x, step):
        calls.append((n[0], step[0]))
        return abs(x[0]) if n[0] > 0 else 0.0

    address = ctypes.cast(dasum, ctypes.c_void_p).value
    assert integer_bits(address) == 8 * ctypes.sizeof(integer)
    ((n, step),) = calls
    assert n <= 0 or (n, step) == (1, 1)
