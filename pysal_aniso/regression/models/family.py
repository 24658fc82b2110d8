"""How a model takes ``family``, and what its fits to counts have in common."""

import inspect
from dataclasses import dataclass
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


class TakesFamily(HasRates):
    """Called with a family, the class gives an object of its subclass for counts."""

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        family = check_family(options.get("family", "gaussian"), options.get("trials"))
        if family == "gaussian" or issubclass(cls, Latent):
            return super().__new__(cls)
        if not issubclass(latent := cls._latent_type(), cls):
            raise TypeError(
                f"{cls.__name__} is a subclass, and does not inherit family={family!r}."
                " Call ML_CAR itself."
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


class Latent(HasRates, Coefficients):
    """The members that the subclass for counts takes from its ``CountOutput``."""

    name_y: str
    _latent: LatentFit
    _extra_zeros: ExtraZeros
    _alignment: Alignment

    @property
    def _counts(self) -> Counts:
        return self._latent.data.counts

    def _count_output(self) -> CountOutput:
        fitted = self._latent, self._extra_zeros
        return CountOutput(*fitted, self._alignment, self.name_y)

    def _caption(self) -> str:
        head, _, tail = super()._caption().rpartition(": n = ")
        return f"{head} ({self.family}): n = {tail}"

    def _simulate(self, replications: int, seed: Seed) -> pd.DataFrame:
        check_count("replications", replications)
        draws = draw_counts(self._latent, replications, generator(seed))
        return pd.DataFrame(self._alignment.to_caller(draws), self._alignment.index)

    def _plot_rates(self, locations: Locations, ax: "Axes | None") -> "Axes":
        return self._count_output().plot(locations, ax)

    def _ratio_lines(self, latex: bool) -> list[str]:
        return self._count_output().ratio_lines(self, latex)

    def _family_notes(self) -> list[str]:
        return self._count_output().notes(self.name_x)
