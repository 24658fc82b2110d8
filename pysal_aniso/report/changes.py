"""What difference a direction makes, told from the one model that is recommended."""

import numpy as np
import pandas as pd

from pysal_aniso.regression.evidence.evidence import SAME_AXIS
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.models.fields.base import PARAMETERS
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.regression.validation.gain import PredictionGain
from pysal_aniso.verdict.study import Study
from pysal_aniso.verdict.wording import distance_text

from .fits import Fits, MapModel

_MODELS = {
    "lag": "a spatial lag model (ML_Lag)",
    "error": "a spatial error model (ML_Error)",
    "car": "a conditional autoregression (ML_CAR)",
}
_SLIGHT_MOVE = 0.5  # standard errors


def comparison(fits: Fits) -> pd.DataFrame | None:
    """The regressors' coefficients with and without a direction."""
    if (model := fits.recommended) is None:
        return None
    models = {"directional": model, "isotropic": model.isotropic}
    if isinstance(model, SpatialModel) and fits.published not in (None, model):
        models["usual"] = fits.published.isotropic
    columns = {}
    for name, own in models.items():
        regressors = _regressors(own)
        columns[name] = pd.Series(own.betas[: len(regressors), 0], regressors)
        columns[f"{name}_std_err"] = pd.Series(
            own.std_err[: len(regressors)], regressors
        )
    return pd.DataFrame(columns, _regressors(model))


def _regressors(model: MapModel) -> list[str]:
    if isinstance(model, ML_Matern):
        return [name for name in model.name_x if name not in PARAMETERS]
    return fit_of(model).design.recipe.names


def changes(
    study: Study, fits: Fits, table: pd.DataFrame | None, gain: PredictionGain | None
) -> list[str]:
    """The model to use, and what its direction does to slopes and to predictions."""
    model = fits.recommended
    if model is None or table is None:
        return _in_a_panel(study)
    said = _in_a_field(study, model) if isinstance(model, ML_Matern) else None
    said = said or _on_links(study, fits)
    if len(slopes := table.loc[table.index.intersection(study.sample.rows.x.columns)]):
        said += _largest_move(model, slopes)
    if gain is not None and gain.improves:
        size = f"{gain.gain:.0%}" if gain.gain >= 0.095 else f"{gain.gain:.1%}"
        said.append(
            "Predicting each unit from the others, a direction cuts the error by"
            f" {size}."
        )
    elif gain is not None:
        said.append("A direction does not clearly improve predictions.")
    return said


def _reach(study: Study, reach: float, is_along: bool) -> str:
    where = " along the axis" * is_along
    if not reach < 3 * study.evidence.null.places.radius:
        return f"places stay alike across the whole map{where}"
    length = distance_text(reach, study.sample.locations.unit)
    return f"places stay alike for about {length}{where}"


def _in_a_panel(study: Study) -> list[str]:
    found, reach = study.finding, study.evidence.lean.reach
    if study.sample.family != "gaussian":
        model = "ML_Matern or ML_CAR, one period at a time"
    else:
        model = "ML_LagFE" if study.evidence.null.lag > 0.9 else "ML_ErrorFE"
    said = [f"A model without a direction will do ({model})."]
    if found.directional:
        said = [f"Use a model that lets dependence vary with direction ({model})."]
    if np.isfinite(reach) and study.evidence.null.is_field:
        reach /= 1 if found.has_axis else np.sqrt(found.ratio)
        said.append(f"Within a period, {_reach(study, reach, found.has_axis)}.")
    return said


def _in_a_field(study: Study, field: ML_Matern) -> list[str]:
    found = study.finding
    is_along = found.has_axis and axis_gap(field.axis, found.axis.angle) < SAME_AXIS
    reach = _reach(study, (field if is_along else field.isotropic).range, is_along)
    how = "with an axis" if found.has_axis else "with no direction"
    return [f"Use a field {how} (ML_Matern). In that model, {reach}."]


def _on_links(study: Study, fits: Fits) -> list[str]:
    assert isinstance(fits.model, SpatialModel)
    found, fit, model = study.finding, fit_of(fits.model), _MODELS[fits.kind]
    if fits.lets_direction_vary:
        return [f"Use {model} with your weights."]
    if not found.directional:
        if fits.selection is not None and fits.selection.preferred == "ols":
            return ["Ordinary least squares will do, as no dependence is clear."]
        return [f"Use {model}, with no direction."]
    said = f"Use {model}, with a dependence that varies with direction."
    direction = fit.direction if found.source else fit.direction.even_part()
    strongest, weakest = direction.extremes()
    named = found.axis if found.source is None else found.source
    if axis_gap(strongest.angle, named.angle) < SAME_AXIS:
        said += (
            f" In it, neighbours count by {strongest.value:.2f} {strongest.place} and"
            f" by {weakest.value:.2f} {weakest.place}, where the usual model gives them"
            f" all {fit.isotropic_level:.2f}."
        )
    return [said]


def _largest_move(model: MapModel, slopes: pd.DataFrame) -> list[str]:
    before, after = slopes["isotropic"], slopes["directional"]
    moves = ((after - before) / slopes["isotropic_std_err"]).abs().dropna()
    if moves.empty:
        return []
    name = moves.idxmax()
    said = (
        f"A direction moves the coefficients: that of {name} most, from"
        f" {before[name]:.3g} to {after[name]:.3g}, or {moves[name]:.1f} standard"
        " errors."
    )
    if moves[name] < _SLIGHT_MOVE:
        said = "A direction moves no coefficient by as much as half a standard error."
    has_lag = isinstance(model, SpatialModel) and "lag" in fit_of(model).process.roles
    # A regressor that shares its variable with others has no impact of its own.
    if has_lag and name in model.impacts().index:  # type: ignore[union-attr]
        old, new = (m.impacts()["total"][name] for m in (model.isotropic, model))  # type: ignore[union-attr]
        said += f" The total impact of {name} goes from {old:.3g} to {new:.3g}."
    return [said]
