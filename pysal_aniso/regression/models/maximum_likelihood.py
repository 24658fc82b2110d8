"""The arguments that the maximum-likelihood models share."""

import inspect
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from pysal_aniso._kernels.threads import threads_for, together
from pysal_aniso.inputs.argument_types import ColumnLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_choice, check_flag, check_number
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.families import check_family, refuse_family
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.ml.estimator import MaximumLikelihood
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.optimiser import TOLERANCE
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import Result, announce_fit
from pysal_aniso.regression.results.summary import Sections, title_of
from pysal_aniso.regression.validation.comparison import Validation
from pysal_aniso.weights.directional import ModelWeights, as_terms, terms_like
from pysal_aniso.weights.terms import Terms

from .cross_validated import CrossValidated, validation_on_weights

# What spreg's tests for least squares and for instruments read of a fit.
_NOT_ML = {"xtx", "xtxi", "z", "varb", "h", "yend"}


class SpatialModel(CrossValidated, Result):
    """The arguments, attributes and methods that all six models share.

    The constructor fits the model by exact maximum likelihood. It changes none of its
    arguments, and uses the weights as given.

    Parameters
    ----------
    y : array or Series
        Labelled data are matched to the weights by label; a bare array is taken to be
        in their order.
    x : array, DataFrame or None
        Regressors, without the constant. None means the constant alone.
    w : DirectionalWeights, dict, W, Graph or scipy sparse
        Each term of directional weights, or entry of a dict, gets a coefficient. Plain
        weights give the isotropic model.
    slx_lags : int
        Add W x, W W x, ... to the regressors: the Durbin forms.
    constant : bool
        Add a constant.
    offset : array or Series, optional
        A regressor whose slope is fixed at 1, as ``offset(...)`` in a formula. It is
        added to X beta, so in a lag model it spreads to the neighbours too.
    family : {"gaussian", "poisson", "binomial"}
        CAR only, whose page describes it.
    trials : array or Series, optional
        CAR only. Of binomial counts, as ``cbind(yes, no)`` in a formula.
    unit_free : bool
        Where y or x is lagged, add the lags' row sums to the regressors, so that the
        fit does not depend on the origin of either, nor on the unit of a logged one.
        False gives the textbook's model, and spreg's; so does ``robust=None`` in a
        model without a lag of y.
    w_error : weights, optional
        SAC and SARMA only. Weights of the error process; the plain W by default.
    robust : {"white", None}
        "white" gives standard errors that allow for unequal variances. None gives the
        textbook's, and spreg's. A fit with a ``family`` has its own.
    information : {"expected", "observed"}
        The information matrix behind either. spreg uses the expected.
    islands : {"warn", "drop", "raise"}
        What to do with units that have no neighbours.
    missing : {"raise", "drop"}
        What to do with NaN in y or x. Dropping subsets the weights too, and
        row-standardised weights stay so.
    missing_codes : "auto" or list of float
        Numbers that stand for a missing value, and count as NaN. "auto" finds the usual
        ones, such as -9999, where they lie far from a variable's other values. An empty
        list says that every number is real.
    match : {"label", "position"}, optional
        How labelled rows meet the weights. It is needed only where both are labelled
        0 to n - 1 in different orders, as after sorting a table. Without it a geometry
        decides, and where there is none the data are refused.
    slx_vars : "All" or list of bool
        Which columns of x to lag.
    slx_by_direction : bool
        Lag x under each term in place of the plain W.
    name_y, name_x, name_w, name_ds : str or list of str, optional
        Names for the summary.
    method : {"full", "ord", "LU"}
        Accepted as in spreg. All give the same, exact, result.
    epsilon : float
        Precision of the spatial coefficients. Values above the default change nothing.
    vm, spat_diag : bool
        Show the covariance matrix, and the Durbin common factor test, in the summary.
    spat_impacts : str, list of str or None
        None leaves the impacts out of the summary. They are always exact.
    latex : bool
        Write the summary's table of coefficients in LaTeX.
    regimes
        Not supported. The weight builders take ``regimes``, for the spatial terms.

    Attributes
    ----------
    betas : (k, 1) array
        Coefficients of the regressors, then of the lag terms, then of the error terms.
    name_x : list of str
        Names of ``betas``.
    sig2, logll : float
        Variance of the innovations, and the log-likelihood.
    aic, schwarz : float
        They count every parameter, sigma2 included.
    n, k : int
        Number of units, and of coefficients. As in spreg, k leaves out one error term.
    method, epsilon, robust, information, unit_free
        As given, ``method`` in capitals.
    converged : bool
        Whether the optimiser reached a maximum.
    """

    _likelihood_type: ClassVar[type[Likelihood]]
    method, epsilon = "FULL", 1e-7

    def __init_subclass__(cls) -> None:
        """Show each model with just the arguments that it takes."""
        absent = {"self"}
        if len(cls._likelihood_type.process_type.roles) == 1:
            absent.add("w_error")
        if not hasattr(cls, "family"):
            absent |= {"family", "trials"}
        shared = inspect.signature(SpatialModel.__init__).parameters
        cls.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [value for name, value in shared.items() if name not in absent]
        )

    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        w: ModelWeights,
        slx_lags: int = 0,
        *,
        constant: bool = True,
        offset: ArrayLike | None = None,
        family: str = "gaussian",
        trials: ArrayLike | None = None,
        unit_free: bool = True,
        w_error: ModelWeights | None = None,
        robust: str | None = "white",
        information: str = "expected",
        islands: str = "warn",
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        match: str | None = None,
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        slx_vars: str | Sequence[bool] = "All",
        slx_by_direction: bool = False,
        method: str = "full",
        epsilon: float = 1e-7,
        vm: bool = False,
        spat_diag: bool = True,
        spat_impacts: str | Sequence[str] | None = "simple",
        regimes: None = None,
        latex: bool = False,
    ) -> None:
        kind = self._likelihood_type
        refuse_regimes(regimes)
        if hasattr(self, "family"):
            family = check_family(family, trials)
        else:
            refuse_family(type(self).__name__, family, trials)
        check_choice("information", information, ("expected", "observed"))
        check_choice("method", str(method).lower(), ("full", "ord", "lu"))
        tolerance = min(TOLERANCE, 100 * check_number("epsilon", epsilon, 0) ** 2)
        sections = Sections.from_spreg(vm, spat_diag, spat_impacts, latex)
        self.method, self.epsilon = method.upper(), epsilon
        blocks = read_blocks(kind.process_type, type(self).__name__, w, w_error)
        # Without a lag of y, robust=None alone gives the textbook's model.
        lags_y = kind.process_type.takes_unit_free
        unit_free = check_flag("unit_free", unit_free) and (lags_y or is_robust(robust))
        with threads_for(len(blocks[0].system.values)):
            sample = read_sample(
                y,
                x,
                blocks,
                missing,
                name_y,
                name_x,
                match=match,
                offset=offset,
                trials=trials,
                family=family,
                missing_codes=missing_codes,
            )
            design = prepare(
                sample,
                constant=constant,
                islands=islands,
                slx_lags=slx_lags,
                slx_vars=slx_vars,
                slx_by_direction=slx_by_direction,
                unit_free=unit_free,
            )
            if unit_free and lags_y:
                design = design.unit_free()
            fit = self._estimate(design, information, tolerance, is_robust(robust))
            self._show(fit, sections, name_w, name_ds)
            announce_fit(fit)

    def _estimate(
        self, design: Design, information: str, tolerance: float, robust: bool
    ) -> Fit:
        kind = self._likelihood_type
        estimator = MaximumLikelihood.of(kind, design, information, tolerance, robust)
        ahead = (
            estimator.process.preparations()
            if robust or information == "expected"
            else []
        )
        return cast(Fit, together(lambda: Fit(estimator), *ahead)[0])

    def _show(
        self, fit: Fit, sections: Sections, name_w: str | None, name_ds: str | None
    ) -> Self:
        name, self.unit_free = fit.estimate.covariance.name, fit.unit_free
        self.information = getattr(fit.estimator, "information", name)
        self.robust = name if name == "white" else None
        return super()._show(fit, sections, name_w, name_ds)

    @cached_property
    def isotropic(self) -> Self:
        """The nested fit: the same regressors, and one coefficient in each regime."""
        nested = super().isotropic
        nested.method, nested.epsilon = self.method, self.epsilon
        return nested

    @cached_property
    def title(self) -> str:
        """The estimator, the model and ``method``, in words."""
        return f"{title_of(self._fit)} (METHOD = {self.method})"

    def _validation(self) -> Validation:
        return validation_on_weights(self._fit)

    @property
    def sig2n(self) -> float:
        """``utu / n``. As in spreg, that is before any error filter."""
        return self.utu / self.n

    @cached_property
    def vm1(self) -> np.ndarray:
        """Covariance matrix of ``betas`` and then ``sig2``.

        As in spreg, an error model leaves out the coefficients of the regressors.
        """
        fit, k = self._fit, len(self._fit.beta)
        # sig2 is a part that is independent of betas, plus a linear function of r.
        slope = -2 * self.sig2 / self.n * fit.process.covariance_traces(fit.r)[0]
        fit.process.release()
        rows = np.vstack([np.eye(len(fit.names)), np.r_[np.zeros(k), slope]])
        matrix = rows @ fit.covariance @ rows.T
        matrix[-1, -1] += 2 * self.sig2**2 / self.n
        return matrix if "lag" in fit.process.roles else matrix[k:, k:]

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> object:
            if name in _NOT_ML:
                raise AttributeError(
                    f"{type(self).__name__} has no {name!r}: a test that reads it, such"
                    " as AKtest, holds for least squares or instruments, and not for"
                    " maximum likelihood. For dependence left in the residuals, see"
                    " select_model or correlogram()."
                )
            return object.__getattribute__(self, name)


def refuse_regimes(regimes: object) -> None:
    if regimes is not None:
        raise ValueError(
            "spreg's regimes is not supported. For spatial coefficients by region, pass"
            " regimes= to FourierWeights, SectorWeights or AxisWeights. For slopes by"
            " region, use interactions, as in 'y ~ C(region) * x'."
        )


def is_robust(robust: str | None) -> bool:
    if robust is not None and str(robust).lower() != "white":
        raise ValueError(f"robust must be 'white' or None, not {robust!r}.")
    return robust is not None


def read_blocks(
    process: type[Process], caller: str, w: ModelWeights, w_error: ModelWeights | None
) -> list[Terms]:
    """One set of terms for each of a process's roles."""
    terms = as_terms(w)
    if w_error is None:
        return [terms, terms.plain][: len(process.roles)]
    if len(process.roles) == 1:
        raise TypeError(f"{caller} got an unexpected keyword argument 'w_error'.")
    return [terms, terms_like(w_error, terms.neighbours, "w_error")]
