"""The formats in which a report is saved, by the suffix of the file's name."""

from pathlib import Path

import pandas as pd

from pysal_aniso import _latex
from pysal_aniso._display import table_rows
from pysal_aniso._saving import check_writable
from pysal_aniso.studies.comparison import Comparison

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


def latex_document(
    name: str, finding: str, models: Comparison | None, tables: dict[str, pd.DataFrame]
) -> str:
    """The models side by side, and then the page's technical tables."""
    parts = []
    if models is not None:
        parts.append(models.to_latex(caption=f"Models of {name}.").splitlines())
    for at, (caption, frame) in enumerate(tables.items()):
        head, *rows = table_rows(frame)
        table = _latex.tabular([head], [rows])
        parts.append(_latex.floating(table, [] if at else [finding], f"{caption}."))
    return _latex.document(parts)
