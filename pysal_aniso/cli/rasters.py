"""A raster as a table: a point for each cell with data, and a column for each band."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from pysal_aniso._display import counted

from .source import FileRequest, FileTable, file_rows, import_optional, unreadable

Placing = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]

MOST_CELLS = 1_000_000  # with data
_USUAL_NO_DATA = -999, -9999, -99999, -32767, -32768, 65535


def read_raster(path: Path, request: FileRequest) -> FileTable:
    rasterio = import_optional("rasterio", "raster", path)
    try:
        # Within an Env, what GDAL says goes to a log and not to the terminal.
        with rasterio.Env(), rasterio.open(path) as raster:
            return _cells(path.name, raster, request)
    except gdal_errors() as error:
        raise unreadable(path, "a raster") from error


def gdal_errors() -> tuple[type[Exception], ...]:
    """In rasterio 1.3, these have no base in common."""
    from rasterio import errors

    return errors.RasterioError, errors.RasterioIOError, errors.CRSError


def most_read() -> int:
    """How many values may be read, in the hope that most are no data."""
    return 50 * MOST_CELLS


def _cells(name: str, raster: Any, request: FileRequest) -> FileTable:
    names = _band_names(raster)
    aliases = {f"band{band}": own for band, own in names.items()}
    bands = [b for b in names if raster.colorinterp[b - 1].name != "alpha"]
    used = [b for b in bands if any(map(request.wants, (names[b], f"band{b}")))]
    size = raster.width * raster.height
    if size > most_read():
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
        request.notes.extend(undeclared(stored, f"{names[band]} of {name}"))
        scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
        columns[names[band]] = stored * scale + offset
    rows, across = np.nonzero(known)
    labels = file_rows(f"row {r} column {c}" for r, c in zip(rows + 1, across + 1))
    place, crs = _placing(name, raster, request.notes)

    def centres(rows: np.ndarray, across: np.ndarray) -> Any:
        return gpd.points_from_xy(*place(rows + 0.5, across + 0.5))

    table = gpd.GeoDataFrame(columns, labels, geometry=centres(rows, across), crs=crs)
    absent = centres(*np.nonzero(~known)) if size - count <= MOST_CELLS else ()
    return FileTable(name, table, aliases=aliases, absent=absent)


def _placing(name: str, raster: Any, notes: list[str]) -> tuple[Placing, str | None]:
    """How rows and columns become x and y, and the CRS of those."""
    a, b, c, d, e, f = raster.transform[:6]
    crs = raster.crs
    if raster.transform.is_identity:
        points, own_crs = raster.gcps
        if points:
            in_degrees = bool(own_crs) and own_crs.is_geographic
            place = _by_control_points(name, points, in_degrees, notes)
            return place, own_crs.to_wkt() if own_crs else None
        if raster.rpcs or raster.tags(ns="GEOLOCATION"):
            raise ValueError(
                f"{name} is placed by a model of its sensor, so its top need not be"
                f" north. Put it on a map first, with: gdalwarp {name} mapped.tif"
            )
        e = -1  # rows run down the picture
        notes.append(
            f"{name} does not say where it lies, so its top was taken for north."
        )

    def affine(rows: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return a * across + b * rows + c, d * across + e * rows + f

    return affine, crs.to_wkt() if crs else None


def _by_control_points(
    name: str, points: list[Any], in_degrees: bool, notes: list[str]
) -> Placing:
    """The polynomial of lowest degree that meets the points to within half a cell."""
    cells = np.array([(point.row, point.col) for point in points])
    xy = np.array([(point.x, point.y) for point in points])
    if in_degrees and np.ptp(xy[:, 0] % 360) < min(np.ptp(xy[:, 0]), 180):
        xy[:, 0] %= 360  # they lie on both sides of the date line
    centre, size = cells.mean(axis=0), np.abs(cells).max() + 1

    def powers(rows: np.ndarray, across: np.ndarray, degree: int) -> np.ndarray:
        u, v = (rows - centre[0]) / size, (across - centre[1]) / size
        pairs = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        return np.column_stack([u**i * v**j for i, j in pairs])

    slopes, _, rank, _ = np.linalg.lstsq(
        powers(cells[:, 0], cells[:, 1], 1), xy, rcond=1e-9
    )
    if rank < 3 or np.linalg.matrix_rank(slopes[1:]) < 2:
        raise ValueError(
            f"The control points of {name} do not place it: it needs three that are"
            " not on one line. Georeference it again in a GIS."
        )
    for degree in 1, 2, 3:
        terms = powers(cells[:, 0], cells[:, 1], degree)
        own, _, rank, _ = np.linalg.lstsq(terms, xy, rcond=1e-9)
        # A curve that must pass through every point says nothing of its own error.
        if degree > 1 and (rank < terms.shape[1] or len(xy) <= rank):
            break
        best, coefficients = degree, own
        errors = size * (terms @ own - xy) @ np.linalg.inv(slopes[1:])
        if (misfit := np.hypot(*errors.T).max()) <= 0.5:
            break
    note = f"{name} was placed by its {len(points)} control points"
    if misfit > 0.5:
        note += f", but misses some by up to {misfit:.1f} cells. Check them"
    notes.append(f"{note}.")
    return lambda rows, across: tuple((powers(rows, across, best) @ coefficients).T)


def _band_names(raster: Any) -> dict[int, str]:
    """A band's description if that names it alone, and else band1, band2 and so on."""
    texts = [(text or "").strip() for text in raster.descriptions]
    taken = [*texts, "", "geometry", *(f"band{band}" for band in raster.indexes)]
    return {
        band: text if taken.count(text) == 1 else f"band{band}"
        for band, text in zip(raster.indexes, texts)
    }


def undeclared(values: np.ndarray, band: str) -> list[str]:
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
