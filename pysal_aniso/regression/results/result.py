"""The one public face of a fit, whichever estimator made it."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._limits import require_draws
from pysal_aniso._warnings import announce, announced
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.inputs.argument_types import GeometryLike, TableLike
from pysal_aniso.inputs.formulas import formula_arguments
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_count
from pysal_aniso.regression.design.sample import weights_for
from pysal_aniso.regression.inference import bootstrap, hypotheses
from pysal_aniso.regression.inference.covariance import covariance_title
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.inference.restrictions import parse_restrictions
from pysal_aniso.regression.moran.correlogram import Correlogram, correlogram_of
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.resampling.seeds import Seed, generator
from pysal_aniso.weights.directional import ModelWeights

from . import impacts, prediction
from .cautions import fit_cautions
from .coefficients import Coefficients
from .fit import Fit
from .isotropy import isotropy_by
from .new_values import refuse_codes
from .summary import Sections, summarise, title_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL_CORRELATIONS_UP_TO = 5000  # units
Model = TypeVar("Model", bound="Result")


class Result(Coefficients):
    """A ``Fit`` under spreg's names and the caller's labels. It estimates nothing."""

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        estimate, process = fit.estimate, fit.process
        self._fit, self._alignment, self._sections = fit, fit.sample.alignment, sections
        self._tabulate(fit.names, estimate.values, estimate.covariance)
        self.name_w, self.name_ds = name_w or "unknown", name_ds or "unknown"
        self.name_y, self.n, self.sig2 = fit.sample.name_y, fit.n, estimate.sig2
        # spreg's k leaves out lambda. Further error terms count, so that the difference
        # between nested fits is the degrees of freedom of spreg.likratiotest.
        self.k = len(fit.names) - ("error" in process.roles)
        self.converged = estimate.converged
        if estimate.logll is not None:
            self.logll, parameters = estimate.logll, len(fit.names) + 1
            self.aic = 2 * parameters - 2 * self.logll
            self.schwarz = float(parameters * np.log(self.n) - 2 * self.logll)
        return self

    def _column(self, values: np.ndarray) -> np.ndarray:
        return self._alignment.to_caller(values)[:, None]

    def _average(self, role: str) -> float:
        if role not in self._fit.process.roles:
            raise AttributeError(f"{type(self).__name__} has no {role} coefficient.")
        return self._fit.average(self._fit.process.roles.index(role))

    @cached_property
    def title(self) -> str:
        """The estimator and the model, in words."""
        return title_of(self._fit)

    @property
    def rho(self) -> float:
        """The lag coefficient, as a mean over directions."""
        return self._average("lag")

    @property
    def lam(self) -> float:
        """The error or CAR coefficient, as a mean over directions."""
        return self._average("error")

    @property
    def spatial(self) -> pd.Series:
        """The coefficients of the spatial terms."""
        fit = self._fit
        return pd.Series(fit.r.copy(), fit.spatial_names([]), name="coefficient")

    @property
    def index(self) -> pd.Index:
        """Labels of the rows of ``y``, ``u`` and the other columns."""
        return self._alignment.index

    @property
    def dropped(self) -> pd.Index:
        """Labels of the units that were dropped."""
        return self._fit.design.dropped

    @property
    def y(self) -> np.ndarray:
        """The dependent variable, n x 1."""
        return self._column(self._fit.sample.y + self._fit.design.origin)

    @property
    def x(self) -> np.ndarray:
        """The regressors, with the constant and any lags."""
        return self._alignment.to_caller(self._fit.design.x)

    @property
    def u(self) -> np.ndarray:
        """Residuals, before any error filter: (I - S) y - X beta, or y - X beta."""
        return self._column(self._fit.residuals)

    @property
    def predy(self) -> np.ndarray:
        """Fitted values, y - u."""
        return self.y - self.u

    @property
    def predy_e(self) -> np.ndarray:
        """The reduced form: the expected value of y given X alone."""
        return self._column(self._fit.mean + self._fit.design.origin)

    @property
    def e_pred(self) -> np.ndarray:
        """y less the reduced form."""
        return self.y - self.predy_e

    @property
    def e_filtered(self) -> np.ndarray:
        """Residuals with the spatial dependence filtered out."""
        return self._column(self._fit.innovations)

    @property
    def pr2(self) -> float:
        """Squared correlation of y and ``predy``."""
        return _squared_correlation(self.y, self.predy)

    @property
    def pr2_e(self) -> float:
        """Squared correlation of y and ``predy_e``."""
        return _squared_correlation(self.y, self.predy_e)

    @property
    def mean_y(self) -> float:
        """Mean of y."""
        return float(self._fit.sample.y.mean() + self._fit.design.origin)

    @property
    def std_y(self) -> float:
        """Standard deviation of y."""
        return float(self._fit.sample.y.std(ddof=1))

    @property
    def utu(self) -> float:
        """Sum of squares of ``u``."""
        return float((self.u**2).sum())

    @property
    def near_boundary(self) -> bool:
        """Whether spatial coefficients 1% larger would not be admissible."""
        return self._fit.near_boundary

    @property
    def weakly_identified(self) -> bool:
        """Whether the data can barely tell some direction from its opposite."""
        return self._fit.estimator.weakly_identified

    @cached_property
    def isotropic(self) -> Self:
        """The nested fit: the same regressors, and one coefficient in each regime."""
        if not self._fit.process.is_directional:
            return self
        labels = self._sections, self.name_w, self.name_ds
        return present(type(self), self._fit.isotropic, *labels)

    @classmethod
    def from_formula(
        cls, formula: str, data: pd.DataFrame, w: ModelWeights, **options: Any
    ) -> Self:
        """Fit a formula such as ``"np.log(y) ~ x + C(region)"``.

        The formula runs as Python code, with numpy as ``np`` and the caller's own
        names in scope. R's ``^``, ``y ~ .``, ``offset(...)``, dotted names and common
        functions work, and dates count in days. The geometry of a GeoDataFrame is used
        to check that its rows meet the weights in the right order. ``options`` are
        those of the constructor.
        """
        variables, options = formula_arguments(formula, data, options)
        w = weights_for(data, w, options.get("match"))
        return cast(Any, cls)(variables.y, variables.x, w=w, **options)

    def isotropy_test(
        self,
        method: str = "robust",
        *,
        replications: int = 999,
        resample: str = "parametric",
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> HypothesisTest:
        """Test that dependence is the same in every direction.

        Parameters
        ----------
        method : {"robust", "lr", "wald", "score", "bootstrap"}
            "robust" allows for unequal variances, the spacing of the units and a trend.
            The others are the textbook's, and take the model as true. The bootstrap
            refers the LR statistic, or a moment estimator's own, to samples from the
            isotropic fit.
        replications : int
            Number of bootstrap samples.
        resample : {"parametric", "residuals"}
            Draw normal innovations, or resample the filtered residuals.
        seed : int or Generator, optional
        n_jobs : int
            Number of workers. It does not change the result.

        Notes
        -----
        The robust test is made on the links. Where links are longer along one axis, as
        on transects and oblong cells, it is the test of :func:`isotropy_verdict`.
        Otherwise that of a fixed-effects fit is its clustered "wald", or "score" if the
        fit is weakly identified; with ``cluster=None`` it is the textbook's.

        A fit by moments has no "lr", and has "score" only without lags of y.
        """
        fit, options = self._fit, (replications, resample, seed, n_jobs)
        return announced(
            isotropy_by(method, fit.estimator, lambda: fit.tested, *options)
        )

    def symmetry_test(self, method: str = "robust") -> HypothesisTest:
        """Test that opposites are alike, by "robust", "lr", "wald" or "score".

        :meth:`isotropy_test` says which of them an estimator has.
        """
        return announced(hypotheses.symmetry(self._tested_by(method), method))

    def homogeneity_test(self, method: str = "robust") -> HypothesisTest:
        """Test that the ``regimes`` of the weights share one direction.

        The null is f_g = c_g + k_g u in region g, for one shape u and any k_g >= 0, so
        regions may differ in strength and in how marked the direction is. ``df`` counts
        the restrictions that bind. ``method`` is "robust", "lr", "wald" or "score".
        """
        return announced(hypotheses.homogeneity(self._tested_by(method), method))

    def _tested_by(self, method: str) -> Estimator:
        return (self._fit.steady if method == "robust" else self._fit).estimator

    def dependence_test(self, method: str = "robust") -> HypothesisTest:
        """Test that every spatial coefficient is zero.

        ``method`` is "robust", which allows for unequal variances, "lr", "wald" or
        "score". :meth:`isotropy_test` says which of them an estimator has.
        """
        return announced(hypotheses.dependence(self._fit.estimator, method))

    def test(self, restrictions: str, method: str = "wald") -> HypothesisTest:
        """Test linear restrictions on ``params``, such as ``"cos1 = 0, sin1 = 0"``.

        The methods "lr" and "score" take restrictions on spatial coefficients only.
        """
        fit = self._fit
        aliases = dict(zip(self.spatial.index, fit.names[len(fit.beta) :]))
        rows, values = parse_restrictions(restrictions, fit.names, aliases)
        return announced(
            hypotheses.linear(fit.estimator, rows, values, restrictions, method)
        )

    def dependence(
        self, angles: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The dependence f on a neighbour in each direction.

        Parameters
        ----------
        angles : array, optional
            Degrees anticlockwise from east; the 16 compass points by default. With a
            ``reference`` they run from it, in steps of 45.
        alpha : float
            The pointwise intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By angle: ``f``, ``std_err``, ``ci_lower``, ``ci_upper`` and ``compass``,
            or with a reference ``relative``. With ``regimes``, by regime and angle.
        """
        return self._fit.direction.table(angles, alpha)

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw f with its 95% band and the isotropic level, and return the axes.

        ``kind`` is "polar" (north or the reference up) or "cartesian". By default it
        follows ``ax``, and is polar without one. Each regime has its own curve. Named
        weights are drawn as one interval a term.
        """
        fit = self._fit
        levels = fit.isotropic_level, fit.isotropic_levels
        return fit.direction.plot(*levels, self.name_y, ax, kind)

    @cached_property
    def _effects(self) -> impacts.Effects:
        return impacts.effects(self._fit)

    def impacts(self) -> pd.DataFrame:
        """Average direct, indirect and total impact of each regressor.

        They are the mean diagonal and the mean row sum of the actual matrix dE[y]/dx',
        and their difference. The ``_std_err`` columns are from the delta method, and
        the ``_p_value`` columns test that an impact is zero. ``_ci_lower`` and
        ``_ci_upper`` are 95% intervals, which allow for the skew of the estimate.

        A variable that a formula puts in several terms, as in ``age + I(age^2)``, has
        one row: its impact through them all. Where it has no derivative, as for a
        category, its columns keep their own rows, marked "(per column)".
        """
        return self._effects.impacts()

    def spillovers(self) -> pd.DataFrame:
        """The indirect impacts, split by the term through which an effect first leaves.

        The part under ``N`` is what first passes to units that have the changed unit
        to their north. The parts add up to the ``indirect`` column of :meth:`impacts`.
        """
        return self._effects.spillovers()

    def shock(self, unit: Hashable) -> pd.Series:
        """The change in every y when the innovation of one unit rises by one."""
        self._fit.estimate.require_admissible("response to a shock")
        impulse = np.zeros(self.n)
        impulse[self._fit.sample.positions([unit], "unit")] = 1
        response = self._fit.process.response(self._fit.r, impulse)
        return pd.Series(
            self._alignment.to_caller(response), self.index, name="response"
        )

    def plot_shock(
        self,
        unit: Hashable,
        ax: "Axes | None" = None,
        *,
        geometry: GeometryLike | None = None,
    ) -> "Axes":
        """Map :meth:`shock`, zoomed to where it lands.

        ``geometry`` is needed only if the weights have none.
        """
        from pysal_aniso.plotting.shocks import plot_shock

        return plot_shock(
            self._fit.design.locations(geometry),
            self.shock(unit),
            self.index.get_loc(unit),
            ax,
        )

    def predict(
        self,
        kind: str = "reduced",
        *,
        x: TableLike | None = None,
        unobserved: Iterable[Hashable] | None = None,
        offset: ArrayLike | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> pd.DataFrame:
        """Predict y, also for units that were dropped because only y was missing.

        Parameters
        ----------
        kind : {"reduced", "trend", "conditional"}
            The trend is X beta. The reduced form is E[y] given X, with feedback among
            the units. The conditional mean also uses the y of all observed units, and
            is given for the unobserved ones.
        x : array or DataFrame, optional
            Other values of x, with the rows and columns of the x that was fitted.
            After :meth:`from_formula` it may be a table like ``data``, to which the
            formula is applied with the categories and the centring of the fit.
        unobserved : list of labels, optional
            For the conditional mean: more units whose y is to be treated as unknown.
        offset : array or Series, optional
            Other values of the offset, which is part of the trend. That of a formula
            is evaluated on ``x``, if ``x`` has its columns. Otherwise it stays.
        missing_codes : "auto" or list of float
            Codes such as -9999 in ``x`` are refused, unless the fit had them too.

        Returns
        -------
        DataFrame
            ``prediction`` and ``std_err``. For the trend and the reduced form that is
            the standard error of the estimated mean. For the conditional mean it is
            that of y about it. Unless ``robust`` is None, that includes the error of
            the parameters, and is larger in a region that is clearly noisier.
        """
        refuse_codes(self._fit.sample, x, offset, missing_codes)
        found = prediction.predict(self._fit, kind, x, unobserved, offset)
        return found.assign(prediction=found["prediction"] + self._fit.design.origin)

    def simulate(self, replications: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw y from the fitted model with normal innovations, one column a draw.

        Their variance is ``sig2`` or, where it clearly differs by region, the region's.
        """
        self._fit.estimate.require_admissible("samples")
        shape = check_count("replications", replications), self.n
        require_draws(replications, "replications", kept=self.n)
        noise = generator(seed).standard_normal(shape).T
        draws = self._fit.mean[:, None] + self._fit.deviations(noise)
        return pd.DataFrame(
            self._alignment.to_caller(draws + self._fit.design.origin), self.index
        )

    def correlation(self, units: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """The implied correlation of every y with those of ``units``, given X.

        ``units`` are labels. They may be left out, to mean all, up to n = 5,000.
        """
        self._fit.estimate.require_admissible("correlations")
        if units is None:
            if self.n > _ALL_CORRELATIONS_UP_TO:
                raise ValueError(
                    f"All correlations of {self.n:,} units are a very large table. "
                    "Choose its columns with units=[...]."
                )
            units = self.index
        positions = self._fit.sample.positions(units, "units")
        columns = self._alignment.to_weights(np.arange(self.n))[positions]
        values = prediction.correlations(self._fit.process, self._fit.r, positions)
        return pd.DataFrame(
            self._alignment.to_caller(values), self.index, self.index[columns]
        )

    def correlogram(
        self,
        geometry: GeometryLike | None = None,
        bands: float | ArrayLike | None = None,
        *,
        max_distance: float | None = None,
        statistic: str = "moran",
        directions: int | None = None,
        isolates: str = "skip",
        coincident: str = "raise",
        north: str = "auto",
        replications: int = 199,
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> Correlogram:
        """The :class:`Correlogram` of ``e_filtered``.

        Fitting takes correlation out of residuals, so the envelope is not from
        permutations but from the residuals of ``replications`` fits to samples from
        this model. ``geometry``, with its ``north``, is needed only if the weights have
        none.
        """
        residuals = pd.Series(self.e_filtered[:, 0], name="filtered residuals")
        locations = replace(self._fit.design.locations(geometry, north), index=None)
        linked = by_distance(
            residuals, locations, bands, max_distance, directions, coincident
        )
        draws, noted = bootstrap.refitted_residuals(
            self._fit.estimator, replications, seed, n_jobs, self._fit.spreads
        )
        announce(linked.cautions + noted)
        columns = linked.given(self._alignment.to_caller(draws))
        return correlogram_of(linked, columns, statistic, isolates, n_jobs)

    @property
    def finding(self) -> str:
        """Whether dependence is directional, from where, and how surely."""
        return self._fit.finding

    @cached_property
    def summary(self) -> str:
        """The fit as text, in spreg's manner, ending with the finding."""
        facts = {
            "Data set": self.name_ds,
            "Weights matrix": self.name_w,
            "Weights scaling": self._fit.sample.blocks[0].neighbours.scaling,
            "Dependent Variable": self.name_y,
            "Mean dependent var": self.mean_y,
            "S.D. dependent var": self.std_y,
            "Pseudo R-squared": self.pr2,
            "Sigma-square": self.sig2,
            "Number of Observations": self.n,
            "Number of Variables": self.k,
            "Degrees of Freedom": self.n - self.k,
        }
        if self._fit.sample.offset is not None:
            facts["Offset"] = self._fit.sample.name_offset
        for block in self._fit.sample.blocks[1:]:
            if block.neighbours.scaling != facts["Weights scaling"]:
                facts["Error weights"] = block.neighbours.scaling
        facts["Standard errors"] = covariance_title(self._covariance.name)
        if self._fit.estimate.logll is not None:
            facts["Log likelihood"] = self.logll
            facts["Akaike info criterion"] = self.aic
            facts["Schwarz criterion"] = self.schwarz
        return summarise(
            self._fit, facts, self.output, self._sections, self._extras(), self._notes()
        )

    def _extras(self) -> list[str]:
        """Lines of the summary that only this kind of model has."""
        return []

    def _notes(self) -> list[str]:
        """Likewise, its notes."""
        return []

    def _caption(self) -> str:
        logll = self._fit.estimate.logll
        height = "" if logll is None else f", log-likelihood {logll:.4f}"
        return f"{type(self).__name__} of {self.name_y}: n = {self.n}{height}"


def present(
    kind: type[Model],
    fit: Fit,
    sections: Sections | None = None,
    name_w: str | None = None,
    name_ds: str | None = None,
) -> Model:
    """A fit made by a study, as an object of a public class. It gives no warning."""
    return kind.__new__(kind)._show(fit, sections or Sections(), name_w, name_ds)  # noqa: SLF001


def fit_of(model: Result) -> Fit:
    """What studies read of a model that the user passes."""
    return model._fit  # noqa: SLF001


def announce_fit(fit: Fit) -> None:
    """What an entry point does last: settle the fit, and warn of its cautions."""
    fit.settle()
    announce(fit_cautions(fit))


def _squared_correlation(y: np.ndarray, fitted: np.ndarray) -> float:
    if np.ptp(fitted) <= 1e-11 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), fitted.ravel())[0, 1] ** 2)
