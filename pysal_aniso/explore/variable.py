"""The variable that is explored: how it is read and scaled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, row_text, some
from pysal_aniso._warnings import Caution, DroppedDataWarning, announced
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.labels import match, require_unique
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.values import Table, as_column, require_varying


class Reading(NamedTuple):
    """The caller's options for y. The defaults suit values that are already clean."""

    population: ColumnLike | str | None = None
    missing: str = "raise"
    missing_codes: MissingCodes = ()


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each unit; NaN for one that is left out."""

    values: np.ndarray  # standardised rates, if there is a population
    name: str | None
    index: pd.Index | None
    cases: np.ndarray | None = None  # units x 2: the counts and their population

    def __len__(self) -> int:
        return len(self.values)

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def take(self, rows: np.ndarray) -> "Variable":
        return replace(
            self,
            values=self.values[rows],
            index=None if self.index is None else self.index[rows],
            cases=None if self.cases is None else self.cases[rows],
        )


def read_variable(y: ColumnLike, least: int, reading: Reading) -> Variable:
    """One varying column with at least ``least`` values. Cautions are announced."""
    check_choice("missing", reading.missing, ("raise", "drop"))
    column = _cleaned(as_column(y, "y"), reading)
    name = None if column.columns is None else str(column.columns[0])
    values, cases = column.values[:, 0], None
    if reading.population is not None:
        people = _cleaned(as_column(reading.population, "population"), reading)
        if column.index is None and len(people) == len(column):  # as y follows x
            column = replace(column, index=people.index)
        cases = np.column_stack([values, _matched(people, column)])
        values = _raw_rates(cases, column.rows, reading)
        name = f"the rate of {name or 'y'}"
    known = ~np.isnan(values)
    if known.sum() < least:
        raise ValueError(f"y needs at least {least} units, but has {known.sum()}.")
    require_varying(values[known], "y" if cases is None else "The rate")
    if cases is not None:
        from esda.smoothing import assuncao_rate

        values[known] = assuncao_rate(*cases[known].T)
    return Variable(values, name, column.index, cases)


def dropped_cautions(labels: pd.Index) -> list[Caution]:
    """What is said of the units that were left out, if any were."""
    fact = (
        f"Dropped {counted(len(labels), 'unit')} with missing values: {some(labels)}."
    )
    return [Caution(DroppedDataWarning, fact)] if len(labels) else []


def _cleaned(column: Table, reading: Reading) -> Table:
    column.require_finite(
        "Fill them, or pass missing='drop'.", reading.missing == "drop"
    )
    values = announced(
        without_codes(
            column.name,
            column.values[:, 0],
            column.rows,
            reading.missing_codes,
            reading.missing,
        )
    )
    return replace(column, values=values[:, None])


def _matched(people: Table, y: Table) -> np.ndarray:
    """Matched to y by label, or else in its order."""
    index, units = None, pd.RangeIndex(len(y))
    if not (y.index is None or people.index is None or people.index.equals(y.index)):
        index, units = people.index, y.index
        require_unique(units, "y")
    rows = match(index, len(people), units, "population", against="y", exact=True)
    return rows.to_weights(people.values[:, 0])


def _raw_rates(cases: np.ndarray, labels: pd.Index, reading: Reading) -> np.ndarray:
    """NaN where nobody lives."""
    events, people = cases.T
    counts = "With population=, y is the number of cases, and not their rate."
    gaps = "If that is a code for a missing value, list it in missing_codes=."
    for bad, fact, remedy in (
        (events < 0, "y is negative", f"{counts} {gaps}"),
        (abs(events - events.round()) > 1e-6, "y is not a whole number", counts),
        (people < 0, "population is negative", gaps),
        (
            (people == 0) & (events > 0),
            "population is zero, though there are cases,",
            "Correct it, or make it NaN and pass missing='drop'.",
        ),
        (
            (people == 0) & (reading.missing != "drop"),
            "population is zero",
            "Such units have no rate, so pass missing='drop'.",
        ),
    ):
        if bad.any():
            raise ValueError(f"{fact} in {row_text(labels[bad])}. {remedy}")
    return events / np.where(people > 0, people, np.nan)


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z-scores along the last axis, and the z-score of zero."""
    # An exact scaling by a power of two keeps squares from overflowing.
    values = np.ldexp(values, -np.frexp(np.abs(values).max(-1, keepdims=True))[1])
    mean = values.mean(axis=-1, keepdims=True)
    centred = values - mean
    centred -= centred.mean(axis=-1, keepdims=True)  # what a large mean left behind
    spread = centred.std(axis=-1, keepdims=True)
    return centred / spread, (-mean / spread)[..., 0]
