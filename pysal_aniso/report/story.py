"""What a direction changes, told from the model that describes the data.

Any fit that seems to say something else than the verdict gets a sentence on why.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pysal_aniso._display import length_text, p_text, set_context
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.local.study import LocalStudy
from pysal_aniso.regression.evidence.decision import LEVEL
from pysal_aniso.regression.evidence.evidence import SAME_AXIS, Evidence
from pysal_aniso.regression.evidence.heading import Heading, axis_gap
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.direction import Extreme
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.studies.fit_columns import FIELD_PARAMETERS
from pysal_aniso.verdict.dissent import why_missed

_RAW_VALUES = (
    "it takes the values as they are, where the verdict resists skew and outliers and"
    " removes a trend"
)


class Answer(NamedTuple):
    """What a fit must know of the verdict. It is small, so that a fit can keep it."""

    p_value: float
    directional: bool
    axis: Heading | None
    source: Heading | None
    why_missed: str

    @classmethod
    def of(cls, found: Evidence) -> Self:
        why = why_missed(found)
        return cls(found.p_value, found.directional, found.axis, found.source, why)


def comparison(
    model: SpatialModel | ML_Matern, published: SpatialModel | ML_Matern
) -> pd.DataFrame:
    """The regressors' coefficients with and without a direction."""
    fits = {"directional": model, "isotropic": model.isotropic}
    if isinstance(model, SpatialModel) and published is not model:
        fits["usual"] = published.isotropic
    columns = {}
    for name, fit in fits.items():
        regressors = _regressors(fit)
        count = len(regressors)
        columns[name] = pd.Series(fit.betas[:count, 0], regressors)
        columns[f"{name}_std_err"] = pd.Series(fit.std_err[:count], regressors)
    return pd.DataFrame(columns, _regressors(model))


def _regressors(model: SpatialModel | ML_Matern) -> list[str]:
    if isinstance(model, ML_Matern):
        return [name for name in model.name_x if name not in FIELD_PARAMETERS]
    return fit_of(model).design.recipe.names


def changes_in_field(
    field: ML_Matern, table: pd.DataFrame, evidence: Evidence, regressors: pd.Index
) -> list[str]:
    """``regressors`` are the user's own, without the constant and the trend."""
    changes = []
    if evidence.has_axis and np.isfinite(field.axis):
        one, along, across = (
            length_text(reach, evidence.terms.locations.unit)
            for reach in (field.isotropic.range, field.range, field.range / field.ratio)
        )
        why = _other_axis(field.axis, Answer.of(evidence), _RAW_VALUES)
        changes.append(
            f"In place of one range of {one}, the field reaches {along} along"
            f" {axis_name(field.axis)} ({field.axis:.0f} degrees from east) and"
            f" {across} across it. {why}".rstrip()
        )
    changes.append(_aic(field, evidence.directional))
    return changes + _largest_move(table.loc[table.index.intersection(regressors)])[1]


def changes_on_links(
    model: SpatialModel, table: pd.DataFrame, evidence: Evidence
) -> list[str]:
    fit, changes = fit_of(model), []
    varies = fit.direction.terms.division.varies
    # Otherwise the strongest direction is one of chance, or in the finding already.
    if evidence.directional and not varies:
        strongest, weakest = _extremes(fit, answer := Answer.of(evidence))
        changes.append(
            f"In place of one coefficient of {fit.isotropic_level:.3g}, dependence runs"
            f" from {weakest.value:.3g} {weakest.place} to {strongest.value:.3g}"
            f" {strongest.place}. {_other_axis_on_links(fit, answer)}".rstrip()
        )
    changes.append(_aic(model, evidence.directional or varies))
    row_sums = fit.design.recipe.row_sums
    name, moved = _largest_move(table.iloc[1 : len(table) - len(row_sums)])
    changes += moved
    # A regressor that shares its variable with others has no impact of its own.
    if moved and "lag" in fit.process.roles and name in model.impacts().index:
        before, after = (m.impacts()["total"][name] for m in (model.isotropic, model))
        changes.append(f"Its total impact goes from {before:.4g} to {after:.4g}.")
    if row_sums:
        changes.append(
            "Both models have the row sums of the terms among their regressors, so this"
            " isotropic model is not the usual lag model, which is shown beside it."
        )
    return changes


