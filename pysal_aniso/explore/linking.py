"""A correlogram's inputs, checked, matched and turned into links."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._limits import MOST_ROWS
from pysal_aniso._warnings import Caution
from pysal_aniso.geometry.locations import (
    NORTHS,
    Locations,
    coordinate_cautions,
    locate,
    with_north,
)
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, WeightsLike
from pysal_aniso.inputs.labels import check_match, match, require_unique
from pysal_aniso.inputs.neighbours import Neighbours, place
from pysal_aniso.inputs.options import check_choice, check_count
from pysal_aniso.resampling.seeds import Seed, root_entropy
from pysal_aniso.weights.directional import (
    DirectionalWeights,
    as_terms,
    plain_neighbours,
)

from .bands import ring_edges
from .draws import PermutedDraws, SimulatedDraws
from .links import AxisLinks, LinkSource, refuse_coincident
from .orders import OrderLinks
from .patches import MOST_EXACT, PatchLinks
from .rings import RingLinks
from .sweep import Links
from .variable import Reading, Variable, dropped_cautions, read_variable, standardise

_CLEAN = Reading()


@dataclass(frozen=True, eq=False)
class LinkedVariable:
    """A variable, and the links that make each row of its correlogram."""

    y: Variable  # in the order of the locations
    links: Links
    edges: np.ndarray
    unit: str | None  # of distance; None for neighbour orders
    cautions: list[Caution]
    note: str  # how bearings and distances were taken, if not as on the map
    dropped: pd.Index
    locations: Locations | None
    neighbours: Neighbours | None = None  # if the links are steps through weights

    def permuted(self, permutations: int, seed: Seed) -> PermutedDraws:
        count = check_count("permutations", permutations, 0) + 1
        scores, zero = standardise(self.y.values[self.links.order])
        return PermutedDraws(scores, zero, root_entropy(seed), count)

    def given(self, draws: np.ndarray) -> SimulatedDraws:
        """Draws made elsewhere, as columns in the order of the locations."""
        columns = np.column_stack([self.y.values, draws])[self.links.order]
        return SimulatedDraws(*standardise(np.ascontiguousarray(columns.T)))


def by_distance(
    y: ColumnLike | str,
    geometry: GeometryLike | Locations,
    bands: ArrayLike | None = None,
    max_distance: float | None = None,
    directions: int | None = None,
    coincident: str = "raise",
    *,
    north: str = "auto",
    rule: str | None = None,
    reading: Reading = _CLEAN,
) -> LinkedVariable:
    """Rings of distance."""
    locations, column = locate(geometry, north), _read(y, geometry, reading)
    ids = locations.index
    check_match(rule)
    if (
        rule == "position"
        or ids is None
        or column.index is None
        or column.index.equals(ids)
    ):
        # Position decides, so repeated labels do no harm.
        index, units = None, pd.RangeIndex(len(locations))
    else:
        index, units = column.index, ids
        require_unique(units, "geometry")
    alignment = match(
        index, len(column), units, "y", against="the geometry", exact=rule == "label"
    )
    column = column.take(np.argsort(alignment.positions))
    labels = next(i for i in (column.index, ids, units) if i is not None)
    dropped, kept = labels[~column.known], np.flatnonzero(column.known)
    if len(dropped):
        column, locations = column.take(kept), locations.take(kept)
        labels = labels[kept]
    edges = ring_edges(locations, bands, max_distance)
    _require_few(len(edges) - 1, directions)
    rings = RingLinks(locations, edges)
    links: Links = _split(rings, locations, labels, directions, coincident)
    if bands is None and rings.per_unit() > MOST_EXACT:
        links = PatchLinks(rings, directions or 1, locations.spherical)
        if directions is not None and coincident == "raise":
            order = np.lexsort(locations.cartesian().T)
            refuse_coincident(locations, labels, np.array([order[:-1], order[1:]]))
    return LinkedVariable(
        y=column,
        links=links,
        edges=edges,
        unit=locations.unit,
        cautions=coordinate_cautions(locations) + dropped_cautions(dropped),
        note=locations.note,
        dropped=dropped,
        locations=locations,
    )


def by_order(
    y: ColumnLike | str,
    w: WeightsLike | DirectionalWeights,
    max_order: int,
    *,
    geometry: GeometryLike | None,
    directions: int | None,
    coincident: str,
    north: str,
    rule: str | None,
    reading: Reading,
) -> LinkedVariable:
    """Steps through the weights."""
    neighbours, column = plain_neighbours(w), _read(y, geometry, reading)
    _require_few(check_count("max_order", max_order), directions)
    locations = as_terms(w).locations if isinstance(w, DirectionalWeights) else None
    check_choice("north", north, NORTHS)
    cautions = []
    if geometry is not None:
        neighbours, locations = place(neighbours, locate(geometry, north), rule)
        if directions is not None:
            cautions = coordinate_cautions(locations)
    elif locations is not None:
        locations = with_north(locations, north)
    alignment = neighbours.matched(column.index, len(column), "y", rule)
    dropped = alignment.index[~column.known]
    column = column.take(np.argsort(alignment.positions))
    if len(dropped):
        kept = np.flatnonzero(column.known)
        neighbours, column = neighbours.subset(column.known)[0], column.take(kept)
        locations = None if locations is None else locations.take(kept)
    if not neighbours.matrix.nnz:
        raise ValueError("The weights have no links: every unit is an island.")
    links: LinkSource = OrderLinks(neighbours.matrix, max_order)
    links = _split(links, locations, neighbours.labels, directions, coincident)
    note = "" if locations is None or directions is None else locations.note
    return LinkedVariable(
        y=column,
        links=links,
        edges=np.arange(max_order + 1),
        unit=None,
        cautions=cautions + dropped_cautions(dropped),
        note=note,
        dropped=dropped,
        locations=locations,
        neighbours=neighbours,
    )


def _read(
    y: ColumnLike | str, geometry: GeometryLike | Locations | None, reading: Reading
) -> Variable:
    def column(name: str, argument: str) -> pd.Series:
        if not isinstance(geometry, pd.DataFrame):
            raise TypeError(
                f"{argument}={name!r} is a column name, so geometry must be a "
                f"GeoDataFrame, not {type(geometry).__name__}. Or pass the values as "
                f"{argument}."
            )
        if name not in geometry.columns:
            raise ValueError(
                f"There is no column {name!r}; the columns are "
                f"{some(geometry.columns, 12)}."
            )
        return geometry[name]

    if isinstance(reading.population, str):
        reading = reading._replace(population=column(reading.population, "population"))
    return read_variable(column(y, "y") if isinstance(y, str) else y, 3, reading)


def _require_few(rings: int, directions: int | None) -> None:
    q = 1 if directions is None else check_count("directions", directions, 2)
    if rings * q > MOST_ROWS:
        raise ValueError(
            f"The table would have {rings * q:,} rows; the most is {MOST_ROWS:,}. "
            "Ask for fewer rings or directions."
        )


def _split(
    links: LinkSource,
    locations: Locations | None,
    labels: pd.Index,
    directions: int | None,
    coincident: str,
) -> LinkSource:
    check_choice("coincident", coincident, ("raise", "directionless"))
    if directions is None:
        return links
    if locations is None:
        raise ValueError(
            "directions needs the units' locations: pass geometry, or directional "
            "weights as w."
        )
    return AxisLinks(links, locations, labels, directions, coincident == "raise")
