"""A fit with fixed effects. Its arrays are units x periods, and demeaned."""

from functools import cached_property

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.regression.design.within import PanelDesign
from pysal_aniso.regression.evidence.own_patterns import own_patterns
from pysal_aniso.regression.inference.hypotheses import require_directions
from pysal_aniso.regression.inference.local_variance import unit_spreads
from pysal_aniso.regression.protocols import Estimator

from .direction import Direction
from .fit import Fit
from .isotropy import Isotropy


class PanelFit(Fit):
    design: PanelDesign

    def __init__(self, estimator: Estimator, without: str = "") -> None:
        super().__init__(estimator)
        self.without = without  # what its data have lost
        self.n, self.is_lag = self.sample.y.size, "lag" in self.process.roles

    @cached_property
    def mean(self) -> np.ndarray:
        """The reduced form. In a lag model the period effects spread too."""
        return (
            self.sample.y - self.noise if self.is_lag else self.design.trend(self.beta)
        )

    @property
    def residuals(self) -> np.ndarray:
        return self.innovations if self.is_lag else super().residuals

    @property
    def innovations(self) -> np.ndarray:
        left = super().residuals
        filtered = left if self.is_lag else self.process.filter(self.r, left)
        return self.design.within.project(filtered)

    def _own_squares(self) -> np.ndarray:
        return np.mean(self.innovations**2, axis=1)

    @cached_property
    def spreads(self) -> np.ndarray:
        return unit_spreads(self.sample.blocks[0], self.squares)

    @property
    def noise(self) -> np.ndarray:
        """What neither the regressors nor the effects explain of y."""
        return self.process.unfilter(self.r, self.innovations)

    @cached_property
    def isotropic(self) -> "PanelFit":
        if not self.process.is_directional:
            return self
        return PanelFit(self.estimator.isotropic)

    @cached_property
    def steady(self) -> "PanelFit":
        """The same model without the units' own trends and seasons, if they have any.

        Errors that are not clustered by units say that they have none.
        """
        design, clusters = self.design, getattr(self.estimator, "clusters", None)
        if self.without or clusters is None or clusters.by_period:
            return self
        links = self.sample.blocks[0].neighbours.matrix
        with one_blas_thread():
            y, periods = self.sample.y_less_offset, design.panel.periods
            own = own_patterns(y, design.x, periods, links)
            if own is None or (rest := design.without(own.shapes)) is None:
                return self
            return PanelFit(self.estimator.on(rest), own.name)

    @cached_property
    def tested(self) -> Isotropy:
        require_directions(self.process.is_directional)
        if self.steady is self:
            return super().tested
        return self.steady.tested.made_without(self.steady.without)

    @property
    def finding(self) -> str:
        if not self.process.is_directional or self.steady is self:
            return super().finding
        return self.steady.finding + self.tested.remark

    @property
    def direction(self) -> Direction:
        return super().direction._replace(df=self.design.covariance_df)

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The unit and the period of each of the caller's rows that was fitted."""
        rows = self.design.panel.rows
        return np.unravel_index(np.argsort(rows, axis=None), rows.shape)
