"""Display of results whose tables are wide."""

import pandas as pd

from pysal_aniso._display import Tabular, counted


class Explored(Tabular):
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
