"""The links in GAL and GWT files, with their ids as text.

libpysal's readers are not used: they turn ids into numbers, which loses leading zeros,
and do not say which line is at fault.
"""

import re
from pathlib import Path

import numpy as np

from .text import read_text

Lines = list[tuple[int, list[str]]]
Links = dict[tuple[str, str], float]


class LinkFile:
    """``ends`` holds the places in ``ids`` of the two ends of each link."""

    def __init__(self, path: Path, notes: list[str], encoding: str | None) -> None:
        self.name, suffix = path.name, path.suffix.lower()
        if suffix not in (".gal", ".gwt", ".kwt"):
            raise ValueError(
                f"--weights must be a .gal, .gwt or .kwt file, not {path.name}."
            )
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        rows = enumerate(read_text(path, notes, encoding).split("\n"), 1)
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
        self.count = int(count)
        named = len(header) >= 4 and header[-1].lower() != "unknown"
        self.id_column = header[-1] if named else None
        read = self._read_gal if suffix == ".gal" else self._read_gwt
        units, links = read(lines[1:])
        self.ids = list(
            dict.fromkeys(units + [unit for link in links for unit in link])
        )
        places = {unit: at for at, unit in enumerate(self.ids)}
        if any(a == b and weight for (a, b), weight in links.items()):
            notes.append(f"Left out the links of {self.name} from a unit to itself.")
        # libpysal writes an island as a link of weight zero to itself.
        links = {link: weight for link, weight in links.items() if link[0] != link[1]}
        if not links:
            raise ValueError(f"{self.name} has no links between units.")
        self.ends = np.array([(places[a], places[b]) for a, b in links], np.int64)
        self.values = np.array(list(links.values()))

    def _fault(self, line: int, expected: str) -> ValueError:
        return ValueError(f"Line {line} of {self.name} should hold {expected}.")

    def _read_gal(self, lines: Lines) -> tuple[list[str], Links]:
        rest, entries = iter(lines), []
        for line, words in rest:
            if len(words) < 2 or not words[-1].isdecimal():
                raise self._fault(line, "an id and its number of neighbours")
            count = int(words[-1])
            line, others = next(rest, (line + 1, [])) if count else (line, [])
            entries.append((" ".join(words[:-1]), count, line, others))
        units = [entry[0] for entry in entries]
        known = set(units)
        links: Links = {}
        longest = max((len(unit.split()) for unit in units), default=1)
        for unit, count, line, others in entries:
            if len(others) > count:
                others = _rejoined(others, known, longest)
            if len(others) != count:
                raise self._fault(line, f"the {count} neighbours of {unit!r}")
            links |= {(unit, other): 1.0 for other in others}
        if not len(units) == len(known) == self.count:
            raise ValueError(
                f"{self.name} announces {self.count} units, but has {len(units)}"
                f" entries for {len(known)} ids. Write it again."
            )
        return units, links

    def _read_gwt(self, lines: Lines) -> tuple[list[str], Links]:
        links: Links = {}
        for line, words in lines:
            try:
                unit, other, text = words
                weight = float(text.replace(",", "."))
            except ValueError:
                raise self._fault(line, "two ids and a weight") from None
            first = links.setdefault((unit, other), weight)
            if not 0 <= weight < np.inf or first != weight:
                raise self._fault(line, "a link's one weight, finite and not negative")
        return [], links


def _rejoined(words: list[str], ids: set[str], longest: int) -> list[str]:
    """libpysal writes ids such as New York without quotes."""
    found = []
    while words:
        sizes = range(longest, 1, -1)
        size = next((n for n in sizes if " ".join(words[:n]) in ids), 1)
        found.append(" ".join(words[:size]))
        words = words[size:]
    return found
