"""A regression on places, with no weights: its data, and new places to predict at."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import Transformer
from pyproj.exceptions import ProjError

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import Caution, DroppedDataWarning
from pysal_aniso.geometry.locations import Locations, coordinate_cautions, locate
from pysal_aniso.inputs.labels import Alignment, check_match, match, require_unique
from pysal_aniso.inputs.values import as_column, as_table

from .regressors import Recipe, basic_recipe
from .sample import Sample, read_sample


@dataclass(frozen=True, eq=False)
class LocatedDesign:
    """The complete units, in the order of the geometry."""

    sample: Sample
    locations: Locations
    recipe: Recipe
    dropped: pd.Index
    cautions: list[Caution]

    def regressors(self, x: np.ndarray) -> np.ndarray:
        constant = np.ones((len(x), int(self.recipe.constant)))
        return np.hstack([constant, x[:, self.recipe.columns]])

    def new_places(self, geometry: Any) -> Locations:
        """Further places, in the coordinates of ``locations``."""
        new, own = locate(geometry), self.locations
        xy, source, target = new.on_map(), _crs(new), _crs(own)
        if source is not None and target is not None and source != target:
            try:
                move = Transformer.from_crs(source, target, always_xy=True).transform
                xy = np.column_stack(move(*xy.T.tolist()))
            except ProjError:  # a local grid is tied to no other CRS
                xy = np.full_like(xy, np.nan)
        xy = own.frame.from_map(xy)
        if not np.isfinite(xy).all():
            raise ValueError(
                "Some of the places to predict at have no coordinates in the CRS of "
                "the data. Check their own CRS."
            )
        return Locations(xy, own.frame, new.index)

    def new_regressors(self, geometry: Any, x: Any, places: Locations) -> np.ndarray:
        """The regressors at further places, from ``x`` or the geometry's columns."""
        names = self.recipe.names_of_x
        if x is None and not self.recipe.columns:
            return self.regressors(np.empty((len(places), 0)))
        if x is None and not isinstance(geometry, gpd.GeoDataFrame):
            raise ValueError(
                f"The model has the regressors {some(names)}. Pass their values at the "
                "new places as x."
            )
        given = geometry if x is None else x
        if self.sample.formula and isinstance(given, pd.Series):
            given = given.to_frame()
        if isinstance(given, pd.DataFrame):
            given = self._columns(given, by_position=x is not None)
        table = as_table(given, "x", dates=True)
        if table.values.shape != (len(places), len(names)):
            raise ValueError(
                f"x must have a row for each of the {len(places)} places and a column "
                f"for each of {some(names)}, not shape {table.values.shape}."
            )
        table.require_finite("Fill or drop them.")
        values, index = table.values, places.index
        if (
            table.index is not None
            and index is not None
            and not index.equals(table.index)
        ):
            values = _align(places, table.index, len(table), "x").to_weights(values)
        return self.regressors(values)

    def new_offset(
        self, geometry: Any, x: Any, offset: Any, places: Locations
    ) -> np.ndarray | float:
        """The offset at further places: as given, or from the formula's columns."""
        if self.sample.offset is None:
            if offset is not None:
                raise ValueError("The model was fitted without an offset. Pass none.")
            return 0.0
        formula = self.sample.formula
        if offset is None and formula is not None and formula.offsets is not None:
            given = x.to_frame() if isinstance(x, pd.Series) else x
            tables = [t for t in (given, geometry) if isinstance(t, pd.DataFrame)]
            complete = [table for table in tables if formula.has_offset_columns(table)]
            if tables:
                offset = formula.offset((complete or tables)[0])
        if offset is None:
            raise ValueError(
                "The model has an offset. Pass its values at the new places as offset=."
            )
        if isinstance(offset, int | float | np.number):
            offset = np.full(len(places), offset)
        column = as_column(offset, "offset")
        column.require_finite()
        values, index = column.values[:, 0], column.index
        if (
            index is not None
            and places.index is not None
            and index.equals(places.index)
        ):
            return values
        return _align(places, index, len(values), "offset").to_weights(values)

    def _columns(self, frame: pd.DataFrame, by_position: bool) -> pd.DataFrame:
        if self.sample.formula is not None:
            return self.sample.formula.apply(frame)
        names, frame = self.recipe.names_of_x, frame.rename(columns=str)
        if by_position and not set(names) & set(frame) and names[:1] == ["var_1"]:
            return frame
        _require_columns(frame, names)
        return frame[names]


def _require_columns(frame: pd.DataFrame, names: list[str]) -> None:
    if absent := [name for name in names if name not in frame]:
        raise ValueError(
            f"The new places lack the columns {some(absent)}. Add them, or pass x as "
            "an array."
        )


def _crs(locations: Locations) -> Any:
    return None if locations.shapes is None else locations.shapes.crs


def _align(
    locations: Locations,
    index: pd.Index | None,
    rows: int,
    name: str,
    rule: str | None = None,
) -> Alignment:
    """By label where both have labels, and otherwise by position."""
    ids = locations.index
    check_match(rule)
    if ids is None or rule == "position":
        fits = index is not None and rows == len(locations)
        ids = index if fits else pd.RangeIndex(len(locations))
    else:
        require_unique(ids, "geometry")
    return match(index, rows, ids, name, against="the geometry", exact=rule == "label")


def read_located(
    y: Any,
    x: Any,
    locations: Locations,
    constant: bool,
    missing: str,
    name_y: str | None,
    name_x: Any,
    rule: str | None,
    *,
    offset: Any = None,
    trials: Any = None,
    family: str = "gaussian",
) -> LocatedDesign:
    """Check y and x, match them to the places, and drop what was asked."""
    align = partial(_align, locations)
    whole = read_sample(
        y,
        x,
        [],
        missing,
        name_y,
        name_x,
        match=rule,
        align=align,
        offset=offset,
        trials=trials,
        family=family,
    )
    gaps = whole.incomplete
    sample, dropped = whole.subset(~gaps), whole.labels(gaps)
    recipe, cautions = basic_recipe(sample.x, sample.names_of_x, constant)
    if gaps.any():
        locations = locations.take(np.flatnonzero(~gaps))
        fact = f"Dropped {counted(gaps.sum(), 'unit')} with missing values"
        cautions.append(Caution(DroppedDataWarning, f"{fact}: {some(dropped)}."))
    design = LocatedDesign(sample, locations, recipe, dropped, cautions)
    if len(sample.y) <= len(recipe.names) + 6:
        raise ValueError(
            f"Too few rows: {len(sample.y)} for {len(recipe.names)} coefficients and "
            "the six parameters of a field. Use more units or fewer regressors."
        )
    sample.require_model(design.regressors(sample.x), recipe.names)
    return replace(design, cautions=cautions + coordinate_cautions(locations))
