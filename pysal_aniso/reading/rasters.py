"""GeoTIFF and its kin, by rasterio."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .cells import Grid, cell_table, check_size, coded_cells
from .source import FileTable, Request, import_optional, opening

if TYPE_CHECKING:
    from rasterio import DatasetReader


def read_raster(path: Path, request: Request) -> FileTable:
    rasterio = import_optional("rasterio", "raster", path)
    errors = rasterio.errors.RasterioError, rasterio.errors.CRSError
    # Within an Env, what GDAL says goes to a log and not to the terminal.
    with opening(path, *errors), rasterio.Env(), rasterio.open(path) as raster:
        check_size(path.name, raster.width * raster.height, is_read=False)
        texts = [(text or "").strip() for text in raster.descriptions]
        taken = [*texts, "", "geometry", *(f"band{band}" for band in raster.indexes)]
        names, opaque = {}, True
        for band, text, colour in zip(raster.indexes, texts, raster.colorinterp):
            if colour.name == "alpha":
                opaque = raster.read(band) > 0
            else:
                names[band] = text if taken.count(text) == 1 else f"band{band}"
        used = [b for b in names if any(map(request.wants, (names[b], f"band{b}")))]
        values = {
            names[band]: _values(raster, band, opaque, names[band], request)[None]
            for band in used or list(names)[:1]
        }
        grid = _grid(path.name, raster, request.notes)
        return cell_table(path.name, values, names.values(), grid, request)


def _values(
    raster: "DatasetReader",
    band: int,
    opaque: np.ndarray | bool,
    name: str,
    request: Request,
) -> np.ndarray:
    stored, no_data = raster.read(band), raster.nodatavals[band - 1]
    if np.iscomplexobj(stored):
        raise ValueError(f"{name} holds complex numbers. Save a real band of the file.")
    # GDAL heeds just one of a mask, a no-data value and an alpha band.
    known = (raster.read_masks(band) > 0) & (stored != no_data) & opaque
    values = np.where(known, stored.astype(float), np.nan)
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    if (scale, offset) != (1, 0):
        values[coded_cells(values, name, request)] = np.nan
    return values * scale + offset


def _grid(name: str, raster: "DatasetReader", notes: list[str]) -> Grid:
    from rasterio.transform import Affine, xy

    if (transform := raster.transform).is_identity:
        if raster.gcps[0]:
            return _by_control_points(name, raster, notes)
        if raster.rpcs or raster.tags(ns="GEOLOCATION"):
            raise ValueError(
                f"{name} is placed by a model of its sensor, so its top need not be"
                f" north. Put it on a map first, with: gdalwarp {name} mapped.tif"
            )
        transform = Affine.scale(1, -1)  # rows run down the picture
        notes.append(f"{name} is on no map, so its top was taken for north.")
    return Grid(partial(xy, transform), raster.crs.to_wkt() if raster.crs else None)


def _by_control_points(name: str, raster: "DatasetReader", notes: list[str]) -> Grid:
    from rasterio.transform import GCPTransformer

    points, crs = raster.gcps
    rows, across, x, y = np.array([(p.row, p.col, p.x, p.y) for p in points]).T
    for pair in (rows, across), (x, y):
        if np.linalg.matrix_rank([own - own[0] for own in pair]) < 2:
            raise ValueError(
                f"The control points of {name} do not place it: it needs three that are"
                " not on one line. Georeference it again in a GIS."
            )
    if crs and crs.is_geographic and np.ptp(x % 360) < min(np.ptp(x), 180):
        for point in points:  # they lie on both sides of the date line
            point.x %= 360
    fitted = GCPTransformer(points)
    found = fitted.rowcol([point.x for point in points], y, op=float)
    misfit = np.hypot(found[0] - rows, found[1] - across).max()
    note = f"{name} was placed by its {len(points)} control points"
    if misfit > 1:
        note += f", but misses some by up to {misfit:.1f} cells. Check them"
    notes.append(f"{note}.")
    return Grid(fitted.xy, crs.to_wkt() if crs else None)
