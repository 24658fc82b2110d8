"""Neighbours among points: a Delaunay triangulation, less a regular layout's accidents.

On a grid or on transects, rounding decides which diagonal of a cell is drawn and which
links skirt the edge. Every rule reads angles and ratios of lengths that are the same
however ties were broken, and none cuts a point from its nearest neighbour.
"""

import numpy as np
from scipy import sparse, spatial

from pysal_aniso._kernels.threads import interruptibly

# A link passes close by a point that sees its ends this far apart.
_WIDEST_ANGLE = np.radians(130)
# How nearly the two angles that face a link may add up to a half turn before the other
# diagonal would do as well, in units of the narrowest angle there: rounding error for
# scattered points, and on a grid 30 degrees, which allows for rounded coordinates.
_TIE, _GRID_TIE = 1e-6, 0.75
# Near ties are a third of the links of a grid, and a twelfth of scattered points'.
_GRID_SHARE = 0.17
_LONGEST = 2.7  # times the long links near both ends, and those of the whole map


def triangulate(points: np.ndarray) -> sparse.csr_array:
    """Binary links among points in the plane, or unit vectors.

    Units at one place are neighbours of each other, and share their neighbours.
    """
    sites, site = unique_points(points)
    try:
        mesh = interruptibly(lambda: _mesh(sites))
    except (spatial.QhullError, ValueError):
        raise _on_one_line() from None
    vertex = np.arange(len(sites))
    vertex[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]  # too close to tell apart
    ends, facing = _edges(sites, mesh)
    lengths = np.linalg.norm(sites[ends[0]] - sites[ends[1]], axis=1)
    tied, regular = _ties(ends, lengths, facing)
    keep = (facing.max(axis=0) < _WIDEST_ANGLE) & ~tied
    if keep.sum() < len(sites) - len(mesh.coplanar):  # a chain, which may be bent
        extents = np.linalg.svd(sites - sites.mean(axis=0), compute_uv=False)
        if extents[1] < 0.02 * extents[0]:
            raise _on_one_line()
    first, second = ends[:, ~tied]
    if regular:
        first, second = ends[:, keep][:, ~_bridges(ends[:, keep], lengths[keep])]
    rows, columns = np.r_[first, second, vertex], np.r_[second, first, vertex]
    near = sparse.csr_array(
        (np.ones(len(rows), bool), (rows, columns)), (len(sites),) * 2
    )
    unit = vertex[site]
    return near[unit][:, unit] - sparse.eye_array(len(unit))


def unique_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``np.unique`` along the rows with its inverse, and several times quicker."""
    rank, place = np.lexsort(points.T[::-1]), np.empty(len(points), np.int64)
    is_new = np.append(True, np.diff(points[rank], axis=0).any(axis=1))
    place[rank] = np.cumsum(is_new) - 1
    return points[rank[is_new]], place


def _on_one_line() -> ValueError:
    return ValueError(
        "The locations lie on one line or at one place, so they have no directions "
        "to compare. Check the coordinates."
    )


def _mesh(sites: np.ndarray) -> spatial.Delaunay | spatial.ConvexHull:
    middle = sites.mean(axis=0)
    if sites.shape[1] == 3:
        axes = np.linalg.svd(middle[None])[2]
        heights = sites @ axes[0] * np.sign(axes[0] @ middle)
        if heights.min() <= 0:  # over half the globe, whose hull is its triangulation
            return spatial.ConvexHull(sites, qhull_options="Qc")
        # A stereographic projection keeps circles, and so the sphere's triangulation.
        return spatial.Delaunay((sites - middle) @ axes[1:].T / (1 + heights[:, None]))
    return spatial.Delaunay(sites - middle)


def _edges(
    sites: np.ndarray, mesh: spatial.Delaunay | spatial.ConvexHull
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each edge, and the two angles that face it (0 outside)."""
    corners, across = mesh.simplices.astype(np.int64), mesh.neighbors
    triangle, corner = np.nonzero(across < np.arange(len(corners))[:, None])
    other = across[triangle, corner]
    ends = np.array([corners[triangle, (corner + turn) % 3] for turn in (1, 2)])
    inner = corners[triangle, corner]
    outer = np.where(other < 0, inner, corners.sum(axis=1)[other] - ends.sum(axis=0))
    rays = sites[ends][:, None] - sites[np.array([inner, outer])]
    rays /= np.sqrt(np.einsum("...i,...i", rays, rays))[..., None]
    facing = np.arccos(np.einsum("...i,...i", *rays).clip(-1, 1))
    facing[1, other < 0] = 0
    return ends, facing


def _ties(
    ends: np.ndarray, lengths: np.ndarray, facing: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Edges that another would do as well, and whether the layout is regular.

    Keeping one diagonal of each cell would build a direction into the weights.
    """
    nearest = _at_points(np.minimum, np.inf, ends, lengths)
    margin = (np.pi - facing.sum(axis=0)) * lengths / nearest[ends].min(axis=0)
    inner = facing.max(axis=0) < _WIDEST_ANGLE
    gridded = (inner & (margin < 0.5)).sum() > _GRID_SHARE * inner.sum()
    low, high = np.quantile(nearest[ends[0]], [0.25, 0.75])
    regular = gridded or high < 1.1 * low  # staggered rows have no ties
    return margin < (_GRID_TIE if gridded else _TIE), bool(regular)


def _bridges(ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Edges across a bay or a gap, far longer than those just inland of their ends.

    Links between transects are long too, but there every point has one.
    """
    longest = _at_points(np.maximum, 0.0, ends, lengths)
    inland = _at_points(np.minimum, np.inf, ends, longest[ends].min(axis=0))
    usual = np.maximum(inland[ends].max(axis=0), np.quantile(lengths, 0.8))
    return lengths > _LONGEST * usual


def _at_points(
    extreme: np.ufunc, start: float, ends: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The least or the greatest value among each point's edges."""
    found = np.full(ends.max() + 1, start)
    extreme.at(found, ends.ravel(), np.tile(values, 2))
    return found
