"""Predictions on a grid, as a GeoTIFF."""

import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from pysal_aniso._display import some
from pysal_aniso._saving import check_writable, write_whole
from pysal_aniso._warnings import AnisoWarning, Caution, CoordinateWarning, Noted
from pysal_aniso.geometry.new_places import Conversion, crs_of, has_coordinates
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_number
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.design.new_regressors import needed_columns
from pysal_aniso.regression.results.prediction_notes import (
    unusable_cautions,
    why_unusable,
)
from pysal_aniso.sparse.memory import budget

from .predictor import FieldPredictor
from .request import PredictionRequest, code_cautions

NO_DATA = np.nan
_CELLS_AT_ONCE = 200_000
_BYTES_A_CELL = 24  # two bands, the file in memory, and its copy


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
    rasterio, path, design = _rasterio(), Path(path), predictor.design
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise ValueError(
            f"to_raster writes a GeoTIFF, but {path.name} is not named as one. End the"
            " name in .tif."
        )
    inputs = [] if like is None else [_path_of(like)]
    check_writable(path, inputs)
    cautions: list[Caution] = []
    if like is None:
        grid = _own_grid(design, cell)
        bands, noted = _predict(predictor, grid, missing_codes)
    elif cell is not None:
        raise ValueError("like sets the cells itself. Pass cell or like, not both.")
    else:
        with _opened(rasterio, like) as raster:
            grid, cautions = _grid_like(design, raster)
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


def _rasterio() -> Any:
    try:
        import rasterio
    except ImportError:
        raise ImportError(
            "to_raster needs rasterio. Install it with:"
            ' pip install "pysal_aniso[raster]"'
        ) from None
    return rasterio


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


def _own_grid(design: LocatedDesign, cell: float | None) -> RasterGrid:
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


def _path_of(like: Any) -> Path:
    if isinstance(like, str | os.PathLike):
        return Path(like)
    if hasattr(like, "dataset_mask"):
        return Path(like.name)
    raise TypeError(
        f"like must be the path of a raster, not this {type(like).__name__}. For a"
        " table of places, call predict."
    )


@contextmanager
def _opened(rasterio: Any, like: Any) -> Iterator[Any]:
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


def _grid_like(design: LocatedDesign, raster: Any) -> Noted[RasterGrid]:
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
    return RasterGrid(
        raster.height, raster.width, transform, crs or own, read
    ), cautions


def _bands(needed: list[Any], raster: Any, name: str) -> Noted[dict[Any, int]]:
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
