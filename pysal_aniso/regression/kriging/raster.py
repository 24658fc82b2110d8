"""Predictions on a grid, as a GeoTIFF."""

import os
from collections.abc import Hashable
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from pyproj import CRS

from pysal_aniso._importing import import_extra
from pysal_aniso._limits import budget
from pysal_aniso._saving import check_writable, write_whole
from pysal_aniso._warnings import Caution, CoordinateWarning, Noted
from pysal_aniso.geometry.new_places import Conversion, has_coordinates
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.regression.design.new_regressors import needed_columns
from pysal_aniso.regression.results.prediction_notes import (
    unusable_cautions,
    why_unusable,
)

from .grids import RasterGrid, grid_like, opened, own_grid, path_of
from .predictor import FieldPredictor
from .request import PredictionRequest, code_cautions

NO_DATA = np.nan
_CELLS_AT_ONCE = 200_000
_BYTES_A_CELL = 24  # two bands, the file in memory, and its copy


class _MapNotes:
    """What the strips of a map have to say, gathered so that it is said once."""

    def __init__(self) -> None:
        self.unusable = 0
        self.unseen: dict[str, list[Hashable]] = {}
        self._codes: dict[Hashable, list[float]] = {}
        self._by_remedy: dict[str, Caution] = {}

    def add(self, request: PredictionRequest, in_reach: np.ndarray) -> None:
        self.unusable += int(np.sum(request.regressors.unusable & in_reach))
        for name, classes in request.regressors.unseen.items():
            self.unseen[name] = list(dict.fromkeys(self.unseen.get(name, []) + classes))
        self._codes |= request.codes
        self._by_remedy |= {caution.remedy: caution for caution in request.cautions}

    def cautions(self, missing_codes: MissingCodes) -> list[Caution]:
        return [
            *self._by_remedy.values(),
            *unusable_cautions(self.unusable, "cell", self.unseen),
            *code_cautions(self._codes, missing_codes),
        ]


def write_raster(
    predictor: FieldPredictor,
    path: str | os.PathLike[str],
    cell: float | None,
    like: str | os.PathLike[str] | None,
    missing_codes: MissingCodes,
) -> list[Caution]:
    """See ``ML_Matern.to_raster``."""
    rasterio = import_extra("rasterio", "raster", "to_raster")
    path, design = Path(path), predictor.design
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise ValueError(
            f"to_raster writes a GeoTIFF, but {path.name} is not named as one. End the"
            " name in .tif."
        )
    inputs = [] if like is None else [path_of(like)]
    check_writable(path, inputs)
    cautions: list[Caution] = []
    if like is None:
        grid = own_grid(design, cell)
        bands, noted = _predict(predictor, grid, missing_codes)
    elif cell is not None:
        raise ValueError("like sets the cells itself. Pass cell or like, not both.")
    else:
        with opened(rasterio, like) as raster:
            grid, cautions = grid_like(design, raster)
            bands, noted = _predict(predictor, grid, missing_codes)
    profile = {
        "driver": "GTiff",
        "height": grid.height,
        "width": grid.width,
        "count": 2,
        "dtype": bands.dtype.name,
        "nodata": NO_DATA,
        "crs": None if grid.crs is None else grid.crs.to_wkt(),
        "transform": rasterio.Affine(*grid.transform),
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    with rasterio.Env(), rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.write(bands)
            raster.descriptions = "mean", "std_err"
            raster.update_tags(response=design.sample.name_y)
        content = memory.read()
    write_whole({path: content}, inputs)
    # As GDAL does: a viewer would show the statistics and overviews of the old file.
    for suffix in ".aux.xml", ".ovr":
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    with rasterio.MemoryFile(content) as memory, memory.open() as raster:
        if grid.crs is not None and not raster.crs:
            cautions.append(_write_crs_beside(path, grid.crs))
    return cautions + noted


def _write_crs_beside(path: Path, crs: CRS) -> Caution:
    """Where GDAL looks for a CRS that a GeoTIFF has no keys for, as a rotated pole."""
    beside = Path(f"{path}.aux.xml")
    write_whole({beside: f"<PAMDataset><SRS>{escape(crs.to_wkt())}</SRS></PAMDataset>"})
    fact = f"A GeoTIFF cannot hold this CRS, so it is in {beside.name}."
    return Caution(CoordinateWarning, fact, "Keep the two files together.")


def _predict(
    predictor: FieldPredictor, grid: RasterGrid, missing_codes: MissingCodes
) -> Noted[np.ndarray]:
    """The two bands, a strip of rows at a time."""
    design, cells = predictor.design, grid.height * grid.width
    if cells * _BYTES_A_CELL > budget():
        raise ValueError(
            f"A raster of {grid.width:,} by {grid.height:,} cells would not fit in"
            " memory. Make the cells larger; their size is in the unit of the CRS."
        )
    # Single precision would blur values that differ little from a large level.
    y = predictor.response()
    is_fine = np.abs(y).max() < 1e3 * y.std()
    bands = np.full((2, cells), NO_DATA, np.float32 if is_fine else np.float64)
    conversion = Conversion(design.locations, grid.crs)
    notes = _MapNotes()
    step = max(_CELLS_AT_ONCE // grid.width, 1)
    for top in range(0, grid.height, step):
        rows = slice(top, min(top + step, grid.height))
        centres = grid.centres(rows)
        is_wanted = has_coordinates(conversion.to_frame(centres), design.locations)
        table = None if grid.read is None else grid.read(rows)
        if table is not None:
            is_wanted &= np.isfinite(table.to_numpy()).all(axis=1)
            table = table[is_wanted] if needed_columns(design) else None
        if not is_wanted.any():
            continue
        places = conversion.to_map(centres[is_wanted])
        request = PredictionRequest(design, places, table, None, missing_codes)
        in_reach = ~predictor.field.is_beyond(request.points)
        known = request.rows[in_reach[request.rows]]
        if len(known):
            at = top * grid.width + np.flatnonzero(is_wanted)[known]
            bands[:, at] = predictor.at_points(*request.at(known))[:, :2].T
        notes.add(request, in_reach)
    if np.isnan(bands[0]).all():
        if notes.unusable:
            raise ValueError(
                "Nothing was written, as every cell within the reach of the data has"
                f" {why_unusable(notes.unseen)}. Check the bands of like."
            )
        raise ValueError(
            "No cell with data lies within the reach of the fitted places, so nothing"
            " was written. Check the CRS of like, or make the cells smaller."
        )
    cautions = notes.cautions(missing_codes) + predictor.sign_cautions(bands[0], "cell")
    return bands.reshape(2, grid.height, grid.width), cautions
