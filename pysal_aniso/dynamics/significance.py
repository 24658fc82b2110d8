"""The result of a test at every lattice point."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted
from pysal_aniso.inputs.options import check_flag, check_number
from pysal_aniso.resampling.pvalues import false_discovery

from .field import Field

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FieldTest(Tabular):
    """P-values over the lattice, from `LDMS.bootstrap` or `LDMS.permute`.

    Attributes
    ----------
    table : DataFrame
        One row a lattice point: ``y, wy, dy, dwy, units, p_y, p_wy``. A point that
        was not tested has NaN p-values.
    adjusted : DataFrame
        The same, with Benjamini-Hochberg p-values. The false discovery rate is
        controlled over the tested points, for each component on its own.
    """

    def __init__(
        self,
        field: Field,
        min_units: int,
        p_values: np.ndarray,
        subject: str,
        method: str,
        note: str,
    ) -> None:
        self._field, self._subject, self._method = field, subject, method
        self._note = f"A test needs {counted(min_units, 'unit')} in reach. {note}"
        found = np.full((len(field.units), 2), np.nan)
        found[field.units >= min_units] = p_values
        self.table = field.table(p_y=found[:, 0], p_wy=found[:, 1])

    @property
    def adjusted(self) -> pd.DataFrame:
        return self.table.assign(
            **{p: false_discovery(self.table[p].to_numpy()) for p in ("p_y", "p_wy")}
        )

    def significant(self, alpha: float = 0.05, *, fdr: bool = False) -> pd.DataFrame:
        """Whether each component's p-value is at most `alpha`.

        Parameters
        ----------
        alpha : float
            The level of each test, or with `fdr` the false discovery rate.
        fdr : bool
            Use the `adjusted` p-values.

        Returns
        -------
        DataFrame
            Booleans ``dy`` and ``dwy``, on the index of `table`.
        """
        alpha = check_number("alpha", alpha, 0, 1)
        table = self.adjusted if check_flag("fdr", fdr) else self.table
        return (table[["p_y", "p_wy"]] <= alpha).set_axis(["dy", "dwy"], axis=1)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        fdr: bool = False,
        labels: Any = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw the field over cells coloured by which components are significant.

        `alpha` and `fdr` are as in `significant`, the rest as in `LDMS.plot`.
        """
        from pysal_aniso.plotting.field import plot_test

        marked = self.significant(alpha, fdr=fdr).to_numpy()
        level = (
            f"a {100 * alpha:g}% false discovery rate" if fdr else f"{100 * alpha:g}%"
        )
        title = f"{self._subject} at {level}"
        tested = self.table["p_y"].notna().to_numpy()
        return plot_test(
            self._field.picture(), tested, marked, title, ax, labels, scale, every
        )

    def _caption(self) -> str:
        return f"{self._subject}: {self._method}"

    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "tested": self.table[["p_y", "p_wy"]].count().to_numpy(),
                "p <= 0.05": self.significant().sum(),
                "at 5% false discovery": self.significant(fdr=True).sum(),
            }
        )

    def _remark(self) -> str:
        points = counted(len(self.table), "lattice point")
        return f"Counts among {points}; each has a row in .table. {self._note}"
