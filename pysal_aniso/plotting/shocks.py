"""Where a shock to one unit lands, and how a pattern moves between periods."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import AffineDeltaTransform
from scipy.spatial import KDTree

from pysal_aniso._display import counted, unit_text
from pysal_aniso.geometry.locations import Locations

from .canvas import Style, in_km, literal, plain_axes
from .maps import DIVERGING, Map, beyond

# Starts from grey, so that units which the shock misses still show the map.
_FROM_GREY = LinearSegmentedColormap.from_list(
    "shock", ["0.88", "#fed976", "#fd8d3c", "#e31a1c", "#67000d"]
)
_STAR: Style = {"marker": "*", "ls": "", "c": "black", "mec": "white", "ms": 12}
_WHOLE = 100  # units, up to which the map is not zoomed
_FEWEST = 40  # units in a zoomed view
_MOST_TILES = 5000  # above it, dots are too small to hide each other


def _about(
    locations: Locations, sizes: np.ndarray, source: int, ax: Axes | None
) -> Map:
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


def _fill(canvas: Map, values: np.ndarray, **style: Any) -> Collection | AxesImage:
    """Colour the units. Points get tiles, since dots large enough to read overlap."""
    shown = np.flatnonzero(canvas.in_view(canvas.points, 0.5))
    if canvas.has_areas or not 1 < len(shown) <= _MOST_TILES:
        return canvas.fill(values, **style)
    # Of several units at one place, the one that responds most is shown.
    shown = shown[np.argsort(-np.abs(values[shown]), kind="stable")]
    on_page = (canvas.points[shown] - canvas.view[0]) / np.ptp(canvas.view, axis=0)
    units = np.sort(shown[np.unique(on_page.round(5), axis=0, return_index=True)[1]])
    points, screen = canvas.points[units], np.array([1, canvas.aspect])
    tiles = [tile / screen for tile in _tiles(points * screen)]
    style |= {"array": values[units], "edgecolor": "white", "linewidth": 0.4}
    on_map: Any = canvas.ax.transData  # affine, on linear axes
    drawn = PolyCollection(tiles, offsets=points, offset_transform=on_map, **style)
    drawn.set_transform(AffineDeltaTransform(on_map))
    canvas.ax.add_collection(drawn, autolim=False)
    size = float(np.clip(16 * canvas.spacing(), 1, 5))
    edge: Style = {"markeredgecolor": "white", "markeredgewidth": size / 12}
    canvas.ax.plot(*points.T, ".", color="0.2", markersize=size, **edge)
    return drawn


def _tiles(points: np.ndarray) -> list[np.ndarray]:
    """The corners of each point's Voronoi cell, as steps from that point.

    The cells are cut short, so that empty land and sea stay blank.
    """
    points = points - points.mean(axis=0)
    gaps = KDTree(points).query(points, [min(5, len(points))])[0][:, 0]
    radii = 0.7 * np.minimum(gaps, 1.4 * np.median(gaps))
    discs = shapely.buffer(shapely.points(points), radii, quad_segs=6)
    around = shapely.box(*shapely.total_bounds(discs))
    cells = shapely.voronoi_polygons(
        shapely.multipoints(points), extend_to=around, ordered=True
    )
    tiles = shapely.intersection(shapely.convex_hull(shapely.get_parts(cells)), discs)
    return [shapely.get_coordinates(tile) - point for tile, point in zip(tiles, points)]


def _locate(canvas: Map, source: int) -> None:
    """If the view is a small part of the map, show which, away from the shock."""
    points = canvas.points
    if canvas.in_view(points).mean() > 0.5:
        return
    across = (points[source, 0] - canvas.view[0, 0]) / np.ptp(canvas.view[:, 0])
    left, anchor = (0.69, "NE") if across < 0.4 else (0.01, "NW")
    inset = canvas.ax.inset_axes((left, 0.74, 0.3, 0.25), label="whole map")
    inset.set(aspect=canvas.aspect, anchor=anchor, xticks=[], yticks=[])
    inset.spines[:].set(color="0.5", linewidth=0.6)
    sample = points[:: -(-len(points) // _MOST_TILES)]
    inset.plot(*sample.T, ".", color="0.65", markersize=2, markeredgewidth=0)
    corner, size = canvas.view[0], np.ptp(canvas.view, axis=0)
    inset.add_patch(Rectangle(corner, *size, fill=False, edgecolor="black", zorder=3))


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
    drawn = _fill(canvas, values, norm=norm, cmap=DIVERGING if signed else _FROM_GREY)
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
    _locate(canvas, source)
    return canvas.finish([Line2D([], [], label="the shock", **_STAR)])


def plot_travel(
    locations: Locations,
    responses: pd.DataFrame,
    source: int,
    axes: Axes | Sequence[Axes] | np.ndarray | None,
) -> np.ndarray:
    """A map for each column. Each has its own scale, since the shock fades."""
    count = responses.shape[1]
    if axes is None:
        rows, columns = -(-count // 3), min(count, 3)
        figure = plt.figure(figsize=(4 * columns, 4.2 * rows), layout="constrained")
        name = literal(unit_text(responses.index[source]))
        figure.suptitle(f"How a shock to {name} moves")
        axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    axes = np.ravel(np.array(axes))
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, one a step, not {len(axes)}.")
    values = responses.to_numpy()
    tops = _largest(values, source)
    sizes = (np.abs(values) / tops).max(axis=1)
    for ax, step, response, top in zip(axes, responses, values.T, tops):
        canvas = _about(locations, sizes, source, ax)
        drawn = _fill(canvas, response, cmap=DIVERGING, norm=Normalize(-top, top))
        canvas.colour_bar(drawn, "response of y", extend=beyond(response, -top, top))
        ax.plot(*canvas.points[source], **_STAR)
        ax.set_title(f"after {counted(step, 'period')}")
        if ax is axes[0]:
            _locate(canvas, source)
        canvas.finish([Line2D([], [], label="the shock", **_STAR)])
    return axes


def plot_lags(
    offsets: np.ndarray,
    correlations: np.ndarray,
    unit: str,
    source: float | None,
    speed: float | None,
    spacing: float,
    ax: Axes | None,
) -> Axes:
    """Correlations on a lattice of complex offsets, with an arrow from the source."""
    ax, known = plain_axes(ax, (6.4, 5.4)), ~np.isnan(correlations)
    reach = np.abs([offsets[known].real, offsets[known].imag]).max()
    if speed is not None:
        reach = max(min(reach, max(4 * speed, 10 * spacing)), 1.1 * speed)
    scale, unit = in_km(reach, unit)
    offsets, reach = offsets / scale, reach / scale
    top = np.abs(correlations[known & (np.abs(offsets) <= reach)]).max()
    corners = np.pad(offsets, (0, 1), "reflect", reflect_type="odd")
    corners -= (offsets[1, 1] - offsets[0, 0]) / 2
    drawn = ax.pcolormesh(
        corners.real,
        corners.imag,
        correlations,
        cmap=DIVERGING,
        norm=Normalize(-top, top),
        rasterized=True,
    )
    ax.figure.colorbar(drawn, ax=ax, label="correlation", shrink=0.8)
    for line in ax.axhline, ax.axvline:
        line(0, color="0.3", linewidth=0.6)
    if source is not None:
        start = (speed / scale if speed else reach / 2) * np.exp(
            1j * np.radians(source)
        )
        style = {"fc": "black", "ec": "white", "width": 2.5, "headwidth": 10}
        ax.annotate("", (0, 0), (start.real, start.imag), arrowprops=style)
        label = "travel in one period" if speed else "direction of travel"
        ax.legend([Line2D([], [], color="black", linewidth=2.5)], [label])
    unit = f" ({literal(unit)})" if unit else ""
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
    ax.set(xlabel=f"offset to the east{unit}", ylabel=f"offset to the north{unit}")
    ax.set_title("Correlation with other places, one period earlier")
    return ax
