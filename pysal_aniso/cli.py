"""The command ``pysal-aniso``."""

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__

_EPILOG = """\
examples:
  pysal-aniso report farms.gpkg --formula "np.log(crop) ~ rain" --out report.html
  pysal-aniso report wells.csv --formula "depth ~ 1" --coords e n --crs EPSG:32633
  pysal-aniso report city.shp --formula "crime ~ inc" --weights city.gal --id ID

The formula runs as Python code: use only formulas that you trust.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pysal-aniso: error: {message}. See pysal-aniso report --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pysal-aniso",
        description="Does spatial dependence have a direction?",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    report = parser.add_subparsers(dest="command", required=True).add_parser(
        "report",
        help="test a data file for directional dependence",
        description=(
            "Choose a spatial model for a data file, test whether its dependence has"
            " a\ndirection, and say what was found."
        ),
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = report.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="anything geopandas reads, or a CSV file with coordinate columns",
    )
    add(
        "--formula",
        required=True,
        help=(
            'such as "y ~ x1 + np.log(x2)", or "y ~ 1"; put names with spaces in'
            " backticks"
        ),
    )
    add("--out", type=Path, metavar="PAGE", help="save the report as one HTML page")
    add(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="save the results as JSON; with no FILE, print them in place of the text",
    )
    add(
        "--weights",
        type=Path,
        metavar="FILE",
        help=(
            "a GAL or GWT file, which is row-standardised (default: contiguity for"
            " polygons, a triangulation for points)"
        ),
    )
    add(
        "--id",
        metavar="COLUMN",
        help="the column that names the units, and holds the ids of --weights",
    )
    add(
        "--coords",
        nargs="+",
        metavar="COLUMN",
        help=(
            "the x and the y column (default: lon and lat, easting and northing, or x"
            " and y, in any case)"
        ),
    )
    add(
        "--crs",
        help=(
            "the CRS of the coordinates, such as EPSG:4326, or 'planar' (default: the"
            " file's; degrees for lon and lat)"
        ),
    )
    add(
        "--seed",
        type=int,
        default=0,
        help="for permutations and the bootstrap (default: 0)",
    )
    add("--layer", help="the layer to read, where the file has several")
    add("--encoding", help="of a text file that is not Unicode, such as cp1250")
    add(
        "--decimal",
        choices=["point", "comma"],
        help="the decimal mark, where the file leaves it in doubt",
    )
    return parser


def _report(options: argparse.Namespace) -> str:
    from .files.tables import Reader
    from .files.text import check_writable, write_whole
    from .files.weights import WeightsFile
    from .inputs.formulas import formula_names
    from .report.analysis import isotropy_report

    saved = None if options.json in (None, "-") else Path(options.json)
    taken = [path.resolve() for path in (options.file, options.weights) if path]
    for path in filter(None, (options.out, saved)):
        check_writable(path)
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is already an input or output of this command. Choose another"
                " name."
            )
        taken.append(path.resolve())
    coords = options.coords
    if (
        coords is not None
        and len(coords := coords[0].split(",") if len(coords) == 1 else coords) != 2
    ):
        raise ValueError("--coords takes two columns, x and then y.")
    decimal = {"point": ".", "comma": ","}.get(options.decimal)
    reader = Reader(
        formula_names(options.formula),
        options.id,
        coords,
        options.crs,
        options.layer,
        options.encoding,
        decimal,
    )
    weights = None if options.weights is None else WeightsFile(options.weights, reader)
    if weights is not None and reader.id is None:
        hint = f", probably {weights.id_column}" if weights.id_column else ""
        raise ValueError(
            "--weights needs --id, the column that holds the ids of"
            f" {weights.name}{hint}."
        )
    data = reader.read(options.file)
    report = isotropy_report(
        data, options.formula, weights and weights.on(data), seed=options.seed
    )
    if weights is not None:
        report.weights = f"From {weights.name}, row-standardised."
    report.cautions[:0] = reader.notes

    results = json.dumps(report.to_dict(), indent=2, allow_nan=False)
    files = {} if saved is None else {saved: results + "\n"}
    write_whole(
        files if options.out is None else files | {options.out: report.to_html()}
    )
    return results if options.json == "-" else report.summary


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        # What matters among the warnings is in the report's cautions.
        with warnings.catch_warnings(action="ignore"):
            text = _report(options)
    except KeyboardInterrupt:
        print("pysal-aniso: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | OSError | MemoryError)
        message = " ".join(
            (str(error) if expected else f"{type(error).__name__}: {error}").split()
        )
        print(f"pysal-aniso: error: {message}", file=sys.stderr)
        return 1
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
    return 0
