"""Arrays, Series and DataFrames as checked float arrays."""

import sys
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import row_text, some
from pysal_aniso._warnings import Message

from .dates import resemble_dates

Labelled = TypeVar("Labelled")

NUMERIC = {"integer", "floating", "mixed-integer-float", "boolean", "decimal"}


@dataclass(frozen=True, eq=False)
class Table:
    """A private float copy of the caller's data, with its labels if it had any."""

    values: np.ndarray  # rows x columns; missing values are NaN
    index: pd.Index | None
    columns: pd.Index | None
    name: str  # the argument, for messages

    def __len__(self) -> int:
        return len(self.values)

    @property
    def rows(self) -> pd.Index:
        """The row labels, or positions where there are none."""
        return pd.RangeIndex(len(self)) if self.index is None else self.index

    def require_finite(
        self, remedy: str = "Fill or drop them.", allow_missing: bool = False
    ) -> None:
        """Refuse infinite values, and NaN unless ``allow_missing``."""
        infinite = np.isinf(self.values)
        if infinite.any():
            raise ValueError(
                f"{self.name} has infinite values in {self._where(infinite)}. "
                "Look for a logarithm of zero or a division by zero."
            )
        if not allow_missing and np.isnan(self.values).any():
            where = self._where(np.isnan(self.values))
            raise ValueError(
                f"{self.name} has missing values (NaN) in {where}. {remedy}"
            )

    def _where(self, bad: np.ndarray) -> str:
        text = row_text(self.rows[bad.any(axis=1)])
        columns = np.flatnonzero(bad.any(axis=0))
        if self.columns is not None:
            return f"{text} of columns {some(self.columns[columns])}"
        return f"{text} of columns {some(columns)}" if bad.shape[1] > 1 else text


def as_table(data: Any, name: str, dates: bool = False) -> Table:
    """Convert one or more numeric columns. Missing values become NaN.

    With ``dates``, dates and durations are taken too, as by :func:`as_days`.
    """

    def floats(column: pd.Series, name: str) -> np.ndarray:
        return _floats(as_days(column) if dates else column, name)

    if isinstance(data := with_labels(data), pd.Series):
        columns = None if data.name is None else pd.Index([data.name])
        return Table(floats(data, name)[:, None], data.index, columns, name)
    if isinstance(data, pd.DataFrame):
        values = np.empty(data.shape)
        if all(isinstance(t, np.dtype) and t.kind in "iuf" for t in data.dtypes):
            values[:] = data.to_numpy(dtype=float)
        else:
            for at, (label, column) in enumerate(data.items()):
                values[:, at] = floats(column, f"Column {label!r} of {name}")
        return Table(values, data.index, data.columns, name)
    if sparse.issparse(data):
        data = data.toarray()
    array = np.asarray(data)
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be an array, a Series or a DataFrame, not {data!r}."
        )
    if array.ndim > 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, not {array.ndim}.")
    if array.dtype.kind in "biuf":
        values = array.astype(float)
    else:
        values = floats(pd.Series(array.ravel()), name).reshape(array.shape)
    if np.ma.isMaskedArray(data):
        values[np.ma.getmaskarray(data)] = np.nan
    return Table(values[:, None] if values.ndim == 1 else values, None, None, name)


def with_labels(data: Labelled) -> Labelled | pd.Series | pd.DataFrame:
    """An xarray DataArray in pandas, as NumPy would drop its labels. Others stay."""
    xarray = sys.modules.get("xarray")  # a caller who has one has imported it
    if xarray and isinstance(data, xarray.DataArray) and data.ndim in (1, 2):
        return data.to_pandas() if {*data.dims} <= {*data.indexes} else data
    return data


def as_column(data: Any, name: str) -> Table:
    """Convert exactly one numeric column."""
    table = as_table(data, name)
    if table.values.shape[1] != 1:
        raise ValueError(
            f"{name} must be a single column, but has shape {table.values.shape}."
        )
    return table


def as_times(column: pd.Series) -> pd.Series:
    """Dates and durations of any type in pandas' own; other columns as they are."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM":
        return column
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column.astype(object))
    if kind in ("date", "datetime", "datetime64"):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            return column
        zoned = any(getattr(time, "tzinfo", None) for time in column.dropna())
        return pd.to_datetime(column.astype(object), utc=zoned)
    return column


def as_days(column: pd.Series) -> pd.Series:
    """Dates as days since 1970 in UTC, as in R, and durations as days."""
    column = as_times(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "M":
        column = column if column.dt.tz is None else column.dt.tz_convert(None)
        column = column - np.datetime64(0, "s")
    return column / np.timedelta64(1, "D") if column.dtype.kind == "m" else column


def require_varying(values: np.ndarray, name: str) -> None:
    """Refuse a variable that is constant, up to rounding error."""
    if np.ptp(values) <= 4 * np.finfo(float).eps * np.abs(values).max():
        raise ValueError(
            f"{name} is constant ({values.flat[0]:g}), so it has no spatial pattern. "
            "Check that it is the variable you meant."
        )


def _floats(column: pd.Series, name: str) -> np.ndarray:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string" and resemble_dates(column):
        raise TypeError(
            f"{name} must be numeric, but holds dates as text, such as"
            f" {some(column.dropna().iloc[:1])}. Convert it with pandas.to_datetime,"
            " and give the format."
        )
    if kind not in NUMERIC and not column.isna().all():
        fact = (
            f"{name} must be numeric, but holds {kind} values such as "
            f"{some(column.dropna().iloc[:1])}."
        )
        remedy = (
            "Convert it with pandas.to_numeric, or use a formula with C(...) for"
            " categories."
        )
        raise TypeError(Message(fact, remedy, "not numeric"))
    return np.array(column.to_numpy(dtype=float, na_value=np.nan))
