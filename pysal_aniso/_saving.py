"""The one guard of every writer: files are written whole, and nothing else is lost."""

import mmap
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

# What this package writes: how such a file starts, and words that it holds.
_OURS = [
    ("html", rb"<!doctype html>", b"<title>Isotropy report: "),
    ("html", rb'<div class="tex2jax_ignore', b"</table>"),
    ("json", rb'\{\s+"', b'\n  "versions": {\n    "pysal_aniso"'),
    ("tex", rb"\\documentclass\{article\}\s+\\usepackage\[margin=2cm\]", b"\\toprule"),
    ("tex", rb"\\begin\{table\}\[htbp\]", b"\\toprule"),
    ("gpkg", rb"SQLite format 3", b"isotropy_report"),
    ("tif", rb"II|MM", b'<Item name="response">'),
]
_PROSE = re.compile(rb"\\(?:sub)*section\b|\\maketitle")  # a paper around our tables


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path where saving would fail, or would cost the user something.

    Only an empty file, or one that this package wrote, is ever replaced. ``inputs``
    are the files or folders that the result is made from.
    """
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )
    for source in filter(Path.exists, inputs):
        is_part = source.suffix and source.resolve() in path.resolve().parents
        if is_part or (path.exists() and path.samefile(source)):
            raise ValueError(f"{path} is already an input. Choose another name.")
    if not path.is_file():
        return
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise PermissionError(f"{path} is read-only. Choose another name.")
    if path.stat().st_size and _format_of_file(path) is None:
        raise _other_data(path)
    # SQLite keeps the edits of a GIS beside the file, until that closes it.
    if any(Path(f"{path.resolve()}-{end}").exists() for end in ("wal", "journal")):
        raise OSError(f"{path} is in use. Close it, or choose another name.")


def write_whole(
    contents: Mapping[Path, str | bytes], inputs: Iterable[Path] = ()
) -> None:
    """Write beside each target first, so that a failure leaves no file half done."""
    drafts: dict[Path, Path] = {}
    inputs = list(inputs)
    try:
        for path, content in contents.items():
            check_writable(path, inputs)
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # a pipe or a device
                path.write_bytes(data)
                continue
            if path.exists() and _format_of_file(path) not in (None, _format(data)):
                raise _other_data(path)
            target = path.resolve()
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            try:
                _write_draft(drafts[target], data, target)
            except OSError as error:
                raise OSError(f"Cannot write {path}: {error.strerror}.") from error
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _write_draft(draft: Path, data: bytes, target: Path) -> None:
    if target.exists():
        # Before the data go in, so that private data are never open to others.
        draft.touch(0o600)
        old = target.stat()
        for owner in -1, old.st_uid:
            with suppress(AttributeError, OSError):  # on Windows, or not ours to give
                os.chown(draft, owner, old.st_gid)
        shutil.copystat(target, draft)
    draft.write_bytes(data)


def _format_of_file(path: Path) -> str | None:
    if not path.stat().st_size:
        return None
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        return _format(data)


def _format(data: bytes | mmap.mmap) -> str | None:
    """None unless this package wrote the data."""
    for name, start, words in _OURS:
        if re.match(start, data[:200]) and data.find(words, 0) >= 0:
            return None if name == "tex" and _PROSE.search(data) else name
    return None


def _other_data(path: Path) -> ValueError:
    return ValueError(
        f"{path} holds other data, which would be lost. Choose another name, or delete"
        " the file first."
    )
