"""``read``, and xarray's objects as the data of an analysis."""

import os
import sys
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import pyproj

from pysal_aniso._warnings import AnisoWarning, Caution, announce
from pysal_aniso.inputs.missing_codes import MissingCodes

from .reader import Reader


def read(
    path: str | os.PathLike[str],
    formula: str | None = None,
    *,
    id: str | None = None,
    period: str | None = None,
    boundaries: str | os.PathLike[str] | None = None,
    on: str | tuple[str, str] | None = None,
    coords: Sequence[str] | None = None,
    crs: str | int | pyproj.CRS | None = None,
    layer: str | Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    missing_codes: MissingCodes = "auto",
) -> gpd.GeoDataFrame:
    """Read a map, a grid or a table as the command does, with its types settled.

    What had to be assumed or left out comes as warnings. Where the file is ambiguous,
    an error names the option that settles it.

    Parameters
    ----------
    path : str or Path
    formula : str, optional
        Read only its columns, under the names that it gives them.
    id, period : str, optional
        The column that names the units, and for a long table that of the periods. A
        NetCDF file with several times is long, with the columns ``cell`` and ``time``.
    boundaries : str or Path, optional
        A map, or a table with coordinates, to which the table is joined.
    on : str or (str, str), optional
        The ids to join on: the table's column, then that of the boundaries.
    coords : (str, str), optional
        The x and the y column, if they have none of the usual names.
    crs : optional
        In place of the file's own, or ``"planar"``.
    layer : str or list of str, optional
        A layer, a sheet, a file in a zip, or a time or level such as ``"plev=850"``.
    encoding : str, optional
    decimal : {"point", "comma"}, optional
    dates : {"dmy", "mdy", "ymd"}, optional
    missing_codes : "auto" or list of float
        For the stored numbers of packed grids. The analysis sees to all other codes.
    """
    layers = layer if isinstance(layer, list | tuple) else [layer]
    reader = Reader(
        formula,
        id,
        period,
        None if boundaries is None else Path(boundaries).expanduser(),
        on,
        coords,
        crs,
        [str(own) for own in layers if own is not None],
        encoding,
        decimal,
        dates,
        missing_codes,
    )
    data = reader.read(Path(path).expanduser())
    announce(Caution(AnisoWarning, note) for note in reader.notes)
    return data


class Located(NamedTuple):
    data: gpd.GeoDataFrame
    unit: Hashable | None
    period: Hashable | None
    absent: Sequence  # the points of cells that have no data
    notes: list[Caution]


def as_dataset(
    data: object,
    formula: str,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    missing_codes: MissingCodes = "auto",
) -> Located:
    """An xarray Dataset or DataArray as its file would be read. Other data stay."""
    xarray = sys.modules.get("xarray")  # a caller who has one has imported it
    if xarray is None or not isinstance(data, xarray.Dataset | xarray.DataArray):
        return Located(data, unit, period, (), [])
    if unit is not None or period is not None:
        raise ValueError(
            "An xarray object names its own cells and times. Leave out unit and period."
        )
    reader = Reader(formula, missing_codes=missing_codes)
    frame = reader.read(data)
    notes = [Caution(AnisoWarning, note) for note in reader.notes]
    return Located(frame, reader.id, reader.period, reader.absent, notes)
