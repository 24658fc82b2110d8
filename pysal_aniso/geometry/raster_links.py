"""The triangulation of a large raster, of which only the rim is in doubt."""

import numpy as np
from scipy import ndimage, sparse

from .triangulation import triangulate

_MANY_CELLS = 20_000
_LEAST_FILLED = 0.05  # share of the rectangle around the cells
_BAND = 5  # cells; the rules of ``triangulate`` look a few steps inland


def raster_links(xy: np.ndarray, points: np.ndarray) -> sparse.csr_array | None:
    """What ``triangulate`` makes of ``points``; None unless ``xy`` is such a raster.

    An inner cell has the four cells beside it. Only a band along the edges and around
    the holes is triangulated, for the links that cut corners or cross gaps.
    """
    n = len(xy)
    if n <= _MANY_CELLS or (cells := _cells(xy)) is None:
        return None
    table = np.full(np.max(cells, axis=1) + 2, -1)
    table[cells] = np.arange(n)
    depth = ndimage.distance_transform_cdt(table >= 0)[cells]
    band = np.flatnonzero(depth <= _BAND)
    if np.count_nonzero(table >= 0) < n or len(band) > n / 2:
        return None
    pairs = np.hstack([[t[:-1].ravel(), t[1:].ravel()] for t in (table, table.T)])
    rook = _links(pairs[:, (pairs >= 0).all(axis=0)], n)
    ends = band[np.array(triangulate(points[band]).nonzero())]
    if (_links(ends, n) != rook)[depth == 2].nnz:  # the projection skews the cells
        return None
    return rook.maximum(_links(ends[:, (depth[ends] == 1).all(axis=0)], n))


def _cells(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The column and the row of each point, from 1, if they are evenly spaced."""
    steps = [np.diff(np.unique(own)).min(initial=np.inf) for own in xy.T]
    counts = (xy - xy.min(axis=0)) / steps
    is_even = np.abs(counts - counts.round()).max() < 0.01
    if not is_even or len(xy) < _LEAST_FILLED * np.prod(counts.max(axis=0) + 1):
        return None
    columns, rows = counts.round().astype(int).T + 1
    return columns, rows


def _links(ends: np.ndarray, n: int) -> sparse.csr_array:
    """Binary, and both ways."""
    half = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (n, n))
    return half.maximum(half.T)
