"""How a model takes ``family``, and what its fits to counts have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.regression.design.families import Counts, Predictor
from pysal_aniso.regression.estimators.latent.extra_zeros import ExtraZeros
from pysal_aniso.regression.estimators.latent.optimiser import LatentFit
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.rates import rate_table
from pysal_aniso.regression.results.summary import table
from pysal_aniso.regression.validation.counts import eta_given_others

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class CountOutput:
    """What a fit to counts shows, whatever its kind of field."""

    latent: LatentFit
    extra_zeros: ExtraZeros
    rows: Alignment
    name_y: str

    @property
    def counts(self) -> Counts:
        return self.latent.data.counts

    def rates(self, alpha: float = 0.05) -> pd.DataFrame:
        def given_others() -> Predictor:
            return Predictor(*eta_given_others(self.latent)[:2])

        eta, rows = Posterior(self.latent).fitted, self.rows
        found = rate_table(self.counts, eta, given_others, alpha)
        return pd.DataFrame(rows.to_caller(found.to_numpy()), rows.index, found.columns)

    def plot(self, locations: Locations, ax: "Axes | None") -> "Axes":
        """``locations`` are in the caller's order."""
        from pysal_aniso.plotting.rates import RateMaps

        quantity, overall = self.counts.rate_name, self.counts.overall_rate
        maps = RateMaps(locations, self.rates(), self.name_y, quantity, overall)
        return maps.together(ax)

    def ratio_lines(self, model: Coefficients, latex: bool) -> list[str]:
        """exp(beta) with its interval, for the summary."""
        limits = Coefficients.conf_int(model)
        limits.insert(0, "ratio", model.params)
        slopes = limits[: self.latent.data.k].drop("CONSTANT", errors="ignore")
        if slopes.empty:
            return []
        name = self.counts.ratio_name
        heads = "Variable", name.capitalize(), "95% lower", "95% upper"
        with np.errstate(over="ignore"):
            return ["", f"{name.upper()}S", *table(np.exp(slopes), *heads, latex=latex)]

    def notes(self, names: list[str]) -> list[str]:
        """``names`` start with those of the regressors."""
        counts = self.counts
        scale = "log rate" if counts.family == "poisson" else "log odds"
        notes = [
            f"Coefficients and variances are of the {scale}. The likelihood is"
            " Laplace's approximation, and does not compare with a Gaussian model's."
        ]
        if counts.is_binary:
            notes.append(
                "Yes/no data have no nugget. Laplace's approximation understates the"
                " variance of their field, unless one outcome is rare."
            )
        if self.extra_zeros.are_many:
            pairs = zip(names, self.extra_zeros.beta)
            others = ", ".join(f"{name} {value:.4g}" for name, value in pairs)
            notes.append(
                f"With the extra zeros set aside, the coefficients would be: {others}."
                " The standard errors take in the differences."
            )
        return notes


class HasRates:
    """A model that takes ``family``."""

    family = "gaussian"

    def _count_output(self) -> CountOutput | None:
        return None

    def rates(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each unit's smoothed rate or probability, for a fit with a ``family``.

        A Poisson rate is per unit of exposure, ``exp(offset)``. It draws on the
        regressors, the neighbours and the unit's own count, each by its precision.

        Returns
        -------
        DataFrame
            ``rate``, with its ``std_err`` and its interval of level ``1 - alpha``,
            ``ci_lower`` to ``ci_upper``; ``exceedance``, the chance that it is above
            the rate of all units together; and the ``raw`` rate. They allow for the
            error of beta, and take the parameters of the field as known.
        """
        if (output := self._count_output()) is None:
            raise ValueError(
                'rates() is for a fit with family="poisson" or family="binomial", and'
                " this one is Gaussian. Fit the counts, as in from_formula('cases ~ x +"
                ' offset(log(people))\', ..., family="poisson").'
            )
        return output.rates(alpha)
