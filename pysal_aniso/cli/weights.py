"""A weights file matched to the data, and the match checked against the geometry.

The ids in the file may be those of a column, or row numbers: spdep counts from 1 and
libpysal from 0, whatever the header says. Where the ids fit in several ways, the map
decides, since neighbours lie near each other.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from io import StringIO
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse, spatial, stats

from pysal_aniso._display import counted, some
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours
from pysal_aniso.reading.boundaries import counterparts, spellings
from pysal_aniso.reading.delimited import read_text
from pysal_aniso.reading.reader import Origin, Reader

_CLEARLY_SHORTER = 0.8  # a ratio of mean lengths
_MOSTLY = 0.75  # a share of the weights


class Naming(NamedTuple):
    """One thing that the ids of the file may mean."""

    words: str
    units: list[str]  # the id of each unit of the data
    known: list[str]  # the ids of all rows, those left out too
    column: str | None = None


class WeightsFile:
    """A GAL or GWT file, for the data that ``reader`` reads.

    ``ends`` holds the places in ``ids`` of the two ends of each link.
    """

    def __init__(self, path: Path, reader: Reader) -> None:
        self.name, self._reader, suffix = path.name, reader, path.suffix.lower()
        if suffix not in (".gal", ".gwt", ".kwt"):
            raise ValueError(f"--weights takes .gal, .gwt or .kwt, not {path.name}.")
        text = read_text(path, reader.notes, reader.encoding).replace('"', "")
        first, _, body = text.strip().partition("\n")
        header = first.split()  # "49", or "0 49 map ID"
        self._id_column = header[-1] if len(header) >= 4 else None
        try:
            self.count = int(header[len(header) > 1])
            table = (
                _gal_links(body, self.count) if suffix == ".gal" else _gwt_links(body)
            )
        except (ValueError, KeyError, IndexError) as error:
            raise ValueError(
                f"Cannot read {self.name}. Check that it is whole: {error}"
            ) from error
        table = table.drop_duplicates()
        if table.duplicated([0, 1]).any() or not table[2].between(0, 1e300).all():
            raise ValueError(f"Give each link of {self.name} one weight, of 0 or more.")
        codes, ids = pd.factorize(table[[0, 1]].to_numpy(object).ravel())
        ends, values = codes.reshape(-1, 2), table[2].to_numpy(float)
        is_link = ends[:, 0] != ends[:, 1]  # libpysal writes an island as "i i 0"
        if not is_link.any():
            raise ValueError(f"{self.name} has no links between units.")
        if values[~is_link].any():
            reader.notes.append(
                f"Left out the links of {self.name} from a unit to itself."
            )
        self.ids, self.ends, self.values = list(ids), ends[is_link], values[is_link]

    def on(self, data: gpd.GeoDataFrame) -> Neighbours:
        """Row-standardised weights, with the labels and in the order of the data.

        For a long table they are between its units, in the order of their first rows.
        """
        reader = self._reader
        ids = data.index if reader.period is None else pd.Index(data[reader.unit])
        first = ~ids.duplicated()
        origins = [o._replace(rows=o.rows[first]) for o in reader.origins]
        match = self._choose(origins, data.geometry[first])
        if match.are_distances:
            reader.notes.append(
                f"The values in {self.name} grow with distance, so they were taken for"
                " distances, as GeoDa writes them, and every link counts alike."
            )
        kept, size = (match.rows >= 0).all(axis=1), (first.sum(),) * 2
        matrix = sparse.csr_array(
            (match.weights[kept], tuple(match.rows[kept].T)), size
        )
        return as_neighbours(matrix, self.name, ids[first]).standardised()

    def _choose(self, origins: list[Origin], geometry: gpd.GeoSeries) -> "Match":
        placed = ~(geometry.isna() | geometry.is_empty).to_numpy()
        if not placed.any():
            raise ValueError(f"No row of {origins[-1].source.name} has a geometry.")
        locations, notes = locate(geometry[placed]), self._reader.notes

        def matches(namings: list[Naming]) -> Iterator[Match]:
            for naming in namings:
                rows, strangers, unlisted = self._compare(naming)
                # A GWT file has no line for an island; its header still counts it.
                if not strangers and len(unlisted) <= self.count - len(self.ids):
                    yield Match(naming, rows[self.ends], self.values, placed, locations)

        asked = _by_column(origins, self._reader.id)
        stated = _by_column(origins, self._id_column)
        keys = [naming for o in origins for naming in _by_column([o], o.key)]
        named, best = [*asked, *stated, *keys], None
        for match in matches([*named, *self._by_number(origins)]):
            best = match if best is None or match.beats(best) else best
        # Only ids that could be row numbers can have matched by accident.
        are_numbers = set(self.ids) <= set(map(str, range(self.count + 1)))
        if best is None or (
            are_numbers and best.naming not in stated and not best.is_local
        ):
            columns = dict.fromkeys(c for o in origins for c in o.source.table.columns)
            tried = matches([n for c in columns for n in _by_column(origins, c)])
            better = next((own.naming.column for own in tried if own.is_local), None)
            raise ValueError(self._mismatch(best, named, better))
        if not best.is_local:
            notes.append(
                f"Many links of {self.name} join units that lie far apart. Check that"
                " it was made for this map."
            )
        if best.naming not in (asked or keys):
            instead = f", and not for {asked[0].words}" if asked else ""
            notes.append(
                f"The ids of {self.name} were taken for {best.naming.words}{instead}."
            )
        return best

    def _by_number(self, origins: list[Origin]) -> Iterator[Naming]:
        """Row numbers: of a whole file, or of its rows that are in use."""
        for source, rows, _ in reversed(origins):
            places = source.table.index.get_indexer(rows)
            which = f"row numbers of {source.name}"
            if len(source.table) != self.count:
                places = np.argsort(np.argsort(places))
                which = f"numbers of the {len(rows):,} units in use from {source.name}"
            for start in (1, 0) if self.count in (len(source.table), len(rows)) else ():
                known = [str(place + start) for place in range(self.count)]
                units = [known[place] for place in places]
                yield Naming(f"{which}, counted from {start}", units, known)

    def _compare(self, naming: Naming) -> tuple[np.ndarray, list[str], list[str]]:
        """The unit of each id, or -1; ids without a row; units without an id."""
        found = counterparts(self.ids, naming.known)
        claims = Counter(chain(*found.values(), naming.units))
        places = {unit: at for at, unit in enumerate(naming.units)}
        # A match is in no doubt if one id claims the row, and one unit at most.
        sure = {
            own: rows[0]
            for own, rows in found.items()
            if len(rows) == 1 and claims[rows[0]] == 1 + (rows[0] in places)
        }
        listed = set(sure.values())
        return (
            np.array([places.get(sure.get(own, ""), -1) for own in self.ids]),
            [own for own in self.ids if own not in sure],
            [unit for unit in naming.units if unit not in listed],
        )

    def _mismatch(
        self, best: "Match | None", named: list[Naming], better: str | None
    ) -> str:
        remedy = f"Try --id {better}." if better else "Check --id."
        if best is not None:
            order = (
                "Put the rows in the order that the weights were made in, or name their"
                " ids with --id. If the links are meant to be long, name the id column"
                f" on the first line, as in '0 {self.count} map ID'."
            )
            return (
                f"{self.name} does not fit the map: with its ids taken for"
                f" {best.naming.words}, many links join units that lie far apart."
                f" {remedy if better else order}"
            )
        if not named:
            rows = self._reader.origins[0].source
            return (
                f"--weights needs --id, the column that holds the ids of {self.name}:"
                f" {some(self.ids, 3)}. They are not row numbers of {rows.name}, which"
                f" has {counted(len(rows.table), 'row')}. {remedy if better else ''}"
            )
        naming = min(named, key=lambda naming: len(self._compare(naming)[1]))
        sides = zip(("the weights", "the data"), self._compare(naming)[1:])
        only = " ".join(f"Only in {side}: {some(ids)}." for side, ids in sides if ids)
        return f"The ids of {self.name} do not match {naming.words}. {only} {remedy}"


class Match:
    """The file's links under one naming. ``rows`` has the unit at each end, or -1."""

    def __init__(
        self,
        naming: Naming,
        rows: np.ndarray,
        values: np.ndarray,
        has_shape: np.ndarray,
        locations: Locations,
    ) -> None:
        self.naming, self.rows, self.locations = naming, rows, locations
        self.ends = np.append(np.where(has_shape, has_shape.cumsum() - 1, -1), -1)[rows]
        self.placed = self.ends.min(axis=1) >= 0
        self.lengths = np.where(self.placed, locations.distances(*self.ends.T), np.nan)
        self.are_distances = self._grow_with_length(values[self.placed])
        self.weights = np.ones(len(values)) if self.are_distances else values

    def _grow_with_length(self, values: np.ndarray) -> bool:
        """With true length, that on the map, or that in degrees."""
        (i, j), shapes = self.ends[self.placed].T, self.locations.shapes
        assert shapes is not None
        if len(values) < 3 or (pd.Series(values).groupby(i).nunique() < 2).all():
            return False
        maps = [shapes.set_crs(None, allow_override=True).centroid]
        if shapes.crs is not None and shapes.crs.is_projected:
            maps.append(maps[0].set_crs(shapes.crs).to_crs(shapes.crs.geodetic_crs))
        planes = [points.get_coordinates().to_numpy() @ [1, 1j] for points in maps]
        return any(
            np.ptp(lengths) > 0 and np.corrcoef(lengths, values)[0, 1] > 0.8
            for lengths in [
                self.lengths[self.placed],
                *(abs(z[i] - z[j]) for z in planes),
            ]
        )

    @cached_property
    def is_local(self) -> bool:
        """Whether links join units that lie near each other, if that can be told."""
        linked = self.placed & (self.weights > 0)
        ends, weights = self.ends[linked], self.weights[linked]
        n, points = len(self.locations), self.locations.cartesian()
        if self.are_distances or not len(ends):
            return True
        if len(ends) > n * (n - 1) / 2:  # most pairs are linked, so only strengths tell
            table = sparse.coo_array((weights, tuple(ends.T)), (n, n)).toarray()
            i, j = np.nonzero(~np.eye(n, dtype=bool))
            strengths, apart = table[i, j], self.locations.distances(i, j)
            return np.ptp(strengths) == 0 or stats.spearmanr(strengths, apart)[0] < -0.2
        lengths = self.lengths[linked]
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


