"""The forecast distribution of y."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted, some
from pysal_aniso._warnings import AnisoWarning, Caution, announce, announced
from pysal_aniso.dynamics.covariates.reading import FutureCovariates
from pysal_aniso.dynamics.field import Field
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.plotting.records import ForecastTables, Look
from pysal_aniso.resampling.runner import Job

from .density import densities, folded, quantiles
from .paths import Futures, Simulator, require_futures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Tabular):
    """Simulated future cross-sections, from `LDMS.forecast`.

    Bands and intervals show the spread over replications. By default that includes
    the error of the estimated field, and the shocks that units share.

    Attributes
    ----------
    horizon : int
        How far ahead the forecast looks, in the unit of the period labels: steps x tau.
    level : float
        The coverage of bands and intervals.
    table : DataFrame
        One row a unit: the last ``observed`` value, then the ``mean``, ``ci_lower``,
        ``median`` and ``ci_upper`` points of its forecast. ``extrapolated`` is the
        share of its steps taken from outside the lattice or from a cell with no
        estimate, which borrow the movements of the nearest point that has one.
    density : DataFrame
        Indexed by y: the last ``observed`` density; the ``mean`` forecast density with
        its pointwise band, ``ci_lower`` and ``ci_upper``; and the mean density under
        the ``stochastic_kernel``, which ignores space.
    draws, lag_draws : DataFrame
        Replications x units: y and Wy at the horizon. All values are on the scale of
        y, with ``log=True`` too; Wy is then the neighbours' geometric mean.
    kernel_draws : DataFrame
        The same for y under the stochastic kernel.
    """

    def __init__(
        self,
        field: Field,
        future: FutureCovariates | None,
        job: Job,
        *,
        steps: int,
        level: float,
        resample: str,
    ) -> None:
        self._field, panel = field, field.user_panel
        self._resample, self._held = resample, [] if future is None else future.held
        self.horizon, self.level = steps * field.tau, level
        require_futures(job, len(panel), steps)
        known = None if future is None else future.covariates
        x = field.covariates_ahead(known, panel.times[-1], steps)
        simulator, last = Simulator(field, resample), field.panel.y[:, -1]
        futures = announced(simulator.run(last, x, job))
        announce(_negative_draws(field, field.to_user(futures.spatial)))
        y, lags = futures.spatial.T, panel.matrix @ futures.spatial.T
        self.draws, self.lag_draws, self.kernel_draws = (
            panel.labelled(field.to_user(values), None).T.rename_axis("replication")
            for values in (y, lags, futures.kernel.T)
        )
        y, tails = field.to_user(y), [(1 - level) / 2, (1 + level) / 2]
        lower, upper, median = quantiles(np.sort(y.copy()), [*tails, 0.5])
        self.table = panel.labelled(
            np.column_stack(
                [panel.y[:, -1], y.mean(axis=1), lower, median, upper, futures.strays]
            ),
            ["observed", "mean", "ci_lower", "median", "ci_upper", "extrapolated"],
        )
        self.density = _density_table(field, futures, tails)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the forecast densities beside the last observed one."""
        from pysal_aniso.plotting.dynamics.forecast import plot_density

        return plot_density(self._tables(), ax)

    def plot_cloud(
        self,
        ax: "Axes | None" = None,
        *,
        labels: UnitChoice = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw all forecast positions under the field; options as in `LDMS.plot`."""
        from pysal_aniso.plotting.dynamics.forecast import plot_cloud

        look = Look(labels=labels, scale=scale, every=every)
        return plot_cloud(self._tables(), ax, look)

    def plot_units(
        self, ax: "Axes | None" = None, *, units: UnitChoice = None
    ) -> "Axes":
        """Draw the forecast interval of every unit, or of those listed."""
        from pysal_aniso.plotting.dynamics.forecast import plot_unit_intervals

        return plot_unit_intervals(self._tables(), ax, units)

    def _tables(self) -> ForecastTables:
        return ForecastTables(
            field=self._field.picture(),
            table=self.table,
            density=self.density,
            draws=self.draws,
            lag_draws=self.lag_draws,
            horizon=self.horizon,
            level=self.level,
            held=self._held,
        )

    def _caption(self) -> str:
        return (
            f"Forecast {self._field.timeline.span_text(self.horizon)} after "
            f"{self._field.panel.periods[-1]}, with {100 * self.level:g}% intervals"
        )

    def _remark(self) -> str:
        remark = f"{counted(len(self.draws), 'replication')}, " + (
            "with the error of the field and the shocks that units share."
            if self._resample == "periods"
            else "which take the field as known and the units as independent."
        )
        share = self.table["extrapolated"]
        if (share > 0.5).any():
            remark += (
                " Mostly extrapolated, from where the lattice has no estimate: "
                f"{some(share.index[share > 0.5])}."
            )
        if self._field.stops_at_zero and (self.draws == 0).any(axis=None):
            remark += " Steps that would have gone below zero stopped there."
        if self._held:
            remark += f" Held at the last known values: {some(self._held)}."
        if self._field.covariates is not None:
            remark += " The intervals take the future covariates as known."
        cautions = _negative_draws(self._field, self.draws.to_numpy())
        return " ".join([remark, *map(str, cautions)])


def _negative_draws(field: Field, draws: np.ndarray) -> list[Caution]:
    """A caution if ``log=False`` took a variable that was never negative below zero."""
    negative = int((draws < 0).sum())
    if field.user_panel.y.min() < 0 or not negative:
        return []
    fact = f"Steps add up, and took {negative:,} of {draws.size:,} draws below zero."
    return [Caution(AnisoWarning, fact, "Leave out log=False, and none will be.")]


def _density_table(field: Field, futures: Futures, tails: list[float]) -> pd.DataFrame:
    # A cross-section that has collapsed to a point would have no bandwidth.
    smallest = np.ptp(field.lattice.y) / 2000
    grid, (now, spatial, plain) = densities(
        [field.panel.y[None, :, -1], futures.spatial, futures.kernel], smallest
    )
    if field.stops_at_zero:
        now, spatial, plain = (folded(grid, rows) for rows in (now, spatial, plain))
        grid = grid[grid >= 0]
    lower, upper = quantiles(np.sort(spatial.T.copy()), tails)
    table = pd.DataFrame(
        {
            "observed": now[0],
            "mean": spatial.mean(axis=0),
            "ci_lower": lower,
            "ci_upper": upper,
            "stochastic_kernel": plain.mean(axis=0),
        },
        pd.Index(field.to_user(grid), name="y"),
    )
    # The density of y is that of log y, over y.
    return table.div(table.index, axis=0) if field.log else table
