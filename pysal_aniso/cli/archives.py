"""Zip archives and compressed files."""

import bz2
import gzip
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from pysal_aniso._display import some

from .source import FileRequest, unreadable

_COMPRESSED: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ", lzma.open),
}
SUFFIXES = ".zip", *_COMPRESSED
# The endings by which the data are told from whatever else is in an archive.
RASTERS = ".tif", ".tiff", ".geotiff", ".asc", ".img"
NETCDF = ".nc", ".nc4", ".cdf", ".netcdf"
_VECTORS = ".shp .gpkg .geojson .gdb .fgb .gml .kml .tab .geoparquet".split()
MAPS = *_VECTORS, *RASTERS, *NETCDF
TABLES = tuple(".csv .tsv .dta .parquet .feather .xlsx .xlsm .xls .ods".split())
_LAST_RESORT = ".json", ".dbf", ".txt", ".dat", *SUFFIXES


def unpack(path: Path, folder: Path, request: FileRequest) -> tuple[Path, list[str]]:
    """Put the data in ``folder``. Returns their path, and their names as layers."""
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                return _extract(path, archive, folder, request)
        return _decompress(path, folder / path.stem), []
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
        raise unreadable(path, f"a {path.suffix} file") from error
    except RuntimeError as error:
        raise ValueError(
            f"{path.name} has a password or a rare compression. Unpack it first."
        ) from error


def _decompress(path: Path, target: Path) -> Path:
    if target.suffix.lower() == ".tar":
        raise ValueError(f"{path.name} is a tar archive. Unpack it first.")
    mark, opener = _COMPRESSED[path.suffix.lower()]
    with path.open("rb") as file:
        packed = file.read(len(mark)) == mark  # a browser may have unpacked it
    with (opener if packed else open)(path, "rb") as file, target.open("wb") as copy:
        try:
            shutil.copyfileobj(file, copy)
        except gzip.BadGzipFile as error:
            raise unreadable(path, "a .gz file") from error
    return target


def _extract(
    path: Path, archive: zipfile.ZipFile, folder: Path, request: FileRequest
) -> tuple[Path, list[str]]:
    members = {
        name: member
        for member in archive.infolist()
        for name in [PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))]
        if name.name and not member.is_dir()
        if not any(part.startswith((".", "__MACOSX", "~$")) for part in name.parts)
    }
    chosen = _choose(path, list(members), request)
    for name, member in members.items():
        beside = name.parent == chosen.parent and name.name.startswith(
            f"{chosen.stem}."
        )
        if beside or chosen in name.parents:
            target = folder / name.relative_to(chosen.parent)
            target.parent.mkdir(parents=True, exist_ok=True)
            with archive.open(member) as file, target.open("wb") as copy:
                shutil.copyfileobj(file, copy)
    return folder / chosen.name, _spellings(chosen)


def _choose(
    path: Path, names: list[PurePosixPath], request: FileRequest
) -> PurePosixPath:
    # A file geodatabase is a folder.
    names = sorted(
        {next((p for p in n.parents if p.suffix.lower() == ".gdb"), n) for n in names}
    )
    kinds = (MAPS, TABLES) if request.shapes else (TABLES, MAPS)
    groups = [
        [name for name in names if name.suffix.lower() in endings]
        for endings in (*kinds, _LAST_RESORT)
    ]
    asked = [
        [name for name in group if set(_spellings(name)) & set(request.layers)]
        for group in groups
    ]
    found = next(filter(None, asked + groups), None)
    if found is None:
        raise ValueError(
            f"Found no table or map in {path.name}, which holds"
            f" {some(map(str, names)) or 'nothing'}."
        )
    if len(found) > 1:
        raise ValueError(
            f"{path.name} holds several files, {some(map(str, found), 10)}. Choose one"
            " with --layer."
        )
    if groups[0] and groups[1] and not any(asked):
        request.notes.append(
            f"Of the files in {path.name}, {found[0]} was read; see --layer."
        )
    return found[0]


def _spellings(name: PurePosixPath) -> list[str]:
    return [str(name), name.name, name.stem]
