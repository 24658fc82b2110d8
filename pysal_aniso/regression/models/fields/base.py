"""A regression with a field, whatever its response."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy.special import chdtri, fdtrc, ndtri

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Caution, Noted
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field import intervals
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import FieldFit
from pysal_aniso.regression.estimators.latent.field_fit import LatentFieldFit
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.kriging.predictor import FieldPredictor
from pysal_aniso.regression.kriging.response_scale import ResponseScale
from pysal_aniso.regression.models.family import CountOutput
from pysal_aniso.regression.validation.field import FieldValidation

from .robust_test import RobustTest

PARAMETERS = "range", "sig2", "nugget", "ratio", "axis"

Fitted = TypeVar("Fitted", FieldFit, LatentFieldFit)


class Fits(Protocol[Fitted]):
    """What the estimators of a Gaussian and of a latent field have in common."""

    conditioning: Conditioning

    @property
    def isotropic(self) -> Fitted: ...

    @property
    def anisotropic(self) -> Fitted: ...

    def estimate(self, shaped: bool) -> Fitted: ...

    def rivals(self, fit: Fitted, drop: float) -> Iterator[Fitted]: ...

    def finds_field(self, anisotropic: bool = True) -> bool: ...


class Field(ABC, Generic[Fitted]):
    """Arrays are in the order of the design. It is the ``Covariance`` of its values.

    Attributes
    ----------
    fit, ml : Fitted
        The fit that is reported, and that of maximum likelihood. REML sets them apart.
    is_found : bool
        Whether different places are related at all.
    """

    name: str  # of the covariance
    known_parameters = 0  # of those that are shown

    def __init__(
        self,
        design: LocatedDesign,
        estimator: Fits[Fitted],
        anisotropic: bool,
        reml: bool,
    ) -> None:
        self.design, self.reml = design, reml
        self.estimator: Fits[Fitted] = estimator
        self.robust_test = RobustTest(design)
        self._settle(anisotropic)

    def _settle(self, anisotropic: bool) -> None:
        estimator = self.estimator
        if anisotropic:
            self._require_area()
        self.anisotropic = anisotropic
        self.is_found = estimator.finds_field(anisotropic)
        shaped = anisotropic and self.is_found
        self.ml: Fitted = estimator.anisotropic if shaped else estimator.isotropic
        self.fit: Fitted = estimator.estimate(shaped)
        self.parameters = PARAMETERS[: 5 if anisotropic else 3]
        self._shape_limits: dict[float, np.ndarray] = {}
        self._scale_limits: dict[float, np.ndarray] = {}

    def isotropic(self) -> Self:
        """The nested fit. It shares the estimator and the test."""
        nested = copy(self)
        vars(nested).pop("matrix", None)
        with one_blas_thread():
            nested._settle(False)  # noqa: SLF001
        return nested

    def _require_area(self) -> None:
        if self.estimator.conditioning.is_line:
            raise ValueError(
                "All places lie on one line, so directions cannot be compared. Fit "
                "with anisotropic=False, and test no isotropy."
            )

    @cached_property
    def matrix(self) -> np.ndarray:
        with one_blas_thread():
            return self._covariance()

    def scale_limits(self, alpha: float) -> np.ndarray:
        """Of range, sig2 and nugget, over all fits that the data do not reject.

        The smoothness trades off against all three. So does the choice of likelihood:
        the full one makes a long range too short, and the restricted one too long.
        """
        if alpha not in self._scale_limits:
            fits, z = [self.fit], ndtri(1 - alpha / 2)
            with one_blas_thread():
                if self.reml:
                    fits += self.estimator.rivals(self.fit, chdtri(1, alpha) / 2)
                    fits += [self.ml] * (self.ml is not self.fit)
                each = np.array([self._wald_limits(fit, z) for fit in fits])
            ends = np.fmin.reduce(each[..., 0]), np.fmax.reduce(each[..., 1])
            limits = np.column_stack(ends)
            limits[np.isnan(limits[:, 0]) & np.isinf(limits[:, 1]), 0] = 0
            self._scale_limits[alpha] = limits
        return self._scale_limits[alpha]

    def _wald_limits(self, fit: Fitted, z: float) -> np.ndarray:
        values = np.array([fit.range, fit.sig2, fit.nugget])
        limits = intervals.wald_limits(values, z * self._field_errors(fit)[:3])
        if not self.reml:
            return limits
        if "greatest range" in fit.bounds_reached:
            limits[:2, 1] = np.inf
        if "greatest ratio" in fit.bounds_reached:
            limits[0, 1] = np.inf
        if "least nugget" in fit.bounds_reached:
            limits[2, 0] = 0
        return limits

    def shape_limits(self, alpha: float) -> np.ndarray:
        """Of ratio and axis."""
        if alpha not in self._shape_limits:
            with one_blas_thread():
                self._shape_limits[alpha] = self._profile(alpha)
        return self._shape_limits[alpha]

    def isotropy(self, method: str) -> Noted[HypothesisTest]:
        check_choice("method", method, ("robust", "lr", "wald"))
        self._require_area()
        if method == "robust":
            return self.robust_test()
        estimator = self.estimator
        with one_blas_thread():
            if not estimator.finds_field():
                statistic = 0.0
            elif method == "lr":
                gain = estimator.anisotropic.logll - estimator.isotropic.logll
                statistic = 2 * gain
            else:
                fit = estimator.estimate(True)
                statistic = hypotheses.wald(fit.shape, fit.shape_covariance)
        return hypotheses.chi_squared(statistic, 2, hypotheses.ISOTROPY, method), []

    def wald_test(
        self, rows: np.ndarray, values: np.ndarray, null: str
    ) -> HypothesisTest:
        """Of ``rows @ beta = values``."""
        count, k = rows.shape
        covariance = rows @ self.matrix[:k, :k] @ rows.T
        statistic = hypotheses.wald(rows @ self.fit.beta - values, covariance)
        # Pooled over uncorrelated contrasts, so that one restriction gives the t test.
        doubt = np.mean(1 / self.df(np.linalg.eigh(covariance)[1].T @ rows))
        if not doubt:
            return hypotheses.chi_squared(statistic, count, null, "wald")
        p_value = float(fdtrc(count, 1 / doubt, statistic / count))
        return HypothesisTest(statistic, count, p_value, null, "wald")

    def df(self, rows: np.ndarray) -> np.ndarray:
        """Of Student's t, for each of the contrasts ``rows @ beta``."""
        return np.full(len(rows), np.inf)

    @property
    def count_output(self) -> CountOutput | None:
        return None

    @abstractmethod
    def _covariance(self) -> np.ndarray:
        """Of beta, and then of ``parameters``."""

    @abstractmethod
    def _profile(self, alpha: float) -> np.ndarray:
        """The limits of ratio and axis."""

    @abstractmethod
    def _field_errors(self, fit: Fitted) -> np.ndarray:
        """The standard errors of ``parameters`` in any of the fits."""

    @property
    @abstractmethod
    def field_cautions(self) -> list[Caution]:
        """Those on the estimate. The design has those on the data."""

    @abstractmethod
    def predictor(
        self, transform: ResponseScale | None, original_scale: bool
    ) -> FieldPredictor:
        """``transform`` is what a formula did to y, if that can be undone."""

    @abstractmethod
    def validation(self) -> FieldValidation: ...

    @abstractmethod
    def residuals(self) -> np.ndarray:
        """y less its mean given the regressors alone."""

    @abstractmethod
    def surprises(self) -> np.ndarray:
        """y less its mean given all other units."""

    @abstractmethod
    def field_values(self) -> np.ndarray:
        """The field plus the nugget, as a variogram shows them."""

    @abstractmethod
    def draw(self, replications: int, rng: np.random.Generator) -> np.ndarray:
        """New samples of y as columns, each with a new field."""
