"""Neighbours among polygons: those that meet, or would but for sloppy outlines."""

import numpy as np
import shapely
from scipy import sparse

from .centroids import in_frame
from .locations import Locations
from .sphere import unwrapped

# Gaps, as shares of the smaller polygon's size: rounding error, and the widest sliver.
_ROUNDING, _WIDEST = 1e-4, 0.03
_SLENDER = 8  # a sliver runs on for this many times its width
_SLOPPY = 0.02  # slivers for each contact, from which all outlines count as sloppy


def contiguity(locations: Locations) -> sparse.csr_array:
    """Binary queen contiguity. On a clean map, it links the polygons that touch."""
    parts, owner = _flat_parts(locations)
    n = len(locations)
    size = np.sqrt(shapely.area(shapely.convex_hull(parts)))
    tree = shapely.STRtree(parts)
    boxes = shapely.bounds(parts) + np.outer(_WIDEST * size, [-1, -1, 1, 1])
    pairs = tree.query(shapely.box(*boxes.T))
    pairs = pairs[:, owner[pairs[0]] < owner[pairs[1]]]

    def unlinked(pairs: np.ndarray, links: np.ndarray) -> np.ndarray:
        return pairs[:, ~np.isin([n, 1] @ owner[pairs], [n, 1] @ links)]

    # Shared corners are quick to find, and leave few pairs to measure.
    links = _sharing_a_corner(parts, owner)
    pairs = unlinked(pairs, links)
    shapely.prepare(parts)
    smaller = size[pairs].min(axis=0)
    near = shapely.dwithin(*parts[pairs], _WIDEST * smaller)
    pairs, smaller = pairs[:, near], smaller[near]
    meet = shapely.dwithin(*parts[pairs], _ROUNDING * smaller)
    links = np.hstack([links, owner[pairs[:, meet]]])
    pairs = unlinked(pairs, links)
    across = _across_slivers(tree, pairs, links.shape[1])
    links = np.hstack([links, owner[pairs[:, across]]])
    half = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (n, n))
    return (half + half.T > 0) * 1.0


def _flat_parts(locations: Locations) -> tuple[np.ndarray, np.ndarray]:
    """Single polygons, new objects, in a plane without a cut; and the unit of each."""
    assert locations.shapes is not None
    parts, owner = shapely.get_parts(locations.shapes.to_numpy(), return_index=True)
    parts, inner = shapely.get_parts(parts, return_index=True)  # of collections
    areas = (shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)
    parts, owner = parts[areas], owner[inner[areas]].astype(np.int64)
    if not locations.spherical:
        return parts, owner
    if locations.globe is not None:
        # Only data that reach across a world map can lie on both sides of its edge.
        west, south, east, north = shapely.total_bounds(parts)
        if max(east - west, north - south) < 1.5 * locations.radius:
            return parts, owner
    outlines = in_frame(parts, locations.frame)
    west, _, east, north = shapely.bounds(outlines).T
    if north.max() > 91:  # the map's edges overshoot the globe
        return parts, owner
    wide = east - west > 180
    outlines[wide] = [unwrapped(outline) for outline in outlines[wide]]
    west, _, east, _ = shapely.bounds(outlines).T
    turns = np.floor((west + 180) / 360)
    # Those at the date line appear on both sides of it.
    twice = np.flatnonzero(east - 360 * turns + _WIDEST * (east - west) >= 180)
    outlines, turns = np.r_[outlines, outlines[twice]], np.r_[turns, turns[twice] + 1]
    shift = 360 * np.repeat(turns, shapely.get_num_coordinates(outlines))
    shrink = max(np.cos(np.radians(np.median(locations.xy[:, 1]))), 0.1)
    flat = shapely.transform(
        outlines, lambda xy: np.column_stack([(xy[:, 0] - shift) * shrink, xy[:, 1]])
    )
    return flat, np.r_[owner, owner[twice]]


def _sharing_a_corner(parts: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Pairs of units, the lower first: 2 x pairs."""
    corners, part = shapely.get_coordinates(parts, return_index=True)
    corner = np.unique(corners.view(complex).ravel(), return_inverse=True)[1]
    has = sparse.csr_array((np.ones(len(part), bool), (owner[part], corner)))
    shared = sparse.triu(has @ has.T, 1)
    return np.array([shared.row, shared.col], dtype=np.int64)


def _across_slivers(
    tree: shapely.STRtree, pairs: np.ndarray, contacts: int
) -> np.ndarray:
    """Which pairs of near polygons are kept apart by nothing but sloppy outlines.

    Corners that narrowly miss each other on a clean map are not: other polygons lie
    between them. So gaps count only where long empty slivers show how wide they get.
    """
    parts = tree.geometries
    lines = shapely.shortest_line(*parts[pairs])
    start, end = shapely.get_coordinates(lines).view(complex).reshape(-1, 2).T
    gaps, sliver = np.abs(end - start), np.zeros(len(lines), bool)
    for side in 1j, -1j:
        along = (start + end) / 2 + _SLENDER * side * (end - start)
        probes = shapely.points(along.real, along.imag)
        inside = shapely.dwithin(parts[pairs], probes, 1.5 * gaps).all(axis=0)
        rows = np.flatnonzero(inside)
        row, other = tree.query(probes[rows], "dwithin", gaps[rows] / 4)
        inside[rows[row[(other != pairs[:, rows[row]]).all(axis=0)]]] = False
        sliver |= inside
    sloppy = sliver.sum() > _SLOPPY * contacts
    widths = np.full(len(parts), np.quantile(gaps[sliver], 0.99) if sloppy else 0.0)
    np.maximum.at(widths, pairs[:, sliver].ravel(), np.tile(gaps[sliver], 2))
    return gaps <= 2 * widths[pairs].max(axis=0)
