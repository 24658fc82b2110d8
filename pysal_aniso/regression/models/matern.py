"""Regression with a geometrically anisotropic Matern field."""

from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from pysal_aniso._display import length_text, some
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Caution, announce
from pysal_aniso.geometry.locations import locate
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.formulas import formula_arguments
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.regression.design.located import read_located
from pysal_aniso.regression.design.unsupported import refuse_unsupported
from pysal_aniso.regression.estimators.field import intervals
from pysal_aniso.regression.estimators.field.cautions import field_cautions
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.correlation import correlation
from pysal_aniso.regression.estimators.field.estimator import (
    SMOOTHNESSES,
    FieldEstimator,
)
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.kriging.response_scale import read_scale
from pysal_aniso.regression.protocols import Covariance
from pysal_aniso.regression.results.coefficients import Coefficients, critical_value
from pysal_aniso.regression.results.field import NO_FIELD, field_finding
from pysal_aniso.regression.results.summary import compose, table
from pysal_aniso.regression.results.variogram import variograms
from pysal_aniso.regression.validation.comparison import Validation
from pysal_aniso.regression.validation.field import FieldValidation

from .cross_validated import CrossValidated
from .family import TakesFamily
from .field_predictions import FieldPredictions
from .latent_matern import LatentMaternMixin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARAMETERS = "range", "sig2", "nugget", "ratio", "axis"
_TOLERANCE = 1e-8  # of log-likelihood


@dataclass(frozen=True, eq=False)
class _Covariance:
    name: str
    matrix: np.ndarray