def _gal_links(body: str, count: int) -> pd.DataFrame:
    """Two ids and a value for each link. An island has one of zero to itself.

    libpysal cannot read the ids with spaces that its own writer leaves.
    """
    lines, entries = (line.split() for line in body.split("\n") if line.strip()), {}
    for *name, size in lines:
        entries[" ".join(name)] = int(size), next(lines, []) if int(size) else []
    if len(entries) != count:
        raise ValueError(f"It announces {count} units, but has {len(entries)}.")
    longest, links = max(len(unit.split()) for unit in entries), []
    for unit, (expected, words) in entries.items():
        others = []
        while words:  # the longest id that the words begin with
            sizes = range(longest, 1, -1)
            taken = next((n for n in sizes if " ".join(words[:n]) in entries), 1)
            others.append(" ".join(words[:taken]))
            del words[:taken]
        if len(others) != expected:
            raise ValueError(f"{unit!r} should have {expected} neighbours.")
        links += [(unit, other, 1.0) for other in others] or [(unit, unit, 0.0)]
    return pd.DataFrame(links)


def _gwt_links(body: str) -> pd.DataFrame:
    """libpysal's reader fails on a unit that links point to, and none leave."""
    cells = pd.read_csv(
        StringIO(body), sep=r"\s+", header=None, dtype=str, na_filter=False
    )
    cells = cells.set_axis(range(3), axis=1)
    cells[2] = cells[2].str.replace(",", ".").astype(float)
    return cells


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
