"""The variable that is explored: how it is read, scaled and named in a result."""

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.values import Table, as_column, require_varying


def read_variable(y: ColumnLike, least: int) -> Table:
    """One finite, varying column of at least ``least`` values."""
    column = as_column(y, "y")
    if len(column) < least:
        raise ValueError(f"y needs at least {least} units, but has {len(column)}.")
    column.require_finite("Fill them, or drop those units from all the inputs.")
    require_varying(column.values, "y")
    return column


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z-scores along the last axis, and the z-score of zero."""
    # An exact scaling by a power of two keeps squares from overflowing.
    values = np.ldexp(values, -np.frexp(np.abs(values).max(-1, keepdims=True))[1])
    mean = values.mean(axis=-1, keepdims=True)
    centred = values - mean
    centred -= centred.mean(axis=-1, keepdims=True)  # what a large mean left behind
    spread = centred.std(axis=-1, keepdims=True)
    return centred / spread, (-mean / spread)[..., 0]


class VariableTable(Tabular):
    """A table of statistics of one variable, shown with all its columns."""

    table: pd.DataFrame
    n: int
    permutations: int
    _name: str | None

    def _of_variable(self, statistic: str) -> str:
        return f"{statistic} of {self._name}" if self._name else statistic

    def _sizes(self) -> str:
        return f"{counted(self.n, 'unit')}, {counted(self.permutations, 'permutation')}"

    def _frame(self) -> pd.DataFrame:
        return self.table
