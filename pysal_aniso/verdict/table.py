"""A cross-section as a regression, on all its rows and on one row a place."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.inputs.formulas import Variables
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.field.conditioning import distinct_points
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.terms import Terms, placed

from .reading import FEWEST, Layout, Rows, checked

_MOST_STACKED = 2e6  # pairs of rows at one place, beyond which each is not linked


class CrossSection:
    """The usable rows, with the user's weights or with automatic ones."""

    family = "gaussian"
    _pooling = "the mean of each place is used"

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        formula: str | Variables,
        w: Any,
        north: str,
        match: str | None,
        absent: Any = (),
    ) -> None:
        if not checked(data).index.is_unique:
            twice = data.index[data.index.duplicated()].unique()
            raise ValueError(
                f"data has duplicate labels: {some(twice)}. Give each row its own"
                " label; rows at one place are then averaged. For a panel, use"
                " isotropy_report(), with unit= and period=."
            )
        self.rows = rows = Rows(data, formula, family=self.family)
        self.y, self.x = rows.y, rows.x
        self.formula = formula if isinstance(formula, str) else "y ~ x"
        self.geometry = data.geometry.copy()
        self.map = Layout(data, rows.keep, w, north, match, absent)
        self.notes, self.locations = rows.notes + self.map.notes, self.map.locations
        self.place = distinct_points(self.locations.cartesian())[1]
        self._counts = np.bincount(self.place)
        if len(self._counts) < FEWEST:
            raise ValueError(
                f"Too few places: the rows stand at {len(self._counts)}, and the tests"
                f" need {FEWEST}."
            )
        self.is_repeated = len(self._counts) < len(self.y)
        self.by_place = self._by_place()

    def _design(self, y: pd.Series, x: pd.DataFrame, terms: Terms) -> Design:
        return prepare(read_sample(y, x, [terms], match="label", missing_codes=()))

    def _note(self, fact: str) -> None:
        self.notes.append(Caution(AnisoWarning, fact))

    def _by_place(self) -> Design:
        """Rows at one place share more than neighbours do, so they are averaged."""
        if not self.is_repeated:
            return self._design(self.y, self.x, self.map.terms)
        self._note(
            f"The {len(self.y):,} rows stand at {counted(len(self._counts), 'place')}."
            f" Rows at one place are not independent, so {self._pooling}."
        )
        first = np.unique(self.place, return_index=True)[1]
        locations, labels = self.locations.take(first), self.y.index[first]
        y, x = (v.groupby(self.place).mean().set_axis(labels) for v in (self.y, self.x))
        # What varies only within a place, such as the year of a panel, averages out.
        columns = np.column_stack([np.ones(len(x)), x])
        sizes = np.append(1, np.sqrt((self.x**2).mean())) * np.sqrt(len(x))
        x = x.loc[:, independent_columns(columns, sizes, 1e-9)[1:]]
        if self.map.given is None:
            return self._design(y, x, self.map.automatic(locations))
        rows = self.place[self.y.index.get_indexer(self.map.given.neighbours.ids)]
        sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        matrix = sums @ self.map.given.neighbours.matrix @ sums.T
        links = as_neighbours(
            matrix - sparse.diags_array(matrix.diagonal()), ids=labels
        )
        if links.islands.mean() > 0.5:
            raise ValueError(
                "Most units have neighbours only at their own place, so the weights"
                " show no direction. Leave w out, or build it on one row a place."
            )
        return self._design(
            y, x, placed(links.standardised(), locations, "directionless", "label")
        )

    @cached_property
    def design(self) -> Design:
        """Every usable row, unless so many share a place that links would swamp all."""
        offset, stacked = self.rows.offset, self._counts @ self._counts
        if not self.is_repeated:
            design = self.by_place
        elif self.map.given is None and stacked > _MOST_STACKED:
            design = self.by_place
            offset = None if offset is None else offset.groupby(self.place).mean()
        else:
            design = self._design(self.y, self.x, self.map.terms)
        if offset is None:
            return design
        # A lag model lags y itself, so y gets its offset back.
        values = design.sample.alignment.to_weights(offset.to_numpy())
        sample = replace(
            design.sample,
            y=design.sample.y + values,
            offset=values,
            name_y=self.rows.name_y,
            name_offset=str(offset.name),
        )
        return replace(design, sample=sample, whole=sample)

    def cautions(self) -> list[Caution]:
        return self.notes + self.rows.screened()
