"""Regression with a geometrically anisotropic Matern field."""

from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import length_text, some
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import announce, announced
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
from pysal_aniso.regression.design.families import check_family
from pysal_aniso.regression.design.located import align_to_places, prepare_located
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.design.unsupported import refuse_unsupported
from pysal_aniso.regression.estimators.field.correlation import correlation
from pysal_aniso.regression.estimators.latent.field import Peak
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.inference.restrictions import parse_restrictions
from pysal_aniso.regression.kriging.response_scale import read_scale
from pysal_aniso.regression.results.coefficients import (
    Coefficients,
    critical_value,
    two_sided,
)
from pysal_aniso.regression.results.variogram import variograms
from pysal_aniso.regression.validation.comparison import Validation

from .cross_validated import CrossValidated
from .family import CountOutput, HasRates
from .field_predictions import FieldPredictions
from .fields import wording
from .fields.base import PARAMETERS
from .fields.counts import CountField
from .fields.gaussian import GaussianField

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ML_Matern(HasRates, FieldPredictions, CrossValidated, Coefficients):
    r"""Regression with a Matern field whose range varies with direction.

    .. math:: y = X\beta + f(s) + \varepsilon, \qquad
        \operatorname{cov}(f) = \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} t^\nu K_\nu(t),
        \qquad t = \frac{\sqrt{8\nu}}{\text{range}} \sqrt{p^2 + (\text{ratio}\; q)^2}

    for two places that are p apart along the axis and q apart across it. The fit is
    by restricted likelihood in Vecchia's approximation. It needs no weights.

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
    reml : bool
        Estimate by the restricted likelihood, which allows for the regressors' degrees
        of freedom, and use Student's t. False gives the textbook's maximum likelihood,
        z statistics, and intervals that take the smoothness as known. With a
        ``family``, only the last differs.
    robust : {"auto", "white", None}
        The covariance of Gaussian slopes. "white" allows for unequal variances, and
        for the error of the field's parameters. None does neither. "auto" is "white"
        unless ``reml=False``.
    neighbours : int, optional
        How many earlier places each place is conditioned on: the nearest in the fitted
        ellipse. n - 1 is exact. By default 20, or 10 for over 1,000 counts.
    constant : bool
        Add a constant.
    offset : array or Series, optional
        A regressor whose slope is fixed at 1, as ``offset(...)`` in a formula.
    family : {"gaussian", "poisson", "binomial"}
        With the last two, the equation is that of the log rate or the log odds of
        counts, and the fit is by Laplace's approximation. See :meth:`rates`.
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
        Of maximum likelihood, whatever ``reml``. They count every parameter, and
        compare with those of :class:`ML_Error`.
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
    _peaks: tuple[Peak, ...] = ()  # see ``fit_from``

    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        geometry: GeometryLike,
        *,
        anisotropic: bool = True,
        smoothness: float | None = None,
        reml: bool = True,
        robust: str | None = "auto",
        neighbours: int | None = None,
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
        self._latex, self.family = bool(latex), check_family(family, trials)
        refuse_unsupported(y, geometry, smoothness, family)
        check_flag("anisotropic", anisotropic)
        check_flag("reml", reml)
        sandwich = _wants_sandwich(robust, reml, family)
        if neighbours is not None:
            check_count("neighbours", neighbours, 3)
        if smoothness is not None:
            check_number("smoothness", smoothness, 0)
        locations = locate(geometry, north)
        sample = read_sample(
            y,
            x,
            [],
            missing,
            name_y,
            name_x,
            match=match,
            align=partial(align_to_places, locations),
            offset=offset,
            trials=trials,
            family=family,
            missing_codes=missing_codes,
        )
        design = prepare_located(sample, locations, constant)
        if taken := [name for name in design.recipe.names if name in PARAMETERS]:
            raise ValueError(
                f"The field has its own parameter {some(taken)}. Rename the regressor."
            )
        self.name_y, self.name_ds = design.sample.name_y, name_ds or "unknown"
        self.dropped = design.dropped
        options = design, anisotropic, smoothness, neighbours, reml
        with one_blas_thread():
            if family == "gaussian":
                self._show(GaussianField(*options, sandwich))
            else:
                self._show(CountField(*options, self._peaks))
            announce(design.cautions + self._field.field_cautions)

    def _show(self, field: GaussianField | CountField) -> Self:
        self._field, fit = field, field.fit
        self.axis, self.ratio, self.range = fit.axis, fit.ratio, fit.range
        self.sig2, self.nugget, self.smoothness = fit.sig2, fit.nugget, fit.smoothness
        self.n, self.logll = fit.likelihood.n, field.ml.logll
        self.converged = fit.converged and field.ml.converged
        values = np.append(fit.beta, [getattr(fit, name) for name in field.parameters])
        self._tabulate([*field.design.recipe.names, *field.parameters], values, field)
        count = len(values) + fit.smoothness_chosen - field.known_parameters
        self.aic = 2 * count - 2 * self.logll
        self.schwarz = float(count * np.log(self.n) - 2 * self.logll)
        return self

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

    @cached_property
    def isotropic(self) -> Self:
        """The nested fit: the same regressors, and one range all round."""
        if not self._field.anisotropic:
            return self
        return copy(self)._show(self._field.isotropic())  # noqa: SLF001

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        """A t statistic and its p-value; NaN for the field, where 0 is no null."""
        ratios = self.params.to_numpy() / self.std_err
        dfs = self._field.df(np.eye(len(self._field.fit.beta)))
        found = [(float(t), float(two_sided(t, df))) for t, df in zip(ratios, dfs)]
        return found + [(np.nan, np.nan)] * len(self._field.parameters)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level ``1 - alpha`` for ``params``.

        Those of ratio and axis are from the profile likelihood, widened where the
        robust variance exceeds the model's. Unless that likelihood rejects isotropy,
        the first starts at 1 and the second spans 180 degrees. The limits of the axis
        lie on either side of it, so they may be below 0 or above 180.
        Those of range, sig2 and nugget span the Wald intervals at every smoothness
        that the likelihood does not reject, the first two on the log scale.
        """
        field = self._field
        check_number("alpha", alpha, 0, 1)
        limits = [slope_limits(self, alpha).to_numpy(), field.scale_limits(alpha)]
        if field.anisotropic:
            limits.append(field.shape_limits(alpha))
        return pd.DataFrame(np.vstack(limits), self.name_x, ["ci_lower", "ci_upper"])

    def test(self, restrictions: str, method: str = "wald") -> HypothesisTest:
        """Test linear restrictions on the slopes, such as ``"x1 = x2, x3 = 0"``.

        The statistic is Wald's. With ``reml`` its p-value is from the F distribution.
        For the field's own parameters, use :meth:`conf_int` or :meth:`isotropy_test`.
        """
        check_choice("method", method, ("wald",))
        rows, values = parse_restrictions(restrictions, self.name_x, {})
        k = len(self._field.fit.beta)
        if rows[:, k:].any():
            raise ValueError(
                "test() takes restrictions on the regressors. A Wald test of the"
                " field's own parameters would mislead: see whether conf_int() holds"
                " the value, or for ratio = 1 call isotropy_test()."
            )
        return self._field.wald_test(rows[:, :k], values, restrictions)

    def isotropy_test(self, method: str = "robust") -> HypothesisTest:
        """Test that dependence is the same in every direction.

        Parameters
        ----------
        method : {"robust", "lr", "wald"}
            The robust test is that of :func:`isotropy_verdict` for an axis. It allows
            for skewness, unequal variances, trends and uneven spacing. Its p-value is
            simulated, and is NaN, with a warning, if the test cannot be made.
            The other two are the textbook's. They take the model
            as true, and have a statistic of 0 where the errors are mere noise.
        """
        return announced(self._field.isotropy(method))

    def _validation(self) -> Validation:
        return self._field.validation()

    def _count_output(self) -> CountOutput | None:
        return self._field.count_output

    def plot(self, ax: "Axes | None" = None, *, kind: str = "variogram") -> "Axes":
        """Draw the variograms and the range ellipse, and return the axes.

        Curves are the fit. Dots are from pairs of residuals within 15 degrees of the
        axis, or of the direction across it, and grow with the number of pairs. With a
        ``family`` they are of the latent field, and ``kind="rates"`` maps the rates.
        """
        from pysal_aniso.plotting.variogram import Variogram, plot_variograms

        field, counts = self._field, self._field.count_output
        locations, places = field.design.locations, field.estimator.conditioning
        check_choice("kind", kind, ("variogram", "rates") if counts else ("variogram",))
        if counts and kind == "rates":
            return counts.plot(locations.take(counts.rows.positions), ax)
        reach = max(min(1.5 * self.range, places.extent / 3), 6 * places.spacing)
        distance = reach * np.linspace(1e-3, 1, 200) ** 2
        sides = (self.axis, self.range), (self.axis + 90, self.range / self.ratio)
        drawn = []
        for (angle, length), empirical in zip(
            sides, variograms(locations, field.field_values(), self.axis, reach)
        ):
            unshared = 1 - correlation(distance / length, self.smoothness)
            fitted = np.array([distance, self.nugget + self.sig2 * unshared])
            text = length_text(length, locations.unit)
            drawn.append(Variogram(angle, length, text, empirical, fitted))
        title = self.name_y if field.is_found else f"{self.name_y}: no field found"
        if field.anisotropic and field.is_found:
            title += f": {hypotheses.brief(field.robust_test()[0])}"
        return plot_variograms(drawn, title, locations.unit, ax)

    @property
    def finding(self) -> str:
        """Whether dependence is directional, along which axis, and how surely."""
        return wording.finding(self._field)

    @property
    def summary(self) -> str:
        """The fit as text, in spreg's manner, ending with the finding."""
        facts = {
            "Number of Observations": self.n,
            "Log likelihood": self.logll,
            "Akaike info criterion": self.aic,
            "Schwarz criterion": self.schwarz,
        }
        return wording.summary(self, self._field, self.name_ds, facts, self._latex)

    def _caption(self) -> str:
        family = "" if self.family == "gaussian" else f" ({self.family})"
        return (
            f"ML_Matern of {self.name_y}{family}: n = {self.n}, log-likelihood"
            f" {self.logll:.4f}"
        )


