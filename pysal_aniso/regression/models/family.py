"""How a model takes ``family``, and what its fits to counts have in common."""

import inspect
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.inputs.options import check_count
from pysal_aniso.regression.design.families import Counts, Predictor, check_family
from pysal_aniso.regression.estimators.latent.extra_zeros import ExtraZeros
from pysal_aniso.regression.estimators.latent.optimiser import LatentFit
from pysal_aniso.regression.estimators.latent.posterior import Posterior, draw_counts
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.rates import rate_table
from pysal_aniso.regression.results.summary import table
from pysal_aniso.regression.validation.counts import eta_given_others
from pysal_aniso.resampling.seeds import Seed, generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TakesFamily:
    """Called with a family, the class gives an object of its subclass for counts."""

    family = "gaussian"

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        family = check_family(options.get("family", "gaussian"), options.get("trials"))
        if family == "gaussian" or issubclass(cls, Latent):
            return super().__new__(cls)
        if not issubclass(latent := cls._latent_type(), cls):
            raise TypeError(
                f"{cls.__name__} is a subclass, and does not inherit family={family!r}."
                " Call ML_CAR or ML_Matern itself."
            )
        return super().__new__(latent)

    def __init_subclass__(cls) -> None:
        """Show the arguments of ``__init__``, and not those of ``__new__``."""
        own = list(inspect.signature(cls.__init__).parameters.values())
        cls.__signature__ = inspect.Signature(own[1:])  # type: ignore[attr-defined]
        super().__init_subclass__()

    @staticmethod
    def _latent_type() -> type:
        raise NotImplementedError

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
        raise ValueError(
            'rates() is for a fit with family="poisson" or family="binomial", and this'
            " one is Gaussian. Fit the counts, as in"
            " from_formula('cases ~ x + offset(log(people))', ..., family=\"poisson\")."
        )


class Latent(Coefficients):
    """The part of a model for counts that does not depend on its kind of field."""

    name_y: str
    family: str
    _latent: LatentFit
    _extra_zeros: ExtraZeros
    _alignment: Alignment

    @property
    def _counts(self) -> Counts:
        return self._latent.data.counts

    def rates(self, alpha: float = 0.05) -> pd.DataFrame:
        def given_others() -> Predictor:
            return Predictor(*eta_given_others(self._latent)[:2])

        eta = Posterior(self._latent).fitted
        found = rate_table(self._counts, eta, given_others, alpha)
        rows = self._alignment
        return pd.DataFrame(rows.to_caller(found.to_numpy()), rows.index, found.columns)

    rates.__doc__ = TakesFamily.rates.__doc__

    def _caption(self) -> str:
        head, _, tail = super()._caption().rpartition(": n = ")
        return f"{head} ({self.family}): n = {tail}"

    def _simulate(self, replications: int, seed: Seed) -> pd.DataFrame:
        check_count("replications", replications)
        draws = draw_counts(self._latent, replications, generator(seed))
        return pd.DataFrame(self._alignment.to_caller(draws), self._alignment.index)

    def _plot_rates(self, locations: Locations, ax: Any) -> "Axes":
        """``locations`` are in the caller's order."""
        from pysal_aniso.plotting.rates import RateMaps

        quantity, overall = self._counts.rate_name, self._counts.overall_rate
        maps = RateMaps(locations, self.rates(), self.name_y, quantity, overall)
        return maps.together(ax)

    def _ratio_lines(self, latex: bool) -> list[str]:
        """exp(beta) with its interval, for the summary."""
        limits = Coefficients.conf_int(self)
        limits.insert(0, "ratio", self.params)
        slopes = limits[: self._latent.data.k].drop("CONSTANT", errors="ignore")
        if slopes.empty:
            return []
        name = self._counts.ratio_name
        heads = "Variable", name.capitalize(), "95% lower", "95% upper"
        with np.errstate(over="ignore"):
            return ["", f"{name.upper()}S", *table(np.exp(slopes), *heads, latex=latex)]

    def _family_notes(self) -> list[str]:
        counts = self._counts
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
        if self._extra_zeros.are_many:
            pairs = zip(self.params.index, self._extra_zeros.beta)
            others = ", ".join(f"{name} {value:.4g}" for name, value in pairs)
            notes.append(
                f"With the extra zeros set aside, the coefficients would be: {others}."
                " The standard errors take in the differences."
            )
        return notes
