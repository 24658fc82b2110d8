"""A raster as a table: a point for each cell with data, and a column for each band."""

import math
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from pysal_aniso._display import counted

from .source import Request, Source, file_rows, optional, unreadable

MOST_CELLS = 1_000_000  # with data
_MOST_READ = 50  # times as many, in the hope that most have none
_USUAL_NO_DATA = -999, -9999, -99999, -32767, -32768, 65535


def read_raster(path: Path, request: Request) -> Source:
    rasterio = optional("rasterio", "raster", path)
    try:
        # Within an Env, what GDAL says goes to a log and not to the terminal.
        with rasterio.Env(), rasterio.open(path) as raster:
            return _cells(path.name, raster, request)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise unreadable(path, "a raster") from error


def _cells(name: str, raster: Any, request: Request) -> Source:
    names = _band_names(raster)
    aliases = {f"band{band}": own for band, own in names.items()}
    bands = [b for b in names if raster.colorinterp[b - 1].name != "alpha"]
    used = [b for b in bands if any(map(request.wants, (names[b], f"band{b}")))]
    size = raster.width * raster.height
    if size > _MOST_READ * MOST_CELLS:
        raise _too_large(name, raster, size, "")
    read = {band: raster.read(band, masked=True) for band in used or bands[:1]}
    known = np.ones(raster.shape, bool)
    for values in read.values():
        if np.iscomplexobj(values):
            raise ValueError(f"{name} holds complex numbers. Save a real band of it.")
        known &= ~np.ma.getmaskarray(values) & np.isfinite(values.data)
    count = int(known.sum())
    if count > MOST_CELLS:
        raise _too_large(name, raster, count, " with data")
    if not count:
        raise ValueError(f"No cell of {name} has data in every band that is used.")
    if count < size:
        request.notes.append(
            f"Left out {counted(size - count, 'cell')} of {name} with no data."
        )
    # Bands that were not read keep their names, for messages.
    columns: dict[str, Any] = dict.fromkeys(names[band] for band in bands)
    for band, values in read.items():
        stored = values.data[known].astype(float)
        request.notes.extend(_undeclared(stored, f"{names[band]} of {name}"))
        scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
        columns[names[band]] = stored * scale + offset
    rows, across = np.nonzero(known)
    labels = file_rows(f"row {r} column {c}" for r, c in zip(rows + 1, across + 1))
    a, b, c, d, e, f = raster.transform[:6]
    if raster.transform.is_identity:
        e = -1  # rows run down the picture
        request.notes.append(
            f"{name} does not say where it lies, so its top was taken for north."
        )

    def centres(rows: np.ndarray, across: np.ndarray) -> Any:
        x, y = across + 0.5, rows + 0.5
        return gpd.points_from_xy(a * x + b * y + c, d * x + e * y + f)

    crs = raster.crs.to_wkt() if raster.crs else None
    table = gpd.GeoDataFrame(columns, labels, geometry=centres(rows, across), crs=crs)
    absent = centres(*np.nonzero(~known)) if size - count <= MOST_CELLS else ()
    return Source(name, table, aliases=aliases, absent=absent)


def _band_names(raster: Any) -> dict[int, str]:
    """A band's description if that names it alone, and else band1, band2 and so on."""
    texts = [(text or "").strip() for text in raster.descriptions]
    taken = [*texts, "", "geometry", *(f"band{band}" for band in raster.indexes)]
    return {
        band: text if taken.count(text) == 1 else f"band{band}"
        for band, text in zip(raster.indexes, texts)
    }


def _undeclared(values: np.ndarray, band: str) -> list[str]:
    return [
        f"{counted(np.sum(values == end), 'cell')} in {band} hold {end:g}, which often"
        " means no data, but the file does not say so. If it does mean that, declare"
        f" it with: rio edit-info --nodata {end!r} FILE"
        for end in sorted({float(values.min()), float(values.max())})
        if end in _USUAL_NO_DATA or abs(end) > 1e30
    ]


def _too_large(name: str, raster: Any, cells: int, which: str) -> ValueError:
    step = math.ceil(math.sqrt(cells / MOST_CELLS))
    width, height = (max(side // step, 1) for side in (raster.width, raster.height))
    return ValueError(
        f"{name} is too large: it has {cells:,} cells{which}, and the command takes"
        f" {MOST_CELLS:,}. Clip it, or make it coarser with: rio warp {name}"
        f" coarse.tif --dimensions {width} {height} --resampling average"
    )
