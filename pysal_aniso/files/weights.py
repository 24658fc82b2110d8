"""GAL and GWT files, matched to the data by id.

libpysal's readers are not used: they turn ids into numbers, which loses leading zeros,
and do not say which line is at fault.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso.geometry.locations import locate
from pysal_aniso.inputs.neighbours import Neighbours, as_neighbours

from .tables import Reader
from .text import read_text

Lines = list[tuple[int, list[str]]]
Links = dict[tuple[str, str], float]


class WeightsFile:
    """The links of a GAL or GWT file, with the ids as text."""

    def __init__(self, path: Path, reader: Reader) -> None:
        self.name, self._reader = path.name, reader
        if path.suffix.lower() not in (".gal", ".gwt"):
            raise ValueError(
                f"--weights must be a .gal or a .gwt file, not {path.name}."
            )
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        rows = enumerate(read_text(path, reader.notes, reader.encoding).split("\n"), 1)
        lines = [
            (at, [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', row)])
            for at, row in rows
            if row.strip()
        ]
        header = lines[0][1] if lines else []
        count = header[0] if len(header) == 1 else header[1] if header else ""
        if not count.isdecimal():
            raise ValueError(
                f"{self.name} must begin with the number of units, as in '49' or '0 49"
                " name ID'."
            )
        self.count, self.id_column = (
            int(count),
            header[-1] if len(header) >= 4 else None,
        )
        self.links: Links = {}
        self.ids: list[str] = []
        (self._read_gal if path.suffix.lower() == ".gal" else self._read_gwt)(lines[1:])

    def _fault(self, line: int, expected: str) -> ValueError:
        return ValueError(f"Line {line} of {self.name} should hold {expected}.")

    def _read_gal(self, lines: Lines) -> None:
        rest = iter(lines)
        for line, words in rest:
            if len(words) != 2 or not words[1].isdecimal():
                raise self._fault(line, "an id and its number of neighbours")
            unit, count = words[0], int(words[1])
            line, others = next(rest, (line + 1, [])) if count else (line, [])
            if len(others) != count:
                raise self._fault(line, f"the {count} neighbours of {unit!r}")
            self.ids.append(unit)
            self.links |= {(unit, other): 1.0 for other in others}
        if not len(self.ids) == len(set(self.ids)) == self.count:
            raise ValueError(
                f"{self.name} announces {self.count} units, but has {len(self.ids)}"
                f" entries for {len(set(self.ids))} ids. Write it again."
            )

    def _read_gwt(self, lines: Lines) -> None:
        for line, words in lines:
            try:
                unit, other, text = words
                weight = float(text.replace(",", "."))
            except ValueError:
                raise self._fault(line, "two ids and a weight") from None
            if (
                not 0 <= weight < np.inf
                or self.links.setdefault((unit, other), weight) != weight
            ):
                raise self._fault(line, "a link's one weight, finite and not negative")

    def on(self, data: pd.DataFrame) -> Neighbours:
        """Row-standardised weights in the order of the data, whose index is the id."""
        named = pd.Index(
            list(
                dict.fromkeys(self.ids + [unit for link in self.links for unit in link])
            )
        )
        known = pd.Index(
            [*data.index, *filter(None, dict.fromkeys(self._reader.unplaced))]
        ).unique()
        rows = known.get_indexer(named)
        if (
            (rows < 0).any()
            and _unpadded(known).is_unique
            and _unpadded(named).is_unique
        ):
            rows = _unpadded(known).get_indexer(_unpadded(named))
        unlisted = data.index.delete(rows[(rows >= 0) & (rows < len(data))])
        # A GWT file has no line for an island; its header still counts it.
        if (rows < 0).any() or len(unlisted) > self.count - len(named):
            sides = ("the weights", named[rows < 0]), ("the data", unlisted)
            detail = " ".join(
                f"Only in {side}: {some(only)}." for side, only in sides if len(only)
            )
            raise ValueError(
                f"The ids of {self.name} do not match column {self._reader.id!r}."
                f" {detail} Check --id."
            )
        ends = rows[
            named.get_indexer([unit for link in self.links for unit in link])
        ].reshape(-1, 2)
        values = np.array(list(self.links.values()))
        kept = (ends < len(data)).all(axis=1)
        ends, values = ends[kept], values[kept]
        if _are_distances(data, ends, values):
            self._reader.notes.append(
                f"The values in {self.name} grow with distance, so they were taken for"
                " distances, as GeoDa writes them, and every link counts alike."
            )
            values = np.ones(len(values))
        matrix = sparse.csr_array((values, tuple(ends.T)), (len(data),) * 2)
        return as_neighbours(matrix, self.name, data.index).standardised()


def _unpadded(ids: pd.Index) -> pd.Index:
    return ids.str.replace(r"^0*(\d+)(\.0*)?$", r"\1", regex=True)


def _are_distances(data: pd.DataFrame, ends: np.ndarray, values: np.ndarray) -> bool:
    placed = ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()
    usable = placed[ends].all(axis=1)
    if usable.sum() < 3 or np.ptp(values[usable]) == 0:
        return False
    lengths = locate(data[placed]).distances(*(np.cumsum(placed) - 1)[ends[usable]].T)
    return bool(
        np.ptp(lengths) > 0 and np.corrcoef(lengths, values[usable])[0, 1] > 0.8
    )
