"""Weights for PySAL's own functions, which match rows to units by position."""

from libpysal.weights import W
from scipy import sparse

from .labels import Alignment
from .neighbours import Neighbours


def caller_weights(matrix: sparse.csr_array, alignment: Alignment) -> W:
    """A matrix in the order of the weights as a new W in the order of the data."""
    rows = alignment.positions
    ordered = matrix[rows][:, rows].sorted_indices()
    return Neighbours(ordered, alignment.index, True).export(ordered)
