"""Variograms: a fitted field's, and the verdict's within their envelope."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from pysal_aniso.geometry.compass import axis_name

from .canvas import BLUE, GREEN, GREY, ORANGE, PINK, in_km, literal, plain_axes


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
    scale, unit = in_km(variograms[0].fitted[0, -1], unit)
    most = max(one.empirical[2].max(initial=1) for one in variograms)
    for one, colour, side in zip(variograms, (BLUE, ORANGE), ("along", "across")):
        name = "all directions"
        if np.isfinite(one.angle):
            name = f"{side} the axis ({axis_name(one.angle)})"
        label = literal(f"{name}: range {one.range_text}")
        ax.plot(one.fitted[0] / scale, one.fitted[1], color=colour, label=label)
        distance, semivariance, pairs = one.empirical
        size = 8 + 50 * pairs / most
        ax.scatter(
            distance / scale, semivariance, size, colour, alpha=0.6, linewidths=0
        )
    ax.set(
        xlabel=literal(f"distance ({unit})") if unit else "distance",
        ylabel="semivariance of the residuals",
        xlim=(0, variograms[0].fitted[0, -1] / scale),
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


def plot_envelope(
    table: pd.DataFrame, found: float | None, title: str, unit: str, ax: Axes | None
) -> Axes:
    """A curve for each axis, over its own envelope. ``found`` is the verdict's axis."""
    ax = plain_axes(ax, (7.2, 4.6))
    scale, unit = in_km(table["distance"].max(), unit)
    curves = dict(list(table.groupby("axis", sort=False)))
    turns = {angle: round((angle - (found or 0)) % 180 / 45) % 4 for angle in curves}
    for angle, rows in curves.items():
        turn, distance = turns[angle], rows["distance"] / scale
        colour, marker = (BLUE, GREEN, ORANGE, PINK)[turn], "o^sv"[turn]
        is_minor = found is not None and turn % 2 == 1
        label = f"{axis_name(angle)} ({round(angle) % 180}°)"
        if found is not None and not is_minor:
            label += ", across it" if turn else ", the axis"
        ax.fill_between(distance, rows["lower"], rows["upper"], fc="0.5", alpha=0.1)
        values = rows["semivariance"]
        (line,) = ax.plot(distance, values, c=colour, label=label, lw=2, zorder=4)
        line.set(marker=marker, ms=5, mfc="w")
        if is_minor:
            line.set(lw=1, zorder=3)
        outside = ~values.between(rows["lower"], rows["upper"])
        ax.scatter(
            distance[outside], values[outside], 55, colour, marker=marker, zorder=5
        )
    ax.fill_between([], [], fc="0.5", alpha=0.3, label="with no direction (95%)")
    if not table["semivariance"].between(table["lower"], table["upper"]).all():
        ax.scatter([], [], 40, GREY, label="outside its envelope")
    ax.set(
        xlabel=literal(f"distance ({unit})") if unit else "distance",
        ylabel="how much places differ (semivariance)",
        xlim=(0, None),
        ylim=(0, None),
    )
    ax.set_title(literal(title), fontsize="medium")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=2,
        fontsize="small",
        frameon=False,
    )
    return ax
