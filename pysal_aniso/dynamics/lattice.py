"""The lattice in Moran space, and its default extent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.values import as_table

from .panel import MoranPanel

Extent = tuple[float, ...]  # the limits of y, and then of Wy


@dataclass(frozen=True, eq=False)
class Lattice:
    """Evenly spaced points; Wy runs fastest."""

    y: np.ndarray
    wy: np.ndarray

    @classmethod
    def over(cls, extent: Extent, grid: int) -> "Lattice":
        left, right, bottom, top = extent
        return cls(np.linspace(left, right, grid), np.linspace(bottom, top, grid))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.wy)

    @cached_property
    def points(self) -> np.ndarray:
        y, wy = np.meshgrid(self.y, self.wy, indexing="ij")
        return np.column_stack([y.ravel(), wy.ravel()])


def check_extent(extent: ArrayLike) -> Extent:
    """Read one range for both axes, or one for each."""
    problem = (
        "extent must be (low, high) or (y_low, y_high, wy_low, wy_high), finite and "
        f"with each low below its high, not {extent!r}."
    )
    try:
        limits = np.array(extent, dtype=float).ravel()
    except (TypeError, ValueError):
        raise TypeError(problem) from None
    if len(limits) == 2:
        limits = np.tile(limits, 2)
    if len(limits) != 4 or not np.isfinite(limits).all():
        raise ValueError(problem)
    left, right, bottom, top = limits.tolist()
    if left >= right or bottom >= top:
        raise ValueError(problem)
    return left, right, bottom, top


def default_extent(panel: MoranPanel) -> Extent:
    """The range of all positions but far outliers, with a margin."""
    left, right = _range(panel.y, panel.y)
    outlying = (panel.y < left) | (panel.y > right)
    # An outlier drags the lag of all its neighbours with it.
    dragged = abs(panel.matrix) @ outlying.astype(float) > 0
    ordinary = panel.wy if dragged.mean() > 0.5 else panel.wy[~dragged]
    return left, right, *_range(panel.wy, ordinary)


def _range(values: np.ndarray, ordinary: np.ndarray) -> tuple[float, float]:
    # Deciles rather than quartiles, so that a small club of units is no outlier.
    low, high = np.quantile(ordinary, [0.1, 0.9])
    fence = 1.5 * (high - low)
    kept = values[(values >= low - fence) & (values <= high + fence)]
    if np.ptp(kept) <= 1e-9 * np.ptp(values):
        kept = values
    margin = 0.05 * np.ptp(kept)
    return float(kept.min() - margin), float(kept.max() + margin)


def as_points(points: TableLike) -> np.ndarray:
    """Check points of Moran space; a bare pair is one point."""
    if isinstance(points, pd.DataFrame) and {"y", "wy"} <= set(points.columns):
        points = points[["y", "wy"]]
    elif isinstance(points, pd.Series) and {"y", "wy"} <= set(points.index):
        points = points[["y", "wy"]].to_numpy()
    table = as_table(points, "points")
    table.require_finite()
    values = table.values.T if np.ndim(points) == 1 else table.values
    if values.shape[1] != 2:
        raise ValueError(
            f"points must have the two columns y and wy, not shape {np.shape(points)}."
        )
    return values
