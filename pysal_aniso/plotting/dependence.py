"""The dependence function of a fit, and the map of a shock."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, SymLogNorm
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
    table: pd.DataFrame, level: float, name: str, ax: Axes | None, kind: str | None
) -> Axes:
    """f with its band, from a table by angle, against the isotropic level."""
    if kind is None:
        kind = "polar" if ax is None or ax.name == "polar" else "cartesian"
    check_choice("kind", kind, ("polar", "cartesian"))
    if kind == "cartesian" and ax is not None and ax.name == "polar":
        raise ValueError("kind='cartesian' needs ordinary axes, and these are polar.")
    polar = kind == "polar"
    ax = compass_axes(ax) if polar else plain_axes(ax)
    angle = np.radians(table.index) if polar else table.index.to_numpy()
    ax.plot(angle, table["f"], color=BLUE, lw=2, label="dependence f")
    ax.fill_between(
        angle,
        table["ci_lower"],
        table["ci_upper"],
        color=BLUE,
        alpha=0.2,
        lw=0,
        label="95% band",
    )
    ax.plot(
        angle,
        np.full(len(angle), level),
        "--",
        color=ORANGE,
        label=f"isotropic fit, {level:.3g}",
    )
    shown = np.append(table[["f", "ci_lower", "ci_upper"]], level)
    low, high = np.nanmin(shown), np.nanmax(shown)
    if polar:
        # The centre is zero only if f is positive; else zero is a marked circle.
        span = max(high, 0) - min(low, 0)
        ax.set_ylim(0 if low >= 0 else low - 0.25 * span, max(high, 0) + 0.06 * span)
        ax.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
        ax.tick_params(axis="y", labelsize="small", labelcolor=GREY)
    else:
        ticks = list(range(0, 361, 45))
        ax.set_xticks(ticks, [compass(tick) for tick in ticks])
        ax.set(
            xlim=(0, 360), xlabel="direction of the neighbour", ylabel="dependence f"
        )
    if low < 0 and (polar or high > 0):
        ax.plot(angle, np.zeros(len(angle)), color="black", lw=0.9, label="zero")
    ax.set_title(f"Dependence of {name} by direction", parse_math=False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.07 if polar else -0.16),
        ncols=2 if polar else 4,
        frameon=False,
        fontsize="small",
    )
    return ax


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
    ax.axhline(level, ls="--", color=ORANGE, label="one coefficient for all")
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
