"""Which columns of a tall matrix add rank."""

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread

from .small_matrices import compress


def least_spread(columns: np.ndarray) -> float:
    """A quick lower bound on the least singular value; zero near rounding error."""
    with one_blas_thread(), np.errstate(all="ignore"):
        products = columns.T @ columns
    if not (products.size and np.isfinite(products).all()):
        return 0.0
    squares = np.linalg.eigvalsh(products)
    return float(max(squares[0] - 1e-8 * squares[-1] - 1e-280, 0) ** 0.5)


def independent_columns(
    columns: np.ndarray, scale: np.ndarray, tolerance: float
) -> np.ndarray:
    """Mark, left to right, the columns not spanned by those already marked.

    A column is spanned when what is left of it is shorter than ``tolerance`` times
    its entry in ``scale``.
    """
    if least_spread(columns) > tolerance * np.max(scale, initial=0):
        return np.ones(columns.shape[1], dtype=bool)
    # The triangular factor has the same geometry as the columns, in a few rows.
    with one_blas_thread():
        small = compress(columns)
    keep = np.zeros(small.shape[1], dtype=bool)
    basis = np.empty((len(small), 0))
    for at, column in enumerate(small.T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        length = np.linalg.norm(column)
        if length > tolerance * scale[at]:
            keep[at] = True
            basis = np.column_stack([basis, column / length])
    return keep
