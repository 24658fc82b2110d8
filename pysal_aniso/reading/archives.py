"""Zip archives and compressed files."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path

from .source import FileRequest, opening

_COMPRESSED: dict[bytes, Callable] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
SUFFIXES = ".zip", ".gz", ".bz2", ".xz"
# The endings by which the data are told from whatever else is in an archive.
RASTERS = ".tif", ".tiff", ".geotiff", ".asc", ".img"
NETCDF = ".nc", ".nc4", ".cdf", ".netcdf"
_MAPS = *".shp .gpkg .geojson .gdb .fgb .gml .kml .tab .geoparquet".split(), *RASTERS
_TABLES = tuple(".csv .tsv .dta .parquet .feather .xlsx .xlsm .xls .ods".split())
_LAST_RESORT = ".json", ".dbf", ".txt", ".dat", *SUFFIXES


def unpack(path: Path, folder: Path, request: FileRequest) -> tuple[Path, list[str]]:
    """Put the data in ``folder``. Returns their path, and their names as layers."""
    if path.stem.lower().endswith(".tar"):
        raise ValueError(f"{path.name} is a tar archive. Unpack it first.")
    if path.suffix.lower() != ".zip":
        with opening(path), path.open("rb") as file:
            # A browser may have unpacked it, and kept the name.
            opener = _COMPRESSED.get(file.read(2), open)
            with opener(path, "rb") as data, (folder / path.stem).open("wb") as copy:
                shutil.copyfileobj(data, copy)
        return folder / path.stem, []
    with opening(path), zipfile.ZipFile(path) as archive:
        members = {own.filename.replace("\\", "/"): own for own in archive.infolist()}
    if any(member.flag_bits & 1 for member in members.values()):
        raise ValueError(f"{path.name} has a password. Unpack it first.")
    # A file geodatabase is a folder.
    names = sorted({re.sub(r"(?i)(?<=\.gdb)/.*", "", name) for name in members})
    names = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX|~\$)", name)]
    maps, tables, rest = (
        [name for name in names if name.lower().endswith(endings)]
        for endings in (_MAPS + NETCDF, _TABLES, _LAST_RESORT)
    )
    groups = [maps, tables, rest] if request.shapes else [tables, maps, rest]
    asked = [[n for n in own if {*_spellings(n)} & {*request.layers}] for own in groups]
    chosen = request.choose(path, next(filter(None, asked + groups), []), [])
    if maps and tables and not any(asked):
        request.notes.append(f"Of the files in {path.name}, {chosen} was read.")
    with opening(path), zipfile.ZipFile(path) as archive:
        for name, member in members.items():
            if name.startswith(chosen.removesuffix(Path(chosen).suffix) + "."):
                member.filename = name
                archive.extract(member, folder)
    return folder / chosen.lstrip("/"), _spellings(chosen)


def _spellings(name: str) -> list[str]:
    return [name, Path(name).name, Path(name).stem]
