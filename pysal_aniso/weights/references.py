"""Each unit's own direction, and the angles of its links from it."""

import re
from dataclasses import replace
from numbers import Real

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning
from pysal_aniso.geometry.columns import words_in
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.argument_types import ReferenceLike
from pysal_aniso.inputs.options import check_choice, check_number
from pysal_aniso.inputs.values import as_column

from .by_unit import PlacedWeights
from .terms import Terms
from .words import ALONG, TOWARDS, WIND, AngleNames

# Degrees anticlockwise from east, in which the reference points, are a + b * given.
_CONVENTIONS = {"cartesian": (0, 1), "azimuth": (90, -1), "wind": (270, -1)}
_STATE_IT = (
    "Pass convention='wind' for where it comes from, clockwise from north; 'azimuth'"
    " for where it points, clockwise from north; or 'cartesian' for where it points,"
    " anticlockwise from east."
)
_COMPASS_WORD = re.compile(
    r"wind\w*|wnd\w*|m?wd|dd|drct|\w*dir|\w*direction|azi?|azm|azimuth\w*|aspect\w*"
    r"|bearing\w*|brg|heading\w*|hdg|course|cog|strike|compass\w*"
)
_AT_THE_POINT = 0.01  # of a unit's mean link; centroids move so much with the CRS


def with_references(
    plain: PlacedWeights, reference: ReferenceLike, convention: str | None
) -> tuple[Terms, AngleNames]:
    """The terms with their references, and what angles are then called."""
    terms, words = plain.terms, WIND if convention == "wind" else ALONG
    assert terms.bearings is not None
    if isinstance(reference, shapely.Geometry | gpd.GeoSeries | gpd.GeoDataFrame):
        if convention is not None:
            raise ValueError("convention is for degrees. A point needs none.")
        headings, words = _towards(plain, _point(reference, plain.locations)), TOWARDS
    else:
        headings = np.radians(_degrees(plain, reference, convention))
    origins, targets = terms.neighbours.origins, terms.neighbours.matrix.indices
    bearings = terms.bearings
    # A reference that varies is known at the unit, and not at the middle of a link.
    if plain.locations.spherical and np.ptp(headings) != 0:
        xy = plain.locations.xy
        outset = _outset(xy[origins], xy[targets], spherical=True)
        bearings = np.where(np.isnan(bearings), np.nan, outset)
    turned = bearings - headings[origins]
    if np.isnan(turned).all():
        raise ValueError(
            "reference is missing for every unit that has neighbours, so no link has"
            " an angle. Check the column, and how it was joined."
        )
    return replace(terms, references=headings, turned=turned), words


def _degrees(
    plain: PlacedWeights, reference: ReferenceLike, convention: str | None
) -> np.ndarray:
    if convention is not None:
        check_choice("convention", convention, _CONVENTIONS)
    if isinstance(reference, Real):
        number = check_number("reference", reference)
        column = pd.Series(number, plain.terms.neighbours.labels)
    else:
        column = plain.column(reference, "reference")
    if convention is None and any(map(_COMPASS_WORD.fullmatch, words_in(column.name))):
        raise ValueError(
            f"The name {column.name!r} suggests degrees clockwise from north, and this"
            f" package's run anticlockwise from east. {_STATE_IT}"
        )
    table = as_column(column, "reference")
    table.require_finite(allow_missing=True)
    degrees = table.values[:, 0]
    _refuse_codes(degrees, column.index, convention)
    if doubt := _doubt(np.unique(degrees[~np.isnan(degrees)]), convention):
        if convention is None:
            raise ValueError(
                f"{doubt} If they are degrees, say which kind. {_STATE_IT}"
            )
        plain.cautions.append(doubt)
    offset, sign = _CONVENTIONS[convention or "cartesian"]
    return (offset + sign * degrees) % 360


def _refuse_codes(
    degrees: np.ndarray, labels: pd.Index, convention: str | None
) -> None:
    # An angle to which a turn was added may pass 360; a compass reading does not.
    limits = {"wind": (-180, 360), "azimuth": (-360, 360)}
    low, high = limits.get(convention or "", (-720, 720))
    coded = (degrees < low) | (degrees > high)
    negative = np.unique(degrees[(degrees < 0) & ~coded])
    if len(negative) == 1 and negative[0] in (-1, -9, -99) and (degrees >= 0).any():
        coded |= degrees < 0
    if coded.any():
        raise ValueError(
            f"reference has {some(np.unique(degrees[coded]))} in rows"
            f" {some(labels[coded])}, which looks like a code for calm, flat or"
            " missing. Replace codes by NaN, which gives a unit directionless links."
            " If these are angles, pass them modulo 360."
        )


