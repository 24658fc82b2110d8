"""The product with many columns, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pysal_aniso._kernels.simd import TILE
from pysal_aniso.sparse.many_columns import solve_in_order, times
from pysal_aniso.sparse.small_matrices import compress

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


@pytest.mark.parametrize("shape", [(50, 0), (0, 3), (2, 5), (300, 4), (9000, 6)])
def test_a_triangle_keeps_the_inner_products(shape, capfd):
    columns = np.random.default_rng(0).normal(size=shape)
    rows = compress(columns)
    np.testing.assert_allclose(rows.T @ rows, columns.T @ columns, atol=1e-9)
    assert rows.shape == (min(shape), shape[1]) and not np.tril(rows, -1).any()
    assert not "".join(capfd.readouterr())


def test_rows_in_order_that_are_too_large_for_the_cache():
    rng, n = np.random.default_rng(0), 70_000
    ends = rng.integers(n, size=(2, 4 * n))
    earlier = sparse.tril(sparse.coo_array((rng.random(4 * n), ends), (n, n)), -1)
    matrix = sparse.csr_array(2 * sparse.eye_array(n) - earlier / 4).sorted_indices()
    columns = rng.normal(size=(n, 13))
    found = solve_in_order(matrix, np.arange(n), columns)
    np.testing.assert_allclose(matrix @ found, columns, atol=1e-12)
