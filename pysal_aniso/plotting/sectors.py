"""Moran scatter plots by direction."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pysal_aniso._display import p_text

from .canvas import BLUE, GREY, ORANGE, literal


def plot_sector_scatter(
    table: pd.DataFrame,
    *,
    z: np.ndarray,
    lags: np.ndarray,
    linked: np.ndarray,
    name: str,
    ax: Axes | Sequence[Axes] | np.ndarray | None,
) -> Axes | Sequence[Axes] | np.ndarray:
    """One panel a direction, all on one scale."""
    panels = _panels(ax, len(table))
    size = float(np.clip(4000 / len(z), 2, 16))
    ends = np.array([z.min(), z.max()])
    for at, (panel, (label, row)) in enumerate(zip(panels, table.iterrows())):
        lag, slope, way = lags[:, at], row["I"], literal(label)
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


def _panels(ax: Axes | Sequence[Axes] | np.ndarray | None, count: int) -> np.ndarray:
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
    panels = np.ravel(np.array(ax))
    if len(panels) < count:
        raise ValueError(
            f"ax has {len(panels)} Axes for {count} directions. Pass one for each, or "
            "a single Axes to be divided."
        )
    return panels
