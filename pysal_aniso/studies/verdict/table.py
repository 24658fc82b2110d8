"""A user's table, formula and weights as a regression, and as one row a place."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.geometry.locations import Locations, coordinate_cautions, locate
from pysal_aniso.inputs.formulas import evaluate_formula, formula_names
from pysal_aniso.inputs.labels import check_match, require_unique
from pysal_aniso.inputs.neighbours import as_neighbours, settled
from pysal_aniso.inputs.values import as_table
from pysal_aniso.regression.data.design import Design, prepare
from pysal_aniso.regression.data.sample import read_sample
from pysal_aniso.regression.inference.link_terms import place_numbers
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.directional import (
    DirectionalWeights,
    as_terms,
    plain_neighbours,
)
from pysal_aniso.weights.terms import Terms, placed

from .screening import screen

_FEWEST = 12  # places
_MOST_STACKED = 2e6  # pairs of rows at one place, beyond which each is not linked


class Table:
    """The usable rows, with the user's weights or with automatic ones."""

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        formula: str,
        w: Any,
        north: str,
        match: str | None,
    ) -> None:
        if not isinstance(data, gpd.GeoDataFrame) or data.active_geometry_name is None:
            raise TypeError(
                "data must be a GeoDataFrame with a geometry. For points, use "
                "GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y), crs=...)."
            )
        require_unique(data.index, "data")
        variables = evaluate_formula(formula, data, "drop")
        if not variables.constant:
            raise ValueError(
                "The tests need a constant. Take '- 1' or '0 +' out of the formula."
            )
        self.formula, self.has_terms = formula, isinstance(w, DirectionalWeights)
        check_match(match)
        self.notes: list[Caution] = []
        keep = self._usable(data, variables.y, variables.x)
        self.y, self.x = variables.y[keep], variables.x[keep]
        for name, values in ("y", self.y), ("x", self.x):
            as_table(values, name).require_finite()
        self._raw = data.loc[keep, data.columns.isin(formula_names(formula))]
        self.locations = locate(data.geometry[keep], north)
        self.notes += coordinate_cautions(self.locations)
        if self.locations.note:
            self._note(self.locations.note)
        self._place = place_numbers(self.locations)
        self._counts = np.bincount(self._place)
        if len(self._counts) < _FEWEST:
            raise ValueError(
                f"Too few places: the rows stand at {len(self._counts)}, and the tests"
                f" need {_FEWEST}."
            )
        self.is_repeated = len(self._counts) < len(self.y)
        self._given = None if w is None else self._matched(w, data, keep, match)
        self.weights = "As given."
        self.by_place = self._by_place()

    def _usable(
        self, data: gpd.GeoDataFrame, y: pd.Series, x: pd.DataFrame
    ) -> np.ndarray:
        complete = (y.notna() & x.notna().all(axis=1)).to_numpy()
        located = ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()
        for reason, gone in (
            ("no geometry", ~located),
            ("missing values, or a formula that gives none", located & ~complete),
        ):
            if gone.any():
                rows = counted(gone.sum(), "row")
                self._note(f"Left out {rows} with {reason}: {some(data.index[gone])}.")
        keep = complete & located
        if keep.sum() < _FEWEST:
            raise ValueError(
                f"Too few rows: {keep.sum()} are usable, and the tests need {_FEWEST}."
            )
        return keep

    def _note(self, fact: str) -> None:
        self.notes.append(Caution(AnisoWarning, fact))

    def _matched(
        self, w: Any, data: gpd.GeoDataFrame, keep: np.ndarray, match: str | None
    ) -> Terms:
        links = plain_neighbours(w) if match else settled(plain_neighbours(w), data)
        marked = links.matched(data.index, len(data), "data", match)
        self.notes += marked.cautions
        if not links.row_standardised:
            self._note(
                "The weights are not row-standardised, so units with more neighbours"
                " depend on them more."
            )
        inside = marked.to_weights(keep)
        labels = data.index[np.argsort(marked.positions)][inside]
        links = replace(links.subset(inside)[0], ids=labels, alias=None, cautions=())
        if self.has_terms:
            return replace(as_terms(w).subset(inside), neighbours=links)
        return placed(links, self.locations, "directionless", "label")

    def _automatic(self, locations: Locations) -> Terms:
        links, self.weights = automatic_weights(locations)
        return placed(links, locations, "directionless", "label")

    def _by_place(self) -> Design:
        """Rows at one place share more than neighbours do, so they are averaged."""
        if not self.is_repeated:
            return _design(
                self.y, self.x, self._given or self._automatic(self.locations)
            )
        self._note(
            f"The {len(self.y):,} rows stand at {counted(len(self._counts), 'place')}."
            " The verdict is on the mean of each place, since rows at one place are not"
            " independent."
        )
        first = np.unique(self._place, return_index=True)[1]
        locations, labels = self.locations.take(first), self.y.index[first]
        y, x = (
            v.groupby(self._place).mean().set_axis(labels) for v in (self.y, self.x)
        )
        # What varies only within a place, such as the year of a panel, averages out.
        columns = np.column_stack([np.ones(len(x)), x])
        sizes = np.append(1, np.sqrt((self.x**2).mean())) * np.sqrt(len(x))
        x = x.loc[:, independent_columns(columns, sizes, 1e-9)[1:]]
        if self._given is None:
            return _design(y, x, self._automatic(locations))
        rows = self._place[self.y.index.get_indexer(self._given.neighbours.ids)]
        sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        matrix = sums @ self._given.neighbours.matrix @ sums.T
        links = as_neighbours(
            matrix - sparse.diags_array(matrix.diagonal()), ids=labels
        )
        if links.islands.mean() > 0.5:
            raise ValueError(
                "Most units have neighbours only at their own place, so the weights"
                " show no direction. Leave w out, or build it on one row a place."
            )
        return _design(
            y, x, placed(links.standardised(), locations, "directionless", "label")
        )

    @cached_property
    def design(self) -> Design:
        """Every usable row, unless so many share a place that links would swamp all."""
        if not self.is_repeated:
            return self.by_place
        if self._given is None and self._counts @ self._counts > _MOST_STACKED:
            return self.by_place
        return _design(self.y, self.x, self._given or self._automatic(self.locations))

    def cautions(self) -> list[Caution]:
        return self.notes + screen(self.y, self.x, self._raw)


def _design(y: pd.Series, x: pd.DataFrame, terms: Terms) -> Design:
    return prepare(read_sample(y, x, [terms], match="label"))
