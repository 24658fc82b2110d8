"""The places that a caller asks for, and what to warn of them."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning
from pysal_aniso.geometry.new_places import read_new_places, unit_cautions
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.design.new_regressors import (
    NewRegressors,
    extrapolation_cautions,
)


class PredictionRequest:
    """New places with their regressors. Only the complete ``rows`` are predicted."""

    def __init__(
        self, design: LocatedDesign, geometry: Any, x: Any = None, offset: Any = None
    ) -> None:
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

    def polygons(self) -> np.ndarray:
        shapes, labels = self.places.shapes, self.places.labels
        if shapes is None:
            shapes = shapely.points(self.places.locations.xy)
        if (is_flat := shapely.area(shapes) == 0).any():
            raise ValueError(
                "block=True needs polygons, but the new places in rows"
                f" {some(labels[is_flat])} have no area. Leave it out for points, or"
                " give them an area with geometry.buffer."
            )
        return shapes

    def centroid_cautions(self, advice: str) -> list[Caution]:
        """``advice`` says how to get the whole of a polygon."""
        dimensions = self.places.dimensions
        if not dimensions.any():
            return []
        if dimensions.max() == 1:
            fact = "Each line was predicted at its centroid, as one point."
            return [Caution(CoordinateWarning, fact, "Pass points along it.")]
        fact = "Each polygon was predicted at its centroid, as one point."
        remedy = f"{advice} If the centroid is meant, pass geometry.centroid."
        return [Caution(CoordinateWarning, fact, remedy)]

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
