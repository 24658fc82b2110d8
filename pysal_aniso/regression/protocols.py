"""What estimators, covariances, tests and results know of each other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from pysal_aniso._warnings import Caution, Noted

from .design.design import Design
from .processes.base import Process


class Covariance(Protocol):
    """The covariance of (beta, r). It may be computed only when it is read."""

    @property
    def name(self) -> str: ...

    @property
    def matrix(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator found."""

    beta: np.ndarray
    r: np.ndarray  # the coefficients of the process
    covariance: Covariance
    sig2: float
    logll: float | None = None
    converged: bool = True
    reach: float | None = None  # ``Process.reach``, if r was free to leave the region

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([self.beta, self.r])

    @property
    def admissible(self) -> bool:
        return self.reach is None or self.reach < 1

    def require_admissible(self, what: str) -> None:
        if not self.admissible:
            raise ValueError(
                "The estimate is outside the admissible region, where the process is "
                f"explosive, so it gives no {what}. Look for a missing trend or "
                "regressor, or fit by maximum likelihood."
            )


class Estimator(Protocol):
    """A way to estimate one process on one design. It works on demand."""

    name: str  # for the summary
    methods: tuple[str, ...]  # the textbook tests, the usual one first
    design: Design
    process: Process

    @property
    def estimate(self) -> Estimate: ...

    @property
    def isotropic(self) -> "Estimator":
        """The same regressors under ``process.isotropic``."""

    @property
    def weakly_identified(self) -> bool:
        """Whether the data can barely tell some direction from its opposite."""

    def on(self, design: Design) -> "Estimator":
        """The same kind of process and the same options, on another design."""

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        """Chi-squared for ``rows @ r = values``, by a method other than Wald's."""

    def retest(self) -> Callable[[np.ndarray], float]:
        """The usual statistic of isotropy for any y drawn from the isotropic fit."""

    def refit(self) -> Callable[[np.ndarray], Estimate]:
        """The estimate for any y drawn from this fit."""

    def cautions(self) -> list[Caution]:
        """What went wrong in estimating."""


class CountEstimator(Estimator, Protocol):
    """One whose sample has a family, so that its errors are no filtered noise."""

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """New counts from this fit."""

    def refitted_innovations(self, rng: np.random.Generator) -> np.ndarray:
        """The residuals of a fit to such a draw."""

    def working_response(self) -> np.ndarray:
        """What the robust test takes for y: standardised residuals under isotropy."""


class InstrumentedEstimator(Estimator, Protocol):
    """One whose sample has endogenous regressors."""

    def unexplained_by_instruments(self) -> np.ndarray:
        """What the instruments leave of each column of the design."""


def of_counts(estimator: Estimator) -> CountEstimator | None:
    is_gaussian = estimator.design.sample.family == "gaussian"
    return None if is_gaussian else cast(CountEstimator, estimator)
