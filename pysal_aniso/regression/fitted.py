"""The numbers of a fitted model, under spreg's names and with labels."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..weights.named import PlainWeights
from .design import Design
from .direction import critical_value
from .estimation import Estimation
from .likelihood import Likelihood


class Fitted:
    """Attributes derived from a design and the maximum of its likelihood."""

    _likelihood_type: ClassVar[type[Likelihood]]
    _roles: ClassVar[tuple[str, ...]]  # "lag" or "error", for each block of weights

    def _set_fit(
        self, design: Design, estimation: Estimation, information: str
    ) -> None:
        self._design, self._estimation = design, estimation
        self._likelihood: Likelihood = estimation.likelihood
        self._alignment = design.sample.alignment
        self._point = point = estimation.peak.point
        self._r, self._beta = point.r, self._likelihood.beta(point)
        self.information = information
        self.converged = estimation.peak.converged
        self.n = len(design.x)
        self.name_y = design.sample.name_y
        self.name_x = design.recipe.names + self._spatial_names(design.recipe.names)
        self.betas = np.concatenate([self._beta, self._r])[:, None]
        self.k = len(self._beta) + (
            len(self._likelihood.blocks[0]) if "lag" in self._roles else 0
        )
        self.sig2 = float(point.squares.total / self.n)
        self.logll = float(point.value)
        parameters = len(self.betas) + 1
        self.aic = 2 * parameters - 2 * self.logll
        self.schwarz = float(parameters * np.log(self.n) - 2 * self.logll)

    def _spatial_names(self, taken: list[str]) -> list[str]:
        """spreg's names for plain weights, else the terms'; never one that is taken."""
        names: list[str] = []
        for role, block in zip(self._roles, self._likelihood.blocks):
            if isinstance(block, PlainWeights):
                own = [f"W_{self.name_y}" if role == "lag" else "lambda"]
            else:
                own = [f"lambda_{name}" if names else name for name in block.names]
            while set(own) & set(taken + names):
                own = [f"{'rho' if role == 'lag' else 'lambda'}_{name}" for name in own]
            names += own
        return names

    def _column(self, values: np.ndarray) -> np.ndarray:
        return self._alignment.to_caller(values)[:, None]

    def _mean_over_directions(self, role: str) -> float:
        if role not in self._roles:
            raise AttributeError(f"{type(self).__name__} has no {role} coefficient.")
        at = self._roles.index(role)
        return float(
            self._likelihood.blocks[at]._average() @ self._r[self._likelihood.spans[at]]
        )

    @property
    def rho(self) -> float:
        """The lag coefficient, as a mean over directions."""
        return self._mean_over_directions("lag")

    @property
    def lam(self) -> float:
        """The error or CAR coefficient, as a mean over directions."""
        return self._mean_over_directions("error")

    @cached_property
    def _covariance(self) -> np.ndarray:
        return self._likelihood.information(self._point, self.information).covariance()

    @property
    def _spatial_covariance(self) -> np.ndarray:
        k = len(self._beta)
        return self._covariance[k:, k:]

    @property
    def vm(self) -> np.ndarray:
        """Covariance matrix of ``betas``."""
        return self._covariance.copy()

    @property
    def std_err(self) -> np.ndarray:
        """Standard errors of ``betas``."""
        return np.sqrt(np.diag(self._covariance))

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        """A z statistic and its two-sided p-value for each of ``betas``."""
        z = self.params.to_numpy() / self.std_err
        return list(zip(z.tolist(), (2 * ndtr(-np.abs(z))).tolist()))

    @property
    def params(self) -> pd.Series:
        """``betas`` labelled with ``name_x``."""
        return pd.Series(
            np.concatenate([self._beta, self._r]), self.name_x, name="coefficient"
        )

    @property
    def spatial(self) -> pd.Series:
        """The coefficients of the spatial terms."""
        return pd.Series(self._r.copy(), self._spatial_names([]), name="coefficient")

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table, with spreg's columns."""
        z, p = zip(*self.z_stat)
        columns = self.name_x, self.params.to_numpy(), self.std_err, z, p
        names = "var_names", "coefficients", "std_err", "zt_stat", "prob"
        return pd.DataFrame(dict(zip(names, columns)))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level ``1 - alpha`` for ``params``."""
        margin = critical_value(alpha) * self.std_err
        return pd.DataFrame(
            {"ci_lower": self.params - margin, "ci_upper": self.params + margin}
        )

    @property
    def index(self) -> pd.Index:
        """Labels of the rows of ``y``, ``u`` and the other columns."""
        return self._alignment.index

    @property
    def dropped(self) -> pd.Index:
        """Labels of the units that were dropped."""
        return self._design.dropped

    @property
    def y(self) -> np.ndarray:
        """The dependent variable, n x 1."""
        return self._column(self._likelihood.y)

    @property
    def x(self) -> np.ndarray:
        """The regressors, with the constant and any lags."""
        return self._alignment.to_caller(self._design.x)

    @property
    def u(self) -> np.ndarray:
        """Residuals, before any error filter: (I - S) y - X beta, or y - X beta."""
        likelihood = self._likelihood
        own = likelihood.multiplier.undo(self._r[likelihood.spans[0]], likelihood.y)
        return self._column(own - likelihood.x @ self._beta)

    @property
    def predy(self) -> np.ndarray:
        """Fitted values, y - u."""
        return self.y - self.u

    @cached_property
    def _mean(self) -> np.ndarray:
        return self._likelihood.mean(self._r, self._beta)

    @property
    def predy_e(self) -> np.ndarray:
        """The reduced form: the expected value of y given X alone."""
        return self._column(self._mean)

    @property
    def e_pred(self) -> np.ndarray:
        """y less the reduced form."""
        return self.y - self.predy_e

    @property
    def e_filtered(self) -> np.ndarray:
        """Residuals with the spatial dependence filtered out."""
        return self._column(self._likelihood.filtered_residuals(self._r, self._beta))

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
        return float(self._likelihood.y.mean())

    @property
    def std_y(self) -> float:
        """Standard deviation of y."""
        return float(self._likelihood.y.std(ddof=1))

    @property
    def utu(self) -> float:
        """Sum of squares of ``u``."""
        return float((self.u**2).sum())

    @cached_property
    def near_boundary(self) -> bool:
        """Whether spatial coefficients 1% larger would not be admissible."""
        return self._likelihood.near_boundary(self._r)

    @property
    def weakly_identified(self) -> bool:
        """Whether the data can barely tell some direction from its opposite."""
        return self._likelihood.is_directional and len(self._estimation.weak) > 0


def _squared_correlation(y: np.ndarray, fitted: np.ndarray) -> float:
    if np.ptp(fitted) <= 1e-11 * np.abs(y).max():
        return 0.0
    return float(np.corrcoef(y.ravel(), fitted.ravel())[0, 1] ** 2)
