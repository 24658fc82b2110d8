"""Plots of panels, convergence and power."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, GREEN, GREY, ORANGE, literal, plain_axes
from .maps import plot_values

_ON_A_SCALE = "integer", "floating", "mixed-integer-float", "datetime64"


def _along(labels: pd.Index) -> np.ndarray:
    """Numbers and dates as they are; anything else as text."""
    if labels.inferred_type in _ON_A_SCALE:
        return labels.to_numpy()
    return np.array(list(map(literal, labels)))


def plot_periods(
    spatial: pd.DataFrame,
    std_err: pd.DataFrame,
    pooled: pd.Series,
    edge: np.ndarray,
    ax: Axes | None,
) -> Axes:
    ax = plain_axes(ax, (8, 4.2))
    time = _along(spatial.index)
    for name, values in spatial.items():
        colour = ax.plot(time, values, lw=1.3, label=literal(name))[0].get_color()
        margin = 1.96 * std_err[name]
        band = values - margin, values + margin
        ax.fill_between(time, *band, color=colour, alpha=0.15, lw=0)
        ax.axhline(pooled[name], color=colour, ls=":", lw=1.2)
    ax.plot([], [], ":", color=GREY, label="pooled")
    if edge.any():
        ax.plot(
            time[edge],
            np.full(edge.sum(), 0.02),
            "|",
            color="black",
            transform=ax.get_xaxis_transform(),
            label="near the boundary: band unreliable",
        )
    if time.dtype.kind != "M":
        ax.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    ax.set_xlabel(literal(spatial.index.name or "period"))
    ax.set_ylabel("dependence, with 95% band")
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        fontsize="small",
    )
    return ax


def plot_trend(
    locations: Locations, values: np.ndarray, power: int, ax: Axes | None
) -> Axes:
    names = {0: "level in the first period", 1: "change per period"}
    label = names.get(power, f"coefficient of t^{power}")
    ax = plot_values(locations, values, label, ax)
    ax.set_title("Trend of each unit")
    return ax


def plot_growth(
    start: np.ndarray,
    growth: np.ndarray,
    slopes: pd.Series,
    preferred: str,
    ax: Axes | None,
) -> Axes:
    ax = plain_axes(ax)
    ax.scatter(start, growth, s=16, color=GREY, alpha=0.7, linewidths=0)
    ends = np.array([start.min(), start.max()])
    for (name, beta), colour in zip(slopes.items(), (BLUE, GREEN, ORANGE)):
        chosen = name == preferred
        label = f"{'OLS' if name == 'ols' else name}: slope {beta:.3g}"
        if chosen:
            label += " (preferred)"
        line = growth.mean() + beta * (ends - start.mean())
        dashes, width = ("-", 2.2) if chosen else ("--", 1)
        ax.plot(ends, line, dashes, color=colour, lw=width, label=label)
    ax.set(xlabel="log of the initial level", ylabel="growth, log(y1 / y0)")
    ax.legend(frameon=False)
    return ax


def plot_power(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    ax = plain_axes(ax)
    for method, rows in table.groupby("method", sort=False):
        strength = _along(pd.Index(rows["strength"]))
        line = ax.plot(strength, rows["power"], "o-", ms=4, label=method)[0]
        band = rows["ci_lower"], rows["ci_upper"]
        ax.fill_between(strength, *band, color=line.get_color(), alpha=0.2, lw=0)
    ax.axhline(alpha, color=GREY, ls="--", lw=1, label=f"level {alpha:g}")
    ax.set(
        xlabel="strength of the anisotropy",
        ylabel="share of samples that reject isotropy",
        ylim=(0, 1.02),
    )
    ax.legend(frameon=False)
    return ax
