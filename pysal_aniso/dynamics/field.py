"""The vector field estimated from a panel: what tests, forecasts and plots read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.plotting.records import VectorField

from .covariates.values import Covariates
from .lattice import Extent, Lattice, default_extent
from .panel import ROUNDING, MoranPanel, change, require_windows
from .slopes import Slopes, fit_slopes
from .smoother import SingularOrigins, Smoother, movement_vectors, normal_bandwidth


@dataclass(frozen=True)
class FieldOptions:
    """The checked arguments of `LDMS`. The extent is on the user's scale."""

    tau: int
    grid: int
    extent: Extent | None
    bandwidth: float | None
    adaptive: bool
    log: bool
    log_is_given: bool  # by the user, and not chosen from the data


class Field:
    """The expected movement at each lattice point, net of any covariates.

    With ``log``, every position held here is a logarithm, those of ``panel`` too.
    ``to_user`` and ``from_user`` convert.
    """

    def __init__(
        self, panel: MoranPanel, options: FieldOptions, covariates: Covariates | None
    ) -> None:
        self.user_panel, self.options, self.covariates = panel, options, covariates
        self.tau, self.log, self.timeline = options.tau, options.log, panel.timeline
        self.windows = require_windows(panel, self.tau)
        # Steps that add up could take a value that is never negative below zero.
        self.stops_at_zero = not (self.log or options.log_is_given or panel.y.min() < 0)
        self.panel = panel = _in_logarithms(panel) if self.log else panel
        # Each is units x windows x 2.
        self.origins, self.observed = movement_vectors(
            panel.y, panel.wy, self.windows, self.tau
        )
        count = len(panel) * len(self.windows[0])
        self.bandwidth = options.bandwidth or normal_bandwidth(count)
        self.smoother = self._smoother()
        self.slopes: Slopes | None = None
        self.net = self.observed
        if covariates is not None:
            self.slopes = fit_slopes(
                covariates, panel, self.windows, self.smoother, self.log
            )
            explained = with_lag(panel, self.slopes.explained)
            self.net = without_rounding(panel, self.observed - explained)
            self.smoother = self.smoother.with_moves(self.net)
        self.lattice = Lattice.over(self._extent(), options.grid)
        self.moves = self.smoother.at(self.lattice.points)
        self.units = self.smoother.units_at(self.lattice.points)
        if not self.units.any():
            y, wy = self.to_user(panel.y), self.to_user(panel.wy)
            raise ValueError(
                f"No lattice point has a vector in reach. y runs from {y.min():.3g} to "
                f"{y.max():.3g} and Wy from {wy.min():.3g} to {wy.max():.3g}: put the "
                "extent there, or use a larger bandwidth or grid."
            )

    def _smoother(self) -> Smoother:
        try:
            return Smoother(
                self.origins, self.observed, self.bandwidth, self.options.adaptive
            )
        except SingularOrigins as cause:
            raise ValueError(
                f"The origins of the vectors, in periods "
                f"{some(self.panel.periods[self.windows[0]])}, have a singular "
                f"covariance: {cause}. Use data that vary between units, and weights "
                "under which not every unit neighbours every other."
            ) from None

    def _extent(self) -> Extent:
        if self.options.extent is None:
            return default_extent(self.panel)
        given = np.array(self.options.extent)
        limits = self.from_user(given, "extent")
        if self.log and (given <= 0).any():
            limits = np.where(given > 0, limits, default_extent(self.panel))
        return tuple(limits.tolist())

    @property
    def extent(self) -> Extent:
        """The limits of the lattice, on the user's scale."""
        ends = np.append(self.lattice.y[[0, -1]], self.lattice.wy[[0, -1]])
        given = self.options.extent
        if given is None or (self.log and min(given) <= 0):
            return tuple(self.to_user(ends).tolist())
        return given

    def to_user(self, positions: np.ndarray) -> np.ndarray:
        return np.exp(positions) if self.log else positions

    def from_user(self, positions: np.ndarray, name: str) -> np.ndarray:
        if not self.log:
            return positions
        if self.options.log_is_given and (positions <= 0).any():
            raise ValueError(
                f"With log=True, {name} must be positive, but has "
                f"{positions.min():g}. Give values of y itself, not their logarithms."
            )
        return np.log(np.maximum(positions, np.finfo(float).tiny))  # out of reach

    def until(self, column: int) -> "Field":
        """The field as it would have been estimated in an earlier period."""
        known = self.covariates
        if known is not None:
            known = known.until(self.timeline.times[column])
        return Field(self.user_panel.until(column), self.options, known)

    def covariates_ahead(
        self, covariates: Covariates | None, start: float, steps: int
    ) -> np.ndarray:
        """Units x steps x columns: centred means over each step of tau from a time."""
        if covariates is None or self.slopes is None:
            return np.empty((len(self.panel), steps, 0))
        edges = start + self.tau * np.arange(steps + 1)
        return self.slopes.centred(covariates.means(edges))

    def vectors_table(self) -> pd.DataFrame:
        """One row a unit and starting period."""
        parts = [self.to_user(self.origins), self.observed]
        names = ["y", "wy", "dy", "dwy"]
        if self.slopes is not None:
            parts, names = [*parts, self.net], [*names, "dy_net", "dwy_net"]
        return self.panel.stacked(np.dstack(parts), self.windows[0], names)

    def table(self) -> pd.DataFrame:
        """One row a lattice point."""
        values = *self.to_user(self.lattice.points).T, *self.moves.T, self.units
        return pd.DataFrame(dict(zip(["y", "wy", "dy", "dwy", "units"], values)))

    def picture(self) -> VectorField:
        """The plain data that plots draw."""
        panel, rows = self.panel, self.panel.alignment
        return VectorField(
            points=self.to_user(self.lattice.points),
            moves=self.moves,
            units=self.units,
            grid=self.options.grid,
            extent_is_given=self.options.extent is not None,
            positions=self.to_user(rows.to_caller(panel.positions())),
            index=rows.index,
            period=panel.periods[-1],
            relative=panel.relative,
            row_standardised=_is_row_standardised(panel),
            log=self.log,
            timeline=self.timeline,
            covariates=[] if self.covariates is None else self.covariates.names,
        )

    @property
    def time_unit(self) -> str:
        """What movements are per, and half-lives count in."""
        plain = "period" if self.timeline.step == 1 else "time unit"
        return self.timeline.unit or plain

    @property
    def net_remark(self) -> str:
        """A sentence for every result of a field that has covariates."""
        if self.covariates is None:
            return ""
        return (
            f"The field is net of {some(self.covariates.names)}: it is that of units "
            "with average covariates."
        )


