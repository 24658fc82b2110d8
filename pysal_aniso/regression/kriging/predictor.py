"""From a request to a labelled table, for any family."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from pysal_aniso._warnings import Noted
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.resampling.runner import run_tasks

from .blocks import BlockNodes, block_of
from .fitted_field import FittedField
from .request import PredictionRequest

COLUMNS = "mean", "std_err", "ci_lower", "ci_upper"


class FieldPredictor(ABC):
    """A family fills in the first section. Points are ``cartesian``."""

    design: LocatedDesign
    field: FittedField
    columns: tuple[str, ...]  # the first two of COLUMNS, or all

    @abstractmethod
    def at_points(
        self, points: np.ndarray, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """The ``columns`` for a new unit at each point."""

    @abstractmethod
    def over_block(
        self, block: BlockNodes, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """The ``columns`` for the mean of a block. x and offset have a row a node."""

    @abstractmethod
    def draw_at(
        self,
        points: np.ndarray,
        x: np.ndarray,
        offset: np.ndarray,
        draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Joint draws, as columns, of what ``at_points`` predicts."""

    def points(self, request: PredictionRequest) -> Noted[pd.DataFrame]:
        points, x, offset = request.at(request.rows)
        values = np.empty((0, len(self.columns)))
        if len(points):
            values = self.at_points(points, x, offset)
        cautions = request.cautions + request.centroid_cautions(
            "For the mean over each polygon, pass block=True."
        )
        cautions += request.reach_cautions(self.field.is_beyond(points))
        return request.table(values, self.columns), cautions

    def blocks(self, request: PredictionRequest) -> Noted[pd.DataFrame]:
        polygons, own = request.polygons(), (request.x, request.offset)

        def predict(row: int) -> np.ndarray:
            block = block_of(self.field, polygons[row], request.places.conversion)
            x, offset = request.regressors.within(row, block.xy, own)
            beyond = block.shares @ self.field.is_beyond(block.points)
            return np.append(self.over_block(block, x, offset), beyond)

        found = list(run_tasks(predict, list(request.rows), description="polygons"))
        values = np.reshape(found, (-1, len(self.columns) + 1))
        cautions = request.cautions + request.reach_cautions(values[:, -1] > 0.5)
        return request.table(values[:, :-1], self.columns), cautions

    def draws(
        self, request: PredictionRequest, draws: int, rng: np.random.Generator
    ) -> Noted[pd.DataFrame]:
        points, x, offset = request.at(request.rows)
        values = np.empty((0, draws))
        if len(points):
            values = self.draw_at(points, x, offset, draws, rng)
        cautions = request.cautions + request.centroid_cautions(
            "For the whole of a polygon, pass a grid of points in it."
        )
        cautions += request.reach_cautions(self.field.is_beyond(points))
        return request.table(values), cautions
