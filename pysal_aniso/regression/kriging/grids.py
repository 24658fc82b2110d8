"""The cells of a raster: laid over the data, or read from another raster."""

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, CoordinateWarning, Noted
from pysal_aniso.geometry.new_places import crs_of
from pysal_aniso.inputs.options import check_number
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.design.new_regressors import needed_columns

if TYPE_CHECKING:
    from rasterio import DatasetReader

    RasterLike: TypeAlias = str | os.PathLike[str] | DatasetReader


class RasterGrid(NamedTuple):
    height: int
    width: int
    transform: tuple[float, ...]  # GDAL's six numbers, in rasterio's order
    crs: CRS | None
    read: Callable[[slice], pd.DataFrame] | None = None  # the bands of some rows

    def centres(self, rows: slice) -> np.ndarray:
        down, across = np.mgrid[rows, : self.width].reshape(2, -1) + 0.5
        a, b, c, d, e, f = self.transform
        return np.column_stack([a * across + b * down + c, d * across + e * down + f])


def own_grid(design: LocatedDesign, cell: float | None) -> RasterGrid:
    """Square cells over the data, whose edges are whole multiples of their size."""
    if needed := needed_columns(design):
        raise ValueError(
            f"The model needs {some(needed)} in every cell. Pass like=, a raster with a"
            " band of each, or call predict on a grid of your own."
        )
    own = design.locations.unwrapped()
    corners = own.on_map()
    if own.shapes is not None:
        corners = shapely.total_bounds(own.shapes.to_numpy()).reshape(2, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    if cell is None:
        cell = _round_size((high - low).max(), len(own))
    cell = float(check_number("cell", cell, 0))
    first = np.floor(low / cell)
    width, height = (int(count) for count in np.floor(high / cell) + 1 - first)
    west, north = cell * first[0], cell * (first[1] + height)
    return RasterGrid(height, width, (cell, 0, west, 0, -cell, north), crs_of(own))


def _round_size(side: float, places: int) -> float:
    """1, 2 or 5 times a power of ten, which gives 200 to 2,500 cells a side."""
    rough = side / np.clip(4 * np.sqrt(places), 200, 1000)
    power = 10.0 ** np.floor(np.log10(rough))
    return max((f * power for f in (1, 2, 5) if f * power <= rough), default=power)


def path_of(like: "RasterLike") -> Path:
    if isinstance(like, str | os.PathLike):
        return Path(like)
    if hasattr(like, "dataset_mask"):
        return Path(like.name)
    raise TypeError(
        f"like must be the path of a raster, not this {type(like).__name__}. For a"
        " table of places, call predict."
    )


@contextmanager
def opened(rasterio: ModuleType, like: "RasterLike") -> Iterator["DatasetReader"]:
    """``like`` as a dataset. One that is already open stays so."""
    if hasattr(like, "dataset_mask"):
        yield like
        return
    path = Path(like)
    if not path.exists():
        raise FileNotFoundError(f"The raster {path} does not exist.")
    try:
        with rasterio.Env(), rasterio.open(path) as raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise ValueError(
            f"Cannot read {path.name} as a raster. It may be damaged or in another"
            " format: save it again as a GeoTIFF."
        ) from error


def grid_like(design: LocatedDesign, raster: "DatasetReader") -> Noted[RasterGrid]:
    name = Path(raster.name).name
    if raster.transform.is_identity or not raster.count:
        raise ValueError(
            f"{name} is no grid of cells on a map: it has control points, several grids"
            f" or no place at all. Make it one with: gdalwarp {name} grid.tif"
        )
    crs = CRS(raster.crs.to_wkt()) if raster.crs else None
    own = crs_of(design.locations)
    bands, cautions = _bands(needed_columns(design), raster, name)
    if (crs is None) != (own is None):
        lacking = name if crs is None else "The data's geometry"
        fact = f"{lacking} has no CRS, so it was taken to have that of the other."
        cautions.append(Caution(CoordinateWarning, fact, "Give both their own CRS."))

    def read(rows: slice) -> pd.DataFrame:
        window, columns = ((rows.start, rows.stop), (0, raster.width)), {}
        for label, band in (bands or {"mask": 1}).items():
            stored = raster.read(band, window=window, masked=True).astype(float)
            values = stored.filled(np.nan).ravel()
            columns[label] = values * raster.scales[band - 1] + raster.offsets[band - 1]
        return pd.DataFrame(columns)

    transform = tuple(raster.transform)[:6]
    grid = RasterGrid(raster.height, raster.width, transform, crs or own, read)
    return grid, cautions


def _bands(
    needed: list[Hashable], raster: "DatasetReader", name: str
) -> Noted[dict[Hashable, int]]:
    """The band of each column: by its description, as ``band2``, or else in order."""
    texts = [(text or "").strip() for text in raster.descriptions]
    numbers = {f"band{band}": band for band in raster.indexes}
    numbers |= {t: band for band, t in enumerate(texts, 1) if texts.count(t) == 1}
    if all(str(label) in numbers for label in needed):
        return {label: numbers[str(label)] for label in needed}, []
    if len(needed) != len(texts) or (len(texts) > 1 and any(texts)):
        raise ValueError(
            f"The model needs {some(needed, 20)}, but the bands of {name} are"
            f" {some((text or f'band{at}' for at, text in enumerate(texts, 1)), 20)}."
            " Give each band the name of its column as its description."
        )
    bands = {label: band for band, label in enumerate(needed, 1)}
    if texts == [""]:
        return bands, []
    fact = (
        f"The bands of {name} are not named as the model's columns are, and were taken"
        f" in order as {some(needed, 20)}."
    )
    remedy = "Give each band the name of its column as its description."
    return bands, [Caution(AnisoWarning, fact, remedy)]
