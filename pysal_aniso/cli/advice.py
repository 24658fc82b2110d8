"""Remedies for someone who has flags and files, and no Python."""

from pysal_aniso._warnings import Message

# By the topic of a Message or a Caution. An empty one leaves the fact to stand alone.
REMEDIES = {
    "collinear": "Take one of them out of --formula.",
    "columns": "",  # the library knows those that were read, and not all of the file's
    "degrees": "If they are degrees, pass --crs EPSG:4326; if not, --crs planar.",
    "family": "Give those with --family and --formula.",
    "few directions": "Check --coords, or give more neighbours with --weights.",
    "few periods": "Give more periods.",
    "islands": "Remove those rows to leave them out, or link them with --weights.",
    "latitude": "Check --coords, which takes x before y, and --crs.",
    "memory": (
        "Use fewer rows, or --weights with fewer and nearer links. If there is more"
        " memory, set PYSAL_ANISO_MEMORY_GB."
    ),
    "missing codes": (
        "Name the codes, as in --missing-codes=-9999,-99, or pass --missing-codes none"
        " if every number is real."
    ),
    "negative count": "If that is a code for a missing value, leave those cells empty.",
    "no CRS": "Name the CRS of the coordinates with --crs.",
    "no exposure": "Remove those rows, or leave their exposure empty.",
    "no field": "",
    "not numeric": "Choose a column of numbers, or correct the cells that hold text.",
    "panel memory": (
        "Take fewer periods. If there is more memory, set PYSAL_ANISO_MEMORY_GB."
    ),
    "one period": "For a cross-section, leave out --period.",
    "order of dates": "Say which comes first with --dates dmy or --dates mdy.",
    "order of periods": "Write them as numbers, or as dates such as 2020-01-31.",
    "options of a model": "",  # the command chooses the model itself
    "panel of counts": "Give one period, or the totals over all periods.",
    "repair": "Repair those shapes in a GIS.",
    "row order": "Name the units with --id, and give --weights those ids.",
    "shares": "For a share, write cbind(yes, total - yes) in --formula.",
    "too many terms": "Try a shorter --formula, or more rows.",
    "too slow": "Use fewer rows, or other --weights.",
    "wrong CRS": "Check the CRS, which --crs can replace, or pass --north grid.",
}


def for_command(text: str) -> str:
    """An error or a caution of the library, with the command's own remedy."""
    if isinstance(text, Message) and text.topic:
        return f"{text.fact} {REMEDIES.get(text.topic, text.remedy)}".rstrip()
    return str(text)
