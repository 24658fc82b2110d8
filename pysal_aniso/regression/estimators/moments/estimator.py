"""What the moment estimators share. ``Estimator`` documents the members."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, Noted, WeakIdentificationWarning
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.protocols import Estimate
from pysal_aniso.resampling.runner import ReplicationFailed

from .instruments import Instruments
from .options import Endogeneity

WEAK_BELOW = 10  # the usual rule of thumb for a first-stage F


class MomentEstimator:
    """y = Z delta + u, where Z holds the regressors and then any lags of y."""

    name: str
    methods: tuple[str, ...] = ("wald",)
    weakly_identified = False

    def __init__(
        self, design: Design, process: Process, endogeneity: Endogeneity
    ) -> None:
        self.design, self.process, self.endogeneity = design, process, endogeneity
        self.lag = process.blocks[0] if "lag" in process.roles else None
        self.instruments = None
        if self.lag is not None or endogeneity.count:
            self.instruments = Instruments(design, self.lag, endogeneity)

    # What an estimator defines.

    def solve(self) -> Estimate:
        raise NotImplementedError

    def under(self, design: Design, process: Process) -> Self:
        """The same options, on another design and process."""
        raise NotImplementedError

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        raise NotImplementedError

    # What follows from it.

    @cached_property
    def estimate(self) -> Estimate:
        return self.solve()

    @cached_property
    def z(self) -> np.ndarray:
        if self.lag is None:
            return self.design.x
        return np.hstack([self.design.x, self.lag.system.lags(self.design.sample.y).T])

    @property
    def basis(self) -> np.ndarray | None:
        return None if self.instruments is None else self.instruments.basis

    @property
    def exogenous(self) -> list[int]:
        """Places in Z."""
        if self.instruments is None:
            return list(range(self.z.shape[1]))
        return self.instruments.exogenous

    @property
    def endogenous(self) -> list[int]:
        """Places in Z."""
        return [at for at in range(self.z.shape[1]) if at not in self.exogenous]

    def unexplained_by_instruments(self) -> np.ndarray:
        """What the instruments leave of each regressor: nothing of an exogenous one."""
        x, basis = self.design.x, self.basis
        left = np.zeros(x.shape)
        if basis is not None:
            own = [at for at in self.endogenous if at < x.shape[1]]
            left[:, own] = x[:, own] - basis @ (basis.T @ x[:, own])
        return left

    @cached_property
    def strength(self) -> pd.DataFrame | None:
        """First-stage statistics, if any regressor is endogenous."""
        if self.instruments is None or not self.endogenous:
            return None
        names, lag = self.design.recipe.names, self.lag
        if lag is not None:
            names += [f"W_{self.design.sample.name_y}"] if lag.is_plain else lag.names
        own = self.endogenous
        return self.instruments.strength(self.z[:, own], [names[at] for at in own])

    @cached_property
    def isotropic(self) -> Self:
        if not self.process.is_directional:
            return self
        return self.under(self.design, self.process.isotropic)

    def on(self, design: Design) -> Self:
        return self.under(design, type(self.process)(design.sample.blocks))

    def with_response(self, y: np.ndarray) -> Self:
        """The same model for other data, sharing all that does not depend on y."""
        other = copy(self)
        for name in list(vars(other)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        other.design = self.design.with_response(y)
        return other

    def retest(self) -> Callable[[np.ndarray], float]:
        return partial(_retest, self)

    def refit(self) -> Callable[[np.ndarray], Estimate]:
        return partial(_refit, self)

    def weak_instruments(self) -> list[Caution]:
        if self.strength is None:
            return []
        f = self.strength["conditional_f"]
        if f.min() >= WEAK_BELOW:
            return []
        fact = (
            f"The instruments are weak for {some(f.index[f < WEAK_BELOW])}: the "
            f"conditional first-stage F falls to {f.min():.1f}, and should be at least "
            f"{WEAK_BELOW}. Estimates are then biased towards least squares, and their "
            "intervals and tests are unreliable."
        )
        remedy = (
            "Use regressors or instruments that explain more, fewer spatial terms, or "
            "maximum likelihood if only the lags of y are endogenous."
        )
        return [Caution(WeakIdentificationWarning, fact, remedy)]

    def cautions(self) -> list[Caution]:
        return self.weak_instruments()


def _retest(estimator: MomentEstimator, y: np.ndarray) -> float:
    test = hypotheses.isotropy(estimator.with_response(y), estimator.methods[0])[0]
    if np.isnan(test.statistic):
        raise ReplicationFailed("the test was undefined")
    return test.statistic


def _refit(estimator: MomentEstimator, y: np.ndarray) -> Estimate:
    estimate = estimator.with_response(y).estimate
    if not (estimate.converged and estimate.admissible):
        raise ReplicationFailed("a fit did not converge to an admissible estimate")
    return estimate
