"""The table of a cross-validation, for any kind of model and any family."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from pysal_aniso._display import counted, some
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._limits import require_refits
from pysal_aniso._warnings import (
    AnisoWarning,
    BoundaryWarning,
    Caution,
    ConvergenceWarning,
    DroppedDataWarning,
    Noted,
)
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.regression.design.sample import Sample
from pysal_aniso.regression.estimators.field.conditioning import distinct_points
from pysal_aniso.resampling.runner import run_tasks
from pysal_aniso.resampling.seeds import Seed, generator

from .folds import compact_blocks, read_folds
from .leaving_out import usable_columns

DIRECTIONAL, ISOTROPIC, NON_SPATIAL = "directional", "isotropic", "non-spatial"
COVERAGE = 0.95
# Slopes that have seen a unit flatter its RMSE by about their number over the places'.
_MOST_FLATTERY, _SCATTERED_FOLDS = 0.07, 20
_FEW_TERMS = 4  # directional ones, whose flattery is within the error of a difference


class Normal(NamedTuple):
    """What a model says of units that it has not seen: of y, or of a family's eta."""

    mean: np.ndarray
    variance: np.ndarray
    converged: bool = True
    shrunk: bool = False  # whether the spatial coefficients were, to be admissible


class Refit(NamedTuple):
    """Of the units that a fit has not seen."""

    rows: dict[str, Normal]
    is_known: np.ndarray  # False where the others cannot show a regressor's effect


class Validation(ABC):
    """A kind of model fills in the first section, and a family the second too.

    Arrays are in the order of ``sample``. Predictions are by row of the table, and a
    model without directions has no directional row.
    """

    sample: Sample
    given_labels: pd.Index  # the caller's, with those of dropped units
    x: np.ndarray  # the regressors, without any that are spatial
    layout: np.ndarray | csr_array  # the units' points, or for want of them their links

    @abstractmethod
    def leave_one_out(self) -> dict[str, Normal]:
        """Each unit given those at all other places, at the fitted parameters."""

    @abstractmethod
    def refit_without(self, held_out: np.ndarray) -> Refit:
        """The marked units, from fits to the others."""

    @abstractmethod
    def likelihood_ratio(self) -> tuple[float, int]:
        """Of the directional fit to the isotropic one, with its extra parameters."""

    @cached_property
    def place(self) -> np.ndarray:
        """One number for all the units at a place."""
        if isinstance(self.layout, np.ndarray):
            return distinct_points(self.layout)[1]
        return np.arange(len(self.sample.y))

    def unfit_without(self, held_out: np.ndarray) -> np.ndarray:
        """The other units that cannot be fitted once these are left out."""
        return np.zeros(len(held_out), bool)

    def errors(self, prediction: Normal) -> np.ndarray:
        """y less its predicted mean."""
        return self.sample.y - prediction.mean

    def scores(self, prediction: Normal) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's CRPS, and whether its interval holds y."""
        spread = np.sqrt(prediction.variance)
        z = self.errors(prediction) / spread
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        crps = spread * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))
        return crps, np.abs(z) <= ndtri((1 + COVERAGE) / 2)

    def patches(self) -> np.ndarray:
        """Compact groups of units, between which errors count as independent."""
        count = round(np.sqrt(len(self.sample.y)))
        return compact_blocks(self.layout, count, generator(0))

    def fair_rmse(self, directional: np.ndarray, isotropic: np.ndarray) -> float:
        """Of the directional errors of ``leave_one_out``, whose fit has seen each unit.

        Each extra parameter takes twice the squared change that one standard error of
        it makes off the MSE.
        """
        statistic, extra = self.likelihood_ratio()
        change = np.mean((directional - isotropic) ** 2)
        flattery = 2 * change * extra / max(statistic, extra)
        return float(np.sqrt(np.mean(directional**2) + flattery))


def cross_validate(
    validation: Validation, folds: int | ColumnLike | None, seed: Seed
) -> Noted[pd.DataFrame]:
    """See ``Coefficients.cross_validate``."""
    rng, groupings = generator(seed), [validation.patches()]
    scored = np.ones(len(validation.sample.y), bool)
    places = validation.place.max() + 1
    if folds is None and validation.x.shape[1] - 1 > _MOST_FLATTERY * places:
        # Blocks of one place are numbered along the map, so these folds are scattered.
        order = compact_blocks(validation.layout, places, generator(0))
        folds = validation.sample.alignment.to_caller(order % _SCATTERED_FOLDS + 1)
    with one_blas_thread():
        if folds is None:
            predictions, cautions = validation.leave_one_out(), list[Caution]()
        else:
            labels, layout = validation.given_labels, validation.layout
            labelled = read_folds(folds, validation.sample, labels, layout, rng)
            (predictions, scored), cautions = _by_fold(validation, labelled)
            groupings.append(labelled.codes)
    baseline, rows = validation.errors(predictions[ISOTROPIC])[scored], {}
    groupings = [np.unique(own[scored], return_inverse=True)[1] for own in groupings]
    for name, prediction in predictions.items():
        errors = validation.errors(prediction)[scored]
        crps, covered = (part[scored] for part in validation.scores(prediction))
        std_errs = [paired_std_err(errors, baseline, g) for g in groupings if g.any()]
        is_flattered = folds is None and name == DIRECTIONAL
        is_flattered = is_flattered and validation.likelihood_ratio()[1] > _FEW_TERMS
        own = validation.fair_rmse(errors, baseline) if is_flattered else rmse(errors)
        rows[name] = {
            "rmse": own,
            "crps": crps.mean(),
            "coverage": covered.mean(),
            "difference": own - rmse(baseline),
            "difference_std_err": max(std_errs, default=np.nan),
        }
    return pd.DataFrame.from_dict(rows, orient="index"), cautions


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def paired_std_err(
    errors: np.ndarray, baseline: np.ndarray, groups: np.ndarray
) -> float:
    """Of the difference of two RMSEs, by the delta method, clustered by ``groups``."""
    influence = errors**2 / (2 * rmse(errors)) - baseline**2 / (2 * rmse(baseline))
    sums = np.bincount(groups, influence - influence.mean())
    return float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(errors))


