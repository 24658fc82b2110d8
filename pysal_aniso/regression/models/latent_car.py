"""The fit of a CAR to counts and proportions."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.families import Predictor
from pysal_aniso.regression.estimators.latent.car import (
    LatentCAREstimator,
    at_unobserved,
    prior_variance,
)
from pysal_aniso.regression.estimators.latent.glm import require_overlap
from pysal_aniso.regression.processes.conditional import Conditional
from pysal_aniso.regression.results import prediction
from pysal_aniso.regression.results.field import NO_FIELD
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.rates import marginal_table, response_table
from pysal_aniso.regression.results.summary import table

from .family import CountOutput


class CountFit(Fit):
    """Its means and residuals are counts."""

    estimator: LatentCAREstimator

    @cached_property
    def mean(self) -> np.ndarray:
        fit, counts = self.estimator.fit, self.estimator.data.counts
        eta = Predictor(self.design.trend(self.beta), prior_variance(fit))
        return counts.trials * counts.moments(eta)[0]

    @property
    def residuals(self) -> np.ndarray:
        return self.sample.y - self.mean

    @property
    def innovations(self) -> np.ndarray:
        return self.estimator.innovations

    @cached_property
    def isotropic(self) -> Fit:
        is_nested = not self.process.is_directional
        return self if is_nested else CountFit(self.estimator.isotropic)

    @cached_property
    def near_boundary(self) -> bool:
        return self.estimator.finds_field and self.process.near_boundary(self.r)

    @property
    def finding(self) -> str:
        return super().finding if self.estimator.finds_field else NO_FIELD

    @classmethod
    def of(cls, design: Design) -> "CountFit":
        counts, labels = design.sample.counts, design.sample.ordered_labels
        require_overlap(counts, design.x, design.recipe.names, labels)
        return cls(LatentCAREstimator(design, counts))

    @property
    def output(self) -> CountOutput:
        latent, zeros = self.estimator.fit, self.estimator.extra_zeros
        return CountOutput(latent, zeros, self.sample.alignment, self.sample.name_y)

    def predict(
        self,
        kind: str,
        x: TableLike | None,
        unobserved: Iterable[Hashable] | None,
        offset: ArrayLike | None,
    ) -> pd.DataFrame:
        """Expected counts, or probabilities, with their errors and 95% intervals."""
        counts = self.estimator.data.counts
        target = prediction.target_of(self, kind, x, unobserved, offset)
        sample, process = target.sample, cast(Conditional, target.process)
        regressors, shift = target.regressors, np.zeros(process.n) + target.offset
        if kind == "conditional":
            wanted, known = target.unknown, np.flatnonzero(~target.unknown)
            trials = np.ones(process.n) if sample.trials is None else sample.trials
            observed = type(counts)(sample.y, shift, trials).take(known)
            latent = self.estimator.on_map(process, observed, regressors[known], known)
            eta = at_unobserved(latent, np.flatnonzero(wanted), regressors[wanted])
            found = response_table(counts, eta.plus(shift[wanted]), 0.05, "prediction")
        else:
            wanted, spread = np.ones(process.n, bool), np.zeros(process.n)
            if kind == "reduced":
                spread = self.estimator.variance_on(process)
            trend = self.estimator.fit.trend_at(regressors).plus(shift)
            found = marginal_table(counts, trend, spread)
        values = np.zeros((process.n, found.shape[1]))
        values[wanted] = found
        rows = sample.alignment
        frame = pd.DataFrame(rows.to_caller(values), rows.index, found.columns)
        return frame[rows.to_caller(wanted)]

    def variance_lines(self, latex: bool) -> list[str]:
        """The table of the latent variances, for the summary."""
        errors = np.sqrt(np.diag(self.estimator.full_covariance)[-2:])
        values = [self.estimate.sig2, self.estimator.fit.parameters.nugget]
        variances = pd.DataFrame(
            {"estimate": values, "std_err": errors},
            ["sig2 (CAR)", "nugget (overdispersion)"],
        )
        shown = variances.astype(object).where(variances.notna(), "")
        heads = "Parameter", "Estimate", "Std.Error"
        return ["", "LATENT VARIANCES", *table(shown, *heads, latex=latex)]

    def notes(self) -> list[str]:
        notes = self.output.notes(self.names)
        if self.estimator.fit.penalised:
            notes.append(
                "The likelihood keeps rising as sig2 falls towards zero, so these"
                " estimates maximise it with log(sig2) / 2 added. The log likelihood"
                " that is shown has no such penalty."
            )
        return notes
