"""The plain data that methods hand to plots. Importing it loads no matplotlib."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.inputs.time_steps import Timeline


class CorrelogramRows(NamedTuple):
    """A correlogram."""

    table: pd.DataFrame
    expected: pd.Series
    positions: np.ndarray  # of the rings
    angles: np.ndarray | None  # of the axes, in degrees
    unit: str | None  # of distance; None for neighbour orders
    statistic: str
    label: str
    source: str  # of the envelope; empty if there is none


class Clusters(NamedTuple):
    """Local Moran statistics, at a level of significance."""

    locations: Locations
    table: pd.DataFrame
    directions: np.ndarray  # units x sectors: compass degrees of the strongest, or NaN
    both_ways: bool
    column: str  # of the p-values
    alpha: float
    title: str

    @property
    def p_values(self) -> np.ndarray:
        return self.table[self.column].to_numpy()

    @property
    def significant(self) -> np.ndarray:
        return self.p_values <= self.alpha


class DrawnLinks(NamedTuple):
    """Those of directional weights."""

    origins: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    angles: np.ndarray  # radians, by the compass or from a reference; NaN if none


class Movements(NamedTuple):
    """Each unit's (y, Wy) at two dates."""

    starts: np.ndarray
    ends: np.ndarray
    index: pd.Index
    moran: pd.Series  # by date
    relative: bool


class Look(NamedTuple):
    """The options of `LDMS.plot`, which every plot of the field takes."""

    labels: UnitChoice
    scale: float | None
    every: int | None = None


class VectorField(NamedTuple):
    """Expected movements on a square lattice, and the units in the last period."""

    points: np.ndarray
    moves: np.ndarray
    units: np.ndarray  # in reach of each point
    grid: int
    extent_is_given: bool  # by the user, so that a plot should show all of it
    positions: np.ndarray
    index: pd.Index
    period: Hashable
    relative: bool
    row_standardised: bool
    log: bool  # if so the moves are growth rates; positions never are logarithms
    timeline: Timeline
    covariates: list[str]  # that the moves are net of


class ForecastTables(NamedTuple):
    """A forecast of the cross-section; the tables are as in ``Forecast``."""

    field: VectorField
    table: pd.DataFrame
    density: pd.DataFrame
    draws: pd.DataFrame
    lag_draws: pd.DataFrame
    horizon: int
    level: float
    held: list[str]  # covariates that keep their last values
