"""Moments of y under a fit: predictions, variances and correlations."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.sparse.linalg import splu

from pysal_aniso._display import some
from pysal_aniso._limits import budget
from pysal_aniso._warnings import Caution, IslandWarning, announce
from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.formulas.columns import Unseen
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.values import as_column, as_table
from pysal_aniso.regression.design.sample import Sample, per_unit
from pysal_aniso.regression.inference.covariance import ONE_VARIANCE
from pysal_aniso.regression.inference.local_variance import (
    NEGLIGIBLE,
    for_intervals,
    unit_spreads,
)
from pysal_aniso.regression.inference.regressor_variance import RegressorSpreads
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.sparse.matrices import solve_definite
from pysal_aniso.sparse.probes import unit_columns

from .fit import Fit
from .prediction_notes import negative_cautions, unusable_cautions, why_unusable


class PredictionTarget(NamedTuple):
    """The units to predict, in the order of the weights."""

    sample: Sample
    process: Process
    regressors: np.ndarray
    offset: np.ndarray | float
    unknown: np.ndarray  # whose y is not to be used


def target_of(
    fit: Fit,
    kind: str,
    x: TableLike | None,
    unobserved: Iterable[Hashable] | None,
    offset: ArrayLike | None,
) -> PredictionTarget:
    """Check and read the arguments of ``Result.predict``."""
    fit.estimate.require_admissible("predictions")
    check_choice("kind", kind, ("reduced", "trend", "conditional"))
    if unobserved is not None and kind != "conditional":
        raise ValueError("unobserved goes with kind='conditional'.")
    # Where one unit's mean spreads to all others, a gap in it would leave none.
    has_feedback = kind == "reduced" and "lag" in fit.process.roles
    spreads = has_feedback or kind == "conditional"
    unseen: Unseen | None = None if spreads else {}
    sample = _sample_to_predict(fit, x, unseen)
    offset = _offset_to_predict(fit, sample, x, offset, unseen)
    regressors = fit.design.recipe.build(sample.x, sample.blocks[0])
    if (gaps := ~np.isfinite(regressors.sum(axis=1) + offset)).any():
        if gaps.all():
            why = why_unusable(unseen or {})
            raise ValueError(f"No unit can be predicted: each has {why}.")
        announce(unusable_cautions(int(gaps.sum()), "unit", unseen or {}))
        regressors[gaps], offset = np.nan, np.where(gaps, 0, offset)
    unknown = np.isnan(sample.y)
    if unobserved is not None:
        unknown[sample.positions(unobserved, "unobserved")] = True
    if kind == "conditional" and not unknown.any():
        whole = fit.design.whole
        if len(lacking := whole.labels(np.isnan(whole.y))):
            raise ValueError(
                f"The units without y ({some(lacking)}) also lack a regressor or"
                " neighbours, so they cannot be predicted. Look for a missing value, a"
                " category that no fitted unit has, or code such as x.rank() that only"
                " fitted rows have."
            )
        raise ValueError(
            "Every y is observed. Fit with NaN in y and missing='drop', or name "
            "units with unobserved=[...]."
        )
    return PredictionTarget(sample, _extend(fit, sample), regressors, offset, unknown)


def predict(
    fit: Fit,
    kind: str,
    x: TableLike | None,
    unobserved: Iterable[Hashable] | None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """See ``Result.predict``."""
    target = target_of(fit, kind, x, unobserved, offset)
    rows, wanted = target.sample.alignment, np.ones(len(target.unknown), bool)
    if kind == "conditional":
        wanted = target.unknown
        mean, error = given_the_others(
            fit, fit.r, target, _spreads(fit, target)[wanted]
        )
    else:
        mean, slopes = _mean_and_slopes(target, fit.r, fit.beta, kind == "reduced")
        error = _std_err(fit, slopes)
    _announce_signs(fit, mean)
    table = np.zeros((len(wanted), 2))
    table[wanted] = np.column_stack([mean, error])
    frame = pd.DataFrame(rows.to_caller(table), rows.index, ["prediction", "std_err"])
    return frame[rows.to_caller(wanted)]


def given_the_others(
    fit: Fit, r: np.ndarray, target: PredictionTarget, spreads: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The conditional mean of each unknown y, and the standard error of y about it."""
    mean, slopes = _mean_and_slopes(target, r, fit.beta, True)
    columns, unknown = np.column_stack([target.sample.y - mean, slopes]), target.unknown
    shifts, variance = _conditional_moments(target.process, r, columns, unknown)
    error = np.sqrt(fit.estimate.sig2 * variance) * spreads
    if fit.estimate.covariance.name not in ONE_VARIANCE:
        # sig2 is too small by the share of the parameters, and the error of each
        # spatial coefficient adds as much again through the neighbours' deviations.
        wider = error * np.sqrt((fit.n + len(r)) / (fit.n - len(fit.names)))
        of_mean = _std_err(fit, slopes[unknown] - shifts[:, 1:])
        wider = np.hypot(wider, np.nan_to_num(of_mean))  # a fit may have no covariance
        error = np.where(wider > NEGLIGIBLE * error, wider, error)
    return mean[unknown] + shifts[:, 0], error


