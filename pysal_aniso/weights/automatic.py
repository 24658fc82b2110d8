"""Sensible weights for data that come without any."""

from pysal_aniso.geometry.contiguity import contiguity
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.geometry.raster_links import raster_links
from pysal_aniso.geometry.triangulation import triangulate
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours

_MOST_ISLANDS = 0.25  # share of polygons; with more, they are not a map that tiles


def automatic_weights(locations: Locations) -> tuple[Neighbours, str]:
    """Row-standardised contiguity or triangulation, and a sentence that says which."""
    shapes, why = locations.shapes, ""
    if locations.polygonal:
        links = as_neighbours(contiguity(locations), ids=locations.index)
        if links.islands.mean() <= _MOST_ISLANDS:
            said = "Queen contiguity of the polygons, row-standardised."
            return links.standardised(), said
        why = (
            f" Contiguity was not used, as {links.islands.mean():.0%} of the polygons"
            " touch no other."
        )
    points = locations.conformal()
    if (matrix := raster_links(locations.xy, points)) is None:
        matrix = triangulate(points)
    links = as_neighbours(matrix, ids=locations.index)
    are_points = shapes is None or (shapes.geom_type == "Point").all()
    what = "points" if are_points else "centroids"
    said = f"Delaunay triangulation of the {what}, row-standardised.{why}"
    return links.standardised(), said
