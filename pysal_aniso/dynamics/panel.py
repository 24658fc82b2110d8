"""A checked panel and its place in Moran space."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._warnings import announce
from pysal_aniso.inputs.argument_types import TableLike, WeightsLike
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.panel_matching import match_panel
from pysal_aniso.inputs.panels import as_panel
from pysal_aniso.inputs.time_steps import Timeline
from pysal_aniso.weights.directional import plain_neighbours

ROUNDING = 1e-13  # a relative change this small is none


@dataclass(frozen=True, eq=False)
class MoranPanel:
    """Units in the order of the weights, by periods in the order of time."""

    y: np.ndarray
    matrix: sparse.csr_array
    alignment: Alignment
    periods: pd.Index
    dated: Timeline | None  # None where the labels give no time; read ``timeline``
    relative: bool
    columns: np.ndarray  # where each of the caller's columns is among the periods

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def wy(self) -> np.ndarray:
        return self.matrix @ self.y

    @property
    def timeline(self) -> Timeline:
        if self.dated is None:
            raise ValueError(
                f"The time between the periods {some(self.periods)} cannot be read from"
                " their labels. Label them with numbers or dates, such as years; if"
                " they are evenly spaced, 0, 1, 2, ... will do."
            )
        return self.dated

    @property
    def times(self) -> np.ndarray:
        return self.timeline.times

    def lag(self, values: np.ndarray) -> np.ndarray:
        """The spatial lag of any array that has the units on its first axis."""
        return (self.matrix @ values.reshape(len(values), -1)).reshape(values.shape)

    def positions(self, column: int = -1) -> np.ndarray:
        """Each unit's (y, Wy) in one period."""
        return np.column_stack([self.y[:, column], self.wy[:, column]])

    def labelled(self, values: np.ndarray, columns: list[str] | None) -> pd.DataFrame:
        """One row a unit, with the caller's labels and order."""
        rows = self.alignment.to_caller(values)
        return pd.DataFrame(rows, self.alignment.index, columns)

    def stacked(
        self, values: np.ndarray, at: np.ndarray, names: list[str]
    ) -> pd.DataFrame:
        """A units x periods x columns array as one row a unit and period."""
        index = pd.MultiIndex.from_product(
            [self.alignment.index.to_flat_index(), self.periods[at].to_flat_index()],
            names=["unit", "period"],
        )
        rows = self.alignment.to_caller(values).reshape(len(index), -1)
        return pd.DataFrame(rows, index, names)

    def until(self, column: int) -> "MoranPanel":
        """The panel as it was known in one period."""
        known = slice(column + 1)
        dated = replace(self.timeline, times=self.times[known])
        return replace(
            self, y=self.y[:, known], periods=self.periods[known], dated=dated
        )

    def windows(self, span: int) -> tuple[np.ndarray, np.ndarray]:
        """The first and last column of every pair of periods ``span`` apart."""
        slack = 1e-6 * np.diff(self.times).min(initial=1)
        ends = np.searchsorted(self.times, self.times + span - slack)
        ends = np.minimum(ends, len(self.times) - 1)
        found = np.abs(self.times[ends] - self.times - span) <= slack
        return np.flatnonzero(found), ends[found]


def read_moran_panel(
    Y: TableLike,
    w: WeightsLike,
    relative: bool,
    unit: Hashable | None,
    period: Hashable | None,
    value: Hashable | None,
    match: str | None,
    missing_codes: MissingCodes,
) -> MoranPanel:
    """Check a wide or long panel against the weights."""
    table = as_panel(Y, unit, period, value)
    count = table.values.shape[1]
    if count < 2:
        raise ValueError(
            f"Y has {count} period, and movement needs two. Give one column a period, "
            "or name the columns of long data with unit=, period= and value=."
        )
    neighbours = plain_neighbours(w)
    if len(table) > len(neighbours) and len(table) % len(neighbours) == 0:
        raise ValueError(
            f"Y has {len(table)} rows for the {len(neighbours)} units of w. Use the "
            "same units in both; for long data, pass unit=, period= and value=."
        )
    alignment = match_panel(table, neighbours, match)
    announce(alignment.cautions)
    announce(without_codes("Y", table.values, alignment.index, missing_codes, None)[1])
    table.require_finite(
        "Fill them, drop those periods, or drop those units from w too."
    )
    islands = alignment.to_caller(neighbours.islands)
    if islands.any():
        raise ValueError(
            f"w has islands: {some(alignment.index[islands])}. With no neighbours, Wy "
            "means nothing. Drop them from Y and w, or give them neighbours, for "
            "example with libpysal.weights.attach_islands."
        )
    periods, timeline = table.periods, table.timeline
    announce(table.check_time_order())
    order = np.arange(count) if timeline is None else np.argsort(timeline.times)
    y = np.ascontiguousarray(alignment.to_weights(table.values)[:, order])
    if relative:
        y = relative_to_mean(y, periods[order])
    dated = None if timeline is None else replace(timeline, times=timeline.times[order])
    return MoranPanel(
        y,
        neighbours.matrix,
        alignment,
        periods[order],
        dated,
        relative,
        order.argsort(),
    )


def require_windows(panel: MoranPanel, tau: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of columns ``tau`` apart, of which there must be some."""
    periods, times = panel.periods, panel.times
    starts, ends = panel.windows(tau)
    if len(starts):
        return starts, ends
    gaps = np.unique(np.subtract.outer(times, times[:200]).round(6))
    spans = [int(gap) for gap in gaps if gap >= 1 and gap == int(gap)]
    if tau > times[-1] - times[0]:
        problem = (
            f"tau={tau} is too long: the {len(periods)} periods of Y, {periods[0]} to "
            f"{periods[-1]}, span only {times[-1] - times[0]:g}."
        )
        spans.reverse()
    else:
        problem = f"No two of the periods {some(periods)} are tau={tau} apart."
    remedy = (
        f"Use a tau such as {some(spans[:4])}" if spans else "Number them 0, 1, ..."
    )
    raise ValueError(
        f"{problem} tau counts in the unit of the period labels. {remedy}."
    )


def change(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The difference, with rounding error set to zero, since its sign means nothing."""
    difference = after - before
    difference[np.abs(difference) <= ROUNDING * np.abs(before)] = 0
    return difference


def relative_to_mean(y: np.ndarray, periods: pd.Index) -> np.ndarray:
    means = y.mean(axis=0)
    # Centred data have a mean of rounding error, of either sign.
    bad = means <= 1e-7 * np.abs(y).mean(axis=0)
    if bad.any():
        raise ValueError(
            f"relative=True divides by each period's mean, which is not positive in "
            f"periods {some(periods[bad])}. Pass levels, not logarithms or "
            "deviations, or use relative=False."
        )
    return y / means