def _spreads(fit: Fit, target: PredictionTarget) -> np.ndarray:
    """As ``Fit.spreads``, from the units whose y may be used."""
    squares, fitted = np.full(len(target.unknown), np.nan), ~np.isnan(target.sample.y)
    squares[fitted] = fit.squares
    squares[target.unknown] = np.nan
    local = unit_spreads(target.sample.blocks[0], squares)
    by_x = RegressorSpreads(fit.design.x, fit.beta, (squares / local**2)[fitted])
    return for_intervals(local * by_x.at(target.regressors))


def _announce_signs(fit: Fit, predicted: np.ndarray) -> None:
    origin, formula = fit.design.origin, fit.sample.formula
    # A function of a column, such as its logarithm, may well be negative.
    if formula is None or formula.response.code in formula.response.columns:
        announce(negative_cautions(fit.sample.y + origin, predicted + origin, "unit"))


def _std_err(fit: Fit, slopes: np.ndarray) -> np.ndarray:
    """Of functions of (beta, r), with these derivatives as rows."""
    x, k, covariance = fit.design.x, len(fit.beta), fit.covariance
    basis, triangle = np.linalg.qr(x)
    shares = np.abs(triangle.diagonal()) / np.linalg.norm(x, axis=0)
    if fit.estimate.logll is not None and shares.min(initial=1) < 1e-4:
        # As with a trend surface in metres: the covariance of beta has no digits left
        # for this sum, but that of the same fit on an orthonormal basis has.
        other = fit.estimator.on(replace(fit.design, x=basis))
        covariance = other.estimate.covariance.matrix
        turned = solve_triangular(triangle, slopes[:, :k].T, trans="T").T
        slopes = np.hstack([turned, slopes[:, k:]])
    return np.sqrt(((slopes @ covariance) * slopes).sum(axis=1))


def _sample_to_predict(fit: Fit, x: TableLike | None, unseen: Unseen | None) -> Sample:
    """The fitted units and those that lack only y, with ``x`` if it is given.

    With ``unseen`` to collect new classes, a formula may leave a row without a value.
    """
    whole = fit.design.whole
    lacks_only_y = np.isnan(whole.y) & ~whole.lacks_x
    sample = fit.design.sample
    if lacks_only_y.any():
        sample = _without_new_islands(fit, whole.subset(fit.design.kept | lacks_only_y))
    if x is None:
        return sample
    names, has_gaps = sample.names_of_x, False
    if isinstance(x, pd.DataFrame):
        x, has_gaps = _fitted_columns(fit, sample, x, unseen)
    table = as_table(x, "x", dates=True)
    if table.values.shape[1] != len(names):
        raise ValueError(
            f"x must have the {len(names)} fitted columns, {some(names, 20)}."
        )
    table = replace(
        table,
        values=table.values[fit.design.rows_in(table.index, len(table), "x", sample)],
        index=sample.alignment.index,
    )
    if not has_gaps:
        table.require_finite()
    return replace(sample, x=sample.alignment.to_weights(table.values))


def _without_new_islands(fit: Fit, sample: Sample) -> Sample:
    """An island lacks its neighbours' level, and only fitted ones show what it has."""
    islands = sample.blocks[0].neighbours.islands
    has_lags = fit.unit_free or fit.design.recipe.lags
    if (
        not (has_lags and islands.any())
        or fit.sample.blocks[0].neighbours.islands.any()
    ):
        return sample
    fact = (
        f"No prediction for the islands {some(sample.labels(islands))}: the model has"
        " lags, and was fitted to no unit without neighbours."
    )
    announce([Caution(IslandWarning, fact, "Link each to its nearest unit.")])
    return sample.subset(~islands)


def _fitted_columns(
    fit: Fit, sample: Sample, x: pd.DataFrame, unseen: Unseen | None
) -> tuple[pd.DataFrame, bool]:
    """Also whether any gaps in them are of the formula's making."""
    names, has_gaps = sample.names_of_x, False
    rows = fit.design.rows_in(x.index, len(x), "x", sample)
    x = x.iloc[rows].set_axis(sample.alignment.index)
    is_ready = set(names) <= set(map(str, x.select_dtypes("number").columns))
    if sample.formula and not is_ready:
        made = sample.formula.apply(x, unseen).to_numpy().T
        has_gaps = unseen is not None and _is_complete(x, sample)
        x = x.assign(**dict(zip(names, made)))
    x = x.rename(columns=str)
    if absent := [name for name in names if name not in x.columns]:
        raise ValueError(
            f"x lacks the fitted columns {some(absent)}. Give it all of"
            f" {some(names, 20)}."
        )
    return x[names], has_gaps


