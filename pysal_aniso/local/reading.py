"""A user's data as the verdict's table, and that as a local study."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso._display import counted, length_text, some
from pysal_aniso._warnings import AnisoWarning, Caution, DroppedDataWarning, Noted
from pysal_aniso.geometry.locations import coordinate_cautions, locate
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.formulas import Variables
from pysal_aniso.inputs.labels import match as match_rows
from pysal_aniso.inputs.labels import require_unique
from pysal_aniso.inputs.missing_codes import columns_without_codes, without_codes
from pysal_aniso.inputs.neighbours import settled
from pysal_aniso.inputs.options import check_choice, check_number
from pysal_aniso.inputs.values import as_column, as_table
from pysal_aniso.regression.design.screening import outlier_cautions
from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.verdict.reading import checked
from pysal_aniso.verdict.sample import Options, Sample
from pysal_aniso.weights.directional import ModelWeights, plain_neighbours

from .study import FEWEST_UNTIED, LocalStudy, untied
from .wording import blind_spot

_FEWEST = 50  # places
_BARE_GEOMETRY = Caution(
    AnisoWarning,
    "geometry has no labels, and the data and the weights are in different orders. It"
    " was read in the order of the data.",
    "Pass a GeoSeries or a DataFrame with the labels of the data.",
)


def as_data(
    y: ColumnLike,
    x: TableLike | None,
    geometry: GeometryLike,
    options: Options,
    missing: str,
) -> Noted[tuple[gpd.GeoDataFrame, Variables]]:
    """Separate arguments as the units' shapes, with y and x in their order."""
    w, north, match = options.w, options.north, options.match
    response, cautions = as_column(y, "y"), []
    regressors = as_table(np.empty((len(response), 0)) if x is None else x, "x", True)
    if isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries):
        shapes, labels = geometry.geometry, geometry.index
    else:
        found = locate(geometry, north)
        shapes = gpd.GeoSeries.from_xy(
            *found.xy.T, crs=4326 if found.spherical else None
        )
        labels, cautions = found.index, coordinate_cautions(found)
    index = regressors.index if response.index is None else response.index
    if index is None and w is not None:  # bare arrays are in the order of the weights
        links = plain_neighbours(w)
        if labels is not None and match is None:
            links = settled(
                links, gpd.GeoDataFrame(index=labels, geometry=shapes.array)
            )
        rows = links.matched(labels, len(shapes), "geometry", match)
        index = rows.index[np.argsort(rows.positions)]
    elif index is None:
        index = pd.RangeIndex(len(shapes)) if labels is None else labels
    require_unique(index, "the data")

    def order(own: pd.Index | None, count: int, name: str) -> np.ndarray:
        if match == "position" and name == "geometry":
            own = None
        against = "the other data"
        rows = match_rows(own, count, index, name, against=against, exact=name == "x")
        return np.argsort(rows.positions)

    given = regressors.columns
    names = range(regressors.values.shape[1]) if given is None else given
    columns = pd.Index([f"x[{name}]" for name in names])
    require_unique(columns, "The column axis of x")
    values = regressors.values[order(regressors.index, len(regressors), "x")]
    y = response.values[order(response.index, len(response), "y"), 0]
    codes = options.missing_codes
    y, of_y = without_codes("y", y, index, codes, missing)
    values, of_x = columns_without_codes(list(columns), values, index, codes, missing)
    cautions += of_y + of_x
    variables = Variables(
        y=pd.Series(y, index, name="y"), x=pd.DataFrame(values, index, columns)
    )
    shapes = shapes.iloc[order(labels, len(shapes), "geometry")]
    data = gpd.GeoDataFrame(index=index, geometry=shapes.array)
    if labels is None and w is not None and not _in_order_of(w, data, match):
        cautions.append(_BARE_GEOMETRY)
    return (data, variables), cautions


def _in_order_of(w: ModelWeights, data: gpd.GeoDataFrame, match: str | None) -> bool:
    links = plain_neighbours(w) if match else settled(plain_neighbours(w), data)
    rows = links.matched(data.index, len(data), "data", match)
    return bool((np.diff(rows.positions) == 1).all())


def local_study(
    sample: Sample, terms: MapTerms, seed: Seed, bandwidth: float | None = None
) -> LocalStudy:
    """Of a Gaussian map."""
    y, x = sample.values[:, 0], sample.x[:, 0]
    units = pd.Series(sample.place, sample.rows.y.index)
    return LocalStudy(terms, y, x, units, seed, bandwidth)


def read_study(
    data: gpd.GeoDataFrame,
    formula: str | Variables,
    options: Options,
    bandwidth: float | None,
    seed: Seed,
    missing: str,
) -> Noted[LocalStudy]:
    check_choice("missing", missing, ("raise", "drop"))
    if bandwidth is not None:
        bandwidth = check_number("bandwidth", bandwidth, above=0)
    require_unique(checked(data).index, "data")
    links = None if options.w is None else plain_neighbours(options.w)
    table = Sample(data, formula, replace(options, w=links))
    if missing == "raise" and not table.rows.keep.all():
        codes = [c.fact for c in table.rows.screened() if c.topic == "missing codes"]
        raise ValueError(
            "A value or the geometry is missing in rows"
            f" {some(data.index[~table.rows.keep])}. {' '.join([*codes, 'Fill'])} them,"
            " or pass missing='drop'."
        )
    design = table.by_place
    if len(design.x) < _FEWEST:
        raise ValueError(
            f"Too few places: a local map needs {_FEWEST}, and there are"
            f" {len(design.x)}. isotropy_verdict tests for one direction."
        )
    if (others := untied(design.sample.y).sum()) < FEWEST_UNTIED:
        raise ValueError(
            f"y has one value at all but {counted(others, 'place')}, too"
            " few to show a direction. Pool the data over time or over larger areas."
        )
    terms = MapTerms(table.plain)
    study = local_study(table, terms, seed, bandwidth)
    if bandwidth is not None and bandwidth < study.patches.radius:
        # In the unit that bandwidth takes, and never rounded down to below the limit.
        given, least = (
            length_text(distance, terms.locations.unit, convert=False)
            for distance in (bandwidth, 1.005 * study.patches.radius)
        )
        raise ValueError(
            f"bandwidth is a distance, and {given} is finer than these places resolve."
            f" Pass over {least}, or leave it out to have it chosen."
        )
    cautions = [
        note._replace(category=DroppedDataWarning) if note in table.rows.notes else note
        for note in table.notes
        if note.fact != table.locations.note  # the summary says that
    ]
    if formula_of := table.rows.formula:
        cautions += [c for c in formula_of.cautions if c.topic == "missing codes"]
    for caution in outlier_cautions(table.rows.y, table.rows.x):
        cautions.append(caution._replace(remedy="They were pulled in for this map."))
    if fact := blind_spot(study):
        remedy = "On a grid, queen weights show the diagonal axes too."
        has_all_axes = terms.axes.present.all()
        cautions.append(Caution(AnisoWarning, fact, "" if has_all_axes else remedy))
    return study, cautions
