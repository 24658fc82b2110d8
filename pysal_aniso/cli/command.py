"""The command ``pysal-aniso``. It imports little until it runs, so help is instant."""

import argparse
import contextvars
import dataclasses
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from pysal_aniso import __version__
from pysal_aniso._importing import quick_imports
from pysal_aniso._progress import progress, stage
from pysal_aniso._warnings import Message

from .advice import for_command

_EPILOG = """\
examples:
  pysal-aniso report farms.gpkg --formula "np.log(crop) ~ rain" --out report.html
  pysal-aniso report jobs.csv --formula "pay ~ age" --boundaries map.zip --on fips=GEOID
  pysal-aniso report ndvi.tif --formula "band1 ~ band2"
  pysal-aniso report wells.csv --formula "depth ~ 1" --coords e n --crs EPSG:32633
  pysal-aniso report city.shp --formula "crime ~ inc" --weights city.gal --id ID

The formula runs as Python code: use only formulas that you trust.
"""
_JSON_SUFFIXES = ".json", ".txt", ".out", ""
_FEW_ROWS = 30
_STAGES = 17


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pysal-aniso: error: {message}. See pysal-aniso report --help.\n")


def _codes(text: str) -> str | list[float]:
    words = text.lower().replace(",", " ").split()
    if words in (["auto"], ["none"]):
        return "auto" if words == ["auto"] else []
    if not all(re.fullmatch(r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?", word) for word in words):
        raise argparse.ArgumentTypeError("give numbers, as -9999,-99, or none")
    return list(map(float, words))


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
        help="a map, a grid (GeoTIFF, NetCDF), or a table (CSV, Excel, Stata, Parquet)"
        " with coordinates or --boundaries; it may be zipped or gzipped",
    )
    add(
        "--formula",
        required=True,
        help='such as "y ~ x1 + np.log(x2)", or "y ~ 1"; put names with spaces in'
        " backticks",
    )
    add(
        "--family",
        choices=["gaussian", "poisson", "binomial"],
        default="gaussian",
        help='poisson for counts, as in "cases ~ x + offset(log(people))"; binomial'
        ' for yes/no data, or for "cbind(yes, no) ~ x" (default: gaussian)',
    )
    add(
        "--missing-codes",
        type=_codes,
        default="auto",
        metavar="CODES",
        help="the numbers that mean no value, as in --missing-codes=-9999,-99; or"
        " none (default: the usual codes, where they lie far from the other"
        " values)",
    )
    add(
        "--boundaries",
        type=Path,
        metavar="FILE",
        help="a map, or a table with coordinates, to join the table to",
    )
    add(
        "--on",
        metavar="COLUMN[=COLUMN]",
        help="the ids to join on: the table's, then those of the map",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="save the report: .html is a page, .json the results, .tex the tables,"
        " and .gpkg the units with their residuals",
    )
    add(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="save the results as JSON; with no FILE, print them and no text",
    )
    add(
        "--weights",
        type=Path,
        metavar="FILE",
        help="a GAL or GWT file, which is row-standardised (default: contiguity for"
        " polygons, a triangulation for points)",
    )
    add(
        "--id",
        metavar="COLUMN",
        help="the column that names the units, and holds the ids of --weights",
    )
    add(
        "--period",
        metavar="COLUMN",
        help="for a long table, the column of years or dates; --id then repeats, and"
        " the report also gives the direction of travel",
    )
    add(
        "--coords",
        nargs="+",
        metavar="COLUMN",
        help="the x and the y column (default: lon and lat, easting and northing, or"
        " x and y, in any case)",
    )
    add(
        "--crs",
        help="the CRS of the coordinates, such as EPSG:4326, or 'planar' (default:"
        " the file's; degrees for lon and lat)",
    )
    add(
        "--north",
        choices=["auto", "true", "grid"],
        default="auto",
        help="take bearings on the globe (true) or on the map's own axes (grid);"
        " auto keeps the map while it is true to 5 degrees and 5%% of length",
    )
    add(
        "--seed",
        type=int,
        default=0,
        help="for permutations and the bootstrap (default: 0)",
    )
    add(
        "--layer",
        action="append",
        help="the layer, sheet, file in a zip, or time or level of a NetCDF file to"
        " read; give it again for --boundaries",
    )
    add("--encoding", help="of a text file that is not Unicode, such as cp1250")
    add(
        "--decimal",
        choices=["point", "comma"],
        help="the decimal mark, where the file leaves it in doubt",
    )
    add(
        "--dates",
        choices=["dmy", "mdy", "ymd", "serial", "none"],
        help="the order of day, month and year, where 03/04/21 leaves it in doubt;"
        " serial if numbers such as 44259 are a spreadsheet's dates, and none if"
        " not",
    )
    return parser


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_args(arguments)
    if (options.boundaries is None) != (options.on is None):
        parser.error("--boundaries FILE and --on COLUMN go together")
    if options.on is not None and not re.fullmatch("[^=]+(=[^=]+)?", options.on):
        parser.error("--on takes COLUMN, or TABLE_COLUMN=BOUNDARY_COLUMN")
    if options.seed < 0:
        parser.error("--seed must not be negative")
    if options.coords is not None and len(options.coords) == 1:
        options.coords = options.coords[0].split(",")
    return options


def _report(options: argparse.Namespace) -> str:
    with quick_imports():
        from pysal_aniso._saving import check_writable, write_whole
        from pysal_aniso.reading.reader import Reader
        from pysal_aniso.reading.source import AS_FLAGS
        from pysal_aniso.report.analysis import analyse
        from pysal_aniso.report.result import contents_of
        from pysal_aniso.report.saving import format_of
        from pysal_aniso.verdict.sample import Options

        from .weights import WeightsFile

    saved = None if options.json in (None, "-") else Path(options.json)
    inputs = [*filter(None, (options.file, options.boundaries, options.weights))]
    # Refuse a name before the work, and not after it.
    for path in filter(None, (options.out, saved)):
        check_writable(path, inputs)
    if options.out is not None:
        format_of(options.out)
        if saved is not None and saved.resolve() == options.out.resolve():
            raise ValueError("--out and --json name one file. Choose two names.")
    if saved is not None and saved.suffix.lower() not in _JSON_SUFFIXES:
        raise ValueError(f"--json writes JSON, so end {saved.name} in .json.")
    stage(f"reading {options.file.name}")
    AS_FLAGS.set(True)
    names = {own.name for own in dataclasses.fields(Reader)}
    reader = Reader(**{k: v for k, v in vars(options).items() if k in names})
    weights = None if options.weights is None else WeightsFile(options.weights, reader)
    data = reader.read(options.file)
    w = None if weights is None else weights.on(data)
    try:
        how = Options(
            w,
            family=options.family,
            north=options.north,
            unit=None if reader.period is None else reader.unit,
            period=reader.period,
            missing_codes=options.missing_codes,
            absent=reader.absent,
        )
        report = analyse(data, options.formula, how, options.seed)
    except (ValueError, TypeError) as error:
        # If few rows remain, what became of the others is the likely cause.
        notes = reader.notes if len(data) < _FEW_ROWS else []
        raise ValueError(" ".join([_explain(error), *notes])) from error
    if weights is not None:
        report.weights = f"From {weights.name}, row-standardised."
    cautions = map(for_command, reader.notes + report.cautions)
    report.cautions = list(dict.fromkeys(cautions))

    results = ""
    if options.json is not None:  # only it needs the correlogram
        results = json.dumps(report.to_dict(), indent=2, allow_nan=False)
    files: dict[Path, str | bytes] = {} if saved is None else {saved: results + "\n"}
    if options.out is not None:
        files[options.out] = contents_of(report, options.out)
    write_whole(files, inputs)
    return results if options.json == "-" else report.summary


def _run(arguments: Sequence[str] | None) -> None:
    try:
        options = _parse(arguments)
        # What matters among the warnings is in the report's cautions.
        with warnings.catch_warnings(action="ignore"), progress(_STAGES):
            stage("loading the libraries")
            text = contextvars.copy_context().run(_report, options)
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))
    finally:
        try:
            print(end="", flush=True)
        except OSError:
            # Python would try again on leaving, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'Cannot go on'}: {error.strerror}."
    if isinstance(error, ValueError | TypeError | OSError):
        return for_command(Message.of(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows or a shorter --formula."
    return f"{type(error).__name__}: {error}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        _run(arguments)
    except BrokenPipeError:  # the reader has had enough, as head does
        return 141
    except KeyboardInterrupt:
        print("pysal-aniso: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        message = " ".join(_explain(error).split())
        print(f"pysal-aniso: error: {message}", file=sys.stderr)
        return 1
    return 0
