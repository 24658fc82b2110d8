"""The field that the report shows, where one describes the data."""

import geopandas as gpd
import numpy as np

from pysal_aniso._progress import stage
from pysal_aniso._warnings import AnisoWarning, Caution, Noted, silenced
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.verdict.study import Study


def fit_field(
    study: Study, data: gpd.GeoDataFrame, north: str
) -> Noted[ML_Matern | None]:
    """The user's own formula, with the trend that the verdict removed.

    The cautions are those that the report does not have already.
    """
    stage("fitting the field")
    table = study.table
    if table.map.has_terms:  # directional weights have settled north
        north = "true" if table.locations.spherical else "grid"
    located = data[~(data.geometry.isna() | data.geometry.is_empty)]
    formula = " + ".join([table.formula, *_trend_terms(study, located)])
    try:
        with silenced():
            field = ML_Matern.from_formula(
                formula, located, family=table.family, north=north, missing="drop"
            )
    except ValueError as error:
        fact = f"A field describes these data, but could not be fitted. {error}"
        return None, [Caution(AnisoWarning, fact)]
    own = field._field_cautions()  # noqa: SLF001
    return field, [c._replace(fact=f"In the field: {c.fact}", remedy="") for c in own]


def _trend_terms(study: Study, data: gpd.GeoDataFrame) -> list[str]:
    """Without them, a strong trend would pass for a long ellipse."""
    trend, locations = study.evidence.trend, study.table.locations
    is_wide = locations.spherical and np.ptp(locations.xy[:, 0]) > 180
    if trend is None or is_wide:  # longitude is no straight line then
        return []
    points = str(data.active_geometry_name)
    points = points if points.isidentifier() else f"Q({points!r})"
    if not (data.geom_type == "Point").all():
        points += ".centroid"
    x, y = f"{points}.x", f"{points}.y"
    bends = [f"I({x} ** 2)", f"I({x} * {y})", f"I({y} ** 2)"]
    return [x, y, *bends] if trend.is_curved else [x, y]
