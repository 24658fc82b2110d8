"""A fitted field: its variograms and its range ellipse."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from pysal_aniso.geometry.compass import axis_name

from .canvas import BLUE, GREY, ORANGE, literal, plain_axes


class Variogram(NamedTuple):
    """One direction."""

    angle: float  # degrees; NaN for all directions
    range: float
    range_text: str
    empirical: np.ndarray  # rows of distance, semivariance and number of pairs
    fitted: np.ndarray  # rows of distance and semivariance


def plot_variograms(
    variograms: list[Variogram], title: str, unit: str, ax: Axes | None
) -> Axes:
    """Fitted curves over empirical points, with the ellipse as an inset."""
    ax = plain_axes(ax, (7.2, 4.6))
    most = max(one.empirical[2].max(initial=1) for one in variograms)
    for one, colour, side in zip(variograms, (BLUE, ORANGE), ("along", "across")):
        name = "all directions"
        if np.isfinite(one.angle):
            name = f"{side} the axis ({axis_name(one.angle)})"
        ax.plot(*one.fitted, color=colour, label=f"{name}: range {one.range_text}")
        distance, semivariance, pairs = one.empirical
        size = 8 + 50 * pairs / most
        ax.scatter(distance, semivariance, size, colour, alpha=0.6, linewidths=0)
    ax.set(
        xlabel=f"distance ({unit})" if unit else "distance",
        ylabel="semivariance of the residuals",
        xlim=(0, variograms[0].fitted[0, -1]),
        ylim=(0, 1.2 * ax.get_ylim()[1]),
    )
    ax.scatter([], [], 30, GREY, label="empirical; larger with more pairs", lw=0)
    ax.set_title(literal(title), fontsize="medium")
    ax.legend(loc="upper left", fontsize="small", frameon=False)
    _draw_ellipse(ax.inset_axes((1.02, 0.25, 0.3, 0.5)), variograms)
    return ax


def _draw_ellipse(ax: Axes, variograms: list[Variogram]) -> None:
    longest, shortest = variograms[0], variograms[-1]
    angle, width = np.nan_to_num(longest.angle), 2 * shortest.range / longest.range
    ax.add_patch(Ellipse((0, 0), 2, width, angle=angle, fc="0.93", ec=GREY))
    for one, colour in zip(variograms, (BLUE, ORANGE)):
        turn, length = np.radians(one.angle), one.range / longest.range
        ax.plot(*np.outer([np.cos(turn), np.sin(turn)], [-length, length]), c=colour)
    for name, x, y in ("E", 1.2, 0), ("N", 0, 1.2), ("W", -1.2, 0), ("S", 0, -1.2):
        ax.text(x, y, name, ha="center", va="center", color=GREY, fontsize="small")
    ax.set(xlim=(-1.5, 1.5), ylim=(-1.35, 1.35), aspect=1)
    ax.set_title("range ellipse", fontsize="small")
    ax.set_axis_off()
