"""Axes, arrows and labels of Moran space."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from pysal_aniso._display import listed, some
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.plotting.canvas import Style, literal, plain_axes


def moran_axes(ax: Axes | None, relative: bool, centre: np.ndarray) -> Axes:
    """Axes of y and Wy, with the quadrants marked."""
    ax = plain_axes(ax, (6.4, 5.6))
    ax.axvline(centre[0], color="0.6", linewidth=0.6, zorder=1)
    ax.axhline(centre[1], color="0.6", linewidth=0.6, zorder=1)
    ax.set_xlabel("y, relative to the mean" if relative else "y")
    ax.set_ylabel("Wy, the spatial lag")
    return ax


def use_log_scales(ax: Axes, which: str = "xy") -> None:
    """Make axes logarithmic within their present limits, with plain ticks."""
    for name in which:
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_view_interval()
        ticks = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
        if high > 5 * low:
            powers = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
            for steps in [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]:
                ticks = np.outer(powers, steps).ravel()
                if ((ticks >= low) & (ticks <= high)).sum() <= 9:
                    break
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        ax.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
        axis.set_ticks(ticks, [f"{tick:,.10g}" for tick in ticks])
        axis.set_minor_locator(NullLocator())
        axis.set_label_text(f"{axis.get_label_text()} (log scale)")


def draw_movement_arrows(
    ax: Axes, origins: np.ndarray, moves: np.ndarray, width: float, **style: Any
) -> Quiver:
    """Arrows in the units of the axes, so that each ends where its movement does."""
    heads = {"headwidth": 4, "headlength": 4.5, "headaxislength": 4}
    if label := style.pop("label", None):  # a legend would show a quiver as a box
        key: Style = {"marker": r"$\rightarrow$", "ms": 12, "mew": 0.3, "ls": ""}
        ax.plot([], [], color=style["color"], label=label, **key)
    return ax.quiver(
        *origins.T,
        *moves.T,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=width,
        **{"zorder": 3, **heads, **style},
    )


def chosen_units(
    index: pd.Index, choice: UnitChoice, name: str = "labels"
) -> np.ndarray:
    """The rows meant by True, False, one label or a list of them."""
    if choice is None or isinstance(choice, bool | np.bool_):
        return np.arange(len(index) if choice else 0)
    wanted, rows = listed(choice), {label: row for row, label in enumerate(index)}
    unknown = [label for label in wanted if label not in rows]
    if unknown:
        raise ValueError(
            f"{name} names units that are not in the data: {some(unknown)}. "
            f"The units are {some(index)}."
        )
    return np.array([rows[label] for label in wanted], dtype=int)


def draw_labels(
    ax: Axes, points: np.ndarray, index: pd.Index, labels: UnitChoice
) -> None:
    """Name the chosen units, each on the first side of its point that is free."""
    rows = chosen_units(index, labels)
    ax.autoscale_view()
    places = ax.transData.transform(points) * 72 / ax.figure.dpi
    right = ax.bbox.x1 * 72 / ax.figure.dpi
    boxes = np.empty((0, 4))
    for row in rows:
        text, (x, y) = str(index[row]), places[row]
        width, height = 4.6 * len(text), 7.5
        sides = [(3, 1), (3, -1 - height), (-3 - width, 1), (-3 - width, -1 - height)]
        options = np.array(
            [(x + a, y + b, x + a + width, y + b + height) for a, b in sides]
        )
        shared = np.minimum(options[:, None, 2:], boxes[:, 2:]) - np.maximum(
            options[:, None, :2], boxes[:, :2]
        )
        cost = shared.clip(0).prod(axis=2).sum(axis=1) + 1e3 * (options[:, 2] > right)
        best = int(cost.argmin())
        boxes = np.vstack([boxes, options[best]])
        ax.annotate(
            literal(text),
            points[row],
            xytext=(3 if best < 2 else -3, sides[best][1]),
            textcoords="offset points",
            ha="left" if best < 2 else "right",
            va="bottom",
            fontsize=7,
            zorder=7,
            path_effects=[withStroke(linewidth=1.8, foreground="white")],
        )


def draw_legend(ax: Axes, columns: int = 3, note: str = "") -> None:
    """A legend below the axes, where it hides nothing, headed by any note."""
    below = ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    is_narrow = ax.get_position(True).width * ax.figure.bbox.width < 4.5 * ax.figure.dpi
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=min(columns, 2) if is_narrow else columns,
        title=note or None,
        title_fontsize=9,
        fontsize=9,
        columnspacing=1.2,
        handletextpad=0.5,
        frameon=False,
    )
