"""The types of arguments that many public calls share."""

from collections.abc import Hashable, Iterable
from typing import TypeAlias

import geopandas as gpd
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from numpy.typing import ArrayLike
from scipy import sparse

WeightsLike: TypeAlias = W | Graph | sparse.sparray | sparse.spmatrix
GeometryLike: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | pd.DataFrame | ArrayLike
ColumnLike: TypeAlias = pd.Series | ArrayLike
TableLike: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
# True for all units, False for none, or the labels of some.
UnitChoice: TypeAlias = bool | Hashable | Iterable[Hashable]