class ML_Matern(TakesFamily, FieldPredictions, CrossValidated, Coefficients):
    r"""Regression with a Matern field whose range varies with direction.

    .. math:: y = X\beta + f(s) + \varepsilon, \qquad
        \operatorname{cov}(f) = \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} t^\nu K_\nu(t),
        \qquad t = \frac{\sqrt{8\nu}}{\text{range}} \sqrt{p^2 + (\text{ratio}\; q)^2}

    for two places that are p apart along the axis and q apart across it. The fit is
    by maximum likelihood in Vecchia's approximation. It needs no weights.

    Parameters
    ----------
    y : array or Series
        Labelled data are matched to a labelled geometry by label.
    x : array, DataFrame or None
        Regressors, without the constant. None means the constant alone.
    geometry : GeoDataFrame, GeoSeries or n x 2 array
        Polygons count as their centroids. With a geographic CRS, distances are km on
        the globe. Units at one place share the field and differ by the nugget.
    anisotropic : bool
        False holds the ratio at 1.
    smoothness : float, optional
        The :math:`\nu` above; 0.5 is the exponential covariance. By default the
        likelihood chooses among 0.5, 1, 1.5 and 2.5.
    neighbours : int
        How many earlier places each place is conditioned on: the nearest in the fitted
        ellipse. n - 1 is exact.
    constant : bool
        Add a constant.
    offset : array or Series, optional
        A regressor whose slope is fixed at 1, as ``offset(...)`` in a formula.
    family : {"gaussian", "poisson", "binomial"}
        With the last two, the equation is that of the log rate or the log odds of
        counts, and the fit is by Laplace's approximation. See :meth:`rates`. Above
        1,000 units, ``neighbours`` is then 10 unless it is given.
    trials : array or Series, optional
        Of binomial counts, as ``cbind(yes, no)`` in a formula. Without it y is 0 or 1.
    missing : {"raise", "drop"}
        What to do with NaN in y or x.
    name_y, name_x, name_ds : str or list of str, optional
        Names for the summary.
    north, match
        As for :class:`FourierWeights`.
    latex : bool
        Write the estimates in ``summary`` as LaTeX.

    Attributes
    ----------
    axis : float
        Direction of the longest range, in degrees anticlockwise from east, in
        [0, 180). NaN for an isotropic fit, and where the errors are mere noise.
    ratio : float
        The longest range over the shortest.
    range : float
        The distance along the axis at which the field's correlation has fallen to
        about 0.14, in the unit of the map. Across the axis it is ``range / ratio``.
    smoothness : float
    sig2, nugget : float
        Variance of the field, and of each unit's own error.
    betas : (k, 1) array
        Coefficients of the regressors, then range, sig2, nugget, ratio and axis.
    name_x, name_y : list of str, str
        Names of ``betas``, and of y.
    logll, aic, schwarz : float
        They count every parameter, and compare with those of :class:`ML_Error`.
    n : int
        Number of units.
    dropped : Index
        Labels of the units with missing values.
    converged : bool
        Whether the optimiser reached a maximum.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, _ = aniso.datasets.load_wheat()
    >>> model = aniso.ML_Matern.from_formula("Q('yield') ~ 1", plots)
    >>> round(model.axis), round(model.ratio, 1)
    (89, 9.6)
    """

    name_y: str
    _latex = False

    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        geometry: GeometryLike,
        *,
        anisotropic: bool = True,
        smoothness: float | None = None,
        neighbours: int = 20,
        constant: bool = True,
        offset: ArrayLike | None = None,
        family: str = "gaussian",
        trials: ArrayLike | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        north: str = "auto",
        match: str | None = None,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_ds: str | None = None,
        latex: bool = False,
    ) -> None:
        self._latex = bool(latex)
        refuse_unsupported(y, geometry, smoothness, family)
        check_flag("anisotropic", anisotropic)
        check_count("neighbours", neighbours, 3)
        if smoothness is not None:
            check_number("smoothness", smoothness, 0)
        design = read_located(
            y,
            x,
            locate(geometry, north),
            constant,
            missing,
            name_y,
            name_x,
            match,
            offset=offset,
            trials=trials,
            family=family,
            missing_codes=missing_codes,
        )
        if taken := [name for name in design.recipe.names if name in _PARAMETERS]:
            raise ValueError(
                f"The field has its own parameter {some(taken)}. Rename the regressor."
            )
        self._design, self.dropped = design, design.dropped
        self.name_y, self.name_ds = design.sample.name_y, name_ds or "unknown"
        with one_blas_thread():
            self._prepare(neighbours, smoothness)
            self._show(anisotropic)
        announce(self._cautions)

    @staticmethod
    def _latent_type() -> type:
        return LatentMatern

    def _prepare(self, neighbours: int, smoothness: float | None) -> None:
        design = self._design
        y, x = design.sample.y_less_offset, design.regressors(design.sample.x)
        misfit = np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
        self._places = Conditioning(design.locations, neighbours, misfit)
        self._estimator = FieldEstimator(self._places, y, x, smoothness, _TOLERANCE)

    def _show(self, anisotropic: bool) -> Self:
        estimator, self._context = self._estimator, str
        if anisotropic:
            self._require_area()
        self._anisotropic, self._is_field = (
            anisotropic,
            estimator.finds_field(anisotropic),
        )
        shaped = anisotropic and self._is_field
        fit = self._fit = estimator.anisotropic if shaped else estimator.isotropic
        self.axis, self.ratio, self.range = fit.axis, fit.ratio, fit.range
        self.sig2, self.nugget, self.smoothness = fit.sig2, fit.nugget, fit.smoothness
        self.n, self.logll, self.converged = fit.likelihood.n, fit.logll, fit.converged
        own = _PARAMETERS[: 5 if anisotropic else 3]
        values = np.append(fit.beta, [getattr(fit, name) for name in own])
        names = [*self._design.recipe.names, *own]
        self._tabulate(names, values, self._uncertainty())
        parameters = len(names) + fit.smoothness_chosen
        self.aic = 2 * parameters - 2 * self.logll
        self.schwarz = float(parameters * np.log(self.n) - 2 * self.logll)
        self._cautions = self._design.cautions + self._field_cautions()
        self._limits: dict[float, np.ndarray] = {}  # of ratio and axis, by alpha
        return self

    def _uncertainty(self) -> Covariance:
        spatial = intervals.parameter_covariance(self._fit, self._anisotropic)
        return _Covariance("robust", block_diag(self._fit.beta_covariance, spatial))

    def _field_cautions(self) -> list[Caution]:
        return field_cautions(self._fit, self._is_field)

    def _shape_intervals(self, alpha: float) -> np.ndarray:
        return intervals.shape_intervals(self._fit, self._estimator.isotropic, alpha)

    def _require_area(self) -> None:
        if self._places.is_line:
            raise ValueError(
                "All places lie on one line, so directions cannot be compared. Fit "
                "with anisotropic=False, and test no isotropy."
            )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        geometry: GeometryLike | None = None,
        **options: Any,
    ) -> Self:
        """Fit a formula such as ``"np.log(y) ~ x + C(region)"``.

        The geometry is that of ``data`` unless one is given. The formula runs as Python
        code, and ``options`` are those of the constructor.
        """
        variables, options = formula_arguments(formula, data, options)
        if geometry is None and not isinstance(data, gpd.GeoDataFrame):
            raise TypeError("data has no geometry. Pass a GeoDataFrame, or geometry=.")
        places = data if geometry is None else geometry
        model = cls(variables.y, variables.x, places, **options)
        if model.family == "gaussian":
            model._scale = read_scale(formula, data, variables.y)
        return model

    @property
    def isotropic(self) -> Self:
        """The nested fit: the same regressors, and one range all round."""
        return copy(self)._show(False) if self._anisotropic else self  # noqa: SLF001

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        """A z statistic and its p-value; NaN for the field, where 0 is no null."""
        k = len(self._fit.beta)
        return super().z_stat[:k] + [(np.nan, np.nan)] * (len(self.betas) - k)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level ``1 - alpha`` for ``params``.

        Those of ratio and axis are from the profile likelihood, widened where the
        robust variance exceeds the model's. Unless that likelihood rejects isotropy,
        the first starts at 1 and the second spans 180 degrees. The limits of the axis
        lie on either side of it, so they may be below 0 or above 180.
        The other intervals are Wald's, for range and sig2 on the log scale.
        """
        limits, z = super().conf_int(alpha), critical_value(alpha)
        errors = pd.Series(self.std_err, self.name_x)
        for name in "range", "sig2":
            value = self.params[name]
            spread = min(z * errors[name] / value, 700)
            limits.loc[name] = value * np.exp([-spread, spread])
        limits.loc["nugget"] = limits.loc["nugget"].clip(lower=0)
        if self._anisotropic:
            if alpha not in self._limits:
                self._limits[alpha] = self._shape_intervals(alpha)
            limits.loc[["ratio", "axis"]] = self._limits[alpha]
        return limits

    def isotropy_test(self, method: str = "robust") -> HypothesisTest:
        """Test that the range is the same in every direction.

        Parameters
        ----------
        method : {"robust", "lr", "wald"}
            The robust test is a score test whose variance comes from the places' own
            scores, so it allows for skewness and unequal variances. The LR test does
            not. The Wald test rejects too often in small samples. Where the errors
            are mere noise, all have a statistic of 0.
        """
        check_choice("method", method, ("robust", "lr", "wald"))
        self._require_area()
        estimator = self._estimator
        if not estimator.finds_field():
            statistic = 0.0
        elif method == "robust":
            statistic = estimator.score().statistic
        elif method == "lr":
            statistic = 2 * (estimator.anisotropic.logll - estimator.isotropic.logll)
        else:
            fit = estimator.anisotropic
            statistic = hypotheses.wald(fit.shape, fit.shape_covariance)
        return hypotheses.chi_squared(statistic, 2, hypotheses.ISOTROPY, method)

    def _validation(self) -> Validation:
        return FieldValidation(self._design, self._estimator, self._anisotropic)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the variograms and the range ellipse, and return the axes.

        Curves are the fit. Dots are from pairs of residuals within 15 degrees of the
        axis, or of the direction across it, and grow with the number of pairs.
        """
        from pysal_aniso.plotting.variogram import Variogram, plot_variograms

        design, places = self._design, self._places
        reach = max(min(1.5 * self.range, places.extent / 3), 6 * places.spacing)
        distance = reach * np.linspace(1e-3, 1, 200) ** 2
        residuals = self._residuals()
        sides = (self.axis, self.range), (self.axis + 90, self.range / self.ratio)
        drawn = []
        for (angle, length), empirical in zip(
            sides, variograms(design.locations, residuals, self.axis, reach)
        ):
            unshared = 1 - correlation(distance / length, self.smoothness)
            fitted = np.array([distance, self.nugget + self.sig2 * unshared])
            text = length_text(length, design.locations.unit)
            drawn.append(Variogram(angle, length, text, empirical, fitted))
        title = self.name_y if self._is_field else f"{self.name_y}: no field found"
        if self._anisotropic and self._is_field:
            title += f": isotropy test, {hypotheses.brief(self.isotropy_test())}"
        return plot_variograms(drawn, title, design.locations.unit, ax)

    @property
    def finding(self) -> str:
        """Whether dependence is directional, along which axis, and how surely."""
        return self._in_context(self._finding())

    def _finding(self) -> str:
        unit = self._design.locations.unit
        if not self._is_field:
            return NO_FIELD
        if not self._anisotropic:
            reach = length_text(self.range, unit)
            return f"The range is {reach}, and was taken to be the same all round."
        fitted = self.axis, self.ratio, self.range, unit
        return field_finding(
            self.isotropy_test(), *fitted, self.conf_int().to_numpy()[-2:]
        )

    @property
    def summary(self) -> str:
        """The fit as text, in spreg's manner, ending with the finding."""
        k, unit = len(self._fit.beta), self._design.locations.unit
        facts = {
            "Data set": self.name_ds,
            "Dependent Variable": self.name_y,
            "Unit of distance": unit or "that of the map",
            "Smoothness": self.smoothness,
            "Neighbours": self._fit.likelihood.conditioning.neighbours.shape[1],
            "Number of Observations": self.n,
            "Number of Places": len(self._places),
            "Log likelihood": self.logll,
            "Akaike info criterion": self.aic,
            "Schwarz criterion": self.schwarz,
        }
        field = self.conf_int()
        field.insert(0, "std_err", self.std_err)
        field.insert(0, "estimate", self.params)
        heads = "Parameter", "Estimate", "Std.Error", "95% lower", "95% upper"
        shown = field.iloc[k:].astype(object).where(field.notna(), "")
        tests = {
            f"Isotropy ({hypotheses.TITLES[method]})": self.isotropy_test(method)
            for method in ("robust", "lr") * self._anisotropic
        }
        extras = [
            *self._extras(),
            "",
            "FIELD",
            *table(shown, *heads, latex=self._latex),
        ]
        notes = [*self._cautions, *self._notes()]
        return compose(
            self._title(),
            facts,
            self.output[:k],
            tests,
            extras,
            notes,
            self.finding,
            self._latex,
        )

    def _title(self) -> str:
        kind = "ANISOTROPIC" if self._anisotropic else "ISOTROPIC"
        return f"MAXIMUM LIKELIHOOD {kind} MATERN FIELD"

    def _extras(self) -> list[str]:
        """Lines of the summary that only a family has."""
        return []

    def _notes(self) -> list[str]:
        if not self._is_field:
            return []
        left = correlation(np.ones(1), self.smoothness)[0]
        where = "At the range, along the axis," if self._anisotropic else "At the range"
        notes = [
            f"{where} the field's "
            f"correlation has fallen to {left:.2f}. sig2 is the variance of the field, "
            "and the nugget that of each unit's own error."
        ]
        if self._fit.smoothness_chosen:
            listed = ", ".join(f"{value:g}" for value in SMOOTHNESSES)
            notes.append(f"The smoothness was chosen from {listed}.")
        if "least nugget" in self._fit.bounds_reached:
            notes.append("The nugget is at its lower limit, in effect zero.")
        if self._design.locations.note:
            notes.append(self._design.locations.note)
        elif self._places.spherical:
            notes.append("Distances are on the globe, and the axis is from local east.")
        return notes

    def _caption(self) -> str:
        return (
            f"ML_Matern of {self.name_y}: n = {self.n}, log-likelihood {self.logll:.4f}"
        )


class LatentMatern(LatentMaternMixin, ML_Matern):
    """What :class:`ML_Matern` gives for a ``family``."""


LatentMatern.__name__ = "ML_Matern"  # in messages and tables
