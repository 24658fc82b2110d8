"""Named estimates with a covariance: the part that every result has."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from pysal_aniso._display import (
    Block,
    Displayed,
    caption_block,
    paragraph_block,
    table_block,
)
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.options import check_number
from pysal_aniso.regression.protocols import Covariance
from pysal_aniso.resampling.seeds import Seed


def critical_value(alpha: float, df: float = np.inf) -> float:
    level = 1 - check_number("alpha", alpha, 0, 1) / 2
    return float(stdtrit(df, level) if df < np.inf else ndtri(level))


def two_sided(z: np.ndarray, df: float = np.inf) -> np.ndarray:
    return 2 * (stdtr(df, -abs(z)) if df < np.inf else ndtr(-abs(z)))


class Coefficients(Displayed):
    """A coefficient table under spreg's names."""

    _df = np.inf  # if finite, Student's t stands in for the normal distribution

    def _tabulate(
        self, names: list[str], values: np.ndarray, covariance: Covariance
    ) -> None:
        self.name_x, self.betas = list(names), values[:, None].copy()
        self._values, self._covariance = values, covariance

    @property
    def vm(self) -> np.ndarray:
        """Covariance matrix of ``betas``."""
        return self._covariance.matrix.copy()

    @property
    def std_err(self) -> np.ndarray:
        """Standard errors of ``betas``."""
        return np.sqrt(np.diag(self._covariance.matrix))

    @property
    def z_stat(self) -> list[tuple[float, float]]:
        """A z statistic and its two-sided p-value for each of ``betas``."""
        z = self.params.to_numpy() / self.std_err
        return list(zip(z.tolist(), two_sided(z, self._df).tolist()))

    @property
    def params(self) -> pd.Series:
        """``betas`` labelled with ``name_x``."""
        return pd.Series(self._values.copy(), self.name_x, name="coefficient")

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table, with spreg's columns."""
        z, p = zip(*self.z_stat)
        columns = self.name_x, self.params.to_numpy(), self.std_err, z, p
        names = "var_names", "coefficients", "std_err", "zt_stat", "prob"
        return pd.DataFrame(dict(zip(names, columns)))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level ``1 - alpha`` for ``params``."""
        margin = critical_value(alpha, self._df) * self.std_err
        return pd.DataFrame(
            {"ci_lower": self.params - margin, "ci_upper": self.params + margin}
        )

    def cross_validate(
        self, folds: int | ColumnLike | None = None, *, seed: Seed = None
    ) -> pd.DataFrame:
        """Not offered: it needs the likelihood of one cross-section."""
        raise NotImplementedError(
            f"{type(self).__name__} has no cross-validation, which needs the likelihood"
            " of one cross-section. Fit ML_Lag, ML_Error or ML_Matern to one, and call"
            " its cross_validate(). For forecasts of a panel, see SpaceTime.backtest()."
        )

    @property
    def finding(self) -> str:
        raise NotImplementedError

    def _caption(self) -> str:
        raise NotImplementedError

    def _blocks(self, notebook: bool) -> list[Block]:
        caption = caption_block(self._caption())
        table = self.output.set_index("var_names")
        if not notebook:
            return [caption, table_block(table)]
        finding = paragraph_block(self.finding)
        return [caption, table_block(table.rename_axis(None)), finding]