def _by_fold(validation: Validation, folds: pd.Categorical) -> Noted[Refit]:
    def predict(code: int) -> tuple[Refit, np.ndarray]:
        """With the fold's own units among those that were left out."""
        in_fold = folds.codes == code
        try:
            held_out = in_fold | validation.unfit_without(in_fold)
            return validation.refit_without(held_out), in_fold[held_out]
        except ValueError as error:
            raise ValueError(
                f"The model cannot be fitted and used without fold"
                f" {some(folds.categories[[code]])}. {error} Or use more folds."
            ) from error

    codes = range(len(folds.categories))
    require_refits(len(codes), len(folds), 1)
    refits, wanted = zip(*run_tasks(predict, codes, description="folds"))
    parts = [refit.rows for refit in refits]
    back = np.argsort(np.argsort(folds.codes, kind="stable"))

    def joined(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([own[rows] for own, rows in zip(values, wanted)])[back]

    predictions = {
        name: Normal(
            joined([part[name].mean for part in parts]),
            joined([part[name].variance for part in parts]),
        )
        for name in parts[0]
    }
    is_known = joined([refit.is_known for refit in refits])
    if not is_known.any():
        raise ValueError(
            "No unit can be predicted, as the folds are classes of a regressor: a fit"
            f" without fold {some(folds.categories[:1])} cannot know its effect. Use"
            " other folds, or fit without that regressor."
        )
    cautions = _unit_cautions(validation, folds.codes, is_known)
    cautions += _fold_cautions(folds.categories, parts)
    return Refit(predictions, is_known), cautions


def _unit_cautions(
    validation: Validation, fold: np.ndarray, is_known: np.ndarray
) -> list[Caution]:
    cautions = []
    if len(unknown := validation.sample.labels(~is_known)):
        fact = (
            f"The scores leave out {counted(len(unknown), 'unit')} whose class or"
            f" regressors the other folds know nothing of: {some(unknown)}."
        )
        cautions.append(Caution(DroppedDataWarning, fact))
    if split := (pd.Series(fold).groupby(validation.place).nunique() > 1).sum():
        fact = (
            f"These folds part the units of {counted(split, 'place')}, so the scores"
            " are for places that have been sampled, and flatter new ones."
        )
        remedy = "For new places, give all the units at a place one label."
        cautions.append(Caution(AnisoWarning, fact, remedy))
    return cautions


def _fold_cautions(labels: pd.Index, parts: list[dict[str, Normal]]) -> list[Caution]:
    cautions = []
    failed = [not all(row.converged for row in part.values()) for part in parts]
    if any(failed):
        fact = f"A fit did not converge without the folds {some(labels[failed])}."
        cautions.append(Caution(ConvergenceWarning, fact, "Try more folds."))
    shrunk = [any(row.shrunk for row in part.values()) for part in parts]
    if any(shrunk):
        fact = (
            f"The spatial coefficients fitted without the folds {some(labels[shrunk])}"
            " are not admissible on the whole map, and were scaled down to fit."
        )
        remedy = "Try more folds, and row-standardise the weights if they are not."
        cautions.append(Caution(BoundaryWarning, fact, remedy))
    return cautions


def least_squares_rows(
    sample: Sample, x: np.ndarray, held_out: np.ndarray | None = None
) -> Normal:
    """The non-spatial row: of all units at the fitted slopes, or of those held out."""
    y, offset = sample.y_less_offset, sample.y - sample.y_less_offset
    kept = np.ones(len(y), bool) if held_out is None else ~held_out
    x = x[:, usable_columns(x[kept])]
    basis, triangle = np.linalg.qr(x[kept])
    slopes = basis.T @ y[kept]
    squares = np.sum((y[kept] - basis @ slopes) ** 2)
    if held_out is None:
        return Normal(offset + basis @ slopes, np.full(len(y), squares / len(y)))
    new = x[held_out] @ np.linalg.inv(triangle)
    variance = squares / (len(basis) - x.shape[1]) * (1 + (new**2).sum(axis=1))
    return Normal(offset[held_out] + new @ slopes, variance)
