"""The forecast distribution of y."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted, some
from pysal_aniso.plotting.records import Outlook

from .density import densities, quantiles
from .field import Field
from .paths import Futures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Tabular):
    """Simulated future cross-sections, from `LDMS.forecast`.

    Bands and intervals show the spread over replications. By default that includes
    the error of the estimated field, and the shocks that units share.

    Attributes
    ----------
    horizon : int
        How many periods ahead the forecast looks: steps x tau.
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
        Replications x units: y and Wy at the horizon.
    kernel_draws : DataFrame
        The same for y under the stochastic kernel.
    """

    def __init__(
        self, field: Field, futures: Futures, steps: int, level: float, resample: str
    ) -> None:
        self._field, panel = field, field.panel
        self._resample = resample
        self.horizon, self.level = steps * field.tau, level
        y, observed = futures.spatial, panel.y[:, -1]
        self.draws, self.lag_draws, self.kernel_draws = (
            panel.labelled(values, None).T.rename_axis("replication")
            for values in (y.T, panel.matrix @ y.T, futures.kernel.T)
        )
        tails = [(1 - level) / 2, (1 + level) / 2]
        lower, upper, median = quantiles(np.sort(y.T.copy()), [*tails, 0.5])
        self.table = panel.labelled(
            np.column_stack(
                [observed, y.mean(axis=0), lower, median, upper, futures.strays]
            ),
            ["observed", "mean", "ci_lower", "median", "ci_upper", "extrapolated"],
        )
        # A cross-section that has collapsed to a point would have no bandwidth.
        smallest = (field.extent[1] - field.extent[0]) / 2000
        grid, (now, spatial, plain) = densities(
            [observed[None], y, futures.kernel], smallest
        )
        lower, upper = quantiles(np.sort(spatial.T.copy()), tails)
        self.density = pd.DataFrame(
            {
                "observed": now[0],
                "mean": spatial.mean(axis=0),
                "ci_lower": lower,
                "ci_upper": upper,
                "stochastic_kernel": plain.mean(axis=0),
            },
            pd.Index(grid, name="y"),
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the forecast densities beside the last observed one."""
        from pysal_aniso.plotting.forecast import plot_density

        return plot_density(self._outlook(), ax)

    def plot_cloud(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Any = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw all forecast positions under the field; options as in `LDMS.plot`."""
        from pysal_aniso.plotting.forecast import plot_cloud

        return plot_cloud(self._outlook(), ax, labels, scale, every)

    def plot_units(self, ax: "Axes | None" = None, *, units: Any = None) -> "Axes":
        """Draw the forecast interval of every unit, or of those listed."""
        from pysal_aniso.plotting.forecast import plot_units

        return plot_units(self._outlook(), ax, units)

    def _outlook(self) -> Outlook:
        tables = self.table, self.density, self.draws, self.lag_draws
        return Outlook(self._field.picture(), *tables, self.horizon, self.level)

    def _caption(self) -> str:
        return (
            f"Forecast {counted(self.horizon, 'period')} after "
            f"{self._field.panel.periods[-1]}, with {100 * self.level:g}% intervals"
        )

    def _frame(self) -> pd.DataFrame:
        return self.table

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
        negative = int((self.draws.to_numpy() < 0).sum())
        if negative and (self._field.panel.y >= 0).all():
            remark += f" Steps add up, and took {counted(negative, 'draw')} below zero."
        return remark
