"""Sensible weights for data that come without any."""

import numpy as np
from libpysal.graph import Graph
from scipy import sparse, spatial

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours

_MOST_ISLANDS = 0.25  # share of polygons; with more, they are not a map that tiles


def automatic_weights(locations: Locations) -> tuple[Neighbours, str]:
    """Row-standardised contiguity or triangulation, and a sentence that says which."""
    shapes, why = locations.shapes, ""
    if shapes is not None and shapes.geom_type.str.contains("Polygon").all():
        # Shared corners are quick to find, but polygons can touch without any.
        for strict in False, True:
            graph = Graph.build_contiguity(
                shapes.reset_index(drop=True), False, strict=strict
            )
            links = as_neighbours(as_neighbours(graph).matrix, ids=locations.index)
            if not links.islands.any():
                break
        if links.islands.mean() <= _MOST_ISLANDS:
            return (
                links.standardised(),
                "Queen contiguity of the polygons, row-standardised.",
            )
        why = (
            f" Contiguity was not used, as {links.islands.mean():.0%} of the polygons"
            " touch no other."
        )
    links = as_neighbours(_triangulation(locations), ids=locations.index)
    what = (
        "points"
        if shapes is None or (shapes.geom_type == "Point").all()
        else "centroids"
    )
    return (
        links.standardised(),
        f"Delaunay triangulation of the {what}, row-standardised.{why}",
    )


def _triangulation(locations: Locations) -> sparse.csr_array:
    """Units at one place are neighbours of each other, and share their neighbours."""
    points = locations.cartesian()
    if locations.spherical:
        # A stereographic projection keeps circles, and so the sphere's triangulation.
        axes = np.linalg.svd(points.mean(axis=0)[None])[2]
        centre = axes[0] * (1 if axes[0] @ points.mean(axis=0) >= 0 else -1)
        points = points @ axes[1:].T / (1 + 1e-12 + points @ centre)[:, None]
    # Sorting first makes ties, as on a grid, fall the same way in any row order.
    sites, site = np.unique(points, axis=0, return_inverse=True)
    try:
        mesh = spatial.Delaunay(sites - sites.mean(axis=0))
    except (spatial.QhullError, ValueError):
        raise ValueError(
            "The locations lie on one line or at one place, so they have no directions "
            "to compare. Check the coordinates."
        ) from None
    vertex = np.arange(len(sites))
    vertex[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]  # too close to tell apart
    indptr, indices = mesh.vertex_neighbor_vertices
    near = sparse.csr_array((np.ones(len(indices)), indices, indptr), (len(sites),) * 2)
    near = (near - _ties(mesh) + sparse.eye_array(len(sites))).tocsr()
    unit = vertex[site.ravel()]
    return near[unit][:, unit] - sparse.eye_array(len(unit))


def _ties(mesh: spatial.Delaunay) -> sparse.csr_array:
    """Edges that another would do as well: the diagonals of a grid's cells.

    Keeping one diagonal of each cell would build a direction into the weights.
    """
    triangle, corner = np.nonzero(mesh.neighbors >= 0)
    other = mesh.neighbors[triangle, corner]
    ends = [mesh.simplices[triangle, (corner + turn) % 3] for turn in (1, 2)]
    apexes = (
        mesh.simplices[triangle, corner],
        mesh.simplices[other].sum(axis=1) - sum(ends),
    )
    z = mesh.points @ [1, 1j]
    facing = sum(
        np.abs(np.angle((z[ends[0]] - z[apex]) / (z[ends[1]] - z[apex])))
        for apex in apexes
    )
    tied = np.abs(facing - np.pi) < 1e-6
    half = sparse.csr_array(
        (np.ones(tied.sum()), (ends[0][tied], ends[1][tied])), (len(z),) * 2
    )
    return (half + half.T > 0) * 1.0