def _doubt(values: np.ndarray, convention: str | None) -> Caution | None:
    """Why these distinct values may not be plain degrees."""
    whole, largest = (values % 1 == 0).all(), np.abs(values).max(initial=0)
    if not whole and largest <= 6.3:
        fact = "reference lies within 2 pi of zero, so it looks like radians."
        return Caution(CoordinateWarning, fact, "Convert them with numpy.degrees.")
    powers = np.isin(values, [0, *2 ** np.arange(8)]).all()
    if whole and len(values) > 3 and values[0] >= 0 and (largest <= 36 or powers):
        fact = "reference looks like tens of degrees, or codes of directions."
        return Caution(CoordinateWarning, fact, "Convert them to degrees.")
    if convention == "wind" and np.isin([0, 360], values).all():
        fact = "reference has both 0 and 360, and weather records often use 0 for calm."
        remedy = "Replace calm by NaN, or pass the degrees modulo 360."
        return Caution(CoordinateWarning, fact, remedy)
    return None


def _point(
    reference: shapely.Geometry | gpd.GeoSeries | gpd.GeoDataFrame, locations: Locations
) -> np.ndarray:
    """The point in the coordinates of ``locations.xy``."""
    crs = None if locations.shapes is None else locations.shapes.crs
    bare = isinstance(reference, shapely.Geometry)
    point = gpd.GeoSeries([reference]) if bare else reference.geometry
    if len(point) != 1 or point.geom_type.iloc[0] != "Point" or point.is_empty.any():
        raise ValueError(
            f"reference must be one Point, but has {len(point)} of"
            f" {some(point.geom_type.unique())}. Pass a centroid, or the degrees from"
            " each unit to its own target."
        )
    if point.crs is not None and crs is None and not locations.spherical:
        raise ValueError(
            "reference has a CRS and the geometry has none. Give the geometry its CRS,"
            " or pass a shapely Point in the geometry's coordinates."
        )
    stated = point.crs is not None
    xy = shapely.get_coordinates(point.to_crs(crs or 4326) if stated else point)
    projected = crs is not None and crs.is_projected
    like_degrees = not stated and xy.any() and (np.abs(xy) <= [360, 90]).all()
    if projected and like_degrees and np.abs(locations.on_map()).max() > 1e4:
        raise ValueError(
            "reference looks like longitude and latitude, but the geometry is"
            " projected. Pass geopandas.GeoSeries([point], crs=...) with the"
            " point's own CRS."
        )
    xy = locations.frame.from_map(xy)
    if not np.isfinite(xy).all() or (locations.spherical and abs(xy[0, 1]) > 90):
        raise ValueError(
            "reference is not a place on this map. Check that x is the longitude or"
            " easting, or pass geopandas.GeoSeries([point], crs=...) with its own CRS."
        )
    return xy


def _towards(plain: PlacedWeights, point: np.ndarray) -> np.ndarray:
    """Radians from each unit to the point; NaN at it, and at its antipode."""
    locations, links, n = plain.locations, plain.terms.neighbours, plain.terms.n
    both = Locations(np.vstack([locations.xy, point]), locations.frame)
    distance = both.distances(np.arange(n), np.full(n, n))
    if locations.spherical:
        distance = np.minimum(distance, np.pi * locations.radius - distance)
    lengths = locations.distances(links.origins, links.matrix.indices)
    mean = np.bincount(links.origins, lengths, n) / np.diff(links.matrix.indptr).clip(1)
    headings = _outset(locations.xy, point, locations.spherical)
    return np.where(distance <= _AT_THE_POINT * mean, np.nan, headings)


def _outset(start: np.ndarray, end: np.ndarray, spherical: bool) -> np.ndarray:
    """Radians anticlockwise from east in which the shortest way sets out."""
    east, north = (end - start).T
    if spherical:
        turn, here, there = map(np.radians, (east, start[:, 1], end[:, 1]))
        east = np.cos(there) * np.sin(turn)
        bend = 2 * np.sin(here) * np.cos(there) * np.sin(turn / 2) ** 2
        north = np.sin(there - here) + bend
    return np.arctan2(north, east)