def with_lag(panel: MoranPanel, values: np.ndarray) -> np.ndarray:
    """Values by unit and their spatial lag, side by side on a new last axis."""
    return np.stack([values, panel.lag(values)], axis=-1)


def without_rounding(panel: MoranPanel, movements: np.ndarray) -> np.ndarray:
    """Zero for what is left of a movement that a fit explains entirely."""
    rounding = ROUNDING * np.abs(panel.y).max()
    return np.where(np.abs(movements) <= rounding, 0.0, movements)


def has_logarithms(panel: MoranPanel) -> bool:
    """Whether y has a logarithm, whose lag is on the same scale."""
    return bool(panel.y.min() > 0) and _is_row_standardised(panel)


def _is_row_standardised(panel: MoranPanel) -> bool:
    # Weights read from a text file are rounded.
    return np.allclose(panel.matrix.sum(axis=1), 1, rtol=1e-4)


def _in_logarithms(panel: MoranPanel) -> MoranPanel:
    bad = panel.alignment.to_caller(panel.y <= 0)
    if bad.any():
        raise ValueError(
            f"log=True needs positive values, but Y is zero or negative for "
            f"{some(panel.alignment.index[bad.any(axis=1)])} in periods "
            f"{some(panel.periods[bad.any(axis=0)])}. Pass levels, not logarithms, or "
            "use log=False."
        )
    if not _is_row_standardised(panel):
        raise ValueError(
            "log=True needs weights whose rows sum to one: only then is the lag of "
            "log y on the scale of y. Use w.transform('r') for a Graph, or set "
            "w.transform = 'r' for a W."
        )
    logs = np.log(panel.y)
    # Near log 1 = 0, the rounding error of y would no longer look small.
    still = change(panel.y[:, :-1], panel.y[:, 1:]) == 0
    for step in np.flatnonzero(still.any(axis=0)):
        logs[still[:, step], step + 1] = logs[still[:, step], step]
    return replace(panel, y=logs)
