"""The map of directional weights."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pysal_aniso.geometry.locations import Locations

from .canvas import map_axes
from .sectors import draw_arrows

_ARROWS_A_SIDE = 12


def plot_links(
    locations: Locations,
    origins: np.ndarray,
    targets: np.ndarray,
    angles: np.ndarray,
    wedges: dict[str, np.ndarray] | None,
    title: str,
    name_of: Callable[[float], str],
    ax: Axes | None,
) -> Axes:
    """Draw the half of each link nearest its unit, so both directions show."""
    ax = map_axes(ax, locations)
    points = locations.on_map()
    start = points[origins]
    step = points[targets] - start
    if locations.spherical:
        # A link that leaves the map at its edge is drawn the way that it sets out.
        east, north = (locations.xy[targets] - locations.xy[origins]).T
        east = (east + 180) % 360 - 180
        nudged = locations.xy[origins] + 1e-6 * np.column_stack([east, north])
        outset = 1e6 * (locations.frame.to_map(nudged) - start)
        torn = np.hypot(*step.T) > 3 * np.hypot(*outset.T)
        step[torn] = outset[torn]
    halves = np.stack([start, start + step / 2], axis=1)
    width = float(np.clip(30 / np.sqrt(len(locations)), 0.3, 1.8))
    if wedges:
        palette = colormaps["tab10" if len(wedges) <= 10 else "turbo"]
        for at, (name, inside) in enumerate(wedges.items()):
            colour = palette(at if len(wedges) <= 10 else at / len(wedges))
            links = halves[inside]
            ax.add_collection(
                LineCollection(list(links), color=colour, lw=width, label=name)
            )
        legend = ax.legend(title=title, loc="center left", bbox_to_anchor=(1, 0.5))
        for line in legend.get_lines():
            line.set_linewidth(2.5)
    else:
        hues = colormaps["hsv"].with_extremes(bad="0.6")
        lines = LineCollection(list(halves), cmap=hues, clim=(0, 360), lw=width)
        lines.set_array(np.degrees(angles) % 360)
        ax.add_collection(lines)
        ticks = list(range(0, 361, 90))
        bar = ax.figure.colorbar(lines, ax=ax, label=title, shrink=0.7)
        bar.set_ticks(ticks, labels=[name_of(tick) for tick in ticks])
    ax.autoscale_view()
    return ax


def plot_references(locations: Locations, references: np.ndarray, ax: Axes) -> None:
    """An arrow for one unit in each cell of a coarse grid."""
    known = np.flatnonzero(~np.isnan(references))
    points = locations.on_map()[known]
    cells = np.floor(points / (np.ptp(points, axis=0).max() or 1) * _ARROWS_A_SIDE)
    units = known[np.unique(cells, axis=0, return_index=True)[1]]
    draw_arrows(locations.take(units), references[units], 0.22, ax)
