"""Where a shock to one unit lands, at once or over the next periods."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.lines import Line2D

from pysal_aniso._display import unit_text
from pysal_aniso.geometry.locations import Locations

from .canvas import literal
from .maps import DIVERGING, Map, beyond

# Starts from grey, so that units which the shock misses still show the map.
_FROM_GREY = LinearSegmentedColormap.from_list(
    "shock", ["0.88", "#fed976", "#fd8d3c", "#e31a1c", "#67000d"]
)
_STAR: dict[str, Any] = {
    "marker": "*",
    "ls": "",
    "c": "black",
    "mec": "white",
    "ms": 12,
}
_WHOLE = 100  # units, up to which the map is not zoomed
_FEWEST = 40  # units in a zoomed view


def _about(locations: Locations, sizes: np.ndarray, source: int, ax: Any) -> Map:
    """The map, zoomed to the units with a size of 2% or more."""
    canvas = Map(locations, ax)
    if len(locations) > _WHOLE:
        gaps = (canvas.points - canvas.points[source]) * [1, canvas.aspect]
        order = np.argsort(np.hypot(*gaps.T), kind="stable")
        reached = order[sizes[order] >= 0.02]
        # A few long links, as across the date line, must not undo the zoom.
        reached = reached[: max(int(0.95 * len(reached)), 1)]
        canvas.zoom(source, np.append(order[:_FEWEST], reached))
    return canvas


def _largest(values: np.ndarray, source: int) -> np.ndarray:
    """Apart from the unit's own response, which would dwarf the others."""
    top = np.abs(np.delete(values, source, axis=0)).max(axis=0)
    return np.where(top > 0, top, 1.0)


def plot_shock(
    locations: Locations, response: pd.Series, source: int, ax: Axes | None
) -> Axes:
    """The response falls off geometrically, so the colour scale is logarithmic."""
    values = response.to_numpy()
    top = float(_largest(values, source))
    signed = values.min() < -0.01 * top
    floor = 10 ** np.ceil(np.log10(top) - 2)
    low = -top if signed else 0
    norm = SymLogNorm(floor, 0.6, vmin=low, vmax=top)
    canvas = _about(locations, np.abs(values) / top, source, ax)
    drawn = canvas.fill(values, norm=norm, cmap=DIVERGING if signed else _FROM_GREY)
    ticks = floor * np.array([1, 3, 10, 30, 100])
    ticks = np.concatenate([-ticks[::2], [0], ticks[:: 1 + signed]])
    canvas.colour_bar(
        drawn,
        "response of y (log scale)",
        ticks=ticks[(ticks >= low) & (ticks <= top)],
        format="%g",
        extend=beyond(values, -top, top),
    )
    name = literal(unit_text(response.index[source]))
    canvas.ax.plot(*canvas.points[source], **_STAR)
    canvas.ax.set_title(f"Where a shock to {name} lands")
    return canvas.finish([Line2D([], [], label="the shock", **_STAR)])


def plot_travel(
    locations: Locations, responses: pd.DataFrame, source: int, axes: Any
) -> np.ndarray:
    """A map for each column. Each has its own scale, since the shock fades."""
    count = responses.shape[1]
    if axes is None:
        rows, columns = -(-count // 3), min(count, 3)
        figure = plt.figure(figsize=(4 * columns, 4.2 * rows), layout="constrained")
        name = literal(unit_text(responses.index[source]))
        figure.suptitle(f"How a shock to {name} moves")
        axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    axes = np.ravel(axes)
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, one a step, not {len(axes)}.")
    values = responses.to_numpy()
    tops = _largest(values, source)
    sizes = (np.abs(values) / tops).max(axis=1)
    for ax, step, response, top in zip(axes, responses, values.T, tops):
        canvas = _about(locations, sizes, source, ax)
        drawn = canvas.fill(response, cmap=DIVERGING, norm=Normalize(-top, top))
        canvas.colour_bar(drawn, "response of y", extend=beyond(response, -top, top))
        ax.plot(*canvas.points[source], **_STAR)
        ax.set_title(f"after {step} period{'s' * (step != 1)}")
        canvas.finish([Line2D([], [], label="the shock", **_STAR)])
    return axes
