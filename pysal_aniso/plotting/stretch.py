"""The shape of the dependence, over the middle of a map."""

from typing import NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from pysal_aniso.geometry.locations import Locations

_THINNEST = 20  # the ratio beyond which an ellipse would be a line


class Stretch(NamedTuple):
    """Angles are degrees anticlockwise from east."""

    axis: float | None
    ratio: float  # NaN for a line alone
    is_clear: bool
    source: float | None


def draw_stretch(locations: Locations, stretch: Stretch, ax: Axes) -> Axes:
    """An ellipse, the circle of its area, and an arrow. They are true on the ground."""
    locations, limits = locations.unwrapped(), np.array([ax.get_xlim(), ax.get_ylim()])
    screen, middle = np.array([1, ax.get_aspect()], float), limits.mean(axis=1)
    gaps = np.linalg.norm((locations.on_map() - middle) * screen, axis=1)
    nearest = locations.take(np.full(2, gaps.argmin()))
    east, north = nearest.arrows(np.radians([0, 90]))
    longest = 0.36 * (np.ptp(limits, axis=1) * screen).min()
    longest /= max(np.hypot(*(east * screen)), np.hypot(*(north * screen)))

    def on_map(points: np.ndarray) -> np.ndarray:
        steps = np.outer(points.real, east) + np.outer(points.imag, north)
        return middle + longest * steps

    def line(points: np.ndarray, width: float, dashes: str) -> None:
        halo = [patheffects.withStroke(linewidth=width + 2.5, foreground="white")]
        (drawn,) = ax.plot(*on_map(points).T, "k", scalex=False, scaley=False)
        drawn.set(lw=width, ls=dashes, path_effects=halo, zorder=6)

    if stretch.axis is not None:
        way = np.exp(1j * np.radians(stretch.axis))
        dashes = "-" if stretch.is_clear else "--"
        thickness = 2.6 if np.isnan(stretch.ratio) else 1.3
        line(way * np.array([-1.2, 1.2]), thickness, dashes)
        if np.isfinite(stretch.ratio):
            circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
            width = 1 / np.clip(stretch.ratio, 1, _THINNEST)
            line(np.sqrt(width) * circle, 1.3, ":")
            line(way * (circle.real + 1j * width * circle.imag), 2.6, dashes)
    if stretch.source is not None:
        tail, head = on_map(np.exp(1j * np.radians(stretch.source)) * np.array([1, 0]))
        arrow = {"fc": "black", "ec": "white", "width": 5, "headwidth": 16}
        ax.annotate("", tuple(head), tuple(tail), arrowprops=arrow, zorder=7)
    return ax
