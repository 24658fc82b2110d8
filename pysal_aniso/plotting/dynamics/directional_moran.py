"""Plots of the movement between two dates."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes

from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.inputs.options import check_number
from pysal_aniso.plotting.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Style,
    literal,
    polar_axes,
    radial_ruler,
)
from pysal_aniso.plotting.records import Movements

from .moran_space import draw_labels, draw_legend, draw_movement_arrows, moran_axes

_MARKERS = "os^Dv"
_MOST_CATEGORIES = 50  # pairs of a colour and a marker


def plot_rose(
    result: Movements, table: pd.DataFrame, ax: Axes | None, alpha: float
) -> Axes:
    """Draw the counts as wedges, against those expected of a shuffled map."""
    counts, expected, p = table[["count", "expected", "p"]].to_numpy().T
    cuts, tested = np.linspace(0, 2 * np.pi, len(table) + 1), not np.isnan(p).all()
    marked = p <= check_number("alpha", alpha, 0, 1)
    polar = polar_axes(ax)
    more = counts > expected
    for chosen, colour, label in (
        (marked & more, ORANGE, f"more than by chance (p ≤ {alpha:g})"),
        (marked & ~more, BLUE, f"fewer than by chance (p ≤ {alpha:g})"),
        (~marked, "0.75", "not significant" if tested else "units"),
    ):
        if chosen.any():
            starts, width = cuts[:-1][chosen], cuts[1]
            style: Style = {"width": width, "align": "edge", "color": colour}
            polar.bar(starts, counts[chosen], ec="white", label=label, **style)
            if colour == BLUE:  # an empty sector would otherwise show nothing
                label = "their shortfall"
                polar.bar(starts, expected[chosen], alpha=0.2, label=label, **style)
    if tested:
        arcs = np.linspace(cuts[:-1], cuts[1:], 30).T.ravel()
        levels = np.repeat(expected, 30)
        polar.plot(
            np.append(arcs, 0),
            np.append(levels, levels[0]),
            "k--",
            lw=1,
            label="expected by chance",
        )
    _name_directions(polar)
    radial_ruler(polar, "units", integer=True)
    polar.set_title(f"Units by direction of movement, {_dates(result)}")
    draw_legend(polar, 2)
    return polar


def plot_attribute(
    result: Movements,
    theta: np.ndarray,
    r: np.ndarray,
    values: np.ndarray,
    ax: Axes | None,
    *,
    name: str,
    categories: pd.Index | None,
) -> Axes:
    """Draw each unit at the angle and length of its movement, coloured by a value.

    With ``categories``, each value is a position among them.
    """
    polar = polar_axes(ax)
    # A unit that does not move has no angle, and lies at the centre.
    theta = np.nan_to_num(theta)
    edges: Style = {"ec": "0.3", "lw": 0.4}
    if categories is None:
        points = polar.scatter(theta, r, c=values, **edges)
        polar.figure.colorbar(
            points, ax=polar, label=literal(name), location="bottom", shrink=0.6
        )
    elif len(categories) > _MOST_CATEGORIES:
        raise ValueError(
            f"attribute has {len(categories)} different names, and the rose can tell"
            f" {_MOST_CATEGORIES} apart. Group them, as into regions."
        )
    else:
        for at, category in enumerate(categories):
            own, colour = values == at, colormaps["tab10"](at % 10)
            marker, label = _MARKERS[(at + at // 10) % 5], literal(str(category))
            polar.scatter(
                theta[own], r[own], color=colour, marker=marker, label=label, **edges
            )
        draw_legend(polar, 3)
    _name_directions(polar)
    radial_ruler(polar, "length")
    polar.set_title(f"Direction and length of movement, {_dates(result)}")
    return polar


def _name_directions(polar: PolarAxes) -> None:
    polar.set_thetagrids(
        range(0, 360, 45),
        ["y up", "both up", "Wy up", "y down,\nWy up"]
        + ["y down", "both down", "Wy down", "y up,\nWy down"],
    )
    polar.tick_params(axis="x", pad=12)


def plot_both_dates(
    result: Movements, lines: list[np.ndarray], ax: Axes | None, labels: UnitChoice
) -> Axes:
    """Draw both cross-sections, each with its least-squares line."""
    ax, starts, ends = _in_place(result, ax)
    for points, line, colour, (period, moran) in zip(
        (starts, ends), lines, (ORANGE, "black"), result.moran.items()
    ):
        ax.scatter(
            points[:, 0],
            points[:, 1],
            s=14,
            color=colour,
            label=f"{literal(period)} (I = {moran:.2f})",
        )
        ax.plot(*line, color=colour, linewidth=1)
    ax.set_title(f"Moran scatter plot, {_dates(result, 'and')}")
    draw_labels(ax, ends, result.index, labels)
    draw_legend(ax)
    return ax


def plot_vectors(
    result: Movements, ax: Axes | None, labels: UnitChoice, heads: bool
) -> Axes:
    """Draw an arrow from each unit's first position to its last."""
    ax, starts, ends = _in_place(result, ax)
    _draw_movements(ax, starts, ends, heads)
    ax.set_title(f"Movement in Moran space, {_dates(result)}")
    draw_labels(ax, ends, result.index, labels)
    return ax


def plot_origin(
    result: Movements, shifted: np.ndarray, at: str, ax: Axes | None, labels: UnitChoice
) -> Axes:
    """Draw the arrows from, or to, one point."""
    starts, ends = np.hsplit(shifted, 2)
    ax = moran_axes(ax, False, np.zeros(2))
    _draw_movements(ax, starts, ends)
    ax.set_aspect("equal", adjustable="datalim")  # so that angles are true
    ax.set(
        xlabel=f"y less its value at the {at}", ylabel=f"Wy less its value at the {at}"
    )
    ax.set_title(f"Movement with a common {at}, {_dates(result)}")
    ax.autoscale_view()
    ax.apply_aspect()
    draw_labels(ax, ends if at == "start" else starts, result.index, labels)
    return ax


def _dates(result: Movements, word: str = "to") -> str:
    return literal(f"{result.moran.index[0]} {word} {result.moran.index[1]}")


def _in_place(
    result: Movements, ax: Axes | None
) -> tuple[Axes, np.ndarray, np.ndarray]:
    starts, ends = result.starts, result.ends
    return moran_axes(ax, result.relative, ends.mean(axis=0)), starts, ends


def _draw_movements(
    ax: Axes, starts: np.ndarray, ends: np.ndarray, heads: bool = True
) -> None:
    style = {} if heads else {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    moves = ends - starts
    together = np.sign(moves).prod(axis=1)
    for sign, colour, label in (
        (1, BLUE, "moved with its neighbours"),
        (-1, ORANGE, "moved against them"),
        (0, GREY, "y or Wy did not move"),
    ):
        chosen = together == sign
        if chosen.any():
            draw_movement_arrows(
                ax,
                starts[chosen],
                moves[chosen],
                0.003,
                color=colour,
                label=label,
                **style,
            )
    ax.update_datalim(ends)
    ax.autoscale_view()
    draw_legend(ax)
