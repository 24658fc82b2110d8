"""The weights that a builder starts from, and its arguments by unit."""

from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, WeightsLike
from pysal_aniso.inputs.labels import positions_in
from pysal_aniso.inputs.neighbours import as_neighbours

from .terms import placed


class PlacedWeights:
    """Plain weights on a geometry. It reads values by unit, and gathers its doubts."""

    @one_blas_thread()  # BLAS's threads, once woken, would spin beside the fit's
    def __init__(
        self,
        w: WeightsLike,
        geometry: GeometryLike,
        coincident: str,
        north: str,
        match: str | None,
    ) -> None:
        neighbours, locations = as_neighbours(w), locate(geometry, north)
        self.terms = placed(neighbours, locations, coincident, match)
        self.locations = cast(Locations, self.terms.locations)
        self.cautions, self._match = list(locations.cautions), match
        # The caller's table, in its own order. Without one there are no columns.
        self._table = geometry if isinstance(geometry, pd.DataFrame) else pd.DataFrame()
        self._labels = locations.index

    def column(self, given: ColumnLike | str, name: str) -> pd.Series:
        """A column's name, a Series or an array, in the order of the weights."""
        if isinstance(given, str):
            given = self._named(given, name)
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        links, locations = self.terms.neighbours, self.locations
        if not isinstance(given, pd.Series):
            given = self._labelled(given, name)
            if locations.index is None:
                return given.set_axis(links.labels)
        if locations.index is not None and len(given) == len(links):
            rows = positions_in(locations.index, given.index)
            if np.array_equal(np.sort(rows), np.arange(len(links))):
                return given.iloc[np.argsort(rows)].set_axis(links.labels)
        found = links.matched(given.index, len(given), name, self._match)
        self.cautions.extend(found.cautions)
        return given.iloc[np.argsort(found.positions)].set_axis(links.labels)

    def _named(self, column: str, name: str) -> pd.Series:
        if column not in self._table.columns:
            listed = some(self._table.columns, 12)
            has = f"its columns are {listed}" if listed else "it has none"
            raise ValueError(
                f"{name}={column!r} is no column of the geometry: {has}. Pass a"
                " GeoDataFrame that has it, or the values as a Series."
            )
        return self._table[column]

    def _labelled(self, given: ArrayLike, name: str) -> pd.Series:
        """An array under the labels of the geometry's rows."""
        if np.ndim(given) == 2 and np.shape(given)[1] == 1:
            given = np.ravel(given)
        if np.shape(given) != (self.terms.n,):
            raise ValueError(
                f"{name} must have one value for each of the {self.terms.n} units, but"
                f" this {type(given).__name__} has shape {np.shape(given)}."
            )
        if self._labels is None:
            return pd.Series(given)
        if not self._labels.equals(self.locations.index):
            fact = (
                f"{name} has no labels, and the geometry and the weights are in"
                " different orders. It was read in the order of the geometry."
            )
            self.cautions.append(Caution(AnisoWarning, fact, "Pass a Series."))
        return pd.Series(given).set_axis(self._labels)
