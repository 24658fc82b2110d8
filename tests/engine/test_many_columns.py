"""The product with many columns, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pysal_aniso._kernels.simd import TILE
from pysal_aniso.sparse.many_columns import times

LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=1)[:, ::2],
    "whole numbers": lambda a: (10 * a).astype(int),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("width", [1, TILE, TILE + 1, 3 * TILE])
def test_any_shape_and_layout(width, layout):
    rng = np.random.default_rng(width)
    for shape in (1, 70), (300, 90), (90, 300), (5, 5):
        dense = rng.normal(size=shape) * (rng.random(shape) < 0.02)  # some empty rows
        columns = LAYOUTS[layout](rng.normal(size=(shape[1], width)))
        columns.flags.writeable = False
        for kind in sparse.csr_array, sparse.csc_array:
            found = times(kind(dense), columns)
            np.testing.assert_allclose(found, dense @ columns, atol=1e-12)


def test_columns_of_another_length_are_refused():
    with pytest.raises(ValueError, match="mismatch"):
        times(sparse.csr_array(np.eye(100)), np.ones((99, TILE)))


def test_a_product_too_large_for_the_cache():
    """Rows are then fetched ahead, up to the last ones, which are empty here."""
    rng, n = np.random.default_rng(0), 70_000
    ends = rng.integers(n - 2, size=3 * n), rng.integers(n, size=3 * n)
    matrix = sparse.csr_array((rng.normal(size=3 * n), ends), (n, n))
    columns = rng.normal(size=(n, 16))
    np.testing.assert_allclose(times(matrix, columns), matrix @ columns, atol=1e-12)
