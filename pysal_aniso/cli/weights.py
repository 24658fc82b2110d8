"""A weights file matched to the data, and the match checked against the geometry.

The ids in the file may be those of a column, or row numbers: spdep counts from 1 and
libpysal from 0, whatever the header says. Where the ids fit in several ways, the map
decides, since neighbours lie near each other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse, spatial, stats

from pysal_aniso._display import counted, some
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours
from pysal_aniso.reading.ids import one_to_one, spellings
from pysal_aniso.reading.reader import Origin, Reader

from .links import LinkFile

_CLEARLY_SHORTER = 0.8  # a ratio of mean lengths
_MOSTLY = 0.75  # a share of the weights


class Naming(NamedTuple):
    """One thing that the ids of the file may mean."""

    words: str
    units: list[str]  # the id of each unit of the data
    known: list[str]  # the ids of all rows, those left out too
    column: str | None = None


@dataclass(frozen=True, eq=False)
class Match:
    """The file's links between the units of the data, under one naming."""

    naming: Naming
    ends: np.ndarray  # -1 for a unit that was left out or has no geometry
    values: np.ndarray
    locations: Locations

    @cached_property
    def placed(self) -> np.ndarray:
        return self.ends.min(axis=1) >= 0

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.where(self.placed, self.locations.distances(*self.ends.T), np.nan)

    @cached_property
    def are_distances(self) -> bool:
        """Whether the values grow with length: true, on the map, or in degrees."""
        ends, values = self.ends[self.placed], self.values[self.placed]
        if (
            len(values) < 3
            or (pd.Series(values).groupby(ends[:, 0]).nunique() < 2).all()
        ):
            return False
        shapes = self.locations.shapes
        assert shapes is not None
        maps = [shapes.set_crs(None, allow_override=True).centroid]
        if shapes.crs is not None and shapes.crs.is_projected:
            centres = maps[0].set_crs(shapes.crs)
            maps.append(centres.to_crs(shapes.crs.geodetic_crs))
        planes = [points.get_coordinates().to_numpy() @ [1, 1j] for points in maps]
        measures = [np.abs(z[ends[:, 0]] - z[ends[:, 1]]) for z in planes]
        return any(
            np.ptp(lengths) > 0 and np.corrcoef(lengths, values)[0, 1] > 0.8
            for lengths in [self.lengths[self.placed], *measures]
        )

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.values)) if self.are_distances else self.values

    @cached_property
    def is_local(self) -> bool:
        """Whether links join units that lie near each other, if that can be told."""
        linked = self.placed & (self.weights > 0)
        ends, weights, lengths = (
            a[linked] for a in (self.ends, self.weights, self.lengths)
        )
        n, points = len(self.locations), self.locations.cartesian()
        if self.are_distances or not len(ends):
            return True
        if len(ends) > n * (n - 1) / 2:  # most pairs are linked, so only strengths tell
            table = sparse.coo_array((weights, tuple(ends.T)), (n, n)).toarray()
            i, j = np.nonzero(~np.eye(n, dtype=bool))
            strengths, apart = table[i, j], self.locations.distances(i, j)
            return np.ptp(strengths) == 0 or stats.spearmanr(strengths, apart)[0] < -0.2
        pairs = np.random.default_rng(0).integers(n, size=(2, 5000))
        by_chance = self.locations.distances(*pairs).mean()
        # Near is within three times as many units as a link's own unit tends to have.
        count = min(round(3 * np.bincount(ends[:, 0])[ends[:, 0]].mean()), n - 1)
        last = spatial.KDTree(points).query(points, [count + 1])[1][:, 0]
        reach = self.locations.distances(np.arange(n), last)[ends].max(axis=1)
        return bool(
            np.average(lengths, weights=weights) < _CLEARLY_SHORTER * by_chance
            and np.average(lengths <= reach, weights=weights) > _MOSTLY
        )

    def beats(self, other: "Match") -> bool:
        """Whether the map clearly favours this match, where the two differ."""
        if self.are_distances != other.are_distances:
            return self.are_distances
        differ = self.placed & other.placed & (self.ends != other.ends).any(axis=1)
        own, others = (m.lengths[differ] @ self.weights[differ] for m in (self, other))
        return self.is_local and (own < _CLEARLY_SHORTER * others or not other.is_local)


