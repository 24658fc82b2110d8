"""The attractors of the field, and what flows to each."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted
from pysal_aniso._progress import progress, stage
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.plotting.records import Look

from .field import Field
from .flow import destinations

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Attractors(Tabular):
    """The regions of steadiness, from `LDMS.attractors`.

    Attributes
    ----------
    table : DataFrame
        One row an attractor, the most populous first: its place ``y, wy``; the
        ``members`` that flow to it; the ``units`` whose vectors reach it, which is
        the evidence for it; and the ``half_life`` of the approach, in the unit of
        the period labels, such as years. With covariates, it is where units with
        average covariates would settle.
    membership : Series
        The attractor that each unit flows to from its last position. It is missing
        for a unit whose path has no estimate, leaves the data or never settles.
    basins : Series
        The same for each lattice point, on the index of `LDMS.field`.
    """

    def __init__(self, field: Field) -> None:
        self._field = field
        panel, smoother = field.panel, field.smoother
        starts = np.vstack([panel.positions(), field.lattice.points])
        with progress(1):
            stage("following the paths")
            points, rates, reached = destinations(smoother, starts)
        members = np.bincount(reached[: len(panel)] + 1, minlength=len(points) + 1)[1:]
        order = np.lexsort((points[:, 0], -members))
        self.table = pd.DataFrame(
            {
                "y": field.to_user(points[order, 0]),
                "wy": field.to_user(points[order, 1]),
                "members": members[order],
                "units": smoother.units_at(points[order]),
                "half_life": np.log(2) / rates[order],
            }
        ).rename_axis("attractor")
        # The last entry is for -1, which stands for no attractor.
        numbers = pd.array([*np.argsort(order), None], dtype="Int64")
        units = panel.alignment.to_caller(reached[: len(panel)])
        self.membership = pd.Series(
            numbers[units], panel.alignment.index, name="attractor"
        )
        self.basins = pd.Series(numbers[reached[len(panel) :]], name="attractor")

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        labels: UnitChoice = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw the field over its basins. The options are those of `LDMS.plot`."""
        from pysal_aniso.plotting.dynamics.vector_field import plot_attractors

        basins = self.basins.to_numpy(dtype=float, na_value=np.nan)
        look = Look(labels=labels, scale=scale, every=every)
        return plot_attractors(
            self._field.picture(), ax, look, table=self.table, basins=basins
        )

    def _caption(self) -> str:
        return f"Regions of steadiness: {counted(len(self.table), 'attractor')}"

    def _frame(self) -> pd.DataFrame:
        heading = f"half_life ({self._field.time_unit}s)"
        return self.table.rename(columns={"half_life": heading})

    def _remark(self) -> str:
        lost, thin = self.membership.isna().sum(), (self.table["units"] < 10).sum()
        remarks = []
        if lost:
            remarks.append(f"No attractor is reached by {counted(lost, 'unit')}.")
        if thin:
            remarks.append(
                f"Fewer than 10 units are in reach of {counted(thin, 'attractor')}: "
                "weak evidence."
            )
        return " ".join([*remarks, self._field.net_remark]).rstrip()
