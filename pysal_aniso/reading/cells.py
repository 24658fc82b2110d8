"""A grid as a table: a column a variable, and a row for each cell and time."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from pysal_aniso._display import counted
from pysal_aniso._limits import MOST_CELLS, MOST_CELLS_READ, TooLargeError
from pysal_aniso.inputs.missing_codes import without_codes

from .source import FileTable, Request, file_rows


class Steps(NamedTuple):
    """The values along an axis, and each as the option ``layer`` takes it."""

    name: str
    values: pd.Index
    texts: list[str]
    is_time: bool


class Grid(NamedTuple):
    place: Callable[[np.ndarray, np.ndarray], tuple]  # rows and columns as x and y
    crs: pyproj.CRS | None
    time: Steps | None = None


def check_size(name: str, count: int, is_read: bool) -> None:
    most, which = (MOST_CELLS, " with data") if is_read else (MOST_CELLS_READ, "")
    if count > most:
        raise TooLargeError(
            f"{name} is too large: it has {count:,} cells{which}, counted at each time,"
            f" and the limit is {most:,}{which}. Clip it, take one time, or make it"
            f" {np.ceil(np.sqrt(count / MOST_CELLS)):.0f} times as coarse, as with"
            " rio warp --res."
        )


def coded_cells(stored: np.ndarray, name: str, request: Request) -> np.ndarray:
    """Where packed numbers hold a code such as -9999, which unpacking would hide."""
    flat, rows = stored.ravel(), pd.RangeIndex(stored.size)
    cleaned = without_codes(name, flat, rows, request.missing_codes)[0]
    if (coded := np.isnan(cleaned) & ~np.isnan(flat)).any():
        request.notes.append(
            f"{name} is stored as {flat[coded][0]:g} in {counted(coded.sum(), 'cell')},"
            " a code for a missing value. It was read as missing."
        )
    return coded.reshape(stored.shape)


def cell_table(
    name: str,
    values: dict[str, np.ndarray],
    names: Iterable[str],
    grid: Grid,
    request: Request,
) -> FileTable:
    """``values``, of some of the ``names``, are times x rows x columns or NaN."""
    filled = [np.isfinite(own) for own in values.values()]
    known = (np.any if request.reads_all else np.all)(filled, axis=0)
    check_size(name, count := int(known.sum()), is_read=True)
    if not count:
        raise ValueError(f"No cell of {name} has data in every variable that is used.")
    if count < known.size:
        gone = counted(known.size - count, "cell" if grid.time is None else "value")
        request.notes.append(f"Left out {gone} with no data.")
    # Variables that were not read keep their names, for messages.
    columns: dict[str, object] = dict.fromkeys(names)
    aliases = {f"band{at}": own for at, own in enumerate(columns, 1)}
    columns |= {own: cells[known] for own, cells in values.items()}
    steps, rows, across = np.nonzero(known)
    labels = [f"row {r} column {c}" for r, c in zip(rows + 1, across + 1)]
    panel = None
    if (time := grid.time) is not None:
        panel, aliases["time"] = ("cell", time.name), time.name
        columns |= {"cell": labels, time.name: time.values[steps]}
        labels = [f"{cell} at {time.texts[step]}" for cell, step in zip(labels, steps)]
        request.notes.append(
            f"{name} was read as a panel of {len(known):,} times, from {time.texts[0]}"
            f" to {time.texts[-1]}."
        )
    points = gpd.points_from_xy(*grid.place(rows, across), crs=grid.crs)
    table = gpd.GeoDataFrame(columns, file_rows(labels), geometry=points)
    absent = ()
    if 0 < (empty := ~known.any(axis=0)).sum() <= MOST_CELLS:
        x, y = grid.place(*np.nonzero(empty))
        absent = gpd.points_from_xy(x, y)[np.isfinite(x)]
    return FileTable(name, table, aliases=aliases, absent=absent, panel=panel)
