"""What the verdict reads of a user's table: its usable rows, and their links."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pysal_aniso._display import counted, some
from pysal_aniso._limits import MOST_CLASSES_OF_VERDICT
from pysal_aniso._warnings import AnisoWarning, Caution, Message
from pysal_aniso.geometry.locations import (
    Locations,
    coordinate_cautions,
    locate,
    with_north,
)
from pysal_aniso.inputs.formulas import Variables, evaluate_formula
from pysal_aniso.inputs.labels import check_match
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import Neighbours, settled
from pysal_aniso.inputs.panels import LongRows
from pysal_aniso.inputs.values import as_table
from pysal_aniso.regression.design import family_advice
from pysal_aniso.regression.design.families import Counts, check_counts
from pysal_aniso.regression.design.screening import outlier_cautions
from pysal_aniso.regression.evidence.map_terms import FEWEST, LARGE_MAP
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.directional import (
    DirectionalWeights,
    as_terms,
    plain_neighbours,
)
from pysal_aniso.weights.terms import Terms, placed

# The models' remedies name missing='drop', which the verdict does unasked.
_REMEDIES = {
    "negative count": "If that is a code for a missing value, make it NaN.",
    "no exposure": "Correct it, or leave the exposure empty.",
}


def checked(data: Any) -> gpd.GeoDataFrame:
    if not isinstance(data, gpd.GeoDataFrame) or data.active_geometry_name is None:
        raise TypeError(
            "data must be a GeoDataFrame with a geometry. For points, use "
            "GeoDataFrame(table, geometry=geopandas.points_from_xy(x, y), crs=...)."
        )
    return data


def has_geometry(data: gpd.GeoDataFrame) -> np.ndarray:
    return ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()


class Rows:
    """y and x of the rows that have both, and a geometry.

    A Gaussian y is less any offset, since the tests are of what that leaves.
    """

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        formula: str | Variables,
        family: str,
        missing_codes: MissingCodes,
        panel: LongRows | None = None,
    ) -> None:
        variables = formula
        if not isinstance(variables, Variables):
            variables = evaluate_formula(
                variables,
                data,
                "drop",
                family,
                panel=panel,
                missing_codes=missing_codes,
                most_classes=MOST_CLASSES_OF_VERDICT,
            )
        if not variables.constant:
            raise ValueError(
                "The tests need a constant. Take '- 1' or '0 +' out of the formula."
            )
        self.name_y = str(variables.y.name)
        y, x, offset = variables.y, variables.x, variables.offset
        if offset is not None and family == "gaussian":
            y = (y - offset).rename(f"{y.name} - {offset.name}")
        y, x = y.set_axis(data.index), x.set_axis(data.index)
        parts = [y, x, offset, variables.trials]
        given = np.column_stack([part for part in parts if part is not None])
        complete = ~pd.isna(given).any(axis=1)
        located = has_geometry(data)
        self.notes: list[Caution] = []
        for reason, gone in (
            ("no geometry", ~located),
            (
                "missing values, or a formula that gives none",
                located & ~complete & ~variables.lacks_lags,
            ),
        ):
            if gone.any():
                rows = counted(gone.sum(), "row")
                fact = f"Left out {rows} with {reason}: {some(data.index[gone])}."
                self.notes.append(Caution(AnisoWarning, fact))
        self.keep = keep = complete & located
        if keep.sum() < FEWEST:
            raise ValueError(
                f"Too few rows: {keep.sum()} are usable, and the tests need {FEWEST}."
            )
        self.y, self.x = y[keep], x[keep]
        self.offset, self.trials = (
            None if part is None else part.set_axis(data.index)[keep]
            for part in parts[2:]
        )
        for name, values in ("y", self.y), ("x", self.x):
            as_table(values, name).require_finite()
        self.formula, self._response = variables.formula, variables.y[keep]
        self._is_panel = panel is not None
        self.counts = None if family == "gaussian" else self._as_counts(family)

    def _as_counts(self, family: str) -> Counts:
        y, offset, trials = (
            None if column is None else column.to_numpy(float)
            for column in (self.y, self.offset, self.trials)
        )
        assert y is not None
        try:
            return check_counts(
                family, y, offset, trials, labels=self.y.index, name_y=self.name_y
            )
        except ValueError as error:
            said = Message.of(error)
            remedy = _REMEDIES.get(said.topic, said.remedy)
            raise ValueError(Message(said.fact, remedy, said.topic)) from None

    def screened(self) -> list[Caution]:
        found = list(self.formula.cautions) if self.formula else []
        if self.counts is None:
            y = self._response.to_numpy(float)
            advice = family_advice.response_cautions(
                y, self.name_y, self.formula, "verdict"
            )
            if self._is_panel:  # the call that it gives has no unit or period
                remedy = "Pass that formula, and that family=."
                advice = [caution._replace(remedy=remedy) for caution in advice]
            return advice + found + outlier_cautions(self.y, self.x)
        # In a panel, each unit's effect stands for its exposure.
        if (
            self.counts.family == "poisson"
            and self.offset is None
            and not self._is_panel
        ):
            fact = (
                "The formula has no offset, so every row is taken to have the same"
                " exposure. If they differ in population, area or effort, add"
                " + offset(log(exposure)), or the answer is partly about that."
            )
            found.append(Caution(AnisoWarning, fact))
        return found


class Layout:
    """Where the kept rows are, with the user's weights or with automatic ones.

    ``absent`` are the shapes of units that the table does not have, for maps.
    Directional weights bring their own locations, and so their own north.
    """

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        keep: np.ndarray,
        w: Any,
        north: str,
        match: str | None,
        absent: Any = (),
    ) -> None:
        check_match(match)
        self.has_terms, self.sentence = isinstance(w, DirectionalWeights), "As given."
        self.notes: list[Caution] = []
        if self.has_terms:
            self.given: Terms | None = self._own_terms(
                w, data, keep, north, match, absent
            )
        else:
            found = locate(data.geometry[keep], north)
            self._settle(found.lacking(data.geometry[~keep]).lacking(absent))
            self.given = None
            if w is not None:
                links = self._matched(w, data, keep, match)[0]
                self.given = placed(links, self.locations, "directionless", "label")
                self.given.require_some_nearer()

    def _settle(self, locations: Locations) -> None:
        self.locations, notes = locations, coordinate_cautions(locations)
        if self.has_terms:
            again = "A change to the geometry needs the weights to be built again."
            notes = [c._replace(remedy=f"{c.remedy} {again}") for c in notes]
        if locations.note:
            notes.append(Caution(AnisoWarning, locations.note))
        self.notes = notes + self.notes

    def _own_terms(
        self,
        w: DirectionalWeights,
        data: gpd.GeoDataFrame,
        keep: np.ndarray,
        north: str,
        match: str | None,
        absent: Any,
    ) -> Terms:
        links, inside = self._matched(w, data, keep, match)
        terms = as_terms(w).subset(inside)
        assert terms.locations is not None
        own = replace(with_north(terms.locations, north), index=links.ids)
        own = own.lacking(absent)
        self._settle(own.take(links.ids.get_indexer(data.index[keep])))
        return replace(terms, neighbours=links, locations=own)

    @cached_property
    def terms(self) -> Terms:
        return self.automatic(self.locations) if self.given is None else self.given

    def _matched(
        self, w: Any, data: gpd.GeoDataFrame, keep: np.ndarray, match: str | None
    ) -> tuple[Neighbours, np.ndarray]:
        """The links among the kept rows, and which units of the weights those are."""
        links = plain_neighbours(w) if match else settled(plain_neighbours(w), data)
        marked = links.matched(data.index, len(data), "data", match)
        if not links.row_standardised:
            fact = (
                "The weights are not row-standardised, so units with more neighbours"
                " depend on them more."
            )
            self.notes.append(Caution(AnisoWarning, fact))
        inside = marked.to_weights(keep)
        labels = data.index[np.argsort(marked.positions)][inside]
        links = replace(links.subset(inside)[0], ids=labels, alias=None)
        return links, inside

    def automatic(self, locations: Locations) -> Terms:
        if len(locations) > LARGE_MAP:  # all is quicker with neighbours close in memory
            tree = KDTree(locations.cartesian(), balanced_tree=False)
            locations = locations.take(tree.indices)
        links, self.sentence = automatic_weights(locations)
        return placed(links, locations, "directionless", "label")
