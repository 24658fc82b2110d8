"""The dependence function of a fit."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from matplotlib.typing import ColorType

from pysal_aniso.geometry.compass import compass
from pysal_aniso.inputs.options import check_choice

from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    Style,
    compass_axes,
    literal,
    palette,
    plain_axes,
    radial_ruler,
)

_NEGATIVE = "#b2182b"


def plot_dependence(
    table: pd.DataFrame,
    level: float | Mapping[Hashable, float],
    name: str,
    ax: Axes | None,
    kind: str | None,
    sign: float = 1,
) -> Axes:
    """f with its band, from a table by angle, against the isotropic level.

    A table by region and angle has a curve for each, and may have a level for each.
    ``sign`` is that which f has where neighbours are alike.
    """
    if kind is None:
        kind = "polar" if ax is None or ax.name == "polar" else "cartesian"
    check_choice("kind", kind, ("polar", "cartesian"))
    if kind == "cartesian" and ax is not None and ax.name == "polar":
        raise ValueError("kind='cartesian' needs ordinary axes, and these are polar.")
    polar, relative = kind == "polar", "relative" in table
    ax = compass_axes(ax) if polar else plain_axes(ax)
    symbol = "f"
    if polar and sign < 0:  # so that a lobe is positive dependence, as in other models
        table, symbol = table.assign(**-table[["f", "ci_lower", "ci_upper"]]), "−f"
        level = (
            {label: -value for label, value in level.items()}
            if isinstance(level, Mapping)
            else -level
        )
    for label, own, colour in _curves(table, symbol):
        degrees = own.index.get_level_values(-1).to_numpy()
        angle, alone = np.radians(degrees) if polar else degrees, own is table
        ax.plot(angle, own["f"], color=colour, lw=2, label=literal(label))
        band = angle, own["ci_lower"], own["ci_upper"]
        band_label = "95% band" if alone else ""
        ax.fill_between(*band, color=colour, alpha=0.2, lw=0, label=band_label)
        if isinstance(level, Mapping):
            ax.plot(angle, np.full(len(angle), level[label]), "--", color=colour, lw=1)
    if isinstance(level, Mapping):
        ax.plot([], [], "--", color=GREY, lw=1, label="isotropic fit")
        levels = list(level.values())
    else:
        levels, text = [level], f"isotropic fit, {level:.3g}"
        if not alone:
            text += " on average"
        ax.plot(angle, np.full(len(angle), level), "--", color=ORANGE, label=text)
    ticks = list(range(0, 361, 45))
    labels = list(map(compass, ticks))
    if relative:
        nearest = np.abs((degrees[:, None] - ticks + 180) % 360 - 180).argmin(axis=0)
        labels = own["relative"].iloc[nearest].str.replace("_", "\n").tolist()
    if relative and isinstance(ax, PolarAxes):
        ax.set_theta_zero_location("N")  # so that left is on the left
        ax.set_thetagrids(ticks[:-1], labels[:-1])
        ax.tick_params(axis="x", pad=9)
    shown = np.append(table[["f", "ci_lower", "ci_upper"]], levels)
    low, high = np.nanmin(shown), np.nanmax(shown)
    if isinstance(ax, PolarAxes):
        # The centre is zero only if f is positive; else zero is a marked circle.
        span = max(high, 0) - min(low, 0) or 1.0
        # Where f is mostly negative, a near centre would make lobes of its weak sides.
        hub = span * (1.5 if table["f"].mean() < 0 else 0.1)
        ax.set_ylim(0 if low >= 0 else low - hub, max(high, 0) + 0.06 * span)
        radial_ruler(ax, f"dependence {symbol}")
        if low < 0:
            _mark_negative(ax, angle, own["f"].to_numpy() if alone else None)
    else:
        ax.set_xticks(ticks[:: 1 + relative], labels[:: 1 + relative])
        ax.set(
            xlim=(0, 360), xlabel="direction of the neighbour", ylabel="dependence f"
        )
    if low < 0 and (polar or high > 0):
        ax.plot(angle, np.zeros(len(angle)), color="black", lw=0.9, label="zero")
    ax.set_title(f"Dependence of {literal(name)} by direction", pad=6 + 8 * polar)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, (-0.07 if polar else -0.16) - 0.04 * relative),
        ncols=2 if polar and alone else 4,
        frameon=False,
        fontsize="small",
    )
    return ax


def _mark_negative(ax: PolarAxes, angle: np.ndarray, f: np.ndarray | None) -> None:
    """Inside the circle of zero, a radius must not read as dependence."""
    ax.fill_between(angle, ax.get_ylim()[0], 0, color="0.94", lw=0, zorder=0)
    if f is not None and (f < 0).any():
        style: Style = {"color": _NEGATIVE, "zorder": 2.1}
        ax.plot(angle, np.where(f < 0, f, np.nan), lw=2, **style)
        label = "negative: a dent from zero"
        ax.fill_between(angle, f, 0, f < 0, alpha=0.45, lw=0, label=label, **style)


def _curves(
    table: pd.DataFrame, symbol: str
) -> list[tuple[Hashable, pd.DataFrame, ColorType]]:
    """The label, rows and colour of each."""
    if table.index.nlevels == 1:
        return [(f"dependence {symbol}", table, BLUE)]
    groups = list(table.groupby(level=0, sort=False))
    return [
        (label, rows, colour)
        for (label, rows), colour in zip(groups, palette(len(groups)))
    ]


def plot_terms(
    names: list[str], r: np.ndarray, errors: np.ndarray, level: float, ax: Axes | None
) -> Axes:
    """One interval a term, where the terms have no bearings."""
    ax = plain_axes(ax)
    ax.errorbar(
        list(map(literal, names)),
        r,
        1.96 * errors,
        fmt="o",
        color=BLUE,
        capsize=4,
        label="coefficient, 95% interval",
    )
    ax.axhline(level, ls="--", color=ORANGE, label="common level")
    ax.set(xlim=(-0.5, len(r) - 0.5), ylabel="dependence")
    ax.legend(frameon=False)
    return ax
