"""The units and the periods of a table that has a row for each of both."""

from collections.abc import Hashable

import geopandas as gpd
import numpy as np

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.inputs.panels import long_keys, read_rows

from .reading import has_geometry


class LongTable:
    """``units`` has each unit's shape, in the order of the table."""

    def __init__(
        self, data: gpd.GeoDataFrame, unit: Hashable, period: Hashable
    ) -> None:
        self.long = long = read_rows(long_keys(data, unit, period, "data"), "data")
        assumed = long.check_time_order()
        located = has_geometry(data)
        shapes = data[[data.active_geometry_name]].set_axis(long.keys.droplevel(1))
        units = shapes.iloc[np.argsort(~located, kind="stable")]
        self.units = units[~units.index.duplicated()].reindex(shapes.index.unique())
        self.notes = [*long.cautions, *assumed, *_moved(shapes[located])]
        self.notes += _renamed(self.units, long.rows >= 0)


def _renamed(units: gpd.GeoDataFrame, has_row: np.ndarray) -> list[Caution]:
    """Units at one place that never share a period are likely one, misspelt."""
    corners = units.bounds.reset_index(drop=True).dropna()
    corners = corners[corners.duplicated(keep=False)]
    twins = [
        tuple(units.index[place.index])
        for _, place in corners.groupby(list(corners))
        if has_row[place.index].sum(axis=0).max() == 1
    ]
    fact = (
        f"The units {some(twins, 3)} stand at one place and never share a period, but"
        " count as different units."
    )
    remedy = "If they are the same, give them one id."
    return [Caution(AnisoWarning, fact, remedy)] if twins else []


def _moved(shapes: gpd.GeoDataFrame) -> list[Caution]:
    corners = shapes.bounds.groupby(level=0)
    moved = (corners.max() > corners.min()).any(axis=1)
    fact = (
        f"The geometry of units {some(moved.index[moved])} changes between periods."
        " That of each one's first row is used."
    )
    return [Caution(AnisoWarning, fact)] if moved.any() else []
