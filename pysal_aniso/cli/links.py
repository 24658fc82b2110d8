"""The links in GAL and GWT files, with their ids as text.

libpysal's readers do not serve: they make numbers of ids, or cannot read the ids with
spaces that its own writer leaves.
"""

import io
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pysal_aniso.reading.delimited import read_text
from pysal_aniso.reading.source import opening


class LinkFile:
    """``ends`` holds the places in ``ids`` of the two ends of each link."""

    def __init__(self, path: Path, notes: list[str], encoding: str | None) -> None:
        self.name, suffix = path.name, path.suffix.lower()
        if suffix not in (".gal", ".gwt", ".kwt"):
            raise ValueError(f"--weights takes .gal, .gwt or .kwt, not {path.name}.")
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        first, _, body = read_text(path, notes, encoding).strip().partition("\n")
        header = first.replace('"', "").split()
        with opening(path):
            self.count = int(header[len(header) > 1])  # "49", or "0 49 map ID"
        named = len(header) >= 4 and header[-1].lower() != "unknown"
        self.id_column = header[-1] if named else None
        if suffix == ".gal":
            links = pd.DataFrame(self._gal_links(body), columns=range(3))
        else:
            with opening(path):
                links = pd.read_csv(
                    io.StringIO(body),
                    sep=r"\s+",
                    header=None,
                    dtype=str,
                    na_filter=False,
                ).set_axis(range(3), axis=1)
                links[2] = links[2].str.replace(",", ".").astype(float)
        links = links.drop_duplicates()
        if links.duplicated([0, 1]).any() or not links[2].between(0, 1e300).all():
            raise ValueError(f"Give each link of {self.name} one weight, of 0 or more.")
        codes, ids = pd.factorize(links[[0, 1]].to_numpy(object).ravel())
        ends, values = codes.reshape(-1, 2), links[2].to_numpy(float)
        # libpysal writes an island as a link of weight zero to itself.
        is_link = ends[:, 0] != ends[:, 1]
        if values[~is_link].any():
            notes.append(f"Left out the links of {self.name} from a unit to itself.")
        if not is_link.any():
            raise ValueError(f"{self.name} has no links between units.")
        self.ids, self.ends, self.values = list(ids), ends[is_link], values[is_link]

    def _gal_links(self, body: str) -> Iterator[tuple[str, str, float]]:
        rows = enumerate(body.replace('"', "").split("\n"), 2)
        lines, entries = ((at, row.split()) for at, row in rows if row.strip()), {}
        for line, (*name, count) in lines:
            listed = (line, []) if count == "0" else next(lines, (line + 1, []))
            entries[" ".join(name)] = count, *listed
        longest = max((len(unit.split()) for unit in entries), default=1)
        for unit, (count, line, words) in entries.items():
            others = []
            while words:  # the longest id that the words begin with
                sizes = range(longest, 1, -1)
                size = next((n for n in sizes if " ".join(words[:n]) in entries), 1)
                others.append(" ".join(words[:size]))
                del words[:size]
            if str(len(others)) != count:
                raise ValueError(
                    f"Line {line} of {self.name} should hold the {count} neighbours of"
                    f" {unit!r}."
                )
            yield from [(unit, other, 1.0) for other in others] or [(unit, unit, 0.0)]
        if len(entries) != self.count:
            raise ValueError(
                f"{self.name} announces {self.count} units, but has {len(entries)}."
                " Write it again."
            )
