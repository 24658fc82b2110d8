"""Moran scatter plots by direction, and the LISA map with arrows."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pysal_aniso._display import p_text
from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, GREY, ORANGE, map_axes

# By esda's quadrant number, in the colours that LISA maps usually have.
_QUADRANTS = (
    "not significant",
    "high-high",
    "low-high",
    "low-low",
    "high-low",
    "not tested",
)
_COLOURS = np.array(["#dddddd", "#d7191c", "#74add1", "#2c5aa0", "#fdae61", "#888888"])


def plot_scatter(
    table: pd.DataFrame,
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
        panel.set(xlabel=f"{name} (z-score)", ylabel=f"scaled lag, {way}")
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
    ax = map_axes(ax, locations)
    significant = (table[column] <= alpha).to_numpy()
    quadrants = np.where(significant, table["q"], 0)
    untested = table[column].isna().to_numpy()
    quadrants[untested] = 5
    shown = [1, 3, 4, 2, 0] + [5] * bool(untested.any())
    # Tied directions each get an arrow, or the first of them would seem the stronger.
    units, sectors = np.nonzero(best & significant[:, None] & ~np.isnan(directions))
    angles = np.radians(directions[units, sectors])
    length = float(np.clip(1.7 / np.sqrt(len(table)), 0.11, 0.24))  # inches
    if both_ways:
        units, angles = np.tile(units, 2), np.append(angles, angles + np.pi)
        length = max(0.7 * length, 0.12)
    shapes = locations.shapes
    if shapes is not None and locations.polygonal:
        shapes.plot(
            ax=ax,
            color=_COLOURS[quadrants],
            aspect=None,
            edgecolor="white",
            linewidth=0.3,
        )
    else:
        size = float(np.clip(30000 / len(table), 1, 90))
        order = np.argsort(significant, kind="stable")  # significant units on top
        x, y = locations.on_map()[order].T
        sizes = np.where(significant[order], min(2.5 * size, max(size, 30)), size)
        ax.scatter(x, y, c=_COLOURS[quadrants[order]], s=sizes, linewidths=0)
    if len(units):
        draw_arrows(locations.take(units), angles, length, ax)
    ax.legend(
        handles=[Patch(color=_COLOURS[k], label=_QUADRANTS[k]) for k in shown],
        title=f"{column} ≤ {alpha:g}; arrows point to the neighbours most associated",
        title_fontsize="small",
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=len(shown),
        columnspacing=1,
        handlelength=1,
        frameon=False,
    )
    return ax


def draw_arrows(marked: Locations, angles: np.ndarray, length: float, ax: Axes) -> None:
    """Arrows of so many inches, at bearings in radians."""
    steps = marked.arrows(angles) * [1, ax.get_aspect()]  # as on the screen
    ax.quiver(
        *marked.on_map().T,
        *(steps.T / np.hypot(*steps.T)),
        angles="uv",
        units="inches",
        scale_units="inches",
        scale=1 / length,
        width=length / 8,
        headwidth=4,
        headlength=4,
        headaxislength=3.6,
        edgecolor="white",
        linewidth=length * 2,
        zorder=3,
    )