def fit_from(
    peaks: tuple[Peak, ...], formula: str, data: gpd.GeoDataFrame, **options: Any
) -> ML_Matern:
    """As ``from_formula`` for counts, but the climbs start from these peaks."""
    variables, options = formula_arguments(formula, data, options)
    model = ML_Matern.__new__(ML_Matern)
    model._peaks = peaks  # noqa: SLF001
    ML_Matern.__init__(model, variables.y, variables.x, data, **options)
    return model


def field_of(model: ML_Matern) -> GaussianField | CountField:
    """The internal object that a model shows."""
    return model._field  # noqa: SLF001


def slope_limits(model: ML_Matern, alpha: float) -> pd.DataFrame:
    """The first rows of ``conf_int``, without the refits that the others need."""
    field, k = field_of(model), len(field_of(model).fit.beta)
    t = [critical_value(alpha, df) for df in field.df(np.eye(k))]
    limits = model.betas[:k] + np.outer(t * model.std_err[:k], [-1, 1])
    return pd.DataFrame(limits, model.name_x[:k], ["ci_lower", "ci_upper"])


def _wants_sandwich(robust: str | None, reml: bool, family: str) -> bool:
    if robust is None:
        return False
    if check_choice("robust", robust, ("auto", "white")) == "auto":
        return reml
    if family != "gaussian":
        raise ValueError(
            f"robust='white' is for a Gaussian response. With family={family!r} each"
            " unit already has its own variance, so leave it out."
        )
    return True