def _is_complete(x: pd.DataFrame, sample: Sample) -> bool:
    """Whether no value is plainly missing from the columns that the formula reads."""
    assert sample.formula is not None
    return bool(x.filter(list(sample.formula.labels.values())).notna().all(axis=None))


def _offset_to_predict(
    fit: Fit,
    sample: Sample,
    x: TableLike | None,
    offset: ArrayLike | None,
    unseen: Unseen | None,
) -> np.ndarray | float:
    """As given, or from the columns of ``x`` that the formula reads, or as fitted."""
    if sample.offset is None:
        if offset is not None:
            raise ValueError("The model was fitted without an offset. Pass none.")
        return 0.0
    formula = sample.formula
    if offset is None and formula is not None and isinstance(x, pd.DataFrame):
        if formula.bears_on_offset(x):
            rows = fit.design.rows_in(x.index, len(x), "x", sample)
            table = x.iloc[rows].set_axis(sample.alignment.index)
            offset = formula.offset(table, unseen)
            if unseen is not None and _is_complete(table, sample):
                return sample.alignment.to_weights(np.asarray(offset, float))
    elif offset is not None and np.ndim(offset):
        column = as_column(offset, "offset")
        offset = column.values[
            fit.design.rows_in(column.index, len(column), "offset", sample)
        ]
    given = per_unit(offset, "offset", sample.alignment)
    return sample.offset if given is None else given


def _extend(fit: Fit, sample: Sample) -> Process:
    """The fit's model on other units."""
    fitted = fit.design.sample.blocks
    for block, known in zip(sample.blocks, fitted):
        if block.names != known.names:
            raise ValueError(
                f"The terms among these units, {some(block.names)}, are not those that "
                f"were fitted, {some(known.names)}. Fit with fewer terms."
            )
    blocks = [
        block if used is known else block.isotropic
        for block, known, used in zip(sample.blocks, fitted, fit.process.blocks)
    ]
    process = type(fit.process)(blocks)
    if process.n != fit.n and not process.admissible(fit.r):
        raise ValueError(
            "The fitted coefficients are not admissible once the unobserved units are "
            "put back. Row-standardise the weights, and fit again."
        )
    return process


def _conditional_moments(
    process: Process, r: np.ndarray, deviations: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means of columns of unknown deviations given the others; variance over sigma2."""
    units = np.flatnonzero(unknown)

    def precision_times(v: np.ndarray) -> np.ndarray:
        return process.filter(r, process.filter(r, v), transposed=True)[units]

    pull = -precision_times(np.where(unknown[:, None], 0, deviations))
    precision = process.precision(r)
    if precision is not None:
        own = precision[units][:, units]
        return splu(own.tocsc()).solve(pull), solve_definite(own, pull[:, 0])[1]
    if 32 * len(units) ** 2 > budget():
        raise ValueError(
            f"This model has a dense precision matrix, and {len(units):,} unobserved "
            "units would not fit in memory. Use ML_Lag, ML_Error, ML_CAR or ML_SAC."
        )
    blocks = map(precision_times, unit_columns(process.n, units))
    factor = cho_factor(np.hstack(list(blocks)))
    return cho_solve(factor, pull), np.diag(cho_solve(factor, np.eye(len(units))))


def correlations(process: Process, r: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The correlation of every unit with each of ``units``."""
    n = process.n

    def covariance_times(block: np.ndarray) -> np.ndarray:
        return process.unfilter(r, process.unfilter(r, block, transposed=True))

    covariance = np.hstack(list(map(covariance_times, unit_columns(n, units))))
    if len(set(units.tolist())) == n:
        variances = np.empty(n)
        variances[units] = covariance[units, np.arange(len(units))]
    elif (precision := process.precision(r)) is not None:
        variances = solve_definite(precision, np.zeros(n))[1]
    else:
        variances = np.zeros(n)
        for z in process.systems[0].pattern.trace_vectors():
            variances += (z * covariance_times(z)).sum(axis=1)
        variances[units] = covariance[units, np.arange(len(units))]
    covariance /= np.sqrt(variances)[:, None]
    covariance /= np.sqrt(variances[units])
    return covariance


def _mean_and_slopes(
    target: PredictionTarget, r: np.ndarray, beta: np.ndarray, reduced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The trend or the reduced form, with its derivatives in (beta, r)."""
    process, x = target.process, target.regressors
    trend, in_r = x @ beta + target.offset, np.zeros((process.n, len(r)))
    if not reduced:
        return trend, np.hstack([x, in_r])
    if (filtered := process.mean_slopes(r, trend)) is not None:
        in_r = process.unfilter(r, filtered)
    return process.mean(r, trend), np.hstack([process.mean(r, x), in_r])
