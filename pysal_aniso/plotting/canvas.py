"""Axes, colours and maps shared by all plots."""

from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes

from pysal_aniso.geometry.compass import compass
from pysal_aniso.geometry.crs import MOST_TURN
from pysal_aniso.geometry.locations import Locations

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"


def plain_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The caller's axes, or those of a new figure."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def polar_axes(ax: Axes | None) -> PolarAxes:
    """The caller's polar axes, or those of a new figure."""
    if ax is None:
        ax = plt.figure(figsize=(5.6, 5.6), layout="constrained").add_subplot(
            polar=True
        )
    if ax.name != "polar":
        raise ValueError(
            "This plot needs polar axes: "
            "plt.subplots(subplot_kw={'projection': 'polar'})."
        )
    return cast(PolarAxes, ax)


def compass_axes(ax: Axes | None) -> PolarAxes:
    """Polar axes with north up and compass points around."""
    polar = polar_axes(ax)
    polar.set_theta_zero_location("E")
    polar.set_theta_direction(1)
    angles = list(range(0, 360, 45))
    polar.set_thetagrids(angles, [compass(angle) for angle in angles])
    return polar


def map_axes(ax: Axes | None, locations: Locations) -> Axes:
    """Frameless axes for the map as it was given, on which shapes keep their form."""
    ax = plain_axes(ax, (7.2, 5.2))
    aspect = 1.0
    if locations.spherical and locations.globe is None:  # the map itself is in angles
        points = locations.on_map() if locations.note else locations.xy  # rotated pole
        aspect /= max(np.cos(np.radians(np.median(points[:, 1]))), 0.1)
    ax.set_aspect(aspect)
    ax.set_axis_off()
    if locations.note:
        _mark_north(ax, locations, aspect)
    return ax


def _mark_north(ax: Axes, locations: Locations, aspect: float) -> None:
    """An arrow beside the map, if north is much the same all over but is not up."""
    steps = locations.arrows(np.full(len(locations), np.pi / 2)) @ [1, aspect * 1j]
    north = np.mean(steps / np.abs(steps))
    if abs(north) > 0.95 and abs(np.angle(north / 1j, deg=True)) > MOST_TURN:
        ax.annotate(
            "N",
            (-0.05, 0.8),
            (26 * north.real, 26 * north.imag),
            xycoords="axes fraction",
            textcoords="offset points",
            annotation_clip=False,
            ha="center",
            va="center",
            arrowprops={"arrowstyle": "<|-", "color": "black"},
        )


def draw_values(
    locations: Locations, values: np.ndarray, label: str, ax: Axes | None, **style: Any
) -> Axes:
    """Colour each unit's polygon or point by its value, with a colour bar."""
    ax = map_axes(ax, locations)
    shapes = locations.shapes
    if shapes is not None and locations.polygonal:
        shapes.to_frame("geometry").assign(value=values).plot(
            "value",
            ax=ax,
            aspect=None,
            legend=True,
            legend_kwds={"label": label, "shrink": 0.7},
            missing_kwds={"color": "0.9"},
            edgecolor="0.6",
            linewidth=0.2,
            **style,
        )
    else:
        size = float(np.clip(30000 / len(values), 1, 60))
        x, y = locations.on_map().T
        dots = ax.scatter(x, y, c=values, s=size, linewidths=0, **style)
        ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.7)
    return ax
