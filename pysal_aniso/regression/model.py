"""The one result type: every model is this class with its own likelihood."""

import inspect
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._threads import threads_for
from .._warnings import warn
from ..inputs.formulas import evaluate_formula
from ..inputs.options import check_choice, check_flag, check_number
from ..simulation.seeds import Seed
from ..weights import DirectionalWeights
from ..weights.named import as_terms, reordered
from . import bootstrap, direction, hypotheses
from .cautions import cautions
from .consequences import Consequences
from .design import Design, prepare, read_sample
from .estimation import Estimation
from .hypotheses import HypothesisTest
from .optimiser import TOLERANCE
from .summary import Sections, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SpatialModel(Consequences):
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
    unit_free : bool
        Lag, SAC and SARMA only. Add each term's row sums to the regressors, so that
        the fit does not depend on the origin of y, nor a log-linear one on its unit.
    w_error : weights, optional
        SAC and SARMA only. Weights of the error process; the plain W by default.
    information : {"expected", "observed"}
        The information matrix behind the standard errors. spreg uses the expected.
    islands : {"warn", "drop", "raise"}
        What to do with units that have no neighbours.
    missing : {"raise", "drop"}
        What to do with NaN in y or x. Dropping subsets the weights too, and
        row-standardised weights stay so.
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
    regimes, latex
        Not supported.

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
        Number of units, and of regressors and lag terms.
    converged : bool
        Whether the optimiser reached a maximum.
    """

    _title: ClassVar[str]
    _extras: ClassVar[tuple[str, ...]] = ()  # of unit_free and w_error
    _sign: ClassVar[float] = 1.0  # of the coefficient under positive dependence

    def __init_subclass__(cls) -> None:
        """Show each model with just the arguments that it takes."""
        absent = {"self", "unit_free", "w_error"} - set(cls._extras)
        shared = inspect.signature(SpatialModel.__init__).parameters
        cls.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [value for name, value in shared.items() if name not in absent]
        )

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        slx_lags: int = 0,
        *,
        constant: bool = True,
        unit_free: bool = False,
        w_error: Any = None,
        information: str = "expected",
        islands: str = "warn",
        missing: str = "raise",
        name_y: str | None = None,
        name_x: list[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        slx_vars: Any = "All",
        slx_by_direction: bool = False,
        method: str = "full",
        epsilon: float = 1e-7,
        vm: bool = False,
        spat_diag: bool = True,
        spat_impacts: Any = "simple",
        regimes: None = None,
        latex: bool = False,
    ) -> None:
        self._check_extras(unit_free, w_error)
        if regimes is not None or latex:
            raise ValueError(
                "regimes and latex are not supported. Fit each regime on its own, and "
                "use .output.to_latex() for a table."
            )
        check_choice("information", information, ("expected", "observed"))
        check_choice("method", str(method).lower(), ("full", "ord", "lu"))
        tolerance = min(TOLERANCE, 100 * check_number("epsilon", epsilon, 0) ** 2)
        sections = Sections.from_spreg(vm, spat_diag, spat_impacts)
        blocks = self._blocks(w, w_error)
        with threads_for(len(blocks[0]._values)):
            sample = read_sample(y, x, blocks, missing, name_y, name_x)
            design = prepare(
                sample,
                constant=constant,
                islands=islands,
                slx_lags=slx_lags,
                slx_vars=slx_vars,
                slx_by_direction=slx_by_direction,
            )
            self._fit(design, unit_free, information, tolerance)
            self._sections = sections
            self.name_w, self.name_ds = name_w or "unknown", name_ds or "unknown"
            self._announce()

    @classmethod
    def from_formula(
        cls, formula: str, data: pd.DataFrame, w: Any, **options: Any
    ) -> Self:
        """Fit a formula such as ``"np.log(y) ~ x + C(region)"``.

        The formula runs as Python code, with numpy as ``np`` and the caller's own
        names in scope. ``options`` are those of the constructor.
        """
        variables = evaluate_formula(formula, data, options.get("missing", "raise"))
        if options.setdefault("constant", variables.constant) != variables.constant:
            raise ValueError(
                "The formula decides the constant: write '- 1' in it to have none."
            )
        return cls(variables.y, variables.x, w, **options)

    @classmethod
    def _check_extras(cls, unit_free: bool, w_error: Any = None) -> None:
        check_flag("unit_free", unit_free)
        for name, given in ("unit_free", unit_free), ("w_error", w_error is not None):
            if given and name not in cls._extras:
                raise TypeError(
                    f"{cls.__name__} got an unexpected keyword argument {name!r}."
                )

    @classmethod
    def _blocks(cls, w: Any, w_error: Any = None) -> list[DirectionalWeights]:
        terms = as_terms(w)
        if len(cls._roles) == 1:
            return [terms]
        if w_error is None:
            return [terms, terms._plain]
        return [terms, reordered(w_error, terms._neighbours, "w_error")]

    @classmethod
    def _estimate(cls, design: Design, tolerance: float = TOLERANCE) -> Estimation:
        return Estimation(
            cls._likelihood_type(design.sample.y, design.x, design.sample.blocks),
            tolerance,
        )

    def _fit(
        self,
        design: Design,
        unit_free: bool = False,
        information: str = "expected",
        tolerance: float = TOLERANCE,
        estimation: Estimation | None = None,
    ) -> Self:
        self.unit_free, self._sections = bool(unit_free), Sections()
        self.name_w = self.name_ds = "unknown"
        if estimation is None:
            design = design.unit_free() if unit_free else design
            estimation = self._estimate(design, tolerance)
        self._set_fit(design, estimation, information)
        return self

    @classmethod
    def _quietly(cls, design: Design, **options: Any) -> Self:
        """Fit a prepared design, leaving the warnings to the caller."""
        with threads_for(len(design.sample.blocks[0]._values)):
            return cls.__new__(cls)._fit(design, **options)

    def _announce(self) -> None:
        self._covariance  # noqa: B018  (while the factor of the fit is at hand)
        for message, category in cautions(self):
            warn(message, category)
        self._likelihood.release()

    @cached_property
    def _nested(self) -> Self:
        estimation = Estimation(self._likelihood.isotropic, self._estimation.tolerance)
        estimation.isotropic_peaks = self._estimation.isotropic_peaks
        nested = self._quietly(
            self._design,
            unit_free=self.unit_free,
            information=self.information,
            estimation=estimation,
        )
        nested._sections, nested.name_w, nested.name_ds = (
            self._sections,
            self.name_w,
            self.name_ds,
        )
        return nested

    @property
    def isotropic(self) -> Self:
        """The nested fit: the same regressors, and one coefficient all round."""
        return self._nested if self._likelihood.is_directional else self

    @cached_property
    def _unit_free_twin(self) -> Self | None:
        """The unit-free fit, where this one depends on the origin of y."""
        if (
            self.unit_free
            or "unit_free" not in self._extras
            or not self._likelihood.is_directional
        ):
            return None
        try:
            return self._quietly(self._design, unit_free=True)
        except ValueError:  # no constant, or too few rows for the row sums
            return None

    def isotropy_test(
        self,
        method: str = "lr",
        *,
        replications: int = 999,
        resample: str = "parametric",
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> HypothesisTest:
        """Test that dependence is the same in every direction.

        Parameters
        ----------
        method : {"lr", "wald", "score", "bootstrap"}
            The bootstrap refers the LR statistic to samples from the isotropic fit.
        replications : int
            Number of bootstrap samples.
        resample : {"parametric", "residuals"}
            Draw normal innovations, or resample the filtered residuals.
        seed : int or Generator, optional
        n_jobs : int
            Number of workers. It does not change the result.
        """
        return bootstrap.isotropy_test(
            self._estimation,
            method,
            self.information,
            replications,
            resample,
            seed,
            n_jobs,
        )

    def symmetry_test(self, method: str = "lr") -> HypothesisTest:
        """Test that opposite directions are alike, by "lr", "wald" or "score"."""
        rows = hypotheses.asymmetry_rows(self._likelihood)
        return self._spatial_test(
            rows, "dependence is the same from opposite directions", method
        )

    def dependence_test(self, method: str = "lr") -> HypothesisTest:
        """Test that every spatial coefficient is zero, by "lr", "wald" or "score"."""
        return self._spatial_test(
            np.eye(len(self._r)),
            "there is no spatial dependence in any direction",
            method,
        )

    def test(self, restrictions: str, method: str = "wald") -> HypothesisTest:
        """Test linear restrictions on ``params``, such as ``"cos1 = 0, sin1 = 0"``.

        The methods "lr" and "score" take restrictions on spatial coefficients only.
        """
        k = len(self._beta)
        aliases = dict(zip(self.spatial.index, self.name_x[k:]))
        rows, values = hypotheses.parse_restrictions(restrictions, self.name_x, aliases)
        return self._test(rows, values, restrictions, method)

    def _spatial_test(self, rows: np.ndarray, null: str, method: str) -> HypothesisTest:
        padded = np.hstack([np.zeros((len(rows), len(self._beta))), rows])
        return self._test(padded, np.zeros(len(rows)), null, method)

    def _test(
        self, rows: np.ndarray, values: np.ndarray, null: str, method: str
    ) -> HypothesisTest:
        k = len(self._beta)
        if check_choice("method", method, hypotheses.METHODS) == "wald":
            gap = rows @ self.params.to_numpy() - values
            statistic = hypotheses.wald(gap, rows @ self._covariance @ rows.T)
        elif rows[:, :k].any():
            raise ValueError("Restrictions on regressors need method='wald'.")
        else:
            statistic = hypotheses.restricted_statistic(
                self._estimation, rows[:, k:], values, method
            )
        return hypotheses.chi_squared(statistic, len(rows), null, method)

    def _shown_block(self) -> int:
        """The block of w, or that of w_error if only it is split by direction."""
        blocks = self._likelihood.blocks
        return len(blocks) - 1 if len(blocks[0]) == 1 and len(blocks[-1]) > 1 else 0

    def _isotropic_level(self) -> float:
        return float(self._estimation.isotropic.point.r[self._shown_block()])

    def _directional_block(self) -> tuple[DirectionalWeights, np.ndarray, np.ndarray]:
        """The terms, coefficients and covariance of the shown block."""
        at = self._shown_block()
        span = self._likelihood.spans[at]
        return (
            self._likelihood.blocks[at],
            self._r[span],
            self._spatial_covariance[span, span],
        )

    def dependence(self, angles: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The dependence f on a neighbour in each direction.

        Parameters
        ----------
        angles : array, optional
            Degrees anticlockwise from east; the 16 compass points by default.
        alpha : float
            The pointwise intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By angle: ``f``, ``std_err``, ``ci_lower``, ``ci_upper`` and ``compass``.
        """
        return direction.dependence_table(*self._directional_block(), angles, alpha)

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw f with its 95% band and the isotropic level, and return the axes.

        ``kind`` is "polar" (north up) or "cartesian". By default it follows ``ax``,
        and is polar without one. Named weights are drawn as one interval a term.
        """
        from ..plotting.dependence import plot_dependence

        return plot_dependence(self, ax, kind)

    @cached_property
    def summary(self) -> str:
        """The fit as text, in spreg's manner, ending with the finding."""
        return summarise(self)

    @property
    def finding(self) -> str:
        """Whether dependence is directional, from where, and how surely."""
        if not self.converged:
            return "The fit did not converge, so it supports no finding."
        if not self._likelihood.is_directional:
            test = self.dependence_test()
            verdict = (
                "There is" if test.p_value < 0.05 else "There is no clear evidence of"
            )
            return (
                f"{verdict} spatial dependence ({test._brief()}); these weights cannot"
                " tell whether it has a direction."
            )
        test = self.isotropy_test()
        ends = direction.extremes(*self._directional_block(), self._sign)
        sentence = direction.finding(*ends, test.p_value, test._brief())
        clauses, found = [sentence.removesuffix(".")], test.p_value < 0.05
        other = self._unit_free_twin and self._unit_free_twin.isotropy_test()
        if other and (other.p_value < 0.05) != found:
            clauses.append(f"the unit-free test disagrees ({other._brief()})")
        if self.weakly_identified and found:
            clauses.append("the data can barely tell that direction from its opposite")
        return "; ".join(clauses) + "."

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__} of {self.name_y}: n = {self.n}, log-likelihood"
            f" {self.logll:.4f}\n{self.output.to_string(index=False)}"
        )

    def _repr_html_(self) -> str:
        table = self.output.set_index("var_names").rename_axis(None).to_html(border=0)
        title = escape(f"{type(self).__name__} of {self.name_y}, n = {self.n}")
        return f"<p><strong>{title}</strong></p>{table}<p>{escape(self.finding)}</p>"