def _aic(model: SpatialModel | ML_Matern, is_supported: bool) -> str:
    gain = model.isotropic.aic - model.aic
    if not gain > 0:
        return f"AIC rises by {-gain:.1f}, so it favours the isotropic model."
    text = f"AIC falls by {gain:.1f}, so it favours the directional model."
    return (
        text if is_supported else f"{text} It makes none of the verdict's allowances."
    )


def _largest_move(slopes: pd.DataFrame) -> tuple[str, list[str]]:
    """The regressor that a direction moves most, and a sentence, if there is one."""
    moves = (slopes["directional"] - slopes["isotropic"]) / slopes["isotropic_std_err"]
    moves = moves.abs().dropna()
    if moves.empty:
        return "", []
    name = moves.idxmax()
    return name, [
        f"The regressor that moves most is {name}, from {slopes['isotropic'][name]:.4g}"
        f" to {slopes['directional'][name]:.4g}: {moves[name]:.2f} standard errors."
    ]


def _extremes(fit: Fit, answer: Answer) -> tuple[Extreme, Extreme]:
    direction = fit.direction
    return (direction if answer.source else direction.even_part()).extremes()


def _other_axis(axis: float, answer: Answer, why: str) -> str:
    found = answer.axis
    if found is None or not axis_gap(axis, found.angle) > SAME_AXIS / 2:
        return ""
    return (
        f"The verdict's axis is {found.angle:.0f} degrees from east, and this fit's is"
        f" {axis % 180:.0f}: {why}."
    )


def _other_axis_on_links(fit: Fit, answer: Answer) -> str:
    why = "it compares linked neighbours alone, and takes the values as they are"
    return _other_axis(_extremes(fit, answer)[0].angle, answer, why)


def _against(answer: Answer, is_found: bool, why_not_found: str) -> str:
    """Why a fit finds a direction that the verdict does not, or the reverse."""
    p = p_text(answer.p_value)
    if is_found == answer.directional:
        return ""
    if is_found:
        return (
            f"The verdict finds no clear direction ({p}). This fit makes one test, and"
            f" {_RAW_VALUES}."
        )
    return (
        f"The verdict does find a direction ({p}), which this fit's test misses:"
        f" {why_not_found}."
    )


def relate(model: SpatialModel | ML_Matern, evidence: Evidence) -> None:
    """Give a model's ``finding`` what it needs, to be read beside the verdict."""
    answer = Answer.of(evidence)
    if isinstance(model, ML_Matern):
        set_context(model, partial(str, _remark_on_field(model, answer)))
    else:  # its robust test is slow, and may never be asked for
        set_context(model, partial(_remark_on_links, fit_of(model), answer))


def _remark_on_links(fit: Fit, answer: Answer) -> str:
    if fit.direction.terms.division.varies or not fit.estimate.converged:
        return ""
    if fit.may_be_spacing:
        outcome = "does find a" if answer.directional else "finds no clear"
        remark = f"The verdict {outcome} direction ({p_text(answer.p_value)})."
    else:
        remark = _against(answer, fit.finds_direction, answer.why_missed)
    return f"{remark} {_other_axis_on_links(fit, answer)}".strip()


def _remark_on_field(field: ML_Matern, answer: Answer) -> str:
    why = "it gives one ellipse to all scales, and takes the values as they are"
    is_found = field.finding.startswith("Dependence is directional")
    remark = _against(answer, is_found, why)
    return f"{remark} {_other_axis(field.axis, answer, why)}".strip()


def remark_on_local(local: LocalStudy, p_value: float | None) -> str:
    """``p_value`` is the verdict's, if it found a direction."""
    if p_value is None or local.varies or local.isotropy.p_value <= LEVEL:
        return ""
    return (
        f"The verdict does find a direction ({p_text(p_value)}). This map"
        " compares linked neighbours alone, and spreads its evidence over many windows."
    )


def latent_dissent(p_value: float, evidence: Evidence) -> str:
    """Where the LR test of a model for counts says something else than the verdict."""
    if evidence.directional:
        return (
            f"The fitted model's LR test misses this ({p_text(p_value)}): it gives one"
            " shape to all scales, which could explain that."
        )
    return (
        f"The fitted model's LR test rejects ({p_text(p_value)}), but it makes no"
        " allowance for the spacing of the units, a trend or extra zeros, which could"
        " explain that."
    )
