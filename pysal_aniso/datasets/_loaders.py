"""Readers of the bundled CSV files."""

from importlib.resources import files

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from pysal_aniso.inputs.neighbours import Neighbours


def load_turnout() -> tuple[gpd.GeoDataFrame, Graph]:
    """Turnout in the 1980 US presidential election, for 3,107 counties.

    From ``elect80`` in the R package spData 2.2.1 (CC0), after Pace and Barry (1997).

    Returns
    -------
    counties : GeoDataFrame
        Points in longitude and latitude, indexed by FIPS code, with ``pc_turnout``,
        ``pc_college``, ``pc_homeownership`` and ``pc_income``.
    w : Graph
        Queen contiguity, row-standardised. Four counties are islands.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> len(counties), w.n
    (3107, 3107)
    """
    counties = _points(
        _read("turnout_1980", dtype={"fips": str}).set_index("fips"), 4326
    )
    pairs = _read("turnout_1980_neighbours", dtype=str)
    ends = (counties.index.get_indexer(pairs[end]) for end in "ab")
    return counties, _graph(counties.index, *ends).transform("r")


def load_wheat() -> tuple[gpd.GeoDataFrame, Graph]:
    """Mercer and Hall's (1911) wheat yields on a field of 20 x 25 plots.

    From ``wheat`` in the R package spData 2.2.1 (CC0), as printed in Cressie (1993).

    Returns
    -------
    plots : GeoDataFrame
        Points with the grain ``yield``. ``lon`` and ``lat`` are planar coordinates
        within the field, and the CRS says so.
    w : Graph
        Binary rook contiguity.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> round(float(plots["yield"].mean()), 2)
    3.95
    """
    plots = _points(_read("wheat"), 'LOCAL_CS["Wheat field",UNIT["metre",1]]')
    column, row = (np.unique(plots[c], return_inverse=True)[1] for c in ("lon", "lat"))
    cell = np.empty((row.max() + 1, column.max() + 1), dtype=int)
    cell[row, column] = np.arange(len(plots))
    first = np.concatenate([cell[:-1].ravel(), cell[:, :-1].ravel()])
    second = np.concatenate([cell[1:].ravel(), cell[:, 1:].ravel()])
    return plots, _graph(plots.index, first, second)


def load_world() -> gpd.GeoDataFrame:
    """Population and area of 167 countries.

    From ``world`` in the R package spData 2.2.1 (CC0): Natural Earth and World Bank.

    Returns
    -------
    GeoDataFrame
        The centroid of each country's largest polygon, in longitude and latitude,
        indexed by country, with ``population`` and ``area_km2``.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> len(aniso.datasets.load_world())
    167
    """
    return _points(_read("world").set_index("country"), 4326)


def _read(name: str, dtype: type | dict[str, type] | None = None) -> pd.DataFrame:
    with (files("pysal_aniso.datasets") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file, dtype=dtype)


def _points(frame: pd.DataFrame, crs: int | str) -> gpd.GeoDataFrame:
    points = gpd.points_from_xy(frame["lon"], frame["lat"])
    return gpd.GeoDataFrame(frame, geometry=points, crs=crs)


def _graph(ids: pd.Index, first: np.ndarray, second: np.ndarray) -> Graph:
    half = sparse.csr_array((np.ones(len(first)), (first, second)), (len(ids),) * 2)
    matrix = half + half.T
    return Neighbours(matrix, ids).export(matrix)
