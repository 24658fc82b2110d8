"""A map's north arrow and scale bar. Both stand under the map, and hide none of it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea, HPacker, TextArea
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from pysal_aniso.geometry.crs import MOST_STRETCH, MOST_TURN
from pysal_aniso.geometry.locations import Locations

_STEADY = 30  # degrees that north may turn across a map that has one arrow
_SAMPLE = 500
_NEEDLE = np.array([10, -9 + 4.5j, -4.5, -9 - 4.5j])  # in points, heading right


def orient(ax: Axes, locations: Locations) -> None:
    """Mark north and the scale, for the units in view."""
    some = locations.take(np.arange(0, len(locations), -(-len(locations) // _SAMPLE)))
    ground, points = some.on_ground(), some.on_map()
    middle = int(np.hypot(*(points - np.mean(ax.viewLim, axis=0)).T).argmin())
    _mark_north(ax, ground, points, middle)
    _mark_scale(ax, ground, points, middle)


def _mark_north(ax: Axes, ground: Locations, points: np.ndarray, middle: int) -> None:
    steps = ground.arrows(np.full(len(ground), np.pi / 2))
    norths = np.exp(1j * np.angle(steps @ [1, float(ax.get_aspect()) * 1j]))
    turn = np.abs(np.angle(norths / norths[middle], deg=True)).max()
    if turn > _STEADY:
        _mark_each_north(ax, points, norths)
        return
    name = "N" if ground.spherical or ground.note else "grid N"
    needle, outline = DrawingArea(20, 20, 10, 10), _NEEDLE * norths[middle]
    needle.add_artist(Polygon(np.column_stack([outline.real, outline.imag]), fc="0.15"))
    if turn > MOST_TURN:
        name += " at the centre"
    text = TextArea(name, textprops={"size": "small"})
    ax.add_artist(
        AnchoredOffsetbox(
            "upper right",
            child=HPacker(children=[text, needle], align="center", pad=0, sep=1),
            bbox_to_anchor=(1, 0),
            bbox_transform=ax.transAxes,
            frameon=False,
            pad=0,
            borderpad=0.2,
            gid="north",
        )
    )


def _mark_each_north(ax: Axes, points: np.ndarray, norths: np.ndarray) -> None:
    """Around a pole, or on a world map, no one arrow is true."""
    offsets = (points - points.mean(axis=0)) @ [1, 1j]
    for at in {(offsets / 1j ** (k / 1.5)).real.argmax() for k in range(6)}:
        ax.annotate(
            "N",
            points[at],
            (24 * norths[at].real, 24 * norths[at].imag),
            textcoords="offset points",
            ha="center",
            va="center",
            size="small",
            arrowprops={"arrowstyle": "<|-", "color": "0.15", "shrinkA": 0},
            path_effects=[withStroke(linewidth=2, foreground="white")],
            gid="north",
        )


def _mark_scale(ax: Axes, ground: Locations, points: np.ndarray, middle: int) -> None:
    """The bar is true from left to right, at the middle of the view."""
    width = ax.viewLim.width
    scales = ground.stretch(points, 1e-4 * width)
    if not np.isfinite(scale := scales[middle]) or scale <= 0:
        return
    unit, most = ground.unit.replace("foot", "feet"), width * scale / 4
    if unit == "m" and most >= 1000:
        unit, scale, most = "km", scale / 1000, most / 1000
    elif unit == "km" and most < 1:
        unit, scale, most = "m", scale * 1000, most * 1000
    power = 10 ** np.floor(np.log10(most))
    length = power * max(step for step in (1, 2, 5) if step * power <= most * 1.000001)
    varies = np.nanmax(np.abs(scales / scales[middle] - 1)) > MOST_STRETCH
    unit = unit or ("map unit" if length == 1 else "map units")
    label = f"{length:,.10g} {unit}"
    bar = AnchoredSizeBar(
        ax.transData,
        length / scale,
        f"{label} at the centre" if varies else label,
        "upper left",
        pad=0,
        borderpad=0.5,
        sep=3,
        frameon=False,
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes,
        fontproperties=FontProperties(size="small"),
        gid="scale",
    )
    bar.size_bar.get_children()[0].set_linewidth(2.5)
    ax.add_artist(bar)
