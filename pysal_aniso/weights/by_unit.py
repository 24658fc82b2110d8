"""An argument of the builders that gives one value for each unit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.inputs.labels import positions_in

from .terms import Terms


@dataclass(frozen=True, eq=False)
class UnitReader:
    """Reads columns that come with a geometry, and gathers its doubts."""

    geometry: Any  # as the caller gave it
    terms: Terms  # placed on it
    match: str | None
    cautions: list[Caution] = field(default_factory=list)

    def column(self, given: Any, name: str) -> pd.Series:
        """A column's name, a Series or an array, in the order of the weights."""
        if isinstance(given, str):
            given = self._named(given, name)
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        links, locations = self.terms.neighbours, self.terms.locations
        assert locations is not None
        if not isinstance(given, pd.Series):
            given = self._labelled(given, name)
            if locations.index is None:
                return given.set_axis(links.labels)
        if locations.index is not None and len(given) == len(links):
            rows = positions_in(locations.index, given.index)
            if np.array_equal(np.sort(rows), np.arange(len(links))):
                return given.iloc[np.argsort(rows)].set_axis(links.labels)
        found = links.matched(given.index, len(given), name, self.match)
        self.cautions.extend(found.cautions)
        return given.iloc[np.argsort(found.positions)].set_axis(links.labels)

    def _named(self, column: str, name: str) -> pd.Series:
        columns = getattr(self.geometry, "columns", [])
        if column not in columns:
            listed = some(columns, 12)
            has = f"its columns are {listed}" if listed else "it has none"
            raise ValueError(
                f"{name}={column!r} is no column of the geometry: {has}. Pass a"
                " GeoDataFrame that has it, or the values as a Series."
            )
        return self.geometry[column]

    def _labelled(self, given: Any, name: str) -> pd.Series:
        """An array under the labels of the geometry's rows."""
        if np.ndim(given) == 2 and np.shape(given)[1] == 1:
            given = np.ravel(given)
        if np.shape(given) != (self.terms.n,):
            raise ValueError(
                f"{name} must have one value for each of the {self.terms.n} units, but"
                f" this {type(given).__name__} has shape {np.shape(given)}."
            )
        assert self.terms.locations is not None
        if (placed := self.terms.locations.index) is None:
            return pd.Series(given)
        if not placed.equals(self.geometry.index):
            fact = (
                f"{name} has no labels, and the geometry and the weights are in"
                " different orders. It was read in the order of the geometry."
            )
            self.cautions.append(Caution(AnisoWarning, fact, "Pass a Series."))
        return pd.Series(given).set_axis(self.geometry.index)
