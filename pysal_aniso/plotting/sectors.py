"""Moran scatter plots by direction, and the LISA map with arrows."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pysal_aniso._display import p_text
from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, GREY, ORANGE, literal
from .maps import Map, draw_arrows, thinned

# By esda's quadrant number, in the colours that LISA maps usually have.
_QUADRANTS = (
    "not significant",
    "high-high",
    "low-high",
    "low-low",
    "high-low",
    "not tested",
)
# Light enough for black arrows to show on them.
_COLOURS = to_rgba_array(
    ["#e6e6e6", "#ee6a5f", "#bfe0f0", "#5b9bd5", "#fdc97f", "#999999"]
)
_ARROW = 0.13  # inches; a shorter one shows no direction
_UNTHINNED = 60  # arrows


def plot_sector_scatter(
    table: pd.DataFrame,
    *,
    z: np.ndarray,
    lags: np.ndarray,
    linked: np.ndarray,
    name: str,
    ax: Any,
) -> Any:
    """One panel a direction, all on one scale."""
    panels = _panels(ax, len(table))
    size = float(np.clip(4000 / len(z), 2, 16))
    ends = np.array([z.min(), z.max()])
    for at, (panel, (way, row)) in enumerate(zip(panels, table.iterrows())):
        lag, slope = lags[:, at], row["I"]
        colours = np.where(linked[:, at], BLUE, "#999999")
        panel.scatter(z, lag, s=size, c=colours, alpha=0.5, linewidths=0)
        panel.plot(ends, lag.mean() + slope * ends, color=ORANGE, label=way)
        panel.axhline(0, color=GREY, lw=0.5)
        panel.axvline(0, color=GREY, lw=0.5)
        panel.update_datalim([(0, lags.min()), (0, lags.max())])
        panel.autoscale_view()
        p = row["p_adjusted"]
        tested = "" if np.isnan(p) else f", adjusted {p_text(p)}"
        panel.set_title(f"{way}: I = {slope:.3f}{tested}", fontsize="medium")
        panel.set(xlabel=f"{literal(name)} (z-score)", ylabel=f"scaled lag, {way}")
        if not linked[:, at].all():
            key = Line2D([], [], marker="o", ls="", ms=4, c="#999999")
            panel.legend(
                [key], ["no neighbour there"], fontsize="x-small", frameon=False
            )
    return panels if ax is None else ax


def _panels(ax: Any, count: int) -> np.ndarray:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 6 else 4
    rows = -(-count // columns)
    if ax is None:
        figure = plt.figure(figsize=(3.3 * columns, 3.1 * rows), layout="constrained")
        return np.array(
            [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        )
    if isinstance(ax, Axes):
        ax.set_axis_off()
        corners = [(k % columns, rows - 1 - k // columns) for k in range(count)]
        size = 0.76 / columns, 0.68 / rows
        return np.array(
            [
                ax.inset_axes(((x + 0.2) / columns, (y + 0.2) / rows, *size))
                for x, y in corners
            ]
        )
    panels = np.ravel(ax)
    if len(panels) < count:
        raise ValueError(
            f"ax has {len(panels)} Axes for {count} directions. Pass one for each, or "
            "a single Axes to be divided."
        )
    return panels


def plot_lisa(
    locations: Locations,
    table: pd.DataFrame,
    *,
    best: np.ndarray,
    directions: np.ndarray,
    both_ways: bool,
    column: str,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Colour the significant units by quadrant, and give each its arrow.

    ``directions`` are compass degrees, as units x sectors; NaN has no arrow.
    """
    canvas = Map(locations, ax)
    significant = (table[column] <= alpha).to_numpy()
    quadrants = np.where(significant, table["q"], 0)
    untested = table[column].isna().to_numpy()
    quadrants[untested] = 5
    shown = [1, 3, 4, 2, 0]
    if untested.any():
        shown.append(5)
    canvas.fill(_COLOURS[quadrants])
    if not canvas.has_areas:  # the significant dots must not lie under the others
        canvas.fill(_COLOURS[quadrants] * significant[:, None])
    # Tied directions each get an arrow, or the first of them would seem the stronger.
    wanted = best & significant[:, None] & ~np.isnan(directions)
    length = float(np.clip(0.85 * canvas.spacing(), _ARROW, 0.26))
    marked = np.flatnonzero(wanted.any(axis=1))
    note = "Arrows point to the neighbours most associated."
    if len(marked) > _UNTHINNED:
        order = np.argsort(table[column].to_numpy()[marked], kind="stable")
        page = canvas.points[marked] * [1, canvas.aspect] / canvas.inch
        if len(kept := thinned(page, order, length)) < len(marked):
            wanted[np.delete(marked, kept)] = False
            note += "\nWhere they would overlap, the unit of least p has one."
    units, sectors = np.nonzero(wanted)
    angles = np.radians(directions[units, sectors])
    if both_ways:
        units, angles = np.tile(units, 2), np.append(angles, angles + np.pi)
    if len(units):
        # An arrow lies over its own unit, and does not reach into the next.
        origins = canvas.locations.take(units)
        if both_ways:
            draw_arrows(origins, angles, 0.6 * length, canvas.ax, "tail")
        else:
            draw_arrows(origins, angles, length, canvas.ax, "middle")
    handles = [Patch(color=_COLOURS[k], label=_QUADRANTS[k]) for k in shown]
    level = "False discovery rate" if column == "p_fdr" else "Adjusted p"
    return canvas.finish(handles, f"{level} ≤ {alpha:g}. {note}")
