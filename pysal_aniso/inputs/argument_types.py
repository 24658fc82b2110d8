"""The types of arguments that many public calls share."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import geopandas as gpd
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from numpy.typing import ArrayLike
from scipy import sparse
from shapely import Point

WeightsLike: TypeAlias = W | Graph | sparse.sparray | sparse.spmatrix
GeometryLike: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | pd.DataFrame | ArrayLike
ColumnLike: TypeAlias = pd.Series | ArrayLike
TableLike: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
# The names of columns, or tables in the layout of the panel: one, a list or a dict.
PanelRegressors: TypeAlias = TableLike | Iterable[TableLike] | Mapping[str, TableLike]
# Degrees for each unit or for all, the name of a column of them, or a point to face.
ReferenceLike: TypeAlias = ColumnLike | str | float | Point | gpd.GeoSeries
# True for all units, False for none, or the labels of some.
UnitChoice: TypeAlias = bool | Hashable | Iterable[Hashable]
