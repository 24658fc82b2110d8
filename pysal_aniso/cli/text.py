"""Decoding text files."""

import codecs
import unicodedata
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Marks that cannot be seen, padding, and the end-of-file byte of old Windows programs.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))


def read_text(path: Path, notes: list[str], encoding: str | None = None) -> str:
    """The file's text. An encoding that had to be assumed is added to ``notes``."""
    raw = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if marked is None and raw[:400].count(0) > len(raw[:400]) / 4:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        if (marked or encoding) and marked != "utf-8":
            raise ValueError(
                f"{path.name} is not valid {marked or encoding} at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
        text = _with_stray_bytes(raw)
        line = raw.count(b"\n", 0, error.start) + 1
        notes.append(
            f"{path.name} is not UTF-8, first on line {line}, and such bytes were read"
            " as Windows-1252. The numbers do not depend on that; if names look wrong,"
            " pass --encoding."
        )
    if text.count("\0") > len(text) / 100:  # a few are padding, left by an export
        raise ValueError(f"{path.name} is not a text file. Save it as CSV in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _with_stray_bytes(raw: bytes) -> str:
    """UTF-8 where it is that, so that one stray byte does not change every name."""
    # Every other byte keeps a letter of its own, so distinct labels stay distinct.
    letters = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in range(128, 256)
    }
    return raw.decode("utf-8", "surrogateescape").translate(letters)


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not known; try cp1252.") from None
