"""The regressors and the offset of a regression on places, at further places."""

from collections.abc import Hashable
from typing import TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from geopandas.array import GeometryArray

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.geometry.new_places import NewPlaces, crs_of
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.values import Table, as_column, as_table

from .located import LocatedDesign, align_to_places

_FAR_OUT = 10  # times the span of a regressor in the data

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


def geometry_columns(design: LocatedDesign) -> list[Hashable]:
    """The columns of shapes that the formula reads, as in ``geometry.x``."""
    formula = design.sample.formula
    if formula is None:
        return []
    kinds = formula.variables.dtypes
    return [formula.labels[s] for s in formula.labels if kinds[s].name == "geometry"]


def needed_columns(design: LocatedDesign) -> list[Hashable]:
    """What a table of new places must hold, besides their geometry."""
    formula, recipe = design.sample.formula, design.recipe
    if formula is None:
        return list(recipe.names_of_x) if recipe.columns else []
    shapes = geometry_columns(design)
    return [label for label in formula.labels.values() if label not in shapes]


def are_points(design: LocatedDesign) -> bool:
    shapes = design.locations.shapes
    return shapes is None or not shapely.get_dimensions(shapes.to_numpy()).any()


def as_in_data(design: LocatedDesign, on_map: np.ndarray) -> GeometryArray:
    """Points for a formula to read, with longitudes in the data's own turn."""
    own, crs = design.locations, crs_of(design.locations)
    x, y = on_map.T
    if crs is not None and crs.is_geographic:
        east = own.on_map()[:, 0]
        x = x - 360 * np.round((x - (east.min() + east.max()) / 2) / 360)
    return gpd.points_from_xy(x, y, crs=crs)


