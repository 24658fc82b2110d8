"""The units of a report as a GeoPackage, with all that a user added to the last one."""

import json
import shutil
import tempfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from pysal_aniso._display import some

_LAYER = "isotropy_report"
_RECORD = "REPORT_COLUMNS"  # in the layer's metadata, which some programs drop
_USUAL = "unit period observed fitted residual filtered_residual".split()
_USUAL += ["local_axis", "local_strength", "local_p_adjusted"]
_OF_COUNTS = "rate std_err ci_lower ci_upper exceedance raw".split()
_WITH_GAPS = {"int16": "Int16", "int32": "Int32", "int64": "Int64", "bool": "boolean"}


def geopackage(units: gpd.GeoDataFrame, path: Path) -> bytes:
    """What is to replace ``path``. The file's other layers and columns stay."""
    record = {_RECORD: json.dumps(list(units))}
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft.gpkg")
        if path.is_file() and path.stat().st_size:
            shutil.copyfile(path, draft)
            if _LAYER in pyogrio.list_layers(draft)[:, 0]:
                units = _with_added_columns(units, draft, path)
        # GDAL before 3.7, as in older GIS, warns of the later versions of the format.
        options = {"layer_metadata": record, "dataset_options": {"VERSION": "1.2"}}
        pyogrio.write_dataframe(units, draft, _LAYER, "GPKG", **options)
        return draft.read_bytes()


def _with_added_columns(
    units: gpd.GeoDataFrame, copy: Path, path: Path
) -> gpd.GeoDataFrame:
    about, old = pyogrio.read_info(copy, _LAYER), pyogrio.read_dataframe(copy, _LAYER)
    ours = [*_USUAL, *units, *(_OF_COUNTS if set(_OF_COUNTS) <= set(old) else ())]
    if recorded := (about["layer_metadata"] or {}).get(_RECORD):
        ours = json.loads(recorded)
    types = {
        name: _WITH_GAPS.get(dtype, old[name].dtype)
        for name, dtype in zip(about["fields"], about["dtypes"])
        if name not in ours
    }
    if not types:
        return units
    added = old[list(types)].astype(types).set_axis(_keys(old)).dropna(how="all")
    keys = _keys(units)
    taken = {name.lower() for name in types} & set(units)
    if taken or added.index.has_duplicates or not added.index.isin(keys).all():
        raise ValueError(
            f"The columns {some(types)} that were added to {path} would be lost, since"
            f" this report has {'such columns' if taken else 'other units'}. Choose"
            " another name."
        )
    return units.join(added.reindex(keys).set_axis(units.index))


def _keys(units: gpd.GeoDataFrame) -> pd.MultiIndex:
    """Labels such as 0 or line 7 may name another unit now, so the place counts too."""
    labels = [units[name].map(str) for name in ("unit", "period") if name in units]
    places = units.bounds.fillna(0)
    return pd.MultiIndex.from_arrays([*labels, *(places[side] for side in places)])
