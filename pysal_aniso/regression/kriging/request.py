"""The places that a caller asks for, and what to warn of them."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning, Noted
from pysal_aniso.geometry.new_places import read_new_places, unit_cautions
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.design.new_regressors import (
    NewRegressors,
    are_points,
    extrapolation_cautions,
)


class PredictionRequest:
    """New places with their regressors. Only the complete ``rows`` are predicted."""

    def __init__(
        self, design: LocatedDesign, geometry: Any, x: Any = None, offset: Any = None
    ) -> None:
        self._design = design
        self.places, self.cautions = read_new_places(geometry, design.locations)
        self.regressors = NewRegressors(design, self.places, geometry, x, offset)
        self.x, self.offset = self.regressors.at_places()
        lacks_value = np.isnan(self.x).any(axis=1) | np.isnan(self.offset)
        self.rows = np.flatnonzero(~lacks_value)
        self.points = self.places.locations.cartesian()
        self.cautions += unit_cautions(self.places, design.locations)
        self.cautions += extrapolation_cautions(design, self.x[self.rows])

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ``cartesian`` points, the regressors and the offset."""
        return self.points[rows], self.x[rows], self.offset[rows]

    def table(self, values: np.ndarray, columns: Any = None) -> pd.DataFrame:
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