class WeightsFile:
    """A GAL or GWT file, for the data that ``reader`` reads."""

    def __init__(self, path: Path, reader: Reader) -> None:
        self._file = LinkFile(path, reader.notes, reader.encoding)
        self.name, self._reader = path.name, reader

    def on(self, data: gpd.GeoDataFrame) -> Neighbours:
        """Row-standardised weights, with the labels and in the order of the data.

        For a long table they are between its units, in the order of their first rows.
        """
        reader = self._reader
        ids = data.index if reader.period is None else pd.Index(data[reader.unit])
        first = ~ids.duplicated()
        origins = [o._replace(rows=o.rows[first]) for o in reader.origins]
        match, rows = self._choose(origins, data.geometry[first])
        if match.are_distances:
            reader.notes.append(
                f"The values in {self.name} grow with distance, so they were taken for"
                " distances, as GeoDa writes them, and every link counts alike."
            )
        ends = rows[self._file.ends]
        kept, size = (ends >= 0).all(axis=1), (first.sum(),) * 2
        matrix = sparse.csr_array((match.weights[kept], tuple(ends[kept].T)), size)
        return as_neighbours(matrix, self.name, ids[first]).standardised()

    def _choose(
        self, origins: list[Origin], geometry: gpd.GeoSeries
    ) -> tuple[Match, np.ndarray]:
        """The best match, and the unit of the data that each id of the file means."""
        file, reader = self._file, self._reader
        placed = ~(geometry.isna() | geometry.is_empty).to_numpy()
        if not placed.any():
            raise ValueError(f"No row of {origins[-1].source.name} has a geometry.")
        locations = locate(geometry[placed])
        places = np.append(np.where(placed, np.cumsum(placed) - 1, -1), -1)

        def matches(namings: list[Naming]) -> dict[Match, np.ndarray]:
            return {
                Match(naming, places[rows][file.ends], file.values, locations): rows
                for naming in namings
                if (rows := self._rows(naming)) is not None
            }

        asked = _by_column(origins, reader.id)
        stated = _by_column(origins, file.id_column)
        keys = [naming for o in origins for naming in _by_column([o], o.key)]
        found = matches([*asked, *stated, *keys, *self._by_number(origins)])
        best = next(iter(found), None)
        for match in list(found)[1:]:
            best = match if best is None or match.beats(best) else best
        if best is None or not (best.is_local or self._is_certain(best, stated)):
            columns = dict.fromkeys(c for o in origins for c in o.source.table.columns)
            tried = matches([n for c in columns for n in _by_column(origins, c)])
            better = [match.naming.column for match in tried if match.is_local]
            raise self._mismatch(best, [*asked, *stated, *keys], better)
        if not best.is_local:
            reader.notes.append(
                f"Many links of {self.name} join units that lie far apart. Check that"
                " it was made for this map."
            )
        if not any(best.naming is naming for naming in asked or keys):
            reader.notes.append(
                f"The ids of {self.name} were taken for {best.naming.words}"
                + (f", and not for {asked[0].words}." if asked else ".")
            )
        return best, found[best]

    def _by_number(self, origins: list[Origin]) -> Iterator[Naming]:
        """Row numbers: of a whole file, or of its rows that are in use."""
        for source, rows, _ in reversed(origins):
            places = source.table.index.get_indexer(rows)
            which = f"row numbers of {source.name}"
            if len(source.table) != self._file.count:
                if len(rows) != self._file.count:
                    continue
                places = np.argsort(np.argsort(places))
                which = f"numbers of the {len(rows):,} units in use from {source.name}"
            for start in 1, 0:
                units, known = (
                    [str(place + start) for place in own]
                    for own in (places, range(self._file.count))
                )
                yield Naming(f"{which}, counted from {start}", units, known)

    def _rows(self, naming: Naming) -> np.ndarray | None:
        """The unit that each id of the file means, or -1; None if they do not fit."""
        partners, strangers, unlisted = self._compare(naming)
        # A GWT file has no line for an island; its header still counts it.
        if len(unlisted) > self._file.count - len(self._file.ids):
            return None
        places = {unit: at for at, unit in enumerate(naming.units)}
        if strangers or len(places) < len(naming.units):
            return None
        return np.array([places.get(partners[unit], -1) for unit in self._file.ids])

    def _compare(self, naming: Naming) -> tuple[dict[str, str], list[str], list[str]]:
        """The matches of the file's ids, those without any, and units that it lacks."""
        partners = one_to_one(self._file.ids, naming.known)
        listed = set(partners.values())
        return (
            partners,
            [unit for unit in self._file.ids if unit not in partners],
            [unit for unit in naming.units if unit not in listed],
        )

    def _is_certain(self, match: Match, stated: list[Naming]) -> bool:
        """Whether the ids cannot have matched by accident, as row numbers can."""
        numbers = set(map(str, range(self._file.count + 1)))
        return not numbers.issuperset(self._file.ids) or any(
            naming.words == match.naming.words for naming in stated
        )

    def _mismatch(
        self, best: Match | None, named: list[Naming], better: list[str | None]
    ) -> ValueError:
        file = self._file
        remedy = f"Try --id {better[0]}." if better else "Check --id."
        if best is not None:
            if not better:
                remedy = (
                    "Put the rows in the order that the weights were made in, or name"
                    " their ids with --id. If the links are meant to be long, name"
                    f" the id column on the first line, as in '0 {file.count} map ID'."
                )
            return ValueError(
                f"{self.name} does not fit the map: with its ids taken for"
                f" {best.naming.words}, many links join units that lie far apart."
                f" {remedy}"
            )
        if not named:
            rows = self._reader.origins[0].source
            return ValueError(
                f"--weights needs --id, the column that holds the ids of {self.name}:"
                f" {some(file.ids, 3)}. They are not row numbers of {rows.name}, which"
                f" has {counted(len(rows.table), 'row')}. {remedy if better else ''}"
            )
        naming = min(named, key=lambda naming: len(self._compare(naming)[1]))
        sides = zip(("the weights", "the data"), self._compare(naming)[1:])
        detail = " ".join(
            f"Only in {side}: {some(only)}." for side, only in sides if only
        )
        return ValueError(
            f"The ids of {self.name} do not match {naming.words}. {detail} {remedy}"
        )


def _by_column(origins: list[Origin], name: str | None) -> list[Naming]:
    return [
        Naming(
            f"column {found[0]!r} of {source.name}",
            ids[rows].tolist(),
            ids.tolist(),
            found[0],
        )
        for source, rows, _ in origins
        if name is not None and len(found := source.matches(name)) == 1
        if source.table[found[0]].dtype.name != "geometry"
        for ids in spellings(source, found[0])
    ]
