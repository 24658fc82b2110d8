"""The library's errors and cautions, worded for someone who has flags and files.

Advice is found by the Python name that it mentions, since public names never change and
wording may. Advice that the command cannot follow is left out; the facts always stay.
"""

import re
from collections.abc import Collection

# What a sentence of advice mentions, and what the command says in its place.
REMEDIES = {
    "set_crs(4326)": "If they are degrees, pass --crs EPSG:4326; if not, --crs planar.",
    "islands=": "Remove those rows to leave them out, or link them with --weights.",
    "slx_vars": "Take one of them out of --formula.",
    "to_numeric": "Choose a column of numbers, or correct the cells that hold text.",
    "make_valid": "Repair those shapes in a GIS.",
    "own CRS": "Name the CRS of the coordinates with --crs.",
    "The columns are": "",  # those that were read, and not all of the file's
    "spatial terms": "Try a shorter --formula, or more rows.",
    "more neighbours,": "Check --coords, or give more neighbours with --weights.",
    "nearer neighbours": "Use fewer rows, or --weights with fewer and nearer links.",
    "x is the longitude": "Check --coords, which takes x before y, and --crs.",
}
_FLAGS = {"unit": "id", "w": "weights"}  # arguments that have another name here
_PYTHON = re.compile(
    r"(?<![\w-])[a-z_]+=(?!=)|\b(?:geopandas|pandas|libpysal|shapely|scipy)\.\w"
    r"|\b(?:ML|GMM?)_\w|\b\w+Weights\b|DataFrame|GeoSeries|\w\(\)"
)
_QUOTED = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")(?!\w)""")
_ROW = re.compile(r"(?:\brows? )?'((?:line|row) \d+(?: column \d+)?)'")
_ARGUMENT = re.compile(r"""(?<![\w(-])([a-z_]+)=(?:['"]([\w-]+)['"]|(?=[\s.,;]|$))""")


def reword(message: str, flags: Collection[str]) -> str:
    """A message of the library, for a command that has these ``flags``."""

    def as_flag(argument: re.Match[str]) -> str:
        flag = f"--{_FLAGS.get(argument[1], argument[1])}"
        return f"{flag} {argument[2] or ''}".strip() if flag in flags else argument[0]

    message = _ROW.sub(r"\1", " ".join(message.split()))
    # What is quoted is the user's own text, whatever it looks like.
    masked = _QUOTED.sub(lambda quoted: "'" * len(quoted[0]), message)
    starts = [0, *(stop.end() for stop in re.finditer(r"\. (?=[A-Z])", masked))]
    said: list[str] = []
    for start, end in zip(starts, [*starts[1:], None]):
        sentence = _ARGUMENT.sub(as_flag, message[start:end].strip())
        bare = _QUOTED.sub("", sentence)
        own = [remedy for mention, remedy in REMEDIES.items() if mention in bare]
        if start and (own or _PYTHON.search(bare)):
            said += filter(None, own[:1])
        else:
            said.append(sentence)
    return " ".join(said)