class NewRegressors:
    """What the caller gave for some places. A missing value stays NaN.

    So is a row with an infinite value, or with a class that the fit has not seen.
    ``at_places`` marks those in ``unusable``, and lists the classes in ``unseen``.
    """

    def __init__(
        self,
        design: LocatedDesign,
        places: NewPlaces,
        geometry: GeometryLike,
        x: TableLike | None,
        offset: ColumnLike | None,
    ) -> None:
        self.unseen: dict[str, list[Hashable]] = {}
        self.unusable = np.zeros(len(places.labels), bool)
        self.design, self._places, self._offset = design, places, offset
        self._formula, self._is_from_x = design.sample.formula, x is not None
        if isinstance(x, pd.DataFrame):
            x = self._in_order(x)
        self._tables = [t for t in (x, geometry) if isinstance(t, pd.DataFrame)]
        self._given = x
        if x is None and isinstance(geometry, gpd.GeoDataFrame):
            self._given = geometry
        elif x is None and geometry_columns(design) and not needed_columns(design):
            self._given = pd.DataFrame(index=places.labels)
            self._tables.append(self._given)

    def at_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The regressors, with any constant, and the offset."""
        shapes, places = None, self._places
        if geometry_columns(self.design):
            if are_points(self.design) or places.shapes is None:
                shapes = as_in_data(self.design, places.locations.on_map())
            else:
                on_map = places.conversion.shapes_on_map(places.shapes)
                shapes = gpd.array.from_shapely(on_map, crs_of(self.design.locations))
        x, offset = self._regressors(shapes), self._offsets(shapes)
        if self._formula is not None:
            # A gap in an array or in offset= is plainly missing, and not the formula's.
            made = np.isnan(x).any(axis=1) & isinstance(self._given, pd.DataFrame)
            made |= np.isnan(offset) & (self._offset is None)
            self.unusable |= made & ~self._lacks_values()
        return x, offset

    def _lacks_values(self) -> np.ndarray:
        """The places with a gap in what the caller gave for the formula."""
        gaps, needed = np.zeros(len(self.unusable), bool), needed_columns(self.design)
        for table in self._tables:
            gaps |= table.filter(needed).isna().any(axis=1).to_numpy()
        return gaps

    def within(
        self, row: int, xy: np.ndarray, own: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same at points inside one polygon, whose own values are ``own``.

        A trend in the coordinates varies among them, and all else is the polygon's.
        """
        x, offset = (np.repeat(values[[row]], len(xy), axis=0) for values in own)
        if not (geometry_columns(self.design) and are_points(self.design)):
            return x, offset
        assert self._formula is not None
        shapes = as_in_data(self.design, self._places.conversion.to_map(xy))
        rows = np.full(len(xy), row)
        if isinstance(self._given, pd.DataFrame):
            table = self._with_shapes(self._given.iloc[rows], shapes)
            x = self.design.regressors(self._columns(table).to_numpy())
        if (source := self._offset_table()) is not None:
            table = self._with_shapes(source.iloc[rows], shapes)
            offset = np.asarray(self._formula.offset(table, self.unseen), float)
        return x, offset

    def _in_order(self, values: Labelled, name: str = "x") -> Labelled:
        """Labelled rows in the order of the places."""
        places = self._places.locations
        if places.index is None or places.index.equals(values.index):
            return values
        rows = align_to_places(places, values.index, len(values), name)
        return values.iloc[np.argsort(rows.positions)]

    def _with_shapes(
        self, table: pd.DataFrame, shapes: GeometryArray | None
    ) -> pd.DataFrame:
        if shapes is None:
            return table
        self._require_rows(len(table), len(shapes), "x")
        table = pd.DataFrame(table).copy()
        for label in geometry_columns(self.design):
            table[label] = shapes
        return table

    def _regressors(self, shapes: GeometryArray | None) -> np.ndarray:
        recipe, given, count = self.design.recipe, self._given, len(self._places.labels)
        names = recipe.names_of_x
        if not self._is_from_x and not recipe.columns:
            return self.design.regressors(np.empty((count, 0)))
        if given is None:
            raise ValueError(
                f"The model has the regressors {some(names)}. Pass their values at the "
                "new places as x."
            )
        if isinstance(given, pd.DataFrame):
            given = self._columns(self._with_shapes(given, shapes))
        elif isinstance(given, pd.Series):
            given = self._in_order(given)
        table = as_table(given, "x", dates=True)
        if table.values.shape != (count, len(names)):
            raise ValueError(
                f"x must have a row for each of the {count} places and a column "
                f"for each of {some(names)}, not shape {table.values.shape}."
            )
        return self.design.regressors(self._finite_or_missing(table))

    def _columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._formula is not None:
            return self._formula.apply(frame, self.unseen)
        names, frame = self.design.recipe.names_of_x, frame.rename(columns=str)
        if self._is_from_x and not set(names) & set(frame) and names[:1] == ["var_1"]:
            return frame
        if absent := [name for name in names if name not in frame]:
            raise ValueError(
                f"The new places lack the columns {some(absent)}. Add them, or pass x"
                " as an array."
            )
        return frame[names]

    def _offset_table(self) -> pd.DataFrame | None:
        """The table on which the formula's offset is evaluated, if it is."""
        formula = self._formula
        if self._offset is not None or formula is None or formula.offsets is None:
            return None
        complete = list(filter(formula.has_offset_columns, self._tables))
        return next(iter(complete + self._tables), None)

    def _offsets(self, shapes: GeometryArray | None) -> np.ndarray:
        offset, count = self._offset, len(self._places.labels)
        if self.design.sample.offset is None:
            if offset is not None:
                raise ValueError("The model was fitted without an offset. Pass none.")
            return np.zeros(count)
        if self._formula is not None and (table := self._offset_table()) is not None:
            table = self._with_shapes(table, shapes)
            offset = self._formula.offset(table, self.unseen)
        elif offset is None:
            raise ValueError(
                "The model has an offset. Pass its values at the new places as offset=."
            )
        elif isinstance(offset, int | float | np.number):
            offset = np.full(count, offset)
        elif isinstance(offset, pd.Series | pd.DataFrame):
            offset = self._in_order(offset, "offset")
        column = as_column(offset, "offset")
        self._require_rows(len(column), count, "offset")
        return self._finite_or_missing(column)[:, 0]

    @staticmethod
    def _require_rows(rows: int, places: int, name: str) -> None:
        if rows != places:
            raise ValueError(
                f"{name} must have a row for each of the {places} places, not {rows}."
            )

    def _finite_or_missing(self, table: Table) -> np.ndarray:
        infinite = np.isinf(table.values)
        self.unusable |= infinite.any(axis=1)
        return np.where(infinite, np.nan, table.values)


def extrapolation_cautions(design: LocatedDesign, x: np.ndarray) -> list[Caution]:
    """Of complete rows of regressors that are nothing like those of the fit."""
    fitted = design.regressors(design.sample.x)
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    is_far = np.maximum(low - x, x - high) > _FAR_OUT * (high - low)
    return [
        Caution(
            AnisoWarning,
            f"At some new places {design.recipe.names[column]} is far outside what was"
            f" fitted, such as {x[is_far[:, column], column][0]:g} against"
            f" {low[column]:g} to {high[column]:g}.",
            "Check its unit. If that is a code for a missing value, make it NaN.",
        )
        for column in np.flatnonzero(is_far.any(axis=0))
    ]
