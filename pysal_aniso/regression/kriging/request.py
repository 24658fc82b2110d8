"""The places that a caller asks for, and what to warn of them."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning, DroppedDataWarning, Noted
from pysal_aniso.geometry.new_places import read_new_places, unit_cautions
from pysal_aniso.inputs.argument_types import GeometryLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.design.new_regressors import (
    NewRegressors,
    are_points,
    extrapolation_cautions,
)
from pysal_aniso.regression.results.prediction_notes import (
    unusable_cautions,
    why_unusable,
)


class PredictionRequest:
    """New places with their regressors. Only the complete ``rows`` are predicted."""

    def __init__(
        self,
        design: LocatedDesign,
        geometry: GeometryLike,
        x: TableLike | None = None,
        offset: ArrayLike | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> None:
        self._design, self._missing_codes = design, missing_codes
        self.codes: dict[Hashable, list[float]] = {}  # that were found, by column
        self.places, self.cautions = read_new_places(geometry, design.locations)
        if design.sample.formula is not None and isinstance(x, pd.Series):
            x = x.to_frame()
        geometry, x = self._without_codes(geometry), self._without_codes(x)
        self.regressors = NewRegressors(design, self.places, geometry, x, offset)
        self.x, self.offset = self.regressors.at_places()
        if design.sample.formula is None:
            fitted = design.regressors(design.sample.x)
            for at, name in enumerate(design.recipe.names):
                self.x[:, at] = self._cleaned(name, fitted[:, at], self.x[:, at])
        if offset is not None and design.sample.offset is not None:
            self.offset = self._cleaned("offset", design.sample.offset, self.offset)
        lacks_value = np.isnan(self.x).any(axis=1) | np.isnan(self.offset)
        self.rows = np.flatnonzero(~lacks_value)
        self.points = self.places.locations.cartesian()
        self.cautions += unit_cautions(self.places, design.locations)
        self.cautions += extrapolation_cautions(design, self.x[self.rows])

    def _without_codes(self, table: TableLike | None) -> TableLike | None:
        """A copy, with NaN for any code in the columns that a formula reads."""
        formula = self._design.sample.formula
        if formula is None or not isinstance(table, pd.DataFrame):
            return table
        copy: pd.DataFrame = table.copy()
        numbers = copy.select_dtypes("number")
        for symbol, fitted in formula.variables.select_dtypes("number").items():
            if list(numbers).count(label := formula.labels[str(symbol)]) == 1:
                own, new = (
                    column.to_numpy(float, na_value=np.nan)
                    for column in (fitted, numbers[label])
                )
                if (cleaned := self._cleaned(label, own, new)) is not new:
                    copy[label] = cleaned
        return copy

    def _cleaned(
        self, name: Hashable, fitted: np.ndarray, new: np.ndarray
    ) -> np.ndarray:
        """Beside the fitted values, a code stands out even if it fills every row."""
        both = np.append(new, fitted)
        rows, real = pd.RangeIndex(len(both)), np.unique(fitted).tolist()
        cleaned = without_codes(name, both, rows, self._missing_codes, "drop", real)[0]
        if not (is_code := np.isnan(cleaned[: len(new)]) & ~np.isnan(new)).any():
            return new
        self.codes[name] = np.unique(new[is_code]).tolist()
        return cleaned[: len(new)]

    def gap_cautions(self) -> list[Caution]:
        """Of the places that have no prediction, though they lack no value."""
        unusable, unseen = self.regressors.unusable, self.regressors.unseen
        if len(unusable) and unusable.all():
            raise ValueError(
                f"No place can be predicted: each has {why_unusable(unseen)}."
            )
        found = unusable_cautions(int(unusable.sum()), "place", unseen)
        return found + code_cautions(self.codes, self._missing_codes)

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ``cartesian`` points, the regressors and the offset."""
        return self.points[rows], self.x[rows], self.offset[rows]

    def table(
        self, values: np.ndarray, columns: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Values for ``rows``, with NaN for the other places."""
        full = np.full((len(self.x), values.shape[1]), np.nan)
        full[self.rows] = values
        return pd.DataFrame(full, self.places.labels, columns)

    def blocks(self, block: bool | None) -> Noted[np.ndarray]:
        """Which places are averaged over. The others stand for their centroids."""
        places, dimensions = self.places, self.places.dimensions
        has_area = np.zeros(len(dimensions), bool)
        if places.shapes is not None:
            has_area = shapely.area(places.shapes) > 0
        if block and not has_area.all():
            raise ValueError(
                "block=True needs polygons, but the new places in rows"
                f" {some(places.labels[~has_area])} have no area. Leave it out for"
                " points, or give them an area with geometry.buffer."
            )
        if block is not None:
            return has_area & block, []
        is_block, cautions = has_area & are_points(self._design), []
        if (dimensions == 1).any():
            fact = "Each line was predicted at its centroid, as one point."
            cautions.append(Caution(CoordinateWarning, fact, "Pass points along it."))
        if (has_area & ~is_block).any():
            fact = (
                "Each polygon was predicted at its centroid, as one more unit like"
                " those of the data."
            )
            remedy = (
                "For the mean of many such units over each polygon, call predict with"
                " block=True. If the centroid is meant, pass geometry.centroid."
            )
            cautions.append(Caution(CoordinateWarning, fact, remedy))
        return is_block, cautions

    def reach_cautions(self, is_beyond: np.ndarray) -> list[Caution]:
        """``is_beyond`` marks those of ``rows`` of which the data say nothing."""
        if not is_beyond.any():
            return []
        beyond = "beyond the reach of the data, so the prediction is mostly the trend."
        if is_beyond.all():
            fact = f"Every new place lies {beyond}"
            remedy = (
                "Check that they have the data's unit and order of x and y, or give"
                " both a CRS."
            )
        else:
            rows = some(self.places.labels[self.rows[is_beyond]])
            fact = f"The new places in rows {rows} lie {beyond}"
            remedy = "Check their coordinates, or leave them off the map."
        return [Caution(CoordinateWarning, fact, remedy)]


def code_cautions(
    codes: dict[Hashable, list[float]], missing_codes: MissingCodes
) -> list[Caution]:
    """Of the codes that were found without being named."""
    return [
        Caution(
            DroppedDataWarning,
            f"Where {name} is {some(own)}, a code for a missing value, there is no"
            " prediction.",
            "If it is a real value, pass missing_codes=[].",
        )
        for name, own in codes.items()
        if isinstance(missing_codes, str)
    ]
