"""The finding and the summary of a field."""

import numpy as np

from pysal_aniso._display import length_text
from pysal_aniso.regression.estimators.field.correlation import correlation
from pysal_aniso.regression.estimators.field.estimator import SMOOTHNESSES
from pysal_aniso.regression.inference.covariance import covariance_title
from pysal_aniso.regression.inference.hypotheses import LEVEL
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.field import NO_FIELD, field_finding, opening
from pysal_aniso.regression.results.summary import compose, table

from .base import Field


def finding(field: Field) -> str:
    fit, unit = field.fit, field.design.locations.unit
    if not fit.converged and (field.is_found or field.count_output):
        return "The fit did not converge, so it supports no finding."
    longest = np.inf if "greatest range" in fit.bounds_reached else fit.range
    if not field.anisotropic:
        if not field.is_found:
            return NO_FIELD
        reach = "longer than this map can show"
        if np.isfinite(longest):
            reach = length_text(longest, unit)
        return f"The range is {reach}, and was taken to be the same all round."
    test = field.robust_test()[0]
    if field.is_found:
        limits = field.shape_limits(LEVEL)
        return field_finding(test, fit.axis, fit.ratio, longest, unit, limits)
    if test.p_value < LEVEL:
        return (
            f"{opening(test)}, but no field describes it. It may be negative, or hidden"
            " by outliers: see isotropy_verdict."
        )
    return f"{opening(test)}. The fit finds no sign that nearby places are alike."


def summary(
    model: Coefficients,
    field: Field,
    name_ds: str,
    scores: dict[str, float],
    latex: bool,
) -> str:
    """``scores`` are the size of the sample and the measures of fit."""
    fit, design, counts = field.fit, field.design, field.count_output
    facts = {
        "Data set": name_ds,
        "Dependent Variable": design.sample.name_y,
        "Unit of distance": design.locations.unit or "that of the map",
        "Smoothness": fit.smoothness,
        "Neighbours": fit.likelihood.conditioning.neighbours.shape[1],
        "Standard errors": covariance_title(field.name),
        "Number of Places": len(field.estimator.conditioning),
        **scores,
    }
    own = model.conf_int()
    own.insert(0, "std_err", model.std_err)
    own.insert(0, "estimate", model.params)
    heads = "Parameter", "Estimate", "Std.Error", "95% lower", "95% upper"
    shown = own.iloc[len(fit.beta) :].astype(object).where(own.notna(), "")
    extras = counts.ratio_lines(model, latex) if counts else []
    extras += ["", "FIELD", *table(shown, *heads, latex=latex)]
    tests, cautions = {}, design.cautions + field.field_cautions
    if field.anisotropic:
        test, doubts = field.robust_test()
        tests, cautions = (
            {} if doubts else {"Isotropy (Robust)": test},
            cautions + doubts,
        )
    notes = [*cautions, *(counts.notes(model.name_x) if counts else []), *_notes(field)]
    slopes = model.output[: len(fit.beta)]
    title = _title(field)
    return compose(title, facts, slopes, tests, extras, notes, model.finding, latex)


def _title(field: Field) -> str:
    method = "MAXIMUM LIKELIHOOD" if field.fit is field.ml else "REML"
    kind = "ANISOTROPIC" if field.anisotropic else "ISOTROPIC"
    family = f" ({field.design.sample.family.upper()})" if field.count_output else ""
    return f"{method} {kind} MATERN FIELD{family}"


def _notes(field: Field) -> list[str]:
    fit, locations, notes = field.fit, field.design.locations, []
    if fit is not field.ml:
        notes.append(
            "The estimates are by restricted likelihood, and the slopes' probabilities"
            " are from Student's t. The log likelihood and the criteria are those of"
            " maximum likelihood, so they compare across regressors and models."
        )
    if not field.is_found:
        return notes
    left = correlation(np.ones(1), fit.smoothness)[0]
    where = "At the range, along the axis," if field.anisotropic else "At the range"
    notes.append(
        f"{where} the field's correlation has fallen to {left:.2f}. sig2 is the"
        " variance of the field, and the nugget that of each unit's own error."
    )
    if fit.smoothness_chosen:
        listed = ", ".join(f"{value:g}" for value in SMOOTHNESSES)
        notes.append(f"The smoothness was chosen from {listed}.")
    if "least nugget" in fit.bounds_reached:
        notes.append("The nugget is at its lower limit, in effect zero.")
    if locations.note:
        notes.append(locations.note)
    elif locations.spherical:
        notes.append("Distances are on the globe, and the axis is from local east.")
    return notes
