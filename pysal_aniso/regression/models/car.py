"""The conditional autoregressive model."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._limits import require_draws
from pysal_aniso.inputs.argument_types import GeometryLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_count
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.estimators.latent.posterior import draw_counts
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import Squares
from pysal_aniso.regression.processes.conditional import Conditional
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.new_values import refuse_codes
from pysal_aniso.regression.results.summary import Sections
from pysal_aniso.resampling.seeds import Seed, generator
from pysal_aniso.sparse.small_matrices import solve_small

from .family import CountOutput, HasRates
from .latent_car import CountFit
from .maximum_likelihood import SpatialModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CARLikelihood(Likelihood):
    process: Conditional
    process_type = Conditional

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(y - self.offset)
        columns = np.column_stack([left, self.basis.q])
        weighted = columns.T * self.process.d
        self._level = weighted @ columns
        self._slopes = -weighted @ self.systems[0].lags(columns)

    def squares(self, r: np.ndarray) -> Squares:
        moments = self._level + self._slopes.T @ r
        normal = moments[1:, 1:]
        b = solve_small(normal, moments[1:, 0])
        combination = np.concatenate([[1.0], -b])
        moved = self._slopes @ combination
        slope = solve_small(normal, moved[:, 1:].T)
        total = combination @ moments @ combination
        return Squares(
            total,
            moved @ combination / 2,
            -moved[:, 1:] @ slope,
            b + self._explained,
            slope,
            normal,
        )


class ML_CAR(HasRates, SpatialModel):
    r"""The conditional autoregressive model, with dependence by axis.

    .. math:: y \sim N(X\beta, \sigma^2 Q^{-1}), \qquad Q = D (I - \sum_j r_j W_j)

    Q must be symmetric. D is I for symmetric weights, and holds the original row sums
    for weights row-standardised from symmetric ones. Use :class:`AxisWeights` or even
    harmonics. The coefficient is ``lam``, and ``e_filtered`` is y less its conditional
    mean. See :class:`SpatialModel` for the arguments, attributes and methods.

    With ``family="poisson"`` or ``"binomial"``, the equation is that of the log rate or
    the log odds of counts, to which each unit adds an error of its own, of variance
    ``nugget``. The fit is by Laplace's approximation, with the observed information.
    Coefficients, impacts, shocks and correlations are on that latent scale.
    ``predy`` has the counts that are expected given X alone, and ``e_filtered`` the
    standardised working residuals. :meth:`rates` smooths the rates, and
    ``plot(kind="rates")`` maps them.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.ML_CAR(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> model.spatial.round(3).to_dict()
    {'W-E': 0.114, 'S-N': 0.364}
    """

    _likelihood_type = CARLikelihood

    def _estimate(
        self, design: Design, information: str, tolerance: float, robust: bool
    ) -> Fit:
        if design.sample.family != "gaussian":
            return CountFit.of(design)
        return super()._estimate(design, information, tolerance, robust)

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        super()._show(fit, sections, name_w, name_ds)
        if isinstance(fit, CountFit):
            latent = fit.estimator.fit
            self.family, self.nugget = fit.sample.family, latent.parameters.nugget
            if not latent.data.counts.is_binary:  # the nugget is a further parameter
                self.aic += 2
                self.schwarz += float(np.log(self.n))
        return self

    def _count_output(self) -> CountOutput | None:
        return self._fit.output if isinstance(self._fit, CountFit) else None

    @cached_property
    def vm1(self) -> np.ndarray:
        """Covariance matrix of the spatial coefficients and then ``sig2``."""
        if not isinstance(fit := self._fit, CountFit):
            return super().vm1
        k = len(fit.beta)
        return fit.estimator.full_covariance[k:-1, k:-1].copy()

    def predict(
        self,
        kind: str = "reduced",
        *,
        x: TableLike | None = None,
        unobserved: Iterable[Hashable] | None = None,
        offset: ArrayLike | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> pd.DataFrame:
        """As :meth:`SpatialModel.predict`.

        With a ``family`` it gives expected counts, or probabilities, with their errors
        and 95% intervals. "trend" sets the field and the nugget to zero, and "reduced"
        averages over them; their errors are those of beta. "conditional" uses the
        observed counts, for the unobserved units.
        """
        if not isinstance(self._fit, CountFit):
            return super().predict(
                kind,
                x=x,
                unobserved=unobserved,
                offset=offset,
                missing_codes=missing_codes,
            )
        refuse_codes(self._fit.sample, x, offset, missing_codes)
        return self._fit.predict(kind, x, unobserved, offset)

    def simulate(self, replications: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw y, or new counts, from the fitted model, one column a draw."""
        if not isinstance(self._fit, CountFit):
            return super().simulate(replications, seed)
        check_count("replications", replications)
        require_draws(replications, "replications", kept=self.n)
        draws = draw_counts(self._fit.estimator.fit, replications, generator(seed))
        return pd.DataFrame(self._alignment.to_caller(draws), self.index)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str | None = None,
        geometry: GeometryLike | None = None,
    ) -> "Axes":
        """As :meth:`SpatialModel.plot`. With a ``family``, "rates" maps the rates.

        ``geometry`` is needed only for that map, and only if the weights have none.
        """
        if kind == "rates" and (output := self._count_output()) is not None:
            return output.plot(self._fit.design.locations(geometry), ax)
        return super().plot(ax, kind=kind)

    def _caption(self) -> str:
        head, _, tail = super()._caption().rpartition(": n = ")
        family = f" ({self.family})" * (self.family != "gaussian")
        return f"{head}{family}: n = {tail}"

    def _extras(self) -> list[str]:
        if not isinstance(fit := self._fit, CountFit):
            return []
        latex = self._sections.latex
        return [*fit.output.ratio_lines(self, latex), *fit.variance_lines(latex)]

    def _notes(self) -> list[str]:
        return self._fit.notes() if isinstance(self._fit, CountFit) else []
