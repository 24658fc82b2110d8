"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not path.absolute().parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist. Create it first."
        )


def write_whole(contents: Mapping[Path, str | bytes]) -> None:
    """Write beside each target first, so that a failure leaves no file half done."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            check_writable(path)
            data = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # a pipe or a device
                path.write_bytes(data)
                continue
            target = path.resolve()
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            try:
                drafts[target].write_bytes(data)
            except OSError as error:
                raise OSError(f"Cannot write {path}: {error.strerror}.") from error
        for target, draft in drafts.items():
            os.replace(draft, target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
