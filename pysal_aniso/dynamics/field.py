"""The vector field estimated from a panel: what tests, forecasts and plots read."""

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.plotting.records import VectorField

from .lattice import Extent, Lattice, default_extent
from .panel import MoranPanel, require_windows
from .smoother import SingularOrigins, Smoother, movement_vectors, normal_bandwidth


class Field:
    """The expected movement per period at each lattice point."""

    def __init__(
        self,
        panel: MoranPanel,
        tau: int,
        grid: int,
        extent: Extent | None,
        bandwidth: float | None,
        adaptive: bool,
    ) -> None:
        self._settings = tau, grid, extent, bandwidth, adaptive
        self.panel, self.tau, self.grid, self.adaptive = panel, tau, grid, adaptive
        self.windows = require_windows(panel, tau)
        self.vectors = movement_vectors(panel.y, panel.wy, self.windows, tau)
        count = len(panel) * len(self.windows[0])
        self.bandwidth = bandwidth or normal_bandwidth(count)
        try:
            self.smoother = Smoother(*self.vectors, self.bandwidth, adaptive)
        except SingularOrigins as cause:
            raise ValueError(
                f"The origins of the vectors, in periods "
                f"{some(panel.periods[self.windows[0]])}, have a singular covariance: "
                f"{cause}. Use data that vary between units, and weights under which "
                "not every unit neighbours every other."
            ) from None
        self.extent = extent or default_extent(panel)
        self.lattice = Lattice.over(self.extent, grid)
        self.moves = self.smoother.at(self.lattice.points)
        self.units = self.smoother.units_at(self.lattice.points)
        if not self.units.any():
            raise ValueError(
                f"No lattice point has a vector in reach. y runs from "
                f"{panel.y.min():.3g} to {panel.y.max():.3g} and Wy from "
                f"{panel.wy.min():.3g} to {panel.wy.max():.3g}: put the extent there, "
                "or use a larger bandwidth or grid."
            )

    def until(self, column: int) -> "Field":
        """The field as it would have been estimated in an earlier period."""
        return Field(self.panel.until(column), *self._settings)

    def table(self, **more: np.ndarray) -> pd.DataFrame:
        values = *self.lattice.points.T, *self.moves.T, self.units
        return pd.DataFrame(dict(zip(["y", "wy", "dy", "dwy", "units"], values)) | more)

    def picture(self) -> VectorField:
        panel, rows = self.panel, self.panel.alignment
        return VectorField(
            *(self.lattice.points, self.moves, self.units, self.grid, self.extent),
            *(rows.to_caller(panel.positions()), rows.index, panel.periods[-1]),
            *(panel.relative, np.allclose(panel.matrix.sum(axis=1), 1)),
        )
