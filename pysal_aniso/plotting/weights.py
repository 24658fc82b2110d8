"""The map of directional weights."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..geometry import compass
from ..weights import DirectionalWeights
from ..weights.wedges import WedgeWeights
from .canvas import map_axes


def plot_links(dw: DirectionalWeights, ax: Axes | None) -> Axes:
    """Draw the half of each link nearest its unit, so both directions show."""
    assert dw._locations is not None and dw._bearings is not None
    ax = map_axes(ax, dw._locations)
    start = dw._locations.xy[dw._neighbours.origins]
    step = dw._locations.xy[dw._neighbours.matrix.indices] - start
    if dw._locations.spherical:
        step[:, 0] = (step[:, 0] + 180) % 360 - 180
    halves = np.stack([start, start + step / 2], axis=1)
    width = float(np.clip(30 / np.sqrt(dw.n), 0.3, 1.8))
    if isinstance(dw, WedgeWeights):
        palette = colormaps["tab10" if len(dw) <= 10 else "turbo"]
        for at, name in enumerate(dw.names):
            colour = palette(at if len(dw) <= 10 else at / len(dw))
            links = halves[dw._values[:, at] != 0]
            ax.add_collection(
                LineCollection(list(links), color=colour, lw=width, label=name)
            )
        legend = ax.legend(
            title="neighbour to the", loc="center left", bbox_to_anchor=(1, 0.5)
        )
        for line in legend.get_lines():
            line.set_linewidth(2.5)
    else:
        lines = LineCollection(list(halves), cmap="hsv", clim=(0, 360), lw=width)
        lines.set_array(np.degrees(dw._bearings) % 360)
        ax.add_collection(lines)
        ticks = list(range(0, 361, 90))
        bar = ax.figure.colorbar(lines, ax=ax, label="neighbour to the", shrink=0.7)
        bar.set_ticks(ticks, labels=[compass(tick) for tick in ticks])
    ax.autoscale_view()
    return ax
