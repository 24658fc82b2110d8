"""A user's table as places by periods, with a family. A map is one period."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution, IslandWarning
from pysal_aniso.inputs.argument_types import WeightsLike
from pysal_aniso.inputs.formulas import Variables
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.inputs.panel_matching import order_doubts
from pysal_aniso.inputs.panels import read_rows
from pysal_aniso.reading.reader import as_dataset
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.families import Counts, check_family, on_link
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.field.conditioning import distinct_points
from pysal_aniso.regression.estimators.latent.glm import added_up, require_overlap
from pysal_aniso.regression.evidence.map_terms import FEWEST
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.directional import DirectionalWeights, plain_neighbours
from pysal_aniso.weights.terms import Terms, placed

from .long_table import LongTable
from .reading import Layout, Rows, checked

_MOST_STACKED = 2e6  # pairs of rows at one place, beyond which each is not linked


@dataclass(frozen=True)
class Options:
    """How to read a table: the arguments of ``isotropy_verdict``."""

    w: WeightsLike | DirectionalWeights | None = None
    family: str = "gaussian"
    north: str = "auto"
    match: str | None = None
    unit: Hashable | None = None
    period: Hashable | None = None
    missing_codes: MissingCodes = "auto"
    absent: Sequence[object] = ()  # shapes without a row, which maps show
    notes: Sequence[Caution] = ()  # from reading an xarray object

    def with_frame(
        self, source: object, formula: str
    ) -> tuple[gpd.GeoDataFrame, "Options"]:
        """An xarray object as a table, with the options that it sets itself."""
        data, unit, period, absent, notes = as_dataset(
            source, formula, self.unit, self.period, self.missing_codes
        )
        absent = absent if len(absent) else self.absent
        return data, replace(self, unit=unit, period=period, absent=absent, notes=notes)


class Sample:
    """What is tested. Rows at one place, in one period, are pooled into one value.

    Attributes
    ----------
    rows, layout
        The usable rows, and the locations and weights of their units.
    periods : Index or None
        None for a map, where each row is a unit.
    place : array
        For each unit of ``layout``, its position in ``plain``, ``y`` and ``x``.
    plain : Terms
        The weights, with one unit at each place.
    y, x
        Places by periods, with NaN for a gap, and then by regressors.
    by_place : Design
        A map as a regression with one row a place.
    """

    y: np.ndarray | Counts
    periods: pd.Index | None = None

    def __init__(
        self, data: gpd.GeoDataFrame, formula: str | Variables, options: Options
    ) -> None:
        self.options, self.family = options, check_family(options.family)
        self.formula = formula if isinstance(formula, str) else "y ~ x"
        self.notes = list(options.notes)
        if options.period is None and options.unit is None:
            units, keep = self._read_map(checked(data), formula)
        else:
            table = LongTable(checked(data), options.unit, options.period)
            units, keep = self._read_panel(data, formula, table)
        self.name, self.geometry = str(self.rows.y.name), units.geometry.copy()
        self.layout = Layout(
            units, keep, options.w, options.north, options.match, options.absent
        )
        self.notes += self.rows.notes + self.layout.notes
        self.locations = self.layout.locations
        self._pool(units.index[keep])

    def _read_map(
        self, data: gpd.GeoDataFrame, formula: str | Variables
    ) -> tuple[gpd.GeoDataFrame, np.ndarray]:
        if not data.index.is_unique:
            twice = data.index[data.index.duplicated()].unique()
            raise ValueError(
                f"data has duplicate labels: {some(twice)}. Give each row its own"
                " label; rows at one place are then averaged. For a panel, pass unit="
                " and period=."
            )
        self.rows = Rows(data, formula, self.family, self.options.missing_codes)
        self.unit = np.arange(len(self.rows.y))  # of each usable row
        self.period = 0 * self.unit
        return data, self.rows.keep

    def _read_panel(
        self, data: gpd.GeoDataFrame, formula: str | Variables, table: LongTable
    ) -> tuple[gpd.GeoDataFrame, np.ndarray]:
        long, units, options = table.long, table.units, self.options
        data = data if data.index.is_unique else data.set_axis(long.keys)
        self.rows = Rows(data, formula, self.family, self.options.missing_codes, long)
        self.notes += table.notes
        if options.w is not None:
            self.notes += order_doubts(long, plain_neighbours(options.w), options.match)
        keys = long.keys[self.rows.keep]
        keep = units.index.isin(keys.droplevel(1))
        self.periods = read_rows(keys, "data").periods
        self.unit = units.index[keep].get_indexer(keys.droplevel(1))
        self.period = self.periods.get_indexer(keys.droplevel(0))
        return units, keep

    def _pool(self, labels: pd.Index) -> None:
        """Units at one place share more than neighbours do, so they count as one."""
        point = distinct_points(self.locations.cartesian())[1]
        first = np.unique(point, return_index=True)[1]
        if len(first) < FEWEST:
            raise ValueError(
                f"Too few places: the rows stand at {len(first)}, and the tests need"
                f" {FEWEST}."
            )
        self.is_repeated = len(first) < len(point)
        if self.is_repeated:
            terms = self._linked_places(point, first, labels)
            self.notes.append(self._of_pooling(len(first)))
        else:
            terms = self.layout.terms
        self.plain = terms.plain
        self.place = terms.neighbours.labels.get_indexer(labels[first])[point]

        count = 1 if self.periods is None else len(self.periods)
        cells, cell = pd.factorize(self.place[self.unit] * count + self.period)[::-1]
        y, x = self._in_cells(cell)
        if self.periods is None:
            self.by_place = self._regression(
                y, x, terms.neighbours.labels[cells], terms
            )

        def laid_out(values: np.ndarray) -> np.ndarray:
            table = np.full((len(first) * count, *values.shape[1:]), np.nan)
            table[cells] = values
            return table.reshape(len(first), count, *values.shape[1:])

        self.x, self.names_of_x = laid_out(x.to_numpy(float)), list(x.columns)
        if isinstance(y, Counts):
            self.y = type(y)(*map(laid_out, (y.y, y.offset, y.trials)))
        else:
            self.y = laid_out(y)

    def _of_pooling(self, places: int) -> Caution:
        noun, how = "rows" if self.periods is None else "units", "their mean is tested"
        if self.family != "gaussian":
            how = "their counts and exposures are added up for the verdict"
        fact = (
            f"The {len(self.locations):,} {noun} stand at {counted(places, 'place')}."
            f" Those at one place are not independent, so {how}."
        )
        return Caution(AnisoWarning, fact)

    def _linked_places(
        self, point: np.ndarray, first: np.ndarray, labels: pd.Index
    ) -> Terms:
        given, locations = self.layout.given, self.locations.take(first)
        if given is None:
            return self.layout.automatic(locations)
        rows = point[labels.get_indexer(given.neighbours.ids)]
        sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        matrix = sums @ given.neighbours.matrix @ sums.T
        matrix -= sparse.diags_array(matrix.diagonal())
        links = as_neighbours(matrix, ids=labels[first])
        if links.islands.mean() > 0.5:
            raise ValueError(
                "Most units have neighbours only at their own place, so the weights"
                " show no direction. Leave w out, or build it on one row a place."
            )
        return placed(links.standardised(), locations, "directionless", "label")

    def _in_cells(self, cell: np.ndarray) -> tuple[np.ndarray | Counts, pd.DataFrame]:
        """y and x with one row a cell. Cells are numbered as they first occur."""
        rows, counts = self.rows, self.rows.counts
        y = rows.y.to_numpy(float) if counts is None else counts
        if counts is not None:
            columns = np.column_stack([np.ones(len(cell)), rows.x])
            kept = independent_columns(columns, np.linalg.norm(columns, axis=0), 1e-9)
            names = np.array(["CONSTANT", *rows.x.columns])[kept].tolist()
            require_overlap(counts, columns[:, kept], names, rows.y.index)
        if not self.is_repeated:
            return y, rows.x
        if counts is None:
            y = rows.y.groupby(cell).mean().to_numpy(float)
        else:
            y = added_up(counts, columns[:, kept], cell)
        # What varies only within a place, such as the year of a sale, averages out.
        x = rows.x.groupby(cell).mean()
        sizes = np.append(1, np.sqrt((rows.x**2).mean())) * np.sqrt(len(x))
        means = np.column_stack([np.ones(len(x)), x])
        return y, x.loc[:, independent_columns(means, sizes, 1e-9)[1:]]

    def _regression(
        self, y: np.ndarray | Counts, x: pd.DataFrame, labels: pd.Index, terms: Terms
    ) -> Design:
        counts = y if isinstance(y, Counts) else None
        sample = read_sample(
            pd.Series(y if counts is None else counts.y, labels, name=self.name),
            x.set_axis(labels),
            [terms],
            match="label",
            missing_codes=(),
            offset=None if counts is None else counts.offset,
            trials=counts.trials if counts and self.family == "binomial" else None,
            family=self.family,
        )
        return prepare(sample)

    @cached_property
    def by_row(self) -> Design:
        """A Gaussian map's every row, unless so many share a place as to swamp all."""
        rows, design, offset = self.rows, self.by_place, self.rows.offset
        stacked = np.sum(np.bincount(self.place) ** 2)
        if self.is_repeated and self.layout.given is None and stacked > _MOST_STACKED:
            cell = pd.factorize(self.place)[0]
            offset = None if offset is None else offset.groupby(cell).mean()
        elif self.is_repeated:
            y = rows.y.to_numpy(float)
            design = self._regression(y, rows.x, rows.y.index, self.layout.terms)
        if offset is None:
            return design
        # A lag model lags y itself, so y gets its offset back.
        values = design.sample.alignment.to_weights(offset.to_numpy())
        sample = replace(
            design.sample,
            y=design.sample.y + values,
            offset=values,
            name_y=rows.name_y,
            name_offset=str(offset.name),
        )
        return replace(design, sample=sample, whole=sample)

    @property
    def values(self) -> np.ndarray:
        return on_link(self.y)

    def cautions(self) -> list[Caution]:
        links = self.plain.neighbours
        found = self.notes + self.rows.screened()
        if len(islands := links.labels[links.islands]):
            fact = (
                f"The weights have {counted(len(islands), 'island')} with no neighbours"
                f" ({some(islands)}), which only the tests at longer distances use."
            )
            remedy = "Remove those rows to leave them out."
            found.append(Caution(IslandWarning, fact, remedy, "islands"))
        return found
