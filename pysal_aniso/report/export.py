"""A report's numbers, for JSON, and its units, for a GIS."""

import json
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso import __version__
from pysal_aniso.regression.estimators.spacetime.estimator import residuals_at
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.models.spacetime import SpaceTime
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.verdict.study import Study

from . import methods, tables
from .fits import Fits, MapModel

if TYPE_CHECKING:
    from .result import IsotropyReport


def numbers(report: "IsotropyReport", study: Study, fits: Fits) -> dict[str, Any]:
    """NumPy's types and NaN are left to ``plain``."""
    verdict, lean = report.verdict, study.finding.axis
    names = "p_value", "directional", "axis", "source", "ratio", "ratio_interval"
    paragraph = methods.paragraph(report, study, fits)
    found = {
        "version": __version__,
        "formula": report.formula,
        "n": study.sample.plain.n,
        "finding": report.finding,
        "verdict": {name: getattr(verdict, name) for name in names},
        "lean": {"axis": lean.angle, "margin": lean.margin},
        "scales": verdict.scales.to_dict("index"),
        "sensitivity": verdict.sensitivity.to_dict("index"),
        "tests": report.tests.to_dict("index"),
        "weights": report.weights,
        "changes": report.changes,
        "cautions": report.cautions,
        "methods": paragraph.text,
        "references": paragraph.references,
        "versions": methods.versions(),
        "seed": study.entropy if study.has_published else None,
        "family": study.sample.family,
    }
    if not study.is_panel:
        return found | _of_map(report, study, fits)
    found |= {"periods": study.sample.x.shape[1], "travel": None}
    if isinstance(model := fits.model, SpaceTime) and fits.travel is not None:
        test = fits.tests.get("travel")
        found["travel"] = {
            "p_value": test and test.p_value,
            "source": model.source if fits.travel.travel.is_found else None,
            "source_interval": model.source_interval,
            "speed": model.speed,
            "speed_interval": model.speed_interval,
            "doubts": list(fits.travel.doubts),
            "finding": model.finding,
        }
        found["coefficients"] = _coefficients(model)
    return found


def _of_map(report: "IsotropyReport", study: Study, fits: Fits) -> dict[str, Any]:
    model: MapModel = report.model
    nested, correlogram = model.isotropic, report.correlogram
    found: dict[str, Any] = {
        "n": model.n,
        "model": fits.kind,
        "choice": fits.choice,
        "terms": [],
        "converged": bool(model.converged),
        "logll": model.logll,
        "aic": model.aic,
        "isotropic": {"coefficient": None, "logll": nested.logll, "aic": nested.aic},
        "coefficients": _coefficients(model),
        "dependence": None,
        "correlogram": correlogram and correlogram.table.to_dict("records"),
        "field": fits.field and _coefficients(fits.field),
    }
    if not isinstance(model, ML_Matern):
        found["terms"] = list(model.spatial.index)
        found["isotropic"]["coefficient"] = fit_of(model).isotropic_level
        found["dependence"] = model.dependence().reset_index().to_dict("records")
    if study.sample.family != "gaussian":
        found["ratios"] = tables.ratios(model, study).to_dict("index")
    return found


def _coefficients(model: MapModel | SpaceTime) -> dict[str, Any]:
    names = ["estimate", "std_err", "z", "p_value"]
    return model.output.set_index("var_names").set_axis(names, axis=1).to_dict("index")


def plain(value: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def units(report: "IsotropyReport", study: Study, fits: Fits) -> gpd.GeoDataFrame:
    """Every row of a map. Those that were left out have no results."""
    sample, model = study.sample, fits.recommended
    if model is None:
        return _panel_units(study, fits)
    columns = {
        "fitted": model.predy,
        "residual": model.u,
        "filtered_residual": model.e_filtered,
    }
    results = pd.DataFrame({k: v[:, 0] for k, v in columns.items()}, model.index)
    results = results.reindex(sample.rows.y.index)
    if model.n < len(results):  # the model is of each place's mean
        results = results.groupby(sample.place).transform("first")
    results.insert(0, "observed", sample.rows.y.to_numpy(float))
    if sample.family != "gaussian":
        results = results.join(model.rates())  # type: ignore[union-attr]
    if report.local is not None:
        local = report.local.table.reindex(results.index)
        results[[f"local_{name}" for name in local]] = local.to_numpy()
    shapes = sample.geometry
    results = results.reindex(shapes.index).reset_index(drop=True)
    results.insert(0, "unit", _plain_labels(shapes.index))
    return gpd.GeoDataFrame(results, geometry=shapes.array)


def _panel_units(study: Study, fits: Fits) -> gpd.GeoDataFrame:
    """A row for each unit and period, with what the model of travel leaves over."""
    sample, fit = study.sample, fits.travel
    units, periods = sample.locations.index, sample.periods
    assert units is not None and periods is not None
    residuals = np.full(sample.x.shape[:2], np.nan)
    if fit is not None:
        later = residuals_at(fit.series, fit.estimate.values)
        by_step = np.pad(later, [(0, 0), (fit.series.lags, 0)], constant_values=np.nan)
        residuals = by_step[:, fit.calendar.steps]
    order = np.lexsort([sample.period, sample.unit])
    unit, period = sample.unit[order], sample.period[order]
    columns = {
        "unit": _plain_labels(units)[unit],
        "period": _plain_labels(periods)[period],
        "observed": sample.rows.y.to_numpy(float)[order],
        "residual": residuals[sample.place[unit], period],
    }
    shapes = sample.geometry.array[sample.geometry.index.get_indexer(units)]
    return gpd.GeoDataFrame(columns, geometry=shapes[unit])


def _plain_labels(labels: pd.Index) -> pd.Index:
    """A GeoPackage holds numbers, dates and text."""
    labels = labels.to_flat_index()
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "ifM":
        return labels
    return pd.Index([str(label) for label in labels])
