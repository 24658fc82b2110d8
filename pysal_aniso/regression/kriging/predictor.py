"""From a request to a labelled table, for any family."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
import pandas as pd

from pysal_aniso._warnings import Caution, Noted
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

    def response(self) -> np.ndarray:
        """The fitted y, on the scale of the predictions."""
        return self.design.sample.y

    def sign_cautions(self, means: np.ndarray, noun: str) -> list[Caution]:
        """Of predictions that the response could not be."""
        return []

    def predict(
        self, request: PredictionRequest, block: bool | None
    ) -> Noted[pd.DataFrame]:
        """See ``ML_Matern.predict``."""
        is_block, cautions = request.blocks(block)
        is_block, cautions = is_block[request.rows], cautions + request.gap_cautions()
        values = np.empty((len(is_block), len(self.columns)))
        is_beyond = np.empty(len(is_block), bool)
        if not is_block.all():
            points, x, offset = request.at(request.rows[~is_block])
            values[~is_block] = self.at_points(points, x, offset)
            is_beyond[~is_block] = self.field.is_beyond(points)
        if is_block.any():
            rows, task = list(request.rows[is_block]), partial(self._block, request)
            found = np.array(list(run_tasks(task, rows, description="polygons")))
            values[is_block], is_beyond[is_block] = found[:, :-1], found[:, -1] > 0.5
        cautions = request.cautions + cautions + request.reach_cautions(is_beyond)
        cautions += self.sign_cautions(values[:, 0], "place")
        return request.table(values, self.columns), cautions

    def _block(self, request: PredictionRequest, row: int) -> np.ndarray:
        """The ``columns``, and then the share of the polygon that is beyond reach."""
        places, own = request.places, (request.x, request.offset)
        assert places.shapes is not None
        block = block_of(self.field, places.shapes[row], places.conversion)
        x, offset = request.regressors.within(row, block.xy, own)
        beyond = block.shares @ self.field.is_beyond(block.points)
        return np.append(self.over_block(block, x, offset), beyond)

    def draws(
        self, request: PredictionRequest, draws: int, rng: np.random.Generator
    ) -> Noted[pd.DataFrame]:
        is_block, cautions = request.blocks(None)
        if is_block.any():
            raise ValueError(
                "simulate draws at points, and the mean over a polygon varies less than"
                " any point in it. Pass a grid of points and average their draws, or"
                " pass geometry.centroid if the centroids are meant."
            )
        points, x, offset = request.at(request.rows)
        values = np.empty((0, draws))
        if len(points):
            values = self.draw_at(points, x, offset, draws, rng)
        cautions = request.cautions + cautions + request.gap_cautions()
        cautions += request.reach_cautions(self.field.is_beyond(points))
        return request.table(values), cautions
