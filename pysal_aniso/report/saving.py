"""The formats in which a report is saved, by the suffix of the file's name."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso import _latex
from pysal_aniso._display import table_rows
from pysal_aniso._saving import check_writable
from pysal_aniso.local.reading import units_of
from pysal_aniso.regression.estimators.spacetime.estimator import residuals_at
from pysal_aniso.studies.comparison import latex_lines
from pysal_aniso.verdict.panel import PanelStudy
from pysal_aniso.verdict.sensitivity import readable
from pysal_aniso.verdict.table import CrossSection

from . import tables
from .findings import Findings, Texts

# Suffixes that promise another format, under the nearest thing that we can offer.
_NOT_WRITTEN = {
    "Save it as .html, which a word processor opens and a browser prints to PDF.": (
        "doc docm docx dot dotx epub mht mhtml odp odt pages pdf ppt pptx ps rtf"
    ),
    "For plain text, write report.summary.": (
        "ipynb log markdown md qmd rmd rst text txt typ"
    ),
    "For the tables as LaTeX, save it as .tex.": "latex ltx",
    "For the numbers, save it as .json.": (
        "arrow csv dat db dbf dta feather h5 hdf5 jsonl mat npy npz numbers ods parquet"
        " pickle pkl rda rdata rds sav sqlite tab toml tsv xls xlsm xlsx xml yaml yml"
    ),
    "For a GIS, save it as .gpkg.": (
        "asc fgb gdb geojson geoparquet gml gpx kml kmz nc qgs qgz shp tif tiff"
        " topojson aux cpg gal gwt img kwt ovr prj qix sbn sbx shx tfw wld"
    ),
    "For a picture, draw report.model.plot() and save its figure.": (
        "bmp eps gif jpeg jpg png svg webp"
    ),
    "Save it first, and then compress the file.": "7z bz2 gz rar tar tgz xz zip zst",
}


def format_of(path: Path) -> str:
    """One of html, json, tex and gpkg. Refuses a path that cannot take a report."""
    suffix = path.suffix.lower().removeprefix(".")
    for remedy, suffixes in _NOT_WRITTEN.items():
        if suffix in suffixes.split():
            raise ValueError(
                f"A report is saved as .html, .json, .tex or .gpkg, and not as"
                f" .{suffix}. {remedy}"
            )
    check_writable(path)
    return suffix if suffix in ("json", "tex", "gpkg") else "html"


def latex_document(report: Findings, texts: Texts) -> str:
    """The fits side by side, and then the page's other tables."""
    parts = []
    if report.model is not None:
        parts.append(latex_lines(tables.fits(report), f"Models of {texts.name}.", None))
    frames = {
        "Tests of isotropy.": (texts.tests, [report.finding]),
        "The verdict by scale.": (texts.scales, []),
        "P-values under other weights and models.": (
            readable(report.verdict.sensitivity),
            [],
        ),
    }
    if report.selection is not None:
        frames["Choice of model."] = (
            tables.selection(report.selection.table),
            [report.choice],
        )
    for caption, (frame, notes) in frames.items():
        head, *rows = table_rows(frame)
        parts.append(_latex.floating(_latex.tabular([head], [rows]), notes, caption))
    return _latex.document(parts)


def cross_section_units(
    report: Findings, table: CrossSection, rates: pd.DataFrame | None = None
) -> gpd.GeoDataFrame:
    """Every row of the data. Those that were left out have no results."""
    model = report.field or report.model
    columns = {
        "fitted": model.predy,
        "residual": model.u,
        "filtered_residual": model.e_filtered,
    }
    results = pd.DataFrame({k: v[:, 0] for k, v in columns.items()}, model.index)
    results = results.reindex(table.y.index)
    if model.n < len(table.y):  # the model is of each place's mean
        results = results.groupby(units_of(table).to_numpy()).transform("first")
    results.insert(0, "observed", table.y.to_numpy(float))
    if rates is not None:
        results = results.join(rates)
    if report.local is not None:
        local = report.local.table.reindex(results.index)
        results[[f"local_{name}" for name in local]] = local.to_numpy()
    shapes = table.geometry
    results = results.reindex(shapes.index).reset_index(drop=True)
    results.insert(0, "unit", _plain_labels(shapes.index))
    return gpd.GeoDataFrame(results, geometry=shapes.array)


def panel_units(study: PanelStudy) -> gpd.GeoDataFrame:
    """A row for each unit and period, with what the model of travel leaves over."""
    units, fit = study.map.terms.neighbours.labels, study.travel[0]
    residuals = np.full(study.y.shape, np.nan)
    if fit is not None:
        later = residuals_at(fit.series, fit.estimate.values)
        by_step = np.pad(later, [(0, 0), (fit.series.lags, 0)], constant_values=np.nan)
        residuals = by_step[:, fit.calendar.steps]
    unit, period = np.nonzero(~np.isnan(study.y))
    columns = {
        "unit": _plain_labels(units)[unit],
        "period": _plain_labels(study.periods)[period],
        "observed": study.y[unit, period],
        "residual": residuals[unit, period],
    }
    shapes = study.geometry.array[study.geometry.index.get_indexer(units)]
    return gpd.GeoDataFrame(columns, geometry=shapes[unit])


def _plain_labels(labels: pd.Index) -> pd.Index:
    """A GeoPackage holds numbers, dates and text."""
    labels = labels.to_flat_index()
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "ifM":
        return labels
    return pd.Index([str(label) for label in labels])
