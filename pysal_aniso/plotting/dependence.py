"""The dependence function of a fit, and the map of a shock."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, SymLogNorm
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from pysal_aniso.geometry.compass import compass
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.options import check_choice

from .canvas import BLUE, GREY, ORANGE, compass_axes, draw_values, plain_axes

# Starts from grey, so that units which the shock misses still show the map.
_FROM_GREY = LinearSegmentedColormap.from_list(
    "shock", ["0.85", "gold", "red", "darkred"]
)


def plot_dependence(
    table: pd.DataFrame,
    level: float | Mapping[Any, float],
    name: str,
    ax: Axes | None,
    kind: str | None,
) -> Axes:
    """f with its band, from a table by angle, against the isotropic level.

    A table by region and angle has a curve for each, and may have a level for each.
    """
    if kind is None:
        kind = "polar" if ax is None or ax.name == "polar" else "cartesian"
    check_choice("kind", kind, ("polar", "cartesian"))
    if kind == "cartesian" and ax is not None and ax.name == "polar":
        raise ValueError("kind='cartesian' needs ordinary axes, and these are polar.")
    polar, relative = kind == "polar", "relative" in table
    ax = compass_axes(ax) if polar else plain_axes(ax)
    for label, own, colour in _curves(table):
        degrees = own.index.get_level_values(-1).to_numpy()
        angle, alone = np.radians(degrees) if polar else degrees, own is table
        text = str(label).replace("$", r"\$").lstrip("_")
        ax.plot(angle, own["f"], color=colour, lw=2, label=text)
        band = angle, own["ci_lower"], own["ci_upper"]
        ax.fill_between(*band, color=colour, alpha=0.2, lw=0, label="95% band" * alone)
        if isinstance(level, Mapping):
            ax.plot(angle, np.full(len(angle), level[label]), "--", color=colour, lw=1)
    if isinstance(level, Mapping):
        ax.plot([], [], "--", color=GREY, lw=1, label="isotropic fit")
        levels = list(level.values())
    else:
        levels, text = (
            [level],
            f"isotropic fit, {level:.3g}" + " on average" * (not alone),
        )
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
    if polar:
        # The centre is zero only if f is positive; else zero is a marked circle.
        span = max(high, 0) - min(low, 0)
        ax.set_ylim(0 if low >= 0 else low - 0.25 * span, max(high, 0) + 0.06 * span)
        ax.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
        ax.tick_params(axis="y", labelsize="small", labelcolor=GREY)
    else:
        ax.set_xticks(ticks[:: 1 + relative], labels[:: 1 + relative])
        ax.set(
            xlim=(0, 360), xlabel="direction of the neighbour", ylabel="dependence f"
        )
    if low < 0 and (polar or high > 0):
        ax.plot(angle, np.zeros(len(angle)), color="black", lw=0.9, label="zero")
    ax.set_title(f"Dependence of {name} by direction", parse_math=False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, (-0.07 if polar else -0.16) - 0.04 * relative),
        ncols=2 if polar and alone else 4,
        frameon=False,
        fontsize="small",
    )
    return ax


def _curves(table: pd.DataFrame) -> list[tuple[Any, pd.DataFrame, Any]]:
    """The label, rows and colour of each."""
    if table.index.nlevels == 1:
        return [("dependence f", table, BLUE)]
    groups = list(table.groupby(level=0, sort=False))
    few = len(groups) <= 10
    palette = colormaps["tab10" if few else "turbo"]
    return [
        (label, rows, palette(at if few else at / len(groups)))
        for at, (label, rows) in enumerate(groups)
    ]


def plot_terms(
    names: list[str], r: np.ndarray, errors: np.ndarray, level: float, ax: Axes | None
) -> Axes:
    """One interval a term, where the terms have no bearings."""
    ax = plain_axes(ax)
    ax.errorbar(
        names,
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


def plot_shock(
    locations: Locations, response: pd.Series, source: int, ax: Axes | None
) -> Axes:
    """The response falls off geometrically, so the colour scale is logarithmic."""
    values = response.to_numpy()
    top = np.abs(np.delete(values, source)).max() or 1.0
    signed = values.min() < -1e-3 * top
    norm = SymLogNorm(
        10 ** np.floor(np.log10(top) - 2), vmin=-top if signed else 0, vmax=top
    )
    ax = draw_values(
        locations,
        values,
        "response of y",
        ax,
        norm=norm,
        cmap="coolwarm" if signed else _FROM_GREY,
    )
    ax.plot(*locations.on_map()[source], "*", color="black", mec="white", ms=11)
    ax.set_title(f"Where a shock to {response.index[source]} lands", parse_math=False)
    return ax
