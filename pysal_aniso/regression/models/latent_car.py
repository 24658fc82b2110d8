"""``ML_CAR`` for counts and proportions."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso.inputs.argument_types import GeometryLike, TableLike
from pysal_aniso.inputs.options import check_choice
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
from pysal_aniso.regression.results.summary import Sections, table
from pysal_aniso.resampling.seeds import Seed

from .family import Latent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .car import ML_CAR as Host
else:
    Host = object  # a mixin names its host for the type checker alone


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


class LatentCARMixin(Latent, Host):
    """What a ``family`` changes in :class:`ML_CAR`, which documents the members."""

    _fit: CountFit

    def _estimate(
        self, design: Design, information: str, tolerance: float, robust: bool
    ) -> Fit:
        counts, labels = design.sample.counts, design.sample.ordered_labels
        require_overlap(counts, design.x, design.recipe.names, labels)
        return CountFit(LatentCAREstimator(design, counts))

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        super()._show(fit, sections, name_w, name_ds)
        self._latent = self._fit.estimator.fit
        self._extra_zeros = self._fit.estimator.extra_zeros
        self.family, self.nugget = self._counts.family, self._latent.parameters.nugget
        if not self._counts.is_binary:  # the nugget is a further parameter
            self.aic, self.schwarz = self.aic + 2, self.schwarz + float(np.log(self.n))
        return self

    @cached_property
    def vm1(self) -> np.ndarray:
        """Covariance matrix of the spatial coefficients and then ``sig2``."""
        k = len(self._fit.beta)
        return self._fit.estimator.full_covariance[k:-1, k:-1].copy()

    def predict(
        self,
        kind: str = "reduced",
        *,
        x: TableLike | None = None,
        unobserved: Iterable[Hashable] | None = None,
        offset: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Expected counts, or probabilities, with their errors and 95% intervals.

        "trend" sets the field and the nugget to zero, and "reduced" averages over
        them; their errors are those of beta. "conditional" uses the observed counts,
        for the unobserved units. The arguments are those of a Gaussian fit.
        """
        fit, counts = self._fit, self._counts
        target = prediction.target_of(fit, kind, x, unobserved, offset)
        sample, process = target.sample, cast(Conditional, target.process)
        regressors, shift = target.regressors, np.zeros(process.n) + target.offset
        if kind == "conditional":
            wanted, known = target.unknown, np.flatnonzero(~target.unknown)
            trials = np.ones(process.n) if sample.trials is None else sample.trials
            observed = type(counts)(sample.y, shift, trials).take(known)
            latent = fit.estimator.on_map(process, observed, regressors[known], known)
            eta = at_unobserved(latent, np.flatnonzero(wanted), regressors[wanted])
            found = response_table(counts, eta.plus(shift[wanted]), 0.05, "prediction")
        else:
            wanted, spread = np.ones(process.n, bool), np.zeros(process.n)
            if kind == "reduced":
                spread = fit.estimator.variance_on(process)
            trend = self._latent.trend_at(regressors).plus(shift)
            found = marginal_table(counts, trend, spread)
        values = np.zeros((process.n, found.shape[1]))
        values[wanted] = found
        rows = sample.alignment
        frame = pd.DataFrame(rows.to_caller(values), rows.index, found.columns)
        return frame[rows.to_caller(wanted)]

    def simulate(self, replications: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw new counts from the fitted model, one column a draw."""
        return self._simulate(replications, seed)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        geometry: GeometryLike | None = None,
    ) -> "Axes":
        """Draw the latent dependence by direction, or with "rates" map the rates.

        ``geometry`` is needed only for the map, and only if the weights have none.
        """
        if kind == "rates":
            return self._plot_rates(self._fit.design.locations(geometry), ax)
        if kind is not None:
            check_choice("kind", kind, ("polar", "cartesian", "rates"))
        return super().plot(ax, kind=kind)

    def _extras(self) -> list[str]:
        latex = self._sections.latex
        errors = np.sqrt(np.diag(self._fit.estimator.full_covariance)[-2:])
        variances = pd.DataFrame(
            {"estimate": [self.sig2, self.nugget], "std_err": errors},
            ["sig2 (CAR)", "nugget (overdispersion)"],
        )
        shown = variances.astype(object).where(variances.notna(), "")
        heads = "Parameter", "Estimate", "Std.Error"
        lines = ["", "LATENT VARIANCES", *table(shown, *heads, latex=latex)]
        return [*self._ratio_lines(latex), *lines]

    def _notes(self) -> list[str]:
        notes = self._family_notes()
        if self._latent.penalised:
            notes.append(
                "The likelihood keeps rising as sig2 falls towards zero, so these"
                " estimates maximise it with log(sig2) / 2 added. The log likelihood"
                " that is shown has no such penalty."
            )
        return notes
